"""A matrix's paths by their signals' names, with what is known of where each came from."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dpcfast._checks import MOST_LAGS, Floats
from dpcfast.models.matrix._transfer_function import TransferFunction

Pair = tuple[str, str]  # an output and an input
Paths = dict[Pair, TransferFunction]


@dataclass(frozen=True, eq=False)
class Source:
    """The `error` of a path's reduction from a fitted model, and that model's error band.

    The band has rows of times, lows and highs of the response to a unit step.
    """

    error: float = 0.0
    band: Floats | None = None


def checked_path(name: str, path: Any) -> TransferFunction:
    if path is None:
        return TransferFunction(0)
    if not isinstance(path, TransferFunction):
        raise ValueError(f"{name} must be a TransferFunction or None, got {path!r}")
    return path


def checked_paths(paths: Any, dt: float | None) -> Paths:
    """Those without a gain too."""
    if not isinstance(paths, Mapping):
        raise ValueError(f"paths must map (output, input) to a TransferFunction, got {paths!r}")
    found = {}
    for pair, given in paths.items():
        if not (isinstance(pair, tuple) and [isinstance(n, str) for n in pair] == [True, True]):
            raise ValueError(f"a key of paths must be two names, (output, input); got {pair!r}")
        name = f"the path from {pair[1]!r} to {pair[0]!r}"
        path = found[str(pair[0]), str(pair[1])] = checked_path(name, given)
        if path.dead_time > MOST_LAGS * (dt or 1):
            raise ValueError(
                f"{name} has a dead time of {path.dead_time / (dt or 1):.0f} samples, and the "
                f"limit is {MOST_LAGS}; take a longer sample time"
            )
        try:
            path._checked_dt(dt or 1)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None
    return found
