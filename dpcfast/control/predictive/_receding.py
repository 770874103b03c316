"""What the controllers that plan over a horizon share."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Protocol

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._locking import exclusive
from dpcfast._state import State, nested, part, taken
from dpcfast._stepper import Stepper
from dpcfast.control._controller import GUESSED_INPUT_SPAN
from dpcfast.control._model_controller import (
    MODEL_ERRORS,
    HasStepper,
    ModelController,
    input_scale,
    lacks_span,
    probe_model,
    reading_span,
    where_defined,
)
from dpcfast.control._samples import preview
from dpcfast.control._screen import Screen
from dpcfast.control._settings import Tunable, refuse_unknown_setting
from dpcfast.control._status import Status
from dpcfast.control.predictive._step_response import step_responses
from dpcfast.control.predictive._tuning import Tuning

LONGEST_HORIZON = 2000
_LIMITS = ("u_min", "u_max", "du_max", "y_min", "y_max")


class Estimator(Protocol):
    """Keeps a model in step with the plant. `offset` is added to the model's outputs."""

    offset: Floats

    def advance(self, model: HasStepper, stepper: Stepper, u: Floats) -> tuple[Stepper, Floats]: ...

    def get_state(self) -> State: ...

    def set_state(self, state: State) -> None: ...


class RecedingHorizon(ModelController, ABC):
    """One sample: screen the readings, correct the state, predict and optimise, limit the move.

    A subclass sets its tuning between `__init__` and `_start`, and plans the scaled moves `_x`.
    """

    _tuning: Tuning
    _filter: Estimator
    _settings_prefix = "tuning."
    _changed_in_place: ClassVar[tuple[str, ...]] = (
        "_stepper",
        "_filter",
        "_screen",
        "_disturbance_screen",
        "_u",
        "_x",
    )
    move_weight = Tunable()
    u_min, u_max, du_max, y_min, y_max = Tunable(), Tunable(), Tunable(), Tunable(), Tunable()

    def __init__(self, model: HasStepper, disturbances: Sequence[int | str] | None) -> None:
        self._model, probe = model, probe_model(model)
        given = [] if disturbances is None else disturbances
        self._measured = _checks.positions(
            "disturbances", given, probe.input_names, "model's inputs"
        )
        if len(self._measured) == len(probe.input_names):
            raise ValueError(
                f"disturbances must leave an input to manipulate, got {disturbances!r}"
            )
        self._moved = [i for i in range(len(probe.input_names)) if i not in self._measured]
        self._input_span, self._output_span = probe.input_span[self._moved], probe.output_span

    def _set_horizon(self, horizon: int, moves: int | None, default_moves: int) -> None:
        self._horizon = _checks.integer("horizon", horizon, most=LONGEST_HORIZON)
        moves = min(default_moves, self._horizon) if moves is None else moves
        self._moves = _checks.integer("moves", moves, most=self._horizon)
        self._x = np.zeros(self._moves * len(self._moved))

    def _start(self, u0: ArrayLike, d0: ArrayLike | None, limits: Tuning) -> None:
        self._u = _checks.sample("u0", u0, len(self._moved)).copy()
        _checks.require_within("u0", self._u, limits.u_min, limits.u_max)
        self._model_inputs = np.empty(len(self._moved) + len(self._measured))
        self._model_inputs[self._moved] = self._u
        if (d0 is None) == bool(self._measured):
            raise ValueError("disturbances and d0, their values now, must be given together")
        if self._measured:
            self._model_inputs[self._measured] = _checks.sample("d0", d0, len(self._measured))
        self._stepper: Stepper = self._first_stepper()
        self._modelled = self._stepper.output()
        self._is_behind = False
        self._built = {name: getattr(limits, name) for name in _LIMITS}
        self._input_scale = input_scale(self._model, self._input_span, limits.u_min, limits.u_max)

    def _first_stepper(self) -> Stepper:
        return self._model.stepper(self._model_inputs.copy())

    def _step_responses(self, length: int) -> Floats:
        """To a whole scale of each input."""
        predict = functools.partial(self._stepper.rollout, moves=1, inputs=self._moved)
        steps = step_responses(predict, self._model_inputs, length)
        return (
            np.zeros((1, len(self._output_span), 1)) if steps is None else steps
        ) * self._input_scale

    def _set_screens(
        self,
        steps: Floats,
        y_valid: ArrayLike | None,
        d_valid: ArrayLike | None,
        frozen_after: ArrayLike | None,
    ) -> None:
        reach = np.abs(steps[: self._horizon]).max(axis=0).sum(axis=1)
        span = reading_span(self._model, self._stepper.output_span, reach)
        self._screen = Screen(span, "y_valid", y_valid, frozen_after)
        if d_valid is not None and not self._measured:
            raise ValueError("d_valid needs disturbances")
        span = self._stepper.input_span[self._measured]
        span = np.where(lacks_span(self._model, span), GUESSED_INPUT_SPAN, span)
        self._disturbance_screen = Screen(span, "d_valid", d_valid, None)

    @exclusive
    def configure(self, **changes: Any) -> None:
        """Change several weights and limits at once; None lifts a limit.

        An input that new limits leave outside goes inside at the next step, even if that takes more
        than `du_max`.
        """
        current = vars(self._tuning)
        if unknown := sorted(changes.keys() - current.keys()):
            raise ValueError(f"cannot change {unknown}; configure takes {list(current)}")
        self._retune(**(current | changes))

    @abstractmethod
    def _retune(self, **values: Any) -> None: ...

    @abstractmethod
    def _first_input(self) -> Floats:
        """Where the first of the moves leads."""

    @abstractmethod
    def _forget_plan(self) -> None: ...

    @abstractmethod
    def _observe(self, measured: Floats, has_disturbances: bool) -> Status:
        """Correct the state by the readings, in which NaN is one that is missing."""

    def _step(
        self,
        y: Floats,
        setpoint: Floats | None,
        disturbance: ArrayLike | None,
        optimise: Callable[[Floats], Status],
    ) -> Floats:
        """`optimise` takes the model's inputs over the horizon with no move."""
        plan, has_disturbances = self._plan_of_holding(disturbance)
        self._catch_up()

        status = self._observe(self._screen.check(y, self._modelled, setpoint), has_disturbances)
        if status is Status.OK:
            status = optimise(plan) if self._manual is None else Status.MANUAL
        self._status, inputs = status, plan[0].copy()
        if status is Status.OK:
            inputs[self._moved] = self._first_input()
            inputs = where_defined(self._stepper, plan[0], inputs)
        else:
            self._x[:] = 0.0
            self._forget_plan()
        self._model_inputs, self._u, self._is_behind = inputs, inputs[self._moved], True
        return self._u.copy()

    def _catch_up(self) -> None:
        """The model takes each input a sample late, once it is known what was really applied."""
        if self._is_behind:
            self._stepper, self._modelled = self._filter.advance(
                self._model, self._stepper, self.model_inputs
            )
            self._is_behind = False

    def _failed_to_observe(self) -> Status:
        return Status.BAD_MEASUREMENT if np.isfinite(self._modelled).all() else Status.MODEL_FAILED

    def _sensor_faults(self) -> list[str]:
        names = [self.input_names[i] for i in self._measured]
        return super()._sensor_faults() + self._disturbance_screen.faults(names)

    def _input_limits(self) -> tuple[Floats, Floats]:
        return self._tuning.u_min, self._tuning.u_max

    def _signature(self, inputs: Floats) -> Floats:
        """A short prediction, which only the same model in the same state repeats."""
        try:
            return self._stepper.rollout(np.tile(inputs, (3, 1))).y
        except MODEL_ERRORS:
            return np.full((3, len(self._output_span)), np.nan)

    def _get_state(self) -> State:
        return {
            **nested("tuning", vars(self._tuning)),
            **nested("filter", self._filter.get_state()),
            **nested("model", self._stepper.get_state()),
            "model_inputs": self.model_inputs,
            "modelled": np.array(self._modelled, float),
            "moves": self._x.copy(),
            "behind": np.array(float(self._is_behind)),
            "signature": self._signature(self.model_inputs),
        }

    def _set_state(self, state: State) -> None:
        tuning = part(state, "tuning")
        self._retune(
            **{
                name: taken(tuning, name, now, finite=False)[()]
                for name, now in vars(self._tuning).items()
            }
        )
        self._filter.set_state(part(state, "filter"))
        self._stepper.set_state(part(state, "model"))
        self._model_inputs = taken(state, "model_inputs", self._model_inputs)
        self._modelled = taken(state, "modelled", self._modelled, finite=False)
        self._x, self._is_behind = taken(state, "moves", self._x), bool(taken(state, "behind", 0.0))
        self._forget_plan()
        own = self._signature(self._model_inputs)
        if (
            np.abs(taken(state, "signature", own, finite=False) - own) > 1e-6 * self._output_span
        ).any():
            raise ValueError("the state is of a controller with another model")

    def _plan_of_holding(self, disturbance: ArrayLike | None) -> tuple[Floats, bool]:
        """The model's inputs over the horizon with no move, and whether `disturbance` is usable."""
        plan = np.empty((self._horizon, len(self._model_inputs)))
        held = self._held()
        if disturbance is None and not self._measured:
            plan[:] = held
            return plan, True
        if disturbance is None or not self._measured:
            raise ValueError(
                f"disturbance must be given exactly when the controller has disturbances; "
                f"it has {len(self._measured)}"
            )
        rows = preview("disturbance", disturbance, len(self._measured))[: self._horizon]
        last = self._model_inputs[self._measured]
        believed = self._disturbance_screen.check_preview(rows, last)
        plan[:] = self._model_inputs
        plan[:, self._moved] = held
        is_good = ~np.isnan(believed).any(axis=0)
        rows = np.where(is_good, believed, last)
        plan[:, self._measured] = rows[np.minimum(np.arange(self._horizon), len(rows) - 1)]
        return plan, bool(is_good.all())

    def __setattr__(self, name: str, value: Any) -> None:
        if name[0] != "_" and RecedingHorizon in type(self).__bases__:
            refuse_unknown_setting(self, type(self), name, vars(self._tuning))
        object.__setattr__(self, name, value)

    @property
    def horizon(self) -> int:
        """The samples predicted."""
        return self._horizon

    @property
    def moves(self) -> int:
        """The moves planned."""
        return self._moves

    @property
    @exclusive
    def model_inputs(self) -> Floats:
        """The manipulated inputs and the disturbances now in force, in the model's order."""
        inputs = self._model_inputs.copy()
        inputs[self._moved] = self._u
        return inputs

    @property
    def offset(self) -> Floats:
        """The filtered difference between measured and modelled outputs."""
        return self._filter.offset.copy()

    @property
    @exclusive
    def planned_moves(self) -> Floats:
        """The last step's (moves, manipulated inputs) changes, of which it made the first."""
        return self._x.reshape(self._moves, -1) * self._input_span

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self._model!r}, horizon={self._horizon}, moves={self._moves})"
        )
