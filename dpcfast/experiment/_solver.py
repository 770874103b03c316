"""Optimal input covariances, posed for the compiled barrier method.

The covariance is C = T X Tᵀ, for the `mixing` T of a start inside the limits. Each ellipsoid's
information, in the coordinates of its axes at the start, is then linear in X and equal to the
identity at X = I. Where the inputs may take only given points, the variables are their shares of
the time, in which X is linear too.

csrc/kernels/experiment/design_cost.hpp states the problem.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from dpcfast import _core
from dpcfast._checks import Floats
from dpcfast.experiment._limits import CovarianceLimits
from dpcfast.ic import UncertaintySet

# On the logarithm of a variance. The best weights can lie at infinity, and are slow to approach.
_TOLERANCE, _TOLERANCE_WITH_WEIGHTS = 1e-6, 1e-4
_MOST_STEPS = 500
_START = 0.5  # of X, and of an eigenvalue's bound
_WIDEST_LOG_WEIGHT = 12
# Known gains can make the criterion blind to a direction of the inputs, which would then not be
# excited at all. This weight on log det X costs at most as much of a variance, and prevents that.
_LEAST_EXCITATION = 0.01
_LEAST_SHARE = -1e-14  # the solver's limits cannot pass through zero


class Solution(NamedTuple):
    mixing: Floats
    weights: Floats
    converged: bool
    shares: Floats = np.empty(0)  # of any given points, as the barrier left them
    tolerance: float = 0.0


@functools.lru_cache(maxsize=32)
def _basis(n: int, diagonal: bool) -> tuple[Floats, Floats]:
    """(n, n, variables) matrices that span the possible X, and the coordinates of the identity."""
    rows, columns = np.diag_indices(n) if diagonal else np.tril_indices(n)
    basis, each = np.zeros((n, n, len(rows))), np.arange(len(rows))
    basis[rows, columns, each] = basis[columns, rows, each] = 1
    return basis, (rows == columns).astype(float)


class Problem:
    """`start` is the uncertainty set for the information T Tᵀ. Sizes refer to its ellipsoids.

    With `points`, T Tᵀ must be a multiple of their mean square. `volume_weight` adds that much of
    the D-optimal criterion to any other.
    """

    def __init__(
        self,
        start: UncertaintySet,
        limits: CovarianceLimits,
        *,
        diagonal: bool = False,
        points: Floats | None = None,
        volume_weight: float = 0.0,
    ) -> None:
        self.start, self._limits, self._mixing = start, limits, start.root.T
        n, ellipsoids = len(start.gain), start.ellipsoids
        self._has_points, self._volume_weight = points is not None, volume_weight
        if points is None:
            self._basis, self._identity = _basis(n, diagonal)
        else:
            units = np.linalg.solve(self._mixing, points.T)
            self._basis = units[:, None] * units
            self._identity = np.full(len(points), n / (units**2).sum())
        forms = limits.forms(self._mixing)
        self._limit_rows = forms.reshape(len(forms), -1) @ self._basis.reshape(n * n, -1)
        if points is not None:
            ones = np.ones(len(points))
            self._limit_rows = np.vstack([self._limit_rows, ones, np.diag(ones / _LEAST_SHARE)])

        # Each block is one ellipsoid's information; `block_rows` says which rows it stands for.
        if ellipsoids.joint:
            self.block_rows = [list(range(n))]
        elif start.known is None:
            self.block_rows = [[0]]
        else:
            self.block_rows = [[i] for i in range(n) if ellipsoids.counts[i]]
        self._terms = [
            functools.reduce(np.add, map(self._information_terms, rows)) for rows in self.block_rows
        ]

    def _information_terms(self, row: int) -> Floats:
        frame = self.start.root @ self.axes(row) / self.start.radius[row]
        n, size = frame.shape
        return frame.T @ (frame.T @ self._basis.reshape(n, -1)).reshape(size, n, -1)

    def axes(self, row: int) -> Floats:
        """(inputs, size)"""
        return self.start.ellipsoids.axes[row, :, : self.start.ellipsoids.counts[row]]

    def effects(self, row: int) -> Floats:
        """(size, outputs)"""
        return self.start.effects[row, : self.start.ellipsoids.counts[row]]

    def least_volume(self) -> Solution:
        weight = 1 / sum(map(len, self._terms))
        return self._solve(
            [_block(terms, weight) for terms in self._terms], _START * self._identity
        )

    def least_power_mean(self, directions: list[Floats], power: float) -> Solution:
        """Of the variances along each block's (directions, size)."""
        blocks = [
            _block(terms, 0, each[:, None])
            for terms, each in zip(self._terms, directions, strict=True)
        ]
        return self._solve(blocks, _START * self._identity, power)

    def least_weighted_maximum(self, corners: list[Floats]) -> Solution:
        """The row-wise bound on each row's (corners, outputs), over the design and the weights."""
        n, blocks = len(corners), []
        for terms, rows in zip(self._terms, self.block_rows, strict=True):
            parts = np.vstack([corners[i][:, :, None] * self.effects(i).T for i in rows])
            owners = np.repeat(rows, [len(corners[i]) for i in rows])
            blocks.append(_block(terms, 0, parts, owners, log_weights=n))
        return self._solve(blocks, np.r_[_START * self._identity, np.zeros(n)], math.inf, n)

    def least_eigenvalue(self, directions: list[Floats]) -> Solution:
        """The largest variance along any unit mix of a block's (directions, size).

        It is 1/λ for the largest λ that leaves each block's information above λ Zᵀ Z.
        """
        largest = max(np.linalg.norm(each, 2) for each in directions)
        grams = [(each / largest).T @ (each / largest) for each in directions]
        blocks = [
            _block(np.dstack([terms, -gram]), 0)
            for terms, gram in zip(self._terms, grams, strict=True)
        ]
        blocks.append(_block(np.r_[0 * self._identity, 1.0][None, None], 1))
        return self._solve(blocks, _START * np.r_[self._identity, _START])

    def _solve(
        self, blocks: list, variables: Floats, power: float = 1.0, log_weights: int = 0
    ) -> Solution:
        count, n, total = len(self._identity), len(self._basis), len(variables)
        limits = np.zeros((len(self._limit_rows) + 2 * log_weights, total))
        limits[: len(self._limit_rows), :count] = self._limit_rows
        if log_weights:
            box = np.eye(log_weights) / _WIDEST_LOG_WEIGHT
            limits[len(self._limit_rows) :, count:] = np.vstack([box, -box])
        volumes = [(self._basis, _LEAST_EXCITATION / n)] * (self.start.known is not None)
        if self._volume_weight:
            weight = self._volume_weight / sum(map(len, self._terms))
            volumes += [(terms, weight) for terms in self._terms]
        for terms, weight in volumes:
            padded = np.dstack([terms, np.zeros((*terms.shape[:2], total - count - log_weights))])
            blocks = [*blocks, _block(padded, weight, log_weights=log_weights)]
        tolerance = _TOLERANCE_WITH_WEIGHTS if log_weights else _TOLERANCE
        converged = _core.solve_design(
            blocks, limits, log_weights, power, tolerance, _MOST_STEPS, variables
        )
        mixing = self._mixing @ np.linalg.cholesky(self._basis @ variables[:count])
        weights = np.exp(variables[count:]) if log_weights else np.ones(n)
        if self._has_points:
            return Solution(mixing, weights, converged, variables[:count], tolerance)
        return Solution(self._limits.filled(mixing), weights, converged)


def _block(
    terms: Floats,
    weight: float,
    parts: Floats | None = None,
    rows: np.ndarray | None = None,
    *,
    log_weights: int = 0,
) -> tuple:
    size = len(terms)
    parts = np.empty((0, max(log_weights, 1), size)) if parts is None else parts
    rows = np.zeros(len(parts), np.int64) if rows is None else rows
    return terms, weight, parts, rows
