"""What can be changed while a controller runs: how it is declared, checked and chosen."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Mask

# From the setting's name, its value and the controller's design, to the value to keep.
Check = Callable[[str, Any, Any], Any]
LIMITS = ("u_min", "u_max", "du_max", "y_min", "y_max")
LIMIT_PAIRS = (("u_min", "u_max"), ("y_min", "y_max"))


def number(**bounds: float) -> Check:
    return lambda name, value, _: _checks.number(name, value, **bounds)


def per_input(**bounds: Any) -> Check:
    return lambda name, value, design: _checks.per_channel(name, value, len(design.moved), **bounds)


def per_output(check: Check = _checks.per_channel, **bounds: Any) -> Check:
    return lambda name, value, design: check(name, value, len(design.output_names), **bounds)


class Setting:
    """Declares a setting, as an attribute of a controller's class.

    None stands for `default`: a value, or a function of the design and of the earlier settings.
    """

    def __init__(self, check: Check, default: Any = None) -> None:
        self.check, self._default = check, default

    def default_for(self, design: Any, earlier: "Settings") -> Any:
        return self._default(design, earlier) if callable(self._default) else self._default

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, controller: Any, owner: type | None = None) -> Any:
        value = self if controller is None else controller._settings.values[self._name]
        return _checks.read_only(value) if isinstance(value, np.ndarray) else value

    def __set__(self, controller: Any, value: Any) -> None:
        controller.configure(**{self._name: value})


class Settings:
    """`given` is what the user named, with None for "choose it". `values` is what is in force, and
    each is an attribute too. `kept` holds earlier choices that are not to be made again."""

    def __init__(
        self,
        declared: Mapping[str, Setting],
        design: Any,
        given: Mapping[str, Any],
        kept: Mapping[str, Any],
    ) -> None:
        self.given, self.values = dict[str, Any](), dict[str, Any]()
        for name, setting in declared.items():
            value = kept.get(name) if given[name] is None else given[name]
            value = setting.default_for(design, self) if value is None else value
            self.values[name] = setting.check(name, value, design)
            self.given[name] = None if given[name] is None else self.values[name]
        for low, high in LIMIT_PAIRS:
            if low in declared:
                _checks.require_ordered(low, self.values[low], high, self.values[high])

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("values", ()):
            raise AttributeError(name)
        return self.values[name]

    @property
    def limits(self) -> dict[str, Any]:
        return {name: value for name, value in self.values.items() if name in LIMITS}

    @property
    def is_limited(self) -> Mask:
        """For each output."""
        return np.isfinite(self.y_min) | np.isfinite(self.y_max)
