"""A short closed loop on a simulated plant, for an exported controller to repeat."""

import contextlib
import copy
import math
from dataclasses import dataclass

import numpy as np

from dpcfast._checks import Floats
from dpcfast.control import MODEL_ERRORS, STEP_STATUSES, Blueprint

_SAMPLES = 120
_STEP, _NOISE, _OVERRIDE = 0.1, 0.002, 0.02  # spans
# The samples at which things happen.
_SETPOINT_CHANGES, _DISTURBED, _OVERRIDDEN = (5, 45, 95), 30, range(60, 63)
_FAULTY_READINGS = {20: math.nan, 21: math.nan, 70: -9999.0}
_NO_SETPOINT, _NO_DISTURBANCE = 80, 85


@dataclass(frozen=True)
class Recording:
    """A row for each sample. `applied` is what the plant got, and the controller was told."""

    y: Floats
    setpoint: Floats
    disturbance: Floats
    u: Floats
    applied: Floats
    status: Floats


class _Lag:
    """A plant that a PID with these settings holds."""

    def __init__(self, pid: Blueprint) -> None:
        self._gain, self._u0, dt = 0.5 / pid.settings.gain, pid.design.inputs, pid.design.dt or 1
        self._rate = min(0.2, dt / min(pid.settings.integral_time, 100 * dt))
        self.input_span = pid.design.input_span
        valid = pid.screens[0].settings()["valid"][0]
        self._y0 = valid.mean() if np.isfinite(valid).all() else np.clip(0.0, *valid)
        self._y = np.array([self._y0])

    def output(self) -> Floats:
        return self._y

    def step(self, u: Floats) -> None:
        self._y = self._y + self._rate * (self._y0 + self._gain * (u - self._u0) - self._y)


def record(blueprint: Blueprint) -> Recording:
    """It runs the controller through changes of set-point, faulty readings and an override."""
    controller, design = blueprint.controller, blueprint.design
    inputs, moved, measured = design.inputs.copy(), design.moved, design.measured
    if blueprint.stepper is None:
        plant, span = _Lag(blueprint), design.input_span / abs(2 * blueprint.settings.gain)
    else:
        plant, span = copy.copy(blueprint.stepper), design.output_span
    # A model that must be held still gets the load that does so.
    shift = np.nan_to_num(getattr(design, "home", np.nan) - inputs)
    rng, level, rows = np.random.default_rng(0), plant.output().copy(), []
    target = level
    for k in range(_SAMPLES):
        if k in _SETPOINT_CHANGES:
            target = level + _STEP * span * rng.uniform(-1, 1, len(span))
        if k == _DISTURBED:
            inputs[measured] += _OVERRIDE * plant.input_span[measured]
        y = plant.output() + _NOISE * span * rng.normal(size=len(span))
        y[0] = _FAULTY_READINGS.get(k, y[0])
        setpoint = target * (math.nan if k == _NO_SETPOINT else 1)
        disturbance = inputs[measured] * (math.nan if k == _NO_DISTURBANCE else 1)
        u = controller.step(y, setpoint, **({"disturbance": disturbance} if measured else {}))
        inputs[moved] = u - _OVERRIDE * design.input_span * (k in _OVERRIDDEN)
        rows.append(
            (y, setpoint, disturbance, u, inputs[moved], STEP_STATUSES.index(controller.status))
        )
        controller.report_applied(inputs[moved])
        with contextlib.suppress(*MODEL_ERRORS):
            plant.step(inputs + shift)
    return Recording(*(np.array(column) for column in zip(*rows, strict=True)))
