"""What the controllers that plan over a horizon share."""

from __future__ import annotations

import copy
import dataclasses
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._locking import exclusive
from dpcfast.control._controller import Controller
from dpcfast.control._model_use import MODEL_ERRORS, HasStepper, input_scale, probe_model
from dpcfast.control._samples import preview, reading
from dpcfast.control._screen import Screen
from dpcfast.control._settings import LIMITS, Setting, Settings, per_input, per_output
from dpcfast.control._signals import Signals
from dpcfast.control._status import STEP_STATUSES
from dpcfast.control.predictive._design import Design
from dpcfast.control.predictive._host import Host
from dpcfast.control.predictive._kernel import Kernel
from dpcfast.stepping import State, Traits, traits_of


class Predictive(Controller):
    """A subclass declares its settings, and names its design and the kernel that has its state."""

    _design: Design
    _designed: Callable[..., tuple[Design, Host]]
    _kernel_class: type[Kernel]
    _settings_prefix = "tuning."
    _changed_in_place = ("_kernel",)
    _other_signature = "a controller with another model"

    du_max = Setting(per_input(least=0, finite=False), np.inf)
    y_min = Setting(per_output(finite=False), -np.inf)
    y_max = Setting(per_output(finite=False), np.inf)

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        """From those of the subclass's constructor."""
        given = dict(arguments)
        model, *start = (given.pop(name) for name in ("model", "u0", "disturbances", "d0"))
        signals = self._with_range(Signals.of(model, *start), model)
        limits = Settings({name: self._declared[name] for name in LIMITS}, signals, arguments, {})
        _checks.require_within("u0", signals.inputs[signals.moved], limits.u_min, limits.u_max)
        others = given.keys() - {*self._declared, "self", "__class__"}
        self._options = {name: copy.copy(arguments[name]) for name in sorted(others)}
        self._kernel = self._new_kernel(model, signals, limits)
        self._set_up(self._kernel.design, arguments)
        self._start(self._kernel, self._settings, stacklevel=4)

    def _input_range(self, traits: Traits, inputs: Floats) -> Floats | None:
        """The default of `u_min` and `u_max`, for all the model's inputs."""
        return None

    def _doubts(self, design: Any, settings: Settings) -> Iterable[str]:
        return ()

    def _with_range(self, signals: Signals, model: Any) -> Signals:
        if (found := self._input_range(traits_of(model), signals.inputs)) is None:
            return signals
        return dataclasses.replace(signals, input_range=found[:, signals.moved])

    def _new_kernel(self, model: Any, signals: Signals, limits: Settings) -> Any:
        scale = input_scale(model, signals.input_span, limits.u_min, limits.u_max)
        return self._kernel_class(*self._designed(model, signals, scale, self._options))

    def _start(self, kernel: Kernel, settings: Settings, stacklevel: int) -> None:
        for doubt in self._doubts(kernel.design, settings):
            warnings.warn(doubt, stacklevel=stacklevel)
        kernel.tune(settings)
        kernel.start()

    def _apply(self, settings: Settings) -> None:
        self._kernel.tune(settings)
        self._settings = settings

    def set_model(self, model: HasStepper) -> None:
        """Go on with another model of the same signals, of any family or order, with no bump.

        The inputs, the mode, the limits and the settings that you named stay, and the rest is
        chosen again. The new model's filter catches up on the loop's recent samples. Another thread
        may go on stepping meanwhile. A model that does not fit raises, and changes nothing.
        """
        self._take_model(model, {})

    def _take_model(self, model: HasStepper, attributes: Mapping[str, Any]) -> None:
        """The `attributes` are set at the same moment."""
        old, traits = self._design, traits_of(model)
        old.require_fit("the model", probe_model(model), strict=True)
        # It is tuned where the old one was, unless it does not hold there.
        known = traits.limits if traits.tested is None else traits.tested
        holds = known is None or (old.inputs.clip(*known) == old.inputs).all()
        inputs = old.inputs if holds else self.model_inputs
        d0 = inputs[old.measured] if old.measured else None
        signals = Signals.of(model, inputs[old.moved], old.measured, d0)
        same = {name: getattr(old, name) for name in ("input_names", "output_names", "dt")}
        signals = self._with_range(dataclasses.replace(signals, **same), model)
        kernel = self._new_kernel(model, signals, self._built)
        design = kernel.design

        def chosen_again(settings: Settings) -> Settings:
            return self._resolved(design, settings.given, settings.limits)

        self._start(kernel, chosen_again(self._settings), stacklevel=3)
        self._go_on_with(
            kernel, lambda: (chosen_again(self._settings), chosen_again(self._built)), attributes
        )

    def _become(self, other: Any) -> None:
        """Go on as a new controller of the same signals would, with its model and its settings."""
        self._go_on_with(
            other._kernel, lambda: (other._settings, other._built), {"_options": other._options}
        )

    def _go_on_with(
        self,
        kernel: Kernel,
        settings: Callable[[], tuple[Settings, Settings]],
        attributes: Mapping[str, Any],
    ) -> None:
        with self._lock:
            history = self._kernel.history()
        kernel = kernel.following(history)
        with self._lock:  # only what has happened meanwhile is left to do
            now, built = settings()
            kernel.tune(now)
            self._kernel = kernel.in_place_of(self._kernel)
            self._design, self._settings, self._built = kernel.design, now, built
            vars(self).update(attributes)

    def _forget(self, d0: Floats | None) -> None:
        inputs = self.model_inputs
        if d0 is not None:
            inputs[self._design.measured] = d0
        self._kernel = self._kernel.restarted(inputs)

    def step(
        self, y: ArrayLike | None, setpoint: ArrayLike, *, disturbance: ArrayLike | None = None
    ) -> Floats:
        """The manipulated inputs to apply, given the outputs `y` just measured.

        NaN in `y` is a sensor with no reading now. NaN in `setpoint` is an output that has only its
        limits; for PNMPC its weight must be zero. With several rows `setpoint` is a preview, from
        the next sample on. `disturbance` holds the measured disturbances, or a preview of them from
        this sample on. A preview's last row stays in force.

        Trouble in the loop never raises: `status` and `message` tell of it.
        """
        with self._lock:
            kernel = self._kernel
            if (code := kernel.try_step(y, setpoint, disturbance, self._manual)) < 0:
                code = kernel.try_step(*self._converted(y, setpoint, disturbance))
            self.__dict__["_status"] = STEP_STATUSES[code]
            return kernel.u.copy()

    def _converted(self, y: Any, setpoint: Any, disturbance: Any) -> list[Floats | None]:
        """As the kernel takes them."""
        names, n_measured = self.output_names, len(self._design.measured)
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

    @property
    def _u(self) -> Floats:  # type: ignore[override]
        return self._kernel.u

    @property
    def _screen(self) -> Screen:  # type: ignore[override]
        return self._kernel.screens[0]

    _measured = property(lambda self: self._design.measured)
    _stepper = property(lambda self: self._kernel.host.stepper)

    def _sensor_faults(self) -> list[str]:
        names = [self.input_names[i] for i in self._design.measured]
        return super()._sensor_faults() + self._kernel.screens[1].faults(names)

    def _signature(self) -> tuple[Floats, Floats]:
        """A short prediction, which only the same model in the same state repeats."""
        span = self._design.output_span
        try:
            return self._kernel.host.stepper.rollout(
                np.tile(self.model_inputs, (3, 1))
            ).y, 1e-6 * span
        except MODEL_ERRORS:
            return np.full((3, len(span)), np.nan), span

    def _get_state(self) -> State:
        return self._kernel.get_state()

    def _set_state(self, state: State) -> None:
        self._kernel.set_state(state)

    def _rewind(self) -> tuple[Any, ...]:
        """To its start. It gives the rest of a Blueprint."""
        host, model = self._kernel.host, self._design.model
        if (recipe := host.recipe()) is None:
            raise ValueError(
                f"its model, {type(model).__name__}, runs in Python, as the Stepper "
                f"{type(host.stepper).__name__}. Fit one of the library's models to simulations of "
                "it, and make the controller on that"
            )
        if recipe != model.stepper(None)._recipe():
            raise ValueError("its model has been fitted again since it was made. Call set_model")
        host._solver = None  # exported code has no second solver
        kernel = self._kernel = self._kernel.restarted(self._design.inputs)
        return kernel.recipe(), kernel.settings, kernel.screens, host.stepper._twin()

    def _forecast(self) -> Floats:
        return self._kernel.forecast()

    @property
    def model(self) -> Any:
        """The model in use."""
        return self._design.model

    @property
    def horizon(self) -> int:
        """The samples predicted."""
        return self._design.horizon

    @property
    def moves(self) -> int:
        """The moves planned."""
        return self._design.moves

    @property
    @exclusive
    def model_inputs(self) -> Floats:
        """The manipulated inputs and the disturbances now in force, in the model's order."""
        return self._kernel.model_inputs()

    @property
    def offset(self) -> Floats:
        """The filtered difference between measured and modelled outputs."""
        return self._kernel.offset.copy()

    @property
    @exclusive
    def planned_moves(self) -> Floats:
        """The last step's (moves, manipulated inputs) changes, of which it made the first."""
        return self._kernel.moves * self._design.input_span

    @property
    @exclusive
    def prediction(self) -> Floats:
        """The outputs that the last step expects from the next sample on; NaN if it failed."""
        shape = self.horizon, len(self.output_names)
        return self._forecast() if self._kernel.has_plan else np.full(shape, np.nan)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.model!r}, horizon={self.horizon}, moves={self.moves})"


def require_a_weight(settings: Settings) -> None:
    if not (settings.output_weight.any() or settings.move_weight.any()):
        raise ValueError("output_weight and move_weight are all zero; one must be positive")
