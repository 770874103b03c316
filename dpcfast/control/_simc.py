"""PID settings by Skogestad's SIMC rules, checked on the whole model."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast.control._pid_settings import PIDSettings
from dpcfast.models import LinearSystem, Model, Reduced, reduced_path

# These decide the settings of running plants, so they stay as they are.
_LEAST_RESPONSE_TIME = 2.0  # samples; a fitted dead time is easily a sample short
_MOST_SENSITIVITY = 1.8
_MOST_NOISE = 0.2  # the input's standard deviation from sensor noise, over its tested range
_SLOWING, _MOST_SLOWINGS = 1.1, 100

_FRAGILE = 3.0  # a peak sensitivity that gets a warning
_FREQUENCIES = 1500


def pid_settings(
    model: Model,
    *,
    speed: float = 1.0,
    derivative: bool = True,
    u0: ArrayLike | None = None,
    input: str | int | None = None,
    output: str | int | None = None,
) -> PIDSettings:
    """PI or PID settings for one loop of a fitted model, by Skogestad's SIMC rules.

    The closed loop's time constant τc starts at the effective dead time, and at least two samples.
    It is lengthened until the loop's peak sensitivity on the model is at most 1.8, and the
    sensor's noise moves the input by at most a fifth of its tested range.

    A path that is unstable, oscillates strongly or has no gain is refused with a ValueError.

    Parameters
    ----------
    model
        A `ProcessModel` gives its parameters, and so does a `ModelMatrix` with a path of that form.
        Any other is linearised and reduced to it.
    speed
        Divides τc. Above 1 the loop is faster and needs a better model; below 1 it is gentler.
    derivative
        True uses derivative action where a second lag outlasts the dead time. False gives PI.
    u0
        All the model's inputs at the operating point, if it is nonlinear. The default is the mean
        training input.
    input, output
        The loop's channels, by name or position, if the model has several. The other inputs are
        taken to stay still.
    """
    if not isinstance(model, Model):
        raise ValueError(f"model must be a fitted dpcfast model, got {type(model).__name__}")
    speed = _checks.number("speed", speed, least=1e-3, most=1e3)
    derivative = _checks.flag("derivative", derivative)
    channels = model._fitted_channels()
    j = _chosen("input", input, channels.input_names)
    i = _chosen("output", output, channels.output_names)
    dt, linear = channels.dt or 1, model.linearise(u0)
    reduced = reduced_path(model, i, j, linear).in_time_unit(1 / dt)
    loop = _Loop(linear._system.path(i, j), reduced)
    traits = model._traits()
    noise = 0 if traits.tested is None else channels.noise[i] / np.ptp(traits.tested[:, j])

    def is_robust(settings: PIDSettings) -> bool:
        is_quiet = noise * loop.noise_gain(settings) <= _MOST_NOISE
        return is_quiet and loop.peak_sensitivity(settings) <= _MOST_SENSITIVITY

    designs = [
        (has_derivative, response_time)
        for has_derivative in ((False, True) if derivative else (False,))
        if (response_time := _fastest(reduced, has_derivative, is_robust))
    ]
    if not designs:
        raise ValueError(
            f"the SIMC rules give no robust loop from {channels.input_names[j]!r} to "
            f"{channels.output_names[i]!r} on this model; use MPC"
        )
    # The stronger integral action leaves the smaller error after a load.
    has_derivative, response_time = max(designs, key=lambda each: _strength(_rule(reduced, *each)))
    settings = _rule(reduced, has_derivative, response_time / speed)
    _check_speed(speed, loop.peak_sensitivity(settings))
    return replace(
        settings,
        integral_time=settings.integral_time * dt,
        derivative_time=settings.derivative_time * dt,
        dt=channels.dt,
        input_name=channels.input_names[j],
        output_name=channels.output_names[i],
        output_span=None if traits.output_range is None else float(channels.outputs.span[i]),
    )


def _chosen(name: str, item: Any, among: Sequence[str]) -> int:
    if item is None and len(among) == 1:
        return 0
    if item is None or _checks.is_list(item):
        raise ValueError(f"a PID runs one loop, so give {name}= as one of {list(among)}")
    return _checks.positions(name, item, among, f"{name}s")[0]


def _strength(settings: PIDSettings) -> float:
    return abs(settings.gain) / settings.integral_time


def _check_speed(speed: float, peak: float) -> None:
    if peak == math.inf:
        raise ValueError(f"speed={speed:g} makes the loop unstable on the model; stay nearer to 1")
    if peak > _FRAGILE:
        warnings.warn(
            f"speed={speed:g} gives a peak sensitivity of {peak:.1f}, so a small error in the "
            "model can make the loop oscillate",
            stacklevel=3,
        )


def _fastest(
    path: Reduced, has_derivative: bool, is_robust: Callable[[PIDSettings], bool]
) -> float | None:
    """The shortest closed-loop time constant that is robust, if there is one."""
    first = max(_half_rule(path, has_derivative, 0)[-1], _LEAST_RESPONSE_TIME)
    times = (first * _SLOWING**n for n in range(_MOST_SLOWINGS))
    return next((time for time in times if is_robust(_rule(path, has_derivative, time))), None)


def _half_rule(
    path: Reduced, has_derivative: bool, response_time: float
) -> tuple[float, float, float, float]:
    """The first slope K/τ1, τ1 (infinite for an integrator), τ2 and the effective dead time."""
    gain, lag, second = path.gain, path.time_constant, path.second_time_constant
    if path.integrates:
        lag, second = math.inf, lag
    # The hold adds half a sample, and an inverse response acts as dead time.
    dead_time, lead = path.dead_time + 0.5 - min(path.lead_time, 0), path.lead_time
    if lead > 0:
        # A lead cancels the lag nearer to it. What counts is their ratio at the loop's frequency.
        if not path.integrates and lead**2 > lag * second:
            lag, second = second, lag
        frequency = 1 / (max(response_time, dead_time) + dead_time)
        ratio = math.hypot(1, lead * frequency) / math.hypot(1, second * frequency)
        gain, second = (gain * ratio, 0) if lead > second else (gain, second - lead)
        lag, second = max(lag, second), min(lag, second)
    if not (has_derivative and second > dead_time):
        lag, second, dead_time = lag + second / 2, 0, dead_time + second / 2
    lag = max(lag, 0.5)  # with which the sampled controller is a pure integrator
    return gain if path.integrates else gain / lag, lag, second, dead_time


def _rule(path: Reduced, has_derivative: bool, response_time: float) -> PIDSettings:
    """In samples. The rule gives the series form, which is then turned into the ideal one."""
    slope, lag, second, dead_time = _half_rule(path, has_derivative, response_time)
    gain = 1 / (slope * (response_time + dead_time))
    integral = min(lag, 4 * (response_time + dead_time))
    factor = 1 + second / integral
    return PIDSettings(gain * factor, integral * factor, second / factor)


class _Loop:
    """The whole linear model of one path under a sampled PID, by their frequency responses."""

    def __init__(self, path: LinearSystem, reduced: Reduced) -> None:
        slowest = 1e-5 / _half_rule(reduced, False, 0)[-1]
        self._frequencies = np.geomspace(slowest, np.pi, _FREQUENCIES)
        self._z = np.exp(1j * self._frequencies)
        # The controller reads y before it moves u, so it sees a feedthrough a sample late.
        self._plant = path.frequency_response(self._z) + path.d.item() * (1 / self._z - 1)

    def _controller(self, settings: PIDSettings) -> Any:
        (now, summed, kept), z = settings._per_sample(), self._z
        derivative = settings.gain * settings.derivative_time * (1 - kept) * (z - 1) / (z - kept)
        return now + summed / (z - 1) + derivative

    def peak_sensitivity(self, settings: PIDSettings) -> float:
        """Infinite if the loop is unstable, by Nyquist's criterion."""
        distance = 1 + self._plant * self._controller(settings)
        phase = np.unwrap(np.angle(distance))
        # It starts at -90°, at -180° with an integrator, or near -270° if that grows slightly.
        end = phase[-1] - 2 * np.pi * (phase[0] > np.pi / 4)
        return float(1 / np.abs(distance).min()) if abs(end) < np.pi / 2 else math.inf

    def noise_gain(self, settings: PIDSettings) -> float:
        """The input's standard deviation under white sensor noise of unit size."""
        controller = self._controller(settings)
        power = np.abs(controller / (1 + self._plant * controller)) ** 2
        return math.sqrt(power[1:] @ np.diff(self._frequencies) / np.pi)
