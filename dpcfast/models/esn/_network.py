"""A reservoir with a read-out, in scaled variables, and the stepper on it."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks, _core
from dpcfast._checks import Floats, Indices
from dpcfast._locking import exclusive
from dpcfast._state import State, taken
from dpcfast.models._model import Channels, ModelStepper
from dpcfast.models.esn._reservoir import Reservoir

_SETTLING_CHUNK = 100
_MOST_SETTLING_CHUNKS = 200
_SETTLED = 1e-13
# A read-out's 2-norm multiplies single-precision rounding in the sensitivities. Up to this size
# they stay within about 2e-5 of the exact ones.
_LARGEST_READOUT_FOR_FLOAT = 100.0


class Network:
    """y = c + C a + D u, from `coefficients` (outputs, 1 + units [+ inputs]) in that order.

    Inputs of the reservoir beyond `n_inputs` are the outputs fed back. Methods that take a state
    advance it in place.
    """

    def __init__(self, reservoir: Reservoir, n_inputs: int, coefficients: Floats) -> None:
        units = reservoir.n_units
        self.reservoir, self.n_inputs, self.coefficients = reservoir, n_inputs, coefficients
        self.n_outputs = len(coefficients)
        self.has_feedback = reservoir.n_inputs > n_inputs
        self.intercept, self.readout = coefficients[:, 0], coefficients[:, 1 : 1 + units]
        self.direct = np.zeros((self.n_outputs, n_inputs))
        if coefficients.shape[1] > 1 + units:
            self.direct[:] = coefficients[:, 1 + units :]
        self.suits_float = bool(
            np.linalg.norm(self.readout, axis=1).max() <= _LARGEST_READOUT_FOR_FLOAT
        )
        self.kernel = _core.Network(reservoir._kernel, self.readout, self.direct, self.intercept)

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, (self.reservoir, self.n_inputs, self.coefficients)

    @functools.cached_property
    def weights(self) -> Floats:
        return self.reservoir.weights

    def output(self, state: Floats, u: Floats) -> Floats:
        return state @ self.readout.T + u @ self.direct.T + self.intercept

    def free_run(self, state: Floats, u: Floats) -> Floats:
        """The output at each row of `u`, before the state takes that row in."""
        y = np.empty((len(u) + 1, self.n_outputs))
        if len(u):
            y[0] = self.output(state, u[0])
            self.kernel.run(u, state, y[1:])
            y[1:-1] += np.diff(u, axis=0) @ self.direct.T
        return y[:-1]

    def forced_run(self, state: Floats, u: Floats, y: Floats) -> Floats:
        """As `free_run`, but with the measured `y` fed back in place of the network's own."""
        if not self.has_feedback:
            return self.free_run(state, u)
        buffer = np.empty((len(u) + 1, len(state)))
        return self.output(self.reservoir._states_before(np.hstack([u, y]), state, buffer), u)

    def follow(self, state: Floats, u: Floats, y: Floats) -> None:
        """A forced run in which the network's own outputs fill the gaps of `y`."""
        start = 0
        for gap in np.flatnonzero(np.isnan(y).any(axis=1)).tolist():
            self.forced_run(state, u[start:gap], y[start:gap])
            filled = np.where(np.isnan(y[gap]), self.output(state, u[gap]), y[gap])
            self.forced_run(state, u[gap][None], filled[None])
            start = gap + 1
        self.forced_run(state, u[start:], y[start:])

    def settled(self, near: Floats, u: Floats) -> Floats:
        """The state that `near` comes to under the constant input `u`."""
        return settle(self.free_run, near, u)


def settle(run: Callable[[Floats, Floats], object], start: Floats, drive: Floats) -> Floats:
    """Repeat `run(state, held drive)` until the state rests, or leave it somewhere on its cycle."""
    state, held = start.copy(), np.tile(drive, (_SETTLING_CHUNK, 1))
    for _ in range(_MOST_SETTLING_CHUNKS):
        before = state.copy()
        run(state, held)
        if np.abs(state - before).max() <= _SETTLED:
            break
    return state


class NetworkStepper(ModelStepper):
    _changed_in_place = ("_state", "_y")

    def __init__(self, network: Network, channels: Channels, state: Floats, u: Floats) -> None:
        super().__init__(channels)
        self._network, self._inputs, self._outputs = network, channels.inputs, channels.outputs
        self._state = state.copy()
        self._y = network.output(state, u)[None]
        self._gain_units = channels.outputs.span[:, None] / channels.inputs.span

    @exclusive
    def output(self) -> Floats:
        return self._outputs._unscaled(self._y[0])

    @exclusive
    def step(self, u: ArrayLike) -> Floats:
        scaled = self._inputs._scaled(_checks.sample("u", u, self._network.n_inputs))
        self._network.kernel.run(scaled[None], self._state, self._y)
        return self._outputs._unscaled(self._y[0])

    @exclusive
    def get_state(self) -> State:
        return {"units": self._state.copy(), "y": self._y.copy()}

    @exclusive
    def set_state(self, state: State) -> None:
        self._state, self._y = taken(state, "units", self._state), taken(state, "y", self._y)

    def _state_vector(self) -> Floats:
        return np.concatenate([self._state, self._y[0]])

    def _shift_state(self, change: Floats) -> None:
        self._state += change[: len(self._state)]
        self._y += change[len(self._state) :]

    def _step_with_tangents(
        self, u: Floats, states: Floats, inputs: Floats
    ) -> tuple[Floats, Floats, Floats]:
        network, leak = self._network, self._network.reservoir.leak
        kept, units = (1 - leak) * self._state, states[: len(self._state)]
        y = self.step(u)
        drive = scaled = inputs / self.input_span[:, None]
        if network.has_feedback:
            drive = np.concatenate([scaled, network.readout @ units + network.direct @ scaled])
        slope = leak - (self._state - kept) ** 2 / leak  # of leak × tanh
        net = network.weights @ units + network.reservoir.input_weights @ drive
        units = (1 - leak) * units + slope[:, None] * net
        outputs = network.readout @ units + network.direct @ scaled
        return y, np.concatenate([units, outputs]), outputs * self.output_span[:, None]

    @exclusive
    def _linearise(
        self, plan: Floats, starts: Indices, inputs: Indices, exact: bool
    ) -> tuple[Floats, Floats]:
        network = self._network
        y = np.empty((len(plan), network.n_outputs))
        sensitivity = np.empty((*y.shape, len(starts)))
        in_float = network.suits_float and not exact
        network.kernel.roll_out(
            self._inputs._scaled(plan), self._state, starts, inputs, in_float, y, sensitivity
        )
        sensitivity *= self._gain_units.take(inputs, axis=1)
        return self._outputs._unscaled(y), sensitivity
