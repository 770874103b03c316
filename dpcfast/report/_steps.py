"""A model's step responses and steady gain, at an operating point."""

from dataclasses import dataclass

import numpy as np

from dpcfast._checks import Floats, Mask
from dpcfast.models._model import Model

STEP = 0.05  # of an input's range
_LENGTHS = (200, 1000, 5000, 25_000)
_SETTLED = 0.01
_LEAST_SHOWN = 10


@dataclass(frozen=True, eq=False)
class StepResponses:
    """`up` and `down` are (samples, outputs, inputs), for each unit of the input's change.

    `scaled_gain` is in shares of the channels' ranges.
    """

    up: Floats
    down: Floats
    is_settled: Mask
    settling_samples: int
    gain: Floats
    scaled_gain: Floats


def step_responses(model: Model, u0: Floats) -> StepResponses:
    """From rest at `u0`, until they settle or it is plain that they will not."""
    input_span, output_span = model.input_scaling_.span, model.output_scaling_.span
    scale = input_span / output_span[:, None]
    for length in _LENGTHS:
        # Less the run without a step, in which an integrator would drift.
        still, *moved = (
            model.simulate(np.tile(u0 + change, (length, 1)), u0=u0)
            for change in [0, *np.diag(STEP * input_span), *np.diag(-STEP * input_span)]
        )
        changes = np.dstack(moved) - still[:, :, None]
        both = np.stack(np.split(changes, 2, axis=2)) / (STEP * input_span)
        both[1] *= -1
        # Judged against each output's largest response, so that a faint one cannot hold it up.
        sizes = np.abs(both * scale).max(axis=(0, 1, 3))[:, None] + 1e-9
        distance = np.abs((both - both[:, -1:]) * scale).max(axis=0) / sizes
        is_settled = distance[length // 2 :].max(axis=0) <= _SETTLED
        if is_settled.all():
            break
    moving = np.flatnonzero((distance * is_settled).max(axis=(1, 2)) > 2 * _SETTLED)
    settling = int(moving[-1]) + 1 if len(moving) else 1
    shown = max(_LEAST_SHOWN, settling * 3 // 2, 0 if is_settled.all() else _LENGTHS[0])
    gain = np.where(is_settled, both[:, -1].mean(axis=0), np.nan)
    return StepResponses(both[0, :shown], both[1, :shown], is_settled, settling, gain, gain * scale)
