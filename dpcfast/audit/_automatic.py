"""Who moves a loop's input: an operator, or a controller that follows the output."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from dpcfast._checks import Floats, Mask
from dpcfast.audit._cycle import time_scale

_SHORTEST_HOLD = 5
_FINE_STEPS, _SMALL_STEP = 2.5, 0.15  # times the smallest step; of the range
_FLICKER = 0.3  # of the holds last one sample, as when a signal lies between two digits
_RESTING = 0.02  # of the samples, at the highest or lowest value
_SHORTEST_SPAN = 4
_SKEWS = (-0.5, 0, 0.5, 1, 1.5, 2)  # samples by which the logged input may lag the output
_TIGHT, _CLEAR, _ROUGH = 0.3, 0.45, 0.65  # shares of the input's changes that a law leaves
_AS_GOOD, _EXACT = 1.5, 0.05
_WITH_INTEGRAL = 0.85  # of what is left without


def holds_of(op: Floats) -> Mask:
    """Where it is held still, unless that is only rounding or a historian's compression."""
    steps = np.abs(np.diff(op))
    if not (edges := 1 + np.flatnonzero(steps > 0)).size:
        return ~np.isnan(op)
    sizes, lengths = steps[edges - 1], np.diff(np.r_[0, edges, len(op)])
    is_small = sizes < _SMALL_STEP * (np.nanmax(op) - np.nanmin(op))
    is_fine = (sizes < _FINE_STEPS * sizes.min()) & (is_small | (np.mean(lengths == 1) > _FLICKER))
    is_rounding = np.r_[True, is_fine] & np.r_[is_fine, True]
    is_held = (lengths >= _SHORTEST_HOLD) & ~is_rounding | (lengths > len(op) / 4)
    return np.repeat(is_held, lengths) & ~np.isnan(op)


def ends_of_range(op: Floats) -> tuple[Mask, Mask]:
    """Where it is at its lowest value and at its highest, if it rests there."""
    low, high = (op == end for end in (np.nanmin(op), np.nanmax(op)))
    return low & (low.mean() > _RESTING), high & (high.mean() > _RESTING)


@dataclass(frozen=True)
class Law:
    """Whether a PI controller `explains` most of the input's changes, and better than a plant's
    later answer to them would."""

    explains: bool
    is_clear: bool
    integrates: bool
    sign: float  # of the plant's gain, or 0


def law_of(op: Floats, error: Floats, period: float | None, is_held: bool = False) -> Law:
    """On smoothed changes over an eighth of a cycle, which rounding and noise hardly touch.

    An input that `is_held` is looked at closely, to see whether it moves before the output does.
    """
    span = max(_SHORTEST_SPAN, 0 if is_held else int(time_scale(op, period) / 8))
    rows = np.arange(len(op))
    is_free = ~ndimage.maximum_filter1d(np.logical_or(*ends_of_range(op)), 4 * span)
    is_used = (is_free | (is_free.mean() < 0.3)) & (rows >= 2 * span) & (rows < len(op) - 3 * span)

    def changes(x: Floats, lag: float = 0) -> Floats:
        smooth = ndimage.uniform_filter1d(np.interp(rows - lag, rows, x), span)
        found = (smooth - np.roll(smooth, span))[is_used]
        return found - found.mean()

    def fitted(*causes: Floats) -> tuple[float, list[float]]:
        """The share that they leave, and the size and sign of each one's part."""
        table = np.transpose(causes)
        weights = np.linalg.lstsq(table, target)[0]
        left = (target - table @ weights).std() / target.std()
        return float(left), (weights * table.std(axis=0)).tolist()

    if is_used.sum() < 2 * span or not (target := changes(op)).any():
        return Law(False, False, False, 0)
    total, errors = changes(np.cumsum(error - error.mean())), [changes(error, s) for s in _SKEWS]
    left, (proportional, integral) = min(fitted(each, total) for each in errors)
    later = (changes(error, -lead) for lead in np.unique(np.geomspace(1, 2 * span, 8).round()))
    by_gain, by_plant = min(map(fitted, errors))[0], fitted(errors[1], *later)[0]
    # The two terms of a controller pull the same way, and those of a plant's inverse do not.
    integrates = left < _WITH_INTEGRAL * by_gain and proportional / (integral or 1) > -0.2
    # In a steady cycle, the past tells as much as the future.
    explains = left < min(_ROUGH, 1 if period else _AS_GOOD * by_plant + _EXACT)
    # A set-point that moves unseen turns the sign round, but also leaves more.
    sign = float(np.sign(proportional + integral)) * (left < _TIGHT)
    return Law(explains, explains and left < _CLEAR, integrates, sign)
