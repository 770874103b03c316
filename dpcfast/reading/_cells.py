"""A column's cells, which stay in the file's bytes until one is asked for."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dpcfast import _core
from dpcfast._checks import Floats, Indices, Mask
from dpcfast.reading._blocks import on_all_cores, room_for, row_blocks

# As in csrc/kernels/reading/cells.hpp.
PACKED, STORED = b"\xff", b"\xfe"
EMPTY, UNMARKED, POINT, DOUBTFUL_POINT, COMMA, DOUBTFUL_COMMA, OTHER = range(7)

Numbers = tuple[Floats, NDArray[np.uint8]]


class StoredNumber(str):
    """A workbook's numeric cell, whose point is a decimal point whatever the text cells use."""

    __slots__ = ()


def encoded(cell: str) -> bytes:
    return STORED * isinstance(cell, StoredNumber) + cell.strip().encode(errors="replace")


def decoded(cell: bytes | bytearray) -> str:
    return StoredNumber(cell[1:].decode()) if cell[:1] == STORED else cell.decode().strip()


@dataclass(frozen=True)
class Bounds:
    text: bytes | bytearray
    starts: Indices
    stops: Indices

    def of(self, rows: Indices | slice) -> tuple[bytes | bytearray, Indices, Indices]:
        return self.text, self.starts[rows], self.stops[rows]


class Cells:
    """Work on a whole column goes by its distinct cells, or by their shapes, which are few."""

    def __init__(self, bounds: Bounds) -> None:
        self.bounds = bounds

    @staticmethod
    def of(cells: list[str]) -> "Cells":
        parts = list(map(encoded, cells))
        edges = np.cumsum([0, *map(len, parts)], dtype=np.int64)
        return Cells(Bounds(b"".join(parts), edges[:-1], edges[1:]))

    def __len__(self) -> int:
        return len(self.bounds.starts)

    def __getitem__(self, row: int) -> str:
        bounds = self.bounds
        return decoded(bounds.text[bounds.starts[row] : bounds.stops[row]])

    def __iter__(self) -> Iterator[str]:
        text, starts, stops = self.bounds.text, self.bounds.starts, self.bounds.stops
        return (decoded(text[a:b]) for a, b in zip(starts.tolist(), stops.tolist(), strict=True))

    def take(self, rows: Indices | slice) -> "Cells":
        return Cells(Bounds(*self.bounds.of(rows)))

    def shortened(self, n_bytes: Indices) -> "Cells":
        return Cells(Bounds(self.bounds.text, self.bounds.starts, self.bounds.stops - n_bytes))

    @property
    def filled(self) -> Mask:
        return self.bounds.stops > self.bounds.starts

    def plain_numbers(self) -> Numbers:
        """The values with either mark as decimal, and how each is spelled."""
        bounds, values, spellings = self.bounds, np.empty(len(self)), np.empty(len(self), np.uint8)
        on_all_cores(
            lambda rows: _core.read_numbers(*bounds.of(rows), values[rows], spellings[rows]),
            row_blocks(len(self)),
        )
        return values, spellings

    def distinct(self, *, digits_alike: bool = False) -> tuple[NDArray[np.int32], list[str]]:
        """Each row's label, and the first cell to have each label."""
        bounds, labels, blocks = self.bounds, np.empty(len(self), np.int32), row_blocks(len(self))

        def label(rows: slice) -> Indices:
            return rows.start + _core.label_cells(*bounds.of(rows), digits_alike, labels[rows])

        # Each block has labels of its own, until their first cells are labelled together.
        found = on_all_cores(label, blocks)
        firsts = np.concatenate([np.zeros(0, np.int64), *found])
        shared = np.empty(len(firsts), np.int32)
        firsts = firsts[_core.label_cells(*bounds.of(firsts), digits_alike, shared)]
        for rows, own in zip(blocks, found, strict=True):
            labels[rows], shared = shared.take(labels[rows]), shared[len(own) :]
        return labels, list(self.take(firsts))

    def where(self, test: Callable[[str], object]) -> Mask:
        labels, texts = self.distinct()
        return np.array([bool(test(text)) for text in texts], dtype=bool)[labels]

    def shapes(self) -> Iterator[tuple[str, Indices | slice]]:
        """An example and the rows of each group of cells that differ only in their digits."""
        labels, examples = self.distinct(digits_alike=True)
        if len(examples) == 1:
            return iter([(examples[0], slice(None))])
        rows = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
        return zip(examples, rows, strict=False)

    def characters(self, example: str, rows: Indices | slice) -> NDArray[np.uint8]:
        """The UTF-8 bytes of rows of one shape, a column for each."""
        text, starts = self.bounds.text, self.bounds.starts[rows]
        spelled = example.encode()
        margin = text.index(spelled, starts[0]) - starts[0]
        codes = room_for((len(spelled), len(starts)), np.uint8)
        on_all_cores(
            lambda block: _core.gather_bytes(text, starts[block] + margin, codes, block.start),
            row_blocks(len(starts)),
        )
        return codes


class NumberCells(Cells):
    """A column that was stored as numbers. It is spelled only if it must be."""

    def __init__(self, values: Floats) -> None:
        self._values = values

    @cached_property
    def bounds(self) -> Bounds:  # type: ignore[override]
        return Cells.of(list(self)).bounds

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, row: int) -> str:
        value = float(self._values[row])
        return "" if np.isnan(value) else StoredNumber(repr(value).removesuffix(".0"))

    def __iter__(self) -> Iterator[str]:
        return map(self.__getitem__, range(len(self)))

    def take(self, rows: Indices | slice) -> Cells:
        return NumberCells(self._values[rows])

    @property
    def filled(self) -> Mask:
        return ~np.isnan(self._values)

    def plain_numbers(self) -> Numbers:
        return self._values.copy(), np.where(self.filled, UNMARKED, EMPTY).astype(np.uint8)
