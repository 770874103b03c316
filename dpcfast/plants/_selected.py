"""A plant seen through some of its inputs and outputs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._locking import exclusive
from dpcfast._state import State
from dpcfast.plants._plant import Plant


def _chosen(name: str, items: Any, names: tuple[str, ...]) -> list[int]:
    found = _checks.positions(name, range(len(names)) if items is None else items, names, name)
    if not found:
        raise ValueError(f"{name} must name at least one of {list(names)}")
    return found


class SelectedPlant(Plant):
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
        self._difference_step = plant._difference_step

    def _require_sound(self) -> None:
        super()._require_sound()
        self._held = _checks.sample("held", self._held, len(self._whole._u))

    def _follow(self) -> None:
        self._x, self._u = self._whole._x, self._whole._u[self._inputs]

    @exclusive
    def measure(self) -> Floats:
        return self._whole.measure()[self._outputs]

    def _advance(self, u: Floats) -> Floats:
        whole = np.tile(self._held, (len(u), 1))
        whole[:, self._inputs] = u
        y = self._whole._advance(whole)
        self._follow()
        return y[:, self._outputs]

    @exclusive
    def reset(self, state: ArrayLike | None = None) -> Floats:
        """Go back to where it was selected, or to `state`."""
        self._whole.reset(self._x0 if state is None else state)
        self._whole._u = self._held
        self._follow()
        return self.measure()

    @exclusive
    def get_state(self) -> State:
        return self._whole.get_state()

    @exclusive
    def set_state(self, state: State) -> None:
        self._whole.set_state(state)
        self._follow()

    @property
    def parameters(self) -> dict[str, float]:
        return getattr(self._whole, "parameters", {})

    @exclusive
    def set_parameters(self, /, **values: float) -> None:
        """As the whole plant's."""
        if not hasattr(self._whole, "set_parameters"):
            raise ValueError(f"{type(self._whole).__name__} has no parameters")
        self._whole.set_parameters(**values)
