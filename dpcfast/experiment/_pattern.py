"""Signals that jump between a few sets of input values."""

from dataclasses import dataclass

import numpy as np

from dpcfast._checks import Floats

# In a dynamic test no direction may rest on a few moves, which could all be short.
_MOST_LEVERAGE_AN_INPUT = 5


@dataclass(frozen=True, eq=False)
class Pattern:
    """Each row of `points` is played for its share of the time, half of it with the other sign."""

    points: Floats
    shares: Floats

    @property
    def root(self) -> Floats:
        """T, of shape (inputs, points), for which the covariance is T Tᵀ."""
        return self.points.T * np.sqrt(self.shares)

    def leverages(self) -> Floats:
        """Each point's part in the covariance, in directions: they sum to the number of inputs."""
        return (np.linalg.qr(self.root.T)[0] ** 2).sum(axis=1)

    def spread(self) -> "Pattern":
        """With its rare, large points played smaller and more often."""
        most = _MOST_LEVERAGE_AN_INPUT * 2 * self.points.shape[1]
        factors = np.maximum(self.leverages() / self.shares / most, 1)
        shares = self.shares * factors
        return Pattern(self.points / np.sqrt(factors)[:, None], shares / shares.sum())

    def whole_test(
        self, count: int, switch_probability: float | None, rng: np.random.Generator
    ) -> Floats:
        """Adams's apportionment gives every point a turn, since a rare one can be essential."""
        holds = _draw_of_each_sample(count, switch_probability, rng)
        total = int(holds[-1]) + 1
        owners = np.repeat(np.arange(len(self.shares)), np.ceil(self.shares * total).astype(int))
        turns = np.arange(len(owners)) - np.searchsorted(owners, owners)
        first = np.lexsort((-self.leverages()[owners], turns / self.shares[owners]))[:total]
        return self._shuffled(owners[np.sort(first)], rng)[holds]

    def block(
        self, count: int, switch_probability: float | None, last: Floats, rng: np.random.Generator
    ) -> Floats:
        """Part of a longer test, in which the shares hold on average. `last` was played before."""
        holds = _draw_of_each_sample(count + 1, switch_probability, rng)[1:]
        places = (rng.random() + np.arange(holds[-1])) / max(holds[-1], 1)
        drawn = self._shuffled(np.searchsorted(self.shares.cumsum()[:-1], places), rng)
        both = np.vstack([self.points, -self.points])
        nearest = np.linalg.norm(np.linalg.lstsq(self.root, (both - last).T)[0], axis=0).argmin()
        return np.vstack([both[nearest], drawn])[holds]

    def _shuffled(self, owners: np.ndarray, rng: np.random.Generator) -> Floats:
        signs = (-1.0) ** (np.arange(len(owners)) + rng.integers(2))
        return rng.permutation(self.points[owners] * signs[:, None])


def _draw_of_each_sample(
    count: int, switch_probability: float | None, rng: np.random.Generator
) -> np.ndarray:
    """Which draw each sample plays. Half of all new draws leave a sign as it was, so drawing with
    the probability 2p gives the autocorrelation of binary noise."""
    if switch_probability is None:
        return np.arange(count)
    return np.r_[0, np.cumsum(rng.random(count - 1) < 2 * switch_probability)]
