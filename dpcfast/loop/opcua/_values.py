"""What a server's status codes, time stamps and state say of its values."""

import math
from datetime import UTC, datetime
from typing import Any

from asyncua import ua

from dpcfast.loop._link import Reading

_NO_TIME = datetime(1970, 1, 2, tzinfo=UTC)  # servers with no clock stamp 1601 or 1970
# Good, but entered by a person.
_FORCED = ("GoodLocalOverride", "GoodEdited")
_CODE_BITS = 0xFFFF0000
_LIMIT_BITS, _CONSTANT = 0x0F00, 0x0700  # with the bits that say that the limit bits are in use


def plain(data: ua.DataValue) -> Any:
    return None if data.Value is None else data.Value.Value


def real_time(stamp: Any) -> datetime | None:
    return stamp if isinstance(stamp, datetime) and stamp > _NO_TIME else None


def reading_of(data: ua.DataValue, now: datetime | None) -> Reading:
    """`now` is by the server's clock, since ours may differ."""
    code, value, forced = data.StatusCode, plain(data), ""
    if code is not None and code.value:
        name = ua.StatusCode(code.value & _CODE_BITS).name
        if not code.is_good() or name == "GoodNoData":
            return Reading(math.nan, f"has the status {name}")
        if name.startswith(_FORCED):
            forced = f"is forced, with the status {name}"
        elif code.value & _LIMIT_BITS == _CONSTANT:
            forced = "is held constant, as its status says"
    if not (isinstance(value, int | float) and math.isfinite(value)):
        return Reading(math.nan, "has no number for its value")
    stamp = real_time(data.SourceTimestamp) or real_time(data.ServerTimestamp)
    age = (now - stamp).total_seconds() if now and stamp else 0.0
    return Reading(float(value), "", forced, stamp, age)


def server_fault(state: ua.DataValue) -> str:
    """A server that does not tell its state is taken to be running."""
    value = plain(state)
    if not isinstance(value, int) or value == ua.ServerState.Running:
        return ""
    names = {int(each): each.name for each in ua.ServerState}
    return f"is in the state {names.get(value, value)}, not Running"
