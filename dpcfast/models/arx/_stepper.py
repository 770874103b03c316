"""An ARX model run a sample at a time."""

import numpy as np

from dpcfast._checks import Floats
from dpcfast.models._model import Channels, ModelStepper
from dpcfast.models.arx._equations import Equations
from dpcfast.stepping import Recipe, sparse_rows


class ObserverStepper(ModelStepper):
    """Its state is that of the observer form, and the last input less its mean."""

    _is_linear = True

    def __init__(
        self, equations: Equations, mean: Floats, deviation: Floats, channels: Channels, u: Floats
    ) -> None:
        super().__init__(channels)
        m = len(u)
        (a, b, c, d), self._origin = equations.state_space(deviation), np.split(mean, [m])
        # The constant enters each output's first state, which the output reads.
        constant = equations.constant @ (c != 0)
        a.resize(len(b) + m, len(b) + m)
        b = np.vstack([np.column_stack([b, constant]), np.eye(m, m + 1)])
        self._matrices = [sparse_rows(each) for each in (a.sorted_indices(), b, np.hstack([c, d]))]
        self._live = np.flatnonzero(np.r_[np.ones(len(constant)), d.any(axis=0)])
        rest = (u - mean[:m]) / deviation[:m]
        self._start(x=equations.state_at_rest(rest) + constant, u=u - mean[:m])

    def _recipe(self) -> Recipe:
        return Recipe("linear_model", (*self._matrices, *self._origin, self._live))
