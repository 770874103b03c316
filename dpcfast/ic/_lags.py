"""Responses at lags that the FIR model leaves out, and choosing lags that leave none out."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dpcfast._checks import Floats, Mask
from dpcfast.ic._regression import Analysis
from dpcfast.ic._windows import OldInputs, Window

_FALSE_ALARM = 2e-3  # for the fixed windows and again for the peaks, over all channels
_FALSE_ALARM_REFITTED = 1e-5  # stricter, since the noise was fitted to favour the response
_FAINT, _CONTRADICTED = 2.0, 3.0  # standard errors
_MATERIAL = 0.01  # of the response that the model explains
_LEAST_DEGREES = 3
_GROWTH, _ROWS_A_PARAMETER = 1.3, 2


class Missed(NamedTuple):
    """An output's response outside the model's lags, and the window in which it is clearest."""

    output: int
    window: Window
    bias: float  # of the gains, in the units of the radius
    matters: bool


class _Trial:
    """Each window as one more regressor of an output, whose noise is whitened by `spectrum`."""

    def __init__(
        self,
        analysis: Analysis,
        old: OldInputs,
        fixed: Floats,
        output: int,
        spectrum: Floats | None,
    ) -> None:
        self._analysis, self._old, self._output = analysis, old, output
        basis, residuals = analysis.basis, analysis.residuals[:, output]
        weights = np.ones(len(basis)) if spectrum is None else spectrum**-0.5
        if spectrum is not None:
            basis = np.linalg.qr(basis[:, basis.any(axis=0)] * weights[:, None])[0]
            residuals = weights * residuals - basis @ (basis.T @ (weights * residuals))
        peaks = old.peaks(analysis.cosines.in_time(weights * residuals))
        self._windows, self._residuals = old.fixed + peaks, residuals
        self._columns = np.hstack([fixed, analysis.cosines.of(old.columns(peaks))])
        whitened = self._columns * weights[:, None]
        news = whitened - basis @ (basis.T @ whitened)
        lengths = np.linalg.norm(news, axis=0)
        is_new = lengths > 1e-6 * np.linalg.norm(whitened, axis=0)
        self._lengths = np.where(is_new, lengths, np.inf)
        self._units = news / self._lengths
        self._shares = (residuals @ self._units) ** 2 / (residuals @ residuals)

    def _p_value(self, shares: Floats, count: int) -> Floats:
        """That noise lets `count` more regressors explain these shares of the residuals."""
        from scipy import special

        degrees = self._analysis.fit.n_spare - self._analysis.fit.rank - count
        return special.betainc(max(degrees, 1e-9) / 2, count / 2, np.maximum(1 - shares, 0))

    def _best(self, significant: Mask | bool = False) -> list[int]:
        """A window of each input."""
        owners = np.array([each.input for each in self._windows])
        scores = self._shares + significant
        return [int(np.where(owners == j, scores, -1).argmax()) for j in np.unique(owners)]

    def _gains(self, chosen: list[int]) -> Floats:
        return np.linalg.lstsq(self._units[:, chosen], self._residuals)[0] / self._lengths[chosen]

    def clear_response(self, false_alarm: float) -> Missed | None:
        fit, n_fixed = self._analysis.fit, len(self._old.fixed)
        n = len(fit.root)
        tried = np.where(np.arange(len(self._windows)) < n_fixed, n_fixed, n * self._old.longest)
        significant = self._p_value(self._shares, 1) * tried * n < false_alarm
        if not significant.any():
            return None
        # The other inputs' responses may go on too, though too weakly to show alone.
        bias = float(np.linalg.norm(fit.root @ self._gains(self._best(significant))))
        matters = bool(bias > _MATERIAL * np.linalg.norm(fit.target[:, self._output]))
        return Missed(
            self._output, self._windows[np.argmax(self._shares * significant)], bias, matters
        )

    def faint_tail(self) -> Missed | None:
        """A lag never quite settles, and biases the gain well before its tail is beyond doubt.

        The tail is extrapolated from the step response. Where the data contradict that, as after a
        dead time, it is measured instead.
        """
        analysis, fit = self._analysis, self._analysis.fit
        lags, n = analysis.table.lags, analysis.table.n_inputs
        span = lags + 1, 2 ** (lags // 5).bit_length(), True
        near = [k for k, each in enumerate(self._windows) if each[1:] == span]
        if lags < 3 or not near:
            return None
        gains = np.asarray(np.linalg.lstsq(fit.root, fit.target)[0].T, float)
        steps = fit.step_response(gains)[:, self._output]
        _, middle, last = (third.mean(axis=0) for third in np.array_split(steps, 3))
        # About what a first-order lag has left halfway, whose square it has left at the end.
        late = last - middle
        tails = late * np.abs(late) / np.maximum(np.abs(steps).max(axis=0), np.finfo(float).tiny)
        measured = self._gains(near)
        noise = np.linalg.norm(self._residuals) / math.sqrt(fit.n_spare - fit.rank)
        errors = noise / self._lengths[near]
        is_credible = np.abs(tails) < np.abs(measured) + _CONTRADICTED * errors
        tails = np.where(is_credible, tails, measured * (np.abs(measured) > _FAINT * errors))
        # The last lag takes up the part of the tail that it resembles.
        effects = analysis.basis[:, -n:].T @ self._columns[:, near] - fit.root
        return Missed(
            self._output, self._windows[near[0]], float(np.linalg.norm(effects @ tails)), False
        )

    def residuals_with_the_best_windows(self) -> Floats:
        basis, best = self._analysis.basis, self._best()
        response = self._columns[:, best] @ self._gains(best)
        return self._analysis.residuals[:, self._output] - response + basis @ (basis.T @ response)


def missed_responses(analysis: Analysis) -> list[Missed]:
    fit, old, missed = analysis.fit, OldInputs(analysis.table), []
    if fit.n_spare - fit.rank <= _LEAST_DEGREES:
        return []
    fixed = analysis.cosines.of(old.columns(old.fixed))
    for i in np.flatnonzero(fit.unexplained > fit.least_noise**2 * fit.n_samples).tolist():
        trial = _Trial(analysis, old, fixed, i, analysis.colours[i].spectrum)
        found = trial.clear_response(_FALSE_ALARM)
        if found is None and analysis.colours[i].is_seen:
            # A slow response passes for slow noise, and then hides in it.
            spectrum = analysis.bands.colour(trial.residuals_with_the_best_windows()).spectrum
            found = _Trial(analysis, old, fixed, i, spectrum).clear_response(_FALSE_ALARM_REFITTED)
        missed.append(found or trial.faint_tail())
    return [each for each in missed if each]


def with_enough_lags(analyse: Callable[[int], Analysis]) -> Analysis:
    """Lengthens the model until it misses nothing that matters, or the log can bear no more.

    It then adds a margin, for the part of the response that is too weak to show.
    """
    analysis, is_settled = analyse(0), False
    table = analysis.table
    n_rows, n_experiments = sum(table.lengths), len(table.lengths)
    most = (n_rows - n_experiments) // (_ROWS_A_PARAMETER * table.n_inputs + n_experiments) - 1
    while not is_settled:
        lags, missed = analysis.table.lags, missed_responses(analysis)
        late = [each.window for each in missed if each.matters and each.window.first]
        ends = [each.first + each.width * (1 + each.fades) - 1 for each in late]
        is_settled = not late
        # With nearly as many lags as the log can bear, a response beyond them would no longer show.
        if max([lags + 1, *ends]) > most or (is_settled and lags == 0):
            break
        try:
            longer = analyse(min(max([math.ceil(_GROWTH * lags), *ends]), most))
        except ValueError:  # gaps or memory forbid it, and the doubt will tell what is missed
            break
        if longer.fit.rank < analysis.fit.rank:  # the rows with an input's only move are gone
            break
        analysis = longer
    return analysis
