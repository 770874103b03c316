"""One output's training data, with all stretches end to end and every channel standardised."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dpcfast._checks import Floats, Indices
from dpcfast.data import LONGEST_SHORT_GAP, Record, stretches
from dpcfast.models.process._path import Path

_LEAST_READINGS = 10  # in a stretch, which has its own initial state to pay for
_MANY_MOVES = 10


def _with_short_gaps_filled(u: Floats) -> Floats:
    """An input that is the same on both sides of a short gap has most likely not moved."""
    u = u.copy()
    for column in u.T:
        known = np.flatnonzero(~np.isnan(column))
        gaps = np.diff(known) - 1
        for i in np.flatnonzero((gaps > 0) & (gaps <= LONGEST_SHORT_GAP)):
            if column[known[i]] == column[known[i + 1]]:
                column[known[i] : known[i + 1]] = column[known[i]]
    return u


@dataclass(frozen=True, eq=False)
class Data:
    """`u` is (inputs, samples), and `edges` divide it into stretches. `y` is read at `rows`."""

    u: Floats
    edges: Indices
    rows: Indices
    y: Floats

    @classmethod
    def of(cls, records: list[Record], output: int) -> Self:
        """In the log's units."""
        parts = [
            (u[rows], record.y[rows, output])
            for record in records
            for u in [_with_short_gaps_filled(record.u)]
            for rows in stretches(u)
            if np.count_nonzero(~np.isnan(record.y[rows, output])) >= _LEAST_READINGS
        ]
        if not parts:
            raise ValueError(
                f"too little data: no stretch between the inputs' gaps has {_LEAST_READINGS} "
                f"values of {records[0].output_names[output]!r}"
            )
        u, y = (np.concatenate(each) for each in zip(*parts, strict=True))
        rows = np.flatnonzero(~np.isnan(y))
        edges = np.cumsum([0, *(len(own) for own, _ in parts)])
        return cls(np.ascontiguousarray(u.T), edges, rows, y[rows])

    @property
    def reading_edges(self) -> Indices:
        """The same stretches, among the readings."""
        return np.searchsorted(self.rows, self.edges)

    @property
    def steps(self) -> Floats:
        """The samples since the reading before; infinite at the start of a stretch."""
        steps = np.diff(self.rows, prepend=0).astype(float)
        steps[self.reading_edges[:-1]] = np.inf
        return steps

    @property
    def longest(self) -> int:
        return int(np.diff(self.edges).max())

    def after_dead_times(self, paths: tuple[Path | None, ...]) -> Self:
        """Without each stretch's first readings, which answer moves made before it began.

        An input that seldom moves is taken to have stood still then: a step test needs those rows.
        """
        is_kept, readings = np.ones(len(self.rows), bool), self.reading_edges
        for i, (start, stop) in enumerate(zip(self.edges, self.edges[1:], strict=False)):
            moves = np.count_nonzero(np.diff(self.u[:, start:stop]), axis=1)
            pairs = zip(paths, moves, strict=True)
            wait = max((p.dead_time for p, n in pairs if p and n > _MANY_MOVES), default=0)
            first = readings[i]
            count = np.searchsorted(self.rows, start + wait) - first
            is_kept[first : first + min(count, (readings[i + 1] - first) // 3)] = False
        return replace(self, rows=self.rows[is_kept], y=self.y[is_kept])
