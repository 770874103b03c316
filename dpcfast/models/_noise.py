"""How noisy each output of a log is, for a controller's Kalman filter."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dpcfast._checks import Floats
from dpcfast.data import Record

_LAGS, _MOST_ROWS = 4, 1000
_MEDIAN_OF_UNIT_NOISE = 0.6745


def noise_levels(records: list[Record]) -> Floats:
    """The standard deviation of what a short ARX model cannot predict; 0 where it is unknown.

    It comes from the median error, so that the moments after a step do not count as noise.
    """
    record = max(records, key=len)
    first = max(0, (len(record) - _MOST_ROWS) // 2)
    rows, levels = slice(first, first + _MOST_ROWS), np.zeros(record.y.shape[1])
    for i, y in enumerate(record.y[rows].T):
        windows = sliding_window_view(np.vstack([record.u[rows].T, y]), _LAGS + 1, axis=1)
        table = windows.swapaxes(1, 2).reshape(-1, windows.shape[1])
        table = table[:, ~np.isnan(table).any(axis=0)]
        if table.shape[1] < 3 * len(table):
            continue
        table = table - table.mean(axis=1, keepdims=True)
        sizes = np.maximum(np.abs(table).max(axis=1), 1e-300)
        table /= sizes[:, None]
        gram = table @ table.T + 1e-9 * np.eye(len(table))
        errors = table[-1] - np.linalg.solve(gram[:-1, :-1], gram[:-1, -1]) @ table[:-1]
        levels[i] = sizes[-1] * np.median(np.abs(errors)) / _MEDIAN_OF_UNIT_NOISE
    return levels
