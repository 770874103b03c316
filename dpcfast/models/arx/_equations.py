"""A fitted ARX model in standardised signals, and ways to run it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import fft, sparse

from dpcfast._checks import LARGEST, MOST_LAGS, Floats, Indices, Mask
from dpcfast._errors import diverged_at
from dpcfast.data import Arrays, stored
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

    def forced(self, signals: Floats, before: Floats) -> Floats:
        """(samples, outputs): the share of the first signals in each equation, from a rest."""
        b = np.moveaxis(self.coefficients[..., : len(before)], 1, 0)
        size = fft.next_fast_len(len(signals) + len(b), real=True)
        spectra = fft.rfft(b, size, axis=0) @ fft.rfft(signals - before, size, axis=0)[..., None]
        return fft.irfft(spectra[..., 0], size, axis=0)[: len(signals)] + b.sum(axis=0) @ before

    def _recursion(self, own: Floats, constant: Floats) -> Polynomial:
        """In the outputs' pasts. Its inputs are `forced`, which is far quicker by transforms."""
        p, equations = len(own), []
        for i, (row, offset) in enumerate(zip(own, constant, strict=True)):
            lags, outputs = np.nonzero(row)
            factors = np.column_stack([np.r_[0, 1 + i, 1 + p + outputs], np.r_[0, 0, lags]])
            equations.append((factors[:, None], np.r_[offset, 1, row[lags, outputs]]))
        return Polynomial.of(Layout(p, p), equations)

    @cached_property
    def _simulator(self) -> Polynomial:
        return self._recursion(self.coefficients[..., self.n_inputs :], self.constant)

    @cached_property
    def _predictor(self) -> Polynomial:
        levels = np.pad(self.coefficients[..., self.n_inputs :], ((0, 0), (0, 1), (0, 0)))
        changes = np.diff(levels, axis=1, prepend=0)
        changes[:, 1] += np.eye(len(changes))
        table = np.where(self.drifts[:, None, None], changes, levels)
        return self._recursion(table, self.constant * ~self.drifts)

    def run(self, u: Floats, y_start: Floats, u0: Floats, y0: Floats) -> Floats:
        """The free run after the rows of `y_start`, which follow a rest at `u0` and `y0`."""
        polynomial = self._simulator
        table, lead = _table(polynomial, self.forced(u, u0), y_start, y0), polynomial.memory
        _require_success(
            polynomial.kernel.run(polynomial.coef, table, lead + len(y_start), None), lead
        )
        return table[lead:, polynomial.layout.outputs]

    def predict(self, u: Floats, y: Floats, horizon: int) -> Floats:
        polynomial, predicted = self._predictor, np.empty(y.shape)
        kernel, coef, lead = polynomial.kernel, polynomial.coef, polynomial.memory
        forced = self.forced(u, u[0])
        forced = np.where(self.drifts, np.diff(forced, axis=0, prepend=forced[:1]), forced)
        table = _table(polynomial, forced, y, np.where(np.isnan(y[0]), self.rest(u[0]), y[0]))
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

    def state_space(self, deviation: Floats) -> tuple[Any, Floats, Floats, Floats]:
        """A sparse A, and B, C and D, in the signals' own units, given their `deviation`. In this
        observer form, a state is the part of a later output that the past has fixed."""
        m, rows = self.n_inputs, self.coefficients[:, 1:][self._is_state]
        lags = np.nonzero(self._is_state)[1]
        c = 1.0 * (np.flatnonzero(lags == 0)[:, None] == np.arange(len(rows)))
        a = sparse.csr_array(rows[:, m:]) @ sparse.csr_array(c)
        a += sparse.diags_array(1.0 * (lags[1:] > 0), offsets=1, shape=a.shape)
        d, outputs = self.coefficients[:, 0, :m], deviation[m:, None]
        b = rows[:, :m] + rows[:, m:] @ d
        return a, b / deviation[:m], outputs * c, outputs * d / deviation[:m]

    def state_at_rest(self, u: Floats) -> Floats:
        """Of `state_space`, without the constant."""
        terms = self.coefficients[:, :0:-1] @ np.r_[u, self.rest(u)]
        return terms.cumsum(axis=1)[:, ::-1][self._is_state]


def _table(polynomial: Polynomial, forced: Floats, y: Floats, y0: Floats) -> Floats:
    layout, lead = polynomial.layout, polynomial.memory
    table = layout.table(lead + len(forced))
    table[:lead, layout.coordinates], table[lead:, layout.coordinates] = 0, forced
    table[:lead, layout.outputs], table[lead : lead + len(y), layout.outputs] = y0, y
    return table


def _require_success(failed_row: int, lead: int) -> None:
    if failed_row >= 0:
        raise diverged_at(failed_row - lead)
