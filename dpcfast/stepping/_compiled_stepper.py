"""The steppers of the library's models, which csrc/kernels/stepping runs."""

import math
from abc import abstractmethod
from typing import Any, NoReturn, cast

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats, Indices
from dpcfast._errors import diverged_at
from dpcfast._locking import Locked, exclusive
from dpcfast.stepping._recipe import Recipe
from dpcfast.stepping._state import State, checked_entry
from dpcfast.stepping._stepper import Stepper


class CompiledStepper(Stepper, Locked):
    """`_state` is the kernel's own. `_shapes` names its parts, in their order."""

    _shapes: dict[str, tuple[int, ...]]
    _n_steps = 0

    @abstractmethod
    def _recipe(self) -> Recipe | None:
        """Of its kernel, or None if an export cannot hold that; it then writes `_compile`."""

    def _compile(self) -> Any:
        """A new kernel. A stepper may build it from parts that it shares with others."""
        return cast(Recipe, self._recipe()).build()

    def _start(self, **state: Floats) -> None:
        self._shapes = {name: np.shape(values) for name, values in state.items()}
        self._load(np.concatenate([np.ravel(values) for values in state.values()]))

    def _load(self, state: Floats) -> None:
        self._kernel = self._compile()
        self._state = self._kernel.state()
        self._state[:] = state

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_kernel": None, "_state": self._state.copy()}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        self._load(self._state)

    def _fail(self, plan: Floats, sample: int) -> NoReturn:
        raise diverged_at(sample)

    @exclusive
    def output(self) -> Floats:
        return self._kernel.output()

    @exclusive
    def step(self, u: ArrayLike) -> Floats:
        inputs = _checks.sample("u", u, len(self.input_span))
        if (y := self._kernel.advance(inputs)) is None:
            self._fail(inputs[None], self._n_steps)
        self._n_steps += 1
        return y

    @exclusive
    def get_state(self) -> State:
        ends = np.cumsum([math.prod(shape) for shape in self._shapes.values()])
        parts = zip(self._shapes.items(), np.split(self._state.copy(), ends[:-1]), strict=True)
        return {name: values.reshape(shape) for (name, shape), values in parts}

    @exclusive
    def set_state(self, state: State) -> None:
        parts = [
            checked_entry(state, name, np.empty(shape)) for name, shape in self._shapes.items()
        ]
        self._state[:] = np.concatenate([part.ravel() for part in parts])

    def _is_defined_at(self, u: Floats) -> bool:
        return self._kernel.is_defined_at(u)

    def _state_vector(self) -> Floats:
        return self._kernel.read()

    def _shift_state(self, change: Floats) -> None:
        self._kernel.shift(change)

    def _step_with_tangents(
        self, u: Floats, states: Floats, inputs: Floats
    ) -> tuple[Floats, Floats, Floats]:
        if (found := self._kernel.advance_along(u, np.vstack([states, inputs]))) is None:
            self._fail(u[None], self._n_steps)
        return found[0], found[1][: len(states)], found[1][len(states) :]

    @exclusive
    def _linearise(
        self, plan: Floats, starts: Indices, inputs: Indices, exact: bool
    ) -> tuple[Floats, Floats]:
        completed, y, sensitivity = self._kernel.roll_out(plan, starts, inputs, bool(exact))
        if completed < len(plan):
            self._fail(plan, completed)
        return y, sensitivity
