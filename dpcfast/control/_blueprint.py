"""All that it takes to build a controller's compiled step again, as an export does."""

import copy
from dataclasses import dataclass
from typing import Any

from dpcfast.control._screen import Screen
from dpcfast.control._settings import Settings
from dpcfast.control._status import Status
from dpcfast.stepping import Recipe


@dataclass(frozen=True)
class Blueprint:
    """`recipe` builds the kernel, and `fields` are the kernel's settings. `controller` is a copy
    that has not stepped yet, and `stepper` a copy of its model's, if it has one."""

    controller: Any
    design: Any
    settings: Settings
    recipe: Recipe
    fields: dict[str, Any]
    screens: list[Screen]
    stepper: Any = None


def blueprint_of(controller: Any) -> Blueprint:
    twin = copy.copy(controller)
    twin._manual, twin._status = None, Status.OK
    return Blueprint(twin, twin._design, twin._settings, *twin._rewind())
