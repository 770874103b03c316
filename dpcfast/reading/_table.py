"""A file as named columns, each read as text or as numbers when it is asked for."""

import copy
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from dpcfast._checks import Indices
from dpcfast.reading import _numbers
from dpcfast.reading._cells import EMPTY, OTHER, Cells
from dpcfast.reading._heading import Heading, find_heading
from dpcfast.reading._limits import require_within
from dpcfast.reading._loop_log import is_loop_log, rows_that_stand
from dpcfast.reading._names import find_column
from dpcfast.reading._options import Column, Dialect, as_list
from dpcfast.reading._rows import Rows, quoted
from dpcfast.reading._spelling import (
    is_gap_word,
    is_number,
    is_stamp,
    state_of,
    unit_of,
)
from dpcfast.reading._tidying import tidy
from dpcfast.reading.formats._frames import Frame
from dpcfast.reading.formats._source import Source, read_rows

_CELLS_SAMPLED = 200


class Table:
    """A damaged row stays as an empty one, so that it still parts its neighbours.

    `index` is the column that was a DataFrame's index, and `durations` those stored as time spans.
    """

    def __init__(self, source: Source, dialect: Dialect) -> None:
        rows = read_rows(source, dialect)
        path, damaged = rows.path, np.zeros(0, np.int64)
        no_data = f"{path} has no data: it needs rows of numbers, under a row of names or alone"
        if not rows:
            raise ValueError(no_data)
        if isinstance(rows, Frame):
            self.heading, self.index = Heading(rows.names, [], 0, 0), rows.index
        else:
            require_within(path, "columns", rows.extents[0])
            self.heading, self.index = find_heading(rows, dialect.header), None
            rows, damaged = tidy(rows, self.heading, dialect.skip_bad_rows)
        self.names = self.heading.names
        require_within(path, "columns", len(self.names))
        require_within(path, "cells", len(self.names) * len(rows))
        if len(rows) == len(damaged):
            raise ValueError(no_data)
        self.path, self.dialect, self.notes = path, dialect, rows.notes
        self.durations, self.separator, self._all_rows = rows.durations, rows.separator, rows
        self.stated_dt = rows.stated_dt
        self._hold(rows, damaged)
        markers = as_list(dialect.missing)
        self.sentinels = [_numbers.sentinel_value(marker) for marker in markers]
        self.gap_texts = {m.strip().casefold() for m in markers if isinstance(m, str)}

    def _hold(self, rows: Rows | Frame, damaged: Indices) -> None:
        self._rows, self.lines, self.damaged = rows, rows.lines, damaged
        self._sampled = rows[:: len(rows) // _CELLS_SAMPLED | 1]
        self._samples: dict[int, list[str]] = {}
        self._last_read: dict[int, Cells] = {}
        self._read_ahead: dict[int, Cells] = {}

    def __len__(self) -> int:
        return len(self.lines)

    def part(self, rows: Indices, renamed: dict[int, str] | None = None) -> "Table":
        """Some of the rows, in rising order. It adds to the same notes."""
        part = copy.copy(self)
        part._hold(self._rows[rows], np.flatnonzero(np.isin(rows, self.damaged)))
        part.names = [(renamed or {}).get(i, name) for i, name in enumerate(self.names)]
        return part

    def without_replaced_samples(self) -> "Table":
        if not is_loop_log(self.names):
            return self
        rows = rows_that_stand(self.cells(0).plain_numbers()[0])
        if len(rows) < len(self):
            self.notes.append(
                f"Dropped {len(self) - len(rows)} row(s) whose samples the loop ran again when it "
                "resumed"
            )
        return self.part(rows)

    def find(self, column: Column) -> int:
        found = find_column(self.path, self.heading, column)
        if str(column) == str(found + 1) != self.names[found]:
            self.notes.append(f"Column {column}, counting from 1, is {quoted(self.names[found])}")
        return found

    def place(self, row: int, column: int) -> str:
        kind = "row" if isinstance(self._rows, Frame) else "line"
        return f"{self.path}, {kind} {self.lines[row]}, column {self.names[column][:60]!r}"

    def read_ahead(self, columns: Iterable[int]) -> None:
        """For columns of numbers that will be needed: one pass is quicker than one for each."""
        if columns := sorted(set(columns)):
            self._read_ahead = dict(zip(columns, self._rows.number_columns(columns), strict=True))

    def cells(self, column: int) -> Cells:
        if column not in self._last_read:
            ahead = self._read_ahead.pop(column, None)
            self._last_read = {column: ahead or self._rows.column(column)}
        return self._last_read[column]

    def sample(self, column: int) -> list[str]:
        """Cells from all over the column. Of a sparse one, its filled cells and an empty one."""
        if column not in self._samples:
            cells = list(self._sampled.column(column))
            if len(cells) < len(self) and 2 * cells.count("") > len(cells):
                rows = np.flatnonzero(self.cells(column).filled)
                cells = [*self.cells(column).take(rows[:: len(rows) // _CELLS_SAMPLED | 1]), ""]
            self._samples[column] = cells
        return self._samples[column]

    def holds_readings(self, column: int) -> bool:
        return any(
            is_number(c) or state_of(c, True) is not None or unit_of(c) for c in self.sample(column)
        )

    def is_named_missing(self, cell: str) -> bool:
        return cell.casefold() in self.gap_texts

    def note(self, column: int, text: str) -> None:
        self.notes.append(f"Column {quoted(self.names[column])}: {text}")

    def holds_numbers(self, column: int) -> bool:
        """Whether its numbers outnumber its texts, not counting known words for a gap."""
        sample = self.sample(column)
        if all(map(is_number, sample)):
            return True
        if all(map(is_stamp, sample)):
            return False
        cells = self.cells(column)
        spellings = cells.plain_numbers()[1]
        labels, others = cells.take(np.flatnonzero(spellings == OTHER)).distinct()
        numbers, texts = int(((spellings != OTHER) & (spellings != EMPTY)).sum()), 0
        for cell, count in zip(others, np.bincount(labels).tolist(), strict=True):
            if is_number(cell) or cell.lower().lstrip("+-") in ("nan", "inf"):
                numbers += count
            elif cell and not is_gap_word(cell) and not self.is_named_missing(cell):
                texts += count
        is_blank = not numbers and not any(c and not self.is_named_missing(c) for c in others)
        return numbers > texts or is_blank

    @cached_property
    def marks_in_file(self) -> set[str]:
        rows = self._all_rows
        if isinstance(rows, Rows) and (b'"' if rows.separator == "," else b",") not in rows.text:
            rows = rows[:: len(rows) // 10_000 | 1]  # no cell has a comma, so a part will do
        marks: set[str] = set()
        for cells in map(rows.column, range(len(self.names))):
            telling = _numbers.witnesses(cells, cells.plain_numbers()[1], digits_alike=True)
            marks |= _numbers.marks_shown(list(cells.take(telling)))
        return marks
