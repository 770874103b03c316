"""A process model run a sample at a time."""

import numpy as np
from scipy import sparse

from dpcfast._checks import Floats
from dpcfast.models._model import Channels, ModelStepper
from dpcfast.models.process._path import NO_LAG
from dpcfast.models.process._system import System
from dpcfast.stepping import Recipe, sparse_rows


class PathStepper(ModelStepper):
    """Its state is the latest inputs, the newest last, and then each path's two states."""

    _is_linear = True

    def __init__(self, system: System, channels: Channels, u0: Floats) -> None:
        super().__init__(channels)
        self._system, self._is_state = system, np.zeros((*system.origin.shape, 2), bool)
        depths = np.zeros(len(u0), np.int64)
        for (i, j), path in system.paths.items():
            self._is_state[i, j] = path.first != NO_LAG, True
            depths[j] = max(depths[j], np.ceil(path.dead_time))
        rows = 1 + max((path.delay for path in system.paths.values()), default=0)
        self._is_awaited = np.arange(rows, 0, -1)[:, None] <= depths
        self._start(past=np.tile(u0, (rows, 1)), x=system.rest(u0) * self._is_state)

    def _recipe(self) -> Recipe:
        system, m, queued = self._system, len(self.input_span), self._is_awaited.size
        size = queued + self._is_state.size
        # The queue's columns, with the present input's after them.
        queue = np.r_[:queued, size : size + m].reshape(-1, m)
        entries = [(row, column, 1.0) for row, column in enumerate(queue[1:].ravel())]
        for (i, j), path in system.paths.items():
            a11, a21, a22, *shares = path.sampled
            first = queued + 2 * (i * m + j)
            entries += [(first, first, a11), (first + 1, first, a21), (first + 1, first + 1, a22)]
            for state in np.flatnonzero(self._is_state[i, j]).tolist():
                late, early = shares[state::2]
                entries += [
                    (first + state, queue[-1 - path.delay, j], late),
                    (first + state, queue[-2 - path.delay, j], early),
                    (first + state, size + m, -(late + early) * system.origin[i, j]),
                ]
        rows, columns, values = zip(*entries, strict=True)
        transition = sparse.csr_array((values, (rows, columns)), shape=(size, size + m + 1))
        weights = (system.weights * self._is_state).reshape(len(system.offset), -1)
        own = np.eye(len(weights))[:, :, None] * weights
        readout = np.pad(own.reshape(len(own), -1), ((0, 0), (queued, 0)))
        live = np.flatnonzero(np.r_[self._is_awaited.ravel(), self._is_state.ravel()])
        matrices = map(sparse_rows, (transition[:, :size], transition[:, size:], readout))
        return Recipe("linear_model", (*matrices, np.zeros(m), system.offset, live))

    def _inputs_on_the_way(self) -> Floats:
        waiting = np.eye(len(self.input_span))[np.nonzero(self._is_awaited)[1]]
        return np.pad(waiting, ((0, self._is_state.sum()), (0, 0)))
