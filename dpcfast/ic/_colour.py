"""Noise that is correlated in time, under which least squares is less sure than it seems."""

import numpy as np

from dpcfast._checks import Floats

_MOST_LAGS = 20
_FALSE_ALARM = 1e-3


def colour_factors(residuals: Floats, basis: Floats) -> Floats:
    """For each output, how many times wider its ellipsoid must be than under white noise.

    It is 1 unless Ljung and Box's test rejects white noise. `basis` holds the orthonormal
    regressors, since only noise at their frequencies counts.
    """
    from scipy import special

    count, n = residuals.shape
    factors, lags = np.ones(n), np.arange(1, min(_MOST_LAGS, count // 5) + 1)
    if len(lags) == 0:
        return factors
    lengths = np.linalg.norm(residuals, axis=0)
    unit = residuals / np.where(lengths > 0, lengths, 1)
    correlations = np.array([np.einsum("ki,ki->i", unit[lag:], unit[:-lag]) for lag in lags])
    statistics = np.cumsum(count * (count + 2) * correlations**2 / (count - lags[:, None]), axis=0)
    # The first lag alone finds the usual colour soonest; all of them find the rest.
    chance = special.chdtrc(lags[[0, -1], None], statistics[[0, -1]]).min(axis=0)
    for i in np.flatnonzero(chance < _FALSE_ALARM / (2 * n)):
        factors[i] = max(1.0, _largest_deviation(correlations[:, i], count, basis))
    return factors


def _largest_deviation(correlations: Floats, count: int, basis: Floats) -> float:
    """Of basisᵀ e in any direction, for unit noise e from the autoregression with the least BIC."""
    from scipy.linalg import solve_toeplitz
    from scipy.signal import lfilter

    fits = []
    for order in range(1, len(correlations) + 1):
        weights = solve_toeplitz(np.r_[1, correlations[: order - 1]], correlations[:order])
        innovation = max(1 - weights @ correlations[:order], np.finfo(float).eps)
        fits.append((count * np.log(innovation) + order * np.log(count), innovation, weights))
    _, innovation, weights = min(fits, key=lambda fit: fit[0])
    # The zeros stand for the time before the log, whose noise carries into it.
    backwards = np.vstack([basis[::-1], np.zeros_like(basis)])
    responses = lfilter([np.sqrt(innovation)], np.r_[1, -weights], backwards, axis=0)
    return float(np.linalg.norm(responses, 2))
