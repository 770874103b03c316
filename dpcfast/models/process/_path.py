"""The dynamics from one input to one output, without the gain. Times are in samples."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from dpcfast import _core
from dpcfast._checks import Floats, Indices
from dpcfast.stepping import sample_path

NO_LAG = 0.0
INTEGRATOR = math.inf


@dataclass(frozen=True)
class Path:
    """A dead time, then a `first` lag with the state x1, then a `second` one with the state x2.

    The first may be NO_LAG, and the second an INTEGRATOR. The path's output is a multiple of x2,
    and with a zero also of x1. A `damping` ratio under 1 feeds x2 back, so that two equal lags
    become τ² s² + 2 ζ τ s + 1.
    """

    dead_time: float
    first: float
    second: float
    has_zero: bool = False
    damping: float = 1.0

    @property
    def oscillates(self) -> bool:
        return self.damping < 1

    @property
    def integrates(self) -> bool:
        return self.second == INTEGRATOR

    @property
    def delay(self) -> int:
        return int(self.dead_time)

    @functools.cached_property
    def rows(self) -> Floats:
        """As `sample_path` gives them. Without a first lag, x1 is the input as it arrives."""
        rate = 1 / self.second
        if self.first != NO_LAG:
            quick, swing = 1 / self.first, 2 * (1 - self.damping) / self.first
            system = [[swing - quick, -swing, quick], [rate or 1.0, -rate, 0.0]]
            return sample_path(np.array(system), self.dead_time)
        rows = sample_path(np.array([[0.0, 0.0, 0.0], [0.0, -rate, rate or 1.0]]), self.dead_time)
        rows[0] = 0, 0, 1, 0
        return rows

    def at_rest(self, u: Floats) -> Floats:
        """Both states, for each value of `u`. An integrator has no rest, and starts at 0."""
        return np.column_stack([u, u * (not self.integrates)])

    def states(self, u: Floats, edges: Indices, starts: Floats) -> Floats:
        """(2, samples), with each stretch between two `edges` run from its row of `starts`.

        Inputs before the first edge are the past; without them, a stretch's first input is.
        """
        return _core.path_states(self.rows, self.delay, u, edges, starts)

    def columns(self, u: Floats, edges: Indices, readings: Indices, at_rest: bool) -> Floats:
        """What a fit weighs, at the readings: the responses of its gain and of any zero, with each
        stretch from rest, and then, unless it is `at_rest`, the free response of each lag."""
        frees = not at_rest and self.first != NO_LAG, not (at_rest or self.integrates)
        kinds = self.has_zero, *frees, self.integrates
        return _core.path_columns(self.rows, self.delay, kinds, u, edges, readings)
