"""Stretches in which a sensor repeats one value, though the plant goes on."""

from dataclasses import replace

import numpy as np

from dpcfast._checks import Floats
from dpcfast.data import Record

_SHORTEST = 20  # samples; also of the neighbourhood that shows how the sensor behaves
_JUMP = 10.0  # times its other steps
_MOST_NAMED = 5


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
