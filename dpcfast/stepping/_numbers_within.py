"""The numbers inside any object as one vector, which makes a user's stepper a state-space model."""

from collections import deque
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from dpcfast._checks import Floats

_Change = Callable[[Any], Any]


def _mapped(value: Any, change: _Change, seen: set[int]) -> Any:
    """`value` with `change` applied to each number and array. Containers change in place."""
    if isinstance(value, np.ndarray | np.number | int | float):
        return change(value) if np.asarray(value).dtype.kind in "fi" else value
    if isinstance(value, tuple):
        items = [_mapped(item, change, seen) for item in value]
        is_same = all(new is old for new, old in zip(items, value, strict=True))
        return value if is_same else getattr(value, "_make", tuple)(items)
    if id(value) in seen or isinstance(value, type | ModuleType):
        return value
    seen.add(id(value))
    inner: Any = value if isinstance(value, dict | list | deque) else getattr(value, "__dict__", {})
    for key in list(inner) if isinstance(inner, dict) else range(len(inner)):
        if (new := _mapped(inner[key], change, seen)) is not inner[key]:
            inner[key] = new
    return value


def numbers_within(holder: Any) -> Floats:
    found = [np.empty(0)]

    def note(value: Any) -> Any:
        found.append(np.ravel(value))
        return value

    _mapped(holder, note, set())
    return np.concatenate(found)


def add_within(holder: Any, change: Floats) -> None:
    """What does not change keeps its type, so counts and constants stay as they are."""
    used = 0

    def add(value: Any) -> Any:
        nonlocal used
        own = change[used : (used := used + np.size(value))]
        return value + own.reshape(np.shape(value)) if own.any() else value

    _mapped(holder, add, set())
