"""A PID controller for one loop."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._locking import exclusive
from dpcfast._state import State, taken
from dpcfast.control._controller import GUESSED_INPUT_SPAN, MOST_SPANS_AWAY, Controller
from dpcfast.control._pid_settings import PIDSettings
from dpcfast.control._samples import reading
from dpcfast.control._screen import Screen
from dpcfast.control._settings import Tunable, checked_limit, refuse_unknown_setting
from dpcfast.control._status import Status

_SPANS_IN_A_JUMP = 10  # that the screen believes


class _Limits(NamedTuple):
    u_min: Floats
    u_max: Floats
    du_max: Floats


class _Memory(NamedTuple):
    """NaN marks what is not known yet, or no longer holds."""

    integral: float = math.nan  # the input at zero error
    derivative: float = 0.0
    last_y: float = math.nan
    age: float = 0.0  # of last_y, in samples
    # The last step's input, and what the integral gains if the plant really got that.
    given: float = math.nan
    due: float = 0.0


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
        self._settings, self._memory = settings, _Memory()
        self._tuning = _checked_limits(u_min, u_max, du_max)
        self._built = self._tuning._asdict()
        self._u = _checks.sample("u0", u0, 1).copy()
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

    @exclusive
    def step(self, y: ArrayLike | None, setpoint: ArrayLike) -> Floats:
        """The input to apply, of shape (1,), given the output `y` just measured.

        Numerical trouble never raises: it holds the last input, and `status` says why.
        """
        measured = reading("y", y, 1)
        target = _checks.sample("setpoint", setpoint, 1, finite=False)
        self._integrate()
        now = self._believed(measured, target)
        self._differentiate(now)
        self._u, error = self._held(), target.item() - now
        if self.is_manual:
            self._memory = self._memory._replace(integral=math.nan)
        if math.isnan(now):
            self._status = Status.BAD_MEASUREMENT
        elif self.is_manual:
            self._status = Status.MANUAL
        elif not self._is_plausible(error, now):
            self._status = Status.BAD_SETPOINT
        else:
            self._status = self._move(error)
        return self._u.copy()

    def _is_plausible(self, change: float, level: float) -> bool:
        return abs(change) <= MOST_SPANS_AWAY * max(self._output_span, abs(level))

    def _believed(self, measured: Floats, target: Floats) -> float:
        """The reading, or NaN. No model says where the output should be, so the first reading may
        be far from the set-point."""
        last, no_guide = self._memory.last_y, self._screen.no_guide
        now = self._screen.check(measured, no_guide, no_guide if math.isnan(last) else target)
        guides = [guide for guide in (last, target.item()) if math.isfinite(guide)]
        is_near = not guides or any(self._is_plausible(now.item() - at, at) for at in guides)
        return now.item() if is_near else math.nan

    def _integrate(self) -> None:
        """Add the last step's error, less what an override or a slow valve kept from the plant.

        This is external reset feedback: a stuck valve stops the integral, and a lagging one only
        slows it.
        """
        memory, (now, summed, _) = self._memory, self._settings._per_sample()
        if not math.isnan(memory.given):
            due = _reduced(memory.due, summed / now * (memory.given - self._u.item()))
            self._memory = memory._replace(integral=memory.integral + due, given=math.nan)

    def _differentiate(self, y: float) -> None:
        """Across a gap, the slope is the mean one since the last good reading."""
        memory, settings = self._memory, self._settings
        age = max(memory.age, 0) + 1
        if math.isnan(y):
            self._memory = memory._replace(age=age)
            return
        slope = (y - memory.last_y) / age / (settings.dt or 1)
        kept = settings._per_sample()[2] ** age
        action = -settings.gain * settings.derivative_time * slope
        derivative = kept * memory.derivative + (1 - kept) * action
        is_known = abs(derivative) <= _checks.LARGEST
        self._memory = memory._replace(derivative=derivative if is_known else 0, last_y=y, age=0)

    def _move(self, error: float) -> Status:
        memory, u, largest = self._memory, self._u.item(), self.du_max.item()
        integral, (now, summed, _) = memory.integral, self._settings._per_sample()
        if math.isnan(integral):
            integral = u - self._settings.gain * error - memory.derivative
        wanted = now * error + integral + memory.derivative
        if not abs(wanted) <= _checks.LARGEST:
            self._memory = _Memory()
            return Status.SOLVER_FAILED
        given = min(max(wanted, u - largest, self.u_min.item()), u + largest, self.u_max.item())
        due = _reduced(summed * error, wanted - given)  # so that no limit winds the integral up
        self._memory, self._u[0] = memory._replace(integral=integral, due=due, given=given), given
        return Status.OK

    def _input_limits(self) -> tuple[Floats, Floats]:
        return self._tuning.u_min, self._tuning.u_max

    def _get_state(self) -> State:
        settings, dt = self._settings, self.dt or 1
        signature = [settings.gain, dt / settings.integral_time, settings.derivative_time / dt]
        parts = self._memory._asdict() | self._tuning._asdict() | {"signature": signature}
        return {name: np.array(value, float) for name, value in parts.items()}

    def _set_state(self, state: State) -> None:
        own = self._get_state()
        saved = {name: taken(state, name, like, finite=False) for name, like in own.items()}
        # Settings worked out from the same model on another machine differ in their last digits.
        if not np.allclose(saved["signature"], own["signature"], rtol=1e-3, atol=0):
            raise ValueError("the state's signature is of a PID with other settings")
        for name in _Memory._fields:
            _checks.require_finite(name, saved[name], gaps=True)
        self._tuning = _checked_limits(*(saved[name] for name in _Limits._fields))
        self._memory = _Memory(*(saved[name].item() for name in _Memory._fields))

    def __setattr__(self, name: str, value: object) -> None:
        refuse_unknown_setting(self, PID, name, _Limits._fields)
        object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"PID({self._settings!r})"


def _checked_limits(u_min: Any, u_max: Any, du_max: Any) -> _Limits:
    low, high = checked_limit("u_min", u_min, 1, -np.inf), checked_limit("u_max", u_max, 1, np.inf)
    _checks.require_ordered("u_min", low, "u_max", high)
    return _Limits(low, high, checked_limit("du_max", du_max, 1, np.inf, least=0))


def _reduced(increment: float, shortfall: float) -> float:
    """Never beyond zero, or one wild error would drive the integral far the other way."""
    low, high = sorted((0.0, increment))
    return min(max(increment - shortfall, low), high)
