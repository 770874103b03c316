"""The online face of a model: all that a controller knows of it."""

from __future__ import annotations

import copy
import functools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats, Indices
from dpcfast.stepping._numbers_within import add_within, numbers_within
from dpcfast.stepping._state import State, checked_entry


@dataclass(frozen=True, eq=False, repr=False)
class Rollout:
    """Predicted outputs and their derivatives, in engineering units.

    `y[i]` is the output once planned input `i` has been held for a sample.
    `sensitivity[i, o, j, m]` is the derivative of `y[i, o]` by a change of the m-th moved input
    that starts with move `j` and stays in force.
    """

    y: Floats
    sensitivity: Floats

    def __repr__(self) -> str:
        horizon, outputs, moves, inputs = self.sensitivity.shape
        return f"Rollout({horizon=}, {outputs=}, {moves=}, {inputs=})"


@functools.lru_cache(maxsize=64)
def _move_table(moves: int, block: int, inputs: tuple[int, ...]) -> tuple[Indices, Indices]:
    starts = block * np.arange(moves)
    return np.repeat(starts, len(inputs)), np.tile(np.array(inputs, np.int64), moves)


class Stepper(ABC):
    """A model with a live state, advanced one sample at a time, in engineering units.

    To control with a model of your own, subclass this, write `output` and `step`, and give the
    controller an object whose `stepper(u0)` returns one. Rollouts then come from copies of the
    stepper and finite differences.

    `input_span` and `output_span` are each channel's typical range. Controllers' weights act on
    variables divided by them.
    """

    _difference_step = 1e-6  # as a share of each input's span
    _is_linear = False

    def __init__(
        self,
        input_span: ArrayLike,
        output_span: ArrayLike,
        *,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        dt: float | None = None,
    ) -> None:
        self.input_span = _checks.sample("input_span", input_span).copy()
        self.output_span = _checks.sample("output_span", output_span).copy()
        if min(self.input_span.min(), self.output_span.min()) <= 0:
            raise ValueError(f"spans must be positive, got {input_span!r} and {output_span!r}")
        self.input_names = _checks.names("input_names", input_names, len(self.input_span), "u")
        self.output_names = _checks.names("output_names", output_names, len(self.output_span), "y")
        self.dt = _checks.sample_time(dt)

    @abstractmethod
    def output(self) -> Floats:
        """The outputs now, with the last input still in force."""

    @abstractmethod
    def step(self, u: ArrayLike) -> Floats:
        """Hold `u` for one sample and return the outputs at its end."""

    def rollout(
        self,
        u: ArrayLike,
        *,
        moves: int = 0,
        inputs: Sequence[int] | None = None,
        exact: bool = True,
        block: int = 1,
    ) -> Rollout:
        """Predict along the planned inputs `u`, (horizon, inputs), leaving the state as it is.

        Sensitivities are taken to `moves` moves, `block` steps apart from the first step on, of the
        inputs whose positions `inputs` lists (default: all). With `exact=False` a model may take
        them in single precision.
        """
        n_inputs = len(self.input_span)
        plan = _checks.signal("u", u, n_inputs)
        block = _checks.integer("block", block, most=max(1, len(plan)))
        moves = _checks.integer("moves", moves, least=0, most=-(-len(plan) // block))
        if not (inputs is None or isinstance(inputs, Iterable)):
            raise ValueError(f"inputs must be a list of positions, got {inputs!r}")
        moved = tuple(
            _checks.integer("inputs", i, least=0, most=n_inputs - 1)
            for i in (range(n_inputs) if inputs is None else inputs)
        )
        if type(exact) is not bool and _checks.is_list(exact):
            raise ValueError(f"exact must be True or False, got {exact!r}")
        return self._rollout(plan, moves, moved, exact, block)

    def _rollout(
        self, plan: Floats, moves: int, moved: tuple[int, ...], exact: bool, block: int
    ) -> Rollout:
        y, sensitivity = self._linearise(plan, *_move_table(moves, block, moved), exact)
        return Rollout(y, sensitivity.reshape(*y.shape, moves, len(moved)))

    def get_state(self) -> State:
        """All that `step` changes, for a checkpoint: by default the numbers and arrays among the
        attributes. A stepper with other state writes this and `set_state`."""
        state = {}
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray | np.number | int | float):
                state[name] = np.array(value, float)
            elif not (
                value is None or isinstance(value, str) or name in ("input_names", "output_names")
            ):
                raise ValueError(
                    f"cannot checkpoint the attribute {name!r} of {type(self).__name__}; give the "
                    "class get_state() and set_state(state), with a dict of arrays"
                )
        return state

    def set_state(self, state: State) -> None:
        for name, now in self.get_state().items():
            value, old = checked_entry(state, name, now, finite=False), getattr(self, name)
            is_count = isinstance(old, int) and value == value.round()
            setattr(
                self,
                name,
                value if isinstance(old, np.ndarray) else (type(old) if is_count else float)(value),
            )

    def _is_defined_at(self, u: Floats) -> bool:
        """A controller stops short of an input that its model cannot take."""
        return True

    # A Kalman filter sees the state as one vector, through the next four methods.

    def _state_vector(self) -> Floats:
        return numbers_within(self.get_state() if self._lists_its_state() else self)

    def _shift_state(self, change: Floats) -> None:
        if self._lists_its_state():
            add_within(state := self.get_state(), change)
            self.set_state(state)
        else:
            add_within(self, change)

    def _inputs_on_the_way(self) -> Floats:
        """The state's (states, inputs) derivative by an offset on all inputs not yet felt.

        A load is then estimated behind the dead time, which saves a direction for each sample.
        """
        return np.zeros((len(self._state_vector()), len(self.input_span)))

    def _step_with_tangents(
        self, u: Floats, states: Floats, inputs: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Step, and give the outputs, and the new state's and the outputs' derivatives along each
        column of `states` and `inputs`. A column is a change of a few percent of a span."""
        size, nudged = self._tangent_step, []
        for state, change in zip(states.T, inputs.T, strict=True):
            twin = self._twin()
            twin._shift_state(size * state)
            y = np.array(twin.step(u + size * change), float)
            nudged.append(np.r_[twin._state_vector(), y])
        y = np.array(self.step(u.copy()), float).ravel()
        slopes = (np.transpose(nudged) - np.r_[self._state_vector(), y][:, None]) / size
        return y, slopes[: -len(y)], slopes[-len(y) :]

    @property
    def _tangent_step(self) -> float:
        return min(1.0, 30 * self._difference_step)

    def _lists_its_state(self) -> bool:
        return type(self).get_state is not Stepper.get_state

    def _twin(self) -> Stepper:
        return copy.deepcopy(self)

    def _free_run(self, plan: Floats) -> Floats:
        twin = self._twin()
        y = np.empty((len(plan), len(self.output_span)))
        for k, u in enumerate(plan):
            y[k] = twin.step(u.copy())
        return y

    def _nudges(self, plan: Floats) -> Floats:
        return self._difference_step * self.input_span

    def _linearise(
        self, plan: Floats, starts: Indices, inputs: Indices, exact: bool
    ) -> tuple[Floats, Floats]:
        """The outputs, and their (horizon, outputs, moves) derivatives by each (start, input)."""
        y = self._free_run(plan)
        nudges = self._nudges(plan)
        sensitivity = np.empty((*y.shape, len(starts)))
        for move, (start, i) in enumerate(zip(starts, inputs, strict=True)):
            nudged = plan.copy()
            nudged[start:, i] += nudges[i]
            sensitivity[:, :, move] = (self._free_run(nudged) - y) / nudges[i]
        return y, sensitivity
