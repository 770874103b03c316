"""Outputs that a sensor or a historian has rounded. That error does not average out."""

import math

import numpy as np

from dpcfast._checks import Floats

_COMMON_SHARE = 0.005  # of the samples; a rarer level may have been interpolated
_ROUND_STEPS = np.outer(10.0 ** -np.arange(9), [10, 5, 2.5, 2]).ravel()
_FEWEST_ON_A_GRID = 4


def resolution(values: Floats, noise: float) -> float:
    """The step between an output's possible readings, or 0 if none shows."""
    levels, counts = np.unique(values, return_counts=True)
    is_common = counts >= max(2, _COMMON_SHARE * len(values))
    if is_common.sum() < 2 or 2 * counts[is_common].sum() < len(values):
        return 0.0
    levels = levels[is_common]
    gaps = np.diff(levels)
    least = float(gaps.min())
    if least < 10 * noise or (len(levels) >= _FEWEST_ON_A_GRID and _divides(least, gaps, 1e-3)):
        return least
    # A few levels that the model fits are those of the inputs, and only their digits tell.
    steps = _ROUND_STEPS * 10.0 ** math.floor(math.log10(least))
    return next((float(step) for step in steps if _divides(step, levels, 1e-6)), 0.0)


def _divides(step: float, values: Floats, tolerance: float) -> bool:
    return bool(np.abs(values / step - np.round(values / step)).max() < tolerance)


def largest_bias(step: float, noise: float) -> float:
    """Of the mean reading. Noise before the rounding wipes it out, from about half a step up."""
    if step == 0:
        return 0.0
    # The least variance, in steps, that this much can come from. Rounding alone can give a quarter.
    variance = (noise / step) ** 2
    dither = min(2.5 * (variance - 1 / 4), variance - 0.1)
    if dither <= 0:
        return step / 2
    harmonics = np.arange(1, 4)
    bias = (np.exp(-2 * np.pi**2 * dither * harmonics**2) / (np.pi * harmonics)).sum()
    return step * min(float(bias), 1 / 2)
