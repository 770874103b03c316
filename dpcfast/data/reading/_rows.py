"""A file's rows of cells, before anything is known of their meaning."""

from dataclasses import dataclass

from dpcfast.data._atomic import FilePath

DAMAGED = "\0"  # the only cell of a line that held binary bytes


@dataclass
class Rows:
    """Blank lines are left out, and the cells are not yet trimmed. A workbook has no separator."""

    path: FilePath
    lines: list[int]
    cells: list[list[str]]
    separator: str | None
    notes: list[str]

    def __len__(self) -> int:
        return len(self.cells)

    def trimmed(self, row: int) -> list[str]:
        return [cell if (bare := cell.strip()) == cell else bare for cell in self.cells[row]]

    def keep(self, rows: slice) -> None:
        self.lines, self.cells = self.lines[rows], self.cells[rows]

    def drop_empty_ends(self) -> None:
        start, stop = 0, len(self)
        while start < stop and not any(self.trimmed(start)):
            start += 1
        while start < stop and not any(self.trimmed(stop - 1)):
            stop -= 1
        self.keep(slice(start, stop))


def extent(cells: list[str]) -> int:
    """The number of cells up to the last that is filled."""
    return next((i for i in range(len(cells), 0, -1) if cells[i - 1]), 0)


def quoted(cell: str) -> str:
    """Short and on one line, for a message."""
    return repr(cell if len(cell) <= 40 else cell[:40] + "…")
