"""What controllers ask of a model, and when they stop trusting its numbers."""

import inspect
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats, Mask
from dpcfast.stepping import Rollout, Stepper, traits_of

_LEAST_GUESSED_SPAN = 3.0
# How a model may refuse a state or an input.
MODEL_ERRORS = (ArithmeticError, ValueError)


class HasStepper(Protocol):
    def stepper(self, u0: ArrayLike | None = None) -> Stepper: ...


def probe_model(model: Any) -> Stepper:
    """A stepper from which to read the model's channels."""
    if not callable(getattr(model, "stepper", None)):
        raise ValueError(f"model must have a stepper(u0) method, got {type(model).__name__}")
    return model.stepper(None)


def lacks_span(model: Any, span: Floats) -> Mask:
    """A plant that was given no ranges has spans of 1, which say nothing of its units."""
    return (span == 1) & (traits_of(model).output_range is None)


def input_scale(model: Any, span: Floats, u_min: Floats, u_max: Floats) -> Floats:
    """The spans, or the distance between the limits where the model lacks one."""
    width = u_max - u_min
    return np.where(lacks_span(model, span) & (width > 0) & (width < _checks.LARGEST), width, span)


def reading_span(model: Any, span: Floats, reach: Floats) -> Floats:
    """By which to screen readings. `reach` is how far the inputs can take each output."""
    return np.where(lacks_span(model, span), np.fmax(reach, _LEAST_GUESSED_SPAN), span)


def roll_out(
    stepper: Stepper, plan: Floats, moves: int, inputs: list[int], exact: bool, block: int = 1
) -> Rollout:
    """With no checks, or else by a user's own `rollout`, which need not take `block`."""
    rollout = stepper.rollout
    if getattr(rollout, "__func__", None) is Stepper.rollout:
        return stepper._rollout(plan, moves, tuple(inputs), exact, block)
    options: dict[str, Any] = {"inputs": inputs} if exact else {"inputs": inputs, "exact": False}
    if block == 1 or not moves:
        return rollout(plan, moves=moves, **options)
    if "block" in inspect.signature(rollout).parameters:
        return rollout(plan, moves=moves, block=block, **options)
    found = rollout(plan, moves=(moves - 1) * block + 1, **options)
    return Rollout(found.y, found.sensitivity[:, :, ::block])
