"""The dynamics from one input to one output, as an engineer writes them."""

from __future__ import annotations

import numbers
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._memory import require_memory
from dpcfast.models.matrix import _exchange
from dpcfast.models.matrix._factors import checked_factors, formula, order_of
from dpcfast.models.matrix._form import Form
from dpcfast.models.subspace._state_space import require_bounded

_POWERS_OF_S = {1: "s", 2: "s²"}


@dataclass(frozen=True, init=False, repr=False)
class TransferFunction(Form):
    """A gain, lags, leads and a dead time. `print` shows its formula.

        K (T1 s + 1) (T2 s + 1) ... e^(-θ s) / ((τ1 s + 1) (τ2 s + 1) ...)

    It cannot be changed, but `1.3 * path` scales it, and `path * other` puts two in series. Its
    arguments are also its attributes. Times are in seconds, or in samples in a model with no `dt`.

    Parameters
    ----------
    gain
        K. With an integrator it is the output's slope for one unit of input.
    lags, leads
        The time constants τ and T. A negative lag is an unstable pole, and a negative lead an
        inverse response. A pair (τ, ζ) in the list stands for τ² s² + 2 ζ τ s + 1, which
        oscillates if the damping ratio ζ is under 1. Two conjugate complex numbers do so too.
    dead_time
        θ, which need not be a whole number of samples.
    integrators
        1 or 2 divide it by s or s². -1 multiplies it by s, for a response that returns to zero.
    """

    __array_ufunc__ = None  # so that a NumPy number scales it as a plain one does

    def __init__(
        self,
        gain: float,
        lags: Any = (),
        leads: Any = (),
        dead_time: float = 0.0,
        integrators: int = 0,
    ) -> None:
        form = Form(
            _checks.number("gain", gain),
            checked_factors("lags", lags),
            checked_factors("leads", leads),
            _checks.number("dead_time", _checks.seconds(dead_time), least=0),
            _checks.integer("integrators", _as_count(integrators), least=-2, most=2),
        )
        if form._relative_order < 0:
            above = order_of(form.leads) + max(-form.integrators, 0)
            raise ValueError(
                f"the leads have order {above}, and the lags and integrators only "
                f"{above + form._relative_order}; no plant responds so, so add a lag"
            )
        vars(self).update(vars(form if form.gain else Form(0.0)))

    @classmethod
    def from_control(cls, system: Any, *, dead_time: float = 0.0) -> TransferFunction:
        """From a python-control system with one input and one output, behind `dead_time`.

        A discrete one becomes the continuous one that has its step response at every sample.
        """
        return cls(**vars(_exchange.from_control(system))) * cls(1, dead_time=dead_time)

    @classmethod
    def from_scipy(cls, system: Any, *, dead_time: float = 0.0) -> TransferFunction:
        """The same from a `scipy.signal.lti` or `dlti`, or a (numerator, denominator) pair."""
        return cls(**vars(_exchange.from_scipy(system))) * cls(1, dead_time=dead_time)

    def to_control(self, *, dt: float | None = None, pade: int | None = None) -> Any:
        """For python-control, which has no dead time. So give one of these if there is any:

        `dt` gives the exact sampled state space, and `pade` is the order of a Padé approximation.
        """
        return _exchange.to_control(self, dt, pade)

    def to_scipy(self, *, dt: float | None = None, pade: int | None = None) -> Any:
        """The same as a `scipy.signal.TransferFunction`, or with `dt` a `StateSpace`."""
        return _exchange.to_scipy(self, dt, pade)

    def step_response(self, n_samples: int, dt: float = 1.0) -> Floats:
        """At the times 0, `dt`, 2 `dt` and so on, after a unit step at time 0.

        An output is measured just before the input changes, so a jump shows a sample later.
        """
        n_samples = _checks.integer("n_samples", n_samples)
        require_memory(f"n_samples={n_samples}", n_samples * (order_of(self.lags) + 4))
        y = self._step_response(n_samples, self._checked_dt(dt))
        return require_bounded(y[:, None])[:, 0]

    def __bool__(self) -> bool:
        return bool(self.gain)

    def __mul__(self, other: float | TransferFunction) -> TransferFunction:
        if isinstance(other, numbers.Real):
            other = TransferFunction(_checks.number("a path's factor", other))
        if not isinstance(other, TransferFunction):
            return NotImplemented
        return TransferFunction(
            self.gain * other.gain,
            self.lags + other.lags,
            self.leads + other.leads,
            self.dead_time + other.dead_time,
            self.integrators + other.integrators,
        )

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> TransferFunction:
        if not _checks.number("a path's divisor", divisor):
            raise ValueError("a path cannot be divided by 0")
        return replace(self, gain=self.gain / divisor)

    def __neg__(self) -> TransferFunction:
        return replace(self, gain=-self.gain)

    def __str__(self) -> str:
        above = [f"{self.gain:.4g}", _POWERS_OF_S.get(-self.integrators), *map(formula, self.leads)]
        above.append(f"e^(-{self.dead_time:.4g} s)" if self.dead_time else None)
        below = list(filter(None, [_POWERS_OF_S.get(self.integrators), *map(formula, self.lags)]))
        text = " ".join(filter(None, above))
        if not below:
            return text
        return f"{text} / {below[0]}" if len(below) == 1 else f"{text} / ({' '.join(below)})"

    def __repr__(self) -> str:
        given = {name: value for name, value in vars(self).items() if value and name != "gain"}
        shown = (f"{k}={list(v) if isinstance(v, tuple) else v!r}" for k, v in given.items())
        return f"TransferFunction({', '.join([repr(self.gain), *shown])})"


def _as_count(value: Any) -> Any:
    return int(value) if isinstance(value, bool | np.bool_) else value
