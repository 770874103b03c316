"""Holding a loop to the clock."""

import math
from collections.abc import Callable
from typing import Protocol

_LONGEST_NAP = 0.05  # seconds; a request to stop is seen this soon, whatever the period


class Clock(Protocol):
    def monotonic(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


class Pacer:
    """Slot n begins n periods after the first, so that no delay adds up to a drift."""

    def __init__(self, clock: Clock, period: float | None, catch_up: bool) -> None:
        self._clock, self._period, self._catch_up = clock, period, catch_up
        self._origin, self._slot = math.nan, 0

    def wait(self, is_stopped: Callable[[], bool]) -> float:
        """Sleep until the next slot, and give how late it starts, in seconds."""
        if self._period is None:
            return 0.0
        if self._slot == 0:
            self._origin = self._clock.monotonic()
        due = self._origin + self._slot * self._period
        while (left := due - self._clock.monotonic()) > _LONGEST_NAP:
            if is_stopped():
                return 0.0
            self._clock.sleep(_LONGEST_NAP)
        if left > 0:
            self._clock.sleep(left)
        return self._clock.monotonic() - due

    def finish(self) -> int:
        """End the slot, and give the deadlines missed: its own, and those of the slots skipped."""
        if self._period is None:
            return 0
        missed = max(0, int((self._clock.monotonic() - self._origin) / self._period) - self._slot)
        if self._catch_up:
            missed = min(missed, 1)
        self._slot += max(missed, 1)
        return missed
