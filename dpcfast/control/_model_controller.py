"""What controllers ask of a model, and when they stop trusting its numbers."""

import inspect
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks, _core
from dpcfast._checks import Floats, Mask
from dpcfast.control._controller import MOST_SPANS_AWAY, Controller
from dpcfast.control._samples import reading
from dpcfast.models import Model
from dpcfast.stepping import Rollout, Stepper

_LEAST_GUESSED_SPAN = 3.0
# How a model may refuse a state or an input.
MODEL_ERRORS = (ArithmeticError, ValueError)


class HasStepper(Protocol):
    def stepper(self, u0: ArrayLike | None = None) -> Stepper: ...


class ModelController(Controller):
    """What every controller that runs a model beside the plant tells its loop."""

    _stepper: Stepper

    @property
    def dt(self) -> float | None:
        """The model's sample time, if it knows it."""
        return self._stepper.dt

    @property
    def input_names(self) -> tuple[str, ...]:
        """Of all the model's inputs."""
        return self._stepper.input_names

    @property
    def output_names(self) -> tuple[str, ...]:
        return self._stepper.output_names


def probe_model(model: Any) -> Stepper:
    """A stepper from which to read the model's channels."""
    if not callable(getattr(model, "stepper", None)):
        raise ValueError(f"model must have a stepper(u0) method, got {type(model).__name__}")
    return model.stepper(None)


def known_input_range(model: Any) -> tuple[Floats, Floats] | None:
    """A simulated plant's limits, or the range that a fitted model's inputs are scaled by."""
    if scaling := getattr(model, "input_scaling_", None):
        return scaling.low, scaling.low + scaling.span
    if hasattr(model, "input_min") and hasattr(model, "input_max"):
        return np.asarray(model.input_min, float), np.asarray(model.input_max, float)
    return None


def lacks_span(model: Any, span: Floats) -> Mask:
    """A plant that was given no ranges has spans of 1, which say nothing of its units."""
    return (span == 1) & (not isinstance(model, Model))


def input_scale(model: Any, span: Floats, u_min: Floats, u_max: Floats) -> Floats:
    """The spans, or the distance between the limits where the model lacks one."""
    width = u_max - u_min
    return np.where(lacks_span(model, span) & (width > 0) & (width < _checks.LARGEST), width, span)


def reading_span(model: Any, span: Floats, reach: Floats) -> Floats:
    """By which to screen readings. `reach` is how far the inputs can take each output."""
    return np.where(lacks_span(model, span), np.fmax(reach, _LEAST_GUESSED_SPAN), span)


def is_plausible(change: Floats, span: Floats) -> bool:
    # The first check keeps the division from overflowing.
    return _core.is_within(change, _checks.LARGEST) and _core.is_within(
        change / span, MOST_SPANS_AWAY
    )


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


def measurement(y: ArrayLike | None, stepper: Stepper) -> Floats:
    """Checked for its shape and order only; None is all NaN."""
    return reading("y", y, len(stepper.output_span), stepper.output_names)
