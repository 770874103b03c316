"""Least squares for a steady-state gain, with offsets, trends and dynamics projected out.

An FIR model is written y[k] = G u[k - lags] + Σ_j S_j (u[k - j] - u[k - j - 1]), in which the S_j
are the step response. The gain G is then a coefficient of its own.
"""

from dataclasses import dataclass, replace

import numpy as np

from dpcfast._checks import Floats, Mask
from dpcfast.data import Record
from dpcfast.ic._colour import WHITE, Colour, Cosines, NoiseBands, slowest_share
from dpcfast.ic._table import Table

_NOT_EXCITED = 1e-10  # of an input's own size
# Noise-free outputs would get infinite weights; this share of their size errs on the safe side.
_LEAST_NOISE = 1e-7
_TREND_FALSE_ALARM, _HIDDEN_TREND_FALSE_ALARM = 1e-3, 0.05
# Shares of a direction of the inputs: in the slowest cosines, and along a straight line.
_FEW_STEPS, _LIKE_A_TREND = 0.75, 0.5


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
    nuisance_fit: Floats  # of the step response: (changes, regressors + outputs)
    is_coloured: Mask  # so clearly that it is no mere allowance

    def noise(self, gain: Floats, degrees_of_freedom: int | np.ndarray) -> Floats:
        misfit = ((self.root @ gain.T - self.target) ** 2).sum(axis=0)
        return np.sqrt((self.unexplained + misfit) / degrees_of_freedom)

    def step_response(self, gain: Floats) -> Floats:
        """(lags, outputs, inputs), which ends at `gain`."""
        on_inputs, on_outputs = np.hsplit(self.nuisance_fit, [gain.shape[1]])
        steps = (on_outputs - on_inputs @ gain.T).reshape(-1, *gain.T.shape).transpose(0, 2, 1)
        return np.concatenate([steps, gain[None]])

    def of_first(self, n: int) -> "Regression":
        """For the gains of the first n inputs alone, whatever those of the others are."""
        if n == len(self.root):
            return self
        others = _span(self.root[:, n:], _sizes(self.root[:, n:]))[0]
        both = np.hstack([self.root[:, :n], self.target])
        root, target = np.hsplit(both - others @ (others.T @ both), [n])
        basis, root = np.linalg.qr(root)
        rank, n_spare = self.rank - others.shape[1], self.n_spare - others.shape[1]
        return replace(self, root=root, target=basis.T @ target, rank=rank, n_spare=n_spare)

    def widened(self, noise: Floats) -> Floats:
        return np.maximum(noise * self.colour, self.least_noise)


@dataclass(frozen=True, eq=False)
class Analysis:
    """A regression, and what the checks of its assumptions need. It is as large as the log."""

    table: Table
    fit: Regression
    cosines: Cosines
    basis: Floats  # of all the regressors; as the residuals, it is in cosines
    residuals: Floats
    bands: NoiseBands
    colours: list[Colour]
    has_trend: bool
    trend_share: float  # of the inputs' direction that is most like a trend; 0 if none is much so


def _sizes(columns: Floats) -> Floats:
    sizes = np.linalg.norm(columns, axis=0)
    return np.where(sizes > 0, sizes, 1)


def _span(columns: Floats, sizes: Floats) -> tuple[Floats, Floats, Floats]:
    """The SVD of the scaled columns, without the directions that are lost in rounding."""
    basis, values, vectors = np.linalg.svd(columns / sizes, full_matrices=False)
    kept = values > _NOT_EXCITED
    return basis[:, kept], values[kept], vectors[kept]


class _LeastSquares:
    """Of the table's outputs on its inputs, its changes and any `trends`."""

    def __init__(self, table: Table, trends: Floats) -> None:
        n, nuisances = table.n_inputs, np.hstack([table.changes, trends])
        rest, nuisance_sizes = table.inputs_and_outputs, _sizes(nuisances)
        self.sizes = _sizes(rest)
        self.nuisances, values, vectors = _span(nuisances, nuisance_sizes)
        along = self.nuisances.T @ rest
        self.nuisance_fit = (vectors.T / values) @ along / nuisance_sizes[:, None]
        x, y = np.hsplit(rest - self.nuisances @ along, [n])

        basis, values, vectors = np.linalg.svd(x / self.sizes[:n], full_matrices=False)
        excited = values > _NOT_EXCITED
        self.basis, root = basis * excited, (values * excited)[:, None] * vectors
        root[:, np.abs(root).max(axis=0) <= _NOT_EXCITED] = 0
        self.root, self.rank = root * self.sizes[:n], int(excited.sum())
        self.target = self.basis.T @ y
        self.residuals = y - self.basis @ self.target
        self.unexplained = (self.residuals**2).sum(axis=0)
        self.n_spare = len(rest) - table.n_offsets - self.nuisances.shape[1]
        self.least_noise = _LEAST_NOISE * self.sizes[n:] / np.sqrt(len(rest))
        self.is_noisy = self.unexplained > self.least_noise**2 * len(rest)

    def against(self, trends: Floats) -> tuple[float, float]:
        """The largest share of a direction of the inputs that is a trend, and the chance that
        white noise would look as much like one as the residuals do."""
        from scipy import special

        lines = _span(trends - self.nuisances @ (self.nuisances.T @ trends), _sizes(trends))[0]
        overlap = self.basis.T @ lines
        share = float(np.linalg.eigvalsh(overlap @ overlap.T)[-1])
        lines = _span(lines - self.basis @ overlap, np.ones(1))[0]
        count = lines.shape[1]
        degrees = self.n_spare - self.rank - count
        if count == 0 or degrees < 1:
            return share, 1.0
        explained = ((lines.T @ self.residuals) ** 2).sum(axis=0)[self.is_noisy]
        left = np.maximum(1 - explained / self.unexplained[self.is_noisy], 0)
        chance = special.betainc(degrees / 2, count / 2, left)
        return share, float(chance.min(initial=1) * len(self.unexplained))


def analyse(
    records: list[Record], lags: int, feedthrough: bool, offset: bool, risk: float
) -> Analysis:
    """A trend is fitted if the outputs show one. The colour allows for one that may hide."""
    table = Table(records, lags, feedthrough, offset)
    cosines, trends = Cosines(table.lengths, offset), table.trends()
    found = _LeastSquares(table, trends[:, :0])
    inputs = table.inputs_and_outputs[:, : table.n_inputs]
    has_few_steps = slowest_share(cosines.of(_span(inputs, _sizes(inputs))[0])) > _FEW_STEPS
    share, chance = found.against(trends)
    could_hide = has_few_steps and share > _LIKE_A_TREND
    has_trend = chance < (_HIDDEN_TREND_FALSE_ALARM if could_hide else _TREND_FALSE_ALARM)
    if has_trend:
        level = _LeastSquares(table, trends)
        has_trend = level.rank == found.rank < level.n_spare
        found = level if has_trend else found

    basis = cosines.of(np.hstack([found.nuisances, found.basis]))
    bands = NoiseBands.of(cosines, basis, table.n_inputs, risk, has_few_steps)
    residuals = cosines.of(found.residuals)
    colours = [
        bands.colour(each) if is_noisy else WHITE
        for each, is_noisy in zip(residuals.T, found.is_noisy, strict=True)
    ]
    fit = Regression(
        root=found.root,
        target=found.target,
        unexplained=found.unexplained,
        rank=found.rank,
        n_samples=sum(table.lengths),
        n_spare=found.n_spare,
        colour=np.array([each.widening for each in colours]),
        is_coloured=np.array([each.is_seen for each in colours]),
        least_noise=found.least_noise,
        nuisance_fit=found.nuisance_fit[: table.changes.shape[1]],
    )
    trend_share = share if could_hide else 0.0
    return Analysis(table, fit, cosines, basis, residuals, bands, colours, has_trend, trend_share)
