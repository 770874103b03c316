"""Running a controller on a plant."""

import math
import time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.control._drto import DRTO
from dpcfast.control._log import LoopLog
from dpcfast.control._status import Status


def _schedule(name: str, values: ArrayLike, channels: int | None) -> Floats:
    rows = _checks.signal(name, values, channels, gaps=True)
    if len(rows) == 0:
        raise ValueError(f"{name} must have a row for each sample to run, but has none")
    return rows


def _require_match(plant: Any, controller: Any) -> None:
    """Where both know their channels and sample time, a mismatch would control badly in silence."""
    for names in ("input_names", "output_names"):
        _checks.require_order(
            "the plant", getattr(plant, names, None), getattr(controller, names, ())
        )
    plant_dt, model_dt = getattr(plant, "dt", None), getattr(controller, "dt", None)
    if plant_dt and model_dt and not math.isclose(plant_dt, model_dt, rel_tol=0.01):
        raise ValueError(f"the plant's dt is {plant_dt:g}, but the model's is {model_dt:g}")


def run_loop(
    plant: Any,
    controller: Any,
    setpoints: ArrayLike | int,
    *,
    period: float | None = None,
    preview: bool = False,
    disturbances: ArrayLike | None = None,
) -> LoopLog:
    """For each row of `setpoints`: measure, step the controller, and apply its input.

    Parameters
    ----------
    plant
        Has `measure()` and `step(u)`.
    controller
        Has `step(y, setpoint)`.
    setpoints
        (samples, outputs); NaN for an output that has none. For a DRTO, the number of samples.
    period
        Paces the samples to the clock, this many seconds apart. None runs at full speed.
    preview
        Whether the controller sees the set-points and disturbances to come.
    disturbances
        (samples, disturbances), for a controller that has measured disturbances. They are played
        on the plant's inputs that the controller does not manipulate.
    """
    _require_match(plant, controller)
    output_names = getattr(plant, "output_names", None)
    if isinstance(setpoints, int | np.integer) and isinstance(controller, DRTO):
        shape = (_checks.integer("setpoints", setpoints), len(controller.output_names))
        setpoints = np.full(shape, np.nan)
    targets = _schedule("setpoints", setpoints, None if output_names is None else len(output_names))
    n_samples, n_outputs = targets.shape
    period = None if period is None else _checks.number("period", period, above=0)
    preview = _checks.flag("preview", preview)
    loads = None if disturbances is None else _schedule("disturbances", disturbances, None)
    if loads is not None and len(loads) != n_samples:
        raise ValueError(f"disturbances has {len(loads)} rows, but setpoints has {n_samples}")

    y, latency = np.empty((n_samples, n_outputs)), np.empty(n_samples)
    inputs, statuses = [], []
    start = time.monotonic()
    for k in range(n_samples):
        if period is not None:
            time.sleep(max(0.0, start + k * period - time.monotonic()))
        measured = plant.measure()
        y[k] = (
            np.nan
            if measured is None
            else _checks.sample("the measurement", measured, n_outputs, finite=False)
        )
        target = targets[min(k + 1, n_samples - 1) :] if preview else targets[k]
        known = {} if loads is None else {"disturbance": loads[k:] if preview else loads[k]}

        before = time.perf_counter()
        u = controller.step(y[k], target, **known)
        latency[k] = time.perf_counter() - before

        applied = np.array(
            u if loads is None else controller.model_inputs, dtype=np.float64, ndmin=1
        )
        plant.step(applied)
        inputs.append(applied)
        statuses.append(str(getattr(controller, "status", Status.OK)))

    return LoopLog(
        y=y,
        u=np.array(inputs),
        setpoint=targets.copy(),
        status=np.array(statuses),
        latency=latency,
        dt=getattr(plant, "dt", period),
        input_names=_checks.names(
            "input_names", getattr(plant, "input_names", None), len(inputs[0]), "u"
        ),
        output_names=_checks.names("output_names", output_names, n_outputs, "y"),
        _output_limits=tuple(
            getattr(controller, name) for name in ("y_min", "y_max") if hasattr(controller, name)
        ),
    )
