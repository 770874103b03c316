"""Old inputs, as regressors that the FIR model leaves out."""

from typing import NamedTuple

import numpy as np

from dpcfast import _core
from dpcfast._checks import Floats
from dpcfast.ic._table import Table

_PEAK_WIDTHS = (1, 4, 16)


class Window(NamedTuple):
    """An input's mean over `width` lags from `first`. One that `fades` goes on for ever, and has
    that width as its time constant."""

    input: int
    first: int
    width: int
    fades: bool = False


class OldInputs:
    """`fixed` windows find a slow tail, and `peaks` a late, sharp response."""

    def __init__(self, table: Table) -> None:
        self._table, n, start = table, table.n_inputs, table.lags + 1
        self._moves = [_moves(record.u, table.n_offsets > 0) for record, _ in table.rows]
        self.longest = max(int(samples[-1]) for _, samples in table.rows)
        widths = [2**k for k in range(max(self.longest - table.lags, 1).bit_length())]
        spans = [(0, 1, False)] * table.first_lag + [(start, width, True) for width in widths]
        spans += [(start + width, width, False) for width in widths[1:-1]]
        self.fixed = [Window(j, *span) for j in range(n) for span in spans]

    def columns(self, windows: list[Window]) -> Floats:
        """One for each window, over the table's rows."""
        parts = []
        for moves, (_, samples) in zip(self._moves, self._table.rows, strict=True):
            means = np.column_stack([_mean(moves[:, each.input], each) for each in windows])
            rows = np.maximum(samples[:, None] + 1 - [each.first for each in windows], 0)
            parts.append(np.take_along_axis(np.vstack([0 * means[0], means]), rows, axis=0))
        return np.vstack(parts)

    def peaks(self, residuals: Floats) -> list[Window]:
        """Around the lag, among all, at which each input is most like these residuals."""
        table, size = self._table, 2 ** (2 * self.longest).bit_length()
        lags = np.arange(table.lags + 1, self.longest + 1)
        products = np.zeros((size // 2 + 1, table.n_inputs), complex)
        overlap, parts = np.zeros(len(lags)), np.split(residuals, np.cumsum(table.lengths)[:-1])
        for moves, (_, samples), part in zip(self._moves, table.rows, parts, strict=True):
            spread = np.fft.rfft(np.bincount(samples, part), size)
            products += spread[:, None] * np.fft.rfft(moves, size, axis=0).conj()
            overlap += len(samples) - np.searchsorted(samples, lags)
        scores = np.fft.irfft(products, size, axis=0)[lags] ** 2 / overlap[:, None]
        return [
            Window(j, max(table.lags + 1, int(lag) - width // 4), width)
            for j, lag in enumerate(lags[scores.argmax(axis=0)])
            for width in _PEAK_WIDTHS
        ]


def _mean(moves: Floats, window: Window) -> Floats:
    """Over the window, as if it began at lag 0."""
    if window.fades:
        states = np.r_[moves / window.width, 0][:, None, None].copy()
        _core.run_linear(np.array([[1 - 1 / window.width]]), np.zeros((1, 1)), states)
        return states[1:, 0, 0]
    sums = moves.cumsum()
    sums[window.width :] -= sums[: -window.width].copy()
    return sums / window.width


def _moves(u: Floats, offset: bool) -> Floats:
    """From the value taken to hold before the log, with the last known value in each gap."""
    known = ~np.isnan(u)
    latest = np.maximum.accumulate(np.where(known, np.arange(len(u))[:, None], 0))
    held = np.take_along_axis(u, np.maximum(latest, known.argmax(axis=0)), axis=0)
    return held - held[0] * offset
