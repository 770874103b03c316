"""How often a classifier is right, wrong or silent on samples that it has not seen."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from dpcfast import _checks
from dpcfast._checks import Indices
from dpcfast.plsda._plsda import PLSDA
from dpcfast.plsda._selection import stratified_folds


@dataclass(frozen=True, eq=False, repr=False)
class ClassificationReport:
    """`confusion` counts each true class by the class given, and last the unclassified."""

    classes: NDArray[Any]
    confusion: Indices

    @property
    def right(self) -> float:
        return float(self.confusion.trace() / self.confusion.sum())

    @property
    def wrong(self) -> float:
        return float((self.confusion[:, :-1].sum() - self.confusion.trace()) / self.confusion.sum())

    @property
    def unclassified(self) -> float:
        return float(self.confusion[:, -1].sum() / self.confusion.sum())

    @property
    def accuracy(self) -> float:
        """The share right among those classified; NaN if none was."""
        return self.right / (self.right + self.wrong) if self.right + self.wrong else np.nan

    def __repr__(self) -> str:
        return (
            f"ClassificationReport({self.right:.1%} right, {self.wrong:.1%} wrong, "
            f"{self.unclassified:.1%} unclassified)"
        )


def cross_classify(
    model: PLSDA, X: Any, y: Any, *, folds: int = 10, repeats: int = 1, seed: int | None = 0
) -> ClassificationReport:
    """Nested cross-validation: each fold is classified by a fresh fit to the others.

    That fit chooses its own scaling, variables and components, so none of it has seen the fold.
    """
    folds, repeats = _checks.integer("folds", folds, least=2), _checks.integer("repeats", repeats)
    # Bad input is named here, by its place in the whole table.
    classes = clone(model).set_params(n_components=1, vip_cutoff=0.0).fit(X, y).classes_
    x, labels = _checks.floats("X", X), np.searchsorted(classes, np.ravel(y))
    if (sizes := np.bincount(labels)).min() < 2:
        lone = classes.tolist()[sizes.argmin()]
        raise ValueError(f"the class {lone!r} has one sample, and cross-validation needs two")
    rng = np.random.default_rng(_checks.seed(seed))
    confusion = np.zeros((len(classes), len(classes) + 1), np.int64)
    for _ in range(repeats):
        fold = stratified_folds(labels, folds, rng)
        for held in (fold == number for number in np.unique(fold)):
            given = clone(model).fit(x[~held], labels[~held]).classify(x[held])
            np.add.at(confusion, (labels[held], [-1 if c is None else c for c in given]), 1)
    return ClassificationReport(classes, confusion)
