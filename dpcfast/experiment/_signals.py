"""Excitation signals.

Each function returns a (samples, channels) array between `low` and `high`, which are numbers or
hold one value for each channel. The number of channels defaults to their length.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._memory import require_memory
from dpcfast.experiment._shift_register import LARGEST_ORDER, maximum_length_bits

_TRIES = 16  # random draws among which the best is kept


class _Levels:
    """The checked arguments that all signals share."""

    def __init__(
        self,
        n_samples: int,
        n_channels: int | None,
        low: ArrayLike,
        high: ArrayLike,
        seed: int | None,
    ) -> None:
        self.samples = _checks.integer("n_samples", n_samples)
        if n_channels is None:
            n_channels = max(_checks.floats("low", low).size, _checks.floats("high", high).size)
        self.channels = _checks.integer("n_channels", n_channels)
        require_memory(f"n_samples={self.samples}", 2 * self.samples * self.channels)
        self.low = _checks.per_channel("low", low, self.channels)
        self.high = _checks.per_channel("high", high, self.channels)
        _checks.require_ordered("low", self.low, "high", self.high)
        self.rng = np.random.default_rng(_checks.seed(seed))

    def stretch(self, shares: np.ndarray, hold: int = 1) -> Floats:
        """Shares of the range, each held `hold` samples; 0 and 1 give the limits exactly."""
        held = shares[np.arange(self.samples) // hold].astype(float)
        return np.clip((1 - held) * self.low + held * self.high, self.low, self.high)


def _worst_correlation(bits: np.ndarray) -> float:
    """The largest mean of a channel, or of the product of two, on levels of ±1."""
    signs = np.column_stack([np.ones(len(bits)), 2.0 * bits - 1.0])
    return float(np.abs(np.triu(signs.T @ signs, 1)).max())


def prbs(
    n_samples: int,
    n_channels: int | None = None,
    *,
    low: ArrayLike = -1.0,
    high: ArrayLike = 1.0,
    hold: int = 1,
    order: int | None = None,
    seed: int | None = 0,
) -> Floats:
    """A maximum-length pseudo-random binary sequence, each bit held for `hold` samples.

    Its period is N = 2**order - 1 bits; the default is the shortest that does not repeat. The
    channels are copies delayed by N // n_channels bits each, so over a whole period their
    correlation is -1/N at every shorter lag. Part of a period starts at the best of several
    random places.
    """
    levels = _Levels(n_samples, n_channels, low, high, seed)
    hold = _checks.integer("hold", hold)
    n_bits = -(-levels.samples // hold)
    least_order = max(2, levels.channels.bit_length())
    if order is None:
        order = min(max(least_order, n_bits.bit_length()), LARGEST_ORDER)
    order = _checks.integer("order", order, least=least_order, most=LARGEST_ORDER)

    sequence = maximum_length_bits(order)
    period = len(sequence)
    positions = np.arange(n_bits)[:, None] + period // levels.channels * np.arange(levels.channels)
    starts = levels.rng.integers(period, size=_TRIES)
    bits = min((sequence[(positions + start) % period] for start in starts), key=_worst_correlation)
    return levels.stretch(bits, hold)


def binary_noise(
    n_samples: int,
    n_channels: int | None = None,
    *,
    low: ArrayLike = -1.0,
    high: ArrayLike = 1.0,
    switch_probability: float = 0.1,
    hold: int = 1,
    seed: int | None = 0,
) -> Floats:
    """Generalised binary noise: every `hold` samples each channel switches with probability p.

    With `hold=1` its autocorrelation is (1 - 2p)^|lag|, so a small p favours low frequencies.
    """
    levels = _Levels(n_samples, n_channels, low, high, seed)
    p = _checks.number("switch_probability", switch_probability, above=0, most=1)
    hold = _checks.integer("hold", hold)
    draws = levels.rng.random((-(-levels.samples // hold), levels.channels))
    switches = draws < p
    switches[0] = draws[0] < 0.5
    return levels.stretch(np.logical_xor.accumulate(switches), hold)


def random_steps(
    n_samples: int,
    n_channels: int | None = None,
    *,
    low: ArrayLike = -1.0,
    high: ArrayLike = 1.0,
    hold: int | tuple[int, int] = 10,
    seed: int | None = 0,
) -> Floats:
    """Steps to uniformly random levels, which a nonlinear model needs.

    Each lasts `hold` samples, or, given (shortest, longest), a random time of each channel's own.
    """
    levels = _Levels(n_samples, n_channels, low, high, seed)
    bounds = tuple(hold) if isinstance(hold, tuple | list) else (hold, hold)
    if len(bounds) != 2:
        raise ValueError(f"hold must be an integer or (shortest, longest), got {hold!r}")
    shortest = _checks.integer("hold", bounds[0])
    longest = _checks.integer("the longest hold", bounds[1], least=shortest)

    shape = (-(-levels.samples // shortest), levels.channels)
    shares = levels.rng.random(shape)
    ends = levels.rng.integers(shortest, longest, size=shape, endpoint=True).cumsum(axis=0)
    time = np.arange(levels.samples)
    steps = np.column_stack([np.searchsorted(channel, time, side="right") for channel in ends.T])
    return levels.stretch(np.take_along_axis(shares, steps, axis=0))


def multisine(
    n_samples: int,
    n_channels: int | None = None,
    *,
    low: ArrayLike = -1.0,
    high: ArrayLike = 1.0,
    band: tuple[float, float] = (0.0, 0.1),
    period: int | None = None,
    seed: int | None = 0,
) -> Floats:
    """A sum of sines of equal amplitude at the harmonics of `period` (default: `n_samples`).

    `band` is the (lowest, highest) frequency in cycles per sample. The channels take the harmonics
    in turn, so they are orthogonal over a period. Each is centred in its range, with the random
    phases, among several, that give it the most power there.
    """
    levels = _Levels(n_samples, n_channels, low, high, seed)
    period = levels.samples if period is None else _checks.integer("period", period)
    lowest, highest = _checks.sample("band", band, 2)
    if not 0 <= lowest <= highest <= 0.5:
        raise ValueError(
            f"band must be (lowest, highest) within 0 to 0.5 cycles per sample, got {band}"
        )
    require_memory(f"period={period}", 2 * period * levels.channels)
    harmonics = np.arange(1, (period + 1) // 2)
    harmonics = harmonics[(harmonics / period >= lowest) & (harmonics / period <= highest)]
    if len(harmonics) < levels.channels:
        raise ValueError(
            f"band {band} holds {len(harmonics)} harmonic(s) of a period of {period} samples, "
            f"too few for {levels.channels} channel(s); widen it or lengthen the period"
        )

    def draw(lines: np.ndarray) -> Floats:
        spectrum = np.zeros(period // 2 + 1, complex)
        spectrum[lines] = np.exp(2j * np.pi * levels.rng.random(len(lines)))
        wave = np.fft.irfft(spectrum, period)
        return wave / np.abs(wave).max()

    waves = [
        max((draw(harmonics[channel :: levels.channels]) for _ in range(_TRIES)), key=np.var)
        for channel in range(levels.channels)
    ]
    return levels.stretch(0.5 + 0.5 * np.column_stack(waves)[np.arange(levels.samples) % period])
