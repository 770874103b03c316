"""Class probabilities that allow for the uncertainty of each prediction (Pérez et al., 2009)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from dpcfast._checks import Floats, Indices
from dpcfast.plsda._latent import Latent

_PAIRS_IN_BLOCK = 2**20
_LEAST_VARIANCE = 1e-12  # of an indicator's prediction: separable classes still get a width
_FARTHEST = 1e8


@dataclass(frozen=True, eq=False)
class Densities:
    """The training samples' predictions, along axes on which the calibration error is 1.

    Two classes have one axis, the prediction over √MSEC. More have up to one less than classes.
    """

    axes: Floats
    centres: Floats
    leverage: Floats
    labels: Indices

    @classmethod
    def fit(cls, latent: Latent, scores: Floats, labels: Indices) -> Self:
        n_classes = len(latent.loadings)
        # The indicators sum to 1, so their predictions lack one dimension.
        directions = np.linalg.svd(latent.loadings, full_matrices=False)[0][:, : n_classes - 1]
        to_predictions = latent.loadings.T @ directions
        predictions = scores @ to_predictions
        errors = predictions - class_means(predictions, labels, n_classes)[labels]
        freedom = max(1, len(scores) - latent.n_components - 1)
        variances, turn = np.linalg.eigh(errors.T @ errors / freedom)
        axes = to_predictions @ turn / np.sqrt(np.maximum(variances, _LEAST_VARIANCE))
        return cls(axes, scores @ axes, scores**2 @ (1 / latent.score_squares), labels)

    def nearest_class(self, latent: Latent, x: Floats) -> Indices:
        """By the distance to each class's mean: nearly the posterior's choice, and far quicker."""
        n_classes = len(latent.loadings)
        means = class_means(self.centres, self.labels, n_classes)
        nearness = x @ latent.rotations @ self.axes @ means.T - (means**2).sum(axis=1) / 2
        nearness[:, np.bincount(self.labels, minlength=n_classes) == 0] = -np.inf
        return nearness.argmax(axis=1)

    def posterior(self, latent: Latent, scores: Floats, coverage: float, priors: Floats) -> Floats:
        scores = np.clip(scores, -_FARTHEST, _FARTHEST)
        points, reach = (
            scores @ self.axes,
            coverage * np.sqrt(1 + scores**2 @ (1 / latent.score_squares)),
        )
        logs = np.empty((len(scores), len(priors)))
        for label in range(len(priors)):
            members = self.labels == label
            centres, widths = self.centres[members], np.sqrt(1 + self.leverage[members])[:, None]
            size = max(1, _PAIRS_IN_BLOCK // centres.size)
            for first in range(0, len(scores), size):
                rows = slice(first, first + size)
                distances, half = np.abs(points[rows, None] - centres), reach[rows, None, None]
                masses = _log_normal_mass((-distances - half) / widths, (half - distances) / widths)
                logs[rows, label] = special.logsumexp(masses.sum(axis=2), axis=1) - np.log(
                    len(centres)
                )
        return special.softmax(logs + np.log(priors), axis=1)


def class_means(values: Floats, labels: Indices, n_classes: int) -> Floats:
    indicators = np.eye(n_classes)[labels]
    return indicators.T @ values / np.maximum(indicators.sum(axis=0), 1)[:, None]


def _log_normal_mass(low: Floats, high: Floats) -> Floats:
    """Accurate far into the lower tail, where both classes' masses would underflow."""
    below_high = special.log_ndtr(high)
    share_outside = np.minimum(special.log_ndtr(low) - below_high, -1e-300)
    return below_high + np.log(-np.expm1(share_outside))
