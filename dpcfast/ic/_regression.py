"""Least squares for a steady-state gain, with offsets and dynamics projected out.

An FIR model is written y[k] = G u[k - lags] + Σ_j S_j (u[k - j] - u[k - j - 1]), in which the S_j
are the step response. The gain G is then a coefficient of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dpcfast._checks import Floats
from dpcfast.data._record import Record
from dpcfast.ic._colour import colour_factors

_NOT_EXCITED = 1e-10  # of an input's own size
# Noise-free outputs would get infinite weights; this share of their size errs on the safe side.
_LEAST_NOISE = 1e-7
_MOST_ENTRIES = 2**28

_SHORTEST_TAIL = 4
_TAIL_FALSE_ALARM, _MATERIAL_TAIL = 1e-4, 0.01


@dataclass(frozen=True, eq=False)
class Regression:
    """For each output's gains g, the squared error is |root g - target|² + `unexplained`."""

    root: Floats
    target: Floats  # (regressors, outputs)
    unexplained: Floats
    rank: int
    n_samples: int
    n_spare: int  # the samples less the nuisance parameters
    colour: Floats  # by which autocorrelated noise widens each output's uncertainty
    least_noise: Floats
    nuisance_fit: Floats  # (nuisances, regressors + outputs)

    def noise(self, gain: Floats, degrees_of_freedom: int | np.ndarray) -> Floats:
        misfit = ((self.root @ gain.T - self.target) ** 2).sum(axis=0)
        return np.sqrt((self.unexplained + misfit) / degrees_of_freedom)

    def widened(self, noise: Floats) -> Floats:
        return np.maximum(noise * self.colour, self.least_noise)

    def free_gain(self) -> Floats:
        """The unconstrained fit, which is zero in directions that were not excited."""
        scale = _sizes(self.root)
        return np.linalg.lstsq(self.root / scale, self.target, _NOT_EXCITED / 10)[0].T / scale


def _sizes(columns: Floats) -> Floats:
    sizes = np.linalg.norm(columns, axis=0)
    return np.where(sizes > 0, sizes, 1)


def _regress(table: Floats, n_regressors: int, n_outputs: int, n_offsets: int) -> Regression:
    """The columns of `table` are nuisances, regressors and outputs."""
    nuisances, rest = np.split(table, [table.shape[1] - n_regressors - n_outputs], axis=1)
    sizes, nuisance_sizes = _sizes(rest), _sizes(nuisances)
    fit, _, n_nuisances, _ = np.linalg.lstsq(nuisances / nuisance_sizes, rest, _NOT_EXCITED)
    fit /= nuisance_sizes[:, None]
    x, y = np.split(rest - nuisances @ fit, [n_regressors], axis=1)

    basis, values, vectors = np.linalg.svd(x / sizes[:n_regressors], full_matrices=False)
    excited = values > _NOT_EXCITED
    basis, root = basis * excited, (values * excited)[:, None] * vectors
    root[:, np.abs(root).max(axis=0) <= _NOT_EXCITED] = 0
    target = basis.T @ y
    residuals = y - basis @ target
    return Regression(
        root=root * sizes[:n_regressors],
        target=target,
        unexplained=(residuals**2).sum(axis=0),
        rank=int(excited.sum()),
        n_samples=len(table),
        n_spare=len(table) - n_offsets - int(n_nuisances),
        colour=colour_factors(residuals, basis),
        least_noise=_LEAST_NOISE * sizes[n_regressors:] / np.sqrt(len(table)),
        nuisance_fit=np.asarray(fit, float),
    )


def _empty_columns(records: list[Record]) -> list[str]:
    values = np.vstack([np.hstack([record.u, record.y]) for record in records])
    names = records[0].input_names + records[0].output_names
    return [names[i] for i in np.flatnonzero(np.isnan(values).all(axis=0))]


class GainRegressions:
    """The regressions of `records` on inputs from `first_lag` to `lags` samples old."""

    def __init__(self, records: list[Record], first_lag: int, lags: int, offset: bool) -> None:
        self._records, self._first_lag, self._lags, self._offset = records, first_lag, lags, offset
        self._n = records[0].u.shape[1]

    def main(self) -> Regression:
        n_columns = self._n * (self._lags - self._first_lag + 1)
        n_entries = sum(max(0, len(record) - self._lags) for record in self._records) * n_columns
        if n_entries > _MOST_ENTRIES:
            raise ValueError(
                f"{self._lags} lags on this many samples make a regression of {n_entries:.3g} "
                f"numbers, and the limit is {_MOST_ENTRIES:.3g}; average the log to a longer "
                "sample time"
            )
        table, n_offsets = self._table(self._lags, self._model_columns)
        if len(table) <= n_columns + n_offsets:
            raise ValueError(
                f"too little data: {len(table)} complete sample(s) with {self._lags} lag(s) before "
                f"them, for {n_columns + n_offsets} parameter(s) an output and the noise"
                + "".join(f"; {name!r} has no values" for name in _empty_columns(self._records))
            )
        return _regress(table, self._n, self._n, n_offsets)

    def unsettled_output(self, gain: Floats) -> int | None:
        """An output that older inputs still move, significantly and by enough to matter."""
        from scipy import special

        def columns(past: Floats) -> list[Floats]:
            tail = past[:, :, self._lags + 1 :]
            return [*self._model_columns(past), tail[:, :, 0], tail[:, :, 1:].mean(axis=2)]

        n, longest = self._n, max(map(len, self._records))
        reach = max(2, min(max(self._lags, _SHORTEST_TAIL), (longest - self._lags) // 4))
        table, n_offsets = self._table(self._lags + reach, columns)
        if len(table) <= table.shape[1] - n + n_offsets:
            return None
        tail = _regress(table, 2 * n, n, n_offsets)
        degrees, tested = tail.n_spare - tail.rank, max(tail.rank, 1)
        noise = tail.widened(np.sqrt(tail.unexplained / degrees))
        chance = special.fdtrc(tested, degrees, ((tail.target / noise) ** 2).sum(axis=0) / tested)
        significant = chance < _TAIL_FALSE_ALARM / n
        if not significant.any():
            return None
        scale = _sizes(gain)
        missed = sum(np.hsplit(tail.free_gain(), 2)) * significant[:, None]
        relative = np.linalg.lstsq(gain / scale, missed / scale)[0]
        matters = np.abs(np.linalg.eigvals(relative)).max() > _MATERIAL_TAIL
        return int(chance.argmin()) if matters else None

    def _model_columns(self, past: Floats) -> list[Floats]:
        changes = -np.diff(past[:, :, self._first_lag : self._lags + 1], axis=2)
        return [*changes.transpose(2, 0, 1), past[:, :, self._lags]]

    def _table(self, oldest: int, columns: Callable[[Floats], list[Floats]]) -> tuple[Floats, int]:
        """The complete rows of `columns(past)` and the outputs, and the offsets taken from them.

        `past[k, :, j]` is the input j samples before row k.
        """
        parts = []
        for record in self._records:
            if len(record) <= oldest:
                continue
            past = np.lib.stride_tricks.sliding_window_view(record.u, oldest + 1, axis=0)
            part = np.hstack([*columns(past[:, :, ::-1]), record.y[oldest:]])
            part = part[~np.isnan(part).any(axis=1)]
            if len(part) and self._offset:
                part -= part[0].copy()  # first, so that a constant column becomes exactly zero
                part -= part.mean(axis=0)
            if len(part):
                parts.append(part)
        return np.vstack(parts) if parts else np.empty((0, self._n)), len(parts) * self._offset
