"""A discrete linear system as four matrices, and what can be worked out from them."""

import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dpcfast import _checks
from dpcfast._checks import Floats, Indices, Mask
from dpcfast.stepping import Stepper

Complexes = NDArray[np.complex128]

# A pole this near to 1 is an integrator. Rounding splits a double one by about 1e-8.
AT_ONE = 1e-7
_NEGLIGIBLE = 1e-7  # of an output's largest response to a pulse
_SAMPLES_AT_ONE_STRIDE = 512
_TIME_CONSTANTS_TO_REST = 30  # enough for a dozen equal lags in a row


@dataclass(frozen=True, eq=False)
class LinearSystem:
    """x[k+1] = A x[k] + B u[k] and y[k] = C x[k] + D u[k]. Its times are in samples."""

    a: Floats
    b: Floats
    c: Floats
    d: Floats

    @classmethod
    def of_stepper(cls, stepper: Stepper, u: Floats, feedthrough: Floats) -> Self:
        """About the state of `stepper`, which it advances by one sample.

        A stepper's outputs come at the end of a sample, with the old input still in force. Less
        that input's feedthrough, they are what the next sample starts from, so they become states.
        """
        n, p = len(stepper._state_vector()), len(feedthrough)
        directions = np.eye(n + len(u))
        _, states, outputs = stepper._step_with_tangents(u, directions[:n], directions[n:])
        a = np.pad(np.vstack([states[:, :n], outputs[:, :n]]), ((0, 0), (0, p)))
        b = np.vstack([states[:, n:], outputs[:, n:] - feedthrough])
        return cls(a, b, np.eye(p, n + p, n), feedthrough).without_idle_states()

    def without_idle_states(self) -> Self:
        """Keeps those that lie on a chain of nonzero entries from an input to an output."""
        feeds = self.a != 0
        kept = _reached(feeds, self.b.any(axis=1)) & _reached(feeds.T, self.c.any(axis=0))
        return type(self)(self.a[np.ix_(kept, kept)], self.b[kept], self.c[:, kept], self.d)

    def path(self, output: int, input_: int) -> Self:
        b, c, d = self.b[:, [input_]], self.c[[output]], self.d[[output]][:, [input_]]
        return type(self)(self.a, b, c, d).without_idle_states()

    def delayed(self, dead_times: Indices) -> Self:
        """With a queue of further states in front of each input."""
        n, waiting = len(self.a), int(dead_times.sum())
        a, c = np.pad(self.a, (0, waiting)), np.pad(self.c, ((0, 0), (0, waiting)))
        b, d = np.pad(self.b, ((0, waiting), (0, 0))), self.d.copy()
        for i in np.flatnonzero(dead_times):
            # Numbered backwards it is upper triangular, which LAPACK sees at once.
            queue = n + dead_times[:i].sum() + np.arange(dead_times[i])[::-1]
            a[:n, queue[-1]], c[:, queue[-1]] = self.b[:, i], self.d[:, i]
            b[:, i], d[:, i] = 0, 0
            b[queue[0], i] = a[queue[1:], queue[:-1]] = 1
        return type(self)(a, b, c, d)

    @functools.cached_property
    def poles(self) -> Complexes:
        """The slowest first, and without those at 0, which are only delays."""
        poles = np.linalg.eigvals(self.a).astype(complex)
        return poles[np.argsort(-np.abs(poles), kind="stable")][: np.count_nonzero(poles)]

    @property
    def is_stable(self) -> bool:
        return bool((np.abs(self.poles) < 1 - AT_ONE).all())

    @property
    def only_integrates(self) -> bool:
        """Whether every pole that is not stable is an integrator."""
        return bool(_is_integrator(self.poles[np.abs(self.poles) >= 1 - AT_ONE]).all())

    def gain(self, input_span: Floats) -> Floats:
        """C (I - A)⁻¹ B + D, with a signed infinity for each path that integrates."""
        if not _is_integrator(self.poles).any():
            return self.c @ np.linalg.solve(np.eye(len(self.a)) - self.a, self.b) + self.d
        _, steps = self.step_responses(len(self.a) + 1)
        pulses = np.abs(np.diff(steps, axis=0, prepend=0)).max(axis=0) * input_span
        floor = _NEGLIGIBLE * pulses.max(axis=1, keepdims=True) / input_span
        gains = [self.path(*pair)._gain_of_path(floor[pair]) for pair in np.ndindex(self.d.shape)]
        return np.reshape(gains, self.d.shape)

    def _gain_of_path(self, least_slope: float) -> float:
        from scipy import linalg

        if not len(self.a):
            return self.d.item()
        # The integrators are sorted to the front, and then decoupled from the other states.
        t, basis, n = linalg.schur(self.a, sort=lambda re, im: _is_integrator(complex(re, im)))
        b, c = basis.T @ self.b, self.c @ basis
        others = np.eye(len(t) - n) - t[n:, n:]
        coupling = np.zeros((n, len(others)))
        if coupling.size:
            coupling = linalg.solve_sylvester(t[:n, :n], -t[n:, n:], -t[:n, n:])
        drive, slope = b[:n] - coupling @ b[n:], 0.0
        for _ in range(n):  # the highest power of time that the response holds decides its sign
            if abs(term := (c[:, :n] @ drive).item()) > least_slope:
                slope = term
            drive = t[:n, :n] @ drive - drive
        if slope:
            return float(np.copysign(np.inf, slope))
        return ((c[:, n:] + c[:, :n] @ coupling) @ np.linalg.solve(others, b[n:]) + self.d).item()

    def transient_length(self) -> float:
        """The samples after which the delays have passed and the stable modes have died out."""
        radius = np.abs(self.poles)
        slowest = radius[radius < 1 - AT_ONE].max(initial=0)
        return len(self.a) + 2 - (_TIME_CONSTANTS_TO_REST / np.log(slowest) if slowest else 0)

    def step_responses(self, length: float) -> tuple[Floats, Floats]:
        """Sample numbers up to `length` or an overflow, and the (outputs, inputs) response at each.

        Once the delays have passed the stride keeps doubling, so a slow pole costs little.
        """
        a, b, x = self.a, self.b, np.zeros_like(self.b)
        times, steps, stride = [0], [self.d], 1
        count = 2 * _SAMPLES_AT_ONE_STRIDE + len(a)
        with np.errstate(over="ignore", invalid="ignore"):
            while True:
                quick_a = _sparse_if_quicker(a)
                for _ in range(count):
                    x = quick_a @ x + b
                    y = self.c @ x + self.d
                    if times[-1] >= length or not np.abs(y).max() <= _checks.LARGEST:
                        return np.array(times, float), np.array(steps)
                    times.append(times[-1] + stride)
                    steps.append(y)
                a, b, stride, count = quick_a @ a, a @ b + b, 2 * stride, _SAMPLES_AT_ONE_STRIDE

    def frequency_response(self, z: Complexes) -> Complexes:
        """C (z I - A)⁻¹ B + D at each point, for one input and one output."""
        from scipy import linalg

        t, basis = linalg.schur(self.a, output="complex")
        b, x = basis.conj().T @ self.b[:, 0], np.zeros((len(t), len(z)), complex)
        for i in reversed(range(len(t))):
            later = i + 1 + np.flatnonzero(t[i, i + 1 :])
            x[i] = (b[i] + t[i, later] @ x[later]) / (z - t[i, i])
        return self.c[0] @ basis @ x + self.d.item()


def _is_integrator(pole: Any) -> Any:
    return abs(pole - 1) <= AT_ONE


def _reached(feeds: Mask, first: Any) -> Mask:
    """`feeds[i, j]` says that state j feeds state i."""
    reached, newest = first.copy(), first
    while newest.any():
        newest = feeds[:, newest].any(axis=1) & ~reached
        reached |= newest
    return reached


def _sparse_if_quicker(a: Floats) -> Any:
    """A long dead time makes a large matrix that is nearly all zeros."""
    from scipy import sparse

    return sparse.csr_array(a) if len(a) > 100 and np.count_nonzero(a) < a.size / 20 else a
