"""The map between engineering units and a model's scaled variables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats


@dataclass(frozen=True, eq=False)
class Scaling:
    """Maps each channel's `low` to 0 and `low + span` to 1."""

    low: Floats
    span: Floats

    def __post_init__(self) -> None:
        low = _checks.sample("low", self.low).copy()
        span = _checks.sample("span", self.span, len(low)).copy()
        if span.min() <= 0:
            raise ValueError(f"span must be positive, got {span}")
        self.__dict__.update(low=_checks.read_only(low), span=_checks.read_only(span))

    def scale(self, values: ArrayLike) -> Floats:
        return self._scaled(self._channels("values", values))

    def unscale(self, scaled: ArrayLike) -> Floats:
        return self._unscaled(self._channels("scaled", scaled))

    def _scaled(self, checked: Floats) -> Floats:
        return (checked - self.low) / self.span

    def _unscaled(self, checked: Floats) -> Floats:
        return checked * self.span + self.low

    def _channels(self, name: str, values: ArrayLike) -> Floats:
        array, width = _checks.floats(name, values), len(self.low)
        if width > 1 and array.shape[-1:] != (width,):
            raise ValueError(
                f"the last axis must hold {width} channels, but {name} is {array.shape}"
            )
        return array


def observed_ranges(signals: list[Floats], names: tuple[str, ...]) -> Floats:
    """Each channel's (least, greatest) value over all signals, gaps aside."""
    # A column at a time: NumPy is slow to reduce across rows this short.
    low = np.min([[np.fmin.reduce(x, initial=np.inf) for x in part.T] for part in signals], 0)
    high = np.max([[np.fmax.reduce(x, initial=-np.inf) for x in part.T] for part in signals], 0)
    if (low > high).any():
        raise ValueError(f"too little data: {names[int((low > high).argmax())]!r} has no values")
    return np.column_stack([low, high])


def scaling_of(ranges: Floats) -> Scaling:
    """A constant channel gets a span of 1."""
    low, high = ranges.T
    return Scaling(low, np.where(high > low, high - low, 1.0))
