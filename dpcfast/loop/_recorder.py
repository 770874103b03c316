"""Keeping a loop's latest rows, and the totals of all, in bounded memory."""

from collections import deque
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from dpcfast._checks import Floats, Mask
from dpcfast.loop._log import LoopLog, LoopTotals

_TIMINGS = ("latency", "lateness", "missed", "timestamp")
_ROWS_SUMMED_AT_ONCE = 1024  # summing more at once would hold up a fast loop


class Row(NamedTuple):
    y: Floats
    u: Floats
    setpoint: Floats
    status: str
    latency: float
    lateness: float
    missed: int
    timestamp: float
    rejected: Mask | bool
    wanted: Floats
    more_cells: str = ""


class Recorder:
    """A ring of rows. `blank` is the log before any, and says where the run starts."""

    def __init__(self, blank: LoopLog, max_rows: int) -> None:
        self._blank, self._max_rows = blank, max_rows
        self._totals = blank.totals
        self._first = self.next_sample = blank.first_sample
        p, m = len(blank.output_names), len(blank.input_names)
        self._y, self._setpoint, self._u = slice(p), slice(p, 2 * p), slice(2 * p, 2 * p + m)
        self._wanted = slice(self._u.stop, self._u.stop + m)
        self._rejected = slice(self._wanted.stop, self._wanted.stop + p)
        # The spare rows hold the input before the oldest row, and the rows not yet in the totals.
        self._ring = np.empty(
            (max(max_rows, _ROWS_SUMMED_AT_ONCE) + 2, self._rejected.stop + len(_TIMINGS))
        )
        self._statuses: deque[str] = deque(maxlen=len(self._ring))

    def add(self, row: Row) -> None:
        if self.next_sample - self._totals.n_samples >= _ROWS_SUMMED_AT_ONCE:
            self._totals = self.totals()
        values = self._ring[(self.next_sample - self._first) % len(self._ring)]
        values[self._y], values[self._setpoint], values[self._u] = row.y, row.setpoint, row.u
        values[self._wanted], values[self._rejected] = row.wanted, row.rejected
        values[self._rejected.stop :] = row.latency, row.lateness, row.missed, row.timestamp
        self._statuses.append(row.status)
        self.next_sample += 1

    def correct_last_input(self, u: Floats) -> None:
        self._ring[(self.next_sample - self._first - 1) % len(self._ring), self._u] = u

    def totals(self) -> LoopTotals:
        return self._totals._after(self._since(self._totals.n_samples))

    def log(self) -> LoopLog:
        oldest = max(self._first, self.next_sample - self._max_rows)
        return replace(self._since(oldest), totals=self.totals())

    def _since(self, start: int) -> LoopLog:
        rows = np.arange(start - 1, self.next_sample) - self._first
        before, values = (
            self._ring[rows[0] % len(self._ring)],
            self._ring[rows[1:] % len(self._ring)],
        )
        latency, lateness, missed, timestamp = values[:, self._rejected.stop :].T.copy()
        return replace(
            self._blank,
            y=values[:, self._y].copy(),
            u=values[:, self._u].copy(),
            wanted=values[:, self._wanted].copy(),
            setpoint=values[:, self._setpoint].copy(),
            status=np.array(list(islice(reversed(self._statuses), len(values)))[::-1], dtype=str),
            latency=latency,
            lateness=lateness,
            missed=missed.astype(np.int64),
            timestamp=timestamp,
            rejected=values[:, self._rejected] != 0,
            first_sample=start,
            _u_before=before[self._u].copy() if start > self._first else self._blank._u_before,
        )
