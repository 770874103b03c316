"""Practical nonlinear model predictive control."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast._checks import Floats
from dpcfast._locking import exclusive
from dpcfast.control._model_controller import HasStepper
from dpcfast.control._settings import Tunable
from dpcfast.control.predictive import _planning
from dpcfast.control.predictive._engine import table
from dpcfast.control.predictive._general_solvers import checked_solver
from dpcfast.control.predictive._host import Host
from dpcfast.control.predictive._offset import OffsetController
from dpcfast.control.predictive._step_response import ends_in_dead_time, keeps_growing
from dpcfast.control.predictive._tuning import PnmpcTuning
from dpcfast.stepping import State

_DEFAULT_MOVES = 6
_HORIZONS_PROBED = 12


class PNMPC(OffsetController):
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
    solver, max_iterations, y_valid, d_valid, frozen_after
        As for `MPC`.
    """

    _tuning: PnmpcTuning
    _tuned_fields = (
        *_planning.TUNED_FIELDS,
        *("inputs", "outputs", "offset_gain", "offset_filter", "output_span", "is_needed"),
    )
    output_weight, limit_weight = Tunable(), Tunable()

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
        max_iterations: int | None = None,
    ) -> None:
        super().__init__(model, disturbances)
        self._set_horizon(horizon, moves, _DEFAULT_MOVES)
        sizes = len(self._moved), len(self._output_span)
        _planning.require_size(self._horizon, self._moves, *sizes)
        solver, max_iterations = (
            checked_solver(solver),
            _planning.checked_iterations(max_iterations),
        )
        tuning = PnmpcTuning.checked(
            *sizes,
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
        inputs = self._start(u0, d0, tuning)
        stepper = model.stepper(inputs.copy())
        length = min(max(_HORIZONS_PROBED * self._horizon, 512), 4096)
        steps = self._step_responses(stepper, inputs, length)
        screens = self._screens(stepper, steps, y_valid, d_valid, frozen_after)
        self._compile("Pnmpc", Host(model, stepper, self._moved, solver), screens, inputs)
        self._engine.write(max_iterations=max_iterations)
        self._retune(**vars(tuning))
        self._engine.kernel.start()
        for doubt in self._doubts(steps):
            warnings.warn(doubt, stacklevel=2)

    def _doubts(self, steps: Floats) -> Iterator[str]:
        is_late, is_running = ends_in_dead_time(steps, self._horizon), keeps_growing(steps)
        for i in np.flatnonzero(self._live["is_needed"]):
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
        largest = tuning.largest_weight
        weight = np.maximum(tuning.move_weight / largest, _planning.LEAST_MOVE_WEIGHT)
        limits = tuning.u_min, tuning.u_max, tuning.du_max
        self._engine.write(
            inputs=table(self._input_span, weight, *limits, 0, 0, 0),
            outputs=table(
                self._output_span, tuning.output_weight / largest, tuning.y_min, tuning.y_max, 1
            ),
            penalty=tuning.limit_weight,
        )
        self._tune_filter(tuning, tuning.is_limited | (tuning.output_weight > 0))
        self._tuning = tuning

    def step(
        self, y: ArrayLike | None, setpoint: ArrayLike, *, disturbance: ArrayLike | None = None
    ) -> Floats:
        """The manipulated inputs to apply, given the outputs `y` just measured.

        `setpoint` has one value for each output, which may be NaN where the weight is zero. With
        several rows it is a preview, from the next sample on. `disturbance` holds the measured
        disturbances, or a preview of them from this sample on. A preview's last row stays in force.

        Numerical trouble never raises: it holds the last input, and `status` says why.
        """
        with self._lock:
            self._step(y, setpoint, disturbance)
            return self._u.copy()

    def _get_state(self) -> State:
        return super()._get_state() | _planning.solver_state(self._engine)

    def _set_state(self, state: State) -> None:
        super()._set_state(state)
        _planning.restore_solver(self._engine, state)

    @property
    @exclusive
    def prediction(self) -> Floats:
        """The outputs that the last step expects from the next sample on; NaN if it failed."""
        return self._forecast()
