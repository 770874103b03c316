"""PLS regression of class indicators on autoscaled variables."""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
from sklearn.cross_decomposition import PLSRegression
from sklearn.exceptions import ConvergenceWarning

from dpcfast._checks import Floats, Indices

_ROUNDING = 1e-10


def autoscaling(x: Floats) -> tuple[Floats, Floats]:
    """Each column's mean and deviation, without NaN. One that is constant or empty has 0."""
    count = np.maximum((~np.isnan(x)).sum(axis=0), 1)
    mean = np.nansum(x, axis=0) / count
    deviation = np.sqrt(np.nansum((x - mean) ** 2, axis=0) / np.maximum(count - 1, 1))
    return mean, np.where(deviation > 1e-14 * np.abs(mean), deviation, 0.0)


def autoscaled(x: Floats, mean: Floats, deviation: Floats) -> Floats:
    """A missing value takes the mean."""
    return np.where(np.isnan(x), 0.0, (x - mean) / np.where(deviation > 0, deviation, np.inf))


@dataclass(frozen=True, eq=False)
class Latent:
    """Scores are x `rotations`, and the centred indicators are scores `loadings`ᵀ."""

    weights: Floats
    rotations: Floats
    loadings: Floats
    score_squares: Floats

    @classmethod
    def fit(cls, x: Floats, labels: Indices, n_classes: int, columns: Indices, most: int) -> Self:
        """On some `columns`; the others get zeros. It has fewer components if they run out."""
        used = x[:, columns]
        count = max(1, min(most, len(x) - 2, int(np.linalg.matrix_rank(used))))
        indicators = np.eye(n_classes)[labels]
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            # These only mean that the classes are explained already, or two directions tie.
            warnings.filterwarnings("ignore", "[yY] residual is constant")
            warnings.simplefilter("ignore", ConvergenceWarning)
            target = indicators[:, 1] if n_classes == 2 else indicators
            pls = PLSRegression(count, scale=False).fit(used, target)
        squares = (pls.x_scores_**2).sum(axis=0)
        count = max(1, int(np.logical_and.accumulate(squares > _ROUNDING**2 * squares[0]).sum()))
        weights, rotations = np.zeros((2, x.shape[1], count))
        weights[columns], rotations[columns] = (
            pls.x_weights_[:, :count],
            pls.x_rotations_[:, :count],
        )
        squares = np.maximum(squares[:count], _ROUNDING**2)
        return cls(weights, rotations, indicators.T @ (x @ rotations) / squares, squares)

    @property
    def n_components(self) -> int:
        return len(self.score_squares)

    def first(self, count: int) -> Self:
        return type(self)(*(part[..., :count] for part in vars(self).values()))

    @property
    def coefficients(self) -> Floats:
        """(classes, variables)"""
        return self.loadings @ self.rotations.T

    def vip(self) -> Floats:
        """Variable importance in projection, whose squares average 1 over the variables in use."""
        explained = self.score_squares * (self.loadings**2).sum(axis=0) + _ROUNDING**2
        return np.sqrt(
            self.weights.any(axis=1).sum() * self.weights**2 @ explained / explained.sum()
        )
