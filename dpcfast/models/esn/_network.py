"""A reservoir with a read-out, in scaled variables, and the stepper on it."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from dpcfast._checks import Floats
from dpcfast.models._model import Channels, ModelStepper
from dpcfast.models.esn._reservoir import Reservoir
from dpcfast.stepping import Recipe, run_until_settled, sparse_rows

_SETTLING_RUNS = [100] * 200  # samples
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
        self.kernel = self.recipe(reservoir._kernel).build()

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, (self.reservoir, self.n_inputs, self.coefficients)

    def recipe(self, reservoir: Any) -> Recipe:
        """On the reservoir's kernel, or on its recipe."""
        return Recipe("Network", (reservoir, self.readout, self.direct, self.intercept))

    def slope_recipes(self) -> list[Recipe]:
        """The weights and the read-out, as a Kalman filter's derivatives need them."""
        weights = np.hstack([self.reservoir.weights, self.reservoir.input_weights])
        return [sparse_rows(weights), sparse_rows(np.hstack([self.readout, self.direct]))]

    @functools.cached_property
    def slopes(self) -> list[Any]:
        return [recipe.build() for recipe in self.slope_recipes()]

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
    state = start.copy()

    def before_and_after(samples: int) -> Floats:
        before = state.copy()
        run(state, np.tile(drive, (samples, 1)))
        return np.array([before, state])

    run_until_settled(before_and_after, _SETTLING_RUNS, lambda _: _SETTLED)
    return state


class NetworkStepper(ModelStepper):
    def __init__(self, network: Network, channels: Channels, state: Floats, u: Floats) -> None:
        super().__init__(channels)
        self._network, self._lows = network, np.r_[channels.inputs.low, channels.outputs.low]
        self._start(units=state, y=network.output(state, u)[None])

    def _recipe_on(self, *parts: Any) -> Recipe:
        spans = np.r_[self.input_span, self.output_span]
        return Recipe("network_model", (*parts, self._lows, spans, self._network.suits_float))

    def _recipe(self) -> Recipe:
        network = self._network
        packed = network.recipe(network.reservoir._recipe())
        return self._recipe_on(packed, *network.slope_recipes())

    def _compile(self) -> Any:
        return self._recipe_on(self._network.kernel, *self._network.slopes).build()
