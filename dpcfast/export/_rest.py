"""Where a predictive controller's model rests, as the constants of csrc/export/resting_host.hpp."""

import contextlib
import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpcfast._checks import Floats
from dpcfast.control import MODEL_ERRORS, Blueprint, held_still, tested_range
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


def rest_of(blueprint: Blueprint) -> Rest:
    design, stepper, inputs = blueprint.design, blueprint.stepper, blueprint.design.inputs
    state, home = _state(stepper), getattr(design, "home", np.array([np.nan]))
    if np.isfinite(home).all():
        slopes = _home_slopes(design, stepper, np.r_[state, home])
        return Rest(inputs, state, slopes[: len(state)], 0, home, slopes[len(state) :])
    if not design.is_linear:
        return Rest(inputs, state, settling=_settling(design.model, stepper, inputs))
    slopes = np.zeros((len(state), len(inputs)))
    with contextlib.suppress(*MODEL_ERRORS):  # a simulated plant that integrates has no other rest
        rests = [inputs, *(inputs + np.diag(stepper.input_span))]
        first, *others = (_state(design.model.stepper(u)) for u in rests)
        slopes = np.transpose(others - first) / stepper.input_span
    return Rest(inputs, state, slopes)


def _state(stepper: Stepper) -> Floats:
    return np.concatenate([part.ravel() for part in stepper.get_state().values()])


def _home_slopes(design: Any, stepper: Stepper, first: Floats) -> Floats:
    """By the measured disturbances. The filter's loads make up for other manipulated inputs."""
    model, domain, slopes = design.model, design.domain, np.zeros((len(first), len(design.home)))
    for j in design.measured:
        inputs, nudge = design.home.copy(), stepper.input_span[j]
        if not design.is_linear:
            nudge *= _NUDGE if domain[1, j] - inputs[j] >= inputs[j] - domain[0, j] else -_NUDGE
        inputs[j] += nudge
        try:
            start = model.stepper(inputs.copy()) if design.is_linear else stepper
        except MODEL_ERRORS:
            start = stepper
        found = held_still(model, start, inputs, design.moved, design.dynamics, domain)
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
    twin, tolerance = copy.copy(stepper), _SETTLED * (1 + np.abs(_state(stepper)))

    def states(samples: int) -> Floats:
        rows = [_state(twin)]
        for _ in range(samples):
            twin.step(u)
            rows.append(_state(twin))
        return np.array(rows)

    try:
        settling = run_until_settled(states, [_CHUNK] * _MOST_CHUNKS, lambda _: tolerance)
    except MODEL_ERRORS:
        return 0
    movements = settling.movements
    is_only_slow = movements[-1] <= _FADED * movements[len(movements) // 2]
    return len(movements) if settling.is_settled or is_only_slow else 0
