"""The inputs at which a model can be trusted."""

from typing import Any

import numpy as np

from dpcfast._checks import Floats
from dpcfast.stepping import Stepper, traits_of

# Of the tested range. An input plus its estimated load may pass that range by this much.
_MARGIN = 0.1
_NUDGES = 10  # a plant's equations are nudged for their derivatives, and may not hold beyond


def tested_range(model: Any, stepper: Stepper) -> Floats:
    """The (2, inputs) range of a nonlinear model's training data. Others hold everywhere."""
    tested = traits_of(model).tested
    return everywhere(len(stepper.input_span)) if tested is None or stepper._is_linear else tested


def everywhere(n_inputs: int) -> Floats:
    return np.array([[-np.inf], [np.inf]]).repeat(n_inputs, axis=1)


def domain(model: Any, stepper: Stepper, trusted: Floats) -> Floats:
    """The (2, inputs) range to which a model's own inputs are clipped."""
    inwards = np.array([[1.0], [-1.0]])
    if (limits := traits_of(model).limits) is not None and not stepper._is_linear:
        room = _NUDGES * stepper._difference_step * stepper.input_span
        return limits + inwards * room
    if not np.isfinite(trusted).all():
        return trusted
    wide = trusted - inwards * _MARGIN * np.ptp(trusted, axis=0)
    for side, i in np.ndindex(wide.shape):
        u = trusted.mean(axis=0)
        u[i] = wide[side, i]
        if not stepper._is_defined_at(u):
            wide[side, i] = trusted[side, i]
    return wide
