"""Readings that are not the plant's: wild, held between two results, frozen, or out of range."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from dpcfast._checks import Floats, Mask
from dpcfast.data import Record

_SHORTEST = 20  # samples; also of the neighbourhood that shows how the sensor behaves
_JUMP = 10.0  # times its other steps
_MOST_NAMED = 5
_NEIGHBOURS, _WILD_SHARE = 7, 0.1  # of the readings' range
_LONGEST_ANSWER = 100  # samples after a pulse of an input
_LEAST_RESULTS, _REGULAR = 8, 0.8
_LEAST_AT_LIMIT, _CHANCE, _MOST_REPEATS = 5, 1e-9, 0.5
_ABRUPT = 1e-3  # of the readings' range

# From the inputs and one output's readings, to those that are bad.
Test = Callable[[Floats, Floats], Mask]


def without_bad_readings(records: list[Record]) -> tuple[list[Record], list[str]]:
    """With those readings missing, and a note for each kind that an output has."""
    notes = []
    for test, words in (
        (_held, "only repeats its last result, as an analyser does, in rows {rows}"),
        (wild, "is far from the readings beside it in rows {rows}"),
        (_frozen, "is frozen at one value in rows {rows}"),
    ):
        records, found = _without(records, test, words)
        notes += [f"{each}, so those readings are left out" for each in found]
    return records, notes


def without_range_ends(records: list[Record]) -> tuple[list[Record], list[str]]:
    return _without(records, _at_range_end, "sits at a limit of {values} in rows {rows}")


def _without(records: list[Record], test: Test, words: str) -> tuple[list[Record], list[str]]:
    kept, places, values = [], dict[str, list[str]](), dict[str, set[str]]()
    for i, record in enumerate(records):
        y, owner = record.y.copy(), f" of experiment {i}" * (len(records) > 1)
        for name, readings in zip(record.output_names, y.T, strict=True):
            if np.count_nonzero(~np.isnan(readings)) < _SHORTEST:
                continue
            for start, stop in runs_of(test(record.u, readings)):
                values.setdefault(name, set()).add(f"{readings[start]:g}")
                readings[start:stop] = np.nan
                rows = f"{start} to {stop - 1}" if stop > start + 1 else str(start)
                places.setdefault(name, []).append(rows + owner)
        kept.append(replace(record, y=y) if places else record)

    def listed(rows: list[str]) -> str:
        more = f" and {len(rows) - _MOST_NAMED} more stretches" * (len(rows) > _MOST_NAMED)
        return f"{', '.join(rows[:_MOST_NAMED])}{more} (counted from 0)"

    return kept, [
        f"{name!r} " + words.format(rows=listed(rows), values=" or ".join(sorted(values[name])))
        for name, rows in places.items()
    ]


def runs_of(is_so: Mask) -> list[list[int]]:
    """The first row of each, and the row after its last."""
    return np.flatnonzero(np.diff(is_so, prepend=False, append=False)).reshape(-1, 2).tolist()


def _spikes(x: Floats) -> tuple[Floats, Floats]:
    """How far it is from the median of its neighbours, and that median."""
    usual = ndimage.median_filter(x, _NEIGHBOURS, mode="mirror")
    return np.abs(x - usual), usual


def wild(u: Floats, y: Floats) -> Mask:
    """Up to three readings in a row that jump away and back, with no pulse of an input to tell."""
    found, rows = np.zeros(len(y), bool), np.flatnonzero(~np.isnan(y))
    away, usual = _spikes(y[rows])
    steps = np.abs(np.diff(y[rows], prepend=y[rows[0]]))
    last_digit = steps[steps > 0].min(initial=np.inf)
    # In a quick change, or a burst of noise, the readings around are far apart too.
    nearby = ndimage.percentile_filter(steps, 70, 3 * _NEIGHBOURS, mode="mirror")
    least = _JUMP * np.maximum(nearby, max(np.quantile(steps, 0.8), last_digit / 3))
    is_far = away > np.maximum(least, _WILD_SHARE * np.ptp(usual))
    # A plant that makes such jumps elsewhere may as well overshoot by as much.
    found[rows] = is_far & (away > steps[~ndimage.binary_dilation(is_far)].max(initial=0))
    for column in np.nan_to_num(u).T if found.any() else ():
        pulses = np.cumsum(_spikes(column)[0] > _WILD_SHARE * np.ptp(column))
        # A pulse in the same row may be a controller's answer to the reading.
        before = np.r_[np.zeros(_LONGEST_ANSWER), pulses]
        firsts = np.array([start for start, _ in runs_of(found)], int)
        if (before[firsts + _LONGEST_ANSWER - 1] > before[firsts]).sum() > _REGULAR * len(firsts):
            found[:] = False
    return found


def _held(u: Floats, y: Floats) -> Mask:
    """A coarse sensor repeats a value too, but then moves by its last digit. So does a quick plant
    with no noise, but then in time with its input."""
    rows, found = np.flatnonzero(~np.isnan(y)), np.zeros(len(y), bool)
    steps = np.abs(np.diff(y[rows]))
    changes, sizes = rows[1:][steps > 0], steps[steps > 0]
    if len(changes) < _LEAST_RESULTS or (usual := np.median(gaps := np.diff(changes))) < 2:
        return found
    if len(changes) > _REGULAR * len(steps):  # its results come with gaps between them
        return found
    is_regular = np.abs(gaps - usual * np.maximum((gaps / usual).round(), 1)) <= 0.25 * usual
    if is_regular.mean() < _REGULAR or np.mean(sizes > 1.5 * sizes.min()) < 1 - _REGULAR:
        return found
    moves = 1 + np.flatnonzero((np.abs(np.diff(u, axis=0)) > 0).any(axis=1))
    if len(moves) < 2 * len(changes) and any(
        np.isin(changes - delay, moves).mean() > _REGULAR for delay in range(_LONGEST_ANSWER)
    ):
        return found
    found[rows], found[changes] = True, False
    return found


def _at_range_end(u: Floats, y: Floats) -> Mask:
    """A noisy sensor never repeats a value so often, and a clean one does not stop abruptly."""
    found, steps = np.zeros(len(y), bool), np.diff(y, prepend=np.nan, append=np.nan)
    sizes = np.nan_to_num(np.abs(steps))
    low, high = np.nanmin(y), np.nanmax(y)
    if not (is_inside := (low < y) & (y < high)).any():
        return found
    # The share of the other readings that repeat says how long a run can be by chance.
    repeats = np.mean(steps[:-1][is_inside] == 0)
    longest = max(_LEAST_AT_LIMIT, np.log(_CHANCE) / np.log(repeats.clip(0.01, 0.999)))
    for end in (low, high):
        entries = [sizes[start] for start, stop in runs_of(y == end) if stop - start >= longest]
        found |= (y == end) & (max(entries, default=0) > _ABRUPT * (high - low))
    return found & (repeats < _MOST_REPEATS)


def _jitters(steps: Floats, last_digit: float) -> bool:
    """As noise does that is larger than the sensor's last digit."""
    bends = np.nan_to_num(np.diff(steps))
    signs = np.sign(bends[np.abs(bends) > 2.5 * last_digit])
    return bool(np.count_nonzero(np.diff(signs)) >= _SHORTEST / 3)


def _frozen(u: Floats, y: Floats) -> Mask:
    """A plant at rest with a clean or coarse sensor repeats a value too, as does one at a limit."""
    steps = np.diff(y, prepend=np.nan, append=np.nan)  # into each row
    edges = np.flatnonzero(steps != 0)
    runs = np.column_stack([edges[:-1], edges[1:]])[np.diff(edges) >= _SHORTEST]
    found = np.zeros(len(y), bool)
    if len(runs) == 0:
        return found
    sizes = np.nan_to_num(np.abs(steps))
    largest_elsewhere = np.delete(sizes, runs.ravel()).max(initial=0) or np.inf
    limits, spans = (np.nanmin(y), np.nanmax(y)), np.fmax.reduce(u) - np.fmin.reduce(u)
    last_digit = max(sizes[sizes > 0].min(initial=np.inf), 1e-9 * (limits[1] - limits[0]))
    for start, stop in runs.tolist():
        before, after = steps[max(0, start - _SHORTEST) : start], steps[stop + 1 :][:_SHORTEST]
        near = np.nan_to_num(np.abs(np.r_[before, after])).max(initial=0)
        if y[start] in limits and max(sizes[start], sizes[stop]) <= _JUMP / 2 * near:
            continue
        early = u[start : (start + stop) // 2]
        is_driven = (np.fmax.reduce(early) - np.fmin.reduce(early) > 0.1 * spans).any()
        catches_up = sizes[stop] > _JUMP * largest_elsewhere
        if _jitters(before, last_digit) or (
            is_driven and (_jitters(after, last_digit) or catches_up)
        ):
            found[start + int(sizes[start] <= _JUMP / 2 * near) : stop] = True  # a last good one
    return found
