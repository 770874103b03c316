"""A file as named columns, each read as text or as numbers when it is asked for."""

from collections import Counter
from functools import cached_property

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.data._atomic import FilePath
from dpcfast.data.reading import _numbers
from dpcfast.data.reading._heading import find_heading
from dpcfast.data.reading._limits import require_within
from dpcfast.data.reading._names import find_column
from dpcfast.data.reading._options import Column, Dialect, as_list, option
from dpcfast.data.reading._rows import extent, quoted
from dpcfast.data.reading._source import read_rows
from dpcfast.data.reading._spelling import is_gap_word, is_number, is_stamp, is_status
from dpcfast.data.reading._tidying import tidy

_USUAL_SENTINELS = (-999, -999.25, -999.9, -9999, -99999, -999999)
_CELLS_SAMPLED = 200


class Table:
    """A damaged row stays as an empty one, so that it still parts its neighbours."""

    def __init__(self, path: FilePath, dialect: Dialect) -> None:
        rows = read_rows(path, dialect)
        no_data = f"{path} has no data: it needs rows of numbers, under a row of names or alone"
        if not rows:
            raise ValueError(no_data)
        require_within(path, "columns", extent(rows.cells[0]))
        self.heading = find_heading(rows, dialect.header)
        self.names = self.heading.names
        require_within(path, "columns", len(self.names))
        require_within(path, "cells", len(self.names) * len(rows))
        self.damaged = tidy(rows, self.heading, dialect.skip_bad_rows)
        if len(rows) == len(self.damaged):
            raise ValueError(no_data)
        self.path, self.dialect, self.lines, self.notes = path, dialect, rows.lines, rows.notes
        self._rows = rows
        self._columns: dict[int, list[str]] = {}
        markers = as_list(dialect.missing)
        self._sentinels = [_numbers.sentinel_value(marker) for marker in markers]
        self._gap_texts = {m.strip().casefold() for m in markers if isinstance(m, str)}

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, column: Column) -> int:
        found = find_column(self.path, self.heading, column)
        if str(column) == str(found + 1) != self.names[found]:
            self.notes.append(f"Column {column}, counting from 1, is {quoted(self.names[found])}")
        return found

    def place(self, row: int, column: int) -> str:
        return f"{self.path}, line {self.lines[row]}, column {self.names[column][:60]!r}"

    def cells(self, column: int) -> list[str]:
        if column not in self._columns:
            cells = [row[column] for row in self._rows.cells]
            # A workbook's cells are trimmed already, and trimming would lose their kind.
            self._columns[column] = list(map(str.strip, cells)) if self._rows.separator else cells
        return self._columns[column]

    def sample(self, column: int) -> list[str]:
        """Cells from all over the column."""
        stride = len(self) // _CELLS_SAMPLED | 1
        return [row[column].strip() for row in self._rows.cells[::stride]]

    def is_named_missing(self, cell: str) -> bool:
        return cell.casefold() in self._gap_texts

    def holds_numbers(self, column: int) -> bool:
        """Whether its numbers outnumber its texts, not counting known words for a gap."""
        cells, sample = self.cells(column), self.sample(column)
        if all(map(is_number, sample)):
            return True
        if all(map(is_stamp, sample)):
            return False
        numbers = texts = 0
        for cell, count in Counter(cells).items():
            if is_number(cell) or cell.lower().lstrip("+-") in ("nan", "inf"):
                numbers += count
            elif cell and not is_gap_word(cell) and not self.is_named_missing(cell):
                texts += count
        return numbers > texts or not any(c and not self.is_named_missing(c) for c in cells)

    @cached_property
    def _marks_in_file(self) -> set[str]:
        return set().union(*(_numbers.marks_shown(self.cells(i)) for i in range(len(self.names))))

    def _decimal_mark(self, column: int, cells: list[str]) -> str:
        if self.dialect.decimal:
            return self.dialect.decimal
        mark = _numbers.decimal_mark(
            cells, lambda: self._marks_in_file, lambda row: self.place(row, column)
        )
        # Semicolons suggest a country where the point may mark thousands.
        doubtful = mark == "." and self._rows.separator == ";" and _numbers.doubtful_cell(cells)
        if doubtful and not self._marks_in_file:
            self._note(
                column,
                f"took the point in {quoted(doubtful)} as decimal; if it marks thousands, give "
                f"{option('decimal', ',')}",
            )
        return mark

    def _note(self, column: int, text: str) -> None:
        self.notes.append(f"Column {quoted(self.names[column])}: {text}")

    def numbers(self, column: int, *, is_time: bool = False) -> Floats:
        """Empty cells, status texts and the user's sentinels are NaN; a time has no sentinels."""
        written = cells = self.cells(column)
        named = np.zeros(len(self), bool)
        if self._gap_texts and not is_time:
            named = np.array([bool(cell) and self.is_named_missing(cell) for cell in cells])
            cells = ["" if is_named else cell for cell, is_named in zip(cells, named, strict=True)]
        values, texts = _numbers.parse(cells, self._decimal_mark(column, cells))
        named |= np.isin(values, [] if is_time else self._sentinels)
        values[named] = np.nan

        if texts and np.isnan(values).all():
            raise ValueError(
                f"{self.place(texts[0], column)}: {quoted(cells[texts[0]])} is not a finite "
                "number, nor is any other cell of the column"
            )
        refused = [i for i in texts if not is_status(cells[i])]
        refused += np.flatnonzero(np.abs(values) > _checks.LARGEST).tolist()
        if refused:
            row = min(refused)
            raise ValueError(
                f"{self.place(row, column)}: {quoted(cells[row])} is not a finite number; "
                f"correct it, or make it a gap with {option('missing')}"
            )

        if gaps := sorted(texts + np.flatnonzero(named).tolist()):
            kinds = Counter(written[i] for i in gaps).most_common(4)
            listed = ", ".join(quoted(text) for text, _ in kinds[:3]) + ", …" * (len(kinds) > 3)
            self._note(
                column, f"{len(gaps)} cell(s) of {listed} are gaps, from line {self.lines[gaps[0]]}"
            )
        if (suspects := np.flatnonzero(np.isin(values, _USUAL_SENTINELS))).size and not is_time:
            self._note(
                column,
                f"kept {quoted(cells[suspects[0]])} on line {self.lines[suspects[0]]} as a number; "
                f"if it means no value, give {option('missing')}",
            )
        return values
