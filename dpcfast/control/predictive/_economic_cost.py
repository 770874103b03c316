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
        return self.totals(y[None].copy(), u[None].copy(), raising=raising).item()

    def totals(self, ys: Floats, us: Floats, *, raising: bool = False) -> Floats:
        """Of several plans, which the function is free to spoil."""
        values = np.empty(ys.shape[:2])
        with np.errstate(all="ignore"):
            for row, y, u in zip(values, ys, us, strict=True):
                try:
                    result = self._function(y, u)
                except (ArithmeticError, ValueError):
                    if raising:
                        raise
                    result = np.full(len(y), np.nan)
                found = _checks.floats("the cost", result)
                if found.shape not in ((len(y),), (len(y), 1)):
                    raise ValueError(
                        f"cost(y, u) must give a value for each of the {len(y)} rows of y and u, "
                        f"but gave shape {found.shape}; output i is y[:, i]"
                    )
                row[:] = found.ravel()
            totals = values.sum(axis=1)
            totals[np.abs(totals) > _checks.LARGEST] = np.nan
        return totals

    def _either_way(self, y: Floats, u: Floats, dy: Floats, du: Floats) -> Floats:
        """The totals after each change, and those before it."""
        ys, us = np.concatenate([y + dy, y - dy]), np.concatenate([u + du, u - du])
        return self.totals(ys, us).reshape(2, -1)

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
