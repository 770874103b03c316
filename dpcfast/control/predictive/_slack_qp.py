"""The QP of kernels/predictive/active_set.hpp for a general solver: a slack for each soft bound."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dpcfast._checks import Floats

_INFINITY = 1e30


@dataclass(frozen=True)
class Estimate:
    x: Floats
    sides: NDArray[np.int8]
    is_accurate: bool


class SlackQp(ABC):
    """Set up once from the hard rows and from which bounds each soft row has.

    The last rows keep the slacks from being negative.
    """

    def __init__(
        self,
        hard: Floats,
        has_lower: NDArray[np.bool_],
        has_upper: NDArray[np.bool_],
        penalty: float,
    ) -> None:
        self._n_hard, self._n_moves = n_hard, n = hard.shape
        self._n_rows = n_hard + len(has_lower)
        self._slack_row = n_hard + np.r_[np.flatnonzero(has_lower), np.flatnonzero(has_upper)]
        self._slack_sign = np.r_[np.full(has_lower.sum(), -1), np.full(has_upper.sum(), 1)]
        n_slacks = len(self._slack_row)
        slacks = np.arange(n_slacks)

        self._cost = np.diag(np.r_[np.ones(n), np.full(n_slacks, penalty)])
        self._gradient = np.r_[np.zeros(n), np.full(n_slacks, penalty)]
        self._rows = rows = np.zeros((self._n_rows + n_slacks, n + n_slacks))
        rows[:n_hard, :n] = hard
        rows[self._slack_row, n + slacks] = -self._slack_sign
        rows[self._n_rows + slacks, n + slacks] = 1.0
        self._lower, self._upper = np.zeros(len(rows)), np.full(len(rows), _INFINITY)
        self._prepare()

    @abstractmethod
    def _prepare(self) -> None: ...

    @abstractmethod
    def _solutions(self) -> Iterator[tuple[Floats, Floats, bool]]:
        """The variables, the rows' multipliers, and whether they are accurate."""

    def estimates(
        self, hessian: Floats, gradient: Floats, matrix: Floats, lower: Floats, upper: Floats
    ) -> Iterator[Estimate]:
        """Ever closer solutions, for as long as the caller asks and the solver progresses."""
        n, n_rows = self._n_moves, self._n_rows
        self._cost[:n, :n], self._rows[:n_rows, :n], self._gradient[:n] = hessian, matrix, gradient
        # Unclipped, huge bounds can cross; OSQP then keeps the previous problem in silence.
        self._lower[:n_rows] = np.clip(lower, -_INFINITY, _INFINITY)
        self._upper[:n_rows] = np.clip(upper, -_INFINITY, _INFINITY)
        for x, multipliers, is_accurate in self._solutions():
            yield Estimate(x[:n].copy(), self._sides(x, multipliers), is_accurate)

    def _sides(self, x: Floats, multipliers: Floats) -> NDArray[np.int8]:
        """A bound is taken to bind where its multiplier exceeds the distance to it."""
        pushed = self._rows @ x + multipliers
        sides = (pushed > self._upper).astype(np.int8) - (pushed < self._lower)
        in_use = sides[self._n_rows :] == 0
        sides[self._slack_row[in_use]] = 2 * self._slack_sign[in_use]
        return sides[: self._n_rows]
