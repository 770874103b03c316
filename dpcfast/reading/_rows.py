"""A file's rows of cells, before anything is known of their meaning."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dpcfast import _core
from dpcfast._checks import Indices, Mask
from dpcfast.reading._blocks import on_all_cores, room_for, row_blocks
from dpcfast.reading._cells import EMPTY, PACKED, Bounds, Cells, Numbers, decoded, encoded

DAMAGED = "\0"  # the only cell of a line that held binary bytes
UNREADABLE = "\ufffd"  # stands for bytes that were lost within a cell


@dataclass
class Rows:
    """Each row is a span of `text`, with `counts` cells, filled as far as `extents`.

    Blank lines are left out. A workbook has no separator, and may have columns of `durations`.
    """

    path: str
    text: bytearray
    separator: str | None
    notes: list[str]
    lines: Indices
    starts: Indices
    stops: Indices
    counts: NDArray[np.int32]
    extents: NDArray[np.int32]
    durations: frozenset[int] = frozenset()
    stated_dt: float | None = None
    # The next column, and where it begins in each row: reading them in order takes one pass.
    _cursor: tuple[int, NDArray[np.uint32]] | None = field(default=None, init=False)

    @staticmethod
    def of(path: str, lines: list[int], cells: Iterable[list[str]], notes: list[str]) -> "Rows":
        n = len(lines)
        spans = [np.zeros(n, kind) for kind in (np.int64, np.int64, np.int32, np.int32)]
        rows = Rows(path, bytearray(), None, notes, np.array(lines, np.int64), *spans)  # type: ignore[arg-type]
        for i, row in enumerate(cells):
            rows.rewrite(i, row)
        return rows

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, rows: slice | Indices | Mask) -> "Rows":
        return replace(
            self,
            lines=self.lines[rows],
            starts=self.starts[rows],
            stops=self.stops[rows],
            counts=self.counts[rows],
            extents=self.extents[rows],
        )

    def rewrite(self, row: int, cells: list[str]) -> None:
        """For a row that the compiled parser cannot split."""
        parts = list(map(encoded, cells))
        self.starts[row] = len(self.text)
        self.text += PACKED + PACKED.join(parts)
        self.stops[row], self._cursor = len(self.text), None
        self.counts[row], self.extents[row] = len(parts), extent(parts)

    def line(self, row: int) -> str:
        return self.text[self.starts[row] : self.stops[row]].decode(errors="ignore")

    def trimmed(self, row: int) -> list[str]:
        written = self.text[self.starts[row] : self.stops[row]]
        if written.startswith(PACKED):
            return list(map(decoded, written[1:].split(PACKED)))
        return [decoded(cell) for cell in _core.split_row(written, self.separator or ",")]

    def column(self, column: int) -> Cells:
        cursor, self._cursor = self._cursor, None
        at, positions = cursor if cursor and cursor[0] <= column else (0, np.zeros(len(self), "u4"))
        starts, stops = room_for((2, len(self)), np.int64)

        def cut(rows: slice) -> None:
            _core.cut_column(
                *self._spans(rows), positions[rows], column - at, starts[rows], stops[rows]
            )

        on_all_cores(cut, row_blocks(len(self)))
        self._cursor = column + 1, positions
        return Cells(Bounds(self.text, starts, stops))

    def number_columns(self, columns: list[int]) -> list[Cells]:
        """Columns, in rising order, whose numbers are all read in one pass over the text."""
        skips = (np.diff(columns, prepend=-1) - 1).tolist()
        values = room_for((len(columns), len(self)), float)
        spellings = room_for(values.shape, np.uint8)

        def read(rows: slice) -> None:
            _core.read_columns(
                *self._spans(rows), skips, list(values[:, rows]), list(spellings[:, rows])
            )

        on_all_cores(read, row_blocks(len(self)))
        return [
            _ReadCells(self, c, (v, s)) for c, v, s in zip(columns, values, spellings, strict=True)
        ]

    def _spans(self, rows: slice) -> tuple[bytearray, Indices, Indices, str]:
        return self.text, self.starts[rows], self.stops[rows], self.separator or ","

    def without_empty_ends(self) -> "Rows":
        is_filled = self.extents > 0
        if not is_filled.any():
            return self[:0]
        return self[int(is_filled.argmax()) : len(self) - int(is_filled[::-1].argmax())]


class _ReadCells(Cells):
    """A column whose numbers are read already. Its cells are cut out only if they must be."""

    def __init__(self, rows: Rows, column: int, numbers: Numbers) -> None:
        self._rows, self._column, self._filled = rows, column, numbers[1] != EMPTY
        self._unclaimed = [numbers]

    @cached_property
    def bounds(self) -> Bounds:  # type: ignore[override]
        return self._rows.column(self._column).bounds

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, row: int) -> str:
        return self._rows[np.array([row])].column(self._column)[0]

    def take(self, rows: Indices | slice) -> Cells:
        if len(self._rows.lines[rows]) > len(self) / 8:  # cut once, for this call and the next
            return super().take(rows)
        return self._rows[rows].column(self._column)

    @property
    def filled(self) -> Mask:
        return self._filled.copy()

    def plain_numbers(self) -> Numbers:
        # The caller may change them, so they are handed out once.
        return self._unclaimed.pop() if self._unclaimed else super().plain_numbers()


def extent(cells: list[str] | list[bytes]) -> int:
    """The number of cells up to the last that is filled."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1]), 0)


def quoted(cell: str) -> str:
    """Short and on one line, for a message."""
    return repr(cell if len(cell) <= 40 else cell[:40] + "…")
