"""A plant whose compiled differential equations are integrated numerically."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats, Indices
from dpcfast._errors import DivergenceError
from dpcfast._locking import exclusive
from dpcfast.plants._integrators import METHODS, Equations, integrator
from dpcfast.plants._plant import Plant, PlantStepper
from dpcfast.stepping import State, Stepper, checked_entry

_DEFAULT_STEPS_IN_SAMPLE = 10
_MOST_STEPS_IN_SAMPLE = 10**7
_NO_BRANCHES = np.empty(0, np.int64)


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

    def _runs(self, x: Floats, u: Floats, branches: Indices) -> tuple[Floats, float]:
        """See `_integrators._runs`. It advances `x`, and gives the outputs and the step size."""
        y = np.empty((*u.shape[:2], len(self._output_span)))
        stiff = None if self._method == "rk4" else self._tolerance
        runs = integrator(self._method, self._rates, self._outputs, self._rk4_sample)
        run, completed, step_size = runs(
            x, u, branches, self._p, y, self._dt, self._step_size, stiff
        )
        if completed < u.shape[1]:
            advice = "its equations are not finite there"
            if self._method == "rk4":
                advice += "; if they are stiff, use a smaller step_size or method='rosenbrock'"
            raise DivergenceError(
                f"{type(self).__name__} diverged at sample {completed}, "
                f"under u = {u[run, completed]}: {advice}",
                completed,
            )
        return y, step_size

    def _advance(self, u: Floats) -> Floats:
        # The copy of u is writable, as the compiled signature asks.
        x = self._x[None].copy()
        y, step_size = self._runs(x, u[None].copy(), _NO_BRANCHES)
        if len(u):
            self._x, self._u, self._step_size = x[0], u[-1].copy(), step_size
        return y[0]

    def _as_stepper(self) -> Stepper:
        return _IntegratedStepper(self)


class _IntegratedStepper(PlantStepper):
    """It takes all its finite differences in one compiled call."""

    _plant: IntegratedPlant

    @exclusive
    def _linearise(
        self, plan: Floats, starts: Indices, inputs: Indices, exact: bool
    ) -> tuple[Floats, Floats]:
        plant, count = self._plant, len(starts)
        x, u = plant._x[None].repeat(count + 1, axis=0), plan[None].repeat(count + 1, axis=0)
        if not count:
            return plant._runs(x, u, _NO_BRANCHES)[0][0], np.empty(
                (len(plan), len(self.output_span), 0)
            )
        nudges = self._nudges(plan)[inputs]
        u[np.arange(count), :, inputs] += nudges[:, None]
        y = plant._runs(x, u, np.array(starts, np.int64))[0]
        return y[-1], (y[:-1] - y[-1]).transpose(1, 2, 0) / nudges

    def _state_vector(self) -> Floats:
        return np.concatenate([self._plant._x, self._plant._u])

    def _shift_state(self, change: Floats) -> None:
        state, order = self._state_vector() + change, len(self._plant._x)
        _checks.require_finite("the state", state)
        self._plant._x, self._plant._u = state[:order], state[order:]

    def _step_with_tangents(
        self, u: Floats, states: Floats, inputs: Floats
    ) -> tuple[Floats, Floats, Floats]:
        plant, size, count = self._plant, self._tangent_step, states.shape[1]
        x, held = plant._x[None].repeat(count + 1, axis=0), u[None].repeat(count + 1, axis=0)
        x[:-1] += size * states[: x.shape[1]].T
        held[:-1] += size * inputs.T
        y, plant._step_size = plant._runs(x, held[:, None], np.zeros(count, np.int64))
        plant._x, plant._u = x[-1], held[-1]
        after = np.concatenate([x, held, y[:, 0]], axis=1)
        slopes = (after[:-1] - after[-1]).T / size
        return y[-1, 0], slopes[: len(states)], slopes[len(states) :]
