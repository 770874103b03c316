"""One output's equation by Bayesian regression, under a prior that the data choose.

The prior says that a signal's coefficients are smooth and die away. It is a sum of kernels
exp(-max(s, t) / τ), and so is diagonal in the columns of `_table`. Each signal has a size, and the
inputs and the outputs each have a mix of τ. MacKay's updates raise the evidence for them.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.linalg import lapack

from dpcfast._checks import Floats, Indices, Mask

_UPDATES, _UPDATES_BEFORE_CUTTING = 10, 3
_RATIO_OF_TIMES = 3.0
_SPARE_KNOTS = 3  # they double the memory, so that the bands allow for a tail that is not proven
_FIRST_PRIOR = 10.0  # the variance that each signal may explain, in multiples of the noise
_LEAST_SAY = 1e-4  # a column's prior variance over what the data leave of it
_FAINT_SAY = 10.0  # the same, summed over the columns of an input
_EXACT = 1e-12  # of the output's variance


def _kernels(knots: Indices) -> Floats:
    """(knots, kernels): each column's prior variance. The first kernel is the feedthrough's."""
    longest = max(knots[-1] / 4, _RATIO_OF_TIMES)
    times = np.geomspace(1, longest, 1 + round(np.log(longest) / np.log(_RATIO_OF_TIMES)))
    fading = -np.diff(np.exp(-knots[1:-1, None] / times), axis=0, append=0)
    kernels = np.pad(fading / fading.sum(axis=0), ((1, 0), (1, 0)))
    kernels[0, 0] = 1
    return kernels


@dataclass(frozen=True, eq=False)
class Posterior:
    """Of the coefficients of these `columns`. Their covariance is `root` times its transpose.

    `prior` and the covariance are in multiples of the `noise` variance. `cost` is -2 log evidence,
    for each number of leading columns.
    """

    columns: Indices
    prior: Floats
    mean: Floats
    root: Floats
    noise: float
    cost: Floats

    @classmethod
    def of(cls, products: Floats, target: int, count: float, variances: Floats) -> Self:
        columns = np.flatnonzero(variances * products.diagonal() > _LEAST_SAY)
        spread, squares = np.sqrt(variances[columns]), products[target, target]
        root, shares, log_determinants = np.zeros((0, 0)), np.zeros(0), np.zeros(0)
        if len(columns):
            precision = products[np.ix_(columns, columns)] * spread * spread[:, None]
            precision.flat[:: len(columns) + 1] = precision.diagonal() * (1 + 10 * _EXACT) + 1
            lower, failed = lapack.dpotrf(precision.T, lower=True, overwrite_a=True)
            if failed:
                raise np.linalg.LinAlgError("the lagged signals repeat each other")
            log_determinants = 2 * np.log(lower.diagonal())
            root = lapack.dtrtri(lower, lower=True, overwrite_c=True)[0].T * spread[:, None]
            shares = products[target, columns] @ root
        left = (squares - np.cumsum(np.r_[0, shares**2])).clip(_EXACT * squares + 1e-300)
        cost = count * np.log(left / count) + np.cumsum(np.r_[0, log_determinants])
        return cls(columns, variances[columns], root @ shares, root, left[-1] / count, cost)

    def given(self, weights: Floats, value: float) -> Self:
        """Once it is known that the weighted sum of all columns' coefficients is `value`."""
        weights = weights[self.columns]
        spread = weights @ self.root
        if not spread.any():
            return self
        gain = self.root @ spread / (spread @ spread)
        mean = self.mean + gain * (value - weights @ self.mean)
        return replace(self, mean=mean, root=self.root - np.outer(gain, spread))

    def favours(self, weights: Floats, value: float) -> bool:
        """Whether the data have made that value of the sum likelier than it was before them."""
        weights = weights[self.columns]
        if not weights.any():
            return False
        before = self.noise * (weights**2 @ self.prior)
        after = self.noise * ((weights @ self.root) ** 2).sum()
        miss = value - weights @ self.mean
        return bool(miss**2 / after + np.log(after) < value**2 / before + np.log(before))

    def shifts_without(self, blocks: Floats, target: int) -> Floats:
        """(blocks, columns): how the mean moves if each block of rows is left out."""
        shifts = np.zeros((len(blocks), len(self.columns)))
        for shift, block in zip(shifts, blocks, strict=True):
            own = block[np.ix_(self.columns, self.columns)]
            pull = (own @ self.mean - block[target, self.columns]) @ self.root
            rest = np.eye(len(own)) * (1 + 1e-6) - self.root.T @ own @ self.root
            shift[:] = self.root @ np.linalg.solve(rest, pull)
        return shifts


def regress(
    products: Floats,
    target: int,
    count: float,
    knots: Indices,
    is_allowed: Mask,
    n_inputs: int,
    cuts: bool,
) -> tuple[Posterior, Posterior]:
    """`is_allowed` is (knots, signals). With `cuts`, it drops the lags that add no evidence.

    The second result is for the bands. In it, an input that showed no effect may still have one
    that is too weak to show.
    """
    kernels, is_allowed = _kernels(knots), is_allowed.copy()
    sizes = products.diagonal().reshape(is_allowed.shape).mean(axis=1) @ kernels
    start = _FIRST_PRIOR * count / kernels.shape[1] / (sizes + 1e-300)
    weights = np.tile(start, (is_allowed.shape[1], 1))  # (signals, kernels)
    for update in range(_UPDATES + 1):
        variances = kernels @ weights.T * is_allowed
        found = Posterior.of(products, target, count, variances.ravel())
        if update == _UPDATES:
            break
        if cuts and update >= _UPDATES_BEFORE_CUTTING:
            ends = np.searchsorted(found.columns, is_allowed.shape[1] * np.arange(2, len(knots)))
            is_allowed[2 + found.cost[ends].argmin() + _SPARE_KNOTS :] = False
        # What each kernel of each signal explains, and the degrees of freedom that it takes.
        tallies = np.zeros((2, is_allowed.size))
        tallies[0, found.columns] = found.mean**2 / found.prior / found.noise
        tallies[1, found.columns] = 1 - np.einsum("ij,ij->i", found.root, found.root) / found.prior
        tallies[:, found.columns] /= found.prior
        explained, taken = tallies.reshape(2, *is_allowed.shape).swapaxes(1, 2) @ kernels * weights
        weights = weights * _ratio(explained, taken, 1)[:, None]
        for kind in (slice(n_inputs), slice(n_inputs, None)):
            whole = _ratio(explained[kind], taken[kind], None)
            weights[kind] *= _ratio(explained[kind], taken[kind], 0) / whole
        weights = np.minimum(weights, start / _EXACT)
    say = (variances * products.diagonal().reshape(is_allowed.shape)).sum(axis=0)[:n_inputs]
    variances[:, :n_inputs] *= np.maximum(1, _FAINT_SAY / (say + 1e-300))
    return found, Posterior.of(products, target, count, variances.ravel())


def _ratio(explained: Floats, taken: Floats, axis: int | None) -> Floats:
    return (explained.sum(axis) + 1e-12) / (taken.sum(axis).clip(0) + 1e-12)
