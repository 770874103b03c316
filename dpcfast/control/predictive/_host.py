"""The Python side of a compiled step: a user's stepper, a model's restart and a general solver."""

import copy
import functools
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from dpcfast import _core
from dpcfast._checks import Floats
from dpcfast.control._model_use import MODEL_ERRORS, HasStepper, roll_out
from dpcfast.control.predictive._general_solvers import rescue
from dpcfast.stepping import CompiledStepper, Recipe, Stepper


def _or_none(method: Callable[..., Any]) -> Callable[..., Any]:
    """None tells the compiled step that the model failed."""

    @functools.wraps(method)
    def guarded(*arguments: Any) -> Any:
        try:
            with np.errstate(all="ignore"):
                return method(*arguments)
        except MODEL_ERRORS:
            return None

    return guarded


class Host:
    """See csrc/bindings/hosted.hpp. `home` is a stepper at rest, for a model with no sound rest."""

    def __init__(
        self,
        model: HasStepper,
        stepper: Stepper,
        moved: list[int],
        solver: str | None = "osqp",
        home: Stepper | None = None,
    ) -> None:
        self.model, self.stepper, self.moved = model, stepper, moved
        self._solver, self._home = solver, home

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        twin = copy.copy(self)
        is_compiled = isinstance(self.stepper, CompiledStepper)
        twin.stepper = copy.copy(self.stepper) if is_compiled else copy.deepcopy(self.stepper, memo)
        return twin

    def kernel(self, needs_state: bool) -> Any:
        """The stepper, as the compiled step runs it."""
        if isinstance(stepper := self.stepper, CompiledStepper):
            return stepper._kernel
        order = len(stepper._state_vector()) if needs_state else 0
        sizes = len(stepper.input_span), len(stepper.output_span), order
        return _core.hosted_model(self, *sizes, getattr(stepper, "_is_linear", False))

    def recipe(self) -> Recipe | None:
        return self.stepper._recipe() if isinstance(self.stepper, CompiledStepper) else None

    def restart(self, u: Floats) -> bool:
        try:
            fresh = self.model.stepper(u) if self._home is None else self._home._twin()
            if isinstance(self.stepper, CompiledStepper):
                self.stepper.set_state(fresh.get_state())
            else:
                self.stepper = fresh
        except MODEL_ERRORS:
            return False
        return True

    def rescue(self, planner: Any) -> bool:
        return self._solver is not None and rescue(planner, self._solver)

    def _outputs(self, y: Any) -> Floats:
        return np.asarray(y, float).reshape(len(self.stepper.output_span))

    @_or_none
    def output(self) -> Floats:
        return self._outputs(self.stepper.output())

    @_or_none
    def advance(self, u: Floats) -> Floats:
        return self._outputs(self.stepper.step(u))

    @_or_none
    def advance_along(self, u: Floats, states: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        y, *directions = self.stepper._step_with_tangents(u, states, inputs)
        return self._outputs(y), np.vstack(directions).reshape(
            len(states) + len(y), inputs.shape[1]
        )

    @_or_none
    def roll_out(self, plan: Floats, n_moves: int) -> tuple[Floats, Floats]:
        moves = n_moves // len(self.moved)
        found = roll_out(self.stepper, plan, moves, self.moved, exact=False)
        shape = len(plan), len(self.stepper.output_span)
        return np.reshape(found.y, shape), np.reshape(found.sensitivity, (*shape, n_moves))

    def is_defined_at(self, u: Floats) -> bool:
        return not isinstance(self.stepper, Stepper) or self.stepper._is_defined_at(u)

    @_or_none
    def read(self) -> Floats:
        return self.stepper._state_vector()

    @_or_none
    def shift(self, change: Floats) -> bool:
        self.stepper._shift_state(change)
        return True

    def remember(self) -> None:
        self._kept, self.stepper = self.stepper, self.stepper._twin()

    def recall(self) -> None:
        self.stepper = vars(self).pop("_kept")
