"""A first look at the data: likely dead times, and inputs too poor to learn from."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg

from dpcfast._checks import Floats
from dpcfast.data._record import Record, stretches

_OUTPUT_LAGS = 10
_MOST_INPUT_LAGS, _MOST_COLUMNS = 100, 600
_ROWS_A_COLUMN = 4
_ROWS_IN_BLOCK = 2048
_LEAST_SWINGS = 3
_LEAST_OWN_SHARE = 0.02  # of an input's variance, which the others do not explain
_LAGS_OF_RICHNESS = 5


def _standardised(tables: list[Floats]) -> list[Floats]:
    """Their unbroken stretches."""
    whole = np.vstack(tables)
    mean, deviation = np.nanmean(whole, axis=0), np.nanstd(whole, axis=0)
    return [(table[rows] - mean) / deviation for table in tables for rows in stretches(table)]


def _lagged_sums(parts: list[Floats], lags: Floats) -> tuple[Floats, int]:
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
    parts = _standardised([np.hstack([record.u, record.y]) for record in records])
    lags = min(_MOST_INPUT_LAGS, _MOST_COLUMNS // m)
    while lags > 1:
        n_rows = sum(max(0, len(part) - max(lags, _OUTPUT_LAGS)) for part in parts)
        if n_rows >= _ROWS_A_COLUMN * (m * (lags + 1) + p * _OUTPUT_LAGS):
            break
        lags = lags * 2 // 3
    else:
        return [0] * m
    covariance, count = _lagged_sums(parts, np.repeat([lags, _OUTPUT_LAGS], [m, p]))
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


def _swings(x: Floats) -> int:
    """Crossings of the mean, beyond what noise on a steady input would make."""
    sides = np.sign(x[np.abs(x) > 0.3])
    return int(np.count_nonzero(np.diff(sides)))


def input_doubts(records: list[Record]) -> list[str]:
    names, parts = records[0].input_names, _standardised([record.u for record in records])
    u, doubts = np.vstack(parts), []
    for i, name in enumerate(names):
        covariance, count = _lagged_sums([z[:, [i]] for z in parts], np.array([_LAGS_OF_RICHNESS]))
        if (swings := _swings(u[:, i])) < _LEAST_SWINGS:
            doubts.append(
                f"input {name!r} crosses its mean only {swings} time(s), too few to tell its "
                "effect from drift; log a test in which it moves more"
            )
        elif count > _LAGS_OF_RICHNESS**2 and _is_one_sine(covariance):
            doubts.append(
                f"input {name!r} is a single sine, which shows the plant at one frequency alone"
            )
    if len(names) > 1:
        correlation = np.corrcoef(u.T) + 1e-12 * np.eye(len(names))
        own_shares = 1 / np.diag(linalg.inv(correlation))
        if tied := [names[i] for i in np.flatnonzero(own_shares < _LEAST_OWN_SHARE)]:
            doubts.append(
                f"the inputs {', '.join(map(repr, tied))} move together, so their separate gains "
                "are unreliable; move them independently"
            )
    return doubts


def _is_one_sine(covariance: Floats) -> bool:
    """Two directions then hold all its lags. A slow, rich signal fades more evenly."""
    *_, third, second, first = linalg.eigvalsh(covariance)
    return bool(third / second < 1e-3 * second / first)
