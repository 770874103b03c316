"""Dynamic real-time optimisation of an economic cost."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._locking import exclusive
from dpcfast.control._model_controller import HasStepper, known_input_range
from dpcfast.control._status import Status
from dpcfast.control.predictive._economic_cost import Cost, CostFunction
from dpcfast.control.predictive._economic_planner import EconomicProblem, Point
from dpcfast.control.predictive._host import Host
from dpcfast.control.predictive._offset import OffsetController
from dpcfast.control.predictive._tuning import OffsetTuning

_DEFAULT_MOVES = 2


class DRTO(OffsetController):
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
    _best: Point
    _converged = False
    _needs_setpoints = False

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
        self._cost, gaps = Cost(cost), max(1, self._moves - 1)
        block = max(1, self._horizon // (4 * gaps)) if block is None else block
        self._block = _checks.integer("block", block, most=max(1, (self._horizon - 1) // gaps))
        start, known = _checks.sample("u0", u0, len(self._moved)), known_input_range(model)
        self._range: dict[str, Any] = {"u_min": None, "u_max": None}
        if known is not None:
            low, high = (limit[self._moved] for limit in known)
            self._range = {"u_min": np.minimum(low, start), "u_max": np.maximum(high, start)}
        limits = {"u_min": u_min, "u_max": u_max, "du_max": du_max, "y_min": y_min, "y_max": y_max}
        tuning = self._checked(
            move_weight=move_weight, offset_gain=offset_gain, offset_filter=offset_filter, **limits
        )
        inputs = self._start(start, d0, tuning)
        stepper = model.stepper(inputs.copy())
        steps = self._step_responses(stepper, inputs, self._horizon)
        screens = self._screens(stepper, steps, y_valid, d_valid, frozen_after)
        self._compile("OffsetLoop", Host(model, stepper, self._moved), screens, inputs)
        # A cost of the wrong form is refused now, and not in the loop.
        y, u = (np.tile(now, (self._horizon, 1)) for now in (self._live["modelled"], inputs))
        with np.errstate(all="ignore"):
            self._cost.total(y, u, raising=True)
            self._is_priced = self._cost.depends_on(y, u, self._output_span)
        self._retune(**vars(tuning))

    def _retune(self, **values: Any) -> None:
        self._tuning = tuning = self._checked(**values)
        self._tune_filter(tuning, self._is_priced | tuning.is_limited)

    def _checked(self, **values: Any) -> OffsetTuning:
        values |= {name: limit for name, limit in self._range.items() if values[name] is None}
        tuning = OffsetTuning.checked(len(self._input_span), len(self._output_span), **values)
        if not np.isfinite([tuning.u_min, tuning.u_max]).all():
            raise ValueError(
                "u_min and u_max must be finite, since an economic cost may fall without end; got "
                f"{tuning.u_min} and {tuning.u_max}"
            )
        return tuning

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
        if setpoint is not None and not np.isnan(_checks.floats("setpoint", setpoint)).all():
            raise ValueError("a DRTO follows its cost, so setpoint must be None or NaN")
        if self._step(y, None, disturbance) is Status.OK:
            with np.errstate(all="ignore"):
                self._status = self._optimise()
        self._engine.kernel.finish(self._status is Status.OK)
        return self._u.copy()

    def _optimise(self) -> Status:
        live = self._live
        problem = EconomicProblem(
            self._stepper,
            self._cost,
            self._tuning,
            held=live["plan"].reshape(self._horizon, -1),
            previous=self._u,
            offset=live["offset"],
            moved=self._moved,
            moves=self._moves,
            block=self._block,
        )
        to_come = live["moves"].reshape(self._moves, -1).copy()
        to_come[0] = 0
        best = problem.solve(to_come.cumsum(axis=0).ravel())
        if isinstance(best, Status):
            return best
        inputs = problem.inputs(best.levels)
        live["moves"][:] = (
            np.diff(inputs, axis=0, prepend=self._u[None]) / self._input_span
        ).ravel()
        self._best, live["wanted"][:], self._converged = best, inputs[0], problem.converged
        return Status.OK

    @property
    def block(self) -> int:
        """The samples between two moves."""
        return self._block

    @property
    def converged(self) -> bool:
        """Whether the last step reached a local optimum; if not, it took its best plan so far."""
        return bool(self._live["has_plan"]) and self._converged

    @property
    @exclusive
    def prediction(self) -> Floats:
        """The outputs that the last step expects from the next sample on; NaN if it failed."""
        shape = (self._horizon, len(self._output_span))
        return self._best.y.copy() if self._live["has_plan"] else np.full(shape, np.nan)

    @property
    @exclusive
    def predicted_cost(self) -> float:
        """The mean cost of a sample over that prediction."""
        return self._best.cost / self._horizon if self._live["has_plan"] else np.nan
