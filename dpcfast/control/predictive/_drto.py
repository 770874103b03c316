"""Dynamic real-time optimisation of an economic cost."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._locking import exclusive
from dpcfast.control._model_controller import HasStepper, known_input_range, measurement
from dpcfast.control._settings import Tunable
from dpcfast.control._status import Status
from dpcfast.control.predictive._economic_cost import Cost, CostFunction
from dpcfast.control.predictive._economic_planner import EconomicProblem, Point
from dpcfast.control.predictive._offset import OffsetFilter
from dpcfast.control.predictive._receding import RecedingHorizon
from dpcfast.control.predictive._tuning import OffsetTuning

_DEFAULT_MOVES = 2


class DRTO(RecedingHorizon):
    """Each step minimises your cost over `horizon` samples of any model, and makes the first move.

    Parameters
    ----------
    model
        A fitted model, a simulated plant, or anything else with a `stepper(u0)`.
    cost
        `cost(y, u)` takes (horizon, outputs) predictions and the (horizon, inputs) that lead to
        them, disturbances included, and gives each row's cost. Its derivatives are numerical.
    u0
        The manipulated inputs now in force; the plant should be near rest.
    moves, block
        The moves planned, 2 by default, and the samples between them. By default the last one is
        held for three quarters of the horizon or more.
    move_weight
        On each squared move, in spans, against a sample's cost divided by how much it changes
        across the spans. So 1 is sensible in any currency.
    u_min, u_max, du_max
        Hard limits on the manipulated inputs and on each move. None for the first two is the range
        that the model was trained on, or a plant's own, widened to hold `u0`.
    y_min, y_max
        Held at any cost where they can be; otherwise passed as little as possible.
    disturbances, d0, offset_gain, offset_filter
        As for `PNMPC`. These last two, the limits and the weight can be changed between steps.
    y_valid, d_valid, frozen_after
        As for `MPC`.
    """

    _tuning: OffsetTuning
    _filter: OffsetFilter
    _best: Point | None
    _needs_setpoints = False
    offset_gain, offset_filter = Tunable(), Tunable()

    def __init__(
        self,
        model: HasStepper,
        cost: CostFunction,
        *,
        u0: ArrayLike,
        horizon: int = 40,
        moves: int | None = None,
        block: int | None = None,
        move_weight: ArrayLike = 1.0,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        du_max: ArrayLike | None = None,
        y_min: ArrayLike | None = None,
        y_max: ArrayLike | None = None,
        disturbances: Sequence[int | str] | None = None,
        d0: ArrayLike | None = None,
        offset_gain: float = 0.3,
        offset_filter: float = 0.3,
        y_valid: ArrayLike | None = None,
        d_valid: ArrayLike | None = None,
        frozen_after: ArrayLike | None = None,
    ) -> None:
        super().__init__(model, disturbances)
        self._set_horizon(horizon, moves, _DEFAULT_MOVES)
        self._filter = OffsetFilter(len(self._output_span))
        self._cost, gaps = Cost(cost), max(1, self._moves - 1)
        block = max(1, self._horizon // (4 * gaps)) if block is None else block
        self._block = _checks.integer("block", block, most=max(1, (self._horizon - 1) // gaps))
        start, known = _checks.sample("u0", u0, len(self._moved)), known_input_range(model)
        self._range: dict[str, Any] = {"u_min": None, "u_max": None}
        if known is not None:
            low, high = (limit[self._moved] for limit in known)
            self._range = {"u_min": np.minimum(low, start), "u_max": np.maximum(high, start)}
        limits = {"u_min": u_min, "u_max": u_max, "du_max": du_max, "y_min": y_min, "y_max": y_max}
        self._retune(
            move_weight=move_weight, offset_gain=offset_gain, offset_filter=offset_filter, **limits
        )
        self._start(start, d0, self._tuning)
        self._set_screens(self._step_responses(self._horizon), y_valid, d_valid, frozen_after)
        self._forget_plan()
        # A cost of the wrong form is refused now, and not in the loop.
        y, u = (np.tile(now, (self._horizon, 1)) for now in (self._modelled, self._model_inputs))
        self._cost.total(y, u, raising=True)
        self._is_priced = self._cost.depends_on(y, u, self._output_span)

    def _retune(self, **values: Any) -> None:
        values |= {name: limit for name, limit in self._range.items() if values[name] is None}
        tuning = OffsetTuning.checked(len(self._input_span), len(self._output_span), **values)
        if not np.isfinite([tuning.u_min, tuning.u_max]).all():
            raise ValueError(
                "u_min and u_max must be finite, since an economic cost may fall without end; got "
                f"{tuning.u_min} and {tuning.u_max}"
            )
        self._tuning = tuning

    @exclusive
    def step(
        self,
        y: ArrayLike | None,
        setpoint: ArrayLike | None = None,
        *,
        disturbance: ArrayLike | None = None,
    ) -> Floats:
        """The manipulated inputs to apply, given the outputs `y` just measured.

        There are no set-points, so `setpoint` is None or NaN. `disturbance` is as for `PNMPC`.
        Numerical trouble never raises: it holds the last input, and `status` says why.
        """
        measured = measurement(y, self._stepper)
        if setpoint is not None and not np.isnan(_checks.floats("setpoint", setpoint)).all():
            raise ValueError("a DRTO follows its cost, so setpoint must be None or NaN")
        return self._step(measured, None, disturbance, self._optimise)

    def _observe(self, measured: Floats, has_disturbances: bool) -> Status:
        mismatch, is_needed = measured - self._modelled, self._is_priced | self._tuning.is_limited
        if has_disturbances and self._filter.update(
            mismatch, self._output_span, is_needed, self._tuning
        ):
            return Status.OK
        return self._failed_to_observe()

    def _optimise(self, plan: Floats) -> Status:
        problem = EconomicProblem(
            self._stepper,
            self._cost,
            self._tuning,
            held=plan,
            previous=self._u,
            offset=self._filter.offset,
            moved=self._moved,
            moves=self._moves,
            block=self._block,
        )
        to_come = self._x.reshape(self._moves, -1).copy()
        to_come[0] = 0
        best = problem.solve(to_come.cumsum(axis=0).ravel())
        if isinstance(best, Status):
            return best
        inputs = problem.inputs(best.levels)
        self._x[:] = (np.diff(inputs, axis=0, prepend=self._u[None]) / self._input_span).ravel()
        self._best, self._next, self._converged = best, inputs[0], problem.converged
        return Status.OK

    def _forget_plan(self) -> None:
        self._best = None
        self._converged = False

    def _first_input(self) -> Floats:
        return self._next

    @property
    def block(self) -> int:
        """The samples between two moves."""
        return self._block

    @property
    def converged(self) -> bool:
        """Whether the last step reached a local optimum; if not, it took its best plan so far."""
        return self._converged

    @property
    @exclusive
    def prediction(self) -> Floats:
        """The outputs that the last step expects from the next sample on; NaN if it failed."""
        shape = (self._horizon, len(self._output_span))
        return np.full(shape, np.nan) if self._best is None else self._best.y.copy()

    @property
    @exclusive
    def predicted_cost(self) -> float:
        """The mean cost of a sample over that prediction."""
        return np.nan if self._best is None else self._best.cost / self._horizon
