"""OSQP on the QP of csrc/kernels/active_set.hpp, with a slack for each soft bound."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import osqp
from numpy.typing import NDArray
from scipy import sparse

from dpcfast._checks import Floats

# Tolerance and most iterations. The first stage tells which limits bind, near enough; the second
# is for the rare problem that cannot be polished.
_STAGES = ((1e-3, 60), (1e-9, 10_000))
_INFINITY = 1e30


@dataclass(frozen=True)
class Estimate:
    x: Floats
    sides: NDArray[np.int8]
    is_accurate: bool


class _Pattern:
    """A dense matrix whose stored entries stay fixed, as OSQP needs, even where they are zero."""

    def __init__(self, dense: Floats, stored: NDArray[np.bool_]) -> None:
        self.dense = dense
        self._columns, self._rows = np.nonzero(stored.T)
        self._positions = self._rows * dense.shape[1] + self._columns

    def values(self) -> Floats:
        return self.dense.take(self._positions)

    def matrix(self) -> sparse.csc_matrix:
        starts = np.searchsorted(self._columns, np.arange(self.dense.shape[1] + 1))
        return sparse.csc_matrix((self.values(), self._rows, starts), shape=self.dense.shape)


class SlackQp:
    """Set up once from the hard rows and from which bounds each soft row has."""

    def __init__(
        self,
        hard: Floats,
        has_lower: NDArray[np.bool_],
        has_upper: NDArray[np.bool_],
        penalty: float,
    ) -> None:
        self._n_hard, n = hard.shape
        self._n_rows = self._n_hard + len(has_lower)
        self._slack_row = self._n_hard + np.r_[np.flatnonzero(has_lower), np.flatnonzero(has_upper)]
        self._slack_sign = np.r_[np.full(has_lower.sum(), -1), np.full(has_upper.sum(), 1)]
        n_slacks = len(self._slack_row)
        slacks = np.arange(n_slacks)

        cost = np.diag(np.r_[np.ones(n), np.full(n_slacks, penalty)])
        stored = cost != 0
        stored[:n, :n] = np.triu(np.ones((n, n), bool))
        self._cost = _Pattern(cost, stored)

        rows = np.zeros((self._n_rows + n_slacks, n + n_slacks))
        rows[: self._n_hard, :n] = hard
        rows[self._slack_row, n + slacks] = -self._slack_sign
        rows[self._n_rows + slacks, n + slacks] = 1.0
        stored = rows != 0
        stored[self._n_hard : self._n_rows, :n] = True
        self._rows = _Pattern(rows, stored)

        self._gradient = np.r_[np.zeros(n), np.full(n_slacks, penalty)]
        self._lower, self._upper = np.zeros(len(rows)), np.full(len(rows), _INFINITY)
        self._set_up()

    def _set_up(self) -> None:
        self._stage = tolerance, iterations = _STAGES[0]
        self._solver = osqp.OSQP()
        self._solver.setup(
            self._cost.matrix(),
            self._gradient,
            self._rows.matrix(),
            self._lower,
            self._upper,
            eps_abs=tolerance,
            eps_rel=tolerance,
            max_iter=iterations,
            check_termination=10,
            adaptive_rho_interval=20,  # iterations: the answer must not depend on the clock
            polishing=False,  # it can print, and the caller polishes
            verbose=False,
        )

    def estimates(
        self, hessian: Floats, gradient: Floats, matrix: Floats, lower: Floats, upper: Floats
    ) -> Iterator[Estimate]:
        """Ever closer solutions, for as long as the caller asks and the solver progresses."""
        n, n_rows = len(gradient), self._n_rows
        self._cost.dense[:n, :n], self._rows.dense[:n_rows, :n] = hessian, matrix
        self._gradient[:n] = gradient
        # Unclipped, huge bounds can cross; OSQP then keeps the previous problem in silence.
        self._lower[:n_rows] = np.clip(lower, -_INFINITY, _INFINITY)
        self._upper[:n_rows] = np.clip(upper, -_INFINITY, _INFINITY)
        self._solver.update(
            q=self._gradient,
            l=self._lower,
            u=self._upper,
            Px=self._cost.values(),
            Ax=self._rows.values(),
        )
        # The last solution is usually many steps old, and a NaN in it would never wash out.
        self._solver.warm_start(np.zeros(len(self._gradient)), np.zeros(len(self._lower)))

        for stage in _STAGES:
            tolerance, iterations = stage
            if stage != self._stage:
                self._stage = stage
                self._solver.update_settings(
                    eps_abs=tolerance, eps_rel=tolerance, max_iter=iterations
                )
            result = self._solver.solve(raise_error=False)
            if not np.isfinite(result.x).all():
                break
            solved = result.info.status_val == osqp.SolverStatus.OSQP_SOLVED
            # A solve that runs out of iterations keeps the status of the one before.
            is_accurate = solved and result.info.iter < iterations and stage == _STAGES[-1]
            yield Estimate(result.x[:n].copy(), self._sides(result.x, result.y), is_accurate)
        # Whatever made this problem fail must not reach the next.
        self._cost.dense[:n, :n], self._rows.dense[self._n_hard : n_rows, :n] = np.eye(n), 0.0
        self._set_up()

    def _sides(self, x: Floats, multipliers: Floats) -> NDArray[np.int8]:
        """A bound is taken to bind where its multiplier exceeds the distance to it."""
        pushed = self._rows.dense @ x + multipliers
        sides = (pushed > self._upper).astype(np.int8) - (pushed < self._lower)
        in_use = sides[self._n_rows :] == 0
        sides[self._slack_row[in_use]] = 2 * self._slack_sign[in_use]
        return sides[: self._n_rows]
