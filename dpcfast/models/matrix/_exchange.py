"""A path to and from python-control and SciPy."""

import math
import warnings
from typing import Any

import numpy as np
from scipy import signal

from dpcfast import _checks
from dpcfast._checks import MOST_LAGS, Floats
from dpcfast.models._linear_system import LinearSystem
from dpcfast.models._linearisation import python_control
from dpcfast.models.matrix._factors import MOST_ORDER
from dpcfast.models.matrix._form import Form, of_polynomials
from dpcfast.models.matrix._reduction import reduced_paths

_TOLERANCE, _NOTICEABLE = 1e-6, 1e-3  # of a discrete system's step response
_ROUNDING = 1e-11  # of a polynomial's largest term, at the typical size of the poles
_MOST_PADE = 20


def from_control(system: Any) -> Form:
    control = python_control()
    if not isinstance(system, control.TransferFunction | control.StateSpace):
        raise ValueError(
            f"system must be a python-control TransferFunction or StateSpace, got {system!r}"
        )
    _require_one_path(system.ninputs, system.noutputs)
    if isinstance(system, control.StateSpace):
        return _of_parts((system.A, system.B, system.C, system.D), system.dt)
    return _of_parts((system.num[0][0], system.den[0][0]), system.dt)


def from_scipy(system: Any) -> Form:
    if isinstance(system, list | tuple) and len(system) == 2:
        return _of_parts(tuple(system), None)
    if not isinstance(system, signal.lti | signal.dlti):
        raise ValueError(
            f"system must be a SciPy lti or dlti, or (numerator, denominator); got {system!r}"
        )
    if isinstance(system, signal.StateSpace):
        _require_one_path(system.inputs, system.outputs)
        return _of_parts((system.A, system.B, system.C, system.D), system.dt)
    if isinstance(system, signal.ZerosPolesGain):
        return _of_parts(signal.zpk2tf(system.zeros, system.poles, system.gain), system.dt)
    return _of_parts((system.num, system.den), system.dt)


def _require_one_path(inputs: int, outputs: int) -> None:
    if (inputs, outputs) != (1, 1):
        raise ValueError(
            f"system has {inputs} input(s) and {outputs} output(s); give one path at a time"
        )


def _of_parts(parts: tuple[Any, ...], dt: float | bool | None) -> Form:
    """Two polynomials or four matrices."""
    if len(parts) == 2:
        above, below = map(_checks.sample, ("the numerator", "the denominator"), parts)
        above, below = np.trim_zeros(above, "f"), np.trim_zeros(below, "f")
        if len(above) > len(below) or not len(below):
            raise ValueError("the numerator's degree must not be above the denominator's")
        if not dt or not len(above):
            return of_polynomials(above, below)
        parts = _discrete_matrices(above, below)
    matrices = [_checks.floats("system", part) for part in parts]
    for matrix in matrices:
        _checks.require_finite("system", matrix)
    if dt:
        return _of_discrete(LinearSystem(*matrices))._stretched(float(dt))
    return of_polynomials(*_polynomials(*matrices))


def _discrete_matrices(above: Floats, below: Floats) -> tuple[Floats, ...]:
    """SciPy's own conversion drops small leading coefficients, which a short sample time gives."""
    order = len(below) - 1
    top, bottom = np.pad(above, (order + 1 - len(above), 0)) / below[0], below[1:] / below[0]
    a = np.eye(order, k=-1)
    a[:1] = -bottom
    return a, np.eye(order, 1), (top[1:] - top[0] * bottom)[None], top[None, :1]


def _polynomials(a: Floats, b: Floats, c: Floats, d: Floats) -> tuple[Floats, Floats]:
    """Without the coefficients that only rounding keeps from being 0."""
    if not len(a):
        return d[0], np.ones(1)
    poles = np.linalg.eigvals(a)
    poles[np.abs(poles) <= 1e-7 * np.abs(poles).max()] = 0
    typical = np.exp(np.log(np.abs(poles[poles != 0])).mean()) if poles.any() else 1.0
    # The numerator is linear in b, so b can take the size that keeps most digits.
    factor = typical / (np.abs(b @ c).max() or 1.0)
    below = np.poly(poles).real.astype(float)
    above = (np.poly(a - factor * b @ c) - np.poly(a)).real / factor + d.item() * below
    terms = np.abs(above) * typical ** np.arange(len(above))[::-1]
    return np.where(terms > _ROUNDING * terms.max(), above, 0), below


def _of_discrete(system: LinearSystem) -> Form:
    """In samples."""
    order = min(2 * len(system.poles) + 1, MOST_ORDER)
    found = reduced_paths(system, np.ones(1), _TOLERANCE, order)
    form, error, _ = found.get((0, 0), (Form(0.0), 0.0, True))
    if error > _NOTICEABLE:
        warnings.warn(
            f"the continuous path differs from the discrete system's step response by {error:.1%}",
            stacklevel=5,
        )
    return form


def to_control(form: Form, dt: float | None, pade: int | None) -> Any:
    control, parts = python_control(), _parts(form, dt, pade)
    return control.tf(*parts) if dt is None else control.ss(*parts, form._checked_dt(dt))


def to_scipy(form: Form, dt: float | None, pade: int | None) -> Any:
    parts = _parts(form, dt, pade)
    if dt is not None:
        return signal.StateSpace(*parts, dt=form._checked_dt(dt))
    # Its constructor would drop small leading coefficients.
    system = signal.TransferFunction([1.0], [1.0])
    system.num, system.den = parts
    return system


def _parts(form: Form, dt: float | None, pade: int | None) -> tuple[Floats, ...]:
    if dt is not None and pade is not None:
        raise ValueError("give dt or pade, not both: a sampled dead time is exact")
    if dt is not None:
        return _sampled_matrices(form, form._checked_dt(dt))
    if form.dead_time and pade is None:
        raise ValueError(
            f"that library cannot hold the dead time of {form.dead_time:g}; give dt= for the exact "
            "sampled system, or pade= for an approximation of that order"
        )
    order = 0 if pade is None else _checks.integer("pade", pade, least=0, most=_MOST_PADE)
    powers = np.arange(order + 1 if form.dead_time else 1)[::-1]
    shares = [math.comb(order, k) / math.perm(2 * order, k) for k in powers.tolist()]
    delay = shares * form.dead_time**powers
    above, below = form._polynomials()
    return np.convolve(above, delay * (-1.0) ** powers), np.convolve(below, delay)


def _sampled_matrices(form: Form, dt: float) -> tuple[Floats, ...]:
    """The first state is the input of the sample before, which a fractional dead time needs."""
    path = form._sampled(dt)
    if path.dead_time > MOST_LAGS:
        raise ValueError(f"dt={dt:g} makes the dead time longer than {MOST_LAGS} samples")
    a = np.pad(np.roll(np.delete(path.rows, -2, axis=1), 1, axis=1), ((1, 0), (0, 0)))
    b, c = np.r_[1, path.rows[:, -2]][:, None], np.r_[0, path.weights][None]
    system = LinearSystem(a, b, c, np.zeros((1, 1))).without_idle_states()
    system = system.delayed(np.array([int(path.dead_time)]))
    return system.a, system.b, system.c, system.d
