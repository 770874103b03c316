"""The state from which an MPC's model starts, when the plant is at rest.

A model that integrates, or nearly does, may never rest at the inputs in force, or only far outside
its data. The least error in its balance is enough. A load on its inputs then makes up for that.
"""

import contextlib
from typing import Any

import numpy as np

from dpcfast._checks import Floats
from dpcfast.control._model_use import MODEL_ERRORS
from dpcfast.control.predictive._defaults import Dynamics
from dpcfast.stepping import Stepper, traits_of

_STILL = 1e-3  # spans
_ROUNDS = 12


def first_stepper(model: Any, u: Floats) -> Stepper:
    """One whose state a Kalman filter can follow."""
    stepper = _as_it_rests(model, u) or model.stepper(u.copy())
    if not isinstance(stepper, Stepper):
        raise ValueError(f"model.stepper must give a Stepper, got {type(stepper).__name__}")
    twin, sizes = stepper._twin(), {len(stepper._state_vector())}
    with contextlib.suppress(*MODEL_ERRORS), np.errstate(all="ignore"):
        for _ in range(2):
            twin.step(u.copy())
            sizes.add(len(twin._state_vector()))
    if len(sizes) > 1:
        raise ValueError(
            f"the numbers that a {type(stepper).__name__} holds grow or shrink as it steps; "
            "give it get_state() and set_state(state), with arrays of fixed sizes"
        )
    return stepper


def _as_it_rests(model: Any, u: Floats) -> Stepper | None:
    """A simulated plant that is at rest at `u`. Settling would take it off an unstable point."""
    if (now := traits_of(model).live_inputs) is not None and np.array_equal(now, u):
        stepper = model.stepper(None)
        with contextlib.suppress(*MODEL_ERRORS):
            change = stepper.rollout(u[None]).y[0] - stepper.output()
            if (np.abs(change) <= _STILL * stepper.output_span).all():
                return stepper
    return None


def held_still(
    model: Any, stepper: Stepper, u: Floats, moved: list[int], dynamics: Dynamics, domain: Floats
) -> tuple[Stepper, Floats] | None:
    """A copy of `stepper` that is at rest within its data, and the inputs that hold it there.

    None if it needs no help, or none is found.
    """
    target, rows = np.array(stepper.output(), float), dynamics.runs_away
    if (seen := traits_of(model).output_range) is not None and not stepper._is_linear:
        low, span = seen[0], stepper.output_span
        rows = rows | (np.abs(target - low - span / 2) > span)
        target = np.where(rows, low + span / 2, target)
    if not rows.any():
        return None
    twin, held, scale = stepper._twin(), u.clip(*domain), dynamics.output_scale[rows]
    samples = dynamics.horizon()
    with contextlib.suppress(*MODEL_ERRORS), np.errstate(all="ignore"):
        for round_ in range(_ROUNDS):
            free = twin.rollout(np.tile(held, (samples, 1)), moves=1, inputs=moved)
            errors = (target[rows] - free.y[:, rows]) / scale
            if np.abs(errors).max() <= _STILL:
                return (twin, held) if round_ else None
            gain = free.sensitivity[-1, rows, 0] * dynamics.input_scale / scale[:, None]
            held[moved] += np.linalg.lstsq(gain, errors[-1], rcond=1e-3)[0] * dynamics.input_scale
            held = held.clip(*domain)
            for _ in range(samples):
                twin.step(held.copy())
    return None
