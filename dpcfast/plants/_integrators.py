"""Numba integrators for dx/dt = f(x, u, p), with u held over each sample.

A plant's equations are compiled functions `(x, u, p, result)`. They arrive as function pointers, so
each integrator is compiled once for all plants and can be cached on disk. Equations refuse a state
that cannot exist, such as a negative mass, by giving NaN.

Both integrators take several runs at once, each a row of `x` with its own entry of `steps`. They
advance `x` and `steps` in place, write the outputs at the end of sample k to `y[k]`, and return the
number of samples that every run completed.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numba import typed, types
from numba.extending import intrinsic

from dpcfast._checks import Floats

Equations = Callable[[Floats, Floats, Floats, Floats], None]

_VECTOR, _MATRIX, _STACK = types.float64[::1], types.float64[:, ::1], types.float64[:, :, ::1]
EQUATIONS_SIGNATURE = types.void(_VECTOR, _VECTOR, _VECTOR, _VECTOR)
_POINTER = types.FunctionType(EQUATIONS_SIGNATURE)
_LIST = types.ListType(_POINTER)


def _can_cache() -> bool:
    """Not in a read-only install with no home folder, where Numba refuses to go on."""
    try:
        numba.njit(cache=True)(_can_cache)
    except RuntimeError:
        return False
    return True


# Division by zero gives an infinity, which the integrators treat like any other bad state.
_OPTIONS: dict[str, Any] = {"cache": _can_cache(), "error_model": "numpy"}
compiled: Any = functools.partial(numba.njit, nogil=True, **_OPTIONS)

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


@intrinsic
def _borrowed(_: Any, array: Any) -> Any:
    """A view that counts no references, which would stall the processor. Its owner must outlive
    it, as a function's arguments do."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, arguments[0])
        view.meminfo = view.meminfo.type(None)
        return view._getvalue()

    return array(array), generate


@compiled
def _rk4(
    equations: Sequence[Equations],
    states: Floats,
    inputs: Floats,
    parameters: Floats,
    measured: Floats,
    dt: float,
    step: float,
    scratch: Floats,
) -> int:
    """The classical fourth-order method, in equal steps of at most `step`.

    The runs take turns at each stage, so that one need not wait for its own last result. A third
    function `(x, u, p, (size, count))` is the plant's own way to take a sample's steps.
    """
    rates, outputs = equations[0], equations[1]
    x, held, p, y = _borrowed(states), _borrowed(inputs), _borrowed(parameters), _borrowed(measured)
    work, (runs, n) = _borrowed(scratch), x.shape
    substeps = max(1, math.ceil(dt / step - 1e-9))
    h = dt / substeps
    k1, k2, k3, k4, trial = work[0], work[1], work[2], work[3], work[4]
    own_sample, has_own, steps = equations[-1], len(equations) > 2, np.array([h, substeps])
    for sample in range(len(held)):
        u = held[sample]
        for run in range(runs if has_own else 0):
            own_sample(x[run], u[run], p, steps)
        for _ in range(0 if has_own else substeps):
            for stage, reach in enumerate((h / 2, h / 2, h, 0.0)):
                at, slope = trial if stage else x, work[stage]
                for run in range(runs):
                    rates(at[run], u[run], p, slope[run])
                    for i in range(n):
                        trial[run, i] = x[run, i] + reach * slope[run, i]
            for run in range(runs):
                for i in range(n):
                    x[run, i] += h / 6 * (k1[run, i] + 2 * (k2[run, i] + k3[run, i]) + k4[run, i])
        for run in range(runs):
            outputs(x[run], u[run], p, y[sample, run])
            if not (_is_finite(x[run]) and _is_finite(y[sample, run])):
                return sample
    return len(held)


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
    run: int,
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
        u = inputs[sample, run]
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
        outputs(x, u, p, y[sample, run])
        if not _is_finite(y[sample, run]):
            return sample, step
    return len(inputs), step


@compiled
def _integrate(
    equations: Any, x: Floats, u: Floats, p: Floats, y: Floats, steps: Floats, dt: float, stiff: Any
) -> int:
    """`stiff` is Rosenbrock's tolerance, or None. Numba compiles only the branch that it picks."""
    if stiff is None:
        return _rk4(equations, x, u, p, y, dt, steps[0], np.empty((5, *x.shape)))
    completed = len(u)
    for run in range(len(x)):
        completed, steps[run] = _rosenbrock(
            equations, x[run], u[:completed], p, y, dt, steps[run], stiff, run
        )
    return completed


@intrinsic
def _store(_: Any, equations: Any, address: Any) -> Any:
    """Puts the list's handle where C++ can point at it."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[0], builder.inttoptr(arguments[1], arguments[0].type.as_pointer()))

    return types.void(equations, address), generate


@intrinsic
def _stored(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = builder.inttoptr(arguments[0], context.get_value_type(_LIST).as_pointer())
        context.nrt.incref(builder, _LIST, equations := builder.load(place))
        return equations

    return _LIST(address), generate


@functools.cache
def _entry(is_stiff: bool) -> Any:
    """`_integrate` as a C function. With no samples it only measures."""

    def entry(
        handle: int, sizes: Any, x: Any, u: Any, p: Any, y: Any, steps: Any, dt: float, stiff: float
    ) -> int:
        runs, samples, n, m, n_parameters, n_outputs = numba.carray(sizes, 6)
        equations, states, values = (
            _stored(handle),
            numba.carray(x, (runs, n)),
            numba.carray(p, n_parameters),
        )
        try:
            if not samples:
                equations[1](states[0], numba.carray(u, m), values, numba.carray(y, n_outputs))
                return 0
            return _integrate(
                equations,
                states,
                numba.carray(u, (samples, runs, m)),
                values,
                numba.carray(y, (samples, runs, n_outputs)),
                numba.carray(steps, runs),
                dt,
                stiff if is_stiff else None,
            )
        except Exception:  # from a user's equations; it cannot pass through C
            return 0

    real, arrays = types.float64, [types.CPointer(types.float64)] * 5
    signature = types.int64(types.intp, types.CPointer(types.int64), *arrays, real, real)
    return numba.cfunc(signature, **_OPTIONS)(entry)


def _pointer_list(
    rates: Equations, outputs: Equations, last: Equations, count: int, handle: int
) -> Sequence[Equations]:
    equations = typed.List.empty_list(_POINTER)
    equations.append(rates)
    equations.append(outputs)
    if count > 2:
        equations.append(last)
    _store(equations, handle)
    return equations


METHODS = ("rk4", "rosenbrock")


@functools.cache
def _load(function: Callable[..., Any], *arguments: Any) -> Any:
    """Compiled, or read from the disk cache, at first use."""
    return compiled([arguments])(function)


class Integrator:
    """A method, bound to a plant's equations.

    Numba takes far longer to find a function's pointer than to integrate a sample, so they are
    found once and kept in a list.
    """

    def __init__(self, method: str, rates: Any, outputs: Any, rk4_sample: Any) -> None:
        self._is_stiff = method != "rk4"
        has_own = not self._is_stiff and rk4_sample is not None
        functions = self._owners = [rates, outputs, *[rk4_sample] * has_own]
        for function in functions:
            # By argument types, as a call would: the disk cache files a full signature separately.
            if not function.signatures:
                function.compile(EQUATIONS_SIGNATURE.args)
        self._handle = np.zeros(8, np.intp)  # Numba's takes two
        listed = _load(_pointer_list, _POINTER, _POINTER, _POINTER, types.int64, types.intp)
        self._equations = listed(
            rates, outputs, functions[-1], len(functions), self._handle.ctypes.data
        )

    def __call__(
        self, x: Floats, u: Floats, p: Floats, y: Floats, steps: Floats, dt: float, tolerance: float
    ) -> int:
        stiff = tolerance if self._is_stiff else None
        return _integrate(self._equations, x, u, p, y, steps, dt, stiff)

    @property
    def addresses(self) -> tuple[int, int]:
        """Of the C function and the equations, for csrc/kernels/stepping/integrated_model.hpp."""
        return _entry(self._is_stiff).address, self._handle.ctypes.data


integrator = functools.lru_cache(maxsize=128)(Integrator)
