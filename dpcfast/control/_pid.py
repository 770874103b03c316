"""A PID controller for one loop."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks, _core
from dpcfast._checks import Floats
from dpcfast._locking import exclusive
from dpcfast.control._controller import GUESSED_INPUT_SPAN, Controller
from dpcfast.control._pid_settings import PIDSettings
from dpcfast.control._samples import reading
from dpcfast.control._screen import Screen
from dpcfast.control._settings import Tunable, checked_limit, refuse_unknown_setting
from dpcfast.control._status import STEP_STATUSES, Status
from dpcfast.stepping import State, checked_entry

_SPANS_IN_A_JUMP = 10  # that the screen believes


class _Limits(NamedTuple):
    u_min: Floats
    u_max: Floats
    du_max: Floats


class _Memory(NamedTuple):
    """The fields of Pid::Memory in csrc/kernels/control/pid.hpp, as a pickle holds them."""

    integral: float
    derivative: float
    last_y: float
    age: float
    given: float
    due: float


class PID(Controller):
    """One loop, with anti-wind-up and a filtered derivative that acts on the measurement.

    It starts from `u0`, and returns from manual, with no bump: an error that is there already is
    removed by the integral action.

    Parameters
    ----------
    settings
        From `pid_settings`, or a `PIDSettings` of your own. Call `step` once every `settings.dt`.
    u0
        The input now in force.
    u_min, u_max, du_max
        Hard limits on the input, and on its change in one sample. They can be changed between
        steps.
    y_valid, frozen_after
        As for `MPC`.
    """

    _changed_in_place = ("_u", "_screen")
    u_min, u_max, du_max = Tunable(), Tunable(), Tunable()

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
        if not isinstance(settings, PIDSettings):
            raise ValueError(
                "settings must be a PIDSettings, such as pid_settings(model) gives; "
                f"got {type(settings).__name__}"
            )
        self._settings = settings
        self._tuning = _checked_limits(u_min, u_max, du_max)
        self._built = self._tuning._asdict()
        self._u = self._first_u = _checks.sample("u0", u0, 1).copy()
        _checks.require_within("u0", self._u, *self._input_limits())

        width = (self.u_max - self.u_min).item()
        is_bounded = 0 < width < _checks.LARGEST
        scale = width if is_bounded else max(GUESSED_INPUT_SPAN, abs(self._u.item()))
        self._input_span = np.array([scale])
        # In one sample, the input cannot move a well-tuned loop by more than its proportional band.
        band = scale / abs(settings.gain)
        self._output_span = band
        if settings.output_span is not None:
            self._output_span = max(settings.output_span, band / _SPANS_IN_A_JUMP)
        elif not is_bounded and y_valid is None:  # nothing tells how large a real jump can be
            y_valid = (-_checks.LARGEST / 2, _checks.LARGEST / 2)
        self._screen = Screen(np.array([self._output_span]), "y_valid", y_valid, frozen_after)
        self._compile()

    def _compile(self) -> None:
        """A new kernel, at the input in force. `_live` has writable views of its fields."""
        self._kernel = _core.Pid(self._screen.kernel)
        self._live = self._kernel.arrays()
        self._write(u=self._u.item(), **self._kernel_settings())
        self._u = self._live["u"].reshape(1)

    def _write(self, **fields: Any) -> None:
        for name, value in fields.items():
            self._live[name][...] = value

    def _kernel_settings(self) -> dict[str, float]:
        settings = self._settings
        return {
            **dict(zip(("now", "summed", "kept"), settings._per_sample(), strict=True)),
            "gain": settings.gain,
            "slope_gain": -settings.gain * settings.derivative_time,
            "dt": settings.dt or 1,
            "output_span": self._output_span,
            **{name: limit.item() for name, limit in self._tuning._asdict().items()},
        }

    def _remembered(self) -> _Memory:
        return _Memory(*(self._live[name].item() for name in _Memory._fields))

    def __getstate__(self) -> dict[str, Any]:
        compiled = {"_kernel": None, "_live": None, "_memory": self._remembered()}
        return super().__getstate__() | compiled

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update({"_first_u": attributes["_u"]} | attributes)  # older pickles have none
        self._compile()
        self._write(**vars(self).pop("_memory")._asdict())

    def _as_new(self) -> Self:
        """A copy at the start, with the present limits."""
        twin = copy.copy(self)
        twin._u, twin._screen = self._first_u, self._screen.as_new()
        twin._manual, twin._status = None, Status.OK
        twin._compile()
        return twin

    @property
    def settings(self) -> PIDSettings:
        """They are fixed. To retune, make a new PID whose `u0` is the input in force."""
        return self._settings

    @property
    def dt(self) -> float | None:
        return self._settings.dt

    @property
    def input_names(self) -> tuple[str, ...]:
        return (self._settings.input_name,)

    @property
    def output_names(self) -> tuple[str, ...]:
        return (self._settings.output_name,)

    @exclusive
    def configure(self, **changes: Any) -> None:
        """Change several of `u_min`, `u_max` and `du_max` at once; None lifts a limit."""
        if unknown := sorted(changes.keys() - set(_Limits._fields)):
            raise ValueError(f"cannot change {unknown}; configure takes {list(_Limits._fields)}")
        self._tuning = _checked_limits(**self._tuning._asdict() | changes)
        self._write(**self._kernel_settings())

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

    def _input_limits(self) -> tuple[Floats, Floats]:
        return self._tuning.u_min, self._tuning.u_max

    def _get_state(self) -> State:
        settings, dt = self._settings, self.dt or 1
        signature = [settings.gain, dt / settings.integral_time, settings.derivative_time / dt]
        parts = self._remembered()._asdict() | self._tuning._asdict() | {"signature": signature}
        return {name: np.array(value, float) for name, value in parts.items()}

    def _set_state(self, state: State) -> None:
        own = self._get_state()
        saved = {name: checked_entry(state, name, like, finite=False) for name, like in own.items()}
        # Settings worked out from the same model on another machine differ in their last digits.
        if not np.allclose(saved["signature"], own["signature"], rtol=1e-3, atol=0):
            raise ValueError("the state's signature is of a PID with other settings")
        for name in _Memory._fields:
            _checks.require_finite(name, saved[name], gaps=True)
        self._tuning = _checked_limits(*(saved[name] for name in _Limits._fields))
        self._write(**self._kernel_settings(), **{name: saved[name] for name in _Memory._fields})

    def __setattr__(self, name: str, value: object) -> None:
        refuse_unknown_setting(self, PID, name, _Limits._fields)
        object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"PID({self._settings!r})"


def _checked_limits(u_min: Any, u_max: Any, du_max: Any) -> _Limits:
    low, high = checked_limit("u_min", u_min, 1, -np.inf), checked_limit("u_max", u_max, 1, np.inf)
    _checks.require_ordered("u_min", low, "u_max", high)
    return _Limits(low, high, checked_limit("du_max", du_max, 1, np.inf, least=0))
