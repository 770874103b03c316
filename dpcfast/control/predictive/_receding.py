"""What the controllers that plan over a horizon share."""

from __future__ import annotations

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._locking import exclusive
from dpcfast.control._controller import GUESSED_INPUT_SPAN
from dpcfast.control._model_controller import (
    MODEL_ERRORS,
    HasStepper,
    ModelController,
    input_scale,
    lacks_span,
    probe_model,
    reading_span,
)
from dpcfast.control._samples import preview, reading
from dpcfast.control._screen import Screen
from dpcfast.control._settings import Tunable, refuse_unknown_setting
from dpcfast.control._status import STEP_STATUSES, Status
from dpcfast.control.predictive._engine import Engine
from dpcfast.control.predictive._host import Host
from dpcfast.control.predictive._step_response import step_responses
from dpcfast.control.predictive._tuning import Tuning
from dpcfast.stepping import CompiledStepper, State, Stepper, checked_entry, nested, part

LONGEST_HORIZON = 2000
_LIMITS = ("u_min", "u_max", "du_max", "y_min", "y_max")
_FROM_THE_ENGINE = ("_host", "_live", "_u", "_screen", "_try_step")


class RecedingHorizon(ModelController, ABC):
    """It sets up the compiled sample of csrc/kernels/predictive, and tunes, saves and explains it.

    A subclass calls `_start` and then `_compile`, after which `_live` has the kernel's fields.
    """

    _tuning: Tuning
    _settings_prefix = "tuning."
    _changed_in_place = ("_engine",)
    _tuned_fields: tuple[str, ...]  # those of the kernel that no step changes
    # The model's inputs at the start and, if it is compiled, its state. Older pickles have neither.
    _first_inputs: Floats | None = None
    _first_state: State | None = None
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

    def _start(self, u0: ArrayLike, d0: ArrayLike | None, limits: Tuning) -> Floats:
        """Gives the model's inputs."""
        u = _checks.sample("u0", u0, len(self._moved))
        _checks.require_within("u0", u, limits.u_min, limits.u_max)
        inputs = np.empty(len(self._moved) + len(self._measured))
        inputs[self._moved] = u
        if (d0 is None) == bool(self._measured):
            raise ValueError("disturbances and d0, their values now, must be given together")
        if self._measured:
            inputs[self._measured] = _checks.sample("d0", d0, len(self._measured))
        self._built = {name: getattr(limits, name) for name in _LIMITS}
        self._input_scale = input_scale(self._model, self._input_span, limits.u_min, limits.u_max)
        return inputs

    @property
    def _stepper(self) -> Stepper:  # type: ignore[override]
        return self._host.stepper

    def _step_responses(self, stepper: Stepper, inputs: Floats, length: int) -> Floats:
        """To a whole scale of each input."""
        predict = functools.partial(stepper.rollout, moves=1, inputs=self._moved)
        steps = step_responses(predict, inputs, length)
        return (
            np.zeros((1, len(self._output_span), 1)) if steps is None else steps
        ) * self._input_scale

    def _screens(
        self,
        stepper: Stepper,
        steps: Floats,
        y_valid: ArrayLike | None,
        d_valid: ArrayLike | None,
        frozen_after: ArrayLike | None,
    ) -> tuple[Screen, Screen]:
        reach = np.abs(steps[: self._horizon]).max(axis=0).sum(axis=1)
        span = reading_span(self._model, stepper.output_span, reach)
        of_outputs = Screen(span, "y_valid", y_valid, frozen_after)
        if d_valid is not None and not self._measured:
            raise ValueError("d_valid needs disturbances")
        span = stepper.input_span[self._measured]
        span = np.where(lacks_span(self._model, span), GUESSED_INPUT_SPAN, span)
        return of_outputs, Screen(span, "d_valid", d_valid, None)

    def _compile(
        self, kind: str, host: Host, screens: tuple[Screen, Screen], inputs: Floats, *extras: Any
    ) -> None:
        wiring = np.array(self._measured, np.int64), self._horizon, self._moves
        self._engine = Engine(kind, host, screens, wiring, extras)
        self._bind()
        self._engine.write(
            u=inputs[self._moved], model_inputs=inputs, modelled=host.stepper.output()
        )
        self._first_inputs = inputs.copy()
        if isinstance(host.stepper, CompiledStepper):
            self._first_state = host.stepper.get_state()

    def _kernel_settings(self) -> State:
        return self._engine.read(*self._tuned_fields)

    @exclusive
    def _as_new(self) -> Self:
        """A copy at the start, with the present tuning and with no general solver behind it."""
        twin = copy.copy(self)
        kind, host, (of_outputs, of_disturbances), _, extras = twin._engine._arguments
        inputs = self.model_inputs if self._first_inputs is None else self._first_inputs
        if self._first_state is None:
            host.restart(inputs)
        else:
            host.stepper.set_state(self._first_state)
        host._solver, twin._manual, twin._status = None, None, Status.OK
        twin._compile(kind, host, (of_outputs.as_new(), of_disturbances.as_new()), inputs, *extras)
        twin._engine.write(**self._kernel_settings())
        twin._engine.kernel.start()
        return twin

    def _bind(self) -> None:
        engine = self._engine
        self._host, self._live, self._try_step = engine.host, engine.live, engine.kernel.try_step
        self._u, self._screen = engine.live["u"], engine.screens[0]

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | dict.fromkeys(_FROM_THE_ENGINE)

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        self._bind()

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

    def _step(self, y: Any, setpoint: Any, disturbance: Any) -> Status:
        """With the lock held."""
        if (code := self._try_step(y, setpoint, disturbance, self._manual)) < 0:
            code = self._try_step(*self._converted(y, setpoint, disturbance))
        status = self.__dict__["_status"] = STEP_STATUSES[code]
        return status

    def _converted(self, y: Any, setpoint: Any, disturbance: Any) -> list[Floats | None]:
        """As the kernel takes them."""
        names, n_measured = self.output_names, len(self._measured)
        measured = reading("y", y, len(names), names)
        if self._needs_setpoints:
            _checks.require_labels_in_order("setpoint", setpoint, names)
            setpoint = preview("setpoint", setpoint, len(names))
        if (disturbance is None) == bool(n_measured):
            raise ValueError(
                f"disturbance must be given exactly when the controller has disturbances; "
                f"it has {n_measured}"
            )
        if n_measured:
            disturbance = preview("disturbance", disturbance, n_measured)
        given = measured, setpoint, disturbance, self._manual
        return [None if each is None else np.array(each, float, order="C") for each in given]

    def _sensor_faults(self) -> list[str]:
        names = [self.input_names[i] for i in self._measured]
        return super()._sensor_faults() + self._engine.screens[1].faults(names)

    def _input_limits(self) -> tuple[Floats, Floats]:
        return self._tuning.u_min, self._tuning.u_max

    def _signature(self, inputs: Floats) -> Floats:
        """A short prediction, which only the same model in the same state repeats."""
        try:
            return self._stepper.rollout(np.tile(inputs, (3, 1))).y
        except MODEL_ERRORS:
            return np.full((3, len(self._output_span)), np.nan)

    @abstractmethod
    def _filter_state(self) -> State: ...

    @abstractmethod
    def _restore_filter(self, state: State) -> None: ...

    def _get_state(self) -> State:
        return {
            **nested("tuning", vars(self._tuning)),
            **nested("filter", self._filter_state()),
            **nested("model", self._stepper.get_state()),
            **self._engine.read("modelled", "moves", "behind"),
            "model_inputs": self.model_inputs,
            "signature": self._signature(self.model_inputs),
        }

    def _set_state(self, state: State) -> None:
        tuning = part(state, "tuning")
        self._retune(
            **{
                name: checked_entry(tuning, name, now, finite=False)[()]
                for name, now in vars(self._tuning).items()
            }
        )
        self._restore_filter(part(state, "filter"))
        self._stepper.set_state(part(state, "model"))
        self._engine.restore(state, "model_inputs", "moves", "behind")
        self._engine.restore(state, "modelled", finite=False)
        self._engine.write(has_plan=False)
        own = self._signature(self._live["model_inputs"])
        if (
            np.abs(checked_entry(state, "signature", own, finite=False) - own)
            > 1e-6 * self._output_span
        ).any():
            raise ValueError("the state is of a controller with another model")

    def _forecast(self) -> Floats:
        if self._live["has_plan"]:
            return self._engine.kernel.forecast()
        return np.full((self._horizon, len(self._output_span)), np.nan)

    def __setattr__(self, name: str, value: Any) -> None:
        if name[0] != "_" and type(self).__module__.startswith(__package__):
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
        inputs = self._live["model_inputs"].copy()
        inputs[self._moved] = self._u
        return inputs

    @property
    def offset(self) -> Floats:
        """The filtered difference between measured and modelled outputs."""
        return self._live["offset"].copy()

    @property
    @exclusive
    def planned_moves(self) -> Floats:
        """The last step's (moves, manipulated inputs) changes, of which it made the first."""
        return self._live["moves"].reshape(self._moves, -1) * self._input_span

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self._model!r}, horizon={self._horizon}, moves={self._moves})"
        )
