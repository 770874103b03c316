"""A log as the fit sees it: standardised, and cut wherever an input is missing."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dpcfast._checks import Floats, Indices
from dpcfast.data import stretches

_SHORTEST = 10  # values; fewer would only set their own first state


@dataclass(frozen=True, eq=False)
class Stretches:
    """`bounds` has each stretch's first row, and then the number of rows. `y` may hold NaN."""

    u: Floats
    y: Floats
    bounds: Indices

    @classmethod
    def of(cls, experiments: list[tuple[Floats, Floats]]) -> Self:
        parts = [(u[rows], y[rows]) for u, y in experiments for rows in stretches(u)]
        parts = [(u, y) for u, y in parts if np.count_nonzero(~np.isnan(y)) >= _SHORTEST]
        if not parts:
            raise ValueError(
                f"too little data: no stretch between the inputs' gaps has {_SHORTEST} readings"
            )
        return cls.joined(parts)

    @classmethod
    def joined(cls, parts: list[tuple[Floats, Floats]]) -> Self:
        us, ys = zip(*parts, strict=True)
        return cls(np.vstack(us), np.vstack(ys), np.cumsum([0, *map(len, us)]))

    @property
    def n_stretches(self) -> int:
        return len(self.bounds) - 1

    @property
    def counts(self) -> Indices:
        """Each output's number of values."""
        return np.count_nonzero(~np.isnan(self.y), axis=0)

    def parts(self) -> list[tuple[Floats, Floats]]:
        cuts = self.bounds[1:-1]
        return list(zip(np.split(self.u, cuts), np.split(self.y, cuts), strict=True))

    def with_outputs(self, y: Floats) -> Self:
        return replace(self, y=y)
