"""A plant whose compiled differential equations are integrated numerically."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks, _core
from dpcfast._checks import Floats
from dpcfast._errors import DivergenceError
from dpcfast._locking import exclusive
from dpcfast.plants._integrators import METHODS, Equations, Integrator, integrator
from dpcfast.plants._plant import Plant
from dpcfast.stepping import CompiledStepper, State, Stepper, checked_entry

_DEFAULT_STEPS_IN_SAMPLE = 10
_MOST_STEPS_IN_SAMPLE = 10**7


class IntegratedPlant(Plant):
    _rk4_sample: Equations | None = None

    def __init__(
        self,
        rates: Equations,
        outputs: Equations,
        x0: ArrayLike,
        u0: ArrayLike,
        *,
        parameters: Mapping[str, float],
        method: str,
        step_size: float | None,
        tolerance: float = 1e-6,
        **channels: Any,
    ) -> None:
        super().__init__(x0, u0, **channels)
        if not isinstance(method, str) or method not in METHODS:
            raise ValueError(f"method must be one of {list(METHODS)}, got {method!r}")
        self._rates, self._outputs, self._method = rates, outputs, method
        if step_size is None:
            step_size = self.dt / _DEFAULT_STEPS_IN_SAMPLE
        self._first_step = _checks.number(
            "step_size", step_size, least=self.dt / _MOST_STEPS_IN_SAMPLE
        )
        self._step_size = self._first_step
        self._tolerance = _checks.number("tolerance", tolerance, least=1e-12, most=0.1)
        if method == "rosenbrock":
            # A nudge must stand out from the noise of the step-size control.
            self._difference_step = self._tolerance**0.5
        self._parameter_names = tuple(parameters)
        self._p = np.zeros(len(parameters))
        self.set_parameters(**parameters)

    @property
    def parameters(self) -> dict[str, float]:
        """A copy; `set_parameters` changes them."""
        return dict(zip(self._parameter_names, self._p.tolist(), strict=True))

    @exclusive
    def set_parameters(self, /, **values: float) -> None:
        """Change parameters from now on, as a disturbance would."""
        parameters = self.parameters
        for name, value in values.items():
            if name not in parameters:
                raise ValueError(
                    f"there is no parameter {name!r}; the plant has {list(parameters)}"
                )
            parameters[name] = self._checked_parameter(name, value)
        self._p = np.array(list(parameters.values()), dtype=np.float64)

    def _checked_parameter(self, name: str, value: float) -> float:
        return _checks.number(name, value)

    @exclusive
    def reset(self, state: ArrayLike | None = None) -> Floats:
        y = super().reset(state)
        self._step_size = self._first_step
        return y

    @exclusive
    def get_state(self) -> State:
        return super().get_state() | {
            "parameters": self._p.copy(),
            "step_size": np.array(self._step_size),
        }

    @exclusive
    def set_state(self, state: State) -> None:
        parameters = checked_entry(state, "parameters", self._p)
        for name, value in zip(self._parameter_names, parameters.tolist(), strict=True):
            self._checked_parameter(name, value)
        step_size = self._checked_step_size(float(checked_entry(state, "step_size", 0.0)))
        super().set_state(state)
        self._p, self._step_size = parameters, step_size

    def _checked_step_size(self, step_size: float) -> float:
        # An adaptive step may be any size for a moment; a tiny fixed one would never finish.
        if self._method == "rk4":
            return _checks.number("step_size", step_size, least=self.dt / _MOST_STEPS_IN_SAMPLE)
        return _checks.number("step_size", step_size, above=0)

    def _require_sound(self) -> None:
        super()._require_sound()
        if self._p.shape != (len(self._parameter_names),):
            raise ValueError(f"this {type(self).__name__} is damaged: it lacks a parameter")
        self._checked_step_size(self._step_size)

    @exclusive
    def measure(self) -> Floats:
        y = np.empty(len(self._output_span))
        self._outputs(self._x, self._u, self._p, y)
        return y

    def _integrator(self) -> Integrator:
        return integrator(self._method, self._rates, self._outputs, self._rk4_sample)

    def _advance(self, u: Floats) -> Floats:
        x, steps = self._x[None].copy(), np.array([self._step_size])
        y = np.empty((len(u), 1, len(self._output_span)))
        # The copy of u is writable, as the equations' signature asks.
        completed = self._integrator()(
            x, u[:, None].copy(), self._p, y, steps, self._dt, self._tolerance
        )
        if completed < len(u):
            raise self._divergence(u, completed)
        if len(u):
            self._x, self._u, self._step_size = x[0], u[-1].copy(), float(steps[0])
        return y[:, 0]

    def _divergence(self, u: Floats, sample: int) -> DivergenceError:
        advice = "its equations are not finite there"
        if self._method == "rk4":
            advice += "; if they are stiff, use a smaller step_size or method='rosenbrock'"
        return DivergenceError(
            f"{type(self).__name__} diverged at sample {sample}, under u = {u[sample]}: {advice}",
            sample,
        )

    def _as_stepper(self) -> Stepper:
        return _IntegratedStepper(self)


class _IntegratedStepper(CompiledStepper):
    """The plant gives it the equations. The live state is the kernel's."""

    def __init__(self, plant: IntegratedPlant) -> None:
        super().__init__(
            plant._input_span,
            plant._output_span,
            input_names=plant.input_names,
            output_names=plant.output_names,
            dt=plant.dt,
        )
        self._plant, self._difference_step = plant, plant._difference_step
        self._start(**plant.get_state())

    def _recipe(self) -> None:
        return None

    def _compile(self) -> Any:
        plant = self._plant
        return _core.integrated_model(
            plant._integrator(),
            len(plant._x),
            len(plant._p),
            len(plant._output_span),
            plant.dt,
            0.0 if plant._method == "rk4" else plant._tolerance,
            self._difference_step * plant._input_span,
            np.array(plant.input_max, float),
            self._tangent_step,
        )

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        if "_state" in attributes:
            super().__setstate__(attributes)
            self._plant._checked_step_size(float(self._state[-1]))
        else:  # an older pickle, whose plant has the state
            vars(self).update(attributes)
            self._start(**self._plant.get_state())

    def _plant_in(self, state: State) -> IntegratedPlant:
        plant = copy.copy(self._plant)
        plant.set_state(state)
        return plant

    @exclusive
    def set_state(self, state: State) -> None:
        super().set_state(self._plant_in(state).get_state())

    def _twin(self) -> Stepper:
        return copy.copy(self)

    def _fail(self, plan: Floats, sample: int) -> NoReturn:
        """The plant raises what the equations did, unless only a nudged run failed."""
        self._plant_in(self.get_state())._advance(plan)
        raise self._plant._divergence(plan, min(sample, len(plan) - 1))
