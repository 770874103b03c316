"""The time of each row of a table, in seconds."""

from dataclasses import dataclass, replace

import numpy as np

from dpcfast._checks import Floats
from dpcfast.reading._rows import quoted
from dpcfast.reading._table import Table
from dpcfast.reading.timing._clock_changes import to_utc, without_clock_changes
from dpcfast.reading.timing._stamps import DAY

_LEAST_JUMP = 600  # seconds; a log that always rises by less has no change of summer time


@dataclass(frozen=True)
class Timeline:
    """`seconds` count from `origin`, the seconds since 1970 of a midnight, if there are dates.

    `reading` is how the cells were understood, where there was a choice. A counter tells the order
    and the gaps, but no sample time. A shifted clock has had a change of summer time taken out.
    """

    table: Table
    column: int
    seconds: Floats
    origin: int | None = None
    has_unit: bool = True
    reading: str | None = None
    is_counter: bool = False
    is_shifted: bool = False

    @property
    def name(self) -> str:
        return quoted(self.table.names[self.column])

    def place(self, row: int) -> str:
        return f"{self.table.place(row, self.column)}: {quoted(self.table.cells(self.column)[row])}"

    def shown(self, seconds: Floats) -> np.ndarray:
        """As users get it: stamps where there are dates."""
        if self.origin is None:
            return seconds
        return np.datetime64(self.origin, "s") + np.round(seconds * 1e6).astype("m8[us]")


def dated(line: Timeline, days: Floats, seconds: Floats) -> Timeline:
    # Counted from a near midnight, since seconds since 1970 would round off the microseconds.
    first = int(np.nanmin(days)) if np.isfinite(days).any() else 0
    return replace(line, seconds=DAY * (days - first) + seconds, origin=DAY * first)


def steadied(line: Timeline, zone: str | None) -> Timeline:
    """Without the jumps of a local clock."""
    steps = np.diff(line.seconds)
    if not zone and ((steps > 0) & (steps < _LEAST_JUMP)).all():
        return line
    rows, seconds = np.flatnonzero(~np.isnan(line.seconds)), line.seconds.copy()
    if line.origin is None or not rows.size:
        return line
    if seconds[rows[0]] > seconds[rows[-1]] and np.median(np.diff(seconds[rows])) <= 0:
        rows = rows[::-1]

    def place(i: int) -> str:
        return line.place(rows[i])

    if zone:
        seconds[rows] = to_utc(seconds[rows], line.origin, zone, place)
    else:
        seconds[rows] = without_clock_changes(seconds[rows], line.origin, place, line.table.notes)
    is_shifted = not zone and (seconds[rows] != line.seconds[rows]).any()
    return replace(line, seconds=seconds, is_shifted=bool(is_shifted))
