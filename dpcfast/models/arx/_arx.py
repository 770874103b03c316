"""The long ARX model, which says how sure it is."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import MOST_LAGS, Floats, Mask
from dpcfast._memory import require_memory
from dpcfast.data import Arrays, Record, Settings, stored
from dpcfast.models._knowledge import for_each_path, known_settling_time, known_signs
from dpcfast.models._linear_system import LinearSystem
from dpcfast.models._model import Channels, Model
from dpcfast.models.arx._equations import Equations
from dpcfast.models.arx._fitting import Choices, Known, fit_equations, refit_equations
from dpcfast.models.arx._stepper import ObserverStepper
from dpcfast.models.arx._table import Log
from dpcfast.stepping import Stepper

_TAIL = 0.05  # the draws' quantile that gives a band's width
_STARTING_ROWS = 20


class ARX(Model):
    """A linear model with a long memory, which gives error bands on its gains and step responses.

    Each output is a weighted sum of past inputs and outputs. The weights are regularised, and the
    data choose how strongly. Feedback does not bias it, and it suits plants that integrate,
    oscillate or are unstable.

    Parameters
    ----------
    lags
        How many samples it looks back. None chooses for each output, up to 1000.
    drift
        Whether the disturbances wander, so that it fits the changes from sample to sample, and not
        the levels. None decides for each output, by the errors of a fit to its levels.
    dead_time, feedthrough
        Samples that each input is known to take before it acts, and whether it then acts on the
        outputs of the same row. A dead time need not be given.
    signs
        The gains' known signs, as an (outputs, inputs) table: 1, -1, 0 where the input has no
        effect, and None or NaN where it is unknown. One row serves for all outputs.
    settling_time
        The longest that a response can take, in seconds if the record has a `dt`, and otherwise in
        samples. It limits the lags, and rules out an integrator.
    input_range, output_range
        See `Model`. They scale a controller's weights, and do not change the fit.
    """

    _kind = "ARX"
    _is_linear = True
    _choices: Choices | None = None  # a loaded model has none

    def __init__(
        self,
        lags: int | None = None,
        *,
        drift: bool | None = None,
        dead_time: int | Sequence[int] = 0,
        feedthrough: bool = False,
        signs: ArrayLike | None = None,
        settling_time: float | None = None,
        input_range: ArrayLike | None = None,
        output_range: ArrayLike | None = None,
    ) -> None:
        super().__init__(input_range, output_range)
        self._options = {
            "lags": None if lags is None else _checks.integer("lags", lags, most=MOST_LAGS),
            "drift": None if drift is None else _checks.flag("drift", drift),
            "dead_time": _checks.counts("dead_time", dead_time, 0, MOST_LAGS),
            "feedthrough": _checks.flag("feedthrough", feedthrough),
            "signs": known_signs(signs),
            "settling_time": known_settling_time(settling_time),
        }

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that make an unfitted model like this one."""
        return copy.deepcopy(self._options) | self._range_options()

    def _known(self, channels: Channels) -> Known:
        given, inputs, p = self.options, channels.input_names, len(channels.output_names)
        return Known(
            given["lags"],
            given["drift"],
            given["feedthrough"],
            np.array(_checks.count_per_channel("dead_time", given["dead_time"], inputs)),
            for_each_path("signs", given["signs"], p, len(inputs)),
            (given["settling_time"] or math.inf) / (channels.dt or 1),
        )

    def _fit(self, records: list[Record], channels: Channels) -> None:
        log, known = Log.of(records), self._known(channels)
        if (reach := (known.lags or 1) + known.delays.max()) >= log.longest:
            raise ValueError(
                f"too little data: lags and dead_time reach back {reach} samples, and the longest "
                f"stretch between the inputs' gaps has {log.longest}"
            )
        self._found, self._choices = fit_equations(log, known, channels.output_names)
        self._mean, self._deviation = log.mean, log.deviation

    def _refitted(self, records: list[Record]) -> Self:
        if self._choices is None:
            return super()._refitted(records)
        twin, log = type(self)(**self.options), Log.of(records, (self._mean, self._deviation))
        vars(twin).update(vars(self))
        known = self._known(self._fitted_channels())
        twin._found = refit_equations(log, known, self.output_names_, self._choices)
        return twin

    @property
    def _equations(self) -> Equations:
        self._fitted_channels()
        return self._found

    def _scaled_inputs(self, u: Floats) -> Floats:
        return (u - self._mean[: u.shape[-1]]) / self._deviation[: u.shape[-1]]

    def _scaled_outputs(self, y: Floats) -> Floats:
        return (y - self._mean[-y.shape[1] :]) / self._deviation[-y.shape[1] :]

    def _in_units(self, y: Floats) -> Floats:
        return self._mean[-y.shape[-1] :] + self._deviation[-y.shape[-1] :] * y

    @property
    def _unit_of_gain(self) -> Floats:
        inputs, outputs = np.split(self._deviation, [len(self.input_names_)])
        return outputs[:, None] / inputs

    def _simulate(self, u: Floats, y_start: Floats | None, u0: Floats | None) -> Floats:
        equations, u = self._equations, self._scaled_inputs(u)
        rest = None if u0 is None else self._scaled_inputs(u0)
        if y_start is not None and len(y_start):
            # In the middle of a log, the best guess of the signals before it is its first row.
            start = self._scaled_outputs(y_start)
            return self._in_units(equations.run(u, start, u[0] if rest is None else rest, start[0]))
        rest = 0 * u[0] if rest is None else rest
        y0 = equations.rest(rest)
        return self._in_units(equations.run(u, np.empty((0, len(y0))), rest, y0))

    def _predict(self, u: Floats, y: Floats, horizon: int) -> Floats:
        u, y = self._scaled_inputs(u), self._scaled_outputs(y)
        return self._in_units(self._equations.predict(u, y, horizon))

    def _stepper(self, u0: Floats | None) -> Stepper:
        rest = self._mean_training_input() if u0 is None else u0
        channels = self._fitted_channels()
        return ObserverStepper(self._equations, self._mean, self._deviation, channels, rest)

    def _linear_system(self, u0: Floats) -> LinearSystem:
        a, *others = self._equations.state_space(self._deviation)
        return LinearSystem(a.toarray(), *others)

    def _mean_training_input(self) -> Floats:
        return self._mean[: len(self.input_names_)]

    def _n_parameters(self) -> int:
        return int(np.count_nonzero(self._equations.weights)) + len(self.output_names_)

    def _starting_rows(self) -> int:
        return min(self.lags_, _STARTING_ROWS) + int(self._equations.delays.max())

    @property
    def lags_(self) -> int:
        """The longest memory of any output, in samples."""
        return int(self._equations.knots[-1]) - 1

    @property
    def drifts_(self) -> Mask:
        """For each output, whether it was fitted to the changes from sample to sample."""
        return self._equations.drifts

    @property
    def integrates_(self) -> Mask:
        """(outputs, inputs): the paths that ramp after a step."""
        return self._equations.integrates[:, None] & (self.gain_ != 0)

    def _gains(self) -> Floats:
        """The estimate, and then the draws."""
        equations = self._equations
        unit = self._unit_of_gain / np.where(equations.integrates[:, None], self.dt_ or 1, 1)
        return unit * equations.gains(np.concatenate([equations.weights[None], equations.draws]))

    @property
    def gain_(self) -> Floats:
        """(outputs, inputs). Where a path integrates, the output's slope for a unit of input."""
        return self._gains()[0]

    def gain_interval(self, *, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """The (outputs, inputs) lows and highs between which each true `gain_` should lie."""
        low, high = _band(self._gains(), confidence)
        signs = self._known(self._fitted_channels()).signs
        return np.where(signs > 0, low.clip(0), low), np.where(signs < 0, high.clip(max=0), high)

    def step_interval(self, n_samples: int, *, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """The lows and highs of the responses to unit steps at sample 0, at each sample.

        Both are (samples, outputs, inputs).
        """
        n_samples, equations = _checks.integer("n_samples", n_samples), self._equations
        weights = np.concatenate([equations.weights[None], equations.draws])
        require_memory(f"n_samples={n_samples}", 4 * len(weights) * n_samples * self.gain_.size)
        low, high = _band(equations.step_responses(weights, n_samples), confidence)
        return self._unit_of_gain * low, self._unit_of_gain * high

    def _step_response(self, n_samples: int) -> Floats:
        """Unlike a free run, it does not raise where the model is unstable."""
        equations = self._equations
        return self._unit_of_gain * equations.step_responses(equations.weights[None], n_samples)[0]

    def __repr__(self) -> str:
        defaults = ARX().options
        shown = (f"{k}={value!r}" for k, value in self.options.items() if value != defaults[k])
        return f"ARX({', '.join(shown)})"

    def _export(self) -> tuple[Settings, Arrays]:
        if self._channels is None:
            return {"options": self.options}, {}
        found, (channels, arrays) = self._found, self._channels.export()
        own = {name: 1.0 * getattr(found, name) for name in Equations.SAVED}
        settings = {"options": self.options, "channels": channels}
        return settings, {**arrays, **own, "mean": self._mean, "deviation": self._deviation}

    @classmethod
    def _restore(cls, settings: Settings, arrays: Arrays) -> Self:
        model = cls(**settings["options"])
        if "channels" in settings or arrays:
            channels = model._channels = Channels.restore(settings["channels"], arrays)
            p, m = len(channels.output_names), len(channels.input_names)
            model._found = Equations.restore(arrays, p, m)
            model._mean = stored(arrays, "mean", m + p)
            model._deviation = stored(arrays, "deviation", m + p)
            _checks.positive("deviation", model._deviation, m + p)
        return model


def _band(values: Floats, confidence: float) -> tuple[Floats, Floats]:
    """About the first of the values. The draws give the width on each side, and the normal
    distribution how that changes with the confidence."""
    confidence = _checks.number("confidence", confidence, above=0, below=1)
    low, middle, high = np.quantile(values, [_TAIL, 0.5, 1 - _TAIL], axis=0)
    widening = NormalDist().inv_cdf((1 - confidence) / 2) / NormalDist().inv_cdf(_TAIL)
    return values[0] - widening * (middle - low), values[0] + widening * (high - middle)
