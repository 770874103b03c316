"""Responses at lags that the FIR model leaves out, and choosing lags that leave none out."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dpcfast._checks import Floats
from dpcfast.ic._regression import Analysis

_FALSE_ALARM = 2e-3  # for each of the two kinds of window, over all channels
_PEAK_WIDTHS = (1, 4, 16)
_MATERIAL = 0.01  # of the response that the model explains
_LEAST_DEGREES = 3
_GROWTH, _ROWS_A_PARAMETER = 1.5, 2


class _Window(NamedTuple):
    """The mean of an input over the lags from `first` to `last`."""

    input: int
    first: int
    last: int


class Missed(NamedTuple):
    """An output's response outside the model's lags, and the window in which it is clearest."""

    output: int
    window: _Window
    size: float  # of the gains that are missed, in the units of the radius
    matters: bool


class _Search:
    def __init__(self, analysis: Analysis) -> None:
        self._analysis, table = analysis, analysis.table
        self._n, self._lags = table.n_inputs, table.lags
        self._moves = [_moves(record.u, table.n_offsets > 0) for record, _ in table.rows]
        self._sums = [np.vstack([0 * each[:1], each.cumsum(axis=0)]) for each in self._moves]
        self._longest = max(int(samples[-1]) for _, samples in table.rows)
        # Fixed windows find a slow tail. A late, sharp response is found by a scan of every lag.
        spans = [(0, 0)] * table.first_lag
        for width in 2 ** np.arange(max(self._longest - self._lags, 1).bit_length()):
            spans.append((self._lags + 1, self._lags + width))
            if width > 2:
                spans.append((self._lags + 1 + width // 2, self._lags + width))
        self._fixed = [_Window(j, int(a), int(b)) for j in range(self._n) for a, b in spans]
        self._fixed_columns = self._columns(self._fixed)

    def _columns(self, windows: list[_Window]) -> Floats:
        j, first, last = np.transpose(windows)
        parts = [
            sums[np.maximum(samples[:, None] + 1 - first, 0), j]
            - sums[np.maximum(samples[:, None] - last, 0), j]
            for sums, (_, samples) in zip(self._sums, self._analysis.table.rows, strict=True)
        ]
        return self._analysis.cosines.of(np.vstack(parts) / (last - first + 1))

    def _peaks(self, residuals: Floats) -> list[_Window]:
        """Around each input's greatest correlation with these residuals, which are in time."""
        table, size = self._analysis.table, 2 ** (2 * self._longest).bit_length()
        lags = np.arange(self._lags + 1, self._longest + 1)
        if len(lags) == 0:
            return self._fixed[:1]
        products, overlap = np.zeros((size // 2 + 1, self._n), complex), np.zeros(len(lags))
        parts = np.split(residuals, np.cumsum(table.lengths)[:-1])
        for moves, (_, samples), part in zip(self._moves, table.rows, parts, strict=True):
            spread = np.bincount(samples, part)
            products += np.fft.rfft(spread, size)[:, None] * np.fft.rfft(moves, size, axis=0).conj()
            overlap += len(samples) - np.searchsorted(samples, lags)
        scores = np.fft.irfft(products, size, axis=0)[lags] ** 2 / overlap[:, None]
        return [
            _Window(j, max(self._lags + 1, int(lag) - width // 4), int(lag) + width * 3 // 4)
            for j, lag in enumerate(lags[scores.argmax(axis=0)])
            for width in _PEAK_WIDTHS
        ]

    def missed(self, output: int) -> Missed | None:
        """By a t-test of each window as one more regressor, with the noise whitened."""
        from scipy import special

        analysis, fit, n = self._analysis, self._analysis.fit, self._n
        degrees, spectrum = fit.n_spare - fit.rank - 1, analysis.colours[output].spectrum
        is_exact = fit.unexplained[output] <= fit.least_noise[output] ** 2 * fit.n_samples
        if degrees < _LEAST_DEGREES or is_exact:
            return None
        basis, residuals = analysis.basis, analysis.residuals[:, output]
        weights = np.ones(len(basis)) if spectrum is None else spectrum**-0.5
        if spectrum is not None:
            basis = np.linalg.qr(basis[:, basis.any(axis=0)] * weights[:, None])[0]
            residuals = weights * residuals - basis @ (basis.T @ (weights * residuals))
        peaks = self._peaks(analysis.cosines.in_time(weights * residuals))
        windows = self._fixed + peaks
        columns = np.hstack([self._fixed_columns, self._columns(peaks)]) * weights[:, None]
        sizes = np.linalg.norm(columns, axis=0)
        columns -= basis @ (basis.T @ columns)
        lengths = np.linalg.norm(columns, axis=0)
        lengths = np.where(lengths > 1e-6 * sizes, lengths, np.inf)
        shares = (residuals @ columns / lengths / np.linalg.norm(residuals)) ** 2
        tried = np.where(
            np.arange(len(windows)) < len(self._fixed), len(self._fixed), n * self._longest
        )
        chance = special.betainc(degrees / 2, 0.5, np.maximum(1 - shares, 0)) * tried * n
        significant = chance < _FALSE_ALARM
        if not significant.any():
            return None
        # The other inputs' responses may go on too, though too weakly to show alone.
        clearest, owners = np.argmax(shares * significant), np.transpose(windows)[0]
        best = [np.argmax(np.where(owners == j, shares + significant, -1)) for j in range(n)]
        gains = np.linalg.lstsq(columns[:, best] / lengths[best], residuals)[0] / lengths[best]
        size = float(np.linalg.norm(fit.root @ gains))
        matters = size > _MATERIAL * np.linalg.norm(fit.target[:, output])
        return Missed(output, windows[clearest], size, bool(matters))


def _moves(u: Floats, offset: bool) -> Floats:
    """From the value taken to hold before the log, with the last known value in each gap."""
    known = ~np.isnan(u)
    latest = np.maximum.accumulate(np.where(known, np.arange(len(u))[:, None], 0))
    held = np.take_along_axis(u, np.maximum(latest, known.argmax(axis=0)), axis=0)
    return held - held[0] * offset


def missed_responses(analysis: Analysis) -> list[Missed]:
    search = _Search(analysis)
    return [found for i in range(analysis.table.n_inputs) if (found := search.missed(i))]


def with_enough_lags(analyse: Callable[[int, bool], Analysis], feedthrough: bool) -> Analysis:
    """Lengthens the model until it misses nothing that matters, or the log can bear no more.

    It then adds a margin, for the part of the response that is too weak to show.
    """
    analysis, is_settled = analyse(0, feedthrough), False
    table = analysis.table
    n_rows, n_experiments = sum(table.lengths), len(table.lengths)
    most = (n_rows - n_experiments) // (_ROWS_A_PARAMETER * table.n_inputs + n_experiments) - 1
    while not is_settled:
        lags = analysis.table.lags
        lasts = [each.window.last for each in missed_responses(analysis) if each.matters]
        is_settled = not lasts
        if 0 in lasts:
            feedthrough = True
        elif lags >= most or (is_settled and lags == 0):
            break
        else:
            lags = min(max([math.ceil(_GROWTH * lags), *lasts]), most)
        try:
            analysis = analyse(lags, feedthrough)
        except ValueError:  # gaps or memory forbid it, and the doubt will tell what is missed
            break
    return analysis
