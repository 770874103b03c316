"""Fitting coefficients to the k-step error, and dropping the terms that it does not need.

Least squares on one-step errors is biased by noise in the lagged outputs. A free run has none.
"""

import functools
import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from dpcfast._checks import Floats, Mask
from dpcfast._memory import require_memory
from dpcfast.models._levenberg_marquardt import LevenbergMarquardt
from dpcfast.models.narmax._polynomial import Polynomial
from dpcfast.models.narmax._training import Training, Windows

# On the scaled coefficients, against errors of unit variance. It fades as the record grows, and
# keeps large terms that cancel on the data, and diverge elsewhere, out of the model.
_RIDGE = 50.0
# An output's errors count as no smaller than this, or than this share of another output's.
_LEAST_ERROR, _LEAST_ERROR_SHARE = 1e-7, 1e-3
_MOST_STEPS = 30
_CHUNK = 2**17  # entries of the Jacobian: it stays in the cache
_MOST_DROPPED = 0.25  # between two refinements, since the curvature changes


@dataclass(frozen=True, eq=False)
class Fit:
    """`hessian` is half the Gauss-Newton curvature of a cost to which each output adds about 1 for
    each row; None if the model diverges."""

    polynomial: Polynomial
    hessian: Floats | None


class KStepError:
    """Over the `used` rows. Residuals are filtered over the `usable` ones, which include those."""

    def __init__(self, training: Training, usable: Mask, used: Mask, horizon: int | None) -> None:
        self._training, self._usable, self._used, self._horizon = training, usable, used, horizon
        self._windows = Windows.over(used, horizon)
        self._measured = training.table[self._windows.rows, training.layout.outputs]
        self._offsets = np.r_[0, np.cumsum(np.diff(self._windows.edges)[:, 0])]

    def errors(self, polynomial: Polynomial) -> Floats | None:
        """In standard deviations of each output; None if it diverges."""
        table, predicted = self._filtered(polynomial, None), np.empty_like(self._measured)
        edges, kernel = self._windows.edges, polynomial.kernel
        if (
            table is None
            or kernel.predict(polynomial.coef, table, edges, predicted, None, None) >= 0
        ):
            return None
        return (self._measured - predicted) * self._training.weights

    def _filtered(self, polynomial: Polynomial, jacobian: Floats | None) -> Floats | None:
        if not polynomial.has_noise:
            return self._training.table
        table = self._training.table.copy()
        failed = polynomial.kernel.filter(polynomial.coef, table, self._usable, jacobian) >= 0
        return None if failed else table

    def normal_equations(
        self, polynomial: Polynomial, errors: Floats, weights: Floats
    ) -> tuple[Floats, Floats]:
        """JᵀWJ and JᵀWe, for the derivatives J of the predictions and each output's weight."""
        n, n_outputs, offsets = len(polynomial.coef), errors.shape[1], self._offsets
        require_memory(
            f"refining {n:,} terms together (n_terms, noise_lags, cross_outputs)",
            n * (3 * n + polynomial.has_noise * len(self._usable) * n_outputs),
        )
        filtered = np.empty((len(self._usable), n_outputs, n)) if polynomial.has_noise else None
        table = self._filtered(polynomial, filtered)
        assert table is not None  # it gave the errors
        hessian, gradient = np.zeros((n, n)), np.zeros(n)
        chunks = offsets[:-1] // max(256, _CHUNK // (n * n_outputs))
        cuts = [*np.flatnonzero(np.diff(chunks, prepend=-1)), len(chunks)]
        for first, last in itertools.pairwise(cuts):
            part = errors[offsets[first] : offsets[last]]
            jacobian, edges = np.empty((*part.shape, n)), self._windows.edges[first:last]
            polynomial.kernel.predict(
                polynomial.coef, table, edges, np.empty_like(part), jacobian, filtered
            )
            for output, (weight, unit) in enumerate(
                zip(weights, self._training.weights, strict=True)
            ):
                rows = jacobian[:, output]
                hessian += weight * unit**2 * (rows.T @ rows)
                gradient += weight * unit * (part[:, output] @ rows)
        return hessian, gradient

    def refined(self, polynomial: Polynomial, tolerance: float) -> Fit:
        """By Levenberg and Marquardt's method, until a step gains less than `tolerance`."""
        errors = self.errors(polynomial)
        longest = int(np.diff(self._offsets).max())
        if longest > 1 and (errors is None or np.mean(errors**2) > 1):
            # A run that loses the data gives no useful slope, but shorter ones may.
            shorter = KStepError(
                self._training, self._usable, self._used, max(1, min(longest, 1024) // 4)
            )
            polynomial = shorter.refined(polynomial, tolerance).polynomial
            errors = self.errors(polynomial)
        hessian, ridge = None, _RIDGE * self._windows.phases
        method = LevenbergMarquardt(1e-7, rise=30, fall=10, tries=8)
        for _ in range(_MOST_STEPS if len(polynomial.coef) else 0):
            if errors is None:
                break
            # Maximum likelihood: a noisy output must not drown a clean one.
            variances = np.mean(errors**2, axis=0)
            least = max(_LEAST_ERROR**2, _LEAST_ERROR_SHARE**2 * variances.max())
            weights, coef = 1 / np.maximum(variances, least), polynomial.coef
            with np.errstate(all="ignore"):  # a chaotic run's derivatives overflow
                curvature, gradient = self.normal_equations(polynomial, errors, weights)
            if not np.isfinite(curvature).all():
                break
            hessian = curvature + np.diag(ridge + 1e-13 * np.diag(curvature))
            before = _cost(errors, weights, ridge, coef)
            trial = functools.partial(
                self._trial, polynomial, hessian, gradient - ridge * coef, weights, ridge
            )
            if not (better := method.step(before, trial)):
                break
            after, (polynomial, errors) = better
            if before - after < tolerance * before:
                break
        return Fit(polynomial, hessian)

    def _trial(
        self,
        start: Polynomial,
        hessian: Floats,
        gradient: Floats,
        weights: Floats,
        ridge: float,
        damping: float,
    ) -> tuple[float, tuple[Polynomial, Floats | None]]:
        damped = hessian + np.diag(damping * np.diag(hessian))
        polynomial = start.with_coef(start.coef + np.linalg.solve(damped, gradient))
        errors = self.errors(polynomial)
        return _cost(errors, weights, ridge, polynomial.coef), (polynomial, errors)

    @property
    def n_rows(self) -> int:
        return len(self._measured)


def _cost(errors: Floats | None, weights: Floats, ridge: float, coef: Floats) -> float:
    return np.inf if errors is None else float((errors**2 @ weights).sum() + ridge * coef @ coef)


def _without_weak_terms(fit: Fit, is_kept: Mask, price: float) -> Polynomial | None:
    """Without the terms that each add less than `price` to the cost once the others make up for
    them; None if there are none. An output keeps its last term."""
    assert fit.hessian is not None
    polynomial, sizes = fit.polynomial, np.sqrt(np.diag(fit.hessian))
    inverse = np.linalg.inv(fit.hessian / np.outer(sizes, sizes))
    coef, stays = polynomial.coef * sizes, np.ones(len(sizes), bool)
    counts = np.bincount(polynomial.owner)
    for _ in range(max(1, int(_MOST_DROPPED * len(coef)))):
        diagonal = np.diag(inverse)
        free = np.flatnonzero(stays & ~is_kept & (counts[polynomial.owner] > 1) & (diagonal > 0))
        losses = coef[free] ** 2 / diagonal[free]
        if len(free) == 0 or losses.min() > price:
            break
        j = free[losses.argmin()]
        column = inverse[j] / inverse[j, j]
        coef, inverse, stays[j] = (
            coef - column * coef[j],
            inverse - np.outer(column, inverse[j]),
            False,
        )
        counts[polynomial.owner[j]] -= 1
    return None if stays.all() else polynomial.with_coef(coef / sizes).subset(stays)


def pruned(
    error: KStepError,
    fit: Fit,
    is_kept: Callable[[Polynomial], Mask],
    worths: tuple[float, ...],
    tolerance: float,
) -> Iterator[Polynomial]:
    """For each of the rising `worths`, the model whose terms each save that share of an error."""
    for worth in worths:
        while fit.hessian is not None:
            smaller = _without_weak_terms(fit, is_kept(fit.polynomial), worth * error.n_rows)
            trial = fit if smaller is None else error.refined(smaller, tolerance)
            if smaller is None or trial.hessian is None:
                break
            fit = trial
        yield fit.polynomial
