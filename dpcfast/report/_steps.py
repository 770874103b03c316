"""A model's step responses and steady gain, at an operating point."""

from dataclasses import dataclass

import numpy as np

from dpcfast._checks import Floats, Mask
from dpcfast._errors import DivergenceError
from dpcfast.models import Model

STEP = 0.05  # of an input's range
_LENGTHS = (200, 1000, 5000, 25_000)
_DEAD_TIMES = 4  # in a shorter run, a response that has not begun would pass for settled
_SETTLED = 0.01
_LEAST_SHOWN = 10
_EXPLOSIVE = 10.0  # growth over a run's second half; two integrators in a row give 4
_FAR = 0.5  # of its range: an output that does not settle is shown until it has gone this far
_PATIENCE = 4  # times what the quickest such output takes
# A gain matters from this share of its output's largest response, and this size in ranges.
_LEAST_SHARE, _LEAST_SCALED_GAIN = 0.1, 0.05


@dataclass(frozen=True, eq=False)
class StepResponses:
    """`up` and `down` are (samples, outputs, inputs), for each unit of the input's change.

    Times `scale`, they and `gain` are in shares of the channels' ranges.
    """

    up: Floats
    down: Floats
    is_settled: Mask
    is_unstable: bool
    settling_samples: int
    gain: Floats
    scale: Floats

    def signs(self, samples: int) -> Floats:
        """Which way each output has gone by then. 0 where that is too slight to matter, or a step
        down says otherwise. Unlike a steady gain's sign, it suits outputs that run away too."""
        both = np.stack([self.up[:samples], self.down[:samples]]) * self.scale
        least = np.maximum(_LEAST_SHARE * np.abs(both).max(axis=(0, 1, 3)), _LEAST_SCALED_GAIN)
        # The mean of the last third, since one sample of a swing could be on either side.
        late = both[:, 2 * both.shape[1] // 3 :].mean(axis=1)
        up, down = np.sign(late) * (np.abs(late) > least[:, None])
        return np.where(up == down, up, 0.0)


def step_responses(model: Model, u0: Floats, enough: int = _LENGTHS[-1]) -> StepResponses:
    """From rest at `u0`, until they settle, plainly will not, or have `enough` samples."""
    scale = model.input_scaling_.span / model.output_scaling_.span[:, None]
    waiting = int(model.stepper(u0)._inputs_on_the_way().sum(axis=0).max())
    shortest = min(_DEAD_TIMES * max(waiting, model._starting_rows()), _LENGTHS[-1])
    for length in (length for length in _LENGTHS if length >= shortest):
        both = _finite_responses(model, u0, length)
        scaled, half = both * scale, both.shape[1] // 2
        reached = np.maximum.accumulate(np.abs(scaled).max(axis=0)) + 1e-9
        # Judged against each output's largest response, so that a faint one cannot hold it up.
        change = np.abs(scaled - scaled[:, -1:]).max(axis=0)
        distance = change / reached[-1].max(axis=1, keepdims=True)
        has_settled = distance[half:].max(axis=(0, 2)) <= _SETTLED
        is_unstable = both.shape[1] < length or bool(
            (reached[-1] > np.maximum(_EXPLOSIVE * reached[half], 1 / STEP)).any()
        )
        if has_settled.all() or is_unstable or length >= enough:
            break
    # Beside a response that runs away any other is faint, so there each must settle by itself.
    is_settled = has_settled[:, None] | (change[half:].max(axis=0) <= _SETTLED * reached[-1])
    moving = np.flatnonzero((distance * is_settled).max(axis=(1, 2)) > 2 * _SETTLED)
    settling = int(moving[-1]) + 1 if len(moving) else 1
    shown = max(_LEAST_SHOWN, settling * 3 // 2)
    if not has_settled.all():
        farthest = STEP * reached[:, ~has_settled].max(axis=2)
        until_far = 1 + (farthest < _FAR).sum(axis=0)
        first, last = int(until_far.min()), int(until_far.max())
        # An output that only drifts, by a fitted integrator's leak, is not waited for.
        patience = shortest + min(_PATIENCE * first, _LENGTHS[1])
        shown = first if is_unstable else max(shown, min(last, patience))
    gain = np.where(is_settled, both[:, -1].mean(axis=0), np.nan)
    up, down = both[:, :shown]
    return StepResponses(up, down, is_settled, is_unstable, settling, gain, scale)


def _finite_responses(model: Model, u0: Floats, length: int) -> Floats:
    """(up and down, samples, outputs, inputs), cut short before the model diverges."""
    steps = np.diag(STEP * model.input_scaling_.span)
    try:
        # Less the run without a step, in which an integrator would drift.
        still, *moved = (
            model.simulate(np.tile(u0 + change, (length, 1)), u0=u0)
            for change in [0, *steps, *([] if model._is_linear else -steps)]
        )
    except DivergenceError as error:
        if error.sample < 2:
            raise
        return _finite_responses(model, u0, min(error.sample, length - 1))
    up, down = np.split(np.dstack(moved) - still[:, :, None], [len(steps)], axis=2)
    return np.stack([up, -down if down.size else up]) / steps.diagonal()


def samples_compared(ours: StepResponses) -> int:
    """What another model does long after ours has settled is too slow to bear on a controller."""
    return 2 * len(ours.up)


def opposed_gains(ours: StepResponses, theirs: StepResponses) -> list[tuple[int, int, bool]]:
    """The output and input of each gain whose sign differs, and whether ours is positive."""
    signs = ours.signs(len(ours.up))
    is_opposed = signs * theirs.signs(samples_compared(ours)) < 0
    return [(i, j, bool(signs[i, j] > 0)) for i, j in np.argwhere(is_opposed).tolist()]
