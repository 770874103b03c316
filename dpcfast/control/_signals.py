"""A controller's signals: their names, spans and sample time, and where the inputs started."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.control._model_use import probe_model


@dataclass(frozen=True, eq=False, kw_only=True)
class Signals:
    """`inputs` and their names include the `measured` disturbances. `input_span` is of the moved
    inputs alone, and so is `input_range`, the default of `u_min` and `u_max`."""

    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    dt: float | None
    inputs: Floats
    input_span: Floats
    output_span: Floats
    measured: list[int] = field(default_factory=list)
    input_range: Any = (-np.inf, np.inf)

    @property
    def moved(self) -> list[int]:
        return [i for i in range(len(self.inputs)) if i not in self.measured]

    @classmethod
    def of(cls, model: Any, u0: ArrayLike, disturbances: Any = None, d0: Any = None) -> Self:
        probe, given = probe_model(model), [] if disturbances is None else disturbances
        measured = _checks.positions("disturbances", given, probe.input_names, "model's inputs")
        moved = [i for i in range(len(probe.input_names)) if i not in measured]
        if not moved:
            raise ValueError(f"disturbances must leave an input to manipulate, got {given!r}")
        inputs = np.empty(len(probe.input_names))
        inputs[moved] = _checks.sample("u0", u0, len(moved))
        if (d0 is None) == bool(measured):
            raise ValueError("disturbances and d0, their values now, must be given together")
        if measured:
            inputs[measured] = _checks.sample("d0", d0, len(measured))
        return cls(
            input_names=probe.input_names,
            output_names=probe.output_names,
            dt=probe.dt,
            inputs=inputs,
            input_span=probe.input_span[moved],
            output_span=probe.output_span,
            measured=measured,
        )

    def require_fit(self, source: str, other: Any, *, strict: bool = False) -> None:
        """`other` has names and a `dt`. If `strict`, names that both sides gave must be equal."""
        for found, own, letter in (
            (other.input_names, self.input_names, "u"),
            (other.output_names, self.output_names, "y"),
        ):
            unnamed: Sequence[str] = _checks.names("names", None, len(own), letter)
            is_renamed = strict and found != own and unnamed not in (found, own)
            if len(found) != len(own) or is_renamed:
                raise ValueError(
                    f"{source} has the channels {list(found)}, but the controller {list(own)}"
                )
            _checks.require_order(source, found, own)
        if other.dt and self.dt and not math.isclose(other.dt, self.dt, rel_tol=0.01):
            raise ValueError(
                f"the dt of {source} is {other.dt:g}, but the controller's is {self.dt:g}"
            )
