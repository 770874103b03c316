"""An extended Kalman filter on a model's state, a load on each input and a bias on each output.

    x[k+1] = f(x[k], u[k] + load[k])        y[k] = h(x[k]) + bias[k] + noise

The loads and the biases are random walks. A load makes an integrating or unstable model follow the
plant, which a bias alone cannot do.
"""

import contextlib
from typing import Any

import numpy as np
from scipy.linalg import lapack

from dpcfast import _checks, _core
from dpcfast._checks import Floats
from dpcfast._state import State, taken
from dpcfast._stepper import Stepper
from dpcfast.control._model_controller import MODEL_ERRORS, HasStepper, at_rest

_FIRST_DRIFTS = 3.0  # the loads' uncertainty at the start
# Loads and biases can stand in for each other, so without a bound their variances grow forever.
_MOST_DRIFTS, _LEAST_BOUND = 20.0, 0.1  # the second in spans
_MOST_OUTPUT_SPANS = 1.0  # an output's uncertainty while it has no reading
_LOST_SPANS = 100.0  # a model this far from its last good reading starts again
_RETRACTED_SPANS = 0.05
_RANK_TOLERANCE, _KEPT_FIRST = 1e-3, 1e4
_SPIKE_DEVIATIONS, _GATE_GROWTH, _SURPRISE_MEMORY = 5.0, 4.0, 20


class KalmanFilter:
    """The covariance is `root @ root.T`. Its rows are the model's state, the loads, the biases and
    the outputs, and it has only as many columns as its rank, which is low for a large reservoir.

    The model is never given an input outside `domain`, a (2, inputs) array. `home` is a stepper
    at rest and its inputs, for a model that has no sound rest of its own.
    """

    def __init__(
        self,
        stepper: Stepper,
        moved: list[int],
        domain: Floats,
        scales: tuple[Floats, Floats],
        home: tuple[Stepper, Floats] | None,
    ) -> None:
        self._home = home
        self._moved, self._domain, (self._input_scale, self._output_scale) = moved, domain, scales
        on_the_way = stepper._inputs_on_the_way()[:, moved]
        n, m, p = len(on_the_way), len(moved), len(stepper.output_span)
        self._states, self._loads = slice(n), slice(n, n + m)
        self._biases, self._outputs = slice(n + m, n + m + p), slice(n + m + p, n + m + 2 * p)
        self._walks = np.zeros((n + m + 2 * p, m + p))
        self._walks[:n, :m], self._walks[n : n + m + p] = on_the_way, np.eye(m + p)
        self.root = np.zeros((len(self._walks), 1))
        self.loads, self.offset = np.zeros(m), np.zeros(p)
        self.is_started = np.zeros(p, bool)
        # Each output's last error of prediction, in standard deviations, and its recent size.
        self.surprise, self.recent_surprise = np.zeros(p), np.ones(p)
        self._outliers, self._was_read = np.zeros(p), np.zeros(p, bool)

    def tune(self, noise: Floats, load_drift: Floats, bias_drift: Floats) -> None:
        self._noise, self._drifts = noise, np.r_[load_drift, bias_drift]
        scales = np.r_[self._input_scale, self._output_scale]
        self._bounds = np.r_[
            np.maximum(_MOST_DRIFTS * self._drifts, _LEAST_BOUND * scales),
            np.maximum(_MOST_DRIFTS * noise, _MOST_OUTPUT_SPANS * self._output_scale),
        ]

    def start(self, stepper: Stepper, u: Floats) -> tuple[Stepper, Floats]:
        """From `stepper`, which is at rest at `u`. Gives the one to go on with, and its outputs."""
        twin, sizes = stepper._twin(), {self._states.stop}
        with contextlib.suppress(*MODEL_ERRORS), np.errstate(all="ignore"):
            for _ in range(2):
                twin.step(u.copy())
                sizes.add(len(twin._state_vector()))
        if len(sizes) > 1:
            raise ValueError(
                f"the numbers that a {type(stepper).__name__} holds grow or shrink as it steps; "
                "give it get_state() and set_state(state), with arrays of fixed sizes"
            )
        self._restart()
        if self._home is not None:
            stepper, self.loads = self._home[0]._twin(), (self._home[1] - u)[self._moved]
        return stepper, np.array(stepper.output(), float)

    def _restart(self) -> None:
        self.root = _FIRST_DRIFTS * self._walks * self._drifts
        self.root[self._outputs] = self.root[self._biases]
        self.loads, self.is_started = np.zeros_like(self.loads), np.zeros_like(self.is_started)
        self.offset, self._is_confirmed = np.zeros_like(self.offset), np.zeros_like(self.is_started)
        self._last_seen = self.offset + np.nan  # the model's outputs when each was last read

    def felt(self, inputs: Floats) -> Floats:
        """The model's inputs, one sample or several, with the loads."""
        return np.minimum(np.maximum(self._loaded(inputs), self._domain[0]), self._domain[1])

    def _loaded(self, inputs: Floats) -> Floats:
        loaded = inputs.copy()
        loaded[..., self._moved] += self.loads
        return loaded

    def advance(self, model: HasStepper, stepper: Stepper, u: Floats) -> tuple[Stepper, Floats]:
        """The time update. The outputs are NaN if the state is lost; `correct` then restarts."""
        root, felt = np.hstack([self.root, self._walks * self._drifts]), self.felt(u)
        inputs = np.zeros((len(u), root.shape[1]))
        inputs[self._moved] = root[self._loads]
        inputs[felt != self._loaded(u)] = 0
        with contextlib.suppress(*MODEL_ERRORS), np.errstate(all="ignore"):
            y, root[self._states], outputs = stepper._step_with_tangents(
                felt, root[self._states], inputs
            )
            root[self._outputs] = outputs + root[self._biases]
            if _core.is_within(y, _checks.LARGEST) and _core.is_within(root, _checks.LARGEST):
                self.root = self._bounded(self._compressed(root))
                return stepper, y
        return stepper, np.full(len(self.offset), np.nan)

    def _from_rest(self, model: HasStepper, lost: Stepper, u: Floats) -> tuple[Stepper, Floats]:
        if self._home is not None:
            return self.start(self._home[0], u)
        self._restart()
        return at_rest(model, lost, self.felt(u))

    def _compressed(self, root: Floats) -> Floats:
        """By a pivoted QR, which keeps all but a millionth of each row's variance."""
        sizes = np.sqrt(np.einsum("ij,ij->i", root, root))
        sizes[self._loads.start :] /= _KEPT_FIRST
        live = np.flatnonzero(sizes)
        if len(live) == 0:
            return root[:, :1]
        factor, order = lapack.dgeqp3((root[live] / sizes[live, None]).T, overwrite_a=True)[:2]
        rank, rows = np.count_nonzero(np.abs(factor.diagonal()) > _RANK_TOLERANCE), live[order - 1]
        compressed = np.zeros((len(root), rank))
        compressed[rows] = np.triu(factor[:rank]).T * sizes[rows, None]
        return compressed

    def _bounded(self, root: Floats) -> Floats:
        """As if a row that is too uncertain had been measured, and found as it was estimated."""
        rows = root[self._loads.start :]
        for i in np.flatnonzero(np.einsum("ij,ij->i", rows, rows) > self._bounds**2):
            row = rows[i].copy()
            if (size := np.sqrt(row @ row)) > self._bounds[i]:
                root -= np.outer(root @ row * ((1 - self._bounds[i] / size) / size**2), row)
        return root

    def correct(
        self, model: HasStepper, stepper: Stepper, u: Floats, measured: Floats, modelled: Floats
    ) -> tuple[Stepper, Floats]:
        """Take in each reading that is not NaN. Gives the stepper and its outputs, as `advance`."""
        readings = np.where(
            self.is_started & ~np.isnan(measured), measured - self.offset, self._last_seen
        )
        if (np.abs(readings - modelled) > _LOST_SPANS * self._output_scale).any():
            stepper, modelled = self._from_rest(model, stepper, u)
        with contextlib.suppress(*MODEL_ERRORS), np.errstate(all="ignore"):
            if _core.is_within(modelled, _checks.LARGEST):
                change = self._update(measured, modelled)
                stepper._shift_state(change)
                y = np.array(stepper.output(), float)
                if _core.is_within(np.concatenate([y, self.loads, self.offset]), _checks.LARGEST):
                    self._last_seen = np.where(
                        np.isnan(measured) & ~np.isnan(self._last_seen), self._last_seen, y
                    )
                    return stepper, y
        stepper, _ = self._from_rest(model, stepper, u)
        return stepper, np.full(len(measured), np.nan)

    def _update(self, measured: Floats, modelled: Floats) -> Floats:
        """Potter's, one sensor after another. Gives the change of the model's state."""
        is_read, root = ~np.isnan(measured), self.root
        mismatch = measured - modelled
        # The first reading may itself have been a spike. The next one then sides with the model.
        far = np.maximum(2 * np.abs(mismatch), _RETRACTED_SPANS * self._output_scale)
        is_retraction = ~self._is_confirmed & (np.abs(mismatch - self.offset) > far)
        self._is_confirmed = self._is_confirmed | (self.is_started & is_read)
        if (is_first := is_read & (~self.is_started | is_retraction)).any():
            # In full, so that taking over a plant at rest makes no bump.
            self.offset = np.where(is_first, mismatch, self.offset)
            self.is_started = self.is_started | is_first
        errors = self._without_spikes(mismatch - self.offset)
        self._was_read, change = is_read, np.zeros(len(root))
        for i in np.flatnonzero(~np.isnan(errors)):
            row, noise = root[self._outputs.start + i].copy(), self._noise[i]
            variance = row @ row + noise**2
            gain = root @ row / variance
            change += gain * (errors[i] - change[self._outputs.start + i])
            root -= np.outer(gain / (1 + noise / np.sqrt(variance)), row)
        self.loads, self.offset = (
            self.loads + change[self._loads],
            self.offset + change[self._biases],
        )
        return change[self._states]

    def _without_spikes(self, errors: Floats) -> Floats:
        """One wild reading is passed over. If more follow, the gate opens fourfold at each."""
        outputs = self.root[self._outputs]
        deviation = np.sqrt(np.einsum("ij,ij->i", outputs, outputs) + self._noise**2)
        surprise, is_read = errors / deviation, ~np.isnan(errors)
        repeats = np.maximum(self._outliers * np.sign(surprise), 0)
        gate = _SPIKE_DEVIATIONS * np.maximum(self.recent_surprise, 1) * _GATE_GROWTH**repeats
        is_wild = np.abs(surprise) > gate
        # A slow analyser cannot spare a reading.
        is_spike = is_wild & (self._outliers == 0) & self._was_read
        outliers = np.where(is_wild, np.sign(surprise) * np.minimum(repeats + 1, 50), 0)
        self._outliers = np.where(is_read, outliers, self._outliers)
        self.surprise = np.where(is_spike, np.nan, np.clip(surprise, -gate, gate))
        recent = self.recent_surprise**2
        recent += np.nan_to_num(self.surprise**2 - recent) / _SURPRISE_MEMORY
        self.recent_surprise = np.sqrt(recent)
        return self.surprise * deviation

    def get_state(self) -> State:
        return {name: np.array(getattr(self, field), float) for name, field in _SAVED.items()}

    def set_state(self, state: State) -> None:
        columns = np.shape(state.get("root", self.root))[1:2] or (1,)
        for name, field in _SAVED.items():
            like: Any = getattr(self, field)
            if name == "root":
                like = np.empty((len(like), max(1, *columns)))
            setattr(
                self, field, taken(state, name, like, finite=name != "last_seen").astype(like.dtype)
            )


_SAVED = {
    "root": "root",
    "loads": "loads",
    "offset": "offset",
    "started": "is_started",
    "confirmed": "_is_confirmed",
    "recent_surprise": "recent_surprise",
    "outliers": "_outliers",
    "was_read": "_was_read",
    "last_seen": "_last_seen",
}
