"""From a log to an ARX model: whether it drifts, which outputs inform each other, and the bands."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import signal

from dpcfast._checks import Floats, Indices, Mask
from dpcfast.models._residuals import correlation_time
from dpcfast.models.arx._equations import Equations
from dpcfast.models.arx._regression import Posterior, regress
from dpcfast.models.arx._table import BLOCKS, Log, interpolated, knots_up_to, shapes

_MOST_LAGS = 1000
_LEAST_ROWS = 10
_LEAST_RETURNS = 50  # of a disturbance to its mean, for the log to show that it has one
_SHARED_DRIFT = 0.3  # a disturbance that shows in this share of the outputs will reach the others
_LEAST_COMMON_ROWS = 0.8  # of those that any one output has
_DRAWS, _DRAWS_IF_LARGE, _MANY_PATHS = 200, 80, 30
_ONSET = 0.1  # of a step response's peak
_CLOSE_KNOTS = 10  # lags
_MOST_SHARED_COLUMNS = 1500


@dataclass(frozen=True, eq=False)
class Known:
    """`signs` are (outputs, inputs), with NaN for unknown. Times are in samples."""

    lags: int | None
    drift: bool | None
    feedthrough: bool
    delays: Indices
    signs: Floats
    settling_time: float


@dataclass(frozen=True, eq=False)
class _Equation:
    """`signals` are the places of its columns' signals among the inputs and outputs."""

    posterior: Posterior
    for_bands: Posterior
    signals: Indices
    target: int
    delays: Indices
    blocks: Floats
    cost: float  # -2 log evidence, for each row
    drifts: bool
    integrates: bool = False
    fixed_sums: tuple[tuple[int, float], ...] = ()  # of the coefficients of some signals


@dataclass(frozen=True, eq=False)
class Choices:
    """What a fit chose, so that a fit to other rows need not choose again."""

    knots: Indices
    equations: list[_Equation]


class _Fit:
    def __init__(self, log: Log, known: Known, names: tuple[str, ...], knots: Indices) -> None:
        self._log, self._known, self._names = log, known, names
        self._knots, self._sums = knots, shapes(knots).sum(axis=0)
        self._m, self._is_sampled = len(known.delays), log.is_sampled
        self._is_read_together, self._shared = log.is_read_together, dict[bool, Any]()

    def _products(self, outputs: list[int], delays: Indices, drifts: bool) -> tuple[Floats, Floats]:
        """Outputs that are read at the same rows share those of the inputs, found once."""
        m, p, n_knots = self._m, len(self._names), len(self._sums)
        is_shared = self._is_read_together and np.array_equal(delays, self._known.delays)
        if not (is_shared and p > 1 and n_knots * (m + p) <= _MOST_SHARED_COLUMNS):
            return self._log.products(outputs, self._knots, delays, drifts)
        if drifts not in self._shared:
            self._shared[drifts] = self._log.products([*range(p)], self._knots, delays, drifts)
        blocks, counts = self._shared[drifts]
        columns = ((m + p) * np.arange(n_knots)[:, None] + np.r_[:m, m + np.array(outputs)]).ravel()
        return blocks.take(columns, axis=1).take(columns, axis=2), counts

    def _regress(
        self, outputs: list[int], targets: list[int], delays: Indices, drifts: bool
    ) -> list[_Equation]:
        known, m = self._known, self._m
        blocks, counts = self._products(outputs, delays, drifts)
        if counts.sum() < _LEAST_ROWS:
            raise ValueError(
                f"too little data: {self._names[targets[0]]!r} has {counts.sum():.0f} usable "
                f"value(s) between the gaps, and needs {_LEAST_ROWS}"
            )
        found, products = [], blocks.sum(axis=0)
        for i in targets:
            is_allowed = np.tile(
                np.r_[known.signs[i] != 0, ~self._is_sampled[outputs]], (len(self._sums), 1)
            )
            is_allowed[0, m if known.feedthrough else 0 :] = False
            target, cuts = m + outputs.index(i), known.lags is None
            posterior, wide = regress(
                products, target, counts.sum(), self._knots, is_allowed, m, cuts
            )
            signals, cost = np.r_[:m, m + np.array(outputs)], posterior.cost[-1] / counts.sum()
            found.append(_Equation(posterior, wide, signals, target, delays, blocks, cost, drifts))
        return found

    def _sum_of(self, place: int) -> Floats:
        """The weights that add up one signal's coefficients, in an equation with one output."""
        return np.outer(self._sums, np.eye(self._m + 1)[place]).ravel()

    def _later(self, equation: _Equation) -> Indices:
        """Dead times nearer to where the responses begin, since late knots are too far apart."""
        table = self._estimate(equation)[0][:, equation.signals]
        *b, a = (shapes(self._knots) @ table).T
        steps = np.abs(signal.lfilter([1], np.trim_zeros(np.r_[1, -a[1:]]), np.cumsum(b, axis=1)))
        peaks = steps.max(axis=1)
        onsets = (steps > _ONSET * peaks[:, None]).argmax(axis=1)
        is_late = (onsets > _CLOSE_KNOTS) & (peaks > _ONSET * peaks.max())
        return equation.delays + is_late * onsets * 2 // 3

    def alone(self, i: int, drifts: bool, hint: Indices | None = None) -> _Equation:
        """On the inputs and its own past, with a pole at exactly 1 if the data favour that. `hint`
        is dead times that are worth a try."""
        [found] = self._regress([i], [i], self._known.delays, drifts)
        if hint is not None and (hint > found.delays).any():
            found = min(found, *self._regress([i], [i], hint, drifts), key=lambda each: each.cost)
        while ((delays := self._later(found)) > found.delays).any():
            [other] = self._regress([i], [i], delays, drifts)
            if other.cost >= found.cost:
                break
            found = other
        own = self._sum_of(self._m)
        if self._known.settling_time == np.inf and found.posterior.favours(own, 1):
            found = replace(self.with_sum(found, self._m, 1), integrates=True)
        return found

    def together(self, equations: list[_Equation]) -> list[_Equation]:
        """On all outputs' pasts, which tell the slow modes that they share. An output with an
        absent path stays alone, or the input would reach it through the others."""
        outputs = [i for i, e in enumerate(equations) if not (e.integrates or e.drifts)]
        outputs = [i for i in outputs if not self._is_sampled[i]]
        targets = [i for i in outputs if (self._known.signs[i] != 0).all()]
        if len(outputs) < 2 or not targets:
            return equations
        common, *own = (
            sum(map(len, self._log.usable_rows(some, 0)))
            for some in [outputs, *([i] for i in targets)]
        )
        if common < _LEAST_COMMON_ROWS * max(own):
            return equations
        joint = dict(
            zip(targets, self._regress(outputs, targets, self._known.delays, False), strict=True)
        )
        return [
            min(joint.get(i, own), own, key=lambda e: e.cost) for i, own in enumerate(equations)
        ]

    def with_sum(self, equation: _Equation, place: int, value: float) -> _Equation:
        posterior, wide = (
            each.given(self._sum_of(place), value)
            for each in (equation.posterior, equation.for_bands)
        )
        fixed = (*equation.fixed_sums, (place, value))
        return replace(equation, posterior=posterior, for_bands=wide, fixed_sums=fixed)

    def again(self, equation: _Equation, tables: dict[tuple[int, ...], Any]) -> _Equation:
        """Under the same prior. `tables` keeps the products, which some equations share."""
        outputs, before = (equation.signals[self._m :] - self._m).tolist(), equation.posterior
        if (key := tuple(outputs)) not in tables:
            blocks, counts = self._products(outputs, equation.delays, equation.drifts)
            tables[key] = blocks.sum(axis=0), max(counts.sum(), 1)
        products, count = tables[key]
        variances = np.bincount(before.columns, before.prior, len(products)).astype(float)
        posterior = Posterior.of(products, equation.target, count, variances)
        for place, value in equation.fixed_sums:
            posterior = posterior.given(self._sum_of(place), value)
        return replace(equation, posterior=posterior)

    def _placed(self, equation: _Equation, columns: Indices, values: Floats) -> Floats:
        """Rows of values for its columns, as tables of (knots, all signals)."""
        knots, places = np.divmod(columns, len(equation.signals))
        tables = np.zeros((len(values), len(self._sums), self._m + len(self._names)))
        tables[:, knots, equation.signals[places]] = values
        return tables

    def _estimate(self, equation: _Equation) -> Floats:
        return self._placed(equation, equation.posterior.columns, equation.posterior.mean[None])

    def assembled(self, equations: list[_Equation], n_draws: int = 0) -> Equations:
        """A draw is one from the posterior, plus a random mix of what leaving out blocks does."""
        random, tables = np.random.default_rng(0), []
        mixes = random.normal(size=(n_draws // 2, BLOCKS)) * ((BLOCKS - 1) / BLOCKS) ** 0.5
        for each in equations:
            found = each.for_bands
            shifts = random.normal(size=(len(mixes), len(found.mean))) @ found.root.T
            shifts *= found.noise**0.5
            if n_draws:
                left_out = found.shifts_without(each.blocks, each.target)
                shifts += mixes @ (left_out - left_out.mean(axis=0))
            shifts = np.vstack([0 * found.mean, shifts, -shifts])
            tables.append(self._estimate(each) + self._placed(each, found.columns, shifts))
        weights = np.stack(tables, axis=1)
        used = 1 + np.flatnonzero(weights.any(axis=(0, 1, 3))).max(initial=1)
        return Equations(
            weights[0, :, :used],
            weights[1:, :, :used],
            self._knots[: used + 1],
            np.array([each.delays for each in equations]),
            np.zeros(len(equations)),
            np.array([each.integrates for each in equations]),
            np.array([each.drifts for each in equations]),
        )


def _drifts(equations: Equations, log: Log) -> Mask:
    """Whether the free run of each output, on its own past, strays for long."""
    errors: list[list[Floats]] = [[] for _ in equations.constant]
    for u, y in zip(log.inputs, log.outputs, strict=True):
        for i, forced in enumerate(equations.forced(u, u[0]).T):
            a = np.trim_zeros(np.r_[1, -equations.coefficients[i, 1:, u.shape[1] + i]])
            with np.errstate(all="ignore"):
                run = signal.lfilter([1], a, forced - forced[0]) + forced[0] / a.sum()
            errors[i].append((y[:, i] - run)[~np.isnan(y[:, i])][len(y) // 10 :])
    whole = [np.concatenate(own) for own in errors]
    counts = [
        len(own) / correlation_time(own - own.mean()) if len(own) and np.abs(own).max() < 1e6 else 0
        for own in whole
    ]
    strays = equations.integrates | (np.array(counts) < _LEAST_RETURNS)
    return strays | (strays.mean() >= _SHARED_DRIFT)


def _constant(equations: Equations, log: Log) -> Floats:
    """The mean error of each equation."""
    m, errors = equations.n_inputs, []
    for u, y in zip(log.inputs, log.outputs, strict=True):
        is_read = ~np.isnan(y)
        signals = np.hstack([u, interpolated(y)])
        explained = equations.forced(signals, signals[0])
        errors.append(np.where(is_read, signals[:, m:] - explained, np.nan))
    return np.nanmean(np.vstack(errors), axis=0)


def _against_their_signs(equations: Equations, known: Known) -> Mask:
    return equations.gains(equations.weights[None])[0] * known.signs < -1e-9


def fit_equations(log: Log, known: Known, names: tuple[str, ...]) -> tuple[Equations, Choices]:
    lags = known.lags or min(_MOST_LAGS, log.longest // 3, known.settling_time)
    knots = knots_up_to(max(1, int(lags)))
    fit, outputs = _Fit(log, known, names, knots), range(len(names))
    alone = [fit.alone(i, bool(known.drift)) for i in outputs]
    if known.drift is None:
        for i in np.flatnonzero(_drifts(fit.assembled(alone), log)).tolist():
            alone[i] = fit.alone(i, True, alone[i].delays)
    chosen = list(fit.together(alone))
    for _ in range(known.signs.size + len(names)):
        if not (is_wrong := _against_their_signs(fit.assembled(chosen), known)).any():
            break
        i, j = np.argwhere(is_wrong)[0]
        # Only in an equation that stands alone is a gain a sum of its own coefficients.
        chosen[i] = alone[i] = fit.with_sum(alone[i], j, 0) if chosen[i] is alone[i] else alone[i]
    equations = fit.assembled(chosen, _DRAWS_IF_LARGE if known.signs.size > _MANY_PATHS else _DRAWS)
    choices = Choices(knots, [replace(each, blocks=np.empty(0)) for each in chosen])
    return replace(equations, constant=_constant(equations, log)), choices


def refit_equations(log: Log, known: Known, names: tuple[str, ...], like: Choices) -> Equations:
    """Without bands."""
    fit, tables = _Fit(log, known, names, like.knots), dict[tuple[int, ...], Any]()
    equations = fit.assembled([fit.again(each, tables) for each in like.equations])
    return replace(equations, constant=_constant(equations, log))
