"""From a linearised prediction to the best moves."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks, _core
from dpcfast._checks import Floats, Indices, Mask
from dpcfast.control._status import Status
from dpcfast.control.predictive._daqp import Daqp
from dpcfast.control.predictive._osqp import Osqp
from dpcfast.control.predictive._slack_qp import SlackQp

# Together these cost less than one call of the solver, and nearly always suffice.
_CORRECTIONS_OF_LAST_STEP = 32
_CORRECTIONS_OF_ESTIMATE = 1000
# Keeps the minimum unique when moves are free of cost, as a share of the largest weight.
LEAST_MOVE_WEIGHT = 1e-9

_SOLVERS: dict[str, type[SlackQp]] = {"osqp": Osqp, "daqp": Daqp}


def checked_solver(solver: Any) -> str:
    if not isinstance(solver, str) or solver not in _SOLVERS:
        raise ValueError(f"solver must be one of {list(_SOLVERS)}, got {solver!r}")
    return solver


class Inputs(NamedTuple):
    """The InputTuning of csrc/kernels/predictive/move_problem.hpp, for all inputs."""

    span: Floats
    weight: ArrayLike
    lower: Floats
    upper: Floats
    largest_move: ArrayLike
    target_weight: ArrayLike = 0.0
    target: ArrayLike = 0.0
    price: ArrayLike = 0.0


class Outputs(NamedTuple):
    """Likewise, the OutputTuning."""

    span: Floats
    weight: ArrayLike
    lower: Floats
    upper: Floats
    limit_scale: ArrayLike = 1.0


def _table(columns: Inputs | Outputs) -> Floats:
    table = np.empty((len(columns.span), len(columns)))
    for i, column in enumerate(columns):
        table[:, i] = column
    return table


class Planner:
    """Calls the solver on each step's QP, unless the last step's binding limits prove optimal.

    Either way the answer is polished until it meets the KKT conditions. Where that fails, the
    solver's own answer serves only if it converged at its tightest tolerance.

    `blocks` are the samples of each move. An output's limits hold at the samples that `watched`,
    (horizon, outputs), marks.
    """

    def __init__(
        self,
        blocks: Indices,
        inputs: Inputs,
        outputs: Outputs,
        watched: Mask,
        penalty: float,
        solver: str,
    ) -> None:
        self._arguments = (blocks, inputs, outputs, watched, penalty, solver)
        has_lower, has_upper = np.isfinite(outputs.lower), np.isfinite(outputs.upper)
        is_limited = watched & (has_lower | has_upper)
        self._problem = _core.MoveProblem(
            blocks, _table(inputs), _table(outputs), is_limited, penalty
        )
        self._arrays = self._problem.arrays()
        matrix, rows = self._arrays[2], is_limited.sum(axis=0)
        self._solver = _SOLVERS[solver](
            matrix[: len(matrix) - rows.sum()],
            has_lower.repeat(rows),
            has_upper.repeat(rows),
            penalty,
        )
        self._sides = np.zeros(len(matrix), np.int8)
        self.solver_calls = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Planner, self._arguments, {"_sides": self._sides}

    def retune(self, inputs: Inputs, outputs: Outputs) -> None:
        """For the next step, with no new set-up. An output may gain no limit that it lacked."""
        self._problem.retune(_table(inputs), _table(outputs))

    def solve(
        self,
        predicted: Floats,
        sensitivity: Floats,
        offset: Floats,
        setpoint: Floats,
        previous: Floats,
        x: Floats,
        *,
        zones: bool = False,
    ) -> Status:
        """Write the scaled moves to `x`, which stays as it is unless the status is OK."""
        problem = self._problem
        if not problem.build(predicted, sensitivity, offset, setpoint, previous, zones):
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

    @property
    def binding(self) -> Floats:
        """Where each limit stood in the last step, which is the next one's first guess."""
        return self._sides.astype(float)

    def guess_binding(self, binding: ArrayLike) -> None:
        # Only a first guess, so a release that numbers the limits otherwise can go without it.
        if np.shape(binding) == self._sides.shape:
            self._sides[:] = np.nan_to_num(_checks.floats("binding", binding)).clip(-2, 2)
