"""How an MPC predicts: the outputs with the inputs held, and their step responses from here."""

import contextlib

import numpy as np

from dpcfast._checks import Floats, Indices
from dpcfast._stepper import Rollout, Stepper
from dpcfast.control._model_controller import MODEL_ERRORS

_UNSTABLE, _MOST_STATES = 1.001, 600
_NUDGE = 0.03  # of a span, or of a state's size


class Predictor:
    """It runs the model itself, unless that is nonlinear and unstable at the start.

    With its inputs held such a model runs off to where its gains say nothing about the present. So
    it is linearised at the present state, and that linear model is run.
    """

    def __init__(self, stepper: Stepper, u: Floats, moved: list[int]) -> None:
        self._moved, self._states = moved, None
        if stepper._is_linear:
            return
        with contextlib.suppress(*MODEL_ERRORS), np.errstate(all="ignore"):
            states = _states_that_answer(stepper, u)
            if 0 < len(states) <= _MOST_STATES:
                system = _linearised(stepper, u, states)[0]
                poles = np.linalg.eigvals(system[: len(states), : len(states)])
                self._states = states if np.abs(poles).max() > _UNSTABLE else None

    def __call__(self, stepper: Stepper, plan: Floats) -> Rollout:
        with np.errstate(all="ignore"):
            if self._states is None:
                return stepper.rollout(plan, moves=1, inputs=self._moved, exact=False)
            system, first = _linearised(stepper, plan[0], self._states)
            n, moved = len(self._states), self._moved
            # The first column follows the plan, and each other one a step in one input.
            both = np.zeros((n + plan.shape[1], 1 + len(moved)))
            both[n:, 1:] = np.eye(plan.shape[1])[:, moved]
            y = np.empty((len(plan), len(first) - n, 1 + len(moved)))
            for k, change in enumerate(plan - plan[0]):
                both[n:, 0] = change
                after = system @ both
                after[:, 0] += first
                both[:n], y[k] = after[:n], after[n:]
        return Rollout(y[:, :, 0], y[:, :, None, 1:])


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


def _linearised(stepper: Stepper, u: Floats, states: Indices) -> tuple[Floats, Floats]:
    """The derivatives of (next state, outputs) by (state, inputs), and then the state's change and
    the outputs after one step at `u`."""
    twin, x, n = stepper._twin(), stepper._state_vector(), len(states)
    sizes = _NUDGE * np.concatenate([1 + np.abs(x[states]), stepper.input_span])
    nudges, columns = np.zeros((len(x), len(sizes))), np.diag(sizes)
    nudges[states] = columns[:n]
    y, by_state, by_output = twin._step_with_tangents(u, nudges, columns[n:])
    system = np.concatenate([by_state[states], by_output]) / sizes
    return system, np.concatenate([(twin._state_vector() - x)[states], y])
