"""B, D and the operating point, by least squares once A and C are known.

The outputs are linear in these and in each stretch's first state. A stable model minimises its
free-run error. Any other would overflow, and minimises its one-step error through the Kalman gain.
So does one for a log taken under feedback, which biases the free-run error.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from dpcfast import _core
from dpcfast._checks import Floats
from dpcfast.models.subspace import _triangle
from dpcfast.models.subspace._state_space import INTEGRATING, StateSpace, propagate

_NUMBERS_IN_BLOCK = 2**17
_SLOWEST_FREE_POLE = 1 - 1e-6
_LEAST_ERROR = 1e-9


@dataclass(frozen=True)
class _Regression:
    """Its columns are the first state, B by columns, each output's D and constant, and y."""

    a: Floats
    c: Floats
    correction: Floats
    n_inputs: int
    feedthrough: bool

    @property
    def n_direct(self) -> int:
        return 1 + self.feedthrough * self.n_inputs

    @property
    def width(self) -> int:
        return (1 + self.n_inputs) * len(self.a) + len(self.c) * self.n_direct + 1

    def blocks(self, z: Floats) -> Iterator[Floats]:
        (p, n), m = self.c.shape, self.n_inputs
        size = max(16, _NUMBERS_IN_BLOCK // (p * self.width))
        effects, filtered = np.zeros((p, 1 + m, n)), np.zeros(n)
        effects[:, 0] = self.c
        # What each input adds to the effects at a sample: C, in that input's place.
        pattern = np.einsum("jk,on->jokn", np.eye(m, 1 + m, 1), self.c).reshape(m, -1)
        table = np.zeros((min(size, len(z)), p, self.width))
        for first in range(0, len(z), size):
            u, y = z[first : first + size, :m], z[first : first + size, m:]
            block, drive = table[: len(u)], (u @ pattern).reshape(len(u), -1, n)
            _core.run_linear(self.a, effects.reshape(-1, n), drive)
            block[:, :, : (1 + m) * n] = drive.reshape(len(u), p, -1)
            for output in range(p):
                start = (1 + m) * n + output * self.n_direct
                block[:, output, start] = 1
                block[:, output, start + 1 : start + self.n_direct] = u[:, : self.n_direct - 1]
            block[:, :, -1] = y - propagate(self.a, filtered, y @ self.correction.T) @ self.c.T
            yield block.reshape(-1, self.width)

    def triangle(self, z: Floats) -> Floats:
        gram = np.zeros((self.width, self.width))
        for block in self.blocks(z):
            gram += block.T @ block
        quick = _triangle.from_gram(gram)
        return _triangle.from_blocks(self.blocks(z), self.width) if quick is None else quick


def _solved(triangle: Floats, target: Floats) -> Floats:
    norms = np.maximum(np.linalg.norm(triangle, axis=0), np.finfo(float).tiny ** 0.5)
    return linalg.lstsq(triangle / norms, target, cond=1e-13, lapack_driver="gelsy")[0] / norms


def fit_inputs(
    stretches: Sequence[Floats], a: Floats, c: Floats, k: Floats, feedthrough: bool, one_step: bool
) -> tuple[StateSpace, Floats, Floats]:
    """The system, and the inputs and outputs of its operating point."""
    p, n = c.shape
    m = stretches[0].shape[1] - p
    correction = k * (one_step or np.abs(linalg.eigvals(a)).max() > _SLOWEST_FREE_POLE)
    regression = _Regression(a - correction @ c, c, correction, m, feedthrough)
    first_states = []

    def shared_rows() -> Iterator[Floats]:
        for z in stretches:
            triangle = regression.triangle(z)
            first_states.append(triangle[:n].copy())
            yield triangle[n:, n:]

    triangle = _triangle.from_blocks(shared_rows(), regression.width - n)
    theta = _solved(triangle[:-1, :-1], triangle[:-1, -1])
    direct = theta[m * n :].reshape(p, -1)
    b, d = theta[: m * n].reshape(m, n).T, direct[:, 1:] if feedthrough else np.zeros((p, m))
    constant = direct[:, 0]

    moments, squares = np.zeros((1 + n, 1 + n)), np.zeros(p)
    for z, top in zip(stretches, first_states, strict=True):
        x = _solved(top[:, :n], top[:, -1] - top[:, n:-1] @ theta)
        for rows in np.array_split(z, 1 + len(z) * n // _NUMBERS_IN_BLOCK):
            u, y = rows[:, :m], rows[:, m:]
            states = propagate(regression.a, x, u @ b.T + y @ correction.T)
            squares += ((y - states @ c.T - u @ d.T - constant) ** 2).sum(axis=0)
            lifted = np.column_stack([np.ones(len(states)), states])
            moments += lifted.T @ lifted
    mean = moments[0, 1:] / moments[0, 0]
    values, vectors = np.linalg.eigh(moments[1:, 1:] / moments[0, 0] - np.outer(mean, mean))
    spread = vectors * np.sqrt(np.maximum(values, max(1e-12 * values[-1], _LEAST_ERROR**2)))
    errors = np.maximum(np.sqrt(squares / moments[0, 0]), _LEAST_ERROR)

    b = b + correction @ d
    x0, u0 = _equilibrium(a, b, correction @ constant)
    return StateSpace(a, b, c, d, k, mean - x0, spread, errors), u0, constant + c @ x0 + d @ u0


def _equilibrium(a: Floats, b: Floats, drift: Floats) -> tuple[Floats, Floats]:
    """At the mean input, unless an integrator needs another to stand still."""
    lag = np.eye(len(a)) - a
    if linalg.svdvals(lag)[-1] > INTEGRATING:
        return np.asarray(np.linalg.solve(lag, drift), float), np.zeros(b.shape[1])
    both = linalg.lstsq(np.hstack([lag, -b]), drift)[0]
    return both[: len(a)], both[len(a) :]
