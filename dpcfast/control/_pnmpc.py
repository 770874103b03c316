"""Practical nonlinear model predictive control."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._stepper import Rollout
from dpcfast.control._models import (
    MODEL_ERRORS,
    MOST_SPANS_AWAY,
    HasStepper,
    ModelController,
    advance,
    is_plausible,
    measurement,
    probe_model,
)
from dpcfast.control._offset import OffsetFilter
from dpcfast.control._planner import Planner
from dpcfast.control._status import Status
from dpcfast.control._tuning import Tunable, Tuning

_LONGEST_HORIZON = 2000
_DEFAULT_MOVES = 6


class PNMPC(ModelController):
    """Constrained, offset-free predictive control on any model.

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
    """

    output_weight, move_weight, limit_weight = Tunable(), Tunable(), Tunable()
    u_min, u_max, du_max, y_min, y_max = Tunable(), Tunable(), Tunable(), Tunable(), Tunable()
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
    ) -> None:
        self._model, probe = model, probe_model(model)
        self._horizon = _checks.integer("horizon", horizon, most=_LONGEST_HORIZON)
        moves = min(_DEFAULT_MOVES, self._horizon) if moves is None else moves
        self._moves = _checks.integer("moves", moves, most=self._horizon)
        self._measured = [] if disturbances is None else _positions(disturbances, probe.input_names)
        self._moved = [i for i in range(len(probe.input_names)) if i not in self._measured]
        self._input_span, self._output_span = probe.input_span[self._moved], probe.output_span
        self._filter = OffsetFilter(len(probe.output_names))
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

        self._u = _checks.sample("u0", u0, len(self._moved)).copy()
        _checks.require_within("u0", self._u, self.u_min, self.u_max)
        self._model_inputs = np.empty(len(probe.input_names))
        self._model_inputs[self._moved] = self._u
        if (d0 is None) == bool(self._measured):
            raise ValueError("disturbances and d0, their values now, must be given together")
        if self._measured:
            self._model_inputs[self._measured] = _checks.sample("d0", d0, len(self._measured))
        self._stepper = model.stepper(self._model_inputs.copy())
        self._modelled = self._stepper.output()
        self._x = np.zeros(self._moves * len(self._moved))
        self._rollout: Rollout | None = None
        self._status = Status.OK

    def configure(self, **changes: Any) -> None:
        """Change several weights and limits at once; None lifts a limit.

        An input that new limits leave outside goes inside at the next step, even if that takes more
        than `du_max`.
        """
        current = vars(self._tuning)
        if unknown := sorted(changes.keys() - current.keys()):
            raise ValueError(f"cannot change {unknown}; configure takes {list(current)}")
        self._retune(**(current | changes))

    def _retune(self, **values: Any) -> None:
        tuning = Tuning.checked(len(self._input_span), len(self._output_span), **values)
        self._planner = Planner(
            self._horizon, self._moves, self._input_span, self._output_span, tuning
        )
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
        n_outputs = len(self._output_span)
        measured = measurement(y, self._stepper)
        _checks.require_labels_in_order("setpoint", setpoint, self.output_names)
        targets = _preview("setpoint", setpoint, n_outputs)[: self._horizon]
        plan, disturbance_is_good = self._plan_of_holding(disturbance)

        status = self._observe(measured) if disturbance_is_good else Status.BAD_MEASUREMENT
        self._status = self._optimise(plan, targets) if status is Status.OK else status
        if self._status is not Status.OK:
            self._x[:], self._rollout = 0.0, None

        self._u = self._planner.first_input(self._x, self._u)
        self._model_inputs = plan[0].copy()
        self._model_inputs[self._moved] = self._u
        self._stepper, self._modelled, restarted = advance(
            self._model, self._stepper, self._model_inputs
        )
        if restarted:
            self._filter.restart()
        return self._u.copy()

    def _plan_of_holding(self, disturbance: ArrayLike | None) -> tuple[Floats, bool]:
        """The model's inputs over the horizon with no move, and whether `disturbance` is usable."""
        plan = np.empty((self._horizon, len(self._model_inputs)))
        held = np.minimum(np.maximum(self._u, self._tuning.u_min), self._tuning.u_max)
        if disturbance is None and not self._measured:
            plan[:] = held
            return plan, True
        if disturbance is None or not self._measured:
            raise ValueError(
                f"disturbance must be given exactly when the controller has disturbances; "
                f"it has {len(self._measured)}"
            )
        rows = _preview("disturbance", disturbance, len(self._measured))[: self._horizon]
        change = rows - self._model_inputs[self._measured]
        is_good = is_plausible(change, self._stepper.input_span[self._measured])
        plan[:] = self._model_inputs
        plan[:, self._moved] = held
        if is_good:
            plan[:, self._measured] = rows[np.minimum(np.arange(self._horizon), len(rows) - 1)]
        return plan, is_good

    def _observe(self, measured: Floats) -> Status:
        mismatch = measured - self._modelled
        if is_plausible(mismatch, self._output_span):
            self._filter.update(mismatch, self._tuning.offset_gain, self._tuning.offset_filter)
            return Status.OK
        return Status.BAD_MEASUREMENT if np.isfinite(self._modelled).all() else Status.MODEL_FAILED

    def _optimise(self, plan: Floats, targets: Floats) -> Status:
        try:
            rollout = self._stepper.rollout(
                plan, moves=self._moves, inputs=self._moved, exact=False
            )
        except MODEL_ERRORS:
            return Status.MODEL_FAILED
        self._rollout = rollout
        status = self._planner.solve(rollout, self._filter.offset, targets, self._u, self._x)
        if status is not Status.OK:
            is_near = np.abs(targets - self._modelled) <= MOST_SPANS_AWAY * self._output_span
            if not is_near[:, self._tuning.output_weight > 0].all():
                return Status.BAD_SETPOINT
        return status

    def __setattr__(self, name: str, value: Any) -> None:
        # A misspelt limit would otherwise be accepted and never enforced.
        if name[0] != "_" and type(self) is PNMPC and not hasattr(PNMPC, name):
            raise AttributeError(
                f"PNMPC has no setting {name!r}; it has {list(vars(self._tuning))}"
            )
        object.__setattr__(self, name, value)

    @property
    def horizon(self) -> int:
        return self._horizon

    @property
    def moves(self) -> int:
        return self._moves

    @property
    def model_inputs(self) -> Floats:
        """The manipulated inputs and the disturbances now in force, in the model's order."""
        return self._model_inputs.copy()

    @property
    def offset(self) -> Floats:
        """The filtered difference between measured and modelled outputs."""
        return self._filter.offset.copy()

    @property
    def planned_moves(self) -> Floats:
        """The last step's (moves, manipulated inputs) changes, of which it made the first."""
        return self._x.reshape(self._moves, -1) * self._input_span

    @property
    def prediction(self) -> Floats:
        """The outputs that the last step expects from the next sample on; NaN if it failed."""
        if self._rollout is None:
            return np.full((self._horizon, len(self._output_span)), np.nan)
        forced = np.tensordot(self._rollout.sensitivity, self.planned_moves)
        return self._rollout.y + self._filter.offset + forced

    def __repr__(self) -> str:
        return f"PNMPC({self._model!r}, horizon={self._horizon}, moves={self._moves})"


def _positions(disturbances: Any, names: tuple[str, ...]) -> list[int]:
    positions = []
    for item in [disturbances] if np.ndim(disturbances) == 0 else disturbances:
        if isinstance(item, str) and item not in names:
            raise ValueError(
                f"disturbances names {item!r}, but the model's inputs are {list(names)}"
            )
        index = names.index(item) if isinstance(item, str) else item
        positions.append(_checks.integer("disturbances", index, least=0, most=len(names) - 1))
    if len(set(positions)) < len(positions) or len(positions) == len(names):
        raise ValueError(
            f"disturbances must be distinct and leave an input to manipulate, got {disturbances!r}"
        )
    return positions


def _preview(name: str, value: ArrayLike, channels: int) -> Floats:
    """One sample or several, as rows."""
    array = _checks.floats(name, value)
    if array.ndim < 2 and array.size > 0 and channels in (1, array.size):
        return array.reshape(-1, channels)
    if array.ndim != 2 or array.shape[1] != channels or len(array) == 0:
        raise ValueError(
            f"{name} must have shape ({channels},) or (samples, {channels}), got {array.shape}"
        )
    return array
