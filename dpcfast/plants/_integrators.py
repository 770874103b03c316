"""Numba integrators for dx/dt = f(x, u, p), with u held over each sample.

A plant's equations are compiled functions `(x, u, p, result)`. They arrive as function pointers, so
each integrator is compiled once for all plants and can be cached on disk. Equations refuse a state
that cannot exist, such as a negative mass, by giving NaN.

Both integrators advance `x` in place, write the outputs at the end of sample k to `y[k]`, and
return the number of samples completed and the step size to go on with.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numba import typed, types

from dpcfast._checks import Floats

Equations = Callable[[Floats, Floats, Floats, Floats], None]
Integrator = Callable[..., tuple[int, int, float]]

_VECTOR, _MATRIX, _STACK = types.float64[::1], types.float64[:, ::1], types.float64[:, :, ::1]
EQUATIONS_SIGNATURE = types.void(_VECTOR, _VECTOR, _VECTOR, _VECTOR)
_POINTER = types.FunctionType(EQUATIONS_SIGNATURE)


def _can_cache() -> bool:
    """Not in a read-only install with no home folder, where Numba refuses to go on."""
    try:
        numba.njit(cache=True)(_can_cache)
    except RuntimeError:
        return False
    return True


# Division by zero gives an infinity, which the integrators treat like any other bad state.
compiled: Any = functools.partial(numba.njit, cache=_can_cache(), nogil=True, error_model="numpy")

_MOST_STEPS_IN_SAMPLE = 200_000


@compiled
def _is_finite(values: Floats) -> bool:
    total = 0.0
    for value in values:
        total += 0.0 * value
    return total == 0.0


@compiled
def _add_scaled(x: Floats, factor: float, direction: Floats, result: Floats) -> None:
    for i in range(len(x)):
        result[i] = x[i] + factor * direction[i]


@compiled
def _rk4(
    equations: Sequence[Equations],
    x: Floats,
    inputs: Floats,
    p: Floats,
    y: Floats,
    dt: float,
    step: float,
    tolerance: float,
) -> tuple[int, float]:
    """The classical fourth-order method, in equal steps of at most `step`.

    A third function `(x, u, p, (size, count))` is the plant's own way to take a sample's steps.
    """
    rates, outputs = equations[0], equations[1]
    substeps = max(1, math.ceil(dt / step - 1e-9))
    h = dt / substeps
    work = np.empty((5, len(x)))
    k1, k2, k3, k4, trial = work[0], work[1], work[2], work[3], work[4]
    own_sample, has_own, steps = equations[-1], len(equations) > 2, np.array([h, substeps])
    # Copies, since a view of a row would count references, and that stalls the processor.
    u, measured = np.empty(inputs.shape[1]), np.empty(y.shape[1])
    for sample in range(len(inputs)):
        for i in range(len(u)):
            u[i] = inputs[sample, i]
        if has_own:
            own_sample(x, u, p, steps)
        for _ in range(0 if has_own else substeps):
            rates(x, u, p, k1)
            _add_scaled(x, h / 2, k1, trial)
            rates(trial, u, p, k2)
            _add_scaled(x, h / 2, k2, trial)
            rates(trial, u, p, k3)
            _add_scaled(x, h, k3, trial)
            rates(trial, u, p, k4)
            for i in range(len(x)):
                x[i] += h / 6 * (k1[i] + 2 * (k2[i] + k3[i]) + k4[i])
        outputs(x, u, p, measured)
        for i in range(len(measured)):
            y[sample, i] = measured[i]
        if not (_is_finite(x) and _is_finite(measured)):
            return sample, step
    return len(inputs), step


@compiled
def _factor(matrix: Floats, pivots: np.ndarray) -> None:
    """LU with row pivoting, in place. For a dozen states a LAPACK call costs more than this."""
    n = len(matrix)
    for j in range(n):
        pivot = j
        for i in range(j + 1, n):
            if abs(matrix[i, j]) > abs(matrix[pivot, j]):
                pivot = i
        pivots[j] = pivot
        for column in range(n):
            matrix[j, column], matrix[pivot, column] = matrix[pivot, column], matrix[j, column]
        for i in range(j + 1, n):
            matrix[i, j] /= matrix[j, j]
            for column in range(j + 1, n):
                matrix[i, column] -= matrix[i, j] * matrix[j, column]


@compiled
def _solve(factors: Floats, pivots: np.ndarray, b: Floats) -> None:
    n = len(b)
    for i in range(n):
        b[i], b[pivots[i]] = b[pivots[i]], b[i]
        for j in range(i):
            b[i] -= factors[i, j] * b[j]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            b[i] -= factors[i, j] * b[j]
        b[i] /= factors[i, i]


@compiled
def _rosenbrock(
    equations: Sequence[Equations],
    x: Floats,
    inputs: Floats,
    p: Floats,
    y: Floats,
    dt: float,
    step: float,
    tolerance: float,
) -> tuple[int, float]:
    """The L-stable 2(3) pair of Shampine and Reichelt, for stiff plants.

    A step is kept when every state's error is under `tolerance * (|x| + 1)` and the equations
    accept the new state.
    """
    rates, outputs = equations[0], equations[1]
    n = len(x)
    d, e32 = 1 / (2 + math.sqrt(2)), 6 + math.sqrt(2)
    work = np.empty((7, n))
    f0, f1, f2, k1, k2, k3, trial = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    jacobian, w, pivots = np.empty((n, n)), np.empty((n, n)), np.empty(n, np.int64)

    for sample in range(len(inputs)):
        u = inputs[sample]
        rates(x, u, p, f0)
        remaining, moved, attempts = dt, True, 0
        while remaining > 0:
            attempts += 1
            if attempts > _MOST_STEPS_IN_SAMPLE or step < 1e-14 * dt:
                return sample, step
            if moved:
                trial[:] = x
                for j in range(n):
                    # Backwards, where forwards leaves the states that can exist.
                    for sign in (1.0, -1.0):
                        trial[j] = x[j] + sign * 1e-8 * (abs(x[j]) + 1)
                        rates(trial, u, p, f1)
                        if _is_finite(f1):
                            break
                    for i in range(n):
                        jacobian[i, j] = (f1[i] - f0[i]) / (trial[j] - x[j])
                    trial[j] = x[j]

            h = min(step, remaining)
            for i in range(n):
                for j in range(n):
                    w[i, j] = (i == j) - h * d * jacobian[i, j]
                k1[i] = f0[i]
            _factor(w, pivots)
            _solve(w, pivots, k1)
            _add_scaled(x, h / 2, k1, trial)
            rates(trial, u, p, f1)
            _add_scaled(f1, -1.0, k1, k2)
            _solve(w, pivots, k2)
            _add_scaled(k2, 1.0, k1, k2)
            _add_scaled(x, h, k2, trial)
            rates(trial, u, p, f2)
            for i in range(n):
                k3[i] = f2[i] - e32 * (k2[i] - f1[i]) - 2 * (k1[i] - f0[i])
            _solve(w, pivots, k3)

            error = 1e-12 if _is_finite(k3) and _is_finite(trial) else math.inf
            for i in range(n):
                allowed = tolerance * (abs(x[i]) + 1)
                error = max(error, abs(h / 6 * (k1[i] - 2 * k2[i] + k3[i])) / allowed)
            proposed = h * min(5.0, max(0.2, 0.8 * error ** (-1 / 3)))
            moved = error <= 1
            if moved:
                remaining -= h
                for i in range(n):
                    x[i], f0[i] = trial[i], f2[i]
            # A step cut short by the end of the sample says nothing against the longer one.
            step = max(step, proposed) if moved and h < step else proposed
        outputs(x, u, p, y[sample])
        if not _is_finite(y[sample]):
            return sample, step
    return len(inputs), step


@compiled
def _integrate(
    equations: Any, x: Floats, u: Floats, p: Floats, y: Floats, dt: float, step: float, stiff: Any
) -> tuple[int, float]:
    """`stiff` is Rosenbrock's tolerance, or None. Numba compiles only the branch that it picks."""
    if stiff is None:
        return _rk4(equations, x, u, p, y, dt, step, 0.0)
    return _rosenbrock(equations, x, u, p, y, dt, step, stiff)


def _runs(
    equations: Sequence[Equations],
    x: Floats,
    u: Floats,
    branches: np.ndarray,
    p: Floats,
    y: Floats,
    dt: float,
    step: float,
    stiff: Any,
) -> tuple[int, int, float]:
    """Several, along the first axis of `x`, `u` and `y`. The last is the trunk. Each other one
    starts from its own state, or branches off the trunk at a later sample; these must ascend.

    Returns a run that failed or the trunk, the samples that it completed, and the step size.
    """
    trunk, done = len(x) - 1, 0
    for run in range(len(x)):
        start = branches[run] if run < trunk else u.shape[1]
        if start > done:
            part = u[trunk, done:start]
            count, step = _integrate(equations, x[trunk], part, p, y[trunk, done:], dt, step, stiff)
            done += count
        if run == trunk or done < start:
            break
        for i in range(x.shape[1] * (start > 0)):
            x[run, i] = x[trunk, i]
        for k in range(start):
            for i in range(y.shape[2]):
                y[run, k, i] = y[trunk, k, i]
        count, _ = _integrate(equations, x[run], u[run, start:], p, y[run, start:], dt, step, stiff)
        if start + count < u.shape[1]:
            return run, start + count, step
    return trunk, done, step


def _pointer_list(
    rates: Equations, outputs: Equations, last: Equations, count: int
) -> Sequence[Equations]:
    equations = typed.List.empty_list(_POINTER)
    equations.append(rates)
    equations.append(outputs)
    if count > 2:
        equations.append(last)
    return equations


METHODS = ("rk4", "rosenbrock")


@functools.cache
def _load(function: Callable[..., Any], *arguments: Any) -> Any:
    """Compiled, or read from the disk cache, at first use."""
    return compiled([arguments])(function)


@functools.lru_cache(maxsize=128)
def integrator(method: str, rates: Any, outputs: Any, rk4_sample: Any) -> Integrator:
    """`_runs`, bound to a method and a plant's equations.

    Numba takes far longer to find a function's pointer than to integrate a sample, so they are
    found once and kept in a list. This cache keeps their owners alive.
    """
    functions = [rates, outputs, *[rk4_sample] * (method == "rk4" and rk4_sample is not None)]
    for function in functions:
        # By argument types, as a call would: the disk cache files a full signature separately.
        if not function.signatures:
            function.compile(EQUATIONS_SIGNATURE.args)
    listed = _load(_pointer_list, _POINTER, _POINTER, _POINTER, types.int64)
    equations = listed(rates, outputs, functions[-1], len(functions))
    real, arrays = types.float64, (_MATRIX, _STACK, types.int64[::1], _VECTOR, _STACK)
    stiff = types.none if method == "rk4" else real
    return functools.partial(
        _load(_runs, types.ListType(_POINTER), *arrays, real, real, stiff), equations
    )
