"""Running anything under a constant input until it comes to rest."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dpcfast._checks import Floats


@dataclass(frozen=True, eq=False)
class Settling:
    """`rows` are those of the last run. `movements` has each run's, in tolerances."""

    rows: Floats
    movements: list[float]

    @property
    def is_settled(self) -> bool:
        return self.movements[-1] <= 1


def run_until_settled(
    run: Callable[[int], Floats], lengths: Iterable[int], tolerance: Callable[[Floats], ArrayLike]
) -> Settling:
    """Call `run(samples)` with each of `lengths`, until the rows that it returns stand still.

    They do once every signal's range is within `tolerance(the last row)`, which a tolerance of 0
    never allows. A run that overflows is the last.
    """
    movements = []
    for samples in lengths:
        rows = run(samples)
        with np.errstate(all="ignore"):
            movements.append(float((np.ptp(rows, axis=0) / tolerance(rows[-1])).max()))
        if movements[-1] <= 1 or not np.isfinite(rows).all():
            break
    return Settling(rows, movements)
