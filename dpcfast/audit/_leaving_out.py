"""Rows that are not to be fitted: periods that the user names, and frozen readings."""

from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats, Mask
from dpcfast.data import Record

_SHORTEST = 20  # samples; also of the neighbourhood that shows how the sensor behaves
_JUMP = 10.0  # times its other steps
_MOST_NAMED = 5


def without_periods(records: list[Record], periods: Any) -> list[Record]:
    """Each period is its first and last row, counted through all the records, or their stamps."""
    if not isinstance(periods, list | tuple | np.ndarray) or not all(
        _checks.is_list(each) and len(each) == 2 for each in periods
    ):
        raise ValueError(f"leave_out must be a list of (first, last) pairs, got {periods!r}")
    is_out = np.zeros(sum(map(len, records)), bool)
    for first, last in periods:
        if not (is_within := _between(records, first, last)).any():
            raise ValueError(f"leave_out: the log has no row from {first} to {last}")
        is_out |= is_within
    masks = np.split(np.where(is_out, np.nan, 1.0)[:, None], np.cumsum([*map(len, records)])[:-1])
    return [replace(r, u=r.u * mask, y=r.y * mask) for r, mask in zip(records, masks, strict=True)]


def _between(records: list[Record], *ends: Any) -> Mask:
    if not all(isinstance(end, str | datetime | np.datetime64) for end in ends):
        first, last = (_checks.integer("a row of leave_out", end, least=0) for end in ends)
        rows = np.arange(sum(map(len, records)))
        return (first <= rows) & (rows <= last)
    times = [r.time for r in records if r.time is not None and r.time.dtype.kind == "M"]
    if len(times) < len(records):
        raise ValueError("leave_out has time stamps, but the log has no dates; give row numbers")
    try:
        start, end = map(np.datetime64, ends)
    except ValueError:
        raise ValueError(f"leave_out takes stamps like '2024-05-31 14:30', got {ends}") from None
    return (start <= np.concatenate(times)) & (np.concatenate(times) <= end)


def without_frozen(records: list[Record]) -> tuple[list[Record], list[str]]:
    """With those readings missing, and a warning for each output that had any."""
    kept, places = [], dict[str, list[str]]()
    for i, record in enumerate(records):
        y, owner = record.y.copy(), f" of experiment {i}" * (len(records) > 1)
        for name, readings in zip(record.output_names, y.T, strict=True):
            for start, stop in _frozen_runs(record.u, readings):
                readings[start:stop] = np.nan
                places.setdefault(name, []).append(f"{start} to {stop - 1}{owner}")
        kept.append(replace(record, y=y) if places else record)
    return kept, [
        f"{name!r} is frozen at one value in rows {', '.join(rows[:_MOST_NAMED])}"
        + (f" and {len(rows) - _MOST_NAMED} more stretches" if len(rows) > _MOST_NAMED else "")
        + " (counted from 0), so those readings are left out"
        for name, rows in places.items()
    ]


def _jitters(steps: Floats, last_digit: float) -> bool:
    """As noise does that is larger than the sensor's last digit."""
    bends = np.nan_to_num(np.diff(steps))
    signs = np.sign(bends[np.abs(bends) > 2.5 * last_digit])
    return bool(np.count_nonzero(np.diff(signs)) >= _SHORTEST / 3)


def _frozen_runs(u: Floats, y: Floats) -> list[tuple[int, int]]:
    """A plant at rest with a clean or coarse sensor repeats a value too, as does one at a limit."""
    steps = np.diff(y, prepend=np.nan, append=np.nan)  # into each row
    edges = np.flatnonzero(steps != 0)
    runs = np.column_stack([edges[:-1], edges[1:]])[np.diff(edges) >= _SHORTEST]
    if len(runs) == 0:
        return []
    sizes = np.nan_to_num(np.abs(steps))
    largest_elsewhere = np.delete(sizes, runs.ravel()).max(initial=0) or np.inf
    limits, spans = (np.nanmin(y), np.nanmax(y)), np.fmax.reduce(u) - np.fmin.reduce(u)
    last_digit = max(sizes[sizes > 0].min(initial=np.inf), 1e-9 * (limits[1] - limits[0]))
    found = []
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
            found.append((start + int(sizes[start] <= _JUMP / 2 * near), stop))  # a last good one
    return found
