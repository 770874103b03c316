"""The echo state network."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._errors import diverged_at
from dpcfast.data import Arrays, Record, Settings, stored
from dpcfast.models._model import Channels, Model
from dpcfast.models.esn._initial_state import estimate_state
from dpcfast.models.esn._network import Network, NetworkStepper
from dpcfast.models.esn._readout import Training, TrainingData, require_memory_to_train, train
from dpcfast.models.esn._reservoir import Reservoir, ReservoirOptions
from dpcfast.stepping import Stepper


def _checked_ridge(ridge: Any) -> float | list[float] | None:
    if ridge is None:
        return None
    if not _checks.is_list(ridge):
        return _checks.number("ridge", ridge, least=0)
    return [_checks.number("ridge", value, least=0) for value in _checks.sample("ridge", ridge)]


class ESN(Model):
    """A fixed random reservoir with a linear read-out learned by ridge regression.

        a[k+1] = (1 - leak) a[k] + leak tanh(W a[k] + W_in u[k] + b + W_fb y[k])
        y[k]   = W_out a[k] + D u[k] + c

    Parameters
    ----------
    n_units, leak, spectral_radius, density, input_scale, bias_scale, seed
        The reservoir's, as in `Reservoir`. A smaller leak suits a plant that takes more samples to
        settle; `tune_esn` finds one.
    feedback, feedback_scale
        Whether W_fb exists, and its standard deviation. It is trained by teacher forcing.
    feedthrough
        Whether D exists.
    ridge
        The penalty on the read-out. Given a list, or None for a wide default list, the fit picks
        one by the free-run error in five-fold blocked cross-validation, leaning to larger values.
    washout
        Samples discarded at the start of each experiment and after each gap. The default is a tenth
        of the longest stretch, and at most 100.
    input_range, output_range
        A (low, high) pair for each channel to scale by, in place of the data's own range.
    """

    _kind = "ESN"

    def __init__(
        self,
        n_units: int = 300,
        *,
        leak: float = 0.2,
        spectral_radius: float = 0.999,
        density: float = 1.0,
        input_scale: float = 0.2,
        bias_scale: float = 0.1,
        feedback: bool = False,
        feedback_scale: float = 0.2,
        feedthrough: bool = False,
        ridge: float | Sequence[float] | None = None,
        washout: int | None = None,
        input_range: ArrayLike | None = None,
        output_range: ArrayLike | None = None,
        seed: int | None = 0,
    ) -> None:
        super().__init__(input_range, output_range)
        self._reservoir_options = ReservoirOptions(
            n_units, leak, spectral_radius, density, bias_scale, seed
        )
        self._input_scale = _checks.number("input_scale", input_scale, above=0)
        self._feedback = _checks.flag("feedback", feedback)
        self._feedback_scale = _checks.number("feedback_scale", feedback_scale, above=0)
        self._feedthrough = _checks.flag("feedthrough", feedthrough)
        self._ridge = _checked_ridge(ridge)
        self._washout = None if washout is None else _checks.integer("washout", washout, least=0)

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that make an unfitted ESN like this one."""
        return {
            **asdict(self._reservoir_options),
            "input_scale": self._input_scale,
            "feedback": self._feedback,
            "feedback_scale": self._feedback_scale,
            "feedthrough": self._feedthrough,
            "ridge": _checked_ridge(self._ridge),
            "washout": self._washout,
            **self._range_options(),
        }

    @property
    def reservoir_(self) -> Reservoir:
        """Its inputs are the scaled inputs, followed with feedback by the scaled outputs."""
        return self._trained().network.reservoir

    @property
    def readout_(self) -> Floats:
        """W_out, (outputs, units), in scaled variables."""
        return self._trained().network.readout

    @property
    def direct_(self) -> Floats:
        """D, (outputs, inputs), in scaled variables; zero without feedthrough."""
        return self._trained().network.direct

    @property
    def intercept_(self) -> Floats:
        """c, (outputs,), in scaled variables."""
        return self._trained().network.intercept

    @property
    def ridge_(self) -> float:
        return self._trained().ridge

    @property
    def washout_(self) -> int:
        return self._trained().washout

    @property
    def validation_error_(self) -> float | None:
        """The cross-validated free-run RMS error of the scaled outputs; None for a single ridge."""
        return self._trained().validation_error

    def __repr__(self) -> str:
        defaults = ESN().options
        shown = {k: v for k, v in self.options.items() if k == "n_units" or v != defaults[k]}
        return f"ESN({', '.join(f'{name}={value}' for name, value in shown.items())})"

    def _trained(self) -> Training:
        self._fitted_channels()
        return self._training

    def _fit(self, records: list[Record], channels: Channels) -> None:
        scales = [self._input_scale] * len(channels.input_names)
        if self._feedback:
            scales += [self._feedback_scale] * len(channels.output_names)
        data = self._data(records, channels)
        require_memory_to_train(self._reservoir_options.n_units, data, self._ridge)
        reservoir = Reservoir(len(scales), input_scale=scales, **asdict(self._reservoir_options))
        # Off-centre inputs would saturate the units as soon as their scale is raised.
        reservoir._centre_inputs(0.5)
        self._training = train(reservoir, data, self._ridge, self._feedthrough)

    def _data(self, records: list[Record], channels: Channels) -> TrainingData:
        experiments = [(channels.inputs.scale(r.u), channels.outputs.scale(r.y)) for r in records]
        return TrainingData.of(experiments, self._feedback, self._washout)

    def _state_at_rest(self, u0: Floats | None) -> Floats:
        training = self._training
        return (
            training.rest.copy()
            if u0 is None
            else training.network.settled(training.rest, self.input_scaling_.scale(u0))
        )

    def _state_from(self, u: Floats, y_start: Floats, u0: Floats | None = None) -> Floats:
        rest, training = self._state_at_rest(u0), self._training
        if len(y_start) == 0 or np.isnan(y_start).any():
            return rest
        return estimate_state(training.network, rest, training.anchors, u[: len(y_start)], y_start)

    def _simulate(self, u: Floats, y_start: Floats | None, u0: Floats | None) -> Floats:
        network, u = self._training.network, self.input_scaling_.scale(u)
        if y_start is None:
            return self._unscaled(network.free_run(self._state_at_rest(u0), u))
        y_start = self.output_scaling_.scale(y_start)
        state, known = self._state_from(u, y_start, u0), len(y_start)
        start = network.forced_run(state, u[:known], y_start)
        return self._unscaled(np.vstack([start, network.free_run(state, u[known:])]))

    def _predict(self, u: Floats, y: Floats, horizon: int) -> Floats:
        network = self._training.network
        u, y = self.input_scaling_.scale(u), self.output_scaling_.scale(y)
        state = self._state_from(u, y[:1])
        predicted, offset = np.empty_like(y), np.zeros(network.n_outputs)
        for start in range(0, len(u), horizon):
            rows = slice(start, start + horizon)
            if network.has_feedback:
                predicted[rows] = network.free_run(state.copy(), u[rows])
                network.follow(state, u[rows], y[rows])
                continue
            # Measurements cannot reach this state, so each output's latest one shifts it instead.
            predicted[rows] = network.free_run(state, u[rows]) + offset
            for output, errors in enumerate((y[rows] - predicted[rows]).T):
                offset[output] += errors[~np.isnan(errors)][-1:].sum()
        return self._unscaled(predicted)

    def _unscaled(self, y: Floats) -> Floats:
        finite = np.isfinite(y).all(axis=1)
        if not finite.all():
            raise diverged_at(int(finite.argmin()))
        return self.output_scaling_.unscale(y)

    def _mean_training_input(self) -> Floats:
        return self.input_scaling_.unscale(self._trained().mean_input)

    def _n_parameters(self) -> int:
        return self._training.network.coefficients.size

    def _refitted(self, records: list[Record]) -> Self:
        twin = self._unfitted()
        twin._channels = Channels.of(records, self._input_range, self._output_range)
        data = self._data(records, twin._channels)
        twin._training = train(self.reservoir_, data, self.ridge_, self._feedthrough)
        return twin

    def _starting_rows(self) -> int:
        return self.washout_

    def _stepper(self, u0: Floats | None) -> Stepper:
        training = self._training
        u = training.mean_input if u0 is None else self.input_scaling_.scale(u0)
        return NetworkStepper(training.network, self._fitted_channels(), self._state_at_rest(u0), u)

    def _export(self) -> tuple[Settings, Arrays]:
        if self._channels is None:
            return {"options": self.options}, {}
        training = self._training
        channel_settings, channel_arrays = self._channels.export()
        reservoir_settings, reservoir_arrays = training.network.reservoir._export()
        settings = {
            "options": self.options,
            "channels": channel_settings,
            "reservoir": reservoir_settings,
            "ridge": training.ridge,
            "washout": training.washout,
            "validation_error": training.validation_error,
        }
        return settings, {
            **channel_arrays,
            **reservoir_arrays,
            "coefficients": training.network.coefficients,
            "mean_input": training.mean_input,
            "rest": training.rest,
            "anchors": training.anchors,
        }

    @classmethod
    def _restore(cls, settings: Settings, arrays: Arrays) -> Self:
        model = cls(**settings["options"])
        if "channels" not in settings and not arrays:
            return model
        channels = model._channels = Channels.restore(settings["channels"], arrays)
        reservoir = Reservoir._restore(settings["reservoir"], arrays)
        units, n_inputs, n_outputs = (
            reservoir.n_units,
            len(channels.input_names),
            len(channels.output_names),
        )
        coefficients = stored(
            arrays, "coefficients", n_outputs, 1 + units + model._feedthrough * n_inputs
        )
        model._training = Training(
            Network(reservoir, n_inputs, coefficients),
            settings["ridge"],
            settings["washout"],
            settings["validation_error"],
            stored(arrays, "mean_input", n_inputs),
            stored(arrays, "rest", units),
            stored(arrays, "anchors", None, units),
        )
        return model
