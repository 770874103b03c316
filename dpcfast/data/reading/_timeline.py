"""The time of each row of a table, in seconds."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dpcfast._checks import Floats
from dpcfast.data.reading._clock_changes import to_utc, without_clock_changes
from dpcfast.data.reading._options import SECONDS_IN, Timing, option
from dpcfast.data.reading._rows import quoted
from dpcfast.data.reading._spacing import is_even, usual_step
from dpcfast.data.reading._spelling import is_number
from dpcfast.data.reading._stamps import DAY, Dates, read_clock, read_dates
from dpcfast.data.reading._table import Table
from dpcfast.data.reading._time_column import (
    find_time,
    holds_clock,
    holds_dates,
    speaks_of_time,
    stated_unit,
)

_SPREADSHEET_1970 = 25569  # in days


@dataclass(frozen=True)
class Timeline:
    """`seconds` count from `origin`, the seconds since 1970 of a midnight, if there are dates."""

    table: Table
    column: int
    seconds: Floats
    origin: int | None = None
    has_unit: bool = True

    @property
    def name(self) -> str:
        return quoted(self.table.names[self.column])

    def place(self, row: int) -> str:
        return f"{self.table.place(row, self.column)}: {quoted(self.table.cells(self.column)[row])}"

    def shown(self, seconds: Floats) -> np.ndarray:
        """As users get it: stamps where there are dates."""
        if self.origin is None:
            return seconds
        return np.datetime64(self.origin, "s") + np.round(seconds * 1e6).astype("m8[us]")


def _choose_order(line: Timeline, dates: Dates, day_first: bool | None) -> Floats:
    """The days in the order of day and month that was given, or that the file leaves."""
    days, notes = dict(dates.days), line.table.notes
    short_year = days.pop("short year first", None)
    unread = {order: np.isnan(found) for order, found in days.items()}
    best = min(days, key=lambda order: unread[order].sum())
    if day_first is not None and len(days) > 1:
        order = "day first" if day_first else "month first"
        if unread[order].sum() > unread[best].sum():
            row = int((unread[order] & ~unread[best]).argmax())
            raise ValueError(
                f"{line.place(row)} is not {order}; give {option('day_first', not day_first)}"
            )
        return days[order]

    def is_steady(found: Floats) -> bool:
        return is_even(DAY * found + dates.seconds)

    advice = f"give {option('day_first', True)} or {option('day_first', False)}"
    if len(days) > 1:
        one, other = (missed & ~unread[best] for missed in unread.values())
        contrary = unread[best] & ~(unread["day first"] & unread["month first"])
        if contrary.any():
            raise ValueError(
                f"{line.place(int(contrary.argmax()))} cannot be {best}, as other dates must be; "
                "write all dates in one order"
            )
        if one.any() or other.any():
            days = {best: days[best]}
    steady = [order for order in days if is_steady(days[order])]
    if not steady and short_year is not None and is_steady(short_year):
        notes.append(f"Read the dates of {line.name} year first, as they are then evenly spaced")
        return short_year
    if len(days) == 1:
        return days[best]
    shift = days["day first"] - days["month first"]
    if not np.nansum(np.abs(shift)):
        return days[best]
    if np.nanmin(shift) == np.nanmax(shift):
        order, reason = "day first", "either order gives the same samples"
    elif len(steady) == 1:
        order, reason = steady[0], "only then are the rows evenly spaced"
    else:
        row = int(np.nanargmax(np.abs(shift) > 0))
        raise ValueError(f"{line.place(row)} could be day first or month first; {advice}")
    notes.append(f"Read the dates of {line.name} {order}: {reason}; to be sure, {advice}")
    return days[order]


def _dated(line: Timeline, days: Floats, seconds: Floats) -> Timeline:
    # Counted from a near midnight, since seconds since 1970 would round off the microseconds.
    first = int(np.nanmin(days)) if np.isfinite(days).any() else 0
    return replace(line, seconds=DAY * (days - first) + seconds, origin=DAY * first)


def _steadied(line: Timeline, zone: str | None) -> Timeline:
    """Without the jumps of a local clock."""
    rows, seconds = np.flatnonzero(~np.isnan(line.seconds)), line.seconds.copy()
    if line.origin is None or not rows.size:
        return line
    if seconds[rows[0]] > seconds[rows[-1]] and np.median(np.diff(seconds[rows])) <= 0:
        rows = rows[::-1]

    def place(i: int) -> str:
        return line.place(rows[i])

    if zone:
        seconds[rows] = to_utc(seconds[rows], line.origin, zone, place)
    else:
        seconds[rows] = without_clock_changes(seconds[rows], line.origin, place, line.table.notes)
    return replace(line, seconds=seconds)


def _from_dates(line: Timeline, columns: list[int], timing: Timing) -> Timeline:
    cells = line.table.cells(columns[0])
    if len(columns) > 1:
        pairs = zip(cells, line.table.cells(columns[1]), strict=True)
        # A workbook's dates come with a midnight.
        cells = [clock and f"{date.removesuffix(' 00:00:00')} {clock}" for date, clock in pairs]
    dates = read_dates(cells)
    line = _dated(line, _choose_order(line, dates, timing.day_first), dates.seconds)
    return line if dates.has_zone else _steadied(line, timing.timezone)


def _are_spreadsheet_days(values: Floats, name: str) -> bool:
    """Numbers of this century's days, whose step is round in seconds and not as it stands."""
    if not (np.nanmin(values) > 30_000 and np.nanmax(values) < 75_000):
        return False
    intervals, usual = np.abs(np.diff(values)), usual_step(values)
    single = intervals[np.abs(intervals - usual) < usual / 2]
    step = single.mean() if single.size else usual
    in_days, in_seconds = (abs(x - float(f"{x:.2g}")) < 0.002 * x for x in (step, DAY * step))
    return "dat" in name.casefold() or (step < 0.05 and in_seconds and not in_days)


def _as_clock_digits(values: Floats) -> Floats | None:
    """The seconds in numbers like 0859, 0900 or 085959, if only that spaces them evenly."""
    if is_even(values) or np.nanmin(values) < 0 or np.nanmax(values) > 235959 or (values % 1).any():
        return None
    digits = values if np.nanmax(values) > 2359 else 100 * values
    seconds = digits // 10000 * 3600 + digits // 100 % 100 * 60 + digits % 100
    return seconds if (values % 100 < 60).all() and is_even(seconds) else None


def _from_numbers(line: Timeline, timing: Timing) -> Timeline:
    table, values = line.table, line.table.numbers(line.column, is_time=True)
    unit = timing.time_unit or stated_unit(table, line.column)
    if unit or np.isnan(values).all():
        return replace(line, seconds=values * SECONDS_IN[unit or "s"])
    advice = f"if not, give {option('time_unit')}"
    if _are_spreadsheet_days(values, table.names[line.column]):
        table.notes.append(f"Took {line.name} for a spreadsheet's dates, in days; {advice}")
        days, fraction = np.divmod(values - _SPREADSHEET_1970, 1)
        return _steadied(_dated(line, days, np.round(DAY * fraction, 3)), timing.timezone)
    if (seconds := _as_clock_digits(values)) is not None:
        table.notes.append(f"Took {line.name} for times of day without colons; {advice}")
        return replace(line, seconds=seconds)
    for unit in ("ms", "us", "ns"):
        if 1e9 < np.nanmin(values) * SECONDS_IN[unit] < 3e9:
            table.notes.append(f"Took {line.name} for {unit} since 1970; {advice}")
            return replace(line, seconds=values * SECONDS_IN[unit])
    return replace(line, seconds=values, has_unit=False)


def _is_running(seconds: Floats) -> bool:
    steps = np.diff(seconds[~np.isnan(seconds)])
    rises, falls = (steps > 0).sum(), (steps < 0).sum()
    return bool(max(rises, falls) >= 3 * min(rises, falls))


def read_timeline(table: Table, timing: Timing, signals: Sequence[int]) -> Timeline | None:
    columns = find_time(table, timing, signals)
    if not columns:
        return None
    line = Timeline(table, columns[0], np.full(len(table), np.nan))
    if len(columns) > 1 or holds_dates(table, line.column):
        line = _from_dates(line, columns, timing)
    elif holds_clock(table, line.column):
        line = replace(line, seconds=read_clock(table.cells(line.column)))
        is_short = all(cell.count(":") < 2 for cell in table.sample(line.column))
        if is_short and np.isfinite(line.seconds).any():
            table.notes.append(f"Read {line.name} as hours:minutes")
    elif any(map(is_number, table.sample(line.column))):
        line = _from_numbers(line, timing)
    # Shuffled dates under a name like "time" can be sorted. Others are some property of the row.
    is_surely_time = line.origin is not None and speaks_of_time(table.names[line.column])
    if not (timing.needs_time or is_surely_time or _is_running(line.seconds)):
        table.notes.append(
            f"Did not take {line.name} for time, as it rises and falls; see {option('time')}"
        )
        return None
    unread = np.isnan(line.seconds)
    if unread.all():
        if timing.needs_time:
            raise ValueError(
                f"{line.place(0)} is not a time; write stamps like 2024-01-31 08:00:00, or give "
                f"{option('time', False)}"
            )
        table.notes.append(f"Could not read {line.name} as time: the rows count as consecutive")
        return None
    return line
