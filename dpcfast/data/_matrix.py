"""Reading a gain matrix from CSV: a row for each output, with or without names."""

from dataclasses import dataclass

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.data._atomic import FilePath
from dpcfast.data._cells import number, read_rows


@dataclass(frozen=True, eq=False)
class Matrix:
    path: FilePath
    values: Floats
    input_names: tuple[str, ...] | None
    output_names: tuple[str, ...] | None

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


def read_matrix(path: FilePath, *, unknowns: bool = False) -> Matrix:
    """With `unknowns`, a question mark is NaN. Not so an empty cell: a row of them is lost."""
    rows = [(line, cells) for line, cells in read_rows(path) if any(cells)]
    if not rows:
        raise ValueError(f"{path} has no data: it needs a row of numbers for each output")
    width = max(1 + i for _, cells in rows for i, cell in enumerate(cells) if cell)

    def are_names(cells: list[str]) -> bool:
        # A name has a letter. Anything else, such as 1,5, is a number to be read or refused.
        return all(number(cell) is None and any(map(str.isalpha, cell)) for cell in cells)

    header = rows[0][1][:width]
    has_header = len(rows) > 1 and len(header) == width and are_names(header[1:] or header)
    body = rows[has_header:]
    first = int(width > 1 and are_names([cells[0] for _, cells in body]))

    values = np.empty((len(body), width - first))
    for i, (line, cells) in enumerate(body):
        if len(cells) < width:
            raise ValueError(
                f"{path}, line {line}: {len(cells)} cell(s) where another row has {width}. The "
                "file must hold the matrix alone, with no title, and use decimal points"
            )
        for j, cell in enumerate(cells[first:width]):
            value = np.nan if cell == "?" else number(cell)
            if (
                value is None
                or abs(value) > _checks.LARGEST
                or (np.isnan(value) and not (unknowns and cell))
            ):
                raise ValueError(
                    f"{path}, line {line}, cell {first + j + 1}: {cell[:40]!r} is not a finite "
                    "number. Use decimal points, and names only in the first row and column"
                    + "; write ? for an unknown gain"
                    * unknowns
                )
            values[i, j] = value
    if has_header and not are_names(header[first:]):
        raise ValueError(f"{path}, line {rows[0][0]}: name every input, or leave out the row")
    return Matrix(
        path,
        values,
        tuple(header[first:]) if has_header else None,
        tuple(cells[0] for _, cells in body) if first else None,
    )
