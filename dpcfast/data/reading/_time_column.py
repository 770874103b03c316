"""Finding the column that holds a log's time, or the two that hold date and time of day."""

import re
from collections.abc import Callable, Sequence

from dpcfast.data.reading._options import SECONDS_IN, Timing, as_list, option
from dpcfast.data.reading._rows import quoted
from dpcfast.data.reading._spelling import CLOCK, COMPACT_STAMP, is_date, is_number
from dpcfast.data.reading._table import Table

_UNITS = {
    "ns": "ns|nanoseconds?",
    "us": "[uµμ]s|microseconds?",
    "ms": "ms|msecs?|millis(?:econds?)?",
    "s": "s|secs?|seconds?|sek|sekunden",
    "min": "mins?|minutes?|minuten",
    "h": "h|hrs?|hours?|stunden",
    "d": "d|days?|tage",
}
_UNIT = rf"[\W_]*(?:in )?(?:{'|'.join(f'(?P<{k}>{_UNITS[k]})' for k in SECONDS_IN)})\W*"
# A capital T is a temperature.
_TIME_NAME = re.compile(
    r"\W*(?:(?:elapsed|unix|epoch)[ _]?(?:time)?|time(?:[ _]?stamp)?|date(?:[ _/]?time)?|datum"
    rf"|zeit|temps|tempo|tiempo|tijd|tid|(?-i:t)(?![a-z]))(?:{_UNIT})?",
    re.IGNORECASE,
)


def speaks_of_time(name: str) -> bool:
    return bool(_TIME_NAME.fullmatch(name) or re.search("time|date|zeit|stamp", name.casefold()))


def stated_unit(table: Table, column: int) -> str | None:
    """From the column's name, or from a row of units."""
    found = [re.search(rf"(?<![a-z/]){_UNIT}$", table.names[column], re.IGNORECASE)]
    found.insert(0, _TIME_NAME.fullmatch(table.names[column]))
    for row in table.heading.other_names:
        found.append(re.fullmatch(_UNIT, "".join(row[column : column + 1]), re.IGNORECASE))
    return next((match.lastgroup for match in found if match and match.lastgroup), None)


def _mostly(table: Table, column: int, test: Callable[[str], object]) -> bool:
    cells = table.sample(column)
    filled = [cell for cell in cells if cell]
    if not filled or not any(map(test, filled[:: len(filled) // 8 + 1])):
        return False
    return 2 * sum(map(bool, map(test, filled))) > max(len(filled), len(cells) / 2)


def holds_dates(table: Table, column: int) -> bool:
    """Digits alone, as in 20240131, count only under a name that speaks of time."""
    return _mostly(table, column, is_date) or (
        bool(_TIME_NAME.fullmatch(table.names[column]))
        and _mostly(table, column, COMPACT_STAMP.fullmatch)
    )


def holds_clock(table: Table, column: int) -> bool:
    return _mostly(table, column, CLOCK.fullmatch)


def _own_stamps(table: Table, stamped: list[int], signals: Sequence[int]) -> int:
    """Some exports give each signal its own stamps, on its left. One set must serve for all."""
    leaders = [i for i in stamped if i - 1 not in stamped]
    owners = sorted({max((i for i in leaders if i < s), default=leaders[0]) for s in signals})
    first, *others = owners or leaders[:1]
    for other in others:
        for row, pair in enumerate(zip(table.cells(first), table.cells(other), strict=True)):
            if pair[0] != pair[1] and all(pair):
                raise ValueError(
                    f"{table.place(row, other)}: {quoted(pair[1])} differs from the "
                    f"{quoted(pair[0])} of column {first + 1}; export the signals on common "
                    f"stamps, or name the column for all with {option('time')}"
                )
    return first


def find_time(table: Table, timing: Timing, signals: Sequence[int]) -> list[int]:
    """No column, one, or a date's and a time's."""
    if timing.time is False:
        return []
    if timing.time is not None and timing.time is not True:
        named = [table.find(column) for column in as_list(timing.time)]
        return sorted(named, key=lambda column: holds_clock(table, column))
    free = [i for i in range(len(table.names)) if i not in signals]
    dates = [i for i in free if holds_dates(table, i)]
    if stamped := [i for i in dates if any(":" in c or len(c) > 11 for c in table.sample(i))]:
        timed = [i for i in stamped if not all(c.endswith("00:00:00") for c in table.sample(i))]
        if timed:
            return [_own_stamps(table, timed, signals)]
    named = [i for i in free if _TIME_NAME.fullmatch(table.names[i]) and i not in dates]
    elapsed = [i for i in named if _mostly(table, i, is_number)]
    clocks = sorted((i for i in free if holds_clock(table, i)), key=lambda i: i not in named)
    if clocks and (not elapsed or speaks_of_time(table.names[clocks[0]])):
        return dates[:1] + clocks[:1]
    found = (elapsed or sorted(dates, key=lambda i: not speaks_of_time(table.names[i])))[:1]
    if not found and timing.needs_time:
        raise ValueError(f"{table.path} has no column that looks like time; give {option('time')}")
    if not found and named:
        table.notes.append(
            f"Could not read {quoted(table.names[named[0]])} as time, so the rows count as "
            "consecutive samples"
        )
    return found
