"""Checking the shape of what a controller is given at each step."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats


def reading(
    name: str, value: ArrayLike | None, channels: int | None, labels: Sequence[str] = ()
) -> Floats:
    """A copy of one sample from outside, in which anything may be missing."""
    if value is None:
        return np.full(channels or 1, np.nan)
    _checks.require_labels_in_order(name, value, labels)
    return _checks.sample(name, value, channels, finite=False).copy()


def preview(name: str, value: ArrayLike, channels: int) -> Floats:
    """One sample or several, as rows."""
    array = _checks.floats(name, value)
    if array.ndim < 2 and array.size > 0 and channels in (1, array.size):
        return array.reshape(-1, channels)
    if array.ndim != 2 or array.shape[1] != channels or len(array) == 0:
        raise ValueError(
            f"{name} must have shape ({channels},) or (samples, {channels}), got {array.shape}"
        )
    return array
