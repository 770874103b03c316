"""Set-point steps that a model can follow with its inputs inside the log's range."""

import numpy as np

from dpcfast._checks import Floats
from dpcfast.models import Model
from dpcfast.report._steps import StepResponses

_MOVE = 0.1  # of an input's range, and of the range of an output that does not settle
_ROOM = 0.25  # of the way to a limit, so that a plant with less gain can follow too


def setpoint_steps(model: Model, steps: StepResponses, u0: Floats, limits: Floats) -> Floats:
    """Two rows of changes from rest at `u0`: where two small moves of the inputs lead."""
    late = (steps.up[-1] + steps.down[-1]) / 2
    scaled = late * steps.scale
    # First along the strongest direction, in which the inputs' effects do not cancel.
    strongest = np.linalg.svd(scaled)[2][0]
    first = np.where(strongest * (scaled @ strongest).sum() < 0, -1.0, 1.0)
    second = -first if min(late.shape) == 1 else first * np.resize([-1, 1], len(first))
    largest = _MOVE * np.ptp(limits, axis=0)
    moves = (np.array([first, second]) * largest).clip(*(_ROOM * (limits - u0)))
    if steps.is_settled.all():
        held = np.ones((2 * len(steps.up), 1))
        still, *moved = (model.simulate(held * (u0 + move), u0=u0)[-1] for move in [0, *moves])
        return np.array(moved) - still
    changes, runs_away = moves @ late.T, ~steps.is_settled.all(axis=1)
    excess = np.abs(changes / model.output_scaling_.span)[:, runs_away].max() / _MOVE
    return np.where(runs_away, changes / max(excess, 1), changes)
