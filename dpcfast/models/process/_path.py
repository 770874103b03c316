"""The dynamics from one input to one output, without the gain. Times are in samples."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from dpcfast import _core
from dpcfast._checks import Floats, Indices

NO_LAG = 0.0
INTEGRATOR = math.inf


@dataclass(frozen=True)
class Path:
    """A dead time, then a `first` lag with the state x1, then a `second` one with the state x2.

    The first may be NO_LAG, and the second an INTEGRATOR. The path's output is a multiple of x2,
    and with a zero also of x1.
    """

    dead_time: float
    first: float
    second: float
    has_zero: bool = False

    @property
    def integrates(self) -> bool:
        return self.second == INTEGRATOR

    @property
    def delay(self) -> int:
        return int(self.dead_time)

    def _after(self, time: float) -> tuple[float, float, float, float, float]:
        """a11, a21 and a22 of the free response, and both states' responses to a unit step."""
        rate = 1 / self.second
        a22, risen = math.exp(-time * rate), time if self.integrates else -math.expm1(-time * rate)
        if self.first == NO_LAG:
            return 0.0, 0.0, a22, 1.0, risen
        # In this form it holds for equal lags too.
        gap = abs(1 / self.first - rate)
        a21 = math.exp(-time * min(1 / self.first, rate))
        a21 *= (-math.expm1(-time * gap) / gap if gap else time) * (rate or 1.0)
        return math.exp(-time / self.first), a21, a22, -math.expm1(-time / self.first), risen - a21

    @functools.cached_property
    def sampled(self) -> tuple[float, ...]:
        """Exact for inputs that are held, in the order of csrc/kernels/process/path.hpp."""
        *decays, whole1, whole2 = self._after(1.0)
        *_, late1, late2 = self._after(1 - self.dead_time % 1)
        return *decays, late1, late2, whole1 - late1, whole2 - late2

    def at_rest(self, u: Floats) -> Floats:
        """Both states, for each value of `u`. An integrator has no rest, and starts at 0."""
        return np.column_stack([u, u * (not self.integrates)])

    def states(self, u: Floats, edges: Indices, starts: Floats) -> Floats:
        """(2, samples), with each stretch between two `edges` run from its row of `starts`.

        Inputs before the first edge are the past; without them, a stretch's first input is.
        """
        return _core.path_states(self.sampled, self.delay, u, edges, starts)
