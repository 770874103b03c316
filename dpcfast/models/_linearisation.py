"""A model's linear behaviour near an operating point, and its export to other libraries."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from dpcfast._checks import FilePath, Floats
from dpcfast.models._linear_system import AT_ONE, Complexes, LinearSystem
from dpcfast.stepping import Stepper

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SETTLED = 0.02


class Linearisation:
    """A model's response to small changes about an operating point, dead time included.

    `Model.linearise` makes it. It works in deviations from `u0` and `y0`, in engineering units,
    and with the timing of `simulate`.

    Attributes
    ----------
    u0, y0
        The operating point: the inputs, and the outputs at rest there.
    dt
        The sample time, or None if it is not known.
    input_names, output_names
        The model's.
    """

    def __init__(self, _system: LinearSystem, _at_rest: Stepper, _u0: Floats) -> None:
        self._system, self._input_span = _system, _at_rest.input_span
        self.u0, self.y0, self.dt = _u0.copy(), _at_rest.output(), _at_rest.dt
        self.input_names, self.output_names = _at_rest.input_names, _at_rest.output_names

    @functools.cached_property
    def _gain(self) -> Floats:
        return self._system.gain(self._input_span)

    @property
    def gain(self) -> Floats:
        """The (outputs, inputs) steady-state gain; a signed infinity where a path integrates.

        An unstable model never reaches a steady state by itself. Its gain is then that between the
        equilibria at which a controller could hold it, whose sign may be opposite to its step
        response's.
        """
        return self._gain.copy()

    @property
    def poles(self) -> Complexes:
        """The discrete poles, slowest first. Those at 0 are only delays, and are left out."""
        return self._system.poles.copy()

    @functools.cached_property
    def settling_time(self) -> float:
        """From a step until every output stays within 2 % of its largest change, dead time
        included. It is in the unit of `dt`, or else in samples, and infinite if the model
        integrates or is unstable. Each input's step is as large as its range."""
        if not self._system.is_stable:
            return math.inf
        samples, steps = self._system.step_responses(self._system.transient_length())
        size = np.abs(steps * self._input_span).max(axis=(0, 2))[:, None]
        is_away = (np.abs(steps - self._gain) * self._input_span > _SETTLED * size).any(axis=(1, 2))
        return float(samples[1:][is_away[:-1]].max(initial=0) * (self.dt or 1))

    def plot(self, path: FilePath | None = None) -> Figure:
        """Each output's response to a unit step in each input; saved if given a `path`."""
        from dpcfast.models._linearisation_plot import plot_step_responses

        dt, system = self.dt or 1, self._system
        length = 1.5 * self.settling_time / dt
        if length == math.inf:
            growth = np.log(np.abs(system.poles[0]))
            length = 2 * len(system.a) + system.transient_length() / 4
            if growth > AT_ONE:
                length = min(length, len(system.a) + 4 / growth)
        samples, steps = system.step_responses(max(length, 10))
        names = self.input_names, self.output_names
        return plot_step_responses(samples * dt, steps, *names, self.dt is not None, path)

    def to_scipy(self) -> Any:
        """A discrete `scipy.signal.StateSpace`. Each sample of dead time is a state."""
        from scipy import signal

        return signal.StateSpace(*self._matrices(), dt=self.dt or True)

    def to_control(self) -> Any:
        """The same for python-control, with the channels' names.

        That library allows no dot in a name, so a dot becomes an underscore. Where this would give
        another channel's name, more underscores are added at the end.
        """
        inputs, outputs = _without_dots(self.input_names), _without_dots(self.output_names)
        return python_control().ss(
            *self._matrices(), self.dt or True, inputs=inputs, outputs=outputs
        )

    def _matrices(self) -> list[Floats]:
        system = self._system
        return [matrix.copy() for matrix in (system.a, system.b, system.c, system.d)]

    def __repr__(self) -> str:
        def listed(names: Sequence[str], values: Floats) -> str:
            return ", ".join(f"{n} = {v:.6g}" for n, v in zip(names, values, strict=True))

        if self._system.is_stable:
            course = f"settles in {self.settling_time:.4g}{'' if self.dt else ' samples'}"
        else:
            course = "integrates" if self._system.only_integrates else "is unstable"
        point = listed(self.input_names, self.u0), listed(self.output_names, self.y0)
        lines = [f"Linearisation at {point[0]}, where {point[1]}", f"  it {course}"]
        for (i, j), gain in np.ndenumerate(self._gain):
            lines.append(f"  gain from {self.input_names[j]} to {self.output_names[i]}: {gain:.4g}")
        return "\n".join(lines)


def python_control() -> Any:
    try:
        import control
    except ImportError:
        raise ImportError("to_control needs python-control: pip install control") from None
    return control


def _without_dots(names: Sequence[str]) -> list[str]:
    """A name that has no dot is never changed."""
    renamed: list[str] = []
    for name in names:
        new = name.replace(".", "_")
        while new != name and (new in names or new in renamed):
            new += "_"
        renamed.append(new)
    return renamed
