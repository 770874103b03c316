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
# A part's greatest power, over that of the noise which it adds to, and how likely each is taken to
# be. Weak parts are favoured because a log cannot rule them out.
_STRENGTHS = 2.0 ** np.r_[-2:12:0.5, 12:40]
_LOG_PRIOR = -0.15 * np.log(_STRENGTHS)
_CHANCE_OF_NO_PART = 0.3
_MOST_PARTS = 4
_NEGLIGIBLE_WEIGHT = 1e-3  # of the risk
_LEAST_WIDENING = 1.05  # less costs half a point of confidence, and keeps the textbook's set
_SLOWEST_COSINES, _ROWS_A_SLOW_COSINE = 8, 5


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
    """How much of some direction of a transformed, orthonormal `basis` is in the slowest cosines."""
    slowest = basis[: min(_SLOWEST_COSINES, len(basis) // _ROWS_A_SLOW_COSINE)]
    return float(np.linalg.eigvalsh(slowest.T @ slowest)[-1])


class Colour(NamedTuple):
    widening: float  # of the ellipsoid that white noise would give
    spectrum: Floats | None  # the likeliest, for each cosine; None if that is white


WHITE = Colour(1.0, None)


@dataclass(frozen=True, eq=False)
class NoiseBands:
    """What a regression's residuals can tell about its noise."""

    cosines: Cosines
    leakage: Floats  # from the noise's power in each band to the residuals' sum of squares in each
    gain_grams: Floats  # how much each band counts in the errors of the gain
    parts: Floats  # (shapes, bands), which peak at 1

    @classmethod
    def of(cls, cosines: Cosines, basis: Floats, n_gains: int) -> "NoiseBands":
        """`basis` holds all the regressors, transformed and orthonormal, with the gain's last."""
        grams = cosines.grams(basis)
        flat, taken = grams.reshape(len(grams), -1), np.trace(grams, axis1=1, axis2=2)
        leakage = np.maximum(np.diag(cosines.counts - 2 * taken) + flat @ flat.T, 0)
        squares = cosines.squares
        corners = np.r_[squares[0] / 16, squares[::_BANDS_IN_OCTAVE]]
        lags = (squares[0] + corners[:, None]) / (squares + corners[:, None])
        # Noise through one lag or two, and a cycle. The slowest lags are a random walk and a ramp.
        parts = np.vstack([lags, lags**2, np.eye(len(squares))[2:]])
        return cls(cosines, leakage, grams[:, -n_gains:, -n_gains:].copy(), parts)

    def colour(self, residuals: Floats, risk: float) -> Colour:
        """Adds the likeliest part to white noise, and again, for as long as one is likely.

        The set must serve every spectrum that was weighed on the way, and not only the likeliest.
        """
        degrees = self.leakage.sum(axis=1)
        seen = degrees > 1e-6
        if seen.sum() < 2:
            return WHITE
        powers = np.add.reduceat(residuals**2, self.cosines.starts)[seen]
        degrees, leakage = degrees[seen], self.leakage[seen]
        shares, total = powers / powers.sum(), degrees.sum()
        prior = np.tile(np.exp(_LOG_PRIOR), len(self.parts))
        prior = np.r_[_CHANCE_OF_NO_PART, (1 - _CHANCE_OF_NO_PART) * prior / prior.sum()]
        spectrum, widening = np.ones(len(seen)), 1.0
        for _ in range(_MOST_PARTS):
            added = (self.parts[:, None] * _STRENGTHS[:, None]).reshape(-1, len(seen))
            spectra = spectrum * (1 + np.vstack([0 * spectrum, added]))
            expected = spectra @ leakage.T
            # Each spectrum's level, over that of white noise, and then its likelihood.
            levels = (1 / expected) @ (degrees * shares)
            likelihood = -(np.log(expected) @ degrees + total * np.log(levels)) / 2
            weights = prior * np.exp(likelihood - likelihood.max())
            weights /= weights.sum()
            likely = weights > _NEGLIGIBLE_WEIGHT * min(risk, weights.max())
            spreads = np.tensordot(spectra[likely] * levels[likely, None], self.gain_grams, 1)
            widening = max(widening, _widening(spreads, weights[likely], risk))
            if weights.argmax() == 0:
                break
            spectrum = spectra[weights.argmax()]
        is_white = np.ptp(spectrum) == 0
        return Colour(widening, None if is_white else np.repeat(spectrum, self.cosines.counts))


def _widening(covariances: Floats, weights: Floats, risk: float) -> float:
    """Of the ball for unit errors, so that errors with a covariance drawn from these leave it as
    seldom. Each counts as its largest variance in every direction."""
    from scipy import special

    n, variances = covariances.shape[1], np.linalg.eigvalsh(covariances)[:, -1]
    reach = special.chdtri(n, risk) / np.maximum(variances, np.finfo(float).eps)

    def suffices(factor: float) -> bool:
        return bool(weights @ special.chdtrc(n, reach * factor**2) <= risk * weights.sum())

    low, high = _LEAST_WIDENING, math.sqrt(max(variances.max(), 0))
    if high <= low or suffices(low):
        return 1.0
    while high > 1.001 * low:
        middle = math.sqrt(low * high)
        low, high = (low, middle) if suffices(middle) else (middle, high)
    return high
