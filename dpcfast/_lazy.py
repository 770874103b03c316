"""Loading what a package offers at first use, so that a PID does not wait for SciPy or Numba."""

import dis
import functools
import importlib
import sys
from collections.abc import Callable
from typing import Any


def loader_of_names(package: str) -> Callable[[str], Any]:
    """A `__getattr__` for the names that the package imports under `if TYPE_CHECKING`."""
    module: Any = sys.modules[package]

    @functools.cache
    def sources() -> dict[str, str]:
        # From the compiled code, since a frozen application has no source text.
        found, source = {}, ""
        for instruction in dis.get_instructions(module.__spec__.loader.get_code(package)):
            if instruction.opname == "IMPORT_NAME":
                source = instruction.argval
            elif instruction.opname == "IMPORT_FROM":
                found[instruction.argval] = source
        return found

    def load(name: str) -> Any:
        if name.startswith("_") or name not in sources():
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        value = vars(module)[name] = getattr(importlib.import_module(sources()[name]), name)
        return value

    return load
