"""One path of any model as a gain, two lags, a zero and a dead time, which tuning rules take."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize, special

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.models._linear_system import AT_ONE, LinearSystem
from dpcfast.models._linearisation import Linearisation
from dpcfast.models._model import Model
from dpcfast.models.matrix._transfer_function import TransferFunction

# A fit puts an integrator's pole a little to either side of 1. Outside, up to this far, it counts.
_NEARLY_INTEGRATING = 1e-3
_LEAST_EFFECT = 1e-3  # of the output's span, from the input's span
_LEAST_LASTING = 0.05  # of the response's peak
_MOST_SWING_BACK = 0.1  # of the gain; a pair of poles with a damping ratio of 1/3 swings this far
# Errors count relative to the response so far, since feedback depends on how it begins.
_SMALLEST_SIZE = 0.05
_CLOSE_ENOUGH, _WORTH_A_PARAMETER = 0.003, 0.6
_POINTS = 200


@dataclass(frozen=True)
class Reduced:
    """K (1 + Tz s) e^(-θ s) / ((τ1 s + 1)(τ2 s + 1)), or K (1 + Tz s) e^(-θ s) / (s (τ1 s + 1)).

    The fields mean what `ProcessModel`'s attributes do, in the record's time unit.
    """

    gain: float
    time_constant: float
    second_time_constant: float
    lead_time: float
    dead_time: float
    integrates: bool

    def in_time_unit(self, dt: float) -> "Reduced":
        """With every time multiplied by `dt`."""
        names = ("time_constant", "second_time_constant", "lead_time", "dead_time")
        times: dict[str, Any] = {name: getattr(self, name) * dt for name in names}
        return replace(self, gain=self.gain / dt if self.integrates else self.gain, **times)


def reduced_path(
    model: Model, output: int = 0, input_: int = 0, linear: Linearisation | None = None
) -> Reduced:
    """The model's own parameters if it has them in this form, or else a fit to the step response
    of its linearisation (default: that at the mean training input).

    It raises ValueError for a path that is unstable, oscillates strongly or has no gain.
    """
    name = f"the path from {model.input_names_[input_]!r} to {model.output_names_[output]!r}"
    spans = model.output_scaling_.span[output] / model.input_scaling_.span[input_]
    least_gain = 0 if model._traits().output_range is None else _LEAST_EFFECT * spans
    if found := _as_it_is(model._transfer_function(output, input_)):
        _require_gain(name, found.gain, 0 if found.integrates else least_gain)
        return found
    path = _without_slight_growth((linear or model.linearise())._system.path(output, input_), name)
    return _fitted(path, name, least_gain).in_time_unit(model.dt_ or 1)


def _as_it_is(path: TransferFunction | None) -> Reduced | None:
    """If it has this form already."""
    if path is None or path.integrators not in (0, 1):
        return None
    lags = [lag for lag in path.lags if not isinstance(lag, tuple) and lag > 0]
    leads = [lead for lead in path.leads if not isinstance(lead, tuple)]
    is_plain = (len(lags), len(leads)) == (len(path.lags), len(path.leads))
    if not is_plain or (path and not len(leads) < len(lags) + path.integrators <= 2):
        return None
    lag, second, *_ = *lags, 0.0, 0.0
    return Reduced(path.gain, lag, second, sum(leads, 0.0), path.dead_time, bool(path.integrators))


def _require_gain(name: str, gain: float, least: float) -> None:
    if abs(gain) <= least:
        raise ValueError(
            f"{name} has next to no steady-state gain ({gain:.3g}), so that input cannot hold "
            "that output at a set-point"
        )


def _without_slight_growth(path: LinearSystem, name: str) -> LinearSystem:
    if path.only_integrates:
        return path
    pole = path.poles[0]
    if pole.imag == 0 and 1 < pole.real <= 1 + _NEARLY_INTEGRATING:
        damped = replace(path, a=path.a / pole.real)
        if damped.only_integrates:
            return damped
    raise ValueError(
        f"{name} is unstable, with a pole of size {abs(pole):.6g}; the SIMC rules need a stable "
        "or integrating plant, so use MPC"
    )


def _fitted(path: LinearSystem, name: str, least_gain: float) -> Reduced:
    """In samples. The gain is kept, and the simplest form that fits the rest is taken."""
    gain = path.gain(np.ones(1)).item()
    times, steps = path.step_responses(path.transient_length())
    y, integrates = steps[:, 0, 0], math.isinf(gain)
    if integrates:
        slopes = np.diff(y) / np.diff(times)
        gain = slopes[-1]
        if np.count_nonzero(np.abs(path.poles - 1) <= AT_ONE) > 1 and not math.isclose(
            gain, slopes[-2], rel_tol=1e-6
        ):
            raise ValueError(f"{name} integrates twice, which the SIMC rules here do not cover")
        # The ramp's first stretch shows the lags and the dead time.
        end = 3 * (1 + times[1:][np.abs(slopes / gain - 1) > 0.05].max(initial=0))
        times, y = np.r_[times, times[-1] + end], np.r_[y, y[-1] + gain * end]
    else:
        _require_gain(name, gain, max(least_gain, _LEAST_LASTING * np.abs(y).max()))
        _require_damping(name, y / gain)
        end = 1.5 * (2 + times[np.abs(y / gain - 1) > 0.02].max(initial=0))
    points = np.unique(np.r_[np.linspace(1, end, _POINTS), np.geomspace(1, end, _POINTS)].round())
    shape = np.interp(points, times, y / gain)
    lag, second, lead, dead_time = _best_times(points, shape, integrates)
    return Reduced(float(gain), max(lag, second), min(lag, second), lead, dead_time, integrates)


def _require_damping(name: str, shape: Floats) -> None:
    """A lead overshoots too, but does not swing back."""
    swing = 1 - shape[np.maximum.accumulate(shape) > 1 + _MOST_SWING_BACK].min(initial=1)
    if swing > _MOST_SWING_BACK:
        raise ValueError(
            f"{name} oscillates strongly: its step response swings back to {swing:.0%} short of "
            "its final value; the SIMC rules need a damped plant, so use MPC"
        )


def _best_times(t: Floats, shape: Floats, integrates: bool) -> list[float]:
    """The two lags, the lead time and the dead time."""
    size = np.maximum(np.maximum.accumulate(np.abs(shape)), _SMALLEST_SIZE * shape[-1])
    # The guesses: when the response begins, and when it is under way for good.
    begins = t[np.abs(shape) > 0.01 * shape[-1]][0] - 1
    delays = sorted({begins, t[shape < 0.05 * shape[-1]].max(initial=begins)})
    rising = max(t[np.abs(shape - shape[-1]) > 0.37 * shape[-1]].max(initial=0) - begins, 0.5)
    lag = rising / 5 if integrates else rising

    def fit(second: float, lead: float, dead_time: float) -> tuple[float, Floats]:
        """Each parameter that starts at zero stays there, except the dead time."""
        times = np.array([lag, second, lead, dead_time + 0.25])
        is_free = times != 0

        def errors(free: Floats) -> Floats:
            times[is_free] = free
            return (_unit_step(t, times, integrates) - shape) / size

        lower = np.array([0, 0, -np.inf, 0])[is_free]
        found = optimize.least_squares(
            errors, times[is_free], bounds=(lower, np.inf), x_scale=rising, max_nfev=100
        )
        return float(np.sqrt(np.mean(errors(found.x) ** 2))), times

    seconds = [0.0] if integrates else [lag / 3, lag / 30]
    forms = [([0.0], [0.0]), (seconds, [0.0]), (seconds, [-lag / 2, lag / 10, 2 * lag])]
    least, best = math.inf, np.zeros(4)
    for form in forms:
        fits = [fit(*start) for start in itertools.product(*form, delays)]
        error, times = min(fits, key=lambda each: each[0])
        if error < _WORTH_A_PARAMETER * least:
            least, best = error, times
        if least < _CLOSE_ENOUGH:
            break
    return np.where(np.abs(best) < 1e-3, 0, best).tolist()  # a thousandth of a sample is nothing


def _unit_step(t: Floats, times: Floats, integrates: bool) -> Floats:
    lag, second, lead, dead_time = times
    since, least = np.maximum(t - dead_time, 0), 1 / _checks.LARGEST
    slow, fast = max(lag, second, least), max(min(lag, second), least)
    decay = np.exp(-since / slow)
    if integrates:
        return since - (slow - lead) * (1 - decay)
    # The two lags' response to an impulse, in a form that holds when they are equal too.
    impulse = decay * since / (slow * fast) * special.exprel(since * (1 / slow - 1 / fast))
    return 1 - decay + (lead - fast) * impulse
