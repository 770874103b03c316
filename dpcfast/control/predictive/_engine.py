"""The compiled sample of a predictive controller, and views of all that it holds."""

from typing import Any

import numpy as np

from dpcfast import _core
from dpcfast._checks import Floats, Indices
from dpcfast.control._screen import Screen
from dpcfast.control.predictive._host import Host
from dpcfast.stepping import State, checked_entry


class Engine:
    """`kind` names the kernel's class. `live` has a writable view of each of its fields."""

    def __init__(
        self,
        kind: str,
        host: Host,
        screens: tuple[Screen, Screen],
        wiring: tuple[Indices, int, int],
        extras: tuple[Any, ...] = (),
    ) -> None:
        self._arguments = kind, host, screens, wiring, extras
        self.host, self.screens = host, screens
        model = host.kernel(needs_state=kind == "Mpc")
        parts = _core.Parts(model, host, *(screen.kernel for screen in screens), *wiring)
        self.kernel = getattr(_core, kind)(parts, *extras)
        self.live: dict[str, Any] = self.kernel.arrays()

    def __reduce__(self) -> tuple[Any, ...]:
        return Engine, self._arguments, self.live

    def __setstate__(self, fields: dict[str, Any]) -> None:
        self.write(**fields)

    def write(self, **fields: Any) -> None:
        try:
            for name, values in fields.items():
                self.live[name][...] = values
        finally:
            self.kernel.mend()

    def read(self, *names: str) -> State:
        return {name: np.array(self.live[name], float) for name in names}

    def restore(self, state: State, *names: str, finite: bool = True) -> None:
        self.write(
            **{name: checked_entry(state, name, self.live[name], finite=finite) for name in names}
        )


def table(*columns: Any) -> Floats:
    """A row for each channel, as the tunings of csrc/kernels/predictive/move_problem.hpp."""
    return np.column_stack(np.broadcast_arrays(*columns))
