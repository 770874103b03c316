"""A log's lagged signals, as the columns of a regression.

The coefficients of a signal's lags are straight lines between knots, whose spacing grows with the
lag. So about 25 numbers describe 400 lags. A column is the sum of a signal from lag 1 to a knot,
fading out by the next knot. The column of knot 0 is the signal itself.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from dpcfast._checks import Floats, Indices, Mask
from dpcfast.data import LONGEST_SHORT_GAP, Record, stretches

BLOCKS = 8
_GROWTH = 1.25
_FEW_MOVES = 10
_LEAST_START = 3
_ROWS_AT_ONCE = 8192


def knots_up_to(lags: int) -> Indices:
    """0, 1, 2 and so on; the last one ends the fade, just after `lags`."""
    knots = [0, 1]
    while knots[-1] < lags:
        knots.append(min(lags, max(knots[-1] + 1, round(_GROWTH * knots[-1]))))
    return np.array([*knots, lags + 1])


def shapes(knots: Indices) -> Floats:
    """(lags from 0, columns): the weight of each lag in each column."""
    lags = np.arange(knots[-1])[:, None]
    weights = np.clip((knots[1:] - lags) / np.diff(knots), 0, 1)
    weights[0, 1:] = 0
    return weights


def _columns(signals: Floats, rows: Indices, knots: Indices) -> Floats:
    """(rows, knots × signals). Before its first row, a signal is taken to have stood still."""
    lead = knots[-1] + 1
    window = signals[np.arange(rows[0] - lead, rows[-1] + 1).clip(0)]
    now = rows - rows[0] + lead
    sums = window.cumsum(axis=0)
    sums_of_sums = sums.cumsum(axis=0)[now[:, None] - 1 - knots[1:]]
    columns = np.empty((len(rows), len(knots) - 1, signals.shape[1]))
    columns[:, 0] = window[now]
    columns[:, 1:] = np.diff(sums_of_sums, axis=1) / np.diff(knots[1:])[:, None]
    columns[:, 1:] += sums[now - 1, None]
    return columns.reshape(len(rows), -1)


def interpolated(y: Floats) -> Floats:
    """A standardised signal without any value gets its mean."""
    filled, rows = np.zeros(y.shape), np.arange(len(y))
    for i, is_read in enumerate(~np.isnan(y.T)):
        if is_read.any():
            filled[:, i] = np.interp(rows, rows[is_read], y[is_read, i])
    return filled


@dataclass(frozen=True, eq=False)
class Log:
    """The stretches between the inputs' gaps, with every signal standardised."""

    inputs: list[Floats]
    outputs: list[Floats]
    mean: Floats
    deviation: Floats

    @classmethod
    def of(cls, records: list[Record], scaling: tuple[Floats, Floats] | None = None) -> Self:
        """`scaling` has the means and deviations, if they are not to be its own."""
        m = records[0].u.shape[1]
        parts = [np.hstack([r.u, r.y])[rows] for r in records for rows in stretches(r.u)]
        if not parts or np.isnan(whole := np.vstack(parts)).all(axis=0).any():
            raise ValueError("too little data: an output has no value in the rows with every input")
        mean, deviation = np.nanmean(whole, axis=0), np.nanstd(whole, axis=0)
        deviation[np.nanmax(whole, axis=0) == np.nanmin(whole, axis=0)] = 1
        mean, deviation = scaling or (mean, deviation)
        scaled = [(part - mean) / deviation for part in parts]
        return cls([z[:, :m] for z in scaled], [z[:, m:] for z in scaled], mean, deviation)

    @property
    def longest(self) -> int:
        return max(map(len, self.inputs))

    @property
    def is_sampled(self) -> Mask:
        """For each output, whether it is read only now and then, like a laboratory's."""
        known = ~np.isnan(np.vstack(self.outputs))
        return 2 * (known[1:] & known[:-1]).sum(axis=0) < known.sum(axis=0)

    @property
    def is_read_together(self) -> bool:
        return all((np.isnan(y) == np.isnan(y[:, :1])).all() for y in self.outputs)

    def usable_rows(self, outputs: Sequence[int], lags: int) -> list[Indices]:
        """Of each stretch. Those just after its start or a long gap have an unknown past. An input
        that seldom moves is taken to have stood still before: a step test needs its first rows."""
        found, is_sampled = [], self.is_sampled[outputs].any()
        for u, y in zip(self.inputs, self.outputs, strict=True):
            is_busy = np.count_nonzero(np.diff(u, axis=0), axis=0).max() > _FEW_MOVES
            start = max(_LEAST_START, min(lags, len(u) // 10) * is_busy)
            rows = np.flatnonzero(~np.isnan(y[:, outputs]).any(axis=1))
            if is_sampled:
                found.append(rows[rows >= start])
                continue
            steps = np.diff(rows, prepend=-1 - 2 * LONGEST_SHORT_GAP)
            restart = np.maximum.accumulate(np.where(steps > 1 + LONGEST_SHORT_GAP, rows, 0))
            # The row after a gap would be in its own past, which is interpolated.
            found.append(rows[(steps == 1) & (rows >= restart + start)])
        return found

    def products(
        self, outputs: Sequence[int], knots: Indices, delays: Indices, differenced: bool
    ) -> tuple[Floats, Floats]:
        """For each of some consecutive blocks, the products between the columns, and its rows.

        The signals are the inputs and then these outputs. With `differenced`, each row is less
        the one before. Otherwise the columns are less their means.
        """
        usable = self.usable_rows(outputs, int(knots[-1]))
        size = (len(knots) - 1) * (len(delays) + len(outputs))
        products, sums = np.zeros((BLOCKS, size, size)), np.zeros((BLOCKS, size))
        counts, total, done = np.zeros(BLOCKS), sum(map(len, usable)), 0
        for u, y, rows in zip(self.inputs, self.outputs, usable, strict=True):
            if len(rows) < 2:
                continue
            felt = u[(np.arange(len(u))[:, None] - delays).clip(0), np.arange(len(delays))]
            signals, steps = np.hstack([felt, interpolated(y[:, outputs])]), np.diff(rows)
            is_kept = np.r_[False, steps <= 2 * np.median(steps)] | (not differenced)
            blocks = (done + np.arange(len(rows))) * BLOCKS // total
            cuts = np.flatnonzero(np.diff(blocks + rows // _ROWS_AT_ONCE, prepend=-1, append=-1))
            for first, stop in itertools.pairwise(cuts):
                table = _columns(signals, rows[np.arange(first - 1, stop).clip(0)], knots)
                table = (np.diff(table, axis=0) if differenced else table[1:])[is_kept[first:stop]]
                products[blocks[first]] += table.T @ table
                sums[blocks[first]] += table.sum(axis=0)
                counts[blocks[first]] += len(table)
            done += len(rows)
        if not differenced:
            mean = sums.sum(axis=0) / max(counts.sum(), 1)
            shift = (sums - counts[:, None] * mean / 2)[:, :, None] * mean
            products -= shift + shift.swapaxes(1, 2)
        return products, counts
