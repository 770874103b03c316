"""Finding the columns that hold a log's time, by their contents and their names."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from dpcfast._checks import Floats
from dpcfast.data.reading._cells import Cells
from dpcfast.data.reading._names import words_of
from dpcfast.data.reading._options import Timing, as_list, option
from dpcfast.data.reading._rows import quoted
from dpcfast.data.reading._spelling import is_date, is_number
from dpcfast.data.reading._table import Table
from dpcfast.data.reading._time_spelling import (
    ANY_CLOCK,
    MINUTES_AND_SECONDS,
    looks_like_date,
    match_clock,
    match_duration,
    match_stamp,
)
from dpcfast.data.reading.timing._numeric_time import are_clock_digits, epoch_of
from dpcfast.data.reading.timing._spacing import is_even, usual_step
from dpcfast.data.reading.timing._stamps import read_times_of_day
from dpcfast.data.reading.timing._time_names import (
    hints_at_time,
    is_time_name,
    named_parts,
    speaks_of_time,
)

_THREE_FIELDS = re.compile(r"(\d\d?)[-._](\d\d)[-._](\d\d)")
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


def _mostly(table: Table, column: int, test: Callable[[str], object]) -> bool:
    """Of the filled cells, as a tag with stamps of its own may end early."""
    filled = [cell for cell in table.sample(column) if cell] or [table.cells(column)[0]]
    if not any(map(test, filled[:: len(filled) // 8 + 1])):
        return False
    return 2 * sum(map(bool, map(test, filled))) > len(filled)


def _has_shape_of_dates(table: Table, column: int) -> bool:
    """A date's digits alone, as in 20240131, count only under a name that speaks of time."""
    is_named = speaks_of_time(table.names[column])
    return _mostly(
        table,
        column,
        lambda c: (
            looks_like_date(c) if is_named or (len(c) in (12, 14) and c.isdigit()) else is_date(c)
        ),
    )


def _is_clock_with_dots(table: Table, column: int) -> bool:
    """08.00.10 has the shape of a date, and 08.00 and 080010 that of a number."""
    cells = [cell for cell in table.sample(column) if cell]
    if not cells or not all(match_clock(cell, ANY_CLOCK) for cell in cells[:5]):
        return False
    is_after_date = column > 0 and _has_shape_of_dates(table, column - 1)
    if is_number(cells[0]) and not (is_after_date and speaks_of_time(table.names[column])):
        return False
    seconds = read_times_of_day(table.cells(column))[0]
    if np.isfinite(seconds).sum() < 0.98 * table.cells(column).filled.sum():
        return False
    if is_number(cells[0]):
        is_padded = len(set(map(len, cells))) == 1 and (seconds % 3600 > 0).any()
        return bool(is_padded and not is_even(_plain(table, column)))
    fields = [match.groups() for match in map(_THREE_FIELDS.fullmatch, cells) if match]
    if is_after_date or not fields:
        return True
    first, middle, last = np.array(fields, int).T
    return bool((first * middle * last == 0).any() or middle.max() > 31 or np.ptp(last) > 31)


def holds_clock(table: Table, column: int) -> bool:
    return _mostly(
        table, column, lambda c: match_clock(c) or MINUTES_AND_SECONDS.fullmatch(c)
    ) or _is_clock_with_dots(table, column)


def holds_dates(table: Table, column: int) -> bool:
    return _has_shape_of_dates(table, column) and not _is_clock_with_dots(table, column)


def holds_durations(table: Table, column: int) -> bool:
    """A lone 'm' could be metres, and a lone 'S' or 'H' another unit."""
    is_named = speaks_of_time(table.names[column])
    if not is_named and _mostly(table, column, re.compile(r"[-\d.,]+ ?(m|m?[SH])").fullmatch):
        return False
    has_words = any(map(match_duration, table.sample(column)[::-20]))
    return has_words and _mostly(table, column, lambda c: match_duration(c) or match_clock(c))


def _plain(table: Table, column: int) -> Floats:
    values = table.cells(column).plain_numbers()[0]
    return values[~np.isnan(values)]


def _share_one_way(values: Floats) -> float:
    steps = np.diff(values)
    return max((steps > 0).sum(), (steps < 0).sum()) / max(len(steps), 1)


def _runs(table: Table, column: int) -> bool:
    """Whether it is a number that moves one way in nearly every row."""
    sample = [cell for cell in table.sample(column) if cell]
    if len(set(sample)) < max(3, 0.9 * len(sample)) or not is_number(sample[len(sample) // 2]):
        return False
    roughly = Cells.of(sample).plain_numbers()[0]
    return _share_one_way(roughly) > 0.6 and _share_one_way(_plain(table, column)) >= 0.9


def _is_steady(values: Floats) -> bool:
    """Whether it counts in one step, but for gaps."""
    counts = np.diff(values) / usual_step(values) * np.sign(values[-1] - values[0])
    is_whole = (np.abs(counts - np.round(counts)) < 0.02) & (counts > 0.5)
    return len(values) >= 8 and bool(is_whole.all() and (counts < 1.5).mean() >= 0.8)


def _counts_from_an_epoch(table: Table, column: int) -> bool:
    """A meter's total may be as large, but it does not rise so evenly."""
    if not re.match(r"\d{5}|\d\.\d+[eE]", table.sample(column)[0]) or not _runs(table, column):
        return False
    values = _plain(table, column)
    is_usual = np.abs(np.abs(np.diff(values)) / usual_step(values) - 1) < 0.1
    is_even_enough = is_usual.mean() > 0.7 and values.max() < 1.5 * values.min()
    return bool(is_even_enough) and bool(1e9 < values.min() < 3e9 or epoch_of(values, ""))


def _levels(table: Table, column: int) -> int:
    return len(set(table.sample(column)) - {""})


def _has_time_of_day(table: Table, column: int) -> bool:
    stamps = filter(None, map(match_stamp, table.sample(column)))
    return any(
        re.search("[1-9]", "".join(s.groupdict("")[k] for k in _FINE_PARTS[:3])) for s in stamps
    )


def _parts(table: Table, free: list[int]) -> dict[str, int]:
    found = named_parts(table, free)
    most = {"hour": 24, "minute": 59, "second": 61, "millisecond": 999}
    return {
        part: column
        for part, column in found.items()
        if _mostly(table, column, is_number)
        and _plain(table, column).max(initial=0) <= most.get(part, np.inf)
    }


def _candidates(table: Table, free: list[int]) -> Iterator[list[TimeColumns]]:
    """Groups that are alike, from the surest down."""
    names = table.names
    if table.index in free and (table.index in table.durations or holds_dates(table, table.index)):
        yield [TimeColumns([table.index])]
    dates, parts = [i for i in free if holds_dates(table, i)], _parts(table, free)
    fine = {part: parts[part] for part in _FINE_PARTS if part in parts}
    last = {"millisecond": fine["millisecond"]} if list(fine) == ["millisecond"] else {}
    timed = [i for i in dates if _has_time_of_day(table, i)]
    if any(_levels(table, i) > 1 for i in timed):
        # The start and the end of a query are the same in every row.
        moving = [i for i in timed if _levels(table, i) > 1 or not all(table.sample(i))]
        sparse = [
            i
            for i in dates
            if i not in timed and _levels(table, i) > 0 and not all(table.sample(i))
        ]
        later = [
            i for i in sparse if not {i - 1, i + 1} & set(timed)
        ]  # a tag that moves at midnight
        yield [TimeColumns([i], last) for i in moving + later]

    named = [i for i in free if is_time_name(names[i]) and i not in dates]
    clocks = sorted((i for i in free if holds_clock(table, i)), key=lambda i: i not in named)
    clocks = [i for i in clocks if _levels(table, i) > 1] or clocks * (len(table) < 3)
    elapsed = [i for i in named if _mostly(table, i, is_number) and i not in clocks]
    days = [i for i in dates if i not in timed]
    if clocks and (not elapsed or speaks_of_time(names[clocks[0]])):
        nearest = (sorted(days, key=lambda day: abs(day - i + 0.1))[:1] for i in clocks)
        yield [TimeColumns([*day, i], last) for day, i in zip(nearest, clocks, strict=True)]
    has_day = {"year", "month", "day"} <= set(parts) or {"year", "day of year"} <= set(parts)
    if days and "hour" in fine and not any(_runs(table, i) for i in elapsed):
        yield [TimeColumns(days[:1], fine)]
    yield [TimeColumns([i]) for i in elapsed if _levels(table, i) > 1 or not all(table.sample(i))]
    if has_day or {"hour", "minute"} <= set(fine):
        yield [TimeColumns([], parts)]

    days.sort(key=lambda i: not speaks_of_time(names[i]))
    yield [TimeColumns([i]) for i in days if _levels(table, i) == len(table.sample(i))][:1]
    spans = [i for i in free if i in table.durations or holds_durations(table, i)]
    yield [TimeColumns([i]) for i in spans if _levels(table, i) > len(table.sample(i)) / 2]
    yield [TimeColumns([i]) for i in free if hints_at_time(table, i) and _runs(table, i)]
    yield [TimeColumns([i]) for i in free if _counts_from_an_epoch(table, i)]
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
    if column not in free or not _runs(table, column):
        return None
    values = _plain(table, column)
    # The digits of a date or a clock jump where no row is missing.
    if (
        not _is_steady(values)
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
        and _levels(table, i) > 1
        and (
            (is_time_name(table.names[i]) or holds_dates(table, i) or holds_clock(table, i))
            or (hints_at_time(table, i) and (_runs(table, i) or not table.holds_numbers(i)))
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
