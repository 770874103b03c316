"""A polynomial model in scaled variables, on the tables of csrc/kernels/narmax/polynomial.hpp."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dpcfast._checks import Floats, Indices
from dpcfast.stepping import Recipe


@dataclass(frozen=True)
class Layout:
    """A table's channels: the constant 1, then the coordinates, the outputs and the residuals."""

    n_coordinates: int
    n_outputs: int

    @property
    def coordinates(self) -> slice:
        return slice(1, 1 + self.n_coordinates)

    @property
    def outputs(self) -> slice:
        return slice(1 + self.n_coordinates, self.residuals.start)

    @property
    def residuals(self) -> slice:
        first = 1 + self.n_coordinates + self.n_outputs
        return slice(first, first + self.n_outputs)

    def table(self, rows: int) -> Floats:
        table = np.zeros((rows, self.residuals.stop))
        table[:, 0] = 1
        return table

    def is_noise(self, factors: Indices) -> np.ndarray:
        """For each term, whether a residual is among its factors."""
        return (factors[:, :, 0] >= self.residuals.start).any(axis=1)


def padded(factors: Indices, degree: int) -> Indices:
    """The same terms, with the constant for their first factors."""
    result = np.zeros((len(factors), degree, 2), np.int64)
    result[:, degree - factors.shape[1] :] = factors
    return result


class Polynomial:
    """Term j of output `owner[j]` is `coef[j]` times its `factors[j]`: (channel, lag) pairs.

    The terms come an output after another.
    """

    def __init__(self, layout: Layout, owner: Indices, factors: Indices, coef: Floats) -> None:
        self.layout, self.owner, self.factors, self.coef = layout, owner, factors, coef
        self.kernel = self.recipe().build()
        self.memory = int(factors[:, :, 1].max(initial=0))
        self.has_noise = bool(layout.is_noise(factors).any())

    def recipe(self) -> Recipe:
        counts = np.bincount(self.owner, minlength=self.layout.n_outputs)
        return Recipe("Polynomial", (self.layout.n_coordinates, counts.tolist(), self.factors))

    @classmethod
    def of(cls, layout: Layout, equations: Sequence[tuple[Indices, Floats]]) -> Self:
        """From each output's factors and coefficients."""
        degree = max(factors.shape[1] for factors, _ in equations)
        return cls(
            layout,
            np.repeat(np.arange(len(equations)), [len(coef) for _, coef in equations]),
            np.concatenate([padded(factors, degree) for factors, _ in equations]),
            np.concatenate([coef for _, coef in equations]),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Polynomial, (self.layout, self.owner, self.factors, self.coef)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # it never changes

    def equation(self, output: int) -> tuple[Indices, Floats]:
        own = self.owner == output
        return self.factors[own], self.coef[own]

    def with_coef(self, coef: Floats) -> "Polynomial":
        twin = object.__new__(Polynomial)
        twin.__dict__.update(vars(self), coef=coef)
        return twin

    def subset(self, terms: np.ndarray) -> "Polynomial":
        return Polynomial(self.layout, self.owner[terms], self.factors[terms], self.coef[terms])
