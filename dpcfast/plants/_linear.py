"""Linear plants, from a state space or from first-order lags with dead time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._errors import DivergenceError
from dpcfast._locking import exclusive
from dpcfast.plants._integrators import compiled
from dpcfast.plants._lags import Lags
from dpcfast.plants._plant import Plant
from dpcfast.stepping import CompiledStepper, Recipe, Stepper, sparse_rows

_LONGEST_RESPONSE = 2**17
_SETTLED = 1e-3  # of a step response's largest value


@compiled
def _iterate(
    starts: np.ndarray, columns: np.ndarray, values: Floats, x: Floats, u: Floats, y: Floats
) -> int:
    """x ← A x + B u, then y = C x + D u, on the sparse rows of [[A, B], [C, D]].

    Returns the number of samples completed.
    """
    order = len(x)
    both = np.concatenate((x, np.zeros(u.shape[1])))
    for k in range(len(u)):
        both[order:] = u[k]
        for row in range(len(starts) - 1):
            if row == order:
                both[:order] = x
            total = 0.0
            for entry in range(starts[row], starts[row + 1]):
                total += values[entry] * both[columns[entry]]
            if not abs(total) <= _checks.LARGEST:
                return k
            if row < order:
                x[row] = total
            else:
                y[k, row - order] = total
    return len(u)


def _require_valid_indices(name: str, matrix: Any) -> None:
    """SciPy lets a compressed matrix point outside itself."""
    try:
        matrix.check_format(full_check=True)
        # Its check skips a matrix that claims to be empty.
        if (np.diff(matrix.indptr) < 0).any():
            raise ValueError("indptr must not decrease")
    except ValueError as error:
        raise ValueError(f"{name} is not a valid sparse matrix: {error}") from None


def _matrix(name: str, value: Any, rows: int | None, columns: int | None) -> sparse.csr_array:
    """A vector lies along whichever axis is given."""
    if not sparse.issparse(value):
        value = _checks.floats(name, value)
        _checks.require_finite(name, value)
        if value.ndim < 2:
            value = value.reshape((-1, 1) if columns is None else (1, -1))
    elif hasattr(value, "check_format"):
        _require_valid_indices(name, value.copy())  # the check tidies it in place
    shape = value.shape
    if len(shape) != 2 or 0 in shape or shape != (rows or shape[0], columns or shape[1]):
        raise ValueError(
            f"{name} must have shape ({rows or 'any'}, {columns or 'any'}), got {shape}"
        )
    matrix = sparse.csr_array(value, dtype=np.float64)
    _checks.require_finite(name, matrix.data)
    return matrix


class LinearPlant(Plant):
    """x ← A x + B (u - u0) over each sample, and y = y0 + C x + D (u - u0), starting from x = 0.

    With `continuous`, A and B give dx/dt instead, and are sampled exactly. An output is measured
    before the next input is applied, so D acts on the input of the sample before.
    """

    _difference_step = 1.0  # any nudge is exact, and a large one is the least rounded
    _is_linear = True
    _lags: Lags | None = None  # by which its stepper shifts dead times in a buffer

    def __init__(
        self,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        D: ArrayLike | None = None,
        *,
        dt: float = 1.0,
        continuous: bool = False,
        u0: ArrayLike = 0.0,
        y0: ArrayLike = 0.0,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        input_range: ArrayLike | None = None,
        output_range: ArrayLike | None = None,
    ) -> None:
        order = _matrix("A", A, None, None).shape[0]
        a, b = _matrix("A", A, order, order), _matrix("B", B, order, None)
        c = _matrix("C", C, None, order)
        n_outputs, n_inputs = c.shape[0], b.shape[1]
        d = _matrix("D", np.zeros((n_outputs, n_inputs)) if D is None else D, n_outputs, n_inputs)
        super().__init__(
            np.zeros(order),
            _checks.per_channel("u0", u0, n_inputs),
            dt=dt,
            n_outputs=n_outputs,
            input_names=input_names,
            output_names=output_names,
            input_range=input_range,
            output_range=output_range,
        )
        self._y0 = _checks.per_channel("y0", y0, n_outputs)
        top = sparse.hstack([a, b])
        if _checks.flag("continuous", continuous):
            with np.errstate(all="ignore"):
                top = linalg.expm(self.dt * np.pad(top.toarray(), ((0, n_inputs), (0, 0))))[:order]
            _checks.require_finite("the sampled system", top)
        self._system = sparse.vstack([sparse.csr_array(top), sparse.hstack([c, d])], format="csr")

    @classmethod
    def from_lags(
        cls,
        gain: ArrayLike,
        time_constant: ArrayLike = 0.0,
        dead_time: ArrayLike = 0.0,
        *,
        dt: float = 1.0,
        **options: Any,
    ) -> LinearPlant:
        """Input j moves output i by `gain[i, j]` exp(-`dead_time` s) / (`time_constant` s + 1).

        The times are one number or a matrix like `gain`, in the units of `dt`, and need not be
        whole samples. Without them the plant settles within a sample. `options` are the
        constructor's operating point, names and ranges.
        """
        dt = _checks.number("dt", _checks.seconds(dt), above=0)
        lags = Lags.of(gain, time_constant, dead_time, dt)
        plant = cls(*lags.state_space(), dt=dt, continuous=False, **options)
        # Feedthrough is no part of the lags.
        plant._lags = lags if options.get("D") is None else None
        return plant

    def _require_sound(self) -> None:
        super()._require_sound()
        states, inputs, outputs = self._sizes
        _require_valid_indices("the plant's matrix", self._system)
        if (*self._system.shape, *self._y0.shape) != (states + outputs, states + inputs, outputs):
            raise ValueError("this LinearPlant is damaged: an array has the wrong shape")

    def _parts(self) -> tuple[Any, Any, Any, Any]:
        order, system = len(self._x), self._system
        top, bottom = system[:order], system[order:]
        return top[:, :order], top[:, order:], bottom[:, :order], bottom[:, order:]

    @property
    def state_space(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The sampled A, B, C and D."""
        a, b, c, d = (part.toarray() for part in self._parts())
        return a, b, c, d

    @property
    def gain(self) -> Floats:
        """The (outputs, inputs) steady-state gain."""
        a, b, c, d = self._parts()
        try:
            rest = splu(sparse.csc_array(sparse.eye_array(a.shape[0]) - a)).solve(b.toarray())
        except RuntimeError:
            raise ValueError("the plant integrates, so it has no steady-state gain") from None
        return c @ rest + d.toarray()

    def impulse_response(self, lags: int | None = None) -> Floats:
        """(lags, outputs, inputs): row k is the response k + 1 samples after a unit pulse began.

        By default it lasts until every step response is within 0.1 % of its end. What is left then
        goes into the last row, so that the rows sum to `gain`.
        """
        if lags is not None:
            pulses = np.zeros((len(self._u), _checks.integer("lags", lags), len(self._u)))
            pulses[:, 0] = np.eye(len(self._u))
            return np.dstack([self._run(np.zeros(len(self._x)), pulse) for pulse in pulses])
        # A dead time can keep the outputs still for as many samples as there are states.
        gain, lags = self.gain, 16 + 2 * len(self._x)
        while True:
            response = self.impulse_response(lags)
            steps = response.cumsum(axis=0)
            moving = (
                np.abs(steps - gain)
                > _SETTLED * np.abs(steps).max(axis=0) + 1e-12 * np.abs(gain).max()
            ).any(axis=(1, 2))
            length = max(np.flatnonzero(moving), default=-1) + 2
            if 2 * length <= lags:
                response[length - 1] += gain - steps[length - 1]
                return response[:length]
            if lags > _LONGEST_RESPONSE:
                raise ValueError(f"the plant does not settle within {lags // 2} samples")
            lags *= 2

    @exclusive
    def measure(self) -> Floats:
        both = np.concatenate([self._x, self._u - self._u0])
        return self._y0 + (self._system @ both)[len(self._x) :]

    def _run(self, x: Floats, u: Floats) -> Floats:
        """In deviations from the operating point; it advances `x` in place."""
        y, system = np.empty((len(u), len(self._y0))), self._system
        completed = _iterate(system.indptr, system.indices, system.data, x, u, y)
        if completed < len(u):
            raise DivergenceError(f"LinearPlant diverged at sample {completed}", completed)
        return y

    def _as_stepper(self) -> Stepper:
        return _LinearPlantStepper(self)

    def _advance(self, u: Floats) -> Floats:
        x = self._x.copy()
        y = self._y0 + self._run(x, u - self._u0)
        if len(u):
            self._x, self._u = x, u[-1].copy()
        return y


class _LinearPlantStepper(CompiledStepper):
    """Its state is the plant's, and the last input."""

    _is_linear = True

    def __init__(self, plant: LinearPlant) -> None:
        names = {"input_names": plant.input_names, "output_names": plant.output_names}
        super().__init__(plant._input_span, plant._output_span, dt=plant.dt, **names)
        self._plant = plant
        self._start(x=plant._x, u=plant._u)

    def _recipe(self) -> Recipe:
        plant = self._plant
        if plant._lags:
            return plant._lags.recipe(plant._u0, plant._y0)
        a, b, c, d = plant._parts()
        (n, m), u0 = b.shape, plant._u0
        matrices = (
            sparse.block_diag([a, sparse.csr_array((m, m))], format="csr"),
            sparse.block_array([[b, None], [sparse.eye_array(m), u0[:, None]]], format="csr"),
            sparse.hstack([c, d], format="csr"),
        )
        vectors = u0, plant._y0 - d @ u0, np.arange(n + m)
        return Recipe("linear_model", (*map(sparse_rows, matrices), *vectors))
