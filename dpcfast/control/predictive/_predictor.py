"""MPC's prediction, for its tuning. The method is in csrc/kernels/predictive/predictor.hpp."""

import contextlib
from typing import Any

import numpy as np

from dpcfast import _core
from dpcfast._checks import Floats, Indices
from dpcfast._errors import diverged_at
from dpcfast.control._model_use import MODEL_ERRORS
from dpcfast.control.predictive._host import Host
from dpcfast.stepping import Rollout, Stepper

_UNSTABLE, _MOST_STATES = 1.001, 600
_NUDGE = 0.03  # of a span


class Predictor:
    """`linearised` lists the states of a nonlinear model that is unstable at `u`; else none."""

    def __init__(self, host: Host, u: Floats) -> None:
        self._kernel, self._moved = host.kernel(needs_state=True), np.array(host.moved)
        self._span, self.linearised = host.stepper.input_span, np.empty(0, np.int64)
        if host.stepper._is_linear:
            return
        with contextlib.suppress(*MODEL_ERRORS), np.errstate(all="ignore"):
            states = _states_that_answer(host.stepper, u)
            if 0 < (n := len(states)) <= _MOST_STATES:
                system = self._run(states, u[None])[3].reshape(
                    n + len(host.stepper.output_span), -1
                )
                if np.abs(np.linalg.eigvals(system[:n, :n])).max() > _UNSTABLE:
                    self.linearised = states

    def _run(self, states: Indices, plan: Floats) -> Any:
        return _core.predict(self._kernel, self._moved, states, self._span, plan)

    def __call__(self, plan: Floats) -> Rollout:
        completed, y, steps, _ = self._run(self.linearised, plan)
        if completed < len(plan):
            raise diverged_at(completed)
        return Rollout(y, steps[:, :, None])


def _states_that_answer(stepper: Stepper, u: Floats) -> Indices:
    """The entries of the state that the inputs reach, which leaves out constants and counters."""
    twin, inputs = stepper._twin(), _NUDGE * np.diag(stepper.input_span)
    states = np.zeros((len(twin._state_vector()), len(u)))
    answers = np.zeros(len(states), bool)
    while answers.sum() <= _MOST_STATES:
        states = twin._step_with_tangents(u, states, inputs)[1]
        if not (states.any(axis=1) & ~answers).any():
            break
        answers |= states.any(axis=1)
    return np.flatnonzero(answers)
