"""Lags and dead time, sampled: the one form in which every model of paths is stepped.

csrc/kernels/stepping/path_model.hpp runs it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _core
from dpcfast._checks import Floats, Indices, Mask
from dpcfast.stepping._recipe import Recipe, sparse_rows

# Of a state that holds the last input to have arrived, as a path without a lag needs.
HELD_INPUT = np.array([[0.0, 1.0, 0.0]])


def sample_path(system: ArrayLike, dead_time: float) -> Floats:
    """From [a, b] of dx/dt = a x + b u(t - dead_time), in samples, to [A, late, early] of

        x[k+1] = A x[k] + late u[k - delay] + early u[k - delay - 1]

    where the delay is the dead time's whole part. It is exact for an input that is held.
    """
    return _core.sample_path(system, dead_time % 1)


def in_samples(dead_time: float, dt: float) -> float:
    # 0.3 / 0.1 is just under 3, which would let a step through a whole sample early.
    samples = dead_time / dt
    return float(round(samples)) if abs(samples - round(samples)) < 5e-10 else samples


@dataclass(frozen=True, eq=False)
class SampledPath:
    """`rows` is [A, late, early], for the input less `origin`. The output adds `weights` x.

    `states` says where x lies in a stepper's state. Paths to one output may share their last
    states, if A and `weights` agree on them.
    """

    output: int
    input: int
    dead_time: float
    rows: Floats
    weights: Floats
    states: Indices
    origin: float = 0.0

    @property
    def delay(self) -> int:
        return int(self.dead_time)


def awaited_inputs(paths: Sequence[SampledPath], depth: int, n_inputs: int) -> Mask:
    """Which of the latest `depth` samples of each input, the oldest first, a path still needs."""
    memory = np.zeros(n_inputs, np.int64)
    for path in paths:
        memory[path.input] = max(memory[path.input], math.ceil(path.dead_time))
    return np.arange(depth, 0, -1)[:, None] <= memory


def path_matrices(
    paths: Sequence[SampledPath], depth: int, n_inputs: int, n_outputs: int
) -> tuple[Any, Any, Any, Floats, Indices]:
    """The kernel's sparse A, B and C, its constant, and where each entry of x lies."""
    from scipy import sparse

    places = np.unique(np.concatenate([np.empty(0, np.int64), *(path.states for path in paths)]))
    order, constant = len(places), np.zeros(len(places))
    a, b, c = (dict[tuple[int, int], float]() for _ in range(3))
    for path in paths:
        own = np.searchsorted(places, path.states).tolist()
        newer = (depth - path.delay) * n_inputs + path.input
        for i, weight, (*row, late, early) in zip(
            own, path.weights.tolist(), path.rows.tolist(), strict=True
        ):
            a.update(((i, j), value) for j, value in zip(own, row, strict=True))
            b[i, newer], b[i, newer - n_inputs], c[path.output, i] = late, early, weight
            constant[i] -= (late + early) * path.origin

    def matrix(entries: dict[tuple[int, int], float], *shape: int) -> Any:
        kept = {place: value for place, value in entries.items() if value}
        indices = np.array(list(kept), np.int64).reshape(-1, 2).T
        return sparse.csr_array((np.array(list(kept.values()), float), tuple(indices)), shape)

    window = (depth + 1) * n_inputs
    matrices = matrix(a, order, order), matrix(b, order, window), matrix(c, n_outputs, order)
    return *matrices, constant, places


def path_recipe(
    paths: Sequence[SampledPath], past: Indices, is_live: Mask, origin: Floats, level: Floats
) -> Recipe:
    """`past`, (depth, inputs), says where the state holds the latest inputs less `origin`, the
    oldest first, and is -1 for one that it lacks. `is_live` marks what a Kalman filter sees."""
    *matrices, constant, places = path_matrices(paths, len(past), len(origin), len(level))
    size = len(is_live)
    places = np.r_[np.where(past < 0, size, past).ravel(), places]
    vectors = origin, constant, level, size, places, np.flatnonzero(is_live)
    return Recipe("path_model", (*map(sparse_rows, matrices), *vectors))
