"""Practical nonlinear model predictive control."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._locking import exclusive
from dpcfast._state import State
from dpcfast._stepper import Rollout
from dpcfast.control._controller import MOST_SPANS_AWAY
from dpcfast.control._model_controller import MODEL_ERRORS, HasStepper, measurement
from dpcfast.control._samples import preview
from dpcfast.control._settings import Tunable
from dpcfast.control._status import Status
from dpcfast.control.predictive._offset import OffsetFilter
from dpcfast.control.predictive._planner import (
    LEAST_MOVE_WEIGHT,
    Inputs,
    Outputs,
    Planner,
    checked_solver,
)
from dpcfast.control.predictive._receding import RecedingHorizon
from dpcfast.control.predictive._step_response import ends_in_dead_time, keeps_growing
from dpcfast.control.predictive._tuning import PnmpcTuning

_DEFAULT_MOVES = 6
_HORIZONS_PROBED = 12


class PNMPC(RecedingHorizon):
    """Constrained predictive control of a stable plant, on any model, tuned by hand.

    `MPC` tunes itself, and holds integrating and unstable plants too.

    Each step predicts the response to holding the inputs, linearises it in the next `moves` moves,
    and minimises Σ output_weight (y - setpoint)² + Σ move_weight Δu² over `horizon` samples.
    Weights act on the model's scaled variables; everything else is in engineering units. A weight
    or limit is one number or one for each channel, and can be changed between steps.

    Parameters
    ----------
    model
        A fitted model, a simulated plant, or anything else with a `stepper(u0)`.
    u0
        The manipulated inputs now in force; the plant should be near rest.
    moves
        The default is 6, or `horizon` if that is less.
    u_min, u_max, du_max
        Hard limits on the manipulated inputs and on their change in one step.
    y_min, y_max, limit_weight
        Soft limits on the outputs. A predicted sample that is a scaled distance v outside costs
        `limit_weight` (2 v + v²) times the largest weight, which in effect holds limits that can
        be held.
    disturbances, d0
        The names or positions of the model's inputs that are measured but not manipulated, and
        their values now.
    offset_gain, offset_filter
        The gain and the pole of the filter that tracks the model's error. Noisy measurements call
        for a lower gain.
    solver
        "osqp" or "daqp", for the steps in which many limits change. The moves are the same.
    y_valid, d_valid, frozen_after
        As for `MPC`.
    """

    _tuning: PnmpcTuning
    _filter: OffsetFilter
    _changed_in_place = (*RecedingHorizon._changed_in_place, "_planner")
    output_weight, limit_weight = Tunable(), Tunable()
    offset_gain, offset_filter = Tunable(), Tunable()

    def __init__(
        self,
        model: HasStepper,
        *,
        u0: ArrayLike,
        horizon: int = 40,
        moves: int | None = None,
        output_weight: ArrayLike = 1.0,
        move_weight: ArrayLike = 1.0,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        du_max: ArrayLike | None = None,
        y_min: ArrayLike | None = None,
        y_max: ArrayLike | None = None,
        limit_weight: float = 1e3,
        disturbances: Sequence[int | str] | None = None,
        d0: ArrayLike | None = None,
        offset_gain: float = 0.3,
        offset_filter: float = 0.3,
        solver: str = "osqp",
        y_valid: ArrayLike | None = None,
        d_valid: ArrayLike | None = None,
        frozen_after: ArrayLike | None = None,
    ) -> None:
        super().__init__(model, disturbances)
        self._set_horizon(horizon, moves, _DEFAULT_MOVES)
        self._filter, self._solver = OffsetFilter(len(self._output_span)), checked_solver(solver)
        self._retune(
            output_weight=output_weight,
            move_weight=move_weight,
            limit_weight=limit_weight,
            u_min=u_min,
            u_max=u_max,
            du_max=du_max,
            y_min=y_min,
            y_max=y_max,
            offset_gain=offset_gain,
            offset_filter=offset_filter,
        )
        self._start(u0, d0, self._tuning)
        self._rollout: Rollout | None = None
        steps = self._step_responses(min(max(_HORIZONS_PROBED * self._horizon, 512), 4096))
        self._set_screens(steps, y_valid, d_valid, frozen_after)
        for doubt in self._doubts(steps):
            warnings.warn(doubt, stacklevel=2)

    def _doubts(self, steps: Floats) -> Iterator[str]:
        is_late, is_running = ends_in_dead_time(steps, self._horizon), keeps_growing(steps)
        for i in np.flatnonzero(self._is_needed):
            name = self.output_names[i]
            if is_late[i]:
                yield (
                    f"the horizon of {self._horizon} samples ends inside the dead time or inverse "
                    f"response of {name!r}; lengthen it, or use MPC, which chooses its own"
                )
            if is_running[i]:
                yield (
                    f"the model's {name!r} integrates or is unstable, so PNMPC will leave an "
                    "offset under a load, or lose the plant; use MPC"
                )

    def _retune(self, **values: Any) -> None:
        tuning = PnmpcTuning.checked(len(self._input_span), len(self._output_span), **values)
        move_weight = np.maximum(tuning.move_weight / tuning.largest_weight, LEAST_MOVE_WEIGHT)
        output_weight = tuning.output_weight / tuning.largest_weight
        self._planner = Planner(
            np.ones(self._moves, np.int64),
            Inputs(self._input_span, move_weight, tuning.u_min, tuning.u_max, tuning.du_max),
            Outputs(self._output_span, output_weight, tuning.y_min, tuning.y_max),
            np.ones((self._horizon, len(self._output_span)), bool),
            tuning.limit_weight,
            self._solver,
        )
        self._tuning, self._is_needed = tuning, tuning.is_limited | (tuning.output_weight > 0)

    @exclusive
    def step(
        self, y: ArrayLike | None, setpoint: ArrayLike, *, disturbance: ArrayLike | None = None
    ) -> Floats:
        """The manipulated inputs to apply, given the outputs `y` just measured.

        `setpoint` has one value for each output, which may be NaN where the weight is zero. With
        several rows it is a preview, from the next sample on. `disturbance` holds the measured
        disturbances, or a preview of them from this sample on. A preview's last row stays in force.

        Numerical trouble never raises: it holds the last input, and `status` says why.
        """
        n_outputs = len(self._output_span)
        measured = measurement(y, self._stepper)
        _checks.require_labels_in_order("setpoint", setpoint, self.output_names)
        targets = preview("setpoint", setpoint, n_outputs)[: self._horizon]
        return self._step(
            measured, targets[0], disturbance, lambda plan: self._optimise(plan, targets)
        )

    def _observe(self, measured: Floats, has_disturbances: bool) -> Status:
        mismatch, span = measured - self._modelled, self._output_span
        if has_disturbances and self._filter.update(mismatch, span, self._is_needed, self._tuning):
            return Status.OK
        return self._failed_to_observe()

    def _first_input(self) -> Floats:
        return self._planner.first_input(self._x, self._u)

    def _forget_plan(self) -> None:
        self._rollout = None

    def _get_state(self) -> State:
        return super()._get_state() | {"binding": self._planner.binding}

    def _set_state(self, state: State) -> None:
        super()._set_state(state)
        self._planner.guess_binding(state.get("binding", 0))

    def _optimise(self, plan: Floats, targets: Floats) -> Status:
        try:
            rollout = self._stepper.rollout(
                plan, moves=self._moves, inputs=self._moved, exact=False
            )
        except MODEL_ERRORS:
            return Status.MODEL_FAILED
        self._rollout = rollout
        status = self._planner.solve(
            rollout.y, rollout.sensitivity, self._filter.offset, targets, self._u, self._x
        )
        if status is not Status.OK:
            is_near = np.abs(targets - self._modelled) <= MOST_SPANS_AWAY * self._output_span
            if not is_near[:, self._tuning.output_weight > 0].all():
                return Status.BAD_SETPOINT
        return status

    @property
    @exclusive
    def prediction(self) -> Floats:
        """The outputs that the last step expects from the next sample on; NaN if it failed."""
        if self._rollout is None:
            return np.full((self._horizon, len(self._output_span)), np.nan)
        forced = np.tensordot(self._rollout.sensitivity, self.planned_moves)
        return self._rollout.y + self._filter.offset + forced
