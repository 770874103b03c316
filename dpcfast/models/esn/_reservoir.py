"""A leaky reservoir of tanh units with fixed random weights."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks, _core
from dpcfast._checks import Floats
from dpcfast._locking import Locked, exclusive
from dpcfast._memory import require_memory
from dpcfast.data import Arrays, Saveable, Settings, stored
from dpcfast.models.esn._spectral_radius import spectral_radius_of
from dpcfast.stepping import Recipe

# The spectral radius comes from dense products, which take up to a minute at this size.
_MOST_UNITS = 5000


@dataclass(frozen=True)
class ReservoirOptions:
    """The options that `Reservoir` and `ESN` share, checked."""

    n_units: int
    leak: float
    spectral_radius: float
    density: float
    bias_scale: float
    seed: int | None

    def __post_init__(self) -> None:
        self.__dict__.update(
            n_units=_checks.integer("n_units", self.n_units, most=_MOST_UNITS),
            leak=_checks.number("leak", self.leak, above=0, most=1),
            spectral_radius=_checks.number("spectral_radius", self.spectral_radius, least=0),
            density=_checks.number("density", self.density, above=0, most=1),
            bias_scale=_checks.number("bias_scale", self.bias_scale, least=0),
            seed=_checks.seed(self.seed),
        )


def _draw_recurrent(rng: np.random.Generator, units: int, density: float) -> Floats:
    """Normal weights in the two forms that csrc/kernels/esn/reservoir.hpp explains."""
    # Copying the upper half of each double over the lower moves it by under 1e-6 of itself.
    upper = rng.standard_normal((units, units)).view(np.uint64) >> np.uint64(32)
    weights = (upper << np.uint64(32) | upper).view(np.float64)

    # Each panel's first row picks its columns at random; the next rows take their neighbours.
    per_row = max(1, round(density * units))
    if per_row < units:
        for top in range(0, units, _core.PANEL_ROWS):
            dropped = rng.permutation(units)[per_row:]
            for shift, row in enumerate(weights[top : top + _core.PANEL_ROWS]):
                row[(dropped + shift) % units] = 0.0
    return weights


class Reservoir(Saveable, Locked):
    """The recurrence a ← (1 - leak) a + leak tanh(W a + W_in u + b), with a live state for `step`.

    The weights are normal. W has the given spectral radius and `density * n_units` non-zeros in
    every row; `input_scale` (one number, or one for each input) and `bias_scale` are the standard
    deviations of W_in and b. Inputs are used as they come, so bring them to about unit size.
    """

    _kind = "Reservoir"

    def __init__(
        self,
        n_inputs: int,
        n_units: int = 300,
        *,
        leak: float = 0.8,
        spectral_radius: float = 0.999,
        density: float = 1.0,
        input_scale: ArrayLike = 0.2,
        bias_scale: float = 0.1,
        seed: int | None = 0,
    ) -> None:
        options = ReservoirOptions(n_units, leak, spectral_radius, density, bias_scale, seed)
        n_inputs = _checks.integer("n_inputs", n_inputs)
        units = options.n_units
        # W and the two arrays that it is drawn through; then W, and W_in with its copy.
        require_memory(
            f"n_units={units} with {n_inputs} input(s)", units * max(3 * units, 2 * n_inputs)
        )
        scales = _checks.per_channel("input_scale", input_scale, n_inputs, least=0)
        # Separate streams keep each part the same when another's size changes.
        recurrent_rng, input_rng, bias_rng = np.random.default_rng(options.seed).spawn(3)
        draws = _draw_recurrent(recurrent_rng, options.n_units, options.density)
        self._assemble(
            options,
            draws,
            gain=options.spectral_radius / spectral_radius_of(draws),
            input_weights=input_rng.standard_normal((n_inputs, options.n_units)).T * scales,
            bias=bias_rng.standard_normal(options.n_units) * options.bias_scale,
        )

    def _assemble(
        self,
        options: ReservoirOptions,
        draws: Floats,
        gain: float,
        input_weights: Floats,
        bias: Floats,
    ) -> None:
        self._options, self._draws, self._gain = options, draws, gain
        self._input_weights, self._bias = input_weights, bias
        self._kernel = self._recipe().build()
        self._state = np.zeros(options.n_units)

    def _recipe(self) -> Recipe:
        weights = self._draws, self._gain, self._input_weights.T, self._bias
        return Recipe("Reservoir", (*weights, self._options.leak))

    def _centre_inputs(self, middle: float) -> None:
        """Shift the bias so that inputs at `middle` act as zero did."""
        bias = self._bias - middle * self._input_weights.sum(axis=1)
        self._assemble(self._options, self._draws, self._gain, self._input_weights, bias)

    @property
    def n_inputs(self) -> int:
        return self._input_weights.shape[1]

    @property
    def n_units(self) -> int:
        return self._options.n_units

    @property
    def leak(self) -> float:
        return self._options.leak

    @property
    def weights(self) -> Floats:
        """W, (units, units), read-only."""
        return _checks.read_only(self._gain * self._draws)

    @property
    def input_weights(self) -> Floats:
        """W_in, (units, inputs), read-only."""
        return _checks.read_only(self._input_weights)

    @property
    def bias(self) -> Floats:
        """b, (units,), read-only."""
        return _checks.read_only(self._bias)

    @property
    @exclusive
    def state(self) -> Floats:
        """A copy of the live state."""
        return self._state.copy()

    @exclusive
    def reset(self, state: ArrayLike | None = None) -> None:
        """Set the live state (default: zero)."""
        self._state = self._fresh_state(state)

    def step(self, u: ArrayLike) -> Floats:
        """Advance the live state by one sample and return a copy of it."""
        with self._lock:
            self._kernel.run(_checks.sample("u", u, self.n_inputs)[None], self._state, None)
            return self._state.copy()

    def run(self, u: ArrayLike, *, state: ArrayLike | None = None) -> Floats:
        """The state after each row of `u`, from `state` (default: zero). The live state stays."""
        drive = _checks.signal("u", u, self.n_inputs)
        require_memory(f"n_units={self.n_units} on {len(drive)} rows", len(drive) * self.n_units)
        states = np.empty((len(drive), self.n_units))
        self._kernel.run(drive, self._fresh_state(state), states)
        return states

    def _states_before(self, drive: Floats, state: Floats, buffer: Floats) -> Floats:
        """Advance `state`, and return what it was before each row. `buffer` has a row to spare."""
        buffer[0] = state
        self._kernel.run(drive, state, buffer[1 : len(drive) + 1])
        return buffer[: len(drive)]

    def _fresh_state(self, state: ArrayLike | None) -> Floats:
        if state is None:
            return np.zeros(self.n_units)
        return _checks.sample("state", state, self.n_units).copy()

    def __repr__(self) -> str:
        options = ", ".join(f"{name}={value}" for name, value in asdict(self._options).items())
        return f"Reservoir(n_inputs={self.n_inputs}, {options})"

    @exclusive
    def _export(self) -> tuple[Settings, Arrays]:
        return asdict(self._options), {
            "draws": self._draws,
            "gain": np.array(self._gain),
            "input_weights": self._input_weights,
            "bias": self._bias,
            "state": self._state.copy(),
        }

    @classmethod
    def _restore(cls, settings: Settings, arrays: Arrays) -> Self:
        options = ReservoirOptions(**settings)
        units = options.n_units
        reservoir = cls.__new__(cls)
        reservoir._assemble(
            options,
            stored(arrays, "draws", units, units),
            gain=float(stored(arrays, "gain")),
            input_weights=stored(arrays, "input_weights", units, None),
            bias=stored(arrays, "bias", units),
        )
        reservoir._state = stored(arrays, "state", units)
        return reservoir
