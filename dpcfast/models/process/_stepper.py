"""A process model run a sample at a time."""

import numpy as np

from dpcfast._checks import Floats
from dpcfast.models._model import Channels
from dpcfast.models._path_stepper import PathModelStepper
from dpcfast.models.process._path import NO_LAG
from dpcfast.models.process._system import System
from dpcfast.stepping import SampledPath


class PathStepper(PathModelStepper):
    """Its x has room for two states from each input to each output."""

    def __init__(self, system: System, channels: Channels, u0: Floats) -> None:
        super().__init__(channels)
        self._system, self._is_state = system, np.zeros((*system.origin.shape, 2), bool)
        for (i, j), path in system.paths.items():
            self._is_state[i, j] = path.first != NO_LAG, True
        self._start_at_rest(u0, system.rest(u0) * self._is_state)

    def _paths_and_level(self) -> tuple[list[SampledPath], Floats]:
        system, paths = self._system, []
        places = np.arange(self._is_state.size).reshape(self._is_state.shape)
        for (i, j), path in system.paths.items():
            own = slice(0 if self._is_state[i, j, 0] else 1, None)
            parts = path.rows[own, own], system.weights[i, j, own], places[i, j, own]
            paths.append(SampledPath(i, j, path.dead_time, *parts, system.origin[i, j]))
        return paths, system.offset
