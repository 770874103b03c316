"""Reading a log from a CSV file: a row of column names, then one row for each sample."""

import difflib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.data._atomic import FilePath
from dpcfast.data._cells import number, read_rows
from dpcfast.data._record import Record

if TYPE_CHECKING:
    import pandas

_MOST_NAMES_SHOWN = 20
_SUMMARY_LABELS = ("total", "totals", "grand total", "sum", "average", "mean")


@dataclass(frozen=True)
class _Table:
    path: FilePath
    names: list[str]
    rows: list[tuple[int, list[str]]]

    @classmethod
    def read(cls, path: FilePath) -> "_Table":
        all_rows = read_rows(path)
        if len(all_rows) < 2:
            raise ValueError(
                f"{path} has no data: it needs a row of column names and rows of numbers"
            )
        (header_line, names), *rows = all_rows
        while not names[-1]:
            names.pop()
        if all(number(name) is not None for name in names):
            raise ValueError(
                f"{path}, line {header_line}: expected column names, but found numbers"
            )
        kinds = [[number(cell) is None for cell in cells] for cells in (names, rows[0][1])]
        if kinds[0] == kinds[1] and 2 * sum(kinds[0]) < len(names):  # samples with a label
            rows, names = all_rows, [str(i + 1) for i in range(len(names))]
        for line, cells in rows:
            if any(cells) and (len(cells) < len(names) or any(cells[len(names) :])):
                raise ValueError(
                    f"{path}, line {line}: {len(cells)} cell(s) under the {len(names)} column "
                    f"name(s) of line {header_line}. The names must come first, with no title "
                    "above them, and numbers must use a decimal point"
                )
            cells += [""] * (len(names) - len(cells))
        line, (label, *_) = rows[-1]
        if label.casefold().rstrip(":") in _SUMMARY_LABELS and label != rows[0][1][0]:
            raise ValueError(f"{path}, line {line}: the row {label!r} is not a sample; delete it")
        return cls(path, names, rows)

    def find(self, name: str) -> int:
        """An exact match, or else the only one that differs just in case."""
        wanted = str(name).strip()
        found = [i for i, known in enumerate(self.names) if known == wanted] or [
            i for i, known in enumerate(self.names) if known.casefold() == wanted.casefold()
        ]
        if len(found) > 1:
            raise ValueError(f"{self.path} has {len(found)} columns named {name!r}; rename them")
        if not found:
            near = difflib.get_close_matches(wanted, self.names)
            hint = f"the nearest are {near}" if near else f"it has {self.names[:_MOST_NAMES_SHOWN]}"
            raise ValueError(f"{self.path} has no column {name!r}; {hint}")
        return found[0]

    def is_text(self, column: int) -> bool:
        filled = [cells[column] for _, cells in self.rows if cells[column]]
        return bool(filled) and all(number(cell) is None for cell in filled)

    def numbers(self, column: int) -> Floats:
        values = np.empty(len(self.rows))
        for i, (line, cells) in enumerate(self.rows):
            value = number(cells[column])
            if value is None or abs(value) > _checks.LARGEST:
                raise ValueError(
                    f"{self.path}, line {line}, column {self.names[column]!r}: "
                    f"{cells[column][:40]!r} is not a finite number; use a decimal point, and an "
                    "empty cell for a missing value"
                )
            values[i] = value
        return values


def read_table(path: FilePath) -> "pandas.DataFrame":
    """The file's columns: as numbers, with NaN for empty cells, where they hold no text."""
    import pandas

    table = _Table.read(path)
    columns: list[object] = []
    for column in range(len(table.names)):
        try:
            columns.append(table.numbers(column))
        except ValueError:
            columns.append([cells[column] or math.nan for _, cells in table.rows])
    return pandas.DataFrame(dict(enumerate(columns))).set_axis(table.names, axis="columns")


def read_record(
    path: FilePath, inputs: Sequence[str], outputs: Sequence[str], *, dt: float | None = None
) -> Record:
    """The named columns as a Record. The rows must be evenly spaced, `dt` seconds apart."""
    table = _Table.read(path)
    u, y = (
        [table.find(name) for name in ([names] if isinstance(names, str) else names)]
        for names in (inputs, outputs)
    )
    if not u or not y:
        raise ValueError("inputs and outputs must each name at least one column")
    for column in u + y:
        if (u + y).count(column) > 1:
            raise ValueError(f"column {table.names[column]!r} is named twice in inputs and outputs")
    return Record(
        np.column_stack([table.numbers(column) for column in u]),
        np.column_stack([table.numbers(column) for column in y]),
        dt=dt,
        input_names=[table.names[column] for column in u],
        output_names=[table.names[column] for column in y],
    )
