"""What all controllers share: their status, manual mode, the applied input and their state."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._locking import Locked, exclusive
from dpcfast._state import State, taken
from dpcfast.control._status import Status

# A value this many spans from what was expected is a fault; filtering it out would take long.
MOST_SPANS_AWAY = 1e6


class Controller(Locked, ABC):
    """`_u` is the manipulated input in force: the one last given, or reported as applied."""

    _u: Floats
    _input_span: Floats
    _status = Status.OK
    _manual: Floats | None = None
    _needs_setpoints = True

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

        Where it is NaN or absurd, the controller's own is taken. Manual mode goes on from it.
        """
        applied = _checks.sample("u", u, len(self._u), finite=False)
        is_usable = np.abs(applied - self._u) <= MOST_SPANS_AWAY * self._input_span
        if self._manual is not None:
            self._manual = np.where(is_usable & (applied != self._u), applied, self._manual)
        self._u[:] = np.where(is_usable, applied, self._u)

    def _held(self) -> Floats:
        """The input of a step that makes no move of its own."""
        low, high = self._input_limits()
        return np.minimum(np.maximum(self._u if self._manual is None else self._manual, low), high)

    @exclusive
    def get_state(self) -> State:
        """All that changes as it runs, its limits and weights included, as a dict of arrays."""
        manual = np.full(len(self._u), np.nan) if self._manual is None else self._manual.copy()
        return self._get_state() | {"u": self._u.copy(), "manual": manual}

    @exclusive
    def set_state(self, state: State) -> None:
        """Go on from what `get_state` gave on a controller made like this one."""
        u, manual = taken(state, "u", self._u), taken(state, "manual", self._u, finite=False)
        before = self._get_state()
        try:
            self._set_state(state)
        except ValueError:
            self._set_state(before)
            raise
        self._u[:], self._manual = u, manual if np.isfinite(manual).all() else None
