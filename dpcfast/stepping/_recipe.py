"""A compiled object as plain data, which the library builds and an export writes as C++."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dpcfast import _core


@dataclass(frozen=True, eq=False)
class Recipe:
    """`maker` names a class or a function of `_core`. An argument may be a recipe itself."""

    maker: str
    arguments: tuple[Any, ...]

    def build(self) -> Any:
        parts = (each.build() if isinstance(each, Recipe) else each for each in self.arguments)
        return getattr(_core, self.maker)(*parts)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Recipe)
            and self.maker == other.maker
            and all(
                np.array_equal(own, its) if isinstance(own, np.ndarray) else own == its
                for own, its in zip(self.arguments, other.arguments, strict=True)
            )
        )


def sparse_rows(matrix: Any) -> Recipe:
    """From an array, or from a SciPy sparse one."""
    rows, columns = (np.asarray(each, np.int64) for each in matrix.nonzero())
    values = np.asarray(matrix[rows, columns], float).ravel() if len(rows) else np.empty(0)
    return Recipe("SparseRows", (*matrix.shape, rows, columns, values))
