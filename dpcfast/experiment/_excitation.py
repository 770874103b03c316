"""The unit signals that a design mixes, and how a plant responds to them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.experiment._signals import binary_noise, prbs
from dpcfast.ic import square_matrix

_DEFAULT_SWITCH_PROBABILITY = 0.05


def checked_switch_probability(value: Any, is_dynamic: bool) -> float | None:
    if value is None:
        return _DEFAULT_SWITCH_PROBABILITY if is_dynamic else None
    return _checks.number("switch_probability", value, above=0, below=1)


def unit_signals(count: int, n: int, switch_probability: float | None, seed: int | None) -> Floats:
    """Independent channels of ±1: a PRBS, or binary noise if it has a probability of switching."""
    if switch_probability is None:
        return prbs(count, n, seed=seed)
    return binary_noise(count, n, switch_probability=switch_probability, seed=seed)


@dataclass(frozen=True, eq=False)
class Excitation:
    """A plant's (lags, outputs, inputs) impulse response under `unit_signals`.

    Their autocorrelation over those lags is the matrix R, with entries (1 - 2p)^|lag|.
    """

    response: Floats
    gain: Floats
    is_dynamic: bool
    switch_probability: float | None

    @classmethod
    def checked(cls, gain: ArrayLike, switch_probability: Any) -> "Excitation":
        array = _checks.floats("gain", gain)
        is_dynamic = array.ndim == 3
        _checks.require_finite("gain", array)
        steady = array.sum(axis=0) if is_dynamic else array.copy()
        if steady.ndim != 2 or not steady.size:
            steady = square_matrix("gain", steady)  # a scalar, or else an error
        response = array.copy() if is_dynamic else steady[None]
        p = checked_switch_probability(switch_probability, len(response) > 1)
        return cls(response, steady, is_dynamic, p)

    @property
    def is_square(self) -> bool:
        return self.gain.shape[0] == self.gain.shape[1]

    @property
    def _correlation(self) -> float:
        return 0.0 if self.switch_probability is None else 1 - 2 * self.switch_probability

    @property
    def dilution(self) -> float:
        """1ᵀ R⁻¹ 1: how many samples tell as much about the gain as one steady state does."""
        rho = self._correlation
        return (len(self.response) * (1 - rho) + 2 * rho) / (1 + rho)

    def output_rows(self) -> Floats:
        """(outputs, rows, inputs) matrices W_i, for which var(y_i) = trace(W_i C W_iᵀ)."""
        rows, rho = self.response.copy(), self._correlation
        # R is the covariance of a first-order autoregression, whose factor is this recursion.
        for lag in range(len(rows) - 2, -1, -1):
            rows[lag] += rho * rows[lag + 1]
        rows[1:] *= np.sqrt(1 - rho**2)
        rows = rows.transpose(1, 0, 2)
        return np.asarray(np.linalg.qr(rows, "r")) if rows.shape[1] > rows.shape[2] else rows
