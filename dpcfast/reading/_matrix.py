"""Reading a gain matrix from a file: a row for each output, with or without names."""

from dataclasses import dataclass

import numpy as np

from dpcfast import _checks
from dpcfast._checks import FilePath, Floats
from dpcfast.reading._heading import is_units
from dpcfast.reading._limits import require_within
from dpcfast.reading._numbers import decimal_mark, parse
from dpcfast.reading._options import Dialect, option
from dpcfast.reading._rows import Rows, extent, quoted
from dpcfast.reading._spelling import is_number, plain_number
from dpcfast.reading.formats._source import read_rows


@dataclass(frozen=True, eq=False)
class Matrix:
    path: FilePath
    values: Floats
    input_names: tuple[str, ...] | None
    output_names: tuple[str, ...] | None
    notes: tuple[str, ...] = ()

    def arranged(self, like: "Matrix") -> Floats:
        """The values in the order of `like`: by name where both have names, or else as they are."""
        if self.values.shape != like.values.shape:
            raise ValueError(
                "{} has {} × {} numbers, but the gain is {} × {} (outputs × inputs)".format(
                    self.path, *self.values.shape, *like.values.shape
                )
            )
        rows = self._order(self.output_names, like.output_names)
        return self.values[rows][:, self._order(self.input_names, like.input_names)]

    def _order(
        self, own: tuple[str, ...] | None, wanted: tuple[str, ...] | None
    ) -> slice | list[int]:
        if own is None or wanted is None:
            return slice(None)
        found, needed = list(own), list(wanted)
        if sorted(found) != sorted(needed):
            found, needed = ([name.casefold() for name in names] for names in (found, needed))
        if sorted(found) != sorted(needed) or len(set(found)) < len(found):
            raise ValueError(f"{self.path} has the names {list(own)}, but needs {list(wanted)}")
        return [found.index(name) for name in needed]


def _are_names(cells: list[str]) -> bool:
    # A name has a letter. Anything else, such as 1;5, is a number to be read or refused.
    return all(
        plain_number(cell) is None and not is_number(cell) and any(map(str.isalpha, cell))
        for cell in cells
    )


def _holds_units(cells: list[str]) -> bool:
    """Words for every input, where a row of the matrix would have numbers or question marks."""
    if any(is_number(cell) or cell == "?" or cell.lower() == "nan" for cell in cells):
        return False
    return any(cells[1:]) and (cells[0].lower() in ("", "unit", "units") or is_units(cells))


def _filled_rows(path: FilePath, dialect: Dialect) -> tuple[list[tuple[int, list[str]]], list[str]]:
    """Each with its line, from below the titles; and the notes."""
    found = read_rows(path, dialect)
    if not isinstance(found, Rows):
        raise ValueError(f"{path} holds named columns; save the matrix as CSV or xlsx")
    rows = [(line, found.trimmed(i)) for i, line in enumerate(found.lines.tolist())]
    rows = [(line, cells) for line, cells in rows if any(cells) and not cells[0].startswith("```")]
    if not rows:
        raise ValueError(f"{path} has no data: it needs a row of numbers for each output")

    def is_title(cells: list[str]) -> bool:
        is_words = not any(map(is_number, cells)) and _are_names(cells[:1])
        return is_words and (extent(cells) == 1 or (found.separator == " " and "?" not in cells))

    while len(rows) > 1 and extent(rows[-1][1]) > 1 and is_title(rows[0][1]):
        if extent(rows[0][1]) > 1 and any(map(is_number, rows[1][1])):
            break  # the inputs' names
        line, cells = rows.pop(0)
        found.notes.append(f"Skipped the title on line {line}: {quoted(' '.join(cells).strip())}")
    return rows, found.notes


def read_matrix(
    path: FilePath, *, unknowns: bool = False, dialect: Dialect | None = None
) -> Matrix:
    """With `unknowns`, a question mark is NaN. Not so an empty cell: a row of them is lost."""
    dialect = dialect or Dialect()
    rows, notes = _filled_rows(path, dialect)
    width = max(extent(cells) for _, cells in rows)
    require_within(str(path), "columns", width)

    header = rows[0][1][:width]
    under = [cells for _, cells in rows[1:2] if not _holds_units(cells)] + [c for _, c in rows[2:]]
    has_row_names = width > 1 and _are_names([cells[0] for cells in under])
    if len(header) == width - 1 and has_row_names and _are_names(header):
        header = ["", *header]  # white space cannot show an empty corner
    has_header = len(rows) > 1 and len(header) == width and _are_names(header[1:] or header)
    body = rows[has_header:]
    while has_header and len(body) > 1 and _holds_units(body[0][1]):
        line, cells = body.pop(0)
        notes.append(f"Skipped line {line} as units: {quoted(' '.join(cells).strip())}")
    first = int(width > 1 and _are_names([cells[0] for _, cells in body]))
    for line, cells in body:
        if len(cells) < width:
            raise ValueError(
                f"{path}, line {line}: {len(cells)} cell(s) where another row has {width}; the "
                f"file must hold the matrix alone, below any {option('skip_rows')}"
            )

    def place(i: int) -> str:
        row, column = divmod(i, width - first)
        return f"{path}, line {body[row][0]}, cell {first + column + 1}"

    cells = [cell for _, row in body for cell in row[first:width]]
    values, _ = parse(cells, dialect.decimal or decimal_mark(cells, set, place))
    for i in np.flatnonzero(~(np.abs(values) <= _checks.LARGEST)).tolist():
        if not (unknowns and cells[i].lower().lstrip("+-") in ("?", "nan")):
            raise ValueError(
                f"{place(i)}: {quoted(cells[i])} is not a finite number. Put names only in the "
                "first row and column" + "; write ? for an unknown gain" * unknowns
            )
    if has_header and not _are_names(header[first:]):
        raise ValueError(f"{path}, line {rows[0][0]}: name every input, or leave out the row")
    return Matrix(
        path,
        values.reshape(len(body), -1),
        tuple(header[first:]) if has_header else None,
        tuple(cells[0] for _, cells in body) if first else None,
        tuple(notes),
    )
