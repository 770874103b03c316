"""Holding a loop to the clock."""

import math
from collections.abc import Callable
from typing import Protocol

_LONGEST_NAP = 0.05  # seconds; a request to stop is seen this soon, whatever the period


class Clock(Protocol):
    """Not `monotonic`, which on Windows ticks only every 16 ms."""

    def perf_counter(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...


class Pacer:
    """Slot n begins n periods after the first, so that no delay adds up to a drift."""

    def __init__(self, clock: Clock, period: float | None, catch_up: bool) -> None:
        self.clock, self._period, self._catch_up = clock, period, catch_up
        self._origin, self._slot, self._missed = math.nan, 0, 0

    def wait(self, is_stopped: Callable[[], bool]) -> float:
        """Sleep until the next slot, and give how late it starts, in seconds."""
        if self._period is None:
            return 0.0
        if self._slot == 0:
            self._origin = self.clock.perf_counter()
        due = self._origin + self._slot * self._period
        while (left := due - self.clock.perf_counter()) > _LONGEST_NAP:
            if is_stopped():
                return 0.0
            self.clock.sleep(_LONGEST_NAP)
        if left > 0:
            self.clock.sleep(left)
        return self.clock.perf_counter() - due

    def slot_now(self) -> int:
        """The slot that the clock is in."""
        if self._period is None:
            return self._slot
        return int((self.clock.perf_counter() - self._origin) / self._period)

    def is_late(self) -> bool:
        """Whether this slot's deadline has passed, or the last one's did."""
        return self._missed > 0 or self.slot_now() > self._slot

    def finish(self) -> int:
        """End the slot, and give the deadlines missed: its own, and those of the slots skipped."""
        if self._period is None:
            return 0
        self._missed = missed = max(0, self.slot_now() - self._slot)
        if self._catch_up:
            missed = min(missed, 1)
        self._slot += max(missed, 1)
        return missed
