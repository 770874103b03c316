"""A PID controller for one loop."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks, _core
from dpcfast._checks import Floats
from dpcfast._locking import exclusive
from dpcfast.control._controller import GUESSED_INPUT_SPAN, Controller
from dpcfast.control._pid_settings import PIDSettings
from dpcfast.control._samples import reading
from dpcfast.control._screen import Screen
from dpcfast.control._settings import Setting, Settings, per_input
from dpcfast.control._signals import Signals
from dpcfast.control._status import STEP_STATUSES, Status
from dpcfast.stepping import Recipe, State, checked_entry

_SPANS_IN_A_JUMP = 10  # that the screen believes
_TERMS = ("gain", "integral_time", "derivative_time")
# How long an error must last, with the input spent, to count as stuck.
_INTEGRAL_TIMES, _LEAST_SAMPLES, _SAMPLES_WITHOUT_INTEGRAL = 4, 100, 500
_IN_EVERY_CHECKPOINT = ("integral", "derivative", "last_y", "age", "given", "due")


def _term(name: str, value: Any, _: Signals) -> float:
    return getattr(dataclasses.replace(PIDSettings(1, 1), **{name: value}), name)


class PID(Controller):
    """One loop, with anti-wind-up and a filtered derivative that acts on the measurement.

    It starts from `u0`, and returns from manual, with no bump: an error that is there already is
    removed by the integral action. With no integral action, the gain acts on that error at once.
    The limits, `settings`, `gain`, `integral_time` and `derivative_time` can be changed between
    steps, also with no bump.

    Parameters
    ----------
    settings
        From `pid_settings`, or a `PIDSettings` of your own. Call `step` once every `settings.dt`.
    u0
        The input now in force.
    u_min, u_max, du_max
        Hard limits on the input, and on its change in one sample.
    y_valid, frozen_after
        As for `MPC`.
    """

    _changed_in_place = ("_u", "_screen")
    _overrules_tuning = True
    _other_signature = "a PID with other settings, by its signature"

    du_max = Setting(per_input(least=0, finite=False), np.inf)
    gain, integral_time, derivative_time = Setting(_term), Setting(_term), Setting(_term)

    def __init__(
        self,
        settings: PIDSettings,
        *,
        u0: ArrayLike,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        du_max: ArrayLike | None = None,
        y_valid: ArrayLike | None = None,
        frozen_after: ArrayLike | None = None,
    ) -> None:
        limits = {"u_min": u_min, "u_max": u_max, "du_max": du_max}
        given, self._u = _terms_of(settings) | limits, _checks.sample("u0", u0, 1).copy()
        self._first = settings
        self._set_up(signals_of(settings, self._u.copy(), 1, 1), given)

        width = (self.u_max - self.u_min).item()
        is_bounded = 0 < width < _checks.LARGEST
        scale = width if is_bounded else max(GUESSED_INPUT_SPAN, abs(self._u.item()))
        # In one sample, the input cannot move a well-tuned loop by more than its proportional band.
        span = band = scale / abs(settings.gain)
        if settings.output_span is not None:
            span = max(settings.output_span, band / _SPANS_IN_A_JUMP)
        elif not is_bounded and y_valid is None:  # nothing tells how large a real jump can be
            y_valid = (-_checks.LARGEST / 2, _checks.LARGEST / 2)
        self._design = signals_of(settings, self._design.inputs, scale, span)
        self._screen = Screen(self._design.output_span, "y_valid", y_valid, frozen_after)
        self._compile({})

    def _compile(self, state: State) -> None:
        """A new kernel, at the input in force. `_live` has writable views of its fields."""
        self._kernel = _core.Pid(self._screen.kernel)
        settings, self._state, results = self._kernel.fields()
        self._live = settings | self._state | results
        self._write(self._kernel_settings() | state | {"u": self._u.item()})
        self._u = self._state.pop("u").reshape(1)

    def _write(self, fields: dict[str, Any]) -> None:
        for name, value in fields.items():
            self._live[name][...] = value

    def _kernel_settings(self) -> dict[str, float]:
        settings, design, dt = self.settings, self._design, self.dt or 1
        wait = max(_INTEGRAL_TIMES * settings.integral_time / dt, _LEAST_SAMPLES)
        return {
            **dict(zip(("now", "summed", "kept"), settings._per_sample(), strict=True)),
            "gain": settings.gain,
            "slope_gain": -settings.gain * settings.derivative_time,
            "dt": dt,
            "input_span": design.input_span.item(),
            "output_span": design.output_span.item(),
            "recovery_samples": wait if math.isfinite(wait) else _SAMPLES_WITHOUT_INTEGRAL,
            **{name: limit.item() for name, limit in self._settings.limits.items()},
        }

    def _apply(self, settings: Settings) -> None:
        """The integral takes up the change, so that the last step's input stays the same."""
        self._settings, old = settings, {name: each.item() for name, each in self._live.items()}
        new = self._kernel_settings()
        derivative = old["derivative"] * (new["slope_gain"] / (old["slope_gain"] or math.inf))
        change = (old["now"] - new["now"]) * old["error"] + (old["derivative"] - derivative)
        self._write(new | {"integral": old["integral"] + change, "derivative": derivative})

    def _become(self, other: Any) -> None:
        super()._become(other)
        self._first = other._first

    def __getstate__(self) -> dict[str, Any]:
        compiled = {"_kernel": None, "_live": None, "_state": self._get_state()}
        return super().__getstate__() | compiled

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        super().__setstate__(attributes)
        self._compile(self._state)

    def _forget(self, d0: Floats | None) -> None:
        # A loop with no integral action has answered its last error already.
        self._compile({"error": self._live["error"]})

    def _rewind(self) -> tuple[Any, ...]:
        """To its start. It gives the rest of a Blueprint."""
        self._u, self._screen = self._design.inputs, self._screen.as_new()
        self._compile({})
        return Recipe("Pid", (self._screen.recipe,)), self._kernel_settings(), [self._screen]

    @property
    def settings(self) -> PIDSettings:
        """Assign new ones, with the same `dt`, to retune the loop."""
        return dataclasses.replace(self._first, **{name: getattr(self, name) for name in _TERMS})

    @settings.setter
    def settings(self, settings: PIDSettings) -> None:
        terms = _terms_of(settings)
        self._design.require_fit("the settings", signals_of(settings, self._u, 1, 1), strict=True)
        if (settings.dt is None) != (self.dt is None):  # the times would be in other units
            raise ValueError(f"settings must have a dt of {self.dt}, got {settings.dt}")
        self.configure(**terms)

    @exclusive
    def step(self, y: ArrayLike | None, setpoint: ArrayLike) -> Floats:
        """The input to apply, of shape (1,), given the output `y` just measured.

        Numerical trouble never raises: it holds the last input, and `status` says why.
        """
        measured = reading("y", y, 1)
        target = _checks.sample("setpoint", setpoint, 1, finite=False)
        manual = None if self._manual is None else self._manual.item()
        self._status = STEP_STATUSES[self._kernel.step(measured.item(), target.item(), manual)]
        return self._u.copy()

    def _explanation(self) -> str:
        if self._status is not Status.STUCK:
            return super()._explanation()
        (u_name,), y = self.input_names, self._live["last_y"]
        aim, side = (
            y + self._live["error"],
            "upper" if self.gain * self._live["error"] > 0 else "lower",
        )
        is_limited = np.isfinite(self.u_max if side == "upper" else self.u_min)
        limit = f"its {side} limit" if is_limited else f"{self._u[0]:.4g}"
        cause = "so the set-point is out of reach, or the valve does not move"
        if self._live["is_reversed"]:
            cause = "and the output went the other way, so the gain has the wrong sign, or a load "
            cause += "is too large for the input"
        return (
            f"{self.output_names[0]!r} is stuck at {y:.4g}, away from its "
            f"set-point of {aim:.4g}: {u_name!r} is at {limit}, {cause}."
        )

    def _signature(self) -> tuple[Floats, Floats]:
        dt = self.dt or 1
        signature = np.array([self.gain, dt / self.integral_time, self.derivative_time / dt])
        # Settings worked out from the same model on another machine differ in their last digits.
        return signature, 1e-3 * np.abs(signature)

    def _get_state(self) -> State:
        return {name: values.copy() for name, values in self._state.items()}

    def _set_state(self, state: State) -> None:
        self._compile({})
        for name, values in self._state.items():
            if name in state or name in _IN_EVERY_CHECKPOINT:
                values[...] = checked_entry(state, name, values, finite=False)
                _checks.require_finite(name, values, gaps=True)

    def __repr__(self) -> str:
        return f"PID({self.settings!r})"


def _terms_of(settings: Any) -> dict[str, float]:
    if not isinstance(settings, PIDSettings):
        raise ValueError(
            "settings must be a PIDSettings, such as pid_settings(model) gives; "
            f"got {type(settings).__name__}"
        )
    return {name: getattr(settings, name) for name in _TERMS}


def signals_of(settings: PIDSettings, u0: Floats, input_span: float, output_span: float) -> Signals:
    return Signals(
        input_names=(settings.input_name,),
        output_names=(settings.output_name,),
        dt=settings.dt,
        inputs=u0,
        input_span=np.array([input_span], float),
        output_span=np.array([output_span], float),
    )


def _as_tuple(_: type, *values: Any) -> tuple[Any, ...]:
    return values


# Older pickles name these.
_Limits = _Memory = type("_Tuple", (), {"__new__": _as_tuple})
