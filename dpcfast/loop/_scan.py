"""The values of a plant's tags at one moment."""

import math
import time
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast.loop._link import Reading
from dpcfast.loop._tags import Tag, Tags


class Scan:
    """NaN marks a value that is missing, and `problems` has a clause for each.

    `readings` is None if the link is down.
    """

    def __init__(
        self, tags: Tags, readings: Mapping[Tag, Reading] | None, stale_after: ArrayLike
    ) -> None:
        self.is_answered, self.time = readings is not None, time.monotonic()
        self.problems: list[str] = []
        oldest = np.broadcast_to(stale_after, len(tags.sensors)).tolist()
        self._readings, self._oldest = readings, dict(zip(tags.sensors, oldest, strict=True))
        self.inputs, self.outputs = self._values(tags.readback), self._values(tags.outputs)
        self.disturbances = self._values(tags.disturbances)
        self.lacks_reading = bool(np.isnan(self.outputs).any() or np.isnan(self.disturbances).any())
        self.setpoints = self._values(tags.setpoints)
        has_tag = [isinstance(each, Tag) for each in tags.setpoints]
        self.lacks_setpoint = bool((np.isnan(self.setpoints) & np.array(has_tag, bool)).any())
        self.switch = 1.0 if tags.switch is None else self._value(tags.switch)
        self.is_on = self.is_answered and abs(self.switch) > 0

    def _values(self, tags: Sequence[Tag | float]) -> _checks.Floats:
        return np.array([self._value(tag) if isinstance(tag, Tag) else tag for tag in tags], float)

    def _value(self, tag: Tag) -> float:
        if self._readings is None:
            return math.nan
        value, problem, age = self._readings[tag]
        if not problem and age > (oldest := self._oldest.get(tag, math.inf)):
            value, problem = math.nan, f"is stale, with no new value within {oldest:g} s"
        if problem:
            self.problems.append(f"{tag} {problem}")
        return value
