"""Modules that released pickles name, and where their contents are now."""

import functools
import importlib
import sys
from types import ModuleType
from typing import Any

_MOVED = {
    "dpcfast._recipe": "dpcfast.stepping",
    "dpcfast._stepper": "dpcfast.stepping",
    "dpcfast.control.predictive._engine": "dpcfast._old_pickles",
    "dpcfast.control.predictive._tuning": "dpcfast._old_pickles",
}


def _find(module: str, name: str) -> Any:
    if name.startswith("__"):  # tools that look through all modules must not load anything
        raise AttributeError(name)
    return getattr(importlib.import_module(module), name)


def keep_old_modules() -> None:
    for old, new in _MOVED.items():
        module = sys.modules[old] = ModuleType(old)
        vars(module)["__getattr__"] = functools.partial(_find, new)
