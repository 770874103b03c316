"""The interface of a simulated plant, and its views: some of its channels, or a stepper."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats, Indices
from dpcfast._errors import DivergenceError
from dpcfast._locking import Locked, exclusive
from dpcfast.stepping import State, Stepper, Traits, checked_entry, run_until_settled

_SETTLING_CHUNK = 100
_MOST_SETTLING_CHUNKS = 500
_SETTLED = 1e-8  # change of an output over one chunk, as a share of its span


class Plant(Locked, ABC):
    """A simulated plant, sampled every `dt` seconds with its inputs held in between.

    It refuses inputs outside `input_min` and `input_max`. A call that raises leaves it as it was.
    Only the library subclasses this; a plant of your own is an `ODEPlant`.
    """

    _difference_step = Stepper._difference_step
    _is_simulated = True
    _is_linear = False

    def __init__(
        self,
        x0: ArrayLike,
        u0: ArrayLike,
        *,
        dt: float,
        n_outputs: int,
        input_names: Sequence[str] | None,
        output_names: Sequence[str] | None,
        input_range: ArrayLike | None,
        output_range: ArrayLike | None,
    ) -> None:
        self._x0, self._u0 = _checks.sample("x0", x0).copy(), _checks.sample("u0", u0).copy()
        n_inputs = len(self._u0)
        self._dt = _checks.number("dt", _checks.seconds(dt), above=0)
        self.input_names = _checks.names("input_names", input_names, n_inputs, "u")
        self.output_names = _checks.names("output_names", output_names, n_outputs, "y")
        self.input_min, self.input_max = np.full(n_inputs, -np.inf), np.full(n_inputs, np.inf)
        self._input_span, self._output_span = np.ones(n_inputs), np.ones(n_outputs)
        if input_range is not None:
            self.input_min, self.input_max = _checks.ranges("input_range", input_range, n_inputs).T
            self._input_span = self.input_max - self.input_min
        if output_range is not None:
            low, high = _checks.ranges("output_range", output_range, n_outputs).T
            self._output_span = high - low
        _checks.require_within("u0", self._u0, self.input_min, self.input_max)
        self._x, self._u = self._x0, self._u0
        self._sizes = (len(self._x0), n_inputs, n_outputs)

    @abstractmethod
    def _advance(self, u: Floats) -> Floats:
        """Apply each row of `u` and return the outputs after each.

        It rebinds attributes and never writes into their arrays, so a shallow copy is independent.
        """

    @abstractmethod
    def measure(self) -> Floats:
        """The outputs now."""

    def _traits(self) -> Traits:
        limits = np.array([self.input_min, self.input_max], float)
        return Traits(input_range=limits, limits=limits, live_inputs=self.inputs)

    @property
    def dt(self) -> float:
        return self._dt

    @property
    def state(self) -> Floats:
        return self._x.copy()

    @property
    def inputs(self) -> Floats:
        """The inputs now in force."""
        return self._u.copy()

    @exclusive
    def step(self, u: ArrayLike) -> Floats:
        """Hold `u` for one sample and return the outputs at its end."""
        return self._advance(self._checked_sample("u", u)[None])[0]

    def simulate(self, u: ArrayLike) -> Floats:
        """The log of playing `u` from the present state; row k is measured before `u[k]` acts.

        The plant itself stays where it is.
        """
        inputs = _checks.signal("u", u, len(self._u))
        _checks.require_within("u", inputs, self.input_min, self.input_max)
        twin = copy.copy(self)
        return np.vstack([twin.measure(), twin._advance(inputs[:-1])])[: len(inputs)]

    @exclusive
    def reset(self, state: ArrayLike | None = None) -> Floats:
        """Go back to the initial inputs and to `state` (default: the initial one), and measure."""
        twin = copy.copy(self)
        twin._u = self._u0
        twin._x = (
            self._x0 if state is None else _checks.sample("state", state, len(self._x0)).copy()
        )
        y = twin.measure()
        if not np.isfinite(y).all():
            raise ValueError(f"the plant's outputs are not finite at the state {twin._x}")
        self._x, self._u = twin._x, twin._u
        return y

    @exclusive
    def settle(self, u: ArrayLike) -> Floats:
        """Hold `u` until the outputs rest, and return them."""
        held, twin = self._checked_sample("u", u), copy.copy(self)
        settling = run_until_settled(
            lambda samples: twin._advance(np.tile(held, (samples, 1))),
            [_SETTLING_CHUNK] * _MOST_SETTLING_CHUNKS,
            lambda y: _SETTLED * (self._output_span + np.abs(y)),
        )
        if not settling.is_settled:
            raise ValueError(
                f"the plant does not come to rest at u = {held} within "
                f"{_SETTLING_CHUNK * _MOST_SETTLING_CHUNKS} samples; it oscillates or drifts"
            )
        self.__dict__.update(twin.__dict__)
        return settling.rows[-1]

    def stepper(self, u0: ArrayLike | None = None) -> Stepper:
        """An independent copy as a controller's model, at rest at `u0` (default: as it is now).

        A plant that never rests, such as an integrating one, can start only at its present inputs.
        """
        twin = copy.copy(self)
        if u0 is not None:
            inputs = self._checked_sample("u0", u0)
            try:
                twin.settle(inputs)
            except (ValueError, DivergenceError):
                if not np.array_equal(inputs, twin._u):
                    raise
        return twin._as_stepper()

    def select(
        self,
        inputs: Sequence[int | str] | None = None,
        outputs: Sequence[int | str] | None = None,
        *,
        held: Mapping[str, float] | None = None,
    ) -> Plant:
        """An independent copy that shows only these inputs and outputs, by name or position.

        The other inputs stay as they are now, or at their values in `held`.
        """
        if not (held is None or hasattr(held, "items")):
            raise TypeError(f"held must map inputs' names to values, got {held!r}")
        return _SelectedPlant(copy.copy(self), inputs, outputs, {} if held is None else held)

    @exclusive
    def get_state(self) -> State:
        """All that changes as it runs, for a checkpoint."""
        return {"x": self._x.copy(), "u": self._u.copy()}

    @exclusive
    def set_state(self, state: State) -> None:
        """Go on from what `get_state` gave."""
        self._x, self._u = checked_entry(state, "x", self._x), checked_entry(state, "u", self._u)

    def _as_stepper(self) -> Stepper:
        """It takes over the plant."""
        return PlantStepper(self)

    def __copy__(self) -> Self:
        # Rollouts make many, so they skip the checks of `__setstate__`.
        twin = type(self).__new__(type(self))
        with self._lock:
            vars(twin).update(self.__getstate__())
        return twin

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        self._require_sound()

    def _require_sound(self) -> None:
        """Compiled code checks no index, so a damaged pickle must not reach it."""
        states, inputs, outputs = self._sizes
        arrays = (self._x, self._x0, self._u, self._u0, self._input_span, self._output_span)
        sizes = (states, states, inputs, inputs, inputs, outputs)
        if [array.shape for array in arrays] != [(size,) for size in sizes]:
            raise ValueError(f"this {type(self).__name__} is damaged: an array has the wrong shape")

    def _checked_sample(self, name: str, u: ArrayLike) -> Floats:
        inputs = _checks.sample(name, u, len(self._u))
        _checks.require_within(name, inputs, self.input_min, self.input_max)
        return inputs

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}(inputs={list(self.input_names)}, "
            f"outputs={list(self.output_names)}, dt={self.dt:g})"
        )


class PlantStepper(Stepper, Locked):
    _changed_in_place = ("_plant",)

    def __init__(self, plant: Plant) -> None:
        super().__init__(
            plant._input_span,
            plant._output_span,
            input_names=plant.input_names,
            output_names=plant.output_names,
            dt=plant.dt,
        )
        self._plant, self._is_linear = plant, plant._is_linear
        self._difference_step = plant._difference_step

    @exclusive
    def output(self) -> Floats:
        return self._plant.measure()

    @exclusive
    def step(self, u: ArrayLike) -> Floats:
        return self._plant._advance(_checks.sample("u", u, len(self.input_span))[None])[0]

    @exclusive
    def get_state(self) -> State:
        return self._plant.get_state()

    @exclusive
    def set_state(self, state: State) -> None:
        self._plant.set_state(state)

    @exclusive
    def _linearise(
        self, plan: Floats, starts: Indices, inputs: Indices, exact: bool
    ) -> tuple[Floats, Floats]:
        return super()._linearise(plan, starts, inputs, exact)

    def _state_vector(self) -> Floats:
        state = self._plant.get_state()
        return np.concatenate([state["x"], state["u"]])

    def _shift_state(self, change: Floats) -> None:
        state, order = self._plant.get_state(), len(self._plant._x)
        shifted = {"x": state["x"] + change[:order], "u": state["u"] + change[order:]}
        self._plant.set_state(state | shifted)

    def _twin(self) -> Stepper:
        return copy.copy(self)

    def _free_run(self, plan: Floats) -> Floats:
        return copy.copy(self._plant)._advance(plan)

    def _nudges(self, plan: Floats) -> Floats:
        """Away from an upper limit, beyond which the equations may not hold."""
        nudges = super()._nudges(plan)
        is_near = np.maximum.reduce(plan, initial=-np.inf) + nudges > self._plant.input_max
        return nudges - 2 * nudges * is_near


def _chosen(name: str, items: Any, names: tuple[str, ...]) -> list[int]:
    found = _checks.positions(name, range(len(names)) if items is None else items, names, name)
    if not found:
        raise ValueError(f"{name} must name at least one of {list(names)}")
    return found


class _SelectedPlant(Plant):
    """It takes over `plant`."""

    _changed_in_place = ("_whole",)

    def __init__(self, plant: Plant, inputs: Any, outputs: Any, held: Mapping[str, float]) -> None:
        self._inputs = _chosen("inputs", inputs, plant.input_names)
        self._outputs = _chosen("outputs", outputs, plant.output_names)
        self._whole, u = plant, plant.inputs
        for i in _checks.positions("held", list(held), plant.input_names, "inputs"):
            if i in self._inputs:
                raise ValueError(f"{plant.input_names[i]!r} cannot be both selected and held")
        for name, value in held.items():
            u[_checks.positions("held", name, plant.input_names, "inputs")] = _checks.number(
                name, value
            )
        self._held = plant._checked_sample("held", u)
        super().__init__(
            plant.state,
            u[self._inputs],
            dt=plant.dt,
            n_outputs=len(self._outputs),
            input_names=[plant.input_names[i] for i in self._inputs],
            output_names=[plant.output_names[i] for i in self._outputs],
            input_range=None,
            output_range=None,
        )
        self.input_min, self.input_max = (
            plant.input_min[self._inputs],
            plant.input_max[self._inputs],
        )
        self._input_span = plant._input_span[self._inputs]
        self._output_span = plant._output_span[self._outputs]
        self._difference_step, self._is_linear = plant._difference_step, plant._is_linear

    def _require_sound(self) -> None:
        super()._require_sound()
        self._held = _checks.sample("held", self._held, len(self._whole._u))

    def _copy_state_of_whole(self) -> None:
        self._x, self._u = self._whole._x, self._whole._u[self._inputs]

    @exclusive
    def measure(self) -> Floats:
        return self._whole.measure()[self._outputs]

    def _advance(self, u: Floats) -> Floats:
        whole = np.tile(self._held, (len(u), 1))
        whole[:, self._inputs] = u
        y = self._whole._advance(whole)
        self._copy_state_of_whole()
        return y[:, self._outputs]

    @exclusive
    def reset(self, state: ArrayLike | None = None) -> Floats:
        """Go back to where it was selected, or to `state`."""
        self._whole.reset(self._x0 if state is None else state)
        self._whole._u = self._held
        self._copy_state_of_whole()
        return self.measure()

    @exclusive
    def get_state(self) -> State:
        return self._whole.get_state()

    @exclusive
    def set_state(self, state: State) -> None:
        self._whole.set_state(state)
        self._copy_state_of_whole()

    @property
    def parameters(self) -> dict[str, float]:
        return getattr(self._whole, "parameters", {})

    @exclusive
    def set_parameters(self, /, **values: float) -> None:
        """As the whole plant's."""
        if not hasattr(self._whole, "set_parameters"):
            raise ValueError(f"{type(self._whole).__name__} has no parameters")
        self._whole.set_parameters(**values)
