"""A user's economic cost: its checks, its size and its derivatives."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats, Mask

CostFunction = Callable[[Floats, Floats], ArrayLike]

_PROBE = 0.1  # of a span: wide enough to feel the curvature at a minimum
_NUDGE = 1e-5  # of a span


class Cost:
    """Call it with NumPy's warnings off: a search meets plans on which the cost is undefined."""

    def __init__(self, function: CostFunction) -> None:
        if not callable(function):
            raise ValueError(f"cost must be a function of y and u, got {type(function).__name__}")
        self._function = function

    def total(self, y: Floats, u: Floats, *, raising: bool = False) -> float:
        """Over the rows; NaN where the cost is undefined, as `math` says by a ValueError."""
        return self._spoiling(y.copy(), u.copy(), raising)

    def _spoiling(self, y: Floats, u: Floats, raising: bool = False) -> float:
        try:
            values = self._function(y, u)
        except (ArithmeticError, ValueError):
            if raising:
                raise
            return math.nan
        found, rows = _checks.floats("the cost", values), len(y)
        if found.shape not in ((rows,), (rows, 1)):
            raise ValueError(
                f"cost(y, u) must give a value for each of the {rows} rows of y and u, but "
                f"gave shape {found.shape}; output i is y[:, i]"
            )
        total = sum(found.ravel().tolist())
        return total if abs(total) <= _checks.LARGEST else math.nan

    def _either_way(self, y: Floats, u: Floats, dy: Floats, du: Floats) -> Floats:
        """The totals with each change added, and with each taken off."""
        ways = map(self._spoiling, y + dy, u + du), map(self._spoiling, y - dy, u - du)
        return np.array([list(way) for way in ways])

    def size(self, y: Floats, u: Floats, output_span: Floats, input_span: Floats) -> float:
        """How much a row's cost changes, near here, as each channel crosses its span."""
        steps = np.diag(_PROBE * np.concatenate([output_span, input_span]))[:, None]
        dy, du = steps[..., : len(output_span)], steps[..., len(output_span) :]
        changes = np.abs(self._either_way(y, u, dy, du) - self.total(y, u))
        return sum(np.fmax.reduce(changes, initial=0.0).tolist()) / (_PROBE * len(y)) or 1.0

    def depends_on(self, y: Floats, u: Floats, span: Floats) -> Mask:
        """Whether each output counts. NaN shows most uses, and far values those behind a test."""
        here, is_used = self.total(y, u), np.zeros(len(span), bool)
        for i, output in enumerate(np.eye(len(span), dtype=bool)):
            trials = (np.where(output, y + far * span, y) for far in (np.nan, -1e6, -1, 1, 1e6))
            is_used[i] = any(self.total(trial, u) != here for trial in trials)
        return is_used

    def slopes(self, y: Floats, u: Floats, dy: Floats, du: Floats) -> Floats:
        """Along each pair of `dy` and `du`. One-sided at the edge of the cost's domain."""
        up, down = self._either_way(y, u, _NUDGE * dy, _NUDGE * du)
        slopes = (up - down) / (2 * _NUDGE)
        if not (is_lost := np.isnan(slopes)).any():
            return slopes
        here = self.total(y, u)
        one_sided = np.nan_to_num(np.where(np.isnan(up), here - down, up - here)) / _NUDGE
        return np.where(is_lost, one_sided, slopes)
