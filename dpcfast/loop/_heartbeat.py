"""The heartbeat and the status, by which the plant's own system knows when to take over."""

from enum import IntEnum

from dpcfast.loop._plant_io import PlantIO
from dpcfast.loop._tags import Tag

_BEATS = 100  # and then from 1 again, which every type can hold


class Mode(IntEnum):
    """What a numeric status tag gets. Plants' logic depends on these numbers."""

    STOPPED = 0
    CONTROLLING = 1
    CONTROLLING_WITH_TROUBLE = 2
    MANUAL = 3
    HOLDING = 4


class Heartbeat:
    def __init__(self, io: PlantIO) -> None:
        self._link, self._count = io.link, 0
        self._beat, self._status = (
            (None, None) if io.is_read_only else (io.tags.heartbeat, io.tags.status)
        )

    def beat(self, mode: Mode, status: str) -> dict[Tag, str]:
        """It gives the server's reason for each tag that was refused."""
        self._count = self._count % _BEATS + 1
        values = self._status_as(mode, status)
        if self._beat is not None:
            is_flag = self._link.types[self._beat].holds == "flag"
            values[self._beat] = self._count % 2 if is_flag else self._count
        return self._link.write(values) or {}

    def stop(self) -> None:
        self._link.write(self._status_as(Mode.STOPPED, "stopped"))

    def _status_as(self, mode: Mode, status: str) -> dict[Tag, float | str]:
        if self._status is None:
            return {}
        is_controlling = mode in (Mode.CONTROLLING, Mode.CONTROLLING_WITH_TROUBLE)
        forms: dict[str | None, float | str] = {
            "text": status,
            "flag": is_controlling,
            "number": int(mode),
        }
        return {self._status: forms[self._link.types[self._status].holds]}
