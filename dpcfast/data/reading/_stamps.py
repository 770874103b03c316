"""Reading dates and times of day, in every order of day and month that fits the whole column."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dpcfast._checks import Floats, Mask
from dpcfast.data.reading._spelling import CLOCK, COMPACT_STAMP, STAMP, month_number

DAY = 86400
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1}
_ZONE_HOURS |= {"MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "PST": -8, "PDT": -7}


@dataclass(frozen=True)
class Dates:
    """Days since 1970 for each possible order, and the seconds to add. NaN where unreadable."""

    days: dict[str, Floats]
    seconds: Floats
    has_zone: bool


def _fields(pattern: re.Pattern[str], cells: Sequence[str]) -> dict[str, Sequence[str | None]]:
    absent = (None,) * pattern.groups
    matches = (
        pattern.fullmatch(cell) or pattern.fullmatch(" ".join(cell.split())) for cell in cells
    )
    groups = zip(*(match.groups("") if match else absent for match in matches), strict=True)
    return dict(zip(pattern.groupindex, groups, strict=True))


def _converted(field: Sequence[str | None], convert: Callable[[str], float]) -> Floats:
    known = {text: np.nan if text is None else convert(text) for text in set(field)}
    return np.fromiter(map(known.__getitem__, field), float, len(field))


def _zone_seconds(zone: str) -> float:
    if offset := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone):
        return int(offset[1] + "60") * (60 * int(offset[2]) + int(offset[3] or 0))
    return 3600 * _ZONE_HOURS.get(zone.upper(), np.nan)


def _seconds_of_day(fields: dict[str, Sequence[str | None]], most_hours: int) -> Floats:
    hour, minute, second = (
        _converted(fields[name], lambda text: float(text.replace(",", ".") or 0))
        for name in ("hour", "minute", "second")
    )
    half = _converted(fields["half"], lambda text: " ap".index(text.lower() or " "))
    is_valid = (hour <= np.where(half > 0, 12, most_hours)) & (minute < 60) & (second < 61)
    hour = np.where(half > 0, hour % 12 + 12 * (half - 1), hour)
    return np.where(is_valid, 3600 * hour + 60 * minute + second, np.nan)


def _days(year: Floats, month: Floats, day: Floats) -> Floats:
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    is_valid: Mask = (year >= 1700) & (year <= 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(is_valid, 12 * (year - 1970) + month - 1, 0).astype(int).astype("M8[M]")
    start, stop = (
        m.astype("M8[D]").astype(float) for m in (months, months + np.timedelta64(1, "M"))
    )
    return np.where(is_valid & (start + day <= stop), start + day - 1, np.nan)


def read_clock(cells: Sequence[str]) -> Floats:
    """Seconds since the first midnight, for times of day without a date."""
    fields = _fields(CLOCK, cells)
    seconds = _seconds_of_day(fields, 9999)
    known = ~np.isnan(seconds)
    if not known.any() or (seconds[known].max() > DAY and not any(fields["second"])):
        return np.full(len(cells), np.nan)  # 59:30 could as well be minutes and seconds
    if seconds[known].max() <= DAY:
        steps = np.diff(seconds[known], prepend=seconds[known][0])
        is_rising = (steps > 0).sum() >= (steps < 0).sum()
        if seconds[known].min() >= 3600 and seconds[known].max() < 13 * 3600:
            seconds[known] += DAY / 2 * np.cumsum(steps < -11 * 3600)  # from 12:59 to 1:00
        seconds[known] += DAY * np.cumsum(steps < -DAY / 2 if is_rising else -1 * (steps > DAY / 2))
    return seconds


def read_dates(cells: Sequence[str]) -> Dates:
    sample = cells[:: len(cells) // 50 | 1]
    pattern = max((STAMP, COMPACT_STAMP), key=lambda p: sum(bool(p.fullmatch(c)) for c in sample))
    fields = _fields(pattern, cells)
    first, middle, last = (
        _converted(fields[name], lambda text: int(text) if text.isdigit() else month_number(text))
        for name in ("first", "middle", "last")
    )

    def is_word(name: str) -> bool:
        return any(text and not text.isdigit() for text in set(fields[name]))

    days = {}
    if (first > 99).sum() > (first <= 99).sum():
        days["year first"] = _days(np.where(first > 99, first, np.nan), middle, last)
    else:
        if not is_word("first"):
            days["day first"] = _days(last, middle, first)
        if not is_word("middle") or not days:
            days["month first"] = _days(last, first, middle)
        if not is_word("first") and not (last > 99).any():
            days["short year first"] = _days(first, middle, last)

    seconds, offsets = _seconds_of_day(fields, 24), _converted(fields["zone"], _zone_seconds)
    has_zone = bool(np.isnan(offsets).sum() < np.isfinite(offsets).sum())
    return Dates(days, seconds - offsets if has_zone else seconds, has_zone)
