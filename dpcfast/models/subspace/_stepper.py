"""A linear model run a sample at a time, and its rollouts."""

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats, Indices
from dpcfast._locking import exclusive
from dpcfast._state import State, taken
from dpcfast.models._model import Channels, ModelStepper
from dpcfast.models.subspace._state_space import StateSpace, require_bounded


class LinearStepper(ModelStepper):
    _is_linear = True

    def __init__(
        self, system: StateSpace, origin: tuple[Floats, Floats], channels: Channels, u: Floats
    ) -> None:
        super().__init__(channels)
        self._system, (self._u0, self._y0) = system, origin
        self._u, self._x = u - self._u0, system.rest(u - self._u0)
        self._responses = np.empty((0, len(self._y0), len(u)))
        self._n_steps = 0

    @exclusive
    def output(self) -> Floats:
        return self._y0 + self._system.c @ self._x + self._system.d @ self._u

    @exclusive
    def step(self, u: ArrayLike) -> Floats:
        inputs, system = _checks.sample("u", u, len(self._u)) - self._u0, self._system
        self._x = require_bounded((system.a @ self._x + system.b @ inputs)[None], self._n_steps)[0]
        self._u, self._n_steps = inputs, self._n_steps + 1
        return self.output()

    @exclusive
    def get_state(self) -> State:
        return {"x": self._x.copy(), "u": self._u.copy()}

    @exclusive
    def set_state(self, state: State) -> None:
        self._x, self._u = taken(state, "x", self._x), taken(state, "u", self._u)

    def _state_vector(self) -> Floats:
        return np.concatenate([self._x, self._u])

    def _shift_state(self, change: Floats) -> None:
        self._x, self._u = self._x + change[: len(self._x)], self._u + change[len(self._x) :]

    def _step_with_tangents(
        self, u: Floats, states: Floats, inputs: Floats
    ) -> tuple[Floats, Floats, Floats]:
        system = self._system
        x = system.a @ states[: len(self._x)] + system.b @ inputs
        return self.step(u), np.concatenate([x, inputs]), system.c @ x + system.d @ inputs

    def _after_each(self, x: Floats, u: Floats) -> Floats:
        """The outputs at the end of each row's sample, with that row still in force."""
        y = self._system.free_run(x.copy(), np.vstack([u, u[-1:]]))[1:]
        y[:-1] -= np.diff(u, axis=0) @ self._system.d.T
        return require_bounded(y)

    @exclusive
    def _linearise(
        self, plan: Floats, starts: Indices, inputs: Indices, exact: bool
    ) -> tuple[Floats, Floats]:
        horizon, rest = len(plan), np.zeros_like(self._x)
        if len(self._responses) <= horizon:
            # The first row is for the samples before a move.
            steps = [self._after_each(rest, np.tile(u, (horizon, 1))) for u in np.eye(len(self._u))]
            self._responses = np.pad(np.dstack(steps), ((1, 0), (0, 0), (0, 0)))
        ages = np.maximum(np.arange(1, horizon + 1)[:, None] - starts, 0)
        sensitivity = np.ascontiguousarray(self._responses[ages, :, inputs].swapaxes(1, 2))
        return self._y0 + self._after_each(self._x, plan - self._u0), sensitivity
