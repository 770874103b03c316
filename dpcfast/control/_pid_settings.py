"""The settings of one PID loop."""

import math
import numbers
from dataclasses import KW_ONLY, dataclass

from dpcfast import _checks

_DERIVATIVE_OVER_FILTER = 10


@dataclass(frozen=True)
class PIDSettings:
    """The ideal (ISA, non-interacting) form: u = Kc (e + ∫ e dt / Ti - Td dy/dt), e = setpoint - y.

    `pid_settings` works them out from a model, or you can give your own. Times are in the unit of
    `dt`.

    Parameters
    ----------
    gain
        Kc, in input units for each output unit. It has the sign of the plant's gain.
    integral_time
        Ti. Infinity turns the integral action off.
    derivative_time
        Td, or 0 for a PI controller.
    dt
        The time between two steps of the controller. With None, the times are in samples.
    input_name, output_name
        For messages and logs.
    output_span
        The output's usual range, if it is known. It helps to tell a faulty reading.
    """

    gain: float
    integral_time: float
    derivative_time: float = 0.0
    _: KW_ONLY
    dt: float | None = None
    input_name: str = "u1"
    output_name: str = "y1"
    output_span: float | None = None

    def __post_init__(self) -> None:
        least, integral, span = 1 / _checks.LARGEST, self.integral_time, self.output_span
        if not (isinstance(integral, numbers.Real) and integral == math.inf):
            integral = _checks.number("integral_time", integral, above=0, least=least)
        checked = {
            "gain": _checks.number("gain", self.gain),
            "integral_time": float(integral),
            "derivative_time": _checks.number("derivative_time", self.derivative_time, least=0),
            "dt": _checks.sample_time(self.dt),
            "output_span": None if span is None else _checks.number("output_span", span, above=0),
        }
        if abs(self.gain) < least:
            raise ValueError(f"gain must not be zero, got {self.gain!r}")
        for name in ("input_name", "output_name"):
            if not isinstance(value := getattr(self, name), str):
                raise ValueError(f"{name} must be a string, got {value!r}")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def filter_time(self) -> float:
        """The time constant of the filter on the derivative: a tenth of the derivative time."""
        return self.derivative_time / _DERIVATIVE_OVER_FILTER

    def _per_sample(self) -> tuple[float, float, float]:
        """Gains of the sampled law. With I the sum of the earlier errors, it is

        u = now e + summed I + D, where D ← kept D - (1 - kept) Kc Td Δy / dt.

        The integral is trapezoidal, which puts the controller's zero on a lag of Ti even where
        that is only a sample or two.
        """
        dt = self.dt or 1
        summed = self.gain * dt / self.integral_time
        return self.gain + summed / 2, summed, self.filter_time / (self.filter_time + dt)

    def __str__(self) -> str:
        unit = "" if self.dt else " samples"
        kind, parts = "P", [f"gain {self.gain:.4g}"]
        for letter, name in (("I", "integral"), ("D", "derivative")):
            if 0 < (time := getattr(self, f"{name}_time")) < math.inf:
                kind += letter
                parts.append(f"{name} time {time:.4g}{unit}")
        form = "ideal form" + (f", sample time {self.dt:g}" if self.dt else "")
        return f"{kind} for {self.output_name} by {self.input_name}: {', '.join(parts)} ({form})"
