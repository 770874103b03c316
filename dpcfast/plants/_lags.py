"""First-order lags with dead time, as paths and as a plant's state space."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from dpcfast import _checks
from dpcfast._checks import Floats, Indices
from dpcfast.stepping import (
    HELD_INPUT,
    Recipe,
    SampledPath,
    in_samples,
    path_matrices,
    path_recipe,
    sample_path,
)

_LONGEST_DEAD_TIME = 100_000  # samples


def _times(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Floats:
    times = _checks.floats(name, value)
    if times.size != 1 and np.atleast_2d(times).shape != shape:
        raise ValueError(f"{name} must be one number or have shape {shape}, got {times.shape}")
    _checks.require_finite(name, times)
    if (times < 0).any():
        raise ValueError(f"{name} must not be negative, got {times.min():g}")
    return np.broadcast_to(times.ravel(), shape[0] * shape[1])


@dataclass(frozen=True, eq=False)
class Lags:
    """The plant's state is the lags, row by row, and then each input's past values, the newest
    first. `past` says where those lie, as `path_recipe` takes it."""

    paths: list[SampledPath]
    past: Indices

    @classmethod
    def of(cls, gain: ArrayLike, time_constant: ArrayLike, dead_time: ArrayLike, dt: float) -> Self:
        gains = np.atleast_2d(_checks.floats("gain", gain))
        if gains.ndim != 2 or gains.size == 0:
            raise ValueError(f"gain must have shape (outputs, inputs), got {gains.shape}")
        _checks.require_finite("gain", gains)
        lags = _times("time_constant", time_constant, gains.shape) / dt
        dead_times = _times("dead_time", dead_time, gains.shape)
        if (longest := dead_times.max() / dt) > _LONGEST_DEAD_TIME:
            raise ValueError(
                f"dead_time is {longest:g} samples, and the limit is {_LONGEST_DEAD_TIME}"
            )
        delays = np.array([in_samples(each, dt) for each in dead_times.tolist()])
        paths = []
        for k, (i, j) in enumerate(np.ndindex(gains.shape)):
            rows = HELD_INPUT
            if lags[k] > 1 / _checks.LARGEST:
                rows = sample_path(np.array([[-1.0, 1.0]]) / lags[k], delays[k])
            rows = rows * [1, gains[i, j], gains[i, j]]
            paths.append(SampledPath(i, j, delays[k], rows, np.ones(1), np.array([k])))
        depths = np.ceil(delays).reshape(gains.shape).max(axis=0).astype(np.int64)
        ages = np.arange(depths.max())[::-1, None]
        return cls(paths, np.where(ages < depths, gains.size + depths.cumsum() - depths + ages, -1))

    @property
    def _order(self) -> int:
        return len(self.paths) + int((self.past >= 0).sum())

    def state_space(self) -> tuple[Any, Any, Any]:
        """Sparse A, B and C, in which each past value is a state."""
        (depth, m), order, lags = self.past.shape, self._order, len(self.paths)
        a, b, c, *_ = path_matrices(self.paths, depth, m, lags // m)
        # The column of [A, B] that holds each entry of the window of inputs.
        columns = np.r_[self.past.ravel(), order : order + m]
        held, drive = np.flatnonzero(self.past.ravel() >= 0), b.tocoo()
        entries = [
            (np.arange(lags), np.arange(lags), a.diagonal()),
            (drive.row, columns[drive.col], drive.data),
            (columns[held], columns[held + m], np.ones(len(held))),
        ]
        rows, sources, values = map(np.concatenate, zip(*entries, strict=True))
        top = sparse.csr_array((values, (rows, sources)), (order, order + m))
        c.resize((lags // m, order))
        return top[:, :order], top[:, order:], c

    def recipe(self, u0: Floats, y0: Floats) -> Recipe:
        """Of a stepper, whose state ends with the last input."""
        last_inputs = [
            SampledPath(0, j, 0, HELD_INPUT, np.zeros(1), np.array([self._order + j]), -level)
            for j, level in enumerate(u0.tolist())
        ]
        is_live = np.ones(self._order + len(u0), bool)
        return path_recipe([*self.paths, *last_inputs], self.past, is_live, u0, y0)
