"""Noise that is correlated in time, under which least squares is less sure than it seems.

Slow noise and drift are nearly uncorrelated between the cosines of a log, so the noise is described
by its power in each band of them. docs/ic-theory.md explains the method.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dpcfast._checks import Floats

_BANDS_IN_OCTAVE = 2
# A part's greatest power, over that of the noise which it adds to.
_STRENGTHS = 2.0 ** np.r_[-2:12:0.5, 12:40]
# The chances, before the data, of no further part, a random walk and a ramp; the other shapes share
# the rest. A log of few steps can hardly rule a drift out, so it is expected to have one.
_PRIOR, _PRIOR_WITH_FEW_STEPS = (0.3, 0.1, 0.02), (0.02, 0.5, 0.3)
_WHITE_ENOUGH = 0.25  # the chance of no part, after the data
_CLEAR = 6.0  # the log of the likelihood ratio at which colour counts as seen
_MOST_PARTS = 4
_NEGLIGIBLE_WEIGHT = 1e-3  # of the risk
_CAUTION, _NEARLY_WHITE = 1.5, 1.5  # standard deviations, and a ratio of powers
_SLOWEST_COSINES, _ROWS_A_SLOW_COSINE = 6, 5


class Cosines:
    """The orthonormal cosine transform of experiments that are laid end to end."""

    def __init__(self, lengths: list[int], offset: bool) -> None:
        self._ends = np.cumsum(lengths)[:-1]
        half_cycles = np.concatenate([np.arange(count) * max(lengths) / count for count in lengths])
        (kept,) = np.nonzero((half_cycles > 0) | (not offset))
        self._order = kept[np.argsort(half_cycles[kept], kind="stable")]  # slowest first
        self._length, half_cycles = sum(lengths), np.maximum(half_cycles[self._order], 0.5)
        labels = np.floor(_BANDS_IN_OCTAVE * np.log2(half_cycles) + 1e-9)
        _, self.starts, self.counts = np.unique(labels, return_index=True, return_counts=True)
        # A random walk's power is the inverse of this square.
        squares = np.sin(np.pi / 2 * half_cycles / max(lengths)) ** 2
        self.squares = self.counts / np.add.reduceat(1 / squares, self.starts)

    def of(self, columns: Floats) -> Floats:
        from scipy.fft import dct

        parts = [dct(part, norm="ortho", axis=0) for part in np.split(columns, self._ends)]
        return np.concatenate(parts)[self._order]

    def in_time(self, coefficients: Floats) -> Floats:
        from scipy.fft import idct

        whole = np.zeros(self._length)
        whole[self._order] = coefficients
        return np.concatenate([idct(part, norm="ortho") for part in np.split(whole, self._ends)])

    def grams(self, columns: Floats) -> Floats:
        """One for each band."""
        return np.array([band.T @ band for band in np.split(columns, self.starts[1:])])


def slowest_share(basis: Floats) -> float:
    """The largest share of a direction of an orthonormal `basis` in the slowest cosines."""
    slowest = basis[: min(_SLOWEST_COSINES, len(basis) // _ROWS_A_SLOW_COSINE)]
    return float(np.linalg.eigvalsh(slowest.T @ slowest).max(initial=0))


class Colour(NamedTuple):
    widening: float  # of the ellipsoid that white noise would give
    is_seen: bool  # white noise is ruled out
    spectrum: Floats | None  # for each cosine, erring high; None if that is nearly white


WHITE = Colour(1.0, False, None)


@dataclass(frozen=True, eq=False)
class NoiseBands:
    """What a regression's residuals can tell about its noise."""

    cosines: Cosines
    leakage: Floats  # from the noise's power in each band to the residuals' sum of squares in each
    gain_grams: Floats  # how much each band counts in the errors of the gain
    parts: Floats  # (shapes and strengths, bands)
    risk: float
    has_few_steps: bool

    @classmethod
    def of(
        cls, cosines: Cosines, basis: Floats, n_gains: int, risk: float, has_few_steps: bool
    ) -> "NoiseBands":
        """`basis` holds all the regressors, transformed and orthonormal, with the gain's last."""
        grams = cosines.grams(basis)
        flat, taken = grams.reshape(len(grams), -1), np.trace(grams, axis1=1, axis2=2)
        leakage = np.maximum(np.diag(cosines.counts - 2 * taken) + flat @ flat.T, 0)
        squares = cosines.squares
        corners = squares[::_BANDS_IN_OCTAVE]
        lags = (squares[0] + corners[:, None]) / (squares + corners[:, None])
        # A random walk, a ramp, noise through one lag or two, and a cycle.
        walk = squares[0] / squares
        shapes = np.vstack([walk, walk**2, lags, lags**2, np.eye(len(squares))[2:]])
        parts = np.vstack([0 * squares, *(shapes[:, None] * _STRENGTHS[:, None])])
        gain_grams = grams[:, -n_gains:, -n_gains:].copy()
        return cls(cosines, leakage, gain_grams, parts, risk, has_few_steps)

    def _prior(self) -> Floats:
        none, *drifts = _PRIOR_WITH_FEW_STEPS if self.has_few_steps else _PRIOR
        count = len(_STRENGTHS)
        others = len(self.parts) // count - len(drifts)
        shapes = np.r_[drifts, np.full(others, (1 - none - sum(drifts)) / others)]
        return np.r_[none, shapes.repeat(count) / count]

    def colour(self, residuals: Floats) -> Colour:
        """Adds the likeliest part to white noise, and again, for as long as one is likely.

        The set must serve every spectrum that was weighed on the way, and not only the likeliest.
        """
        degrees = self.leakage.sum(axis=1)
        seen = degrees > 1e-6
        if seen.sum() < 2 or not residuals.any():
            return WHITE
        powers = np.add.reduceat(residuals**2, self.cosines.starts)[seen]
        degrees, leakage = degrees[seen], self.leakage[seen]
        shares, total = powers / powers.sum(), degrees.sum()
        spectrum, widening, prior, risk = np.ones(len(seen)), 1.0, self._prior(), self.risk
        is_seen = False
        for _ in range(_MOST_PARTS):
            spectra = spectrum * (1 + self.parts)
            expected = spectra @ leakage.T
            # Each spectrum's level, over that of white noise, and then its likelihood.
            levels = (1 / expected) @ (degrees * shares)
            likelihood = -(np.log(expected) @ degrees + total * np.log(levels)) / 2
            weights = prior * np.exp(likelihood - likelihood.max())
            weights /= weights.sum()
            if not np.ptp(spectrum) and weights[0] > _WHITE_ENOUGH and not self.has_few_steps:
                return WHITE
            is_seen |= bool(likelihood.max() > likelihood[0] + _CLEAR)
            likely = weights > _NEGLIGIBLE_WEIGHT * min(risk, weights.max())
            weighed = spectra[likely] * levels[likely, None]
            spreads = np.tensordot(weighed, self.gain_grams, 1)
            widening = max(widening, _widening(spreads, weights[likely], risk))
            if weights.argmax() == 0:
                break
            spectrum = spectra[weights.argmax()]
        mean = np.average(np.log(weighed), 0, weights[likely])
        spread = np.sqrt(np.average((np.log(weighed) - mean) ** 2, 0, weights[likely]))
        high = np.exp(mean + _CAUTION * spread).repeat(self.cosines.counts)
        is_flat = high.max() < _NEARLY_WHITE * high.min()
        return Colour(widening, is_seen, None if is_flat else high)


def _widening(covariances: Floats, weights: Floats, risk: float) -> float:
    """Of the ball for unit errors, so that errors with a covariance drawn from these leave it as
    seldom. Each counts as its largest variance in every direction."""
    from scipy import special

    n, variances = covariances.shape[1], np.linalg.eigvalsh(covariances)[:, -1]
    reach = special.chdtri(n, risk) / np.maximum(variances, np.finfo(float).eps)

    def suffices(factor: float) -> bool:
        return bool(weights @ special.chdtrc(n, reach * factor**2) <= risk * weights.sum())

    low, high = 1.0, math.sqrt(max(variances.max(), 1))
    if suffices(low):
        return low
    while high > 1.001 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high
