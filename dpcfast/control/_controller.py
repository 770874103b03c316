"""What all controllers share: their settings, status, manual mode, applied input and state."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from importlib import import_module
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks, _core
from dpcfast._checks import Floats, Mask
from dpcfast._locking import Locked, exclusive
from dpcfast.control._resuming import resumed_settings, saved_settings
from dpcfast.control._screen import Screen
from dpcfast.control._settings import Setting, Settings, per_input
from dpcfast.control._signals import Signals
from dpcfast.control._status import CAUSES, WARNINGS, Status
from dpcfast.stepping import State, checked_entry, nested, part

# A value this many spans from what was expected is a fault; filtering it out would take long.
MOST_SPANS_AWAY = 1e6
GUESSED_INPUT_SPAN = 100.0  # by which to screen an input whose range is not known


class Controller(Locked, ABC):
    """A controller is a frozen `_design`, its `_settings`, and a state that its steps change.

    `_built` is the settings that its constructor had. `_u` is the manipulated input in force: the
    one last given, or reported as applied.
    """

    _design: Signals
    _settings: Settings
    _built: Settings
    _u: Floats
    _screen: Screen
    _status = Status.OK
    _manual: Floats | None = None
    _needs_setpoints = True
    _is_paced: bool | None = None  # while `run_loop` runs it
    _declared: ClassVar[dict[str, Setting]]
    _settings_prefix = ""  # in a checkpoint
    _overrules_tuning = False  # whether a changed constructor wins over a checkpoint beyond limits
    _other_signature: str  # what a checkpoint with another signature is of

    u_min = Setting(per_input(finite=False), lambda design, _: design.input_range[0])
    u_max = Setting(per_input(finite=False), lambda design, _: design.input_range[1])

    def __init_subclass__(cls) -> None:
        members = {name: each for base in cls.__mro__[::-1] for name, each in vars(base).items()}
        cls._declared = {name: each for name, each in members.items() if isinstance(each, Setting)}

    def _set_up(self, design: Signals, given: Mapping[str, Any]) -> None:
        self._design = design
        self._settings = self._built = self._resolved(design, given, {})
        _checks.require_within("u0", design.inputs[design.moved], *self._input_limits())

    def _resolved(self, design: Any, given: Mapping[str, Any], kept: Mapping[str, Any]) -> Settings:
        settings = Settings(self._declared, design, given, kept)
        self._require_sound(design, settings)
        return settings

    def _require_sound(self, design: Any, settings: Settings) -> None:
        """Checks that take several settings."""

    def _apply(self, settings: Settings) -> None:
        self._settings = settings

    @exclusive
    def _become(self, other: Any) -> None:
        """Go on as a new controller of the same signals would, with its settings."""
        self._apply(other._settings)
        self._built = other._built

    @abstractmethod
    def _forget(self, d0: Floats | None) -> None:
        """All that the steps so far have estimated."""

    @abstractmethod
    def _signature(self) -> tuple[Floats, Floats | float]:
        """Numbers that only a controller like this one has, and how far they may differ."""

    @abstractmethod
    def _get_state(self) -> State: ...

    @abstractmethod
    def _set_state(self, state: State) -> None:
        """It may leave things half done if it raises."""

    def _largest_moves(self) -> tuple[Floats, Floats]:
        """Down and up, in one step."""
        values, none = self._settings.values, np.full(len(self._u), np.inf)
        down, up = (values.get(name, none) for name in ("du_down", "du_up"))
        return np.minimum(down, values.get("du_max", none)), np.minimum(
            up, values.get("du_max", none)
        )

    def _input_limits(self) -> tuple[Floats, Floats]:
        return self._settings.values["u_min"], self._settings.values["u_max"]

    @property
    def _input_span(self) -> Floats:
        return self._design.input_span

    @property
    def dt(self) -> float | None:
        """The sample time, if it is known."""
        return self._design.dt

    @property
    def input_names(self) -> tuple[str, ...]:
        """Of all the inputs, measured disturbances included."""
        return self._design.input_names

    @property
    def output_names(self) -> tuple[str, ...]:
        return self._design.output_names

    @exclusive
    def configure(self, **changes: Any) -> None:
        """Change several settings at once. None lifts a limit, or has a setting chosen again.

        An input that new limits leave outside goes inside at the next step, even if that takes more
        than `du_max`.
        """
        now = self._settings
        if unknown := sorted(changes.keys() - now.values.keys()):
            raise ValueError(f"cannot change {unknown}; configure takes {list(now.values)}")
        self._apply(self._resolved(self._design, now.given | changes, now.values | changes))

    def __setattr__(self, name: str, value: Any) -> None:
        # A misspelt limit would be accepted and never enforced. A user's subclass may add names.
        kind = type(self)
        if name[0] != "_" and kind.__module__.startswith("dpcfast.") and not hasattr(kind, name):
            raise AttributeError(
                f"{kind.__name__} has no setting {name!r}; it has {[*kind._declared]}"
            )
        object.__setattr__(self, name, value)

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        if "_design" not in attributes:
            attributes = import_module("dpcfast._old_pickles").upgraded(self, attributes)
        vars(self).update(attributes)
        for name in ("_settings", "_built"):
            old = vars(self)[name]
            if lacking := dict.fromkeys(self._declared.keys() - old.values.keys()):  # added since
                given = old.given | lacking
                vars(self)[name] = Settings(self._declared, self._design, given, old.values)

    @property
    def status(self) -> Status:
        """How the last step went."""
        return self._status

    @property
    @exclusive
    def message(self) -> str:
        """A sentence on the last step's status, which names the signal; empty if all is well."""
        return "" if self._status in (Status.OK, Status.MANUAL) else self._explanation()

    def _explanation(self) -> str:
        if self._status is Status.BAD_MEASUREMENT and (faults := self._sensor_faults()):
            return f"{'; '.join(faults)}. The inputs are held."
        return CAUSES[self._status] + " The inputs are held." * (self._status not in WARNINGS)

    def _sensor_faults(self) -> list[str]:
        return self._screen.faults(self.output_names)

    @property
    @exclusive
    def rejected(self) -> Mask:
        """The outputs whose last reading was not believed, and so counted as missing."""
        return self._screen.rejected

    @property
    def is_manual(self) -> bool:
        return self._manual is not None

    @exclusive
    def to_manual(self, u: ArrayLike | None = None) -> None:
        """From the next step on give `u`, or hold the input, while following the plant."""
        if u is not None:
            u = _checks.sample("u", u, len(self._u))
            _checks.require_within("u", u, *self._input_limits())
        self._manual = np.array(self._u if u is None else u)

    @exclusive
    def to_automatic(self) -> None:
        """Take over again, from the input in force and with no bump."""
        self._manual = None

    @exclusive
    def report_applied(self, u: ArrayLike) -> None:
        """Between two steps, give the input that the plant really got. It may be beyond the limits.

        Where it is NaN or cannot be true, the controller's own is taken. Manual mode goes on from
        it.
        """
        applied = _checks.sample("u", u, len(self._u), finite=False)
        manual = self._u if self._manual is None else self._manual
        self._u[:], manual = _core.take_applied(
            applied, self._input_span, *self._input_limits(), self._u, manual
        )
        if self._manual is not None:
            self._manual = manual

    @exclusive
    def restart(self, u0: ArrayLike | None = None, *, d0: ArrayLike | None = None) -> None:
        """After a gap in the samples, take over the plant as a new controller would, with no bump.

        `u0` and `d0` are the inputs and any measured disturbances now, if they have changed. The
        settings and the mode stay.
        """
        now = None if d0 is None else _checks.sample("d0", d0, len(self._design.measured))
        if u0 is not None:
            self.report_applied(_checks.sample("u0", u0, len(self._u)))
        self._screen.set_state({})
        self._forget(now)

    def _held(self) -> Floats:
        """The input of a step that makes no move of its own."""
        low, high = self._input_limits()
        return np.minimum(np.maximum(self._u if self._manual is None else self._manual, low), high)

    @exclusive
    def get_state(self) -> State:
        """All that changes as it runs, its limits and weights included, as a dict of arrays."""
        manual = np.full(len(self._u), np.nan) if self._manual is None else self._manual.copy()
        settings = self._settings, self._built, self._overrules_tuning, self._settings_prefix
        shared = {"u": self._u.copy(), "manual": manual, "signature": self._signature()[0]}
        shared |= nested("screen", self._screen.get_state()) | saved_settings(*settings)
        return self._get_state() | shared

    @exclusive
    def set_state(self, state: State) -> None:
        """Go on from what `get_state` gave on a controller made like this one.

        A limit that differs between the two constructors stays this one's, with a warning.
        """
        checked_entry(state, "u", self._u)
        if not all(isinstance(name, str) for name in state):
            raise ValueError("the state's keys must be names")
        given, values, changes = resumed_settings(state, self._built, self._settings_prefix)
        settings, before = self._resolved(self._design, given, values), self.get_state()
        earlier = self._settings
        try:
            self._resume(settings, state)
        except ValueError:
            self._resume(earlier, before)
            raise
        if changes:
            warnings.warn(
                f"the constructor's settings replace the checkpoint's: {'; '.join(changes)}",
                stacklevel=3,
            )

    def _resume(self, settings: Settings, state: State) -> None:
        self._apply(settings)
        self._set_state(state)
        self._screen.set_state(part(state, "screen"))
        self._u[:] = checked_entry(state, "u", self._u)
        manual = checked_entry(state, "manual", self._u, finite=False)
        self._manual = manual if np.isfinite(manual).all() else None
        own, tolerance = self._signature()
        saved = checked_entry(state, "signature", own, finite=False)
        if not np.allclose(saved, own, rtol=0, atol=tolerance, equal_nan=True):
            raise ValueError(f"the state is of {self._other_signature}")
