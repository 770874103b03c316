"""Reading dates and times of day, in every order of day and month that fits the whole column.

Cells that differ only in their digits have their fields in the same places. So a pattern is
matched once for each such shape, and the digits are then read from a block of its rows at once.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dpcfast._checks import Floats, Indices, Mask
from dpcfast.reading._blocks import row_blocks
from dpcfast.reading._cells import Cells
from dpcfast.reading._options import SECONDS_IN
from dpcfast.reading._time_spelling import (
    AMOUNT,
    ANY_CLOCK,
    MINUTES_AND_SECONDS,
    match_clock,
    match_duration,
    match_stamp,
    month_number,
)

DAY = 86400
_ZONE_HOURS = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1}
_ZONE_HOURS |= {"MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "PST": -8, "PDT": -7}


@dataclass(frozen=True)
class Dates:
    """Days since 1970 for each possible order, and the seconds to add. NaN where unreadable."""

    days: dict[str, Floats]
    seconds: Floats
    has_zone: bool
    has_year: bool = True


@dataclass(frozen=True)
class _Shape:
    """`match` is of the `example`, or of a part of it. `codes` has the bytes of the `rows`."""

    example: str
    rows: Indices | slice
    codes: np.ndarray
    match: re.Match[str]

    def __len__(self) -> int:
        return self.codes.shape[1]

    def number(self, group: str, most_digits: int = 20) -> np.ndarray:
        """Zero for a field that is left out."""
        start, stop = self.match.span(group)
        first, count = len(self.example[:start].encode()), min(stop - start, most_digits)
        values = np.zeros(len(self), np.int32 if count < 5 else float)
        for place in range(first, first + count):
            values *= 10
            values += self.codes[place] - ord("0")
        return values

    def decimal(self, whole: str, places: int | None = None) -> np.ndarray:
        if not self.match["fraction"]:
            return self.number(whole)
        scale = 10.0 ** min(places or len(self.match["fraction"]), 12)
        return (self.number(whole) * scale + self.number("fraction", 12)) / scale


def _shapes(cells: Cells, matcher: Callable[[str], re.Match[str] | None]) -> list[_Shape]:
    shapes = []
    for example, rows in cells.shapes():
        if match := matcher(example):
            codes = cells.characters(example, rows)
            shapes += [
                _Shape(example, b if isinstance(rows, slice) else rows[b], codes[:, b], match)
                for b in row_blocks(codes.shape[1])
            ]
    return shapes


def _offsets(shape: _Shape) -> Floats | float:
    zone = shape.match["zone"] or ""
    if not re.search(r"\d", zone):
        return 3600 * _ZONE_HOURS.get(zone.upper(), np.nan)
    start, stop = shape.match.span("zone")
    offset = re.compile(r"([-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?$")
    found = offset.search(shape.match.string, start, stop)
    assert found
    digits = replace(shape, match=found)
    return int(found[1] + "60") * (60 * digits.number("hours") + digits.number("minutes"))


def _times_of_day(shapes: list[_Shape], size: int, most_hours: int) -> tuple[Floats, bool]:
    """In seconds, and whether they have a zone and so are given in UTC."""
    seconds = np.full(size, np.nan)
    # After a colon the digits count milliseconds, and may lack their leading zeros.
    counting = [shape for shape in shapes if shape.match["point"] in (":", ";")]
    places = max((len(shape.match["fraction"]) for shape in counting), default=None)
    for shape in shapes:
        match = shape.match
        hour, minute = shape.number("hour"), shape.number("minute")
        second = shape.decimal("second", places if match["point"] in (":", ";") else None)
        half = (match["half"] or match["early"] or "").lower()
        is_valid = (hour <= (12 if half else most_hours)) & (minute < 60) & (second < 61)
        hour = hour % 12 + 12 * (half == "p") if half else hour
        seconds[shape.rows] = np.where(is_valid, 3600 * hour + 60 * minute + second, np.nan)
    offsets = list(map(_offsets, shapes))
    zoned = (len(s) for s, offset in zip(shapes, offsets, strict=True) if np.isfinite(offset).all())
    has_zone = 2 * sum(zoned) > sum(map(len, shapes))
    for shape, offset in zip(shapes, offsets, strict=True) if has_zone else ():
        seconds[shape.rows] -= offset
    return seconds, has_zone


def days_of(year: Floats, month: Floats, day: Floats) -> Floats:
    year = np.where(year < 100, year + np.where(year < 70, 2000, 1900), year)
    is_valid: Mask = (year >= 1700) & (year <= 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(is_valid, 12 * (year - 1970) + month - 1, 0).astype(int).astype("M8[M]")
    start, stop = (
        m.astype("M8[D]").astype(float) for m in (months, months + np.timedelta64(1, "M"))
    )
    return np.where(is_valid & (start + day <= stop), start + day - 1, np.nan)


def _any_clock(cell: str) -> re.Match[str] | None:
    return match_clock(cell) or match_clock(cell, ANY_CLOCK)


def read_times_of_day(cells: Cells) -> tuple[Floats, bool]:
    return _times_of_day(_shapes(cells, _any_clock), len(cells), 24)


def read_clock(cells: Cells) -> Floats:
    """Seconds since the first midnight, for times of day without a date."""
    shapes = _shapes(cells, _any_clock)
    seconds = _times_of_day(shapes, len(cells), 9999)[0]
    if (seconds > DAY).any() and not any(shape.match["second"] for shape in shapes):
        return np.full(len(cells), np.nan)  # 59:30 could as well be minutes and seconds
    return past_midnights(seconds)


def read_minutes(cells: Cells) -> Floats:
    """A spreadsheet shows a stamp with milliseconds as 59:58.5, and saves it without its hour."""
    seconds = np.full(len(cells), np.nan)
    for shape in _shapes(cells, MINUTES_AND_SECONDS.fullmatch):
        seconds[shape.rows] = 60 * shape.number("minute") + shape.decimal("second")
    known = ~np.isnan(seconds)
    if known.any() and seconds[known].max() < 3600:
        seconds[known] = np.unwrap(seconds[known], period=3600)
    return seconds


def days_without_year(month: Floats, day: Floats) -> Floats:
    """In a year that is a leap year only if it must be, and on into the next."""
    is_leap = bool(((month == 2) & (day == 29)).any())
    days = days_of(np.full(len(day), 2001 - is_leap), month, day)
    days[~np.isnan(days)] = np.unwrap(days[~np.isnan(days)], period=365 + is_leap)
    return days


def past_midnights(seconds: Floats) -> Floats:
    known = ~np.isnan(seconds)
    if known.any() and seconds[known].max() <= DAY:
        steps = np.diff(seconds[known], prepend=seconds[known][0])
        is_rising = (steps > 0).sum() >= (steps < 0).sum()
        if seconds[known].min() >= 3600 and seconds[known].max() < 13 * 3600:
            seconds[known] += DAY / 2 * np.cumsum(steps < -11 * 3600)  # from 12:59 to 1:00
        seconds[known] += DAY * np.cumsum(steps < -DAY / 2 if is_rising else -1 * (steps > DAY / 2))
    return seconds


def read_durations(cells: Cells) -> Floats:
    """In seconds. A time of day counts too, as the first day's may be written without '0 days'."""
    seconds = _times_of_day(_shapes(cells, match_clock), len(cells), 9999)[0]
    for shape in _shapes(cells, match_duration):
        text, (start, stop) = shape.match.string, shape.match.span("clock")
        total = float(DAY) * shape.number("days")
        for amount in AMOUNT.finditer(text, 0, start if shape.match["clock"] else len(text)):
            unit = SECONDS_IN[str(amount.lastgroup)]
            total += unit * replace(shape, match=amount).decimal("whole")
        sign, clock = -1 if "-" in text else 1, np.zeros(1)
        if found := shape.match["clock"] and ANY_CLOCK.fullmatch(text, start, stop):
            alone = replace(shape, rows=slice(None), match=found)
            clock = _times_of_day([alone], len(shape), 99)[0]
        # In '-1 days +23:59:50' only the days are negative.
        seconds[shape.rows] = sign * total + (1 if "day" in text else sign) * clock
    return seconds


def _date_fields(shapes: list[_Shape], size: int) -> tuple[Floats, Indices]:
    """The three fields of each run of rows that have one date, and the lengths of the runs."""
    fields = np.zeros((3, size), np.int16)
    for shape in shapes:
        for field, name in zip(fields, ("first", "middle", "last"), strict=True):
            text = shape.match[name]
            field[shape.rows] = shape.number(name) if text.isdigit() else month_number(text)
    starts = np.flatnonzero(np.r_[True, (fields[:, 1:] != fields[:, :-1]).any(axis=0)])
    return fields[:, starts].astype(float), np.diff(starts, append=size)


def read_dates(cells: Cells) -> Dates:
    shapes = _shapes(cells, match_stamp)
    (first, middle, last), counts = _date_fields(shapes, len(cells))

    def is_word(name: str) -> bool:
        return any(not shape.match[name].isdigit() for shape in shapes)

    days, has_year = {}, any(shape.match["last"] for shape in shapes)
    if not has_year and shapes:
        if not is_word("first"):
            days["day first"] = days_without_year(middle, first)
        if not is_word("middle") or not days:
            days["month first"] = days_without_year(first, middle)
    elif 2 * counts[first > 99].sum() > sum(map(len, shapes)):
        days["year first"] = days_of(np.where(first > 99, first, np.nan), middle, last)
    else:
        if not is_word("first"):
            days["day first"] = days_of(last, middle, first)
        if not is_word("middle") or not days:
            days["month first"] = days_of(last, first, middle)
        if not is_word("first") and not (last > 99).any():
            days["short year first"] = days_of(first, middle, last)
    days = {order: np.repeat(found, counts) for order, found in days.items()}
    return Dates(days, *_times_of_day(shapes, len(cells), 24), has_year)
