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

    def _totals(self, y: Floats, u: Floats) -> Floats:
        return np.array([*map(self._spoiling, y, u)])

    def size(self, y: Floats, u: Floats, here: float, y_span: Floats, u_span: Floats) -> float:
        """How much a row's cost changes as each channel crosses its span. `here` is the total."""
        steps = np.diag(_PROBE * np.concatenate([y_span, u_span]))
        steps = np.concatenate([steps, -steps])[:, None]
        totals = self._totals(y + steps[..., : len(y_span)], u + steps[..., len(y_span) :])
        changes = np.fmax.reduce(abs(totals - here).reshape(2, -1), initial=0.0)
        return sum(changes.tolist()) / (_PROBE * len(y)) or 1.0

    def depends_on(self, y: Floats, u: Floats, span: Floats) -> Mask:
        """Whether each output counts. NaN shows most uses, and far values those behind a test."""
        here, is_used = self.total(y, u), np.zeros(len(span), bool)
        for i, output in enumerate(np.eye(len(span), dtype=bool)):
            trials = (np.where(output, y + far * span, y) for far in (np.nan, -1e6, -1, 1, 1e6))
            is_used[i] = any(self.total(trial, u) != here for trial in trials)
        return is_used

    def slopes(self, y: Floats, u: Floats, here: float, dy: Floats, du: Floats) -> Floats:
        """Along each pair of `dy` and `du`, or against it at the edge of the cost's domain."""
        rises = self._totals(y + _NUDGE * dy, u + _NUDGE * du) - here
        if math.isnan(rises.sum()):
            falls = here - self._totals(y - _NUDGE * dy, u - _NUDGE * du)
            rises = np.nan_to_num(np.where(np.isnan(rises), falls, rises))
        return rises / _NUDGE
