"""The process model: a low-order transfer function from each input to each output."""

from __future__ import annotations

import functools
import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import MOST_LAGS, Floats, Mask
from dpcfast.data import Arrays, Record, Settings
from dpcfast.models._knowledge import for_each_path, known_settling_time, known_signs, known_table
from dpcfast.models._model import Channels, Model, fit_quietly
from dpcfast.models.arx._arx import ARX
from dpcfast.models.matrix._transfer_function import TransferFunction
from dpcfast.models.process._fitting import Found, fit_system
from dpcfast.models.process._printing import transfer_function, transfer_functions
from dpcfast.models.process._regression import Prior
from dpcfast.models.process._stepper import PathStepper
from dpcfast.models.process._structure import Forms
from dpcfast.models.process._system import DAMPING, DEAD_TIME, FIRST, GAIN, LEAD, SECOND, System
from dpcfast.stepping import Stepper

_VAGUE_GAIN = 0.15  # a standard error, as a share of the gain
_FAINT = 0.01  # of the largest effect on an output
_TIME_CONSTANTS_TO_SETTLE = 2.0
_CLEAR_EFFECT = 2.5  # half-widths of a 95 % band, or about five standard errors
_NO_FORM_FITS = "no form of a process model fits the response; use ARX or Subspace"
_LAGS_IN_SETTLING_TIME = 3.0


class ProcessModel(Model):
    """For each input and output, a gain, one or two lags and a dead time; `print` shows them.

        K (Tz s + 1) e^(-θ s) / ((τ1 s + 1) (τ2 s + 1))
        K (Tz s + 1) e^(-θ s) / (s (τ1 s + 1))           where the output integrates
        K (Tz s + 1) e^(-θ s) / (τ1² s² + 2 ζ τ1 s + 1)  where it oscillates

    With one lag it is the first-order plus dead time (FOPDT) model. One step test is enough to fit
    it. Times are in seconds if the record has a `dt`, and otherwise in samples.

    Parameters
    ----------
    lags, zero, integrator, oscillates
        The form of every path: the number of lags, and whether it has a zero, has an integrator,
        or oscillates. None lets the data choose for each path.
    signs
        The gains' known signs, as an (outputs, inputs) table: 1, -1, 0 where the input has no
        effect, and None or NaN where it is unknown. One row serves for all outputs.
    dead_time
        The known dead times, in the same form.
    settling_time
        The longest that a response can take. It bounds each dead time, and each lag by a third of
        it, and rules out an integrator.
    drift
        Whether the fit allows for a drifting disturbance, which keeps drift and feedback from
        biasing it. With False it then minimises the error of the free run.
    input_range, output_range
        See `Model`. They scale a controller's weights, and do not change the fit.
    """

    _kind = "ProcessModel"

    def __init__(
        self,
        *,
        lags: int | None = None,
        zero: bool | None = None,
        integrator: bool | None = None,
        oscillates: bool | None = None,
        signs: ArrayLike | None = None,
        dead_time: ArrayLike | None = None,
        settling_time: float | None = None,
        drift: bool = True,
        input_range: ArrayLike | None = None,
        output_range: ArrayLike | None = None,
    ) -> None:
        super().__init__(input_range, output_range)
        zero, integrator, oscillates = (
            None if value is None else _checks.flag(name, value)
            for name, value in (
                ("zero", zero),
                ("integrator", integrator),
                ("oscillates", oscillates),
            )
        )
        lags = None if lags is None else _checks.integer("lags", lags, least=0, most=2)
        self._settling_time = known_settling_time(settling_time)
        if self._settling_time and integrator:
            raise ValueError("an integrator never settles; leave out settling_time")
        integrator = False if self._settling_time else integrator
        self._forms = Forms(lags, zero, integrator, oscillates)
        if not self._forms.allow_any():
            raise ValueError(
                f"no path has lags={lags}, zero={zero} and integrator={integrator}: it has one or "
                "two lags, or an integrator and at most one; a zero needs two of those"
                + ", and an oscillation two lags"
                * bool(oscillates)
            )
        self._signs, self._dead_time = known_signs(signs), known_table("dead_time", dead_time)
        if (np.array(self._dead_time, float) < 0).any():
            raise ValueError(f"dead_time must not be negative, got {dead_time!r}")
        self._drift = _checks.flag("drift", drift)

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that make an unfitted model like this one."""
        known = {"signs": self._signs, "dead_time": self._dead_time}
        copies = {name: known_table(name, value) for name, value in known.items()}
        plain = {"settling_time": self._settling_time, "drift": self._drift}
        return vars(self._forms) | copies | plain | self._range_options()

    def _priors(self, channels: Channels) -> list[Prior]:
        shape = len(channels.output_names), len(channels.input_names)
        dead_times = for_each_path("dead_time", self._dead_time, *shape) / (channels.dt or 1)
        if (dead_times > MOST_LAGS).any():
            raise ValueError(f"dead_time must be at most {MOST_LAGS} samples")
        signs = for_each_path("signs", self._signs, *shape)
        settling = (self._settling_time or math.inf) / (channels.dt or 1)
        longest = min(MOST_LAGS, settling), max(settling / _LAGS_IN_SETTLING_TIME, 1.0)
        return [Prior(*row, *longest) for row in zip(signs, dead_times, strict=True)]

    def _fit(self, records: list[Record], channels: Channels) -> None:
        priors = self._priors(channels)
        found = fit_system(records, priors, self._forms, self._drift)
        if not found.system.paths and self._signs is None and _responding(records).any():
            raise ValueError(f"the inputs have an effect, but {_NO_FORM_FITS}")
        if not found.system.paths:
            raise ValueError(
                "no input has an effect on any output that stands out from the noise and drift"
                + (", with the signs given" if self._signs is not None else "")
                + "; log a test with larger or more moves"
            )
        self._found = found

    def _doubts(self, records: list[Record]) -> list[str]:
        channels = self._fitted_channels()
        return _doubts(self._system, channels, self._priors(channels), records)

    def _dead_samples(self) -> list[int]:
        """Each input's shortest dead time, in whole samples."""
        samples = np.where(self.gain_ != 0, self.dead_time_ / (self.dt_ or 1), np.inf)
        return np.nan_to_num(samples.min(axis=0), posinf=0).astype(int).tolist()

    def _refitted(self, records: list[Record], **changes: Any) -> Self:
        twin, channels = type(self)(**self.options | changes), self._fitted_channels()
        twin._found = fit_system(
            records, self._priors(channels), self._forms, twin._drift, self._found
        )
        twin._channels = channels
        return twin

    @property
    def _system(self) -> System:
        self._fitted_channels()
        return self._found.system

    def _simulate(self, u: Floats, y_start: Floats | None, u0: Floats | None) -> Floats:
        system = self._system
        if y_start is not None and len(y_start):
            # In the middle of a log, the best guess of the inputs before it is its first row.
            past = u[:1] if u0 is None else u0[None]
            return system.free_run(system.initial_state(u, y_start, past), u, past)
        rest = system.mean_input if u0 is None else u0
        return system.free_run(system.rest(rest), u, rest[None])

    def _rows_of_unknown_input(self) -> int:
        return math.ceil(self._system.parameters[..., DEAD_TIME].max())

    def _resumed(self, u: Floats, y_start: Floats) -> Floats:
        system, skipped = self._system, self._rows_of_unknown_input()
        past, u = u[: max(skipped, 1)], u[skipped:]
        return system.free_run(system.initial_state(u, y_start[skipped:], past), u, past)

    def _predict(self, u: Floats, y: Floats, horizon: int) -> Floats:
        return self._system.predict(u, y, horizon)

    def _stepper(self, u0: Floats | None) -> Stepper:
        rest = self._system.mean_input if u0 is None else u0
        return PathStepper(self._system, self._fitted_channels(), rest)

    def _mean_training_input(self) -> Floats:
        return self._system.mean_input

    def _n_parameters(self) -> int:
        return int(np.count_nonzero(self._system.parameters)) + len(self._system.offset)

    def _starting_rows(self) -> int:
        return 2 + self._rows_of_unknown_input()

    def _in_time_unit(self, table: Floats) -> Floats:
        """The parameters or their standard errors."""
        dt = self.dt_ or 1.0
        scaled = table * [1, dt, dt, dt, dt, 1]
        scaled[self._system.integrates, GAIN] /= dt
        return scaled

    def _by_name(self, table: Floats) -> dict[str, Floats]:
        table, integrates = self._in_time_unit(table), self._system.integrates
        return {
            "gain": table[..., GAIN],
            "time_constant": np.where(integrates, table[..., FIRST], table[..., SECOND]),
            "second_time_constant": np.where(integrates, 0.0, table[..., FIRST]),
            "lead_time": table[..., LEAD],
            "dead_time": table[..., DEAD_TIME],
            "damping_ratio": table[..., DAMPING],
        }

    def _transfer_function(self, output: int, input_: int) -> TransferFunction:
        return transfer_function(self._in_time_unit(self._system.parameters)[output, input_])

    @property
    def gain_(self) -> Floats:
        """K, (outputs, inputs). Where a path integrates, the output's slope for a unit of input."""
        return self._by_name(self._system.parameters)["gain"]

    @property
    def time_constant_(self) -> Floats:
        """τ1, the longer lag."""
        return self._by_name(self._system.parameters)["time_constant"]

    @property
    def second_time_constant_(self) -> Floats:
        """τ2, or 0. Where a path oscillates it equals τ1."""
        return self._by_name(self._system.parameters)["second_time_constant"]

    @property
    def lead_time_(self) -> Floats:
        """Tz, or 0. A negative one is an inverse response."""
        return self._by_name(self._system.parameters)["lead_time"]

    @property
    def dead_time_(self) -> Floats:
        """θ, which need not be a whole number of samples. It leaves out the hold's half sample."""
        return self._by_name(self._system.parameters)["dead_time"]

    @property
    def damping_ratio_(self) -> Floats:
        """ζ, or NaN where a path does not oscillate."""
        ratios = self._system.parameters[..., DAMPING]
        return np.where(ratios > 0, ratios, np.nan)

    @property
    def integrates_(self) -> Mask:
        return self._system.integrates

    @property
    def standard_errors_(self) -> dict[str, Floats]:
        """By the members' names: "gain", "time_constant", "dead_time" and so on."""
        return self._by_name(self._system.standard_errors)

    def __str__(self) -> str:
        if self._channels is None:
            return repr(self)
        values, errors = map(
            self._in_time_unit, (self._system.parameters, self._system.standard_errors)
        )
        return transfer_functions(values, errors, self._channels)

    def __repr__(self) -> str:
        defaults = ProcessModel().options
        shown = (f"{k}={value!r}" for k, value in self.options.items() if value != defaults[k])
        return f"ProcessModel({', '.join(shown)})"

    def _export(self) -> tuple[Settings, Arrays]:
        if self._channels is None:
            return {"options": self.options}, {}
        channels, arrays = self._channels.export()
        return {"options": self.options, "channels": channels}, {**arrays, **self._system.export()}

    @classmethod
    def _restore(cls, settings: Settings, arrays: Arrays) -> Self:
        model = cls(**settings["options"])
        if "channels" in settings or arrays:
            channels = model._channels = Channels.restore(settings["channels"], arrays)
            shape = len(channels.output_names), len(channels.input_names)
            model._found = Found(System.restore(arrays, *shape), [])
        return model


def _responding(records: list[Record]) -> Mask:
    """The outputs on which a long ARX model, which can take any shape, shows a clear effect."""
    try:
        low, high = fit_quietly(ARX(), records).step_interval(min(100, len(records[0])))
    except ValueError:  # too little data for one
        return np.zeros(records[0].y.shape[1], bool)
    return (np.abs(high + low) - _CLEAR_EFFECT * (high - low)).max(axis=(0, 2)) > 0


def _doubts(
    system: System, channels: Channels, priors: list[Prior], records: list[Record]
) -> list[str]:
    n_samples, responding = max(map(len, records)), functools.cache(lambda: _responding(records))
    doubts, (gain, error) = [], (t[..., GAIN] for t in (system.parameters, system.standard_errors))
    effects = np.abs(gain) * channels.inputs.span
    for i, output in enumerate(channels.output_names):
        if not gain[i].any() and np.isnan(priors[i].signs).all() and responding()[i]:
            doubts.append(f"{output!r} responds to the inputs, but {_NO_FORM_FITS}")
        elif not gain[i].any():
            doubts.append(f"no input has an effect on {output!r} that stands out from its noise")
        for j, name in enumerate(channels.input_names):
            path = f"the gain from {name!r} to {output!r}"
            is_faint = (
                abs(gain[i, j]) <= 2 * error[i, j] or effects[i, j] < _FAINT * effects[i].max()
            )
            if abs(priors[i].signs[j]) == 1 and is_faint:
                doubts.append(f"{path} is about 0; the data may go against the sign given")
            elif system.parameters[i, j, SECOND] * _TIME_CONSTANTS_TO_SETTLE > n_samples:
                doubts.append(f"{path} is extrapolated, since the log ends long before it settles")
            elif error[i, j] * channels.inputs.span[j] > _VAGUE_GAIN * effects[i].max():
                doubts.append(
                    f"{path} is uncertain, with a standard error of "
                    f"{error[i, j] / abs(gain[i, j]):.0%}; log a test with larger or more moves"
                )
    return doubts
