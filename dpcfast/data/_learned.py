"""Learned attributes end in an underscore, and their arrays cannot be written to."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from dpcfast import _checks


def is_learned(name: str) -> bool:
    return name.endswith("_") and not name.startswith("_")


def frozen(value: Any) -> Any:
    """A read-only view of an array, or of each array in a dict. Anything else stays as it is."""
    if isinstance(value, dict):
        return {key: frozen(item) for key, item in value.items()}
    return _checks.read_only(value) if isinstance(value, np.ndarray) else value


def freeze_learned_properties(cls: type) -> None:
    for name, member in list(vars(cls).items()):
        if is_learned(name) and isinstance(member, property) and member.fget:
            setattr(cls, name, member.getter(_freezing(member.fget)))


def _freezing(getter: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return functools.wraps(getter)(lambda self: frozen(getter(self)))
