"""An MPC's optimisation: where to come to rest, and then the blocked moves that lead there."""

import numpy as np

from dpcfast._checks import Floats, Indices, Mask
from dpcfast.control._status import Status
from dpcfast.control.predictive._defaults import Dynamics
from dpcfast.control.predictive._planner import LEAST_MOVE_WEIGHT, Inputs, Outputs, Planner
from dpcfast.control.predictive._steady_state import SteadyState
from dpcfast.control.predictive._tuning import MpcTuning

_RANK_SCALE, _MOST_SCALE = 10.0, 100.0  # on the way to rest, by which a limit outweighs a lower one
_TARGET_TIMES = 6.0  # spare inputs near their targets with this many time constants in the patience


class BlockedPlanner:
    """`trusted` is the (2, inputs) range that no move may leave."""

    def __init__(
        self,
        dynamics: Dynamics,
        horizon: int,
        blocks: Indices,
        trusted: Floats,
        tuning: MpcTuning,
        solver: str,
    ) -> None:
        self._blocks, self._trusted, self._tuning = blocks, trusted, tuning
        ages = np.arange(1, horizon + 1)[:, None] - np.cumsum(blocks)
        self._since_start, self._since_end = (ages + blocks).clip(0), ages.clip(0)

        largest = tuning.largest_weight
        weight = np.maximum(tuning.move_weight / tuning.speed**3 / largest, LEAST_MOVE_WEIGHT)
        self._is_aimed = (tuning.u_cost != 0) | ~np.isnan(tuning.u_target)
        self._pull = weight * (_TARGET_TIMES * tuning.speed / dynamics.patience()) ** 2
        self._inputs = Inputs(
            dynamics.input_scale,
            weight,
            tuning.u_min,
            tuning.u_max,
            np.where(tuning.in_service, tuning.du_max, 0),
        )
        levels = np.unique(tuning.limit_priority[tuning.is_limited])
        ratio = min(_RANK_SCALE, _MOST_SCALE ** (1 / max(1, len(levels) - 1)))
        self._outputs = Outputs(
            dynamics.output_scale,
            tuning.output_weight / largest,
            tuning.y_min,
            tuning.y_max,
            ratio ** np.searchsorted(levels, tuning.limit_priority),
        )
        watched, penalty = dynamics.watched(horizon), tuning.limit_weight
        self.moves = Planner(blocks, self._inputs, self._outputs, watched, penalty, solver)
        self._has_ranks = len(levels) > 1
        self._rest = SteadyState(self._inputs, self._outputs, tuning.limit_priority, solver)

    def sensitivity(self, steps: Floats) -> Floats:
        """To each move, (horizon, outputs, moves, inputs): the mean of the step responses that
        start in its block. For a linear model this is exact."""
        sums = np.zeros((len(steps) + 1, *steps.shape[1:]))
        np.cumsum(steps, axis=0, out=sums[1:])
        means = (sums[self._since_start] - sums[self._since_end]) / self._blocks[:, None, None]
        return np.ascontiguousarray(means.swapaxes(1, 2))

    def solve(
        self,
        predicted: Floats,
        sensitivity: Floats,
        setpoints: Floats,
        is_known: Mask,
        previous: Floats,
        anchor: Floats | None,
        x: Floats,
    ) -> Status:
        """Write the scaled moves to `x`. An output has no limits until it `is_known`.

        Spare inputs that have no aim of their own would drift, so they are drawn to `anchor`.
        None suspends all such aims, since an input may only seem spare while a sensor is out.
        """
        tuning, (low, high) = self._tuning, self._trusted
        held = np.minimum(np.maximum(previous, tuning.u_min), tuning.u_max)
        # An input that is outside the trusted range already may stay there, or come nearer.
        inputs = self._inputs._replace(
            lower=np.maximum(tuning.u_min, np.minimum(low, held)),
            upper=np.minimum(tuning.u_max, np.maximum(high, held)),
        )
        outputs = self._outputs._replace(
            lower=np.where(is_known, tuning.y_min, -np.inf),
            upper=np.where(is_known, tuning.y_max, np.inf),
        )
        end = predicted[-1], sensitivity[-1, :, 0], held
        if self._has_ranks:
            outputs = self._rest.limits(inputs, outputs, *end)
        target, is_aimed = tuning.u_target, self._is_aimed
        n_setpoints = np.count_nonzero(~np.isnan(setpoints[-1]))
        if anchor is not None and not is_aimed.any() and 0 < n_setpoints < tuning.in_service.sum():
            target, is_aimed = anchor, tuning.in_service
        if anchor is not None and is_aimed.any():
            aims = {"setpoint": setpoints[-1], "target": target, "cost": tuning.u_cost}
            rest = self._rest.inputs(inputs, outputs, *end, **aims)
            inputs = inputs._replace(target=rest, target_weight=is_aimed * self._pull)
        self.moves.retune(inputs, outputs)
        no_offset = np.zeros(len(is_known))
        return self.moves.solve(
            predicted, sensitivity, no_offset, setpoints, previous, x, zones=True
        )
