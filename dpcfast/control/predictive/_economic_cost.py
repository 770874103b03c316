"""A user's economic cost: its checks, its size and its derivatives."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats, Mask

CostFunction = Callable[[Floats, Floats], ArrayLike]

_PROBE = 0.1  # of a span: wide enough to feel the curvature at a minimum
_NUDGE = 1e-5  # of a span


class Cost:
    def __init__(self, function: CostFunction) -> None:
        if not callable(function):
            raise ValueError(f"cost must be a function of y and u, got {type(function).__name__}")
        self._function = function

    def total(self, y: Floats, u: Floats, *, raising: bool = False) -> float:
        """Over the rows; NaN where the cost is undefined, as `math` says by a ValueError."""
        with np.errstate(all="ignore"):
            try:
                result = self._function(y.copy(), u.copy())
            except (ArithmeticError, ValueError):
                if raising:
                    raise
                return np.nan
            values = _checks.floats("the cost", result)
            if values.shape not in ((len(y),), (len(y), 1)):
                raise ValueError(
                    f"cost(y, u) must give a value for each of the {len(y)} rows of y and u, but "
                    f"gave shape {values.shape}; output i is y[:, i]"
                )
            total = float(values.sum())
        return total if abs(total) <= _checks.LARGEST else np.nan

    def size(self, y: Floats, u: Floats, output_span: Floats, input_span: Floats) -> float:
        """How much a row's cost changes, near here, as each channel crosses its span."""
        here, n_outputs, size = self.total(y, u), len(output_span), 0.0
        for step in np.diag(_PROBE * np.r_[output_span, input_span]):
            dy, du = step[:n_outputs], step[n_outputs:]
            changes = [abs(self.total(y + sign * dy, u + sign * du) - here) for sign in (1, -1)]
            size += np.fmax.reduce(changes, initial=0.0)
        return size / (_PROBE * len(y)) or 1.0

    def depends_on(self, y: Floats, u: Floats, span: Floats) -> Mask:
        """Whether each output counts. NaN shows most uses, and far values those behind a test."""
        here, is_used = self.total(y, u), np.zeros(len(span), bool)
        for i, output in enumerate(np.eye(len(span), dtype=bool)):
            trials = (np.where(output, y + far * span, y) for far in (np.nan, -1e6, -1, 1, 1e6))
            is_used[i] = any(self.total(trial, u) != here for trial in trials)
        return is_used

    def slope(self, y: Floats, u: Floats, dy: Floats, du: Floats) -> float:
        """Along (dy, du). One-sided at the edge of the cost's domain."""
        up, down = (self.total(y + step * dy, u + step * du) for step in (_NUDGE, -_NUDGE))
        if not np.isnan(up - down):
            return (up - down) / (2 * _NUDGE)
        here = self.total(y, u)
        return float(np.nan_to_num(here - down if np.isnan(up) else up - here)) / _NUDGE
