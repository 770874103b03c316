"""A model's step responses, (samples, outputs, inputs), and what a controller reads from them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dpcfast._checks import Floats, Indices, Mask
from dpcfast.control._model_use import MODEL_ERRORS
from dpcfast.stepping import Rollout

_BAND = 0.05  # of the largest response: a smaller one has not begun, a smaller change has ended
_OVERFLOWING = 1e50
_RUNAWAY, _DAMPING = 1e3, 12.0


def step_responses(predict: Callable[[Floats], Rollout], u: Floats, length: int) -> Floats | None:
    """From holding `u`: as much of `length` as stays finite, or None."""
    while length:
        try:
            with np.errstate(all="ignore"):
                rollout = predict(np.tile(u, (length, 1)))
        except MODEL_ERRORS:
            length //= 2
            continue
        steps = rollout.sensitivity[:, :, 0]
        if length := int(first_where(~(np.abs(steps) < _OVERFLOWING).all(axis=(1, 2)))):
            return steps[:length]
    return None


def first_where(is_so: Any) -> Indices:
    """The first true row of each column, or the number of rows."""
    return np.where(is_so.any(axis=0), is_so.argmax(axis=0), len(is_so))


def reached(steps: Floats) -> Floats:
    """The furthest that any input has taken each output by each sample."""
    return np.maximum.accumulate(np.abs(steps).max(axis=2))


def settling_times(steps: Floats) -> Indices:
    """For each output. Near the length of `steps` if it never settles."""
    is_moving = np.abs(steps - steps[-1]) > _BAND * np.abs(steps).max(axis=(0, 2))[:, None]
    return 1 + len(steps) - first_where(is_moving.any(axis=2)[::-1])


def has_settled(steps: Floats) -> Mask:
    return steps.any(axis=(0, 2)) & (settling_times(steps) <= len(steps) // 2)


def keeps_growing(steps: Floats) -> Mask:
    """For each output, whether the second half still adds a third of its response."""
    sizes = reached(steps)
    return sizes[-1] > 1.5 * sizes[(len(steps) - 1) // 2]


def dead_times(steps: Floats, size: Floats) -> Indices:
    """The (outputs, inputs) samples until a response is under way in its final direction, so
    an inverse response counts. `size` is how far each output is to go."""
    largest = np.take_along_axis(steps, np.abs(steps).argmax(axis=0)[None], axis=0)[0]
    final = steps[len(steps) // 2 :].mean(axis=0)
    # One that dies away has no final direction.
    direction = np.sign(np.where(np.abs(final) > _BAND * np.abs(largest), final, largest))
    return first_where(steps * direction > _BAND * size[:, None])


def ends_in_dead_time(steps: Floats, horizon: int) -> Mask:
    """For each output that responds, whether no input gets it under way within `horizon`."""
    size = reached(steps)[-1]
    # What runs away is under way long before it is a twentieth of its largest.
    size = np.where(keeps_growing(steps), reached(steps[: horizon + horizon // 4 + 1])[-1], size)
    return steps.any(axis=(0, 2)) & (
        dead_times(steps, size).min(axis=1) >= min(horizon, len(steps))
    )


def phase_crossover(steps: Floats) -> Floats:
    """For each output and input, the largest gain / ω at the frequencies ω, in radians a sample,
    where the phase lag has passed 180°. Feedback that fast rests on the model's phase being right.
    """
    sizes = reached(steps).max(axis=1)
    steps = steps[: max(2, int(first_where(sizes > _RUNAWAY)))]
    length = len(steps)
    half, whole = sizes[(length - 1) // 2], sizes[length - 1]
    # Damping lets the transform of an integrating or unstable response converge.
    decay = _DAMPING + (2 * np.log(whole / half) if half > 0 else 0.0)
    damping = np.exp(-decay * np.arange(length) / length)
    spectrum = np.fft.rfft(steps * damping[:, None, None], 4 * length, axis=0)
    phase, frequency = np.unwrap(np.angle(spectrum), axis=0), np.linspace(0, np.pi, len(spectrum))
    # The first row comes one sample late, and a step lags a pulse by (π - ω) / 2.
    lag = phase[0] - phase + (1.5 * frequency - np.pi / 2)[:, None, None]
    is_beyond = np.logical_or.accumulate(lag >= np.pi)
    is_beyond[-1] = True
    return np.where(is_beyond, np.abs(spectrum), 0).max(axis=0)
