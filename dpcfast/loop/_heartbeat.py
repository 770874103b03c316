"""The heartbeat and the status, by which the plant's own system knows when to take over."""

import math
from collections import deque

from dpcfast.control import Status
from dpcfast.loop._pacing import Clock
from dpcfast.loop._plant_io import PlantIO
from dpcfast.loop._tags import Tag
from dpcfast.loop._verdict import STOPPED, Mode, Verdict

_BEATS = 100  # and then from 1 again, which every type can hold
_OWN_BEATS_KEPT = 10  # a gateway may show a value some samples after it was written
_QUIET_SAMPLES = 10  # after another writer's last beat
_PERIODS_WATCHED, _LEAST_SECONDS_WATCHED, _LOOKS = 1.5, 0.2, 6


class Heartbeat:
    """A beat that it did not write shows another loop, which may be on another machine."""

    def __init__(self, io: PlantIO) -> None:
        self._io, self._count, self._samples_holding = io, 0, 0
        self._beat = None if io.is_read_only else io.tags.heartbeat
        self._status = None if io.is_read_only else io.tags.status
        self._own_beats: deque[int] = deque(maxlen=_OWN_BEATS_KEPT)
        self._last_read, self._quiet_samples = math.nan, _QUIET_SAMPLES

    @property
    def has_other_writer(self) -> bool:
        return self._quiet_samples < _QUIET_SAMPLES

    def note_reading(self, value: float) -> None:
        """A watchdog that sets the tag back to 0 is no other writer."""
        has_changed = abs(value - self._last_read) > 0
        is_foreign = has_changed and 1 <= value <= _BEATS and value not in self._own_beats
        self._quiet_samples = 0 if is_foreign else self._quiet_samples + 1
        if not math.isnan(value):
            self._last_read = value

    def require_still(self, period: float, dt: float, clock: Clock) -> None:
        """Before the first write, watch it for longer than another copy's sample."""
        if self._beat is None:
            return
        seconds = max(_PERIODS_WATCHED * period, _LEAST_SECONDS_WATCHED)
        for look in range(_LOOKS + 1):
            clock.sleep(seconds / _LOOKS if look else 0)
            self.note_reading(self._io.read(dt).heartbeat)
            if self.has_other_writer:
                raise ValueError(f"a loop that writes to {self._beat} is running already")

    def announce(self, verdict: Verdict, results: dict[Tag, float]) -> dict[Tag, str]:
        """It gives the server's reason for each tag that was refused."""
        link, values = self._io.link, dict[Tag, float | str]()
        self._samples_holding = self._samples_holding + 1 if verdict.mode is Mode.HOLDING else 0
        if link.problem or self.has_other_writer:  # the tags are that writer's now
            return {}
        for tag, value in ({} if self._io.is_read_only else results).items():
            kind = link.types[tag]
            if not math.isnan(fitted := value if kind.holds == "flag" else kind.rounded(value)):
                values[tag] = fitted
        if self._status is not None:
            forms: dict[str | None, float | str] = {
                "text": verdict.status,
                "flag": verdict.is_controlling,
                "number": int(verdict.mode),
            }
            values[self._status] = forms[link.types[self._status].holds]
        has_given_up = self._samples_holding > self._io.takeover_after
        is_silent = has_given_up or verdict is STOPPED or verdict.status == Status.SERVER_FAULT
        if self._beat is not None and not is_silent:
            self._count = self._count % _BEATS + 1
            is_flag = link.types[self._beat].holds == "flag"
            self._own_beats.append(self._count % 2 if is_flag else self._count)
            values[self._beat] = self._own_beats[-1]
        return link.write(values) or {}
