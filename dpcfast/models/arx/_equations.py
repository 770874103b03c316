"""A fitted ARX model in standardised signals, and ways to run it."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from dpcfast._checks import LARGEST, MOST_LAGS, Floats, Indices, Mask
from dpcfast._errors import diverged_at
from dpcfast.data import Arrays, stored
from dpcfast.models._linear_system import LinearSystem
from dpcfast.models.arx._table import shapes
from dpcfast.models.narmax._polynomial import Layout, Polynomial


@dataclass(frozen=True, eq=False)
class Equations:
    """y[k] = `constant` + Σ B[l] u[k - delay - l] + Σ A[l] y[k - l].

    `weights` are (outputs, knots, inputs + outputs), of the columns of `_table`. `draws` has more
    such tables, which the data allow too. `delays` are (outputs, inputs). The errors of an output
    that `drifts` are taken for a random walk.
    """

    weights: Floats
    draws: Floats
    knots: Indices
    delays: Indices
    constant: Floats
    integrates: Mask
    drifts: Mask

    SAVED: ClassVar = ("weights", "draws", "knots", "delays", "constant", "integrates", "drifts")

    @classmethod
    def restore(cls, arrays: Arrays, p: int, m: int) -> Self:
        knots = stored(arrays, "knots", None).clip(-1, MOST_LAGS + 1).astype(np.int64)
        if len(knots) < 3 or knots[:2].tolist() != [0, 1] or (np.diff(knots) <= 0).any():
            raise ValueError("its knots do not rise from 0")
        shape = p, len(knots) - 1, m + p
        delays = stored(arrays, "delays", p, m).clip(0, 2 * MOST_LAGS).astype(np.int64)
        weights, draws = stored(arrays, "weights", *shape), stored(arrays, "draws", None, *shape)
        if weights[:, 0, m:].any():
            raise ValueError("an output depends on the outputs of its own row")
        integrates, drifts = (stored(arrays, name, p) != 0 for name in ("integrates", "drifts"))
        return cls(weights, draws, knots, delays, stored(arrays, "constant", p), integrates, drifts)

    @property
    def n_inputs(self) -> int:
        return self.delays.shape[1]

    @cached_property
    def coefficients(self) -> Floats:
        """(outputs, lags from 0, inputs + outputs), with the inputs' dead times in front."""
        plain = shapes(self.knots) @ self.weights
        table = np.pad(plain, ((0, 0), (0, self.delays.max()), (0, 0)))
        for (i, j), delay in np.ndenumerate(self.delays):
            table[i, :, j] = np.roll(table[i, :, j], delay)
        return table

    def gains(self, weights: Floats) -> Floats:
        """(tables, outputs, inputs). For an output that integrates, its slope in a sample."""
        m, each_lag = self.n_inputs, shapes(self.knots)
        sums = each_lag.sum(axis=0) @ weights
        moments = np.arange(len(each_lag)) @ each_lag @ weights[..., m:]
        left = np.where(self.integrates[:, None], moments, np.eye(len(moments[0])) - sums[..., m:])
        return np.linalg.solve(left, sums[..., :m])

    def step_responses(self, weights: Floats, length: int) -> Floats:
        """(tables, samples, outputs, inputs), for unit steps at sample 0."""
        p, m, each_lag = len(self.weights), self.n_inputs, shapes(self.knots)
        forced, own = (
            np.pad(each_lag.cumsum(axis=0), ((1, 0), (0, 0))) @ weights[..., :m],
            np.arange(p),
        )
        ages = (1 + np.arange(length)[:, None, None] - self.delays).clip(0, len(each_lag))
        y = forced[:, own[:, None], ages, np.arange(m)].swapaxes(0, 1).copy()
        # The coefficients bend at few lags, so those of the outputs' double sums are sparse.
        bends = np.diff(np.pad(each_lag[1:], ((2, 2), (0, 0))), 2, axis=0)
        lags = np.flatnonzero((np.abs(bends) > 1e-12).any(axis=1))
        a = bends[lags] @ weights[..., m:]
        is_coupled = (a * (own[:, None, None] != own)).any()
        a = a.transpose(2, 0, 1, 3).copy() if is_coupled else np.einsum("diki->kdi", a).copy()
        total, sums = np.zeros(y.shape[1:]), np.zeros(y.shape)
        for k in range(length):
            past = sums[k - 1 - lags[lags < k]]
            if is_coupled:
                y[k] += (a[: len(past)] @ past).sum(axis=0)
            else:
                y[k] += np.einsum("kdi,kdij->dij", a[: len(past)], past)
            total += y[k].clip(-LARGEST, LARGEST, out=y[k])
            sums[k] = sums[k - 1] + total
        return y.swapaxes(0, 1)

    def rest(self, u: Floats) -> Floats:
        """The outputs. One that integrates has no rest, and starts where it was on average."""
        sums, m = self.coefficients.sum(axis=1), len(u)
        left = np.eye(len(sums)) - sums[:, m:] * ~self.integrates[:, None]
        return np.linalg.solve(left, (sums[:, :m] @ u + self.constant) * ~self.integrates)

    def _polynomial(self, table: Floats, constant: Floats) -> Polynomial:
        equations = []
        for row, offset in zip(table, constant, strict=True):
            lags, signals = np.nonzero(row)
            factors = np.column_stack([np.r_[0, 1 + signals], np.r_[0, lags]])
            equations.append((factors[:, None], np.r_[offset, row[lags, signals]]))
        return Polynomial.of(Layout(self.n_inputs, len(table)), equations)

    @cached_property
    def _simulator(self) -> Polynomial:
        return self._polynomial(self.coefficients, self.constant)

    @cached_property
    def _predictor(self) -> Polynomial:
        changes = np.diff(self.coefficients, axis=1, prepend=0, append=0)
        changes[:, 1, self.n_inputs :] += np.eye(len(changes))
        levels = np.pad(self.coefficients, ((0, 0), (0, 1), (0, 0)))
        table = np.where(self.drifts[:, None, None], changes, levels)
        return self._polynomial(table, self.constant * ~self.drifts)

    def run(self, u: Floats, y_start: Floats, u0: Floats, y0: Floats) -> Floats:
        """The free run after the rows of `y_start`, which follow a rest at `u0` and `y0`."""
        polynomial = self._simulator
        table, lead = _table(polynomial, u, y_start, u0, y0), polynomial.memory
        _require_success(
            polynomial.kernel.run(polynomial.coef, table, lead + len(y_start), None), lead
        )
        return table[lead:, polynomial.layout.outputs]

    def predict(self, u: Floats, y: Floats, horizon: int) -> Floats:
        polynomial, predicted = self._predictor, np.empty(y.shape)
        kernel, coef, lead = polynomial.kernel, polynomial.coef, polynomial.memory
        table = _table(polynomial, u, y, u[0], np.where(np.isnan(y[0]), self.rest(u[0]), y[0]))
        _require_success(kernel.filter(coef, table, np.zeros(len(table), bool), None), lead)
        cuts = lead + np.r_[0 : len(u) : min(horizon, len(u)), len(u)]
        edges = np.column_stack([cuts[:-1], cuts[1:]])
        _require_success(kernel.predict(coef, table, edges, predicted, None, None), lead)
        return predicted

    @cached_property
    def _is_state(self) -> Mask:
        """(outputs, lags from 1): each output has a state for every lag up to its longest."""
        is_used = np.count_nonzero(self.coefficients[:, 1:], axis=2) > 0
        is_used[:, 0] = True
        return np.logical_or.accumulate(is_used[:, ::-1], axis=1)[:, ::-1]

    def state_space(self, deviation: Floats) -> LinearSystem:
        """In the signals' own units, given their `deviation`, and in the observer form: a state is
        the part of a later output that the past has fixed."""
        m, rows = self.n_inputs, self.coefficients[:, 1:][self._is_state]
        lags = np.nonzero(self._is_state)[1]
        c, d = np.eye(len(rows))[lags == 0], self.coefficients[:, 0, :m]
        a = np.diag((lags[1:] > 0).astype(float), 1)
        a[:, lags == 0] += rows[:, m:]
        b, outputs = rows[:, :m] + rows[:, m:] @ d, deviation[m:, None]
        return LinearSystem(a, b / deviation[:m], outputs * c, outputs * d / deviation[:m])

    def state_at_rest(self, u: Floats) -> Floats:
        """Of `state_space`, without the constant."""
        terms = self.coefficients[:, :0:-1] @ np.r_[u, self.rest(u)]
        return terms.cumsum(axis=1)[:, ::-1][self._is_state]


def _table(polynomial: Polynomial, u: Floats, y: Floats, u0: Floats, y0: Floats) -> Floats:
    layout, lead = polynomial.layout, polynomial.memory
    table = layout.table(lead + len(u))
    table[:lead, layout.coordinates], table[lead:, layout.coordinates] = u0, u
    table[:lead, layout.outputs], table[lead : lead + len(y), layout.outputs] = y0, y
    return table


def _require_success(failed_row: int, lead: int) -> None:
    if failed_row >= 0:
        raise diverged_at(failed_row - lead)
