"""A plant test's next step: one move of predictive control, which is then held."""

from dataclasses import dataclass

import daqp
import numpy as np

from dpcfast._checks import Floats, Mask

_EXCESS_WEIGHT = 3e3
_BRIEF, _BRIEF_EXCESS = 0.05, 0.04  # of the time ahead; of the room
_DIRECTIONS = 6
_SMALL = 0.02  # of a step: a smaller move is not made


@dataclass(frozen=True, eq=False)
class StepProblem:
    """Moves are in step sizes, and outputs in their room to the limits.

    Each row is an output at a time, towards one of its limits. `effects` and their `doubts` are for
    each input's move, and `free` is the room that is left if no input moves. A move lies between
    `low` and `high`, and `home` leads back to where the test began.
    """

    effects: Floats
    doubts: Floats
    free: Floats
    outputs: np.ndarray
    lasting: Floats  # the share of the time ahead that each row stands for
    low: Floats
    high: Floats
    home: Floats

    def excess(self, move: Floats) -> Floats:
        return self.effects @ move + self.doubts @ np.abs(move) - self.free

    def safest(self) -> Floats:
        """The move that keeps the limits, or passes them least, and otherwise leads home."""
        m, n = len(self.home), len(self.free)
        # Each row has its own excess, since no move can help those within the dead time.
        rows = np.hstack([self._rows(), -np.eye(n)])
        hessian = np.diag(np.r_[np.full(2 * m, 1e-3), _EXCESS_WEIGHT * self.lasting])
        hessian[: 2 * m, : 2 * m] += np.kron([[1, -1], [-1, 1]], np.eye(m))
        cost = np.r_[-self.home, self.home, np.zeros(n)]
        found = _solved(hessian, cost, rows, self.free, self.low, self.high)
        return self.home.clip(self.low, self.high) if found is None else _clean(found)

    def most_telling(
        self, safest: Floats, reach: float, weights: Floats, moves: Floats, rng: np.random.Generator
    ) -> Floats:
        """The move within `reach` of home that narrows the weighted bands most, after `moves`.

        This is a sequential optimal design. In an ill-conditioned plant the limits leave most room
        along the weak direction, so moves go there until it is as well known as the rest.
        """
        m, rows = len(self.home), self._rows()
        free = self.free + self.excess(safest).clip(0) + 1e-6
        # An inverse response could otherwise never leave a limit.
        free = np.maximum(free, _BRIEF_EXCESS * (self.lasting < _BRIEF))
        low = np.minimum(np.maximum(self.low, self.home - reach), safest)
        high = np.maximum(np.minimum(self.high, self.home + reach), safest)
        information = moves.T @ moves
        variance = np.linalg.inv(information + 1e-3 * (information.max() + reach**2) * np.eye(m))
        worth = variance @ np.diag(weights / variance.diagonal()) @ variance
        best, most = safest, 0.0
        for direction in rng.normal(size=(_DIRECTIONS, m)) @ np.linalg.cholesky(variance).T:
            for _ in range(2):
                cost = np.r_[-direction, direction] / (np.abs(direction).max() + 1e-300) + 1e-3
                if (move := _solved(1e-2 * np.eye(2 * m), cost, rows, free, low, high)) is None:
                    break
                if (gain := move @ worth @ move / (1 + move @ variance @ move)) > most:
                    best, most = move, gain
                direction = worth @ move
        return _clean(best)

    def _rows(self) -> Floats:
        """For the upward and the downward parts of a move."""
        return np.hstack([self.doubts + self.effects, self.doubts - self.effects])


def _solved(
    hessian: Floats, cost: Floats, rows: Floats, free: Floats, low: Floats, high: Floats
) -> Floats | None:
    m = len(low)
    least = np.r_[low.clip(0), (-high).clip(0), np.zeros(len(cost) - 2 * m)]
    most = np.r_[high.clip(0), (-low).clip(0), np.full(len(cost) - 2 * m, 1e20)]
    lower, upper = np.r_[least, np.full(len(free), -1e20)], np.r_[most, free]
    x, _, flag, _ = daqp.solve(hessian, cost, np.ascontiguousarray(rows), upper, lower)
    return (x[:m] - x[m : 2 * m]).clip(low, high) if flag > 0 and np.isfinite(x).all() else None


def _clean(move: Floats) -> Floats:
    is_small: Mask = np.abs(move) < _SMALL * min(1, 5 * np.abs(move).max())
    return np.where(is_small, 0, move)
