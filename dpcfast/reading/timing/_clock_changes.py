"""Local time stamps across the changes to and from summer time."""

import datetime
import zoneinfo
from collections.abc import Callable

import numpy as np

from dpcfast._checks import Floats
from dpcfast.reading._options import option
from dpcfast.reading.timing._spacing import is_even, usual_step

_HOUR = 3600
_EPOCH = datetime.datetime(1970, 1, 1)
# One for each widespread rule.
_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki", "America/New_York"),
    *("America/Mexico_City", "America/Sao_Paulo", "America/Santiago"),
    *("Australia/Sydney", "Pacific/Auckland"),
)


def _offsets(seconds: float, zone: str) -> tuple[float, float]:
    """From UTC, before and after a change. They differ in an hour that is skipped or repeated."""
    local = _EPOCH + datetime.timedelta(seconds=seconds)
    stamps = (local.replace(tzinfo=zoneinfo.ZoneInfo(zone), fold=fold) for fold in (0, 1))
    before, after = (seconds - stamp.timestamp() for stamp in stamps)
    return round(before), round(after)


def to_utc(times: Floats, origin: int, zone: str, place: Callable[[int], str]) -> Floats:
    """`times` are local seconds after `origin`, oldest first, and without NaN."""
    quarters, which = np.unique((times + origin) // 900, return_inverse=True)
    before, after = np.array([_offsets(900 * quarter, zone) for quarter in quarters])[which].T
    if (skipped := np.flatnonzero(after > before)).size:
        raise ValueError(
            f"{place(skipped[0])} does not exist in {zone}; if the clock keeps no summer time, "
            f"give {option('timezone', 'UTC')}"
        )
    offsets = before.copy()
    edges = np.flatnonzero(np.diff(after < before, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2):
        # The repeated hour's second pass begins where the stamps fall back the most.
        steps = np.diff(times[start:stop])
        if steps.size and (steps.min() < 0 or (steps.min() == 0 and steps.size == 1)):
            turn = start + 1 + steps.argmin()
            offsets[turn:stop] = after[turn:stop]
    return times - offsets


def without_clock_changes(
    times: Floats, origin: int, place: Callable[[int], str], notes: list[str]
) -> Floats:
    """For stamps of no stated zone: a jump of an hour just when clocks change somewhere."""
    step, intervals = usual_step(times), np.diff(times)
    if not 0 < step <= _HOUR:
        return times
    excess, shifts = intervals - step, np.zeros(len(times))
    for i in np.flatnonzero(np.abs(np.abs(excess) - _HOUR) < step / 2):
        # The middle of the hour that was skipped, or repeated.
        moment = origin + (times[i] + times[i + 1] + (step if excess[i] < 0 else 0)) / 2
        changes = (np.subtract(*_offsets(moment, zone)) for zone in _ZONES)
        if any(change * excess[i] < 0 for change in changes):
            shifts[i + 1] = -_HOUR * np.sign(excess[i])
    if not shifts.any():
        return times
    where, steady = place(int(np.flatnonzero(shifts)[0])), times + np.cumsum(shifts)
    if not is_even(steady):
        raise ValueError(
            f"{where} jumps by an hour, as at a change of summer time; give "
            f"{option('timezone')} with a name like 'Europe/Oslo', or 'UTC' if the clock never "
            "changes"
        )
    notes.append(
        f"{where} jumps by an hour: took it for a change of summer time, as the rows are then "
        f"evenly spaced; {option('timezone')} settles it"
    )
    return steady
