"""What all controllers share: their status, manual mode, the applied input and their state."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks, _core
from dpcfast._checks import Floats, Mask
from dpcfast._locking import Locked, exclusive
from dpcfast.control._resuming import with_constructors_changes
from dpcfast.control._screen import Screen
from dpcfast.control._status import CAUSES, WARNINGS, Status
from dpcfast.stepping import State, checked_entry, nested, part

# A value this many spans from what was expected is a fault; filtering it out would take long.
MOST_SPANS_AWAY = 1e6
GUESSED_INPUT_SPAN = 100.0  # by which to screen an input whose range is not known


class Controller(Locked, ABC):
    """`_u` is the manipulated input in force: the one last given, or reported as applied.

    `_built` holds the limits that the constructor was given, which `_get_state` names with
    `_settings_prefix`.
    """

    _u: Floats
    _input_span: Floats
    _screen: Screen
    _built: State
    _settings_prefix = ""
    _status = Status.OK
    _manual: Floats | None = None
    _needs_setpoints = True

    @property
    @abstractmethod
    def output_names(self) -> tuple[str, ...]: ...

    @abstractmethod
    def _input_limits(self) -> tuple[Floats, Floats]: ...

    @abstractmethod
    def _get_state(self) -> State: ...

    @abstractmethod
    def _set_state(self, state: State) -> None:
        """It may leave things half done if it raises."""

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

    def _held(self) -> Floats:
        """The input of a step that makes no move of its own."""
        low, high = self._input_limits()
        return np.minimum(np.maximum(self._u if self._manual is None else self._manual, low), high)

    @exclusive
    def get_state(self) -> State:
        """All that changes as it runs, its limits and weights included, as a dict of arrays."""
        manual = np.full(len(self._u), np.nan) if self._manual is None else self._manual.copy()
        shared = nested("built", self._built) | nested("screen", self._screen.get_state())
        return self._get_state() | shared | {"u": self._u.copy(), "manual": manual}

    @exclusive
    def set_state(self, state: State) -> None:
        """Go on from what `get_state` gave on a controller made like this one.

        A limit that differs between the two constructors stays this one's, with a warning.
        """
        u, manual = (
            checked_entry(state, "u", self._u),
            checked_entry(state, "manual", self._u, finite=False),
        )
        if not all(isinstance(name, str) for name in state):
            raise ValueError("the state's keys must be names")
        state, changes = with_constructors_changes(state, self._built, self._settings_prefix)
        before, readings = self._get_state(), self._screen.get_state()
        try:
            self._set_state(state)
            self._screen.set_state(part(state, "screen"))
        except ValueError:
            self._set_state(before)
            self._screen.set_state(readings)
            raise
        self._u[:], self._manual = u, manual if np.isfinite(manual).all() else None
        if changes:
            warnings.warn(
                f"the constructor's settings replace the checkpoint's: {'; '.join(changes)}",
                stacklevel=3,
            )
