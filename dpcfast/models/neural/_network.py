"""One network, in standardised variables. csrc/kernels/neural/neural.hpp states its equations."""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from dpcfast import _core
from dpcfast._checks import Floats, Indices
from dpcfast.models.neural._stretches import Stretches


class NormalEquations(NamedTuple):
    """JᵀJ and Jᵀe for the shared unknowns, and the rows of both for each stretch's first state. In
    `own_gram` that state's columns come before the shared ones."""

    gram: Floats
    pull: Floats
    own_gram: Floats
    own_pull: Floats


@dataclass(frozen=True, eq=False)
class Network:
    v: Floats
    m: Floats
    order: int
    feedthrough: bool

    @classmethod
    def blank(cls, order: int, inputs: int, outputs: int, units: int, feedthrough: bool) -> Self:
        z = order + inputs + 1
        return cls(np.zeros((units, z)), np.zeros((order + outputs, z + units)), order, feedthrough)

    @property
    def units(self) -> int:
        return len(self.v)

    @property
    def uses_its_units(self) -> bool:
        return bool(self.m[:, self.v.shape[1] :].any())

    @property
    def radius(self) -> float:
        """Of the linear part's poles. The units are bounded, so below 1 no run can diverge."""
        real, imaginary, *_ = lapack.dgeev(self.m[: self.order, : self.order], 0, 0)
        return float(np.hypot(1 + real, imaginary).max())

    @functools.cached_property
    def entries(self) -> Floats:
        """V and M, end to end."""
        return np.concatenate([self.v.ravel(), self.m.ravel()])

    def free_entries(self) -> Indices:
        """Without feedthrough, half of the units are blind to u, and only they feed y."""
        (units, z), n = self.v.shape, self.order
        v, m = np.ones(self.v.shape, bool), np.ones(self.m.shape, bool)
        if not self.feedthrough:
            blind = (units + 1) // 2
            v[:blind, n : z - 1] = m[n:, n : z - 1] = m[n:, z + blind :] = False
        return np.flatnonzero(np.r_[v.ravel(), m.ravel()])

    def moved(self, which: Indices, change: Floats) -> Self:
        entries, size = self.entries.copy(), self.v.size
        entries[which] += change
        v, m = entries[:size].reshape(self.v.shape), entries[size:].reshape(self.m.shape)
        return type(self)(v, m, self.order, self.feedthrough)

    def run(self, starts: Floats, u: Floats, bounds: Indices) -> tuple[Floats, Floats]:
        """The outputs and the states, from a state for each stretch. They may overflow."""
        return _core.neural_run(self.v, self.m, starts, u, bounds)

    def run_from(self, x: Floats, u: Floats) -> tuple[Floats, Floats]:
        return self.run(x[None], u, np.array([0, len(u)]))

    def squared_errors(self, starts: Floats, data: Stretches) -> Floats:
        """(stretches, outputs)"""
        return _core.neural_squared_errors(self.v, self.m, starts, data.u, data.bounds, data.y)

    def normal_equations(
        self,
        starts: Floats,
        data: Stretches,
        weights: Floats,
        free: Indices,
        sizes: Floats,
        stride: int,
    ) -> NormalEquations:
        """For the `free` entries, each in units of its size. JᵀJ takes one sample in `stride`."""
        table = data.u, data.bounds, data.y
        return NormalEquations(
            *_core.neural_normal_equations(
                self.v, self.m, starts, *table, weights, free, sizes, stride
            )
        )

    def whitened(self, states: Floats) -> tuple[Self, Floats]:
        """The same in coordinates where these states are uncorrelated, with mean 0 and variance 1;
        and the states in them."""
        n, mean = self.order, states.mean(axis=0)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(states.T)))
        deviations = np.sqrt(np.maximum(variances, max(1e-12 * variances[-1], 1e-100)))
        v, m, one = self.v.copy(), self.m.copy(), self.v.shape[1] - 1
        for matrix in (v, m):
            matrix[:, one] += matrix[:, :n] @ mean
            matrix[:, :n] = matrix[:, :n] @ (axes * deviations)
        m[:n] = (axes / deviations).T @ m[:n]
        return replace(self, v=v, m=m), (states - mean) @ (axes / deviations)
