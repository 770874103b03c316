"""From the columns that hold the time to a Timeline."""

from dataclasses import replace

import numpy as np

from dpcfast._checks import Floats
from dpcfast.reading._options import Timing, option
from dpcfast.reading._spelling import is_number
from dpcfast.reading._table import Table
from dpcfast.reading._time_spelling import match_clock
from dpcfast.reading._values import read_numbers
from dpcfast.reading.timing._day_order import choose_order
from dpcfast.reading.timing._numeric_time import from_numbers
from dpcfast.reading.timing._stamps import (
    DAY,
    days_of,
    days_without_year,
    past_midnights,
    read_clock,
    read_dates,
    read_durations,
    read_minutes,
    read_times_of_day,
)
from dpcfast.reading.timing._time_column import TimeColumns
from dpcfast.reading.timing._time_contents import holds_clock, holds_dates, holds_durations
from dpcfast.reading.timing._time_names import names_minutes_and_seconds, speaks_of_time
from dpcfast.reading.timing._timeline import Timeline, dated, steadied

_YEAR_2000 = 10_957  # in days since 1970
_SECONDS_IN_PART = {"hour": 3600, "minute": 60, "second": 1, "millisecond": 1e-3}


def _with_parts(seconds: Floats, table: Table, parts: dict[str, int]) -> Floats:
    if (seconds % 1 > 0).any():  # the stamps have their milliseconds already
        return seconds
    for part in filter(parts.__contains__, _SECONDS_IN_PART):
        seconds = seconds + _SECONDS_IN_PART[part] * read_numbers(table, parts[part], is_time=True)
    return seconds


def _from_dates(
    line: Timeline, found: TimeColumns, timing: Timing, like: Timeline | None
) -> Timeline:
    table = line.table
    dates = read_dates(table.cells(found.columns[0]))
    if len(found.columns) > 1:
        seconds, has_zone = read_times_of_day(table.cells(found.columns[1]))
        dates = replace(dates, seconds=seconds, has_zone=has_zone)
    if found.parts:
        dates = replace(dates, seconds=_with_parts(dates.seconds, table, found.parts))
    order = like.reading if like else None
    if order not in dates.days or np.isnan(dates.days[order]).sum() > min(
        np.isnan(days).sum() for days in dates.days.values()
    ):
        day_first = order == "day first" if order in dates.days else timing.day_first
        order = choose_order(line, dates, day_first)
    line = dated(replace(line, reading=order), dates.days[order], dates.seconds)
    if not dates.has_year:
        return replace(
            line, seconds=DAY * (dates.days[order] - _YEAR_2000) + dates.seconds, origin=None
        )
    return line if dates.has_zone else steadied(line, timing.timezone)


def _from_parts(line: Timeline, parts: dict[str, int], timing: Timing) -> Timeline:
    def part(name: str) -> Floats:
        return read_numbers(line.table, parts[name], is_time=True)

    names = ", ".join(repr(line.table.names[column]) for column in parts.values())
    line.table.notes.append(f"Put the time together from {names}")
    ones = np.ones(len(line.table))
    seconds = _with_parts(0 * ones, line.table, parts)
    if {"year", "month", "day"} <= set(parts):
        days = days_of(part("year"), part("month"), part("day"))
    elif {"year", "day of year"} <= set(parts):
        days = days_of(part("year"), ones, ones) + part("day of year") - 1
    elif {"month", "day"} <= set(parts):
        days = days_without_year(part("month"), part("day"))
        return replace(line, seconds=DAY * (days - _YEAR_2000) + seconds)
    elif day := next(filter(parts.__contains__, ("day of year", "day")), None):
        return replace(line, seconds=DAY * part(day) + seconds)
    else:
        return replace(line, seconds=past_midnights(seconds))
    return steadied(dated(line, days, seconds), timing.timezone)


def _from_clock(
    line: Timeline, found: TimeColumns, timing: Timing, like: Timeline | None
) -> Timeline:
    table, sample = line.table, list(filter(None, line.table.sample(line.column)))
    is_short = all(len(cell) < 6 or cell.count(":") == 1 for cell in sample)
    is_stated = timing.time_unit == "min" or names_minutes_and_seconds(table, line.column)
    if is_short and (is_stated or (not any(map(match_clock, sample)) and ":" in sample[0])):
        table.notes.append(f"Read {line.name} as minutes:seconds")
        return replace(line, seconds=read_minutes(table.cells(line.column)))
    seconds = _with_parts(read_clock(table.cells(line.column)), table, found.parts)
    if is_short and np.isfinite(seconds).any():
        table.notes.append(
            f"Read {line.name} as hours:minutes; for minutes:seconds, give "
            f"{option('time_unit', 'min')}"
        )
    if (
        like
        and np.isfinite(seconds).any()
        and np.nanmin(seconds) < np.nanmin(like.seconds) - DAY / 2
    ):
        seconds += DAY  # this tag begins after the other's first midnight
    return replace(line, seconds=seconds)


def _is_running(seconds: Floats) -> bool:
    steps = np.diff(seconds[~np.isnan(seconds)])
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    return bool(max(rises, falls) >= 3 * min(rises, falls))


def read_timeline(
    table: Table, found: TimeColumns, timing: Timing, like: Timeline | None = None
) -> Timeline | None:
    """A tag with few stamps is read `like` one with many, which shows better how they are meant."""
    unread = np.broadcast_to(np.nan, len(table))
    line = Timeline(table, found.all[0], unread, is_counter=found.is_counter)
    if not found.columns:
        line = _from_parts(line, found.parts, timing)
    elif len(found.columns) > 1 or holds_dates(table, line.column):
        line = _from_dates(line, found, timing, like)
    elif holds_durations(table, line.column):
        line = replace(line, seconds=read_durations(table.cells(line.column)))
    elif holds_clock(table, line.column):
        line = _from_clock(line, found, timing, like)
    elif any(map(is_number, [table.cells(line.column)[0], *table.sample(line.column)])):
        line = from_numbers(line, timing, like)
    # Shuffled dates under a name like "time" can be sorted. Others are some property of the row.
    is_surely_time = line.origin is not None and (
        speaks_of_time(table.names[line.column]) or line.column == table.index
    )
    if not (timing.needs_time or like or is_surely_time or _is_running(line.seconds)):
        table.notes.append(
            f"Did not take {line.name} for time, as it rises and falls; see {option('time')}"
        )
        return None
    if np.isnan(line.seconds).all():
        if timing.needs_time or like:
            raise ValueError(
                f"{line.place(0)} is not a time; write stamps like 2024-01-31 08:00:00"
            )
        table.notes.append(f"Could not read {line.name} as time")
        return None
    return line
