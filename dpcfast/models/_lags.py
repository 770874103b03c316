"""Products between the lags of a log, and the dead times that they suggest."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from dpcfast._checks import Floats
from dpcfast.data import Record, stretches

_OUTPUT_LAGS = 10
_MOST_INPUT_LAGS, _MOST_COLUMNS = 100, 600
_ROWS_A_COLUMN = 4
_ROWS_IN_BLOCK = 2048


def standardised(tables: list[Floats]) -> list[Floats]:
    """Their unbroken stretches."""
    whole = np.vstack(tables)
    mean, deviation = np.nanmean(whole, axis=0), np.maximum(np.nanstd(whole, axis=0), 1e-300)
    return [(table[rows] - mean) / deviation for table in tables for rows in stretches(table)]


def lagged_sums(parts: list[Floats], lags: Floats) -> tuple[Floats, int]:
    """The covariance of each channel at lags 0 to its `lags`, channel by channel."""
    longest = int(lags.max())
    kept = np.arange(longest + 1) <= lags[:, None]
    sums = np.zeros((1 + kept.sum(),) * 2)
    for part in (part for part in parts if len(part) > longest):
        windows = sliding_window_view(part, longest + 1, axis=0)[:, :, ::-1]
        for block in np.array_split(windows, 1 + len(windows) // _ROWS_IN_BLOCK):
            rows = np.column_stack([np.ones(len(block)), block[:, kept]])
            sums += rows.T @ rows
    count = int(sums[0, 0])
    means = sums[0, 1:] / max(count, 1)
    return sums[1:, 1:] / max(count, 1) - np.outer(means, means), count


def dead_times(records: list[Record]) -> list[int]:
    """For each input, how many first lags of a long ARX model can go, by Schwarz's criterion.

    A response that starts slowly makes it too long, so the search tries shorter ones too.
    """
    m, p = records[0].u.shape[1], records[0].y.shape[1]
    parts = standardised([np.hstack([record.u, record.y]) for record in records])
    lags = min(_MOST_INPUT_LAGS, _MOST_COLUMNS // m)
    while lags > 1:
        n_rows = sum(max(0, len(part) - max(lags, _OUTPUT_LAGS)) for part in parts)
        if n_rows >= _ROWS_A_COLUMN * (m * (lags + 1) + p * _OUTPUT_LAGS):
            break
        lags = lags * 2 // 3
    else:
        return [0] * m
    covariance, count = lagged_sums(parts, np.repeat([lags, _OUTPUT_LAGS], [m, p]))
    targets = m * (lags + 1) + (_OUTPUT_LAGS + 1) * np.arange(p)
    causes = np.setdiff1d(np.arange(len(covariance)), targets)
    inverse = linalg.inv(covariance[np.ix_(causes, causes)] + 1e-9 * np.eye(len(causes)))
    cross = covariance[np.ix_(causes, targets)]
    coefficients = inverse @ cross
    left = np.maximum(covariance[targets, targets] - (cross * coefficients).sum(axis=0), 1e-8)
    found = []
    for i in range(m):
        own = slice(i * (lags + 1), (i + 1) * (lags + 1))
        # Row d is how much the errors grow without lags 0 to d.
        whitened = linalg.solve(np.linalg.cholesky(inverse[own, own]), coefficients[own])
        loss = count * np.log1p(np.cumsum(whitened**2, axis=0) / left).sum(axis=1)
        best = int(np.argmin(loss - p * np.log(count) * np.arange(lags + 1)))
        found.append(0 if best == lags else best)  # without any lag it has no effect
    return found
