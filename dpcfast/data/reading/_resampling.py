"""Samples from an irregular log: inputs are held, and outputs are interpolated."""

import numpy as np

from dpcfast._checks import Floats, Indices
from dpcfast.data._record import LONGEST_SHORT_GAP
from dpcfast.data.reading._grid import LONG_SPAN, Samples, merge_repeats, require_room, with_gaps
from dpcfast.data.reading._options import Timing, option
from dpcfast.data.reading._spacing import usual_step
from dpcfast.data.reading._timeline import Timeline

_ROUNDING = 1e-6  # of a step


def _at(
    grid: Floats, times: Floats, values: Floats, hold: bool, reach: float, slack: float
) -> Floats:
    """NaN next to a value that is NaN, and where the values are more than `reach` apart."""
    if not times.size:
        return np.full(len(grid), np.nan)
    before = np.searchsorted(times, grid + slack, side="right") - 1
    after, age = np.minimum(before + 1, len(times) - 1), grid - times[before]
    if hold:
        return np.where((before >= 0) & (age <= reach), values[before], np.nan)
    width = times[after] - times[before]
    share = age / np.where((width > 0) & (width <= reach), width, np.nan)
    between = values[before] + share * (values[after] - values[before])
    return np.where(before < 0, np.nan, np.where(age <= slack, values[before], between))


def resample(
    line: Timeline,
    rows: Indices,
    times: Floats,
    values: Floats,
    timing: Timing,
    is_logged: np.ndarray,
    n_inputs: int,
) -> Samples:
    """An empty cell, where `is_logged` is false, is passed over; a bad value stays a gap."""
    usual = usual_step(times)
    if not usual:
        raise ValueError(f"{line.place(rows[0])} is the only time, which cannot be resampled")
    step = timing.dt or float(f"{usual:.3g}")
    reach = timing.max_gap or (LONGEST_SHORT_GAP + 1) * max(usual, step)
    is_new = np.r_[True, np.diff(times) > 0]
    values = merge_repeats(line, rows, values, is_new, timing.repeated)
    times, is_logged = times[is_new], np.logical_or.reduceat(is_logged, np.flatnonzero(is_new))

    breaks = np.flatnonzero(np.diff(times) > reach)
    starts, stops = times[np.r_[0, breaks + 1]], times[np.r_[breaks, -1]]
    counts = np.floor(np.minimum(stops - starts, 1e15 * step) / step + _ROUNDING) + 1
    require_room(line, counts.sum(), values.shape[1], f"give a larger {option('dt')}")
    sizes = counts.astype(int)
    position = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    grid = np.repeat(starts, sizes) + step * position
    columns = [
        _at(grid, times[logged], column[logged], i < n_inputs, reach, _ROUNDING * min(step, usual))
        for i, (column, logged) in enumerate(zip(values.T, is_logged.T, strict=True))
    ]
    line.table.notes.append(
        f"Resampled {len(times)} rows to {len(grid)}: inputs held and outputs interpolated, over "
        f"at most {reach:.4g} s; see {option('max_gap')}"
    )
    spans = np.where(position[1:] == 0, float(LONG_SPAN), 1.0)
    return with_gaps(line, Samples(np.column_stack(columns), grid, step), spans)
