"""Finding the columns that hold a log's time, by their contents and their names."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from dpcfast.reading._names import words_of
from dpcfast.reading._options import Timing, as_list, option
from dpcfast.reading._rows import quoted
from dpcfast.reading._spelling import is_number
from dpcfast.reading._table import Table
from dpcfast.reading._time_spelling import (
    looks_like_date,
)
from dpcfast.reading.timing._numeric_time import are_clock_digits
from dpcfast.reading.timing._spacing import is_even
from dpcfast.reading.timing._time_contents import (
    count_levels,
    counts_from_an_epoch,
    has_time_of_day,
    holds_clock,
    holds_dates,
    holds_durations,
    is_steady,
    mostly,
    plain_values,
    runs_one_way,
)
from dpcfast.reading.timing._time_names import (
    hints_at_time,
    is_time_name,
    named_parts,
    speaks_of_time,
)

_FINE_PARTS = ("hour", "minute", "second", "millisecond")


@dataclass(frozen=True)
class TimeColumns:
    """One column, or a date's and a time's; and those that hold a part, such as the hour."""

    columns: list[int]
    parts: dict[str, int] = field(default_factory=dict)
    is_counter: bool = False

    @property
    def all(self) -> list[int]:
        return [*self.columns, *self.parts.values()]


def _parts(table: Table, free: list[int]) -> dict[str, int]:
    found = named_parts(table, free)
    most = {"hour": 24, "minute": 59, "second": 61, "millisecond": 999}
    return {
        part: column
        for part, column in found.items()
        if mostly(table, column, is_number)
        and plain_values(table, column).max(initial=0) <= most.get(part, np.inf)
    }


def _candidates(table: Table, free: list[int]) -> Iterator[list[TimeColumns]]:
    """Groups that are alike, from the surest down."""
    names = table.names
    if table.index in free and (table.index in table.durations or holds_dates(table, table.index)):
        yield [TimeColumns([table.index])]
    dates, parts = [i for i in free if holds_dates(table, i)], _parts(table, free)
    fine = {part: parts[part] for part in _FINE_PARTS if part in parts}
    last = {"millisecond": fine["millisecond"]} if list(fine) == ["millisecond"] else {}
    timed = [i for i in dates if has_time_of_day(table, i)]
    if any(count_levels(table, i) > 1 for i in timed):
        # The start and the end of a query are the same in every row.
        moving = [i for i in timed if count_levels(table, i) > 1 or not all(table.sample(i))]
        sparse = [
            i
            for i in dates
            if i not in timed and count_levels(table, i) > 0 and not all(table.sample(i))
        ]
        later = [
            i for i in sparse if not {i - 1, i + 1} & set(timed)
        ]  # a tag that moves at midnight
        yield [TimeColumns([i], last) for i in moving + later]

    named = [i for i in free if is_time_name(names[i]) and i not in dates]
    clocks = sorted((i for i in free if holds_clock(table, i)), key=lambda i: i not in named)
    clocks = [i for i in clocks if count_levels(table, i) > 1] or clocks * (len(table) < 3)
    elapsed = [i for i in named if mostly(table, i, is_number) and i not in clocks]
    days = [i for i in dates if i not in timed]
    if clocks and (not elapsed or speaks_of_time(names[clocks[0]])):
        nearest = (sorted(days, key=lambda day: abs(day - i + 0.1))[:1] for i in clocks)
        yield [TimeColumns([*day, i], last) for day, i in zip(nearest, clocks, strict=True)]
    has_day = {"year", "month", "day"} <= set(parts) or {"year", "day of year"} <= set(parts)
    if days and "hour" in fine and not any(runs_one_way(table, i) for i in elapsed):
        yield [TimeColumns(days[:1], fine)]
    yield [
        TimeColumns([i]) for i in elapsed if count_levels(table, i) > 1 or not all(table.sample(i))
    ]
    if has_day or {"hour", "minute"} <= set(fine):
        yield [TimeColumns([], parts)]

    days.sort(key=lambda i: not speaks_of_time(names[i]))
    yield [TimeColumns([i]) for i in days if count_levels(table, i) == len(table.sample(i))][:1]
    spans = [i for i in free if i in table.durations or holds_durations(table, i)]
    yield [TimeColumns([i]) for i in spans if count_levels(table, i) > len(table.sample(i)) / 2]
    yield [TimeColumns([i]) for i in free if hints_at_time(table, i) and runs_one_way(table, i)]
    yield [TimeColumns([i]) for i in free if counts_from_an_epoch(table, i)]
    yield [TimeColumns([i]) for i in elapsed + timed + days][:1]


def _is_named_after(name: str, signal: str) -> bool:
    return f" {words_of(signal)} " in f" {words_of(name)} "


def _owners(table: Table, found: list[TimeColumns], signals: Sequence[int]) -> list[TimeColumns]:
    """Some exports give each signal its own stamps, named after it or beside it."""
    taken = {column for each in found for column in each.columns}
    leaders = [each for each in found if min(each.all) - 1 not in taken] or found
    are_on_the_right = all(any(min(e.all) == s + 1 for e in leaders) for s in signals) and min(
        signals
    ) < min(taken)

    def owner(signal: int) -> TimeColumns:
        named = [e for e in found if _is_named_after(table.names[e.all[0]], table.names[signal])]
        if named:
            return min(named, key=lambda each: abs(each.all[0] - signal + 0.1))
        before = [each for each in leaders if min(each.all) <= signal + are_on_the_right]
        return max(before, key=lambda each: min(each.all), default=leaders[0])

    def fits(each: TimeColumns, signal: int) -> bool:
        """A date of calibration, say, is seldom given or seldom changes."""
        stamps = [cell for cell in table.sample(each.all[-1 if each.columns[1:] else 0]) if cell]
        is_stamped, is_logged = (table.cells(i).filled for i in (each.all[0], signal))
        return (
            4 * len(set(stamps)) >= len(stamps)
            and is_stamped[is_logged].sum() >= 0.9 * is_logged.sum()
        )

    owners = zip(map(owner, signals), signals, strict=True)
    return [each if each == found[0] or fits(each, signal) else found[0] for each, signal in owners]


def _are_for_each_tag(table: Table, owners: list[TimeColumns], signals: Sequence[int]) -> bool:
    """Whether their names say so: they are all alike, or each is named after its signal."""
    names = [table.names[owner.all[0]] for owner in owners]
    if len({re.sub(r"[\W\d_]", "", name) for name in names}) == 1:
        return True
    return all(map(_is_named_after, names, (table.names[signal] for signal in signals)))


def _counter(table: Table, free: list[int]) -> TimeColumns | None:
    """A first column that counts steadily shows where rows are missing, whatever it counts."""
    column = table.index or 0
    if column not in free or not runs_one_way(table, column):
        return None
    values = plain_values(table, column)
    # The digits of a date or a clock jump where no row is missing.
    if (
        not is_steady(values)
        or are_clock_digits(values)
        or looks_like_date(table.sample(column)[0])
    ):
        return None
    if values[0] > values[-1] or not is_even(values):
        return TimeColumns([column], is_counter=True)
    table.notes.append(
        f"Did not take {quoted(table.names[column])} for time, though it rises evenly; if it is "
        f"the time, give {option('time')}"
    )
    return None


def _note_unused(table: Table, free: list[int], used: list[TimeColumns]) -> None:
    others = [
        quoted(table.names[i])
        for i in free
        if not any(i in each.all for each in used)
        and count_levels(table, i) > 1
        and (
            (is_time_name(table.names[i]) or holds_dates(table, i) or holds_clock(table, i))
            or (hints_at_time(table, i) and (runs_one_way(table, i) or not table.holds_numbers(i)))
        )
    ]
    if others:
        what = "Did not use" if used else "Could not read"
        table.notes.append(f"{what} {', '.join(others[:5])} as time; see {option('time')}")


def find_time(table: Table, timing: Timing, signals: Sequence[int]) -> list[TimeColumns]:
    """For each signal, or just one if there are none. Empty if the table has no time."""
    if timing.time is False:
        return []
    count, given = max(1, len(signals)), None
    if timing.time is not None and timing.time is not True:
        named = [table.find(column) for column in as_list(timing.time)]
        given = TimeColumns(sorted(named, key=lambda column: holds_clock(table, column)))
    free = [i for i in range(len(table.names)) if i not in signals]
    found = next(filter(None, _candidates(table, free)), [])
    owners = _owners(table, found, signals) if found and signals else found[:1]
    is_per_tag = any(o != owners[0] for o in owners) and _are_for_each_tag(table, owners, signals)
    if given:
        if not is_per_tag or given.columns not in [owner.columns for owner in owners]:
            return [given] * count
    elif owners and not is_per_tag and not holds_dates(table, owners[0].all[0]):
        owners = found[:1] * count
    if not owners and timing.needs_time:
        raise ValueError(f"{table.path} has no column that looks like time; give {option('time')}")
    if not owners and (counter := _counter(table, free)):
        owners = [counter] * count
    _note_unused(table, free, owners)
    return owners
