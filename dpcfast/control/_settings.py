"""Limits and other settings that can be changed while a controller runs."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats


def checked_limit(
    name: str, value: Any, channels: int, absent: float, least: float = -np.inf
) -> Floats:
    """None is no limit, for which `absent` stands."""
    value = absent if value is None else value
    return _checks.read_only(_checks.per_channel(name, value, channels, least=least, finite=False))


class Tunable:
    """An attribute of a controller that reads its tuning and writes through `configure`."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, controller: Any, owner: type | None = None) -> Any:
        return self if controller is None else getattr(controller._tuning, self._name)

    def __set__(self, controller: Any, value: Any) -> None:
        controller.configure(**{self._name: value})


def refuse_unknown_setting(controller: Any, kind: type, name: str, settings: Iterable[str]) -> None:
    """A misspelt limit would be accepted and never enforced. A subclass may add attributes."""
    if name[0] != "_" and type(controller) is kind and not hasattr(kind, name):
        raise AttributeError(f"{kind.__name__} has no setting {name!r}; it has {list(settings)}")
