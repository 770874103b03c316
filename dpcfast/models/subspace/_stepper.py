"""A linear model run a sample at a time."""

import numpy as np

from dpcfast._checks import Floats
from dpcfast.models._model import Channels, ModelStepper
from dpcfast.models.subspace._state_space import StateSpace
from dpcfast.stepping import Recipe, sparse_rows


class LinearStepper(ModelStepper):
    """Its state is x and the last input, in deviations."""

    _is_linear = True

    def __init__(
        self, system: StateSpace, origin: tuple[Floats, Floats], channels: Channels, u: Floats
    ) -> None:
        super().__init__(channels)
        self._system, (self._u0, self._y0) = system, origin
        self._start(x=system.rest(u - self._u0), u=u - self._u0)

    def _recipe(self) -> Recipe:
        system, (n, m) = self._system, self._system.b.shape
        a, b = (
            np.pad(system.a, (0, m)),
            np.vstack([np.pad(system.b, ((0, 0), (0, 1))), np.eye(m, m + 1)]),
        )
        matrices = map(sparse_rows, (a, b, np.hstack([system.c, system.d])))
        return Recipe("linear_model", (*matrices, self._u0, self._y0, np.arange(n + m)))
