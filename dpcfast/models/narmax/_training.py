"""Training data as one table, and the rows and windows of it that a model can use."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpcfast._checks import Floats, Indices, Mask
from dpcfast.data import Scaling
from dpcfast.models.narmax._polynomial import Layout

_FEW_ROWS = 20_000


def joined(signals: Sequence[Floats]) -> Floats:
    """Experiments one after another, with a gap between them."""
    if len(signals) == 1:
        return signals[0]
    gap = np.full((1, signals[0].shape[1]), np.nan)
    return np.vstack([part for signal in signals for part in (gap, signal)][1:])


def _scaling(signals: Floats, centre: bool) -> Scaling:
    """To within ±1, about 0 or about a round number near the middle of the range."""
    origins, sizes = [], []
    for column in signals.T:
        low, high, origin = float(np.fmin.reduce(column)), float(np.fmax.reduce(column)), 0.0
        # Where 0 is near the middle already, it makes the plainer equation.
        if centre and 0 < high - low < 2 * abs(low + high):
            origin = round((low + high) / 2, 1 - math.floor(math.log10(high - low))) + 0.0
        origins.append(origin)
        sizes.append(max(high - origin, origin - low) or 1.0)
    return Scaling(np.array(origins), np.array(sizes))


def _complete_before(is_complete: Mask) -> Indices:
    """How many rows in a row are complete, up to and with each."""
    if is_complete.all():
        return np.arange(1, 1 + len(is_complete))
    rows = np.arange(len(is_complete))
    return rows - np.maximum.accumulate(np.where(is_complete, -1, rows))


class Training:
    """`coordinates` and `y` are in engineering units, with NaN in the gaps; the table has 0."""

    def __init__(self, coordinates: Floats, y: Floats, centre: bool) -> None:
        self.layout = Layout(coordinates.shape[1], y.shape[1])
        self.coordinate_scaling, self.output_scaling = (
            _scaling(coordinates, centre),
            _scaling(y, centre),
        )
        self.table = self.layout.table(len(y))
        ages = []
        for signals, scaling, channels in (
            (coordinates, self.coordinate_scaling, self.layout.coordinates),
            (y, self.output_scaling, self.layout.outputs),
        ):
            is_complete = np.ones(len(y), bool)
            for i, column in enumerate(signals.T):
                scaled, is_missing = column - scaling.low[i], np.isnan(column)
                scaled /= scaling.span[i]
                if is_missing.any():
                    scaled[is_missing], is_complete[is_missing] = 0, False
                self.table[:, channels.start + i] = scaled
            ages.append(_complete_before(is_complete))
        self._input_age, self._output_age = ages

    def usable(self, memory: int, output_memory: int) -> Mask:
        """The rows with an output to fit, and no gap among the lags before them."""
        return (self._input_age > memory) & (self._output_age > output_memory)

    @functools.cached_property
    def weights(self) -> Floats:
        """One over each scaled output's standard deviation."""
        deviation = self.table[self._output_age > 0, self.layout.outputs].std(axis=0)
        return 1 / np.where(deviation > 1e-12, deviation, 1)


@dataclass(frozen=True, eq=False)
class Windows:
    """The (start, stop) `edges` of free runs, and the `rows` that they predict, in turn."""

    edges: Indices
    rows: Indices
    phases: int

    @classmethod
    def over(cls, used: Mask, horizon: int | None) -> "Windows":
        """None is one run over each unbroken stretch.

        A short record is covered twice, half a horizon apart, so that the runs do not all start in
        step with its inputs.
        """
        rows = np.flatnonzero(used)
        age = _complete_before(used)[rows] - 1
        phases = 2 if horizon and horizon > 1 and len(rows) < _FEW_ROWS else 1
        edges = []
        for phase in range(phases):
            restarts = age % horizon == phase * horizon // 2 if horizon else False
            first = np.flatnonzero((age == 0) | restarts)
            edges.append(
                np.column_stack([rows[first], rows[first] + np.diff(first, append=len(rows))])
            )
        return cls(np.vstack(edges), np.tile(rows, phases), phases)
