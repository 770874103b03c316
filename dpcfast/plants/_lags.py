"""The exact sampled state space of first-order lags with dead time."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dpcfast import _checks
from dpcfast._checks import Floats

_LONGEST_DEAD_TIME = 100_000  # samples, each of which is a state


def _times(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Floats:
    times = _checks.floats(name, value)
    if times.size != 1 and np.atleast_2d(times).shape != shape:
        raise ValueError(f"{name} must be one number or have shape {shape}, got {times.shape}")
    _checks.require_finite(name, times)
    if (times < 0).any():
        raise ValueError(f"{name} must not be negative, got {times.min():g}")
    return np.broadcast_to(times.ravel(), shape[0] * shape[1])


def lag_realisation(
    gain: ArrayLike, time_constant: ArrayLike, dead_time: ArrayLike, dt: float
) -> tuple[sparse.csr_array, sparse.csr_array, sparse.csr_array]:
    """A, B and C. The states are the lags, row by row, and then each input's past values."""
    gains = np.atleast_2d(_checks.floats("gain", gain))
    if gains.ndim != 2 or gains.size == 0:
        raise ValueError(f"gain must have shape (outputs, inputs), got {gains.shape}")
    _checks.require_finite("gain", gains)
    lags = np.maximum(_times("time_constant", time_constant, gains.shape) / dt, 1e-300)
    delays = _times("dead_time", dead_time, gains.shape) / dt
    if delays.max() > _LONGEST_DEAD_TIME:
        raise ValueError(
            f"dead_time is {delays.max():g} samples, and the limit is {_LONGEST_DEAD_TIME}"
        )
    # 0.3 / 0.1 is just under 3, which would let a step through a whole sample early.
    whole, fraction = np.divmod(delays.round(9), 1)

    each = np.arange(gains.size)
    outputs, inputs = np.divmod(each, gains.shape[1])
    depths = np.ceil(whole + fraction).reshape(gains.shape).max(axis=0).astype(int)
    order = gains.size + depths.sum()
    # For each input, the columns of [A, B] that hold it 0, 1, ... samples old.
    ends = gains.size + depths.cumsum()
    ages = [np.r_[order + j, end - depths[j] : end] for j, end in enumerate(ends)]

    entries = [(each, each, np.exp(-1 / lags))]
    entries += [(columns[1:], columns[:-1], np.ones(len(columns) - 1)) for columns in ages]
    # The older input acts for the sample's first `fraction`, and the newer one for the rest.
    newer = -np.expm1((fraction - 1) / lags)
    older = -np.expm1(-1 / lags) - newer
    for age, share in ((whole, newer), (np.ceil(whole + fraction), older)):
        sources = np.array([ages[j][int(k)] for j, k in zip(inputs, age, strict=True)])
        entries.append((each, sources, gains.ravel() * share))
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    top = sparse.csr_array((values, (rows, columns)), (order, order + gains.shape[1]))
    summing = sparse.csr_array((np.ones(gains.size), (outputs, each)), (len(gains), order))
    return top[:, :order], top[:, order:], summing
