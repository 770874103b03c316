"""The live state of an object as named arrays, which is what a checkpoint holds."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats

State = dict[str, Floats]


def nested(owner: str, state: Mapping[str, ArrayLike]) -> State:
    return {
        f"{owner}.{name}": np.array(_checks.floats(name, value)) for name, value in state.items()
    }


def part(state: Mapping[str, Floats], owner: str) -> State:
    """The inverse of `nested`."""
    prefix = f"{owner}."
    return {name.removeprefix(prefix): state[name] for name in state if name.startswith(prefix)}


def checked_entry(
    state: Mapping[str, Floats], name: str, like: ArrayLike, *, finite: bool = True
) -> Floats:
    """A checked copy, of the shape of the value that it replaces."""
    if not isinstance(state, Mapping):
        raise TypeError(f"state must be the dict that get_state gave, got {type(state).__name__}")
    if name not in state:
        raise ValueError(f"the state has no {name!r}")
    value = np.array(_checks.floats(name, state[name]))
    if value.shape != np.shape(like):
        raise ValueError(f"the state's {name!r} has shape {value.shape}, not {np.shape(like)}")
    if finite:
        _checks.require_finite(name, value)
    return value
