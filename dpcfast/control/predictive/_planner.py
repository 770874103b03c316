"""From a linearised prediction to the best moves."""

from typing import Any

import numpy as np

from dpcfast import _core
from dpcfast._checks import Floats
from dpcfast._stepper import Rollout
from dpcfast.control._status import Status
from dpcfast.control.predictive._daqp import Daqp
from dpcfast.control.predictive._osqp import Osqp
from dpcfast.control.predictive._slack_qp import SlackQp
from dpcfast.control.predictive._tuning import TrackingTuning

# Together these cost less than one call of the solver, and nearly always suffice.
_CORRECTIONS_OF_LAST_STEP = 32
_CORRECTIONS_OF_ESTIMATE = 1000
# Keeps the minimum unique when moves are free of cost, as a share of the largest weight.
_LEAST_MOVE_WEIGHT = 1e-9

SOLVERS: dict[str, type[SlackQp]] = {"osqp": Osqp, "daqp": Daqp}


class Planner:
    """Calls the solver on each step's QP, unless the last step's binding limits prove optimal.

    Either way the answer is polished until it meets the KKT conditions. Where that fails, the
    solver's own answer serves only if it converged at its tightest tolerance.
    """

    def __init__(
        self,
        horizon: int,
        moves: int,
        input_span: Floats,
        output_span: Floats,
        tuning: TrackingTuning,
        solver: str,
    ) -> None:
        self._arguments = (horizon, moves, input_span, output_span, tuning, solver)
        move_weight = np.maximum(tuning.move_weight / tuning.largest_weight, _LEAST_MOVE_WEIGHT)
        output_weight = tuning.output_weight / tuning.largest_weight
        self._problem = _core.MoveProblem(
            horizon,
            moves,
            np.column_stack([input_span, move_weight, tuning.u_min, tuning.u_max, tuning.du_max]),
            np.column_stack([output_span, output_weight, tuning.y_min, tuning.y_max]),
            tuning.limit_weight,
        )
        self._arrays = self._problem.arrays()
        matrix = self._arrays[2]
        has_lower, has_upper = np.isfinite(tuning.y_min), np.isfinite(tuning.y_max)
        limited = has_lower | has_upper
        self._solver = SOLVERS[solver](
            matrix[: len(matrix) - horizon * limited.sum()],
            has_lower[limited].repeat(horizon),
            has_upper[limited].repeat(horizon),
            tuning.limit_weight,
        )
        self._sides = np.zeros(len(matrix), np.int8)
        self.solver_calls = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Planner, self._arguments, {"_sides": self._sides}

    def solve(
        self, rollout: Rollout, offset: Floats, setpoint: Floats, previous: Floats, x: Floats
    ) -> Status:
        """Write the scaled moves to `x`, which stays as it is unless the status is OK."""
        problem = self._problem
        if not problem.build(rollout.y, rollout.sensitivity, offset, setpoint, previous):
            return Status.MODEL_FAILED
        if problem.refine(self._sides, _CORRECTIONS_OF_LAST_STEP, x):
            return Status.OK
        self.solver_calls += 1
        for estimate in self._solver.estimates(*self._arrays):
            self._sides[:] = estimate.sides
            if problem.refine(self._sides, _CORRECTIONS_OF_ESTIMATE, x):
                return Status.OK
            if estimate.is_accurate:
                x[:] = estimate.x
                return Status.OK
        self._sides[:] = 0
        return Status.SOLVER_FAILED

    def first_input(self, x: Floats, previous: Floats) -> Floats:
        return self._problem.first_input(x, previous)
