"""A model of paths, run a sample at a time."""

import math
from abc import abstractmethod
from dataclasses import replace

import numpy as np

from dpcfast._checks import Floats, Mask
from dpcfast.models._model import ModelStepper
from dpcfast.stepping import Recipe, SampledPath, awaited_inputs, path_recipe


class PathModelStepper(ModelStepper):
    """Its state is `past`, the latest inputs with the newest last, and then the paths' `x`."""

    _is_linear = True
    _is_awaited: Mask

    @abstractmethod
    def _paths_and_level(self) -> tuple[list[SampledPath], Floats]:
        """The paths, whose `states` count from the start of x, and what each output adds."""

    def _start_at_rest(self, u: Floats, x: Floats) -> None:
        paths, _ = self._paths_and_level()
        depth = 1 + max((path.delay for path in paths), default=0)
        self._is_awaited = awaited_inputs(paths, depth, len(u))
        self._start(past=np.tile(u, (depth, 1)), x=x)

    def _recipe(self) -> Recipe:
        (paths, level), awaited = self._paths_and_level(), self._is_awaited
        paths = [replace(path, states=awaited.size + path.states) for path in paths]
        is_live = np.pad(awaited.ravel(), (0, math.prod(self._shapes["x"])))
        for path in paths:
            is_live[path.states] = True
        past = np.arange(awaited.size).reshape(awaited.shape)
        return path_recipe(paths, past, is_live, np.zeros(len(self.input_span)), level)

    def _inputs_on_the_way(self) -> Floats:
        waiting = np.eye(len(self.input_span))[np.nonzero(self._is_awaited)[1]]
        return np.pad(waiting, ((0, len(self._state_vector()) - len(waiting)), (0, 0)))
