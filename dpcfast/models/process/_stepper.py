"""A process model run a sample at a time, and its rollouts."""

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats, Indices
from dpcfast._locking import exclusive
from dpcfast._state import State, taken
from dpcfast.models._model import Channels, ModelStepper
from dpcfast.models.process._path import NO_LAG
from dpcfast.models.process._system import System


class PathStepper(ModelStepper):
    """`_past` has the latest inputs, the newest last."""

    _is_linear = True

    def __init__(self, system: System, channels: Channels, u0: Floats) -> None:
        super().__init__(channels)
        shape = system.origin.shape
        self._system, self._delays = system, np.zeros(shape, np.int64)
        self._sampled, self._is_state = np.zeros((7, *shape, 1)), np.zeros((*shape, 2), bool)
        depths = np.zeros(len(u0), np.int64)
        for (i, j), path in system.paths.items():
            self._sampled[:, i, j, 0], self._delays[i, j] = path.sampled, path.delay
            self._is_state[i, j] = path.first != NO_LAG, True
            depths[j] = max(depths[j], np.ceil(path.dead_time))
        self._past = np.tile(u0, (self._delays.max() + 1, 1))
        self._is_awaited = np.arange(len(self._past), 0, -1)[:, None] <= depths
        self._x = system.rest(u0) * self._is_state
        self._responses = np.empty((0, *shape))

    def _outputs(self, x: Floats) -> Floats:
        return np.einsum("ijs,ijs...->i...", self._system.weights, x)

    def _advanced(self, x: Floats, inputs: Floats, origin: Floats | float) -> Floats:
        """`inputs` are the past and the present ones. Both have a last axis of several cases."""
        rows, columns = len(self._past) - self._delays, np.arange(inputs.shape[1])
        late, early = inputs[rows, columns] - origin, inputs[rows - 1, columns] - origin
        a11, a21, a22, late1, late2, early1, early2 = self._sampled
        x1, x2 = x[:, :, 0], x[:, :, 1]
        first = a11 * x1 + late1 * late + early1 * early
        second = a21 * x1 + a22 * x2 + late2 * late + early2 * early
        return np.stack([first, second], axis=2) * self._is_state[..., None]

    @exclusive
    def output(self) -> Floats:
        return self._system.offset + self._outputs(self._x)

    @exclusive
    def step(self, u: ArrayLike) -> Floats:
        inputs = np.vstack([self._past, _checks.sample("u", u, self._past.shape[1])])
        x = self._advanced(self._x[..., None], inputs[..., None], self._system.origin[..., None])
        self._x, self._past = x[..., 0], inputs[1:]
        return self.output()

    @exclusive
    def get_state(self) -> State:
        return {"x": self._x.copy(), "past": self._past.copy()}

    @exclusive
    def set_state(self, state: State) -> None:
        self._x, self._past = taken(state, "x", self._x), taken(state, "past", self._past)

    def _state_vector(self) -> Floats:
        return np.concatenate([self._past[self._is_awaited], self._x[self._is_state]])

    def _unpacked(self, vectors: Floats) -> tuple[Floats, Floats]:
        """The past and the states, from the columns of state vectors."""
        past, x = (np.zeros((*each.shape, vectors.shape[1])) for each in (self._past, self._x))
        past[self._is_awaited], x[self._is_state] = np.split(vectors, [self._is_awaited.sum()])
        return past, x

    def _shift_state(self, change: Floats) -> None:
        past, x = self._unpacked(change[:, None])
        self._past, self._x = self._past + past[..., 0], self._x + x[..., 0]

    def _inputs_on_the_way(self) -> Floats:
        waiting = np.eye(self._past.shape[1])[np.nonzero(self._is_awaited)[1]]
        return np.pad(waiting, ((0, self._is_state.sum()), (0, 0)))

    def _step_with_tangents(
        self, u: Floats, states: Floats, inputs: Floats
    ) -> tuple[Floats, Floats, Floats]:
        past, x = self._unpacked(states)
        past = np.concatenate([past, inputs[None]])
        x = self._advanced(x, past, 0.0)
        packed = np.concatenate([past[1:][self._is_awaited], x[self._is_state]])
        return self.step(u), packed, self._outputs(x)

    @exclusive
    def _linearise(
        self, plan: Floats, starts: Indices, inputs: Indices, exact: bool
    ) -> tuple[Floats, Floats]:
        horizon, system = len(plan), self._system
        if len(self._responses) <= horizon:
            self._responses = system.step_responses(horizon + 1)
        ages = np.maximum(np.arange(1, horizon + 1)[:, None] - starts, 0)
        sensitivity = np.ascontiguousarray(self._responses[ages, :, inputs].swapaxes(1, 2))
        return system.free_run(self._x, np.vstack([plan, plan[-1:]]), self._past)[1:], sensitivity
