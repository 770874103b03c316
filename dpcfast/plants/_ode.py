"""A plant from the user's own equations."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.plants._integrated import IntegratedPlant
from dpcfast.plants._integrators import EQUATIONS_SIGNATURE, Equations

UserFunction = Callable[[Floats, Floats, Floats], Any]


def _whole_state(x: Floats, u: Floats, p: Floats) -> Floats:
    return x


def _compile(name: str, function: UserFunction, *start: Floats) -> tuple[Equations, int]:
    """`function` in the integrators' form, and how many values it gives."""
    function = getattr(function, "py_func", function)
    # Plain Python goes first, since its errors point at the user's line. It also catches writes to
    # the arguments, which would corrupt the integrator's state.
    try:
        with np.errstate(all="ignore"):
            first = function(*(_checks.read_only(array) for array in start))
    except Exception as error:
        raise ValueError(f"{name}(x0, u0, p) raised {error!r}") from error
    count = len(_checks.sample(f"{name}(x0, u0, p)", first))

    try:
        evaluate = numba.njit(error_model="numpy", boundscheck=True)(function)

        def from_number(x: Floats, u: Floats, p: Floats, result: Floats) -> None:
            result[0] = evaluate(x, u, p)

        def from_sequence(x: Floats, u: Floats, p: Floats, result: Floats) -> None:
            values = evaluate(x, u, p)
            for i in range(count):
                result[i] = values[i]

        def from_tuple(x: Floats, u: Floats, p: Floats, result: Floats) -> None:
            # An array lets integers and floats mix.
            result[:] = np.array(evaluate(x, u, p))

        adapter = from_number if np.ndim(first) == 0 else from_sequence
        if isinstance(first, tuple) and not all(isinstance(value, float) for value in first):
            adapter = from_tuple
        return numba.njit(EQUATIONS_SIGNATURE, boundscheck=True)(adapter), count
    except (NumbaError, TypeError) as error:
        raise ValueError(
            f"Numba cannot compile {name}; it must be a plain function that uses arithmetic, math, "
            f"NumPy and other Numba functions. Numba says: {error}"
        ) from error


class ODEPlant(IntegratedPlant):
    """The plant dx/dt = rates(x, u, p), y = outputs(x, u, p), compiled by Numba.

    Parameters
    ----------
    rates, outputs
        Functions of three arrays that return a tuple, list or array, or one number. A tuple is
        fastest. Without `outputs` the state is measured.
    x0, u0
        The initial state and inputs.
    dt
        The sample time, in the time unit of `rates`.
    parameters
        Names and values, which `p` holds in this order and `set_parameters` can change.
    input_range, output_range
        A (low, high) pair for each channel. Inputs outside theirs are refused. Both scale the
        weights of a controller that uses the plant as its model.
    method
        "rosenbrock" adapts its step to `tolerance` and copes with stiff plants; `rates` can refuse
        a trial state by returning NaN. "rk4" takes fixed steps of `step_size` (default: dt / 10).
    """

    def __init__(
        self,
        rates: UserFunction,
        *,
        x0: ArrayLike,
        u0: ArrayLike,
        dt: float,
        outputs: UserFunction | None = None,
        parameters: Mapping[str, float] | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        input_range: ArrayLike | None = None,
        output_range: ArrayLike | None = None,
        method: str = "rosenbrock",
        step_size: float | None = None,
        tolerance: float = 1e-6,
    ) -> None:
        parameters = {} if parameters is None else parameters
        if not isinstance(parameters, Mapping):
            raise ValueError(f"parameters must map names to numbers, got {parameters!r}")
        x, u = _checks.sample("x0", x0), _checks.sample("u0", u0)
        p = np.array([_checks.number(name, value) for name, value in parameters.items()])
        compiled_rates, n_rates = _compile("rates", rates, x, u, p)
        if n_rates != len(x):
            raise ValueError(f"rates gives {n_rates} value(s), but x0 has {len(x)} state(s)")
        compiled_outputs, n_outputs = _compile("outputs", outputs or _whole_state, x, u, p)
        super().__init__(
            compiled_rates,
            compiled_outputs,
            x,
            u,
            parameters=parameters,
            method=method,
            step_size=step_size,
            tolerance=tolerance,
            dt=dt,
            n_outputs=n_outputs,
            input_names=input_names,
            output_names=output_names,
            input_range=input_range,
            output_range=output_range,
        )
