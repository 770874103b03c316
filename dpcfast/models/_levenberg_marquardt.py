"""Levenberg and Marquardt's method, for fits that form their own normal equations."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

Point = TypeVar("Point")

_RESOLUTION = 1e-9  # of the cost


@dataclass
class LevenbergMarquardt:
    """The damping starts at `first`. It is multiplied by `rise` after each trial that fails, of
    which a step has `tries`, and divided by `fall` after one that succeeds."""

    first: float
    rise: float
    fall: float
    tries: int
    least: float = 0.0
    least_after_failure: float = 0.0
    _damping: float = field(init=False)

    def __post_init__(self) -> None:
        self._damping = self.first

    def step(
        self, cost: float, trial: Callable[[float], tuple[float, Point] | None]
    ) -> tuple[float, Point] | None:
        """A cost below `cost` and its point, or None at a minimum.

        `trial(damping)` solves the damped normal equations, and gives the cost and the point that
        they lead to, or None if there is none.
        """
        for _ in range(self.tries):
            found = trial(self._damping)
            if found and found[0] < cost:
                self._damping = max(self._damping / self.fall, self.least)
                return found
            if found and found[0] - cost <= _RESOLUTION * abs(cost):
                break
            self._damping = max(self._damping * self.rise, self.least_after_failure)
        self._damping = self.first
        return None
