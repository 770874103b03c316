"""How a loop talks to a plant and a controller, either of which may be the user's own."""

import math
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats, Mask
from dpcfast.control import Controller, Status, reading
from dpcfast.loop._pacing import Pacer
from dpcfast.stepping import traits_of


def _method(owner: Any, name: str) -> Any:
    found = getattr(owner, name, None)
    return found if callable(found) else None


def _names(owner: Any, kind: str) -> Sequence[str] | None:
    return getattr(owner, f"{kind}_names", None)


def is_same_period(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=0.01)


class Wiring:
    """`u` is all the plant's inputs as last applied, or None before that is known."""

    logs_wanted = False  # whether the CSV file has what the controller asked for, beside `u`
    file_problem = ""  # why the log or the checkpoint cannot be written now

    def __init__(self, plant: Any, controller: Any, has_disturbances: bool) -> None:
        self._measure, self._read_back = _method(plant, "measure"), _method(plant, "applied")
        self._send = _method(plant, "step") or _method(plant, "apply")
        if not self._measure or not self._send:
            raise ValueError(
                f"plant must have measure(), and apply(u) or step(u); got {type(plant).__name__}"
            )
        if not _method(controller, "step"):
            raise ValueError(
                f"controller must have step(y, setpoint), got {type(controller).__name__}"
            )
        self._controller, self._has_disturbances = controller, has_disturbances
        self.disturbances = tuple(getattr(controller, "_measured", ()) if has_disturbances else ())
        self._unsent = () if self._is_simulation(plant) else self.disturbances
        self.input_names, self.output_names = (
            self._matching_names(plant, "input"),
            self._matching_names(plant, "output"),
        )
        plant_dt, model_dt = getattr(plant, "dt", None), getattr(controller, "dt", None)
        if plant_dt and model_dt and not is_same_period(plant_dt, model_dt):
            raise ValueError(f"the plant's dt is {plant_dt:g}, but the model's is {model_dt:g}")
        self.u: Floats | None = traits_of(plant).live_inputs

    @staticmethod
    def _is_simulation(plant: Any) -> bool:
        """It is played its disturbances; a real plant brings its own."""
        return _method(plant, "step") is not None

    def in_charge(self, pacer: Pacer) -> AbstractContextManager[None]:
        """For the whole run. It raises if another loop has the plant."""
        return nullcontext()

    def resume(self, u: Floats | None, age: float) -> None:
        """From a checkpoint that is `age` seconds old."""
        self.u = u

    def _matching_names(self, plant: Any, kind: str) -> tuple[str, ...] | None:
        """Where both name their channels, a mismatch would control badly in silence."""
        found, own = _names(plant, kind), _names(self._controller, kind)
        unsent = self._unsent if kind == "input" else ()
        if own is not None:
            wanted = [name for i, name in enumerate(own) if i not in unsent]
            _checks.require_order("the plant", found, wanted)
        names = own if found is None or unsent else found
        if names is None:
            return None
        count = 1 if isinstance(names, str) else len(names)
        return _checks.names(f"{kind}_names", names, count, "")

    @property
    def is_done(self) -> bool:
        return isinstance(self._controller, Controller) and getattr(self._controller, "done", False)

    @property
    def reads_back(self) -> bool:
        return self._read_back is not None

    def measure(self, n_outputs: int) -> Floats:
        labels = self.output_names or ()
        return reading("the measurement", self._measure(), n_outputs, labels)

    def read_back(self) -> None:
        """Ask the plant for the input in force, and tell the controller."""
        self._take_applied(self._read_back())

    def _take_applied(self, value: Any) -> None:
        if self.u is None and self._has_disturbances:
            self.u = np.array(self._controller.model_inputs, dtype=np.float64)
        count = None if self.u is None else len(self.u) - len(self._unsent)
        if value is None:
            return
        applied = reading("the applied input", value, count)
        u = np.full(len(applied), np.nan) if self.u is None else self.u.copy()
        sent = np.delete(np.arange(len(u)), self._unsent)
        u[sent] = np.where(np.abs(applied) <= _checks.LARGEST, applied, u[sent])
        if np.isfinite(u).all():
            self.u = u
            self._report(np.delete(u, self.disturbances))

    def _report(self, u: Floats) -> None:
        if report := _method(self._controller, "report_applied"):
            report(u)

    def step(self, y: Floats, setpoint: Floats, known: dict[str, Floats]) -> Any:
        return self._controller.step(y, setpoint, **known)

    def checked_inputs(self, wanted: Any, y: Floats) -> tuple[Floats, str]:
        """All the plant's inputs and the status, after a step that gave `wanted`."""
        controller = self._controller
        whole = controller.model_inputs if self._has_disturbances else wanted
        u = np.array(whole, dtype=np.float64, ndmin=1)
        if isinstance(controller, Controller) or np.isfinite(u).all():
            return u, str(getattr(controller, "status", Status.OK))
        status = Status.CONTROLLER_FAILED if np.isfinite(y).all() else Status.BAD_MEASUREMENT
        return np.full(len(u), np.nan) if self.u is None else self.u.copy(), str(status)

    def rejected(self) -> Mask | bool:
        """The readings that the controller's last step did not believe."""
        return isinstance(self._controller, Controller) and self._controller.rejected

    def send(self, u: Floats, status: str) -> tuple[Floats, str]:
        """It gives the inputs and the status for the log."""
        if not math.isnan(u[0]):  # NaN if a controller failed before any input was known
            self._send(np.delete(u, self._unsent) if self._unsent else u.copy())
            self.u = u
        return u, status

    def more_columns(self) -> list[str]:
        """Of the CSV file."""
        return []

    def more_cells(self) -> str:
        """Those columns' text at this sample."""
        return ""

    def finish(self) -> None:
        """The loop has ended."""
