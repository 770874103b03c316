"""Which of a plant's values can be used: each one's quality, age and valid range."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats, Mask
from dpcfast.control import Screen
from dpcfast.loop._link import Reading, Readings
from dpcfast.loop._tags import Tag, Tags

_LEAST_STALE_AFTER, _SAMPLES_UNTIL_STALE = 60.0, 5
_ANY, _UNBOUNDED = (-math.inf, math.inf), _checks.LARGEST / 2
_FILL_VALUE_SPAN = 1000.0  # a signal within 5 % of this of a fill value may really reach it


def default_stale_after(period: float | None) -> float:
    return max(_LEAST_STALE_AFTER, _SAMPLES_UNTIL_STALE * (period or 0))


@dataclass
class Scan:
    """The plant at one moment. NaN marks a value that cannot be used, and `problems` say why."""

    inputs: Floats
    outputs: Floats
    disturbances: Floats
    setpoints: Floats
    logged_outputs: Floats  # with the readings that are outside their valid range
    lacks_setpoint: Mask
    switch: float = math.nan
    heartbeat: float = math.nan
    is_answered: bool = False
    server_fault: str = ""
    has_stale: bool = False
    problems: list[str] = field(default_factory=list)
    settings: dict[Tag, Reading] = field(default_factory=dict)  # as they came

    def ignore(self, i: int, signal: str) -> None:
        """An output that is switched off has no reading and no set-point, and no trouble either."""
        self.outputs[i] = self.setpoints[i] = math.nan
        self.problems = [each for each in self.problems if signal not in each]
        self.lacks_setpoint[i] = False

    @property
    def is_on(self) -> bool:
        return abs(self.switch) > 0

    @property
    def is_live(self) -> bool:
        return self.is_answered and not self.server_fault


class _Sighting(NamedTuple):
    """A sensor's last good value and stamp, when they were last read, and when they changed."""

    content: tuple[float, object]
    read_at: float
    changed_at: float


class Scanner:
    """`stale_after` is for each sensor. `setpoint_valid` has NaN where `y_valid` is to serve."""

    def __init__(self, tags: Tags, stale_after: Floats | None, setpoint_valid: Floats) -> None:
        self.tags, self._stale_after, self._setpoint_valid = tags, stale_after, setpoint_valid
        self._sightings: dict[Tag, _Sighting] = {}
        self._fill_screens: dict[Tag, Screen] = {}
        self.d_valid = np.tile(_ANY, (len(tags.disturbances), 1))
        self.y_valid = np.tile(_ANY, (len(tags.outputs), 1))

    def go_on_from(self, old: "Scanner") -> None:
        """With its tags, but for the set-points and the steering, and what it has seen of them."""
        self.tags = old.tags._replace(setpoints=self.tags.setpoints, steering=self.tags.steering)
        self._sightings = dict(old._sightings)

    def empty(self) -> Scan:
        tags = self.tags
        groups = tags.inputs, tags.outputs, tags.disturbances
        inputs, outputs, disturbances = (np.full(len(group), np.nan) for group in groups)
        setpoints = np.array([np.nan if isinstance(t, Tag) else t for t in tags.setpoints], float)
        return Scan(
            inputs, outputs, disturbances, setpoints, outputs.copy(), np.zeros(len(outputs), bool)
        )

    def judge(self, readings: Readings | None, period: float | None) -> Scan:
        """`readings` is None while the link is down."""
        scan, tags = self.empty(), self.tags
        if readings is None:
            return scan
        scan.is_answered, scan.server_fault = True, readings.server_fault
        if scan.server_fault:  # its values may be old or simulated, whatever their status
            scan.problems.append(f"the server {scan.server_fault}")
            return scan

        def good(tag: Tag) -> float:
            if problem := readings.values[tag].problem:
                scan.problems.append(f"{tag} {problem}")
            return readings.values[tag].value

        scan.inputs = np.array([good(tag) for tag in tags.readback])
        self._judge_sensors(scan, readings, period)
        ranges = np.where(np.isnan(self._setpoint_valid), self.y_valid, self._setpoint_valid)
        for i, source in enumerate(tags.setpoints):
            if isinstance(source, Tag):
                value = self._if_valid(scan, source, good(source), ranges[i], scan.outputs[i])
            elif math.isnan(source):
                continue
            else:
                value = _within(scan, f"the set-point of {tags.outputs[i].role}", source, ranges[i])
            scan.setpoints[i] = value
            scan.lacks_setpoint[i] = math.isnan(value)
        switch = tags.switch
        scan.switch = 1.0 if switch is None else self._if_valid(scan, switch, good(switch), _ANY)
        if tags.heartbeat is not None and tags.heartbeat in readings.values:
            scan.heartbeat = readings.values[tags.heartbeat].value
        scan.settings = {tag: readings.values[tag] for tag in tags.steering if tag.is_read}
        return scan

    def _judge_sensors(self, scan: Scan, readings: Readings, period: float | None) -> None:
        """Only these can be forced or stale: a set-point or a command is rightly either."""
        sensors, now = self.tags.sensors, time.monotonic()
        given = default_stale_after(period) if self._stale_after is None else self._stale_after
        oldest, values = np.broadcast_to(given, len(sensors)).tolist(), []
        for tag, most in zip(sensors, oldest, strict=True):
            reading = readings.values[tag]
            problem = reading.problem or reading.forced
            if not problem and self._age(tag, reading, now) > most:
                problem, scan.has_stale = f"is stale, with no new value within {most:g} s", True
            if problem:
                scan.problems.append(f"{tag} {problem}")
            values.append(math.nan if problem else reading.value)
        count = len(self.tags.outputs)
        scan.logged_outputs = np.array(values[:count])
        # The controller screens the outputs for fill values, since it knows what to expect of them.
        outputs = zip(sensors[:count], values[:count], self.y_valid.tolist(), strict=True)
        scan.outputs = np.array([_within(scan, *each) for each in outputs])
        others = zip(sensors[count:], values[count:], self.d_valid.tolist(), strict=True)
        scan.disturbances = np.array([self._if_valid(scan, *each) for each in others])

    def _age(self, tag: Tag, reading: Reading, now: float) -> float:
        """Seconds since its value or stamp changed.

        The device's clock may be wrong, so a change is never older than our last look at the tag.
        """
        if reading.stamp is None:
            return 0.0
        content, last = (reading.value, reading.stamp), self._sightings.get(tag)
        if last is not None and last.content == content:
            changed_at = last.changed_at
        else:
            by_stamp = now - max(reading.stamp_age, 0)
            changed_at = by_stamp if last is None else max(by_stamp, last.read_at)
        self._sightings[tag] = _Sighting(content, now, changed_at)
        return now - changed_at

    def _if_valid(
        self, scan: Scan, tag: Tag, value: float, valid: Sequence[float], expected: float = math.nan
    ) -> float:
        """Where the valid range is open, a fill value such as -9999 is refused too."""
        value = _within(scan, tag, value, valid)
        if max(map(abs, valid)) < _UNBOUNDED:
            return value
        if tag not in self._fill_screens:  # within a finite range, a screen believes any jump
            span = np.array([_FILL_VALUE_SPAN])
            self._fill_screens[tag] = Screen(span, "valid", (-_UNBOUNDED, _UNBOUNDED), None)
        [believed] = self._fill_screens[tag].check(np.array([value]), np.array([expected]))
        if math.isnan(believed) and not math.isnan(value):
            scan.problems.append(f"{tag} is {value:g}, which is taken for a fill value")
        return float(believed)


def _within(scan: Scan, name: object, value: float, valid: Sequence[float]) -> float:
    low, high = valid
    if value < low or value > high:
        scan.problems.append(f"{name} is {value:g}, outside its valid range of {low:g} to {high:g}")
        return math.nan
    return value
