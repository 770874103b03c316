"""Putting a log's rows in the order of time, and settling those that have no time."""

import re

import numpy as np

from dpcfast._checks import Floats, Indices
from dpcfast.reading._options import option
from dpcfast.reading._rows import UNREADABLE
from dpcfast.reading.timing._spacing import LONGEST_SHORT_GAP, usual_step
from dpcfast.reading.timing._timeline import Timeline


def _place_unstamped(line: Timeline, columns: list[Floats]) -> Floats:
    """A row with values but no time fits in where its neighbours leave just the room for it."""
    if not np.isnan(line.seconds).any():
        return line.seconds
    seconds, table = line.seconds.copy(), line.table
    has_values = ~np.isnan(columns).all(axis=0)
    rows = np.flatnonzero(has_values | ~np.isnan(seconds))
    times = seconds[rows]
    lost, known = np.flatnonzero(np.isnan(times)), np.flatnonzero(~np.isnan(times))
    if not lost.size:
        return seconds
    if len(known) > 1:
        paces = np.diff(times[known]) / np.diff(known)
        step, between = np.median(paces), np.searchsorted(known, lost) - 1
        inside = np.clip(between, 0, len(paces) - 1)
        fits = np.abs(paces[inside] - step) * np.diff(known)[inside] < abs(step) / 2
        fits = (fits & (between == inside)) | ((between < 0) & (step != 0))
        placed = times[known[inside]] + (lost - known[inside]) * paces[inside]
        seconds[rows[lost[fits]]] = placed[fits]
        if fits.any():
            table.notes.append(
                f"Placed {fits.sum()} row(s) without a readable time by their neighbours, the "
                f"first on line {table.lines[rows[lost[fits][0]]]}"
            )
        lost = lost[~fits]
    cells = table.cells(line.column).take(rows[lost])
    garbled = list(rows[lost][cells.where(lambda c: UNREADABLE not in c and re.search(r"\d", c))])
    if (garbled or len(lost) > max(2, len(rows) / 10)) and not table.dialect.skip_bad_rows:
        advice = f"correct it, or give {option('skip_bad_rows', True)}"
        if len(lost) > max(2, len(rows) / 4):
            advice = f"so it is with {len(lost)} rows: write all stamps in one way"
        raise ValueError(
            f"{line.place((garbled or rows[lost])[0])} is not a time like the others; {advice}"
        )
    if lost.size:
        table.notes.append(
            f"Dropped {lost.size} row(s) without a time, the first on line "
            f"{table.lines[rows[lost[0]]]}"
        )
    return seconds


def _continue_restarts(line: Timeline, rows: Indices, times: Floats) -> Floats:
    """Elapsed time that starts again begins a new experiment."""
    step = usual_step(times)
    restarts = (times[1:] < times[0] + step / 2) & (times[:-1] > times[0] + 2.5 * step)
    if line.origin is not None or not restarts.any():
        return times
    line.table.notes.append(
        f"{line.name} starts again {restarts.sum()} time(s), first on line "
        f"{line.table.lines[rows[1 + restarts.argmax()]]}; if the samples run on, give "
        f"{option('time', False)}"
    )
    shifts = np.where(restarts, (LONGEST_SHORT_GAP + 2) * step - np.diff(times), 0)
    return times + np.r_[0, np.cumsum(shifts)]


def in_order(
    line: Timeline, columns: list[Floats], may_restart: bool = True
) -> tuple[Indices, Floats]:
    """The rows to keep, oldest first, and their times."""
    seconds, notes = _place_unstamped(line, columns), line.table.notes
    if (seconds[1:] > seconds[:-1]).all() and not np.isnan(seconds[0]):
        return np.arange(len(seconds)), seconds
    rows = np.flatnonzero(~np.isnan(seconds))
    steps = np.diff(seconds[rows])
    if (steps < 0).sum() > (steps > 0).sum():
        rows = rows[::-1]
        notes.append("Reversed the rows, which were newest first")
    times = _continue_restarts(line, rows, seconds[rows]) if may_restart else seconds[rows]
    falls = np.flatnonzero(np.diff(times) < 0) + 1
    if not falls.size:
        return rows, times

    # Exports that overlap repeat their rows. Other values at the same time mean another clock.
    order, values = np.argsort(times, kind="stable"), np.array(columns).T
    passes = np.searchsorted(falls, order, side="right")
    is_shared = (np.diff(passes) != 0) & (np.diff(times[order]) < usual_step(times) / 2)
    clashes = is_shared & (np.abs(np.diff(values[rows[order]], axis=0)) > 0).any(axis=1)
    if clashes.sum() > 1:
        raise ValueError(
            f"{line.place(rows[falls[0]])} goes back to times that have other values; give "
            f"{option('timezone')} if summer time ended there, or else export each series or run "
            "to a file of its own"
        )
    notes.append(
        f"Sorted the rows: the time went back {falls.size} time(s), first on line "
        f"{line.table.lines[rows[falls[0]]]}"
    )
    is_kept = np.r_[True, ~(is_shared & ~clashes & (np.diff(times[order]) == 0))]
    is_kept[1:] |= np.isnan(values[rows[order]][:-1]).any(axis=1)
    if not is_kept.all():
        notes.append(f"Dropped {(~is_kept).sum()} row(s) that repeat earlier ones")
    return rows[order][is_kept], times[order][is_kept]
