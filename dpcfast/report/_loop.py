"""MPC in a simulated closed loop, through a few set-point steps, and whether it settles."""

import copy
import time
from dataclasses import dataclass
from enum import Enum

import numpy as np

from dpcfast._checks import Floats
from dpcfast._errors import DivergenceError
from dpcfast.control import MPC
from dpcfast.models import Model

_LEAD_IN = 5
# For each step, in the controller's horizons. A run that is out of time is judged from the second.
_MOST_HORIZONS, _ENOUGH_HORIZONS = 6, 3
# In shares of the largest set-point step.
_ARRIVED, _AT_REST, _OFFSET, _LOST = 0.02, 0.1, 0.5, 30.0
# In shares of an input's range.
_INPUT_STILL, _INPUT_SWING, _ON_LIMIT = 0.002, 0.05, 1e-3
_STOPPED = 1e-3  # of both: over a horizon, so little change means that waiting is of no use


class Outcome(Enum):
    """Each value goes on from "the loop"."""

    SETTLES = "settles"
    OUT_OF_TIME = "was too slow to simulate to its end, so it is not judged"
    RUNS_AWAY = "does not settle: it runs away"
    KEEPS_MOVING = "does not settle: it keeps swinging or drifting"
    SATURATES = "does not settle at its set-points: an input ends on its limit"
    FALLS_SHORT = "does not settle at its set-points: it stops far from them"

    @property
    def is_failure(self) -> bool:
        return self not in (Outcome.SETTLES, Outcome.OUT_OF_TIME)


@dataclass(frozen=True, eq=False)
class LoopRun:
    """`y`, `setpoint` and `ends`, which has a row for each step, are changes from the start."""

    u: Floats
    y: Floats
    setpoint: Floats
    ends: Floats
    outcome: Outcome


def simulate_loop(
    mpc: MPC, plant: Model, setpoints: Floats, spans: Floats, deadline: float
) -> LoopRun:
    """A copy of `mpc` takes `plant` from rest through each row of `setpoints`.

    Those are changes, since two models need not rest at the same outputs. `spans` weighs the
    outputs against each other, and `deadline` is by `time.thread_time`.
    """
    loop = _Loop(copy.deepcopy(mpc), plant, spans * np.abs(setpoints / spans).max())
    ends, outcome = [], Outcome.SETTLES
    try:
        for _ in range(_LEAD_IN):
            loop.advance(0 * spans)
        for setpoint in setpoints:
            found = loop.follow(setpoint, deadline)
            ends.append(loop.y[-1])
            # One step that settled is evidence, even if there was no time for the next.
            if found.is_failure or len(ends) == 1:
                outcome = found
            if found is not Outcome.SETTLES:
                break
    except (DivergenceError, ValueError):  # the second from a formula outside its domain
        outcome = Outcome.RUNS_AWAY
    u, y, followed = np.array(loop.u), np.array(loop.y), np.array(loop.setpoint)
    return LoopRun(u, y, followed, np.array(ends), outcome)


class _Loop:
    def __init__(self, mpc: MPC, plant: Model, step_size: Floats) -> None:
        self._mpc, self._plant, self._step_size = mpc, plant.stepper(mpc.model_inputs), step_size
        self._start, self._horizon = self._plant.output(), mpc.horizon
        self._limits = np.array([mpc.u_min, mpc.u_max])
        self._input_range = np.ptp(self._limits, axis=0)
        self.u: list[Floats] = []
        self.y: list[Floats] = []
        self.setpoint: list[Floats] = []

    def advance(self, setpoint: Floats) -> None:
        y = self._plant.output()
        self.u.append(np.array(self._mpc.step(y, self._start + setpoint)))
        self.y.append(y - self._start)
        self.setpoint.append(setpoint)
        self._plant.step(self.u[-1])

    def follow(self, setpoint: Floats, deadline: float) -> Outcome:
        """Until the loop has arrived, or has had all the time that a sound one needs."""
        horizon, window = self._horizon, max(10, self._horizon // 4)
        for count in range(1, 1 + _MOST_HORIZONS * horizon):
            self.advance(setpoint)
            if not (np.abs(self.y[-1] - setpoint) < _LOST * self._step_size).all():
                return Outcome.RUNS_AWAY
            if count >= 2 * window and count % (window // 2) == 0:
                u, errors = self._latest(window)
                is_still = np.ptp(u, axis=0).max() <= _INPUT_STILL
                if is_still and np.abs(errors).max() <= _ARRIVED:
                    return Outcome.SETTLES
            if count >= 2 * horizon and count % horizon == 0 and self._has_stopped():
                break
            if time.thread_time() > deadline:
                if count < _ENOUGH_HORIZONS * horizon:
                    return Outcome.OUT_OF_TIME
                break
        return self._verdict()

    def _latest(self, count: int) -> tuple[Floats, Floats]:
        """The inputs from 0 to 1 between their limits, and the errors in set-point steps."""
        u = (np.array(self.u[-count:]) - self._limits[0]) / self._input_range
        return u, (np.array(self.y[-count:]) - self.setpoint[-1]) / self._step_size

    def _has_stopped(self) -> bool:
        return bool(np.ptp(np.hstack(self._latest(self._horizon)), axis=0).max() <= _STOPPED)

    def _verdict(self) -> Outcome:
        """Some offset is no fault: with more outputs than inputs, a wrong model must leave one."""
        u, errors = self._latest(self._horizon)
        swing = np.ptp(u, axis=0) - np.abs(u[-1] - u[0])
        if np.ptp(errors, axis=0).max() > _AT_REST or swing.max() > _INPUT_SWING:
            return Outcome.KEEPS_MOVING
        offset = np.abs(errors[-1]).max()
        if offset > _AT_REST and (np.minimum(u[-1], 1 - u[-1]) < _ON_LIMIT).any():
            return Outcome.SATURATES
        return Outcome.FALLS_SHORT if offset > _OFFSET else Outcome.SETTLES
