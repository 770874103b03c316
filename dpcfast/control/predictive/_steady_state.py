"""Where an MPC is to come to rest: which limits give way, and what spare inputs are used for."""

import numpy as np

from dpcfast._checks import Floats
from dpcfast.control._status import Status
from dpcfast.control.predictive._planner import Inputs, Outputs, Planner

# Each aim is so much weaker than the one before that it uses only the freedom left by it:
# limits already settled, other limits, set-points, targets and costs, and staying put.
_SETTLED_SCALE, _PENALTY, _TARGET_WEIGHT, _MOVE_WEIGHT = 100.0, 100.0, 1e-5, 1e-6
_WEAKEST = 1e-3  # spans: an output that the inputs move less is not scaled up any further


class SteadyState:
    """The controller's own QP, with one move and one sample: the end of the horizon."""

    def __init__(self, inputs: Inputs, outputs: Outputs, priority: Floats, solver: str) -> None:
        watched = np.ones((1, len(outputs.span)), bool)
        self.planner = Planner(np.ones(1, np.int64), inputs, outputs, watched, _PENALTY, solver)
        self._priority = priority
        self._levels = np.unique(priority[np.isfinite(outputs.lower) | np.isfinite(outputs.upper)])

    def _solve(
        self, inputs: Inputs, outputs: Outputs, y: Floats, gain: Floats, aim: Floats, u: Floats
    ) -> Floats:
        """The change of the inputs; none if the solver fails, which costs only the refinement."""
        x = np.zeros(len(u))
        reach = np.abs(gain * inputs.span).max(axis=1)
        span = np.maximum(reach, _WEAKEST * outputs.span)
        largest_move = np.where(np.greater(inputs.largest_move, 0), np.inf, 0)
        self.planner.retune(
            inputs._replace(weight=_MOVE_WEIGHT, largest_move=largest_move),
            outputs._replace(span=span),
        )
        status = self.planner.solve(
            y[None], gain[None, :, None], np.zeros(len(y)), aim[None], u, x, zones=True
        )
        return x * inputs.span * (status is Status.OK)

    def limits(
        self, inputs: Inputs, outputs: Outputs, y: Floats, gain: Floats, u: Floats
    ) -> Outputs:
        """`outputs` with each limit widened to what those of higher priority leave possible.

        `y` is where the outputs end with the inputs held at `u`.
        """
        lower, upper = outputs.lower, outputs.upper
        for level in self._levels[::-1]:
            counts = self._priority >= level
            trial = Outputs(
                outputs.span,
                0.0,
                np.where(counts, lower, -np.inf),
                np.where(counts, upper, np.inf),
                np.where(self._priority > level, _SETTLED_SCALE, 1.0),
            )
            best = y + gain @ self._solve(inputs, trial, y, gain, y, u)
            is_due = self._priority == level
            lower = np.where(is_due, np.minimum(lower, best), lower)
            upper = np.where(is_due, np.maximum(upper, best), upper)
        return outputs._replace(lower=lower, upper=upper)

    def inputs(
        self,
        inputs: Inputs,
        outputs: Outputs,
        y: Floats,
        gain: Floats,
        u: Floats,
        *,
        setpoint: Floats,
        target: Floats,
        cost: Floats,
    ) -> Floats:
        """Those nearest their targets, or cheapest, that meet the limits and the set-points."""
        price = cost * inputs.span
        aiming = inputs._replace(
            target_weight=_TARGET_WEIGHT * ~np.isnan(target),
            target=np.where(np.isnan(target), u, target),
            price=_TARGET_WEIGHT * price / (np.abs(price).max() or 1.0),
        )
        tracked = outputs._replace(weight=np.greater(outputs.weight, 0) * 1.0, limit_scale=1.0)
        return u + self._solve(aiming, tracked, y, gain, setpoint, u)
