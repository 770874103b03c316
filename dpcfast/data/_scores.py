"""How well predictions match measurements: one figure for each output.

Samples where the measurement is NaN are left out.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats


def mse(measured: ArrayLike, predicted: ArrayLike) -> Floats:
    """The mean squared error of each output."""
    truth = _checks.signal("measured", measured, gaps=True)
    estimate = _checks.signal("predicted", predicted, gaps=True)
    if truth.shape != estimate.shape:
        raise ValueError(
            f"measured and predicted must have one shape, got {truth.shape} and {estimate.shape}"
        )
    missing = np.isnan(truth)
    _checks.require_finite("predicted", np.where(missing, 0.0, estimate))
    if (empty := missing.all(axis=0)).any():
        raise ValueError(f"too little data: column {empty.argmax()} of measured has no values")
    return np.nanmean((truth - estimate) ** 2, axis=0)


def rmse(measured: ArrayLike, predicted: ArrayLike) -> Floats:
    """The root mean squared error of each output, in its own units."""
    return np.sqrt(mse(measured, predicted))


def r_squared(measured: ArrayLike, predicted: ArrayLike) -> Floats:
    """1 - MSE / variance: 1 is perfect and 0 no better than the mean. NaN for a constant output."""
    error = mse(measured, predicted)
    truth = _checks.signal("measured", measured, gaps=True)
    varies = np.nanmax(truth, axis=0) > np.nanmin(truth, axis=0)
    return 1.0 - error / np.where(varies, np.nanvar(truth, axis=0), np.nan)
