"""A plant whose compiled differential equations are integrated numerically."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._errors import DivergenceError
from dpcfast._locking import exclusive
from dpcfast._state import State, taken
from dpcfast.plants._integrators import METHODS, Equations, integrator
from dpcfast.plants._plant import Plant

_DEFAULT_STEPS_IN_SAMPLE = 10
_MOST_STEPS_IN_SAMPLE = 10**7


class IntegratedPlant(Plant):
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
        parameters = taken(state, "parameters", self._p)
        for name, value in zip(self._parameter_names, parameters.tolist(), strict=True):
            self._checked_parameter(name, value)
        step_size = self._checked_step_size(float(taken(state, "step_size", 0.0)))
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

    def _advance(self, u: Floats) -> Floats:
        x, y = self._x.copy(), np.empty((len(u), len(self._output_span)))
        # The copy of u is writable, as the compiled signature asks.
        completed, step_size = integrator(self._method, self._rates, self._outputs)(
            x, u.copy(), self._p, y, self.dt, self._step_size, self._tolerance
        )
        if completed < len(u):
            advice = "its equations are not finite there"
            if self._method == "rk4":
                advice += "; if they are stiff, use a smaller step_size or method='rosenbrock'"
            raise DivergenceError(
                f"{type(self).__name__} diverged at sample {completed}, "
                f"under u = {u[completed]}: {advice}",
                completed,
            )
        if len(u):
            self._x, self._u, self._step_size = x, u[-1].copy(), step_size
        return y
