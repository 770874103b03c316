"""Choosing the variables and the number of components, on the training samples alone."""

from collections.abc import Sequence

import numpy as np

from dpcfast._checks import Floats, Indices
from dpcfast.plsda._latent import Latent, autoscaled, autoscaling
from dpcfast.plsda._posterior import Densities


def stratified_folds(labels: Indices, folds: int, rng: np.random.Generator) -> Indices:
    """Each sample's fold. Every class is dealt out in turn, however small it is."""
    shuffled = rng.permutation(len(labels))
    fold = np.empty(len(labels), np.int64)
    fold[shuffled[np.argsort(labels[shuffled], kind="stable")]] = np.arange(len(labels)) % folds
    return fold


class Training:
    """One set of samples. Each set of variables is fitted once, with the most components."""

    def __init__(self, x: Floats, labels: Indices, n_classes: int, most: int) -> None:
        self.mean, self.deviation = autoscaling(x)
        self.x, self.labels = autoscaled(x, self.mean, self.deviation), labels
        self._n_classes, self._most = n_classes, most
        self._fits: dict[bytes, Latent] = {}

    def _latent(self, columns: Indices) -> Latent:
        key = columns.tobytes()
        if key not in self._fits:
            self._fits[key] = Latent.fit(self.x, self.labels, self._n_classes, columns, self._most)
        return self._fits[key]

    def selected(self, components: int, cutoff: float) -> tuple[Latent, Indices]:
        """Drop the variables under `cutoff` and refit, until none is or too few would be left."""
        columns = np.flatnonzero(self.deviation)
        while True:
            latent = self._latent(columns).first(components)
            kept = columns[latent.vip()[columns] >= cutoff]
            if len(kept) == len(columns) or len(kept) < components:
                return latent, columns
            columns = kept


def validation_errors(
    x: Floats,
    labels: Indices,
    components: Sequence[int],
    cutoffs: Sequence[float],
    fold: Indices,
    priors: Floats,
) -> Floats:
    """(components, cutoffs): the share of each class that is wrong when held out, by its prior."""
    wrong, weights = (
        np.zeros((len(components), len(cutoffs))),
        (priors / np.bincount(labels))[labels],
    )
    for held in (fold == number for number in np.unique(fold)):
        training = Training(x[~held], labels[~held], len(priors), max(components))
        if not training.deviation.any() or len(np.unique(training.labels)) < 2:
            wrong += weights[held].sum()
            continue
        unseen = autoscaled(x[held], training.mean, training.deviation)
        for i, j in np.ndindex(wrong.shape):
            latent, _ = training.selected(components[i], cutoffs[j])
            densities = Densities.fit(latent, training.x @ latent.rotations, training.labels)
            guesses = densities.nearest_class(latent, unseen)
            wrong[i, j] += weights[held] @ (guesses != labels[held])
    return wrong
