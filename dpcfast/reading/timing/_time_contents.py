"""What a column's cells say of time: dates, clocks, durations, or numbers that run."""

import re
from collections.abc import Callable

import numpy as np

from dpcfast._checks import Floats
from dpcfast.reading._cells import Cells
from dpcfast.reading._spelling import is_date, is_number
from dpcfast.reading._table import Table
from dpcfast.reading._time_spelling import (
    ANY_CLOCK,
    MINUTES_AND_SECONDS,
    looks_like_date,
    match_clock,
    match_duration,
    match_stamp,
)
from dpcfast.reading.timing._numeric_time import epoch_of
from dpcfast.reading.timing._spacing import is_even, usual_step
from dpcfast.reading.timing._stamps import read_times_of_day
from dpcfast.reading.timing._time_names import (
    speaks_of_time,
)

_THREE_FIELDS = re.compile(r"(\d\d?)[-._](\d\d)[-._](\d\d)")


def mostly(table: Table, column: int, test: Callable[[str], object]) -> bool:
    """Of the filled cells, as a tag with stamps of its own may end early."""
    filled = [cell for cell in table.sample(column) if cell] or [table.cells(column)[0]]
    if not any(map(test, filled[:: len(filled) // 8 + 1])):
        return False
    return 2 * sum(map(bool, map(test, filled))) > len(filled)


def _has_shape_of_dates(table: Table, column: int) -> bool:
    """A date's digits alone, as in 20240131, count only under a name that speaks of time."""
    is_named = speaks_of_time(table.names[column])
    return mostly(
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
        return bool(is_padded and not is_even(plain_values(table, column)))
    fields = [match.groups() for match in map(_THREE_FIELDS.fullmatch, cells) if match]
    if is_after_date or not fields:
        return True
    first, middle, last = np.array(fields, int).T
    return bool((first * middle * last == 0).any() or middle.max() > 31 or np.ptp(last) > 31)


def holds_clock(table: Table, column: int) -> bool:
    return mostly(
        table, column, lambda c: match_clock(c) or MINUTES_AND_SECONDS.fullmatch(c)
    ) or _is_clock_with_dots(table, column)


def holds_dates(table: Table, column: int) -> bool:
    return _has_shape_of_dates(table, column) and not _is_clock_with_dots(table, column)


def holds_durations(table: Table, column: int) -> bool:
    """A lone 'm' could be metres, and a lone 'S' or 'H' another unit."""
    is_named = speaks_of_time(table.names[column])
    if not is_named and mostly(table, column, re.compile(r"[-\d.,]+ ?(m|m?[SH])").fullmatch):
        return False
    has_words = any(map(match_duration, table.sample(column)[::-20]))
    return has_words and mostly(table, column, lambda c: match_duration(c) or match_clock(c))


def plain_values(table: Table, column: int) -> Floats:
    values = table.cells(column).plain_numbers()[0]
    return values[~np.isnan(values)]


def _share_one_way(values: Floats) -> float:
    steps = np.diff(values)
    return max((steps > 0).sum(), (steps < 0).sum()) / max(len(steps), 1)


def runs_one_way(table: Table, column: int) -> bool:
    """Whether it is a number that moves one way in nearly every row."""
    sample = [cell for cell in table.sample(column) if cell]
    if len(set(sample)) < max(3, 0.9 * len(sample)) or not is_number(sample[len(sample) // 2]):
        return False
    roughly = Cells.of(sample).plain_numbers()[0]
    return _share_one_way(roughly) > 0.6 and _share_one_way(plain_values(table, column)) >= 0.9


def is_steady(values: Floats) -> bool:
    """Whether it counts in one step, but for gaps."""
    counts = np.diff(values) / usual_step(values) * np.sign(values[-1] - values[0])
    is_whole = (np.abs(counts - np.round(counts)) < 0.02) & (counts > 0.5)
    return len(values) >= 8 and bool(is_whole.all() and (counts < 1.5).mean() >= 0.8)


def counts_from_an_epoch(table: Table, column: int) -> bool:
    """A meter's total may be as large, but it does not rise so evenly."""
    if not re.match(r"\d{5}|\d\.\d+[eE]", table.sample(column)[0]) or not runs_one_way(
        table, column
    ):
        return False
    values = plain_values(table, column)
    is_usual = np.abs(np.abs(np.diff(values)) / usual_step(values) - 1) < 0.1
    is_even_enough = is_usual.mean() > 0.7 and values.max() < 1.5 * values.min()
    return bool(is_even_enough) and bool(1e9 < values.min() < 3e9 or epoch_of(values, ""))


def count_levels(table: Table, column: int) -> int:
    return len(set(table.sample(column)) - {""})


def has_time_of_day(table: Table, column: int) -> bool:
    stamps = filter(None, map(match_stamp, table.sample(column)))
    return any(
        re.search("[1-9]", "".join(s.groupdict("")[k] for k in ("hour", "minute", "second")))
        for s in stamps
    )
