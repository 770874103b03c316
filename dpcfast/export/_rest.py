"""Where a predictive controller's model rests, as the constants of csrc/export/resting_host.hpp."""

import contextlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpcfast._checks import Floats
from dpcfast.control import MODEL_ERRORS, held_still, tested_range
from dpcfast.stepping import Stepper, run_until_settled

_NUDGE = 0.1  # spans, for a nonlinear model
_CHUNK, _MOST_CHUNKS, _MARGIN = 10, 1000, 2
_SETTLED, _FADED = 1e-11, 0.5


@dataclass(frozen=True)
class Rest:
    inputs: Floats
    state: Floats
    slopes: Floats | None = None
    settling: int = 0
    home: Floats | None = None
    home_slopes: Floats | None = None


def rest_of(controller: Any) -> Rest:
    """`controller` has not stepped yet."""
    stepper, inputs = controller._stepper, controller.model_inputs
    state, home = _state(stepper), controller._live.get("home", np.array([np.nan])).copy()
    if np.isfinite(home).all():
        slopes = _home_slopes(controller, np.r_[state, home])
        return Rest(inputs, state, slopes[: len(state)], 0, home, slopes[len(state) :])
    if not stepper._is_linear:
        return Rest(inputs, state, settling=_settling(controller._model, stepper, inputs))
    slopes = np.zeros((len(state), len(inputs)))
    with contextlib.suppress(*MODEL_ERRORS):  # a simulated plant that integrates has no other rest
        rests = [inputs, *(inputs + np.diag(stepper.input_span))]
        first, *others = (_state(controller._model.stepper(u)) for u in rests)
        slopes = np.transpose(others - first) / stepper.input_span
    return Rest(inputs, state, slopes)


def _state(stepper: Stepper) -> Floats:
    return np.concatenate([part.ravel() for part in stepper.get_state().values()])


def _home_slopes(controller: Any, first: Floats) -> Floats:
    """By the measured disturbances. The filter's loads make up for other manipulated inputs."""
    model, stepper, live = controller._model, controller._stepper, controller._live
    domain, slopes = live["domain"].reshape(2, -1), np.zeros((len(first), len(live["home"])))
    for j in controller._measured:
        inputs, nudge = live["home"].copy(), stepper.input_span[j]
        if not stepper._is_linear:
            nudge *= _NUDGE if domain[1, j] - inputs[j] >= inputs[j] - domain[0, j] else -_NUDGE
        inputs[j] += nudge
        try:
            start = model.stepper(inputs.copy()) if stepper._is_linear else stepper
        except MODEL_ERRORS:
            start = stepper
        found = held_still(model, start, inputs, controller._moved, controller._dynamics, domain)
        still, home = found or (start, inputs)
        slopes[:, j] = (np.r_[_state(still), home] - first) / nudge
    return slopes


def _settling(model: Any, stepper: Stepper, inputs: Floats) -> int:
    """Ample samples for the state to settle after a step to either end of any input's range."""
    ends = tested_range(model, stepper)
    ends = np.where(np.isfinite(ends), ends, inputs + np.outer([-0.5, 0.5], stepper.input_span))
    steps = [np.where(is_moved, end, inputs) for end in ends for is_moved in np.eye(len(inputs))]
    return _MARGIN * _CHUNK * max(_chunks_to_settle(stepper, u) for u in steps)


def _chunks_to_settle(stepper: Stepper, u: Floats) -> int:
    """0 if it never does."""
    twin, tolerance = stepper._twin(), _SETTLED * (1 + np.abs(stepper._state_vector()))

    def states(samples: int) -> Floats:
        rows = [twin._state_vector()]
        for _ in range(samples):
            twin.step(u)
            rows.append(twin._state_vector())
        return np.array(rows)

    try:
        settling = run_until_settled(states, [_CHUNK] * _MOST_CHUNKS, lambda _: tolerance)
    except MODEL_ERRORS:
        return 0
    movements = settling.movements
    is_only_slow = movements[-1] <= _FADED * movements[len(movements) // 2]
    return len(movements) if settling.is_settled or is_only_slow else 0
