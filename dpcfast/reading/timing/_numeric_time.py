"""Time as a number: elapsed, or counted from one of the epochs in use."""

from dataclasses import replace

import numpy as np

from dpcfast._checks import Floats
from dpcfast.reading._options import SECONDS_IN, Timing, option
from dpcfast.reading._values import read_numbers
from dpcfast.reading.timing._spacing import is_even, usual_step
from dpcfast.reading.timing._stamps import DAY
from dpcfast.reading.timing._time_names import stated_unit
from dpcfast.reading.timing._timeline import Timeline, dated, steadied

_DAYS_AT_1970 = {
    "a spreadsheet's dates, in days": 25569,
    "MATLAB's dates, in days": 719529,
    "Julian days": 2440587.5,
}
# The seconds in a count, and the count's seconds at 1970.
_COUNTS = {
    "ms since 1970": (1e-3, 0),
    "us since 1970": (1e-6, 0),
    "ns since 1970": (1e-9, 0),
    "Windows file times": (1e-7, 11_644_473_600),
    ".NET ticks": (1e-7, 62_135_596_800),
}
_CLOCK_DIGITS = "times of day without colons"


def _counts_days(values: Floats, name: str) -> bool:
    """Whether the step is round in seconds, and not as it stands."""
    intervals, usual = np.abs(np.diff(values)), usual_step(values)
    single = intervals[np.abs(intervals - usual) < usual / 2]
    step = single.mean() if single.size else usual
    in_days, in_seconds = (abs(x - float(f"{x:.2g}")) < 0.002 * x for x in (step, DAY * step))
    return "dat" in name.casefold() or (step < 0.05 and in_seconds and not in_days)


def _as_clock(values: Floats) -> Floats:
    digits = values if np.nanmax(values) > 2359 else 100 * values
    return digits // 10000 * 3600 + digits // 100 % 100 * 60 + digits % 100


def are_clock_digits(values: Floats) -> bool:
    """Numbers like 0859, 0900 or 085959, if only that spaces them evenly."""
    if np.nanmin(values) < 0 or np.nanmax(values) > 235959 or (values % 1).any():
        return False
    return bool((values % 100 < 60).all()) and not is_even(values) and is_even(_as_clock(values))


def epoch_of(values: Floats, name: str) -> str | None:
    """The way of counting in which these numbers are dates of our time."""
    low, high = np.nanmin(values), np.nanmax(values)
    for reading, start in _DAYS_AT_1970.items():
        if low - start > 4400 and high - start < 49_500 and _counts_days(values, name):
            return reading
    counts = _COUNTS.items()
    return next((name for name, (unit, start) in counts if 1e9 < low * unit - start < 3e9), None)


def from_numbers(line: Timeline, timing: Timing, like: Timeline | None) -> Timeline:
    table, values = line.table, read_numbers(line.table, line.column, is_time=True)
    unit = timing.time_unit or stated_unit(table, line.column)
    if line.column in table.durations or np.isnan(values).all():
        unit = "s"
    if unit:
        return replace(line, seconds=values * SECONDS_IN[unit])
    reading = like.reading if like else epoch_of(values, table.names[line.column])
    if not (like or reading or line.is_counter) and are_clock_digits(values):
        reading = _CLOCK_DIGITS
    if reading not in (*_DAYS_AT_1970, *_COUNTS, _CLOCK_DIGITS):
        return replace(line, seconds=values, has_unit=False)
    table.notes.append(f"Took {line.name} for {reading}; if not, give {option('time_unit')}")
    line = replace(line, reading=reading, is_counter=False)
    if reading in _DAYS_AT_1970:
        days, fraction = np.divmod(values - _DAYS_AT_1970[reading], 1)
        return steadied(dated(line, days, np.round(DAY * fraction, 3)), timing.timezone)
    if reading in _COUNTS:
        unit_seconds, start = _COUNTS[reading]
        return replace(line, seconds=(values - start / unit_seconds) * unit_seconds)
    return replace(line, seconds=_as_clock(values))
