"""What the controllers that plan over a horizon share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._stepper import Stepper
from dpcfast.control._models import (
    HasStepper,
    ModelController,
    advance,
    is_plausible,
    probe_model,
    where_defined,
)
from dpcfast.control._offset import OffsetFilter
from dpcfast.control._status import Status
from dpcfast.control._tuning import Tunable, Tuning

_LONGEST_HORIZON = 2000


class RecedingHorizon(ModelController, ABC):
    """Runs the model beside the plant, with its offset and its measured disturbances.

    A subclass sets its tuning between `__init__` and `_start`, and plans the scaled moves `_x`.
    """

    _tuning: Tuning
    move_weight, offset_gain, offset_filter = Tunable(), Tunable(), Tunable()
    u_min, u_max, du_max, y_min, y_max = Tunable(), Tunable(), Tunable(), Tunable(), Tunable()

    def __init__(
        self,
        model: HasStepper,
        horizon: int,
        moves: int | None,
        default_moves: int,
        disturbances: Sequence[int | str] | None,
    ) -> None:
        self._model, probe = model, probe_model(model)
        self._horizon = _checks.integer("horizon", horizon, most=_LONGEST_HORIZON)
        moves = min(default_moves, self._horizon) if moves is None else moves
        self._moves = _checks.integer("moves", moves, most=self._horizon)
        self._measured = [] if disturbances is None else _positions(disturbances, probe.input_names)
        self._moved = [i for i in range(len(probe.input_names)) if i not in self._measured]
        self._input_span, self._output_span = probe.input_span[self._moved], probe.output_span
        self._filter = OffsetFilter(len(probe.output_names))

    def _start(self, u0: ArrayLike, d0: ArrayLike | None) -> None:
        self._u = _checks.sample("u0", u0, len(self._moved)).copy()
        _checks.require_within("u0", self._u, self.u_min, self.u_max)
        self._model_inputs = np.empty(len(self._moved) + len(self._measured))
        self._model_inputs[self._moved] = self._u
        if (d0 is None) == bool(self._measured):
            raise ValueError("disturbances and d0, their values now, must be given together")
        if self._measured:
            self._model_inputs[self._measured] = _checks.sample("d0", d0, len(self._measured))
        self._stepper: Stepper = self._model.stepper(self._model_inputs.copy())
        self._modelled = self._stepper.output()
        self._x = np.zeros(self._moves * len(self._moved))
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

    @abstractmethod
    def _retune(self, **values: Any) -> None: ...

    @abstractmethod
    def _first_input(self) -> Floats:
        """Where the first of the moves leads."""

    @abstractmethod
    def _forget_plan(self) -> None: ...

    def _step(
        self, measured: Floats, disturbance: ArrayLike | None, optimise: Callable[[Floats], Status]
    ) -> Floats:
        """`optimise` takes the model's inputs over the horizon with no move."""
        plan, disturbance_is_good = self._plan_of_holding(disturbance)

        status = self._observe(measured) if disturbance_is_good else Status.BAD_MEASUREMENT
        self._status = optimise(plan) if status is Status.OK else status
        if self._status is not Status.OK:
            self._x[:] = 0.0
            self._forget_plan()

        wanted = plan[0].copy()
        wanted[self._moved] = self._first_input()
        self._model_inputs = where_defined(self._stepper, plan[0], wanted)
        self._u = self._model_inputs[self._moved]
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
        rows = preview("disturbance", disturbance, len(self._measured))[: self._horizon]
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

    def __setattr__(self, name: str, value: Any) -> None:
        # A misspelt limit would otherwise be accepted and never enforced. Users' subclasses may
        # have attributes of their own.
        kind = type(self)
        if name[0] != "_" and RecedingHorizon in kind.__bases__ and not hasattr(kind, name):
            raise AttributeError(
                f"{kind.__name__} has no setting {name!r}; it has {list(vars(self._tuning))}"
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

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self._model!r}, horizon={self._horizon}, moves={self._moves})"
        )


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


def preview(name: str, value: ArrayLike, channels: int) -> Floats:
    """One sample or several, as rows."""
    array = _checks.floats(name, value)
    if array.ndim < 2 and array.size > 0 and channels in (1, array.size):
        return array.reshape(-1, channels)
    if array.ndim != 2 or array.shape[1] != channels or len(array) == 0:
        raise ValueError(
            f"{name} must have shape ({channels},) or (samples, {channels}), got {array.shape}"
        )
    return array
