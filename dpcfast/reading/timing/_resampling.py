"""Signals at times other than their own: inputs are held, and outputs are interpolated."""

from dataclasses import dataclass

import numpy as np

from dpcfast._checks import Floats
from dpcfast.reading._options import option
from dpcfast.reading.timing._grid import LONG_SPAN, Samples, require_room, with_gaps
from dpcfast.reading.timing._spacing import JITTER, LONGEST_SHORT_GAP, usual_step
from dpcfast.reading.timing._timeline import Timeline

ROUNDING = 1e-6  # of a step
BRIDGED = LONGEST_SHORT_GAP + 1  # intervals
_MUCH_LONGER = 2.5  # a step of more intervals than this would alias, unless it is averaged
_LEAST_FOR_A_RATE = 20


@dataclass(frozen=True)
class Series:
    """A signal's values as they were logged, oldest first. A bad one is NaN."""

    name: str
    times: Floats
    values: Floats
    is_input: bool

    @property
    def is_logged_on_change(self) -> bool:
        """Rather than at a steady rate, at which silence means an outage."""
        if not self.is_input or len(self.times) < _LEAST_FOR_A_RATE:
            return self.is_input
        is_usual = np.abs(np.diff(self.times) / usual_step(self.times) - 1) <= JITTER
        return bool(is_usual.mean() < 0.8 and (np.diff(self.values) == 0).mean() < 0.5)

    def is_averaged(self, step: float, log_step: float) -> bool:
        own = usual_step(self.times) or np.inf
        return step > _MUCH_LONGER * (min(own, log_step) if self.is_input else own)

    def at(self, grid: Floats, reach: float, slack: float) -> Floats:
        """NaN next to a value that is NaN, and where the values are more than `reach` apart."""
        times, values = self.times, self.values
        if not times.size:
            return np.full(len(grid), np.nan)
        before = np.searchsorted(times, grid + slack, side="right") - 1
        after, age = np.minimum(before + 1, len(times) - 1), grid - times[before]
        if self.is_input:
            return np.where((before >= 0) & (age <= reach), values[before], np.nan)
        width = times[after] - times[before]
        share = age / np.where((width > 0) & (width <= reach), width, np.nan)
        between = values[before] + share * (values[after] - values[before])
        return np.where(before < 0, np.nan, np.where(age <= slack, values[before], between))

    def averaged(self, grid: Floats, step: float, reach: float) -> Floats:
        """An input's mean until the next sample, or an output's around it, which adds no delay."""
        starts = grid - (0 if self.is_input else step / 2)
        edges = np.union1d(self.times, np.r_[starts, starts + step])
        middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        values, which = self.at(middles, reach, 0), np.searchsorted(starts, middles) - 1
        counts = (which >= 0) & (middles < starts[which] + step) & ~np.isnan(values)
        which, widths = which[counts], widths[counts]
        covered = np.bincount(which, widths, len(grid))
        covered = np.where(covered > 0.45 * step, covered, np.nan)
        # Summed as deviations, so that a constant comes back to the last digit.
        levels = np.zeros(len(grid))
        levels[which] = values[counts]
        deviations = values[counts] - levels[which]
        means = levels + np.bincount(which, widths * deviations, len(grid)) / covered
        if self.is_input or len(grid) < 2:
            return means
        # A window that is cut short has its middle elsewhere, so the mean is moved along the trend.
        shifts = np.bincount(which, widths * (middles[counts] - grid[which]), len(grid)) / covered
        slopes = np.diff(means) / np.diff(grid + shifts)
        trends = np.where(shifts > 0, np.r_[slopes, 0], np.r_[0, slopes])
        return means - np.where(np.abs(shifts) > ROUNDING * step, np.nan_to_num(trends) * shifts, 0)


def values_at(
    grid: Floats, series: Series, step: float, log_step: float, reach: float, slack: float
) -> Floats:
    if series.is_averaged(step, log_step):
        return series.averaged(grid, step, reach)
    return series.at(grid, reach, slack)


def note_averaged(line: Timeline, signals: list[Series], step: float, log_step: float) -> None:
    if names := [series.name for series in signals if series.is_averaged(step, log_step)]:
        line.table.notes.append(
            f"Filtered {names} against aliasing: each sample is the mean over {step:g} s"
        )


def resample(
    line: Timeline, times: Floats, signals: list[Series], dt: float | None, max_gap: float | None
) -> Samples:
    """A sample every `dt`, wherever the rising `times` show that the log ran."""
    usual = usual_step(times)
    if not usual:
        raise ValueError(f"{line.place(0)} is the only time, which cannot be resampled")
    step = dt or float(f"{usual:.3g}")
    reach = max_gap or BRIDGED * max(usual, step)
    breaks = np.flatnonzero(np.diff(times) > reach)
    starts, stops = times[np.r_[0, breaks + 1]], times[np.r_[breaks, -1]]
    counts = np.floor(np.minimum(stops - starts, 1e15 * step) / step + ROUNDING) + 1
    require_room(line, counts.sum(), len(signals), f"give a larger {option('dt')}")
    sizes = counts.astype(int)
    position = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    grid = np.repeat(starts, sizes) + step * position

    def reach_of(series: Series) -> float:
        if max_gap or not series.is_input or len(series.times) == len(times):
            return reach
        return (
            np.inf if series.is_logged_on_change else max(reach, BRIDGED * usual_step(series.times))
        )

    slack = ROUNDING * min(step, usual)
    columns = [values_at(grid, each, step, usual, reach_of(each), slack) for each in signals]
    line.table.notes.append(
        f"Resampled {len(times)} rows to {len(grid)}: inputs held and outputs interpolated, over "
        f"at most {reach:.4g} s; see {option('max_gap')}"
    )
    note_averaged(line, signals, step, usual)
    spans = np.where(position[1:] == 0, float(LONG_SPAN), 1.0)
    return with_gaps(line, Samples(np.column_stack(columns), grid, step), spans)
