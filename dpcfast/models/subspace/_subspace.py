"""Linear state-space models by subspace identification."""

from __future__ import annotations

import warnings
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dpcfast import _checks
from dpcfast._checks import FilePath, Floats
from dpcfast.data import Arrays, Record, Settings, stored
from dpcfast.models._linear_system import LinearSystem
from dpcfast.models._model import Channels, Model
from dpcfast.models.subspace._identification import Identified, Options, identify_linear
from dpcfast.models.subspace._state_space import INTEGRATING, StateSpace, require_bounded
from dpcfast.models.subspace._stepper import LinearStepper
from dpcfast.stepping import Stepper

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Subspace(Model):
    """x[k+1] = A x[k] + B (u[k] - u0) + K e[k] and y[k] = y0 + C x[k] + D (u[k] - u0) + e[k].

    Parameters
    ----------
    order
        The number of states. None counts the singular values that stand above the noise, and warns
        if there is no clear gap after them.
    horizon
        The samples of past, and of future, that are compared. It should exceed the dead time, and
        the order over the number of outputs.
    weighting
        "moesp", "n4sid" or "cva"; or "arx", which reduces a long ARX model, and is the one to use
        on a log taken under feedback.
    feedthrough
        Whether D is estimated, or zero.
    stable
        Mirror any pole outside the unit circle to the inside, before B is fitted.
    input_range, output_range
        See `Model`. They scale a controller's weights, and do not change the fit.
    """

    _kind = "Subspace"

    def __init__(
        self,
        order: int | None = None,
        *,
        horizon: int = 20,
        weighting: str = "moesp",
        feedthrough: bool = False,
        stable: bool = False,
        input_range: ArrayLike | None = None,
        output_range: ArrayLike | None = None,
    ) -> None:
        super().__init__(input_range, output_range)
        self._options = Options.checked(order, horizon, weighting, feedthrough, stable)

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that make an unfitted model like this one."""
        return vars(self._options) | self._range_options()

    def _fit(self, records: list[Record], channels: Channels) -> None:
        found = identify_linear(records, self._options)
        for doubt in found.doubts(self._options):
            warnings.warn(doubt, UserWarning, stacklevel=4)
        self._identified = found

    @property
    def _found(self) -> Identified:
        self._fitted_channels()
        return self._identified

    def _simulate(self, u: Floats, y_start: Floats | None, u0: Floats | None) -> Floats:
        found = self._found
        system, u = found.system, u - found.u0
        if y_start is not None and len(y_start):
            x = system.initial_state(u, y_start - found.y0)
        else:
            x = system.rest((found.mean_input if u0 is None else u0) - found.u0)
        return found.y0 + require_bounded(system.free_run(x, u))

    def _predict(self, u: Floats, y: Floats, horizon: int) -> Floats:
        found = self._found
        return found.y0 + require_bounded(found.system.predict(u - found.u0, y - found.y0, horizon))

    def _stepper(self, u0: Floats | None) -> Stepper:
        found = self._found
        start = found.mean_input if u0 is None else u0
        return LinearStepper(found.system, (found.u0, found.y0), self._fitted_channels(), start)

    def _linear_system(self, u0: Floats) -> LinearSystem:
        """Its own matrices, so that an exported system has the states of `initial_state`."""
        return LinearSystem(self.A_, self.B_, self.C_, self.D_)

    def _mean_training_input(self) -> Floats:
        return self._found.mean_input

    def _n_parameters(self) -> int:
        """In a canonical form."""
        p, m = self.D_.shape
        return self.order_ * (m + p) + p * (1 + m * self._options.feedthrough)

    def _starting_rows(self) -> int:
        return self._options.horizon

    def initial_state(self, u: ArrayLike, y: ArrayLike) -> Floats:
        """The state x[0] that best explains these first samples, in which `y` may have gaps."""
        inputs, outputs = self._checked_inputs(u), self._checked_outputs("y", y, gaps=True)
        _checks.require_same_rows("u", inputs, "y", outputs)
        return self._found.system.initial_state(inputs - self.u0_, outputs - self.y0_)

    @property
    def order_(self) -> int:
        return len(self.A_)

    @property
    def singular_values_(self) -> Floats:
        """Of the weighted projection, on channels of unit variance; for CVA, correlations."""
        return self._found.singular_values

    @property
    def order_is_clear_(self) -> bool:
        """Whether the values kept stand above the noise, and twice above the first left out."""
        return self._found.is_clear

    @property
    def A_(self) -> Floats:
        return self._found.system.a

    @property
    def B_(self) -> Floats:
        return self._found.system.b

    @property
    def C_(self) -> Floats:
        return self._found.system.c

    @property
    def D_(self) -> Floats:
        return self._found.system.d

    @property
    def K_(self) -> Floats:
        """The steady Kalman gain."""
        return self._found.system.k

    @property
    def u0_(self) -> Floats:
        """The mean training input, or the one that holds an integrating model still."""
        return self._found.u0

    @property
    def y0_(self) -> Floats:
        """The outputs at rest there."""
        return self._found.y0

    @property
    def poles_(self) -> NDArray[np.complex128]:
        """The slowest first."""
        return self._found.poles

    @property
    def gain_(self) -> Floats:
        """The (outputs, inputs) steady-state gain."""
        lag = np.eye(self.order_) - self.A_
        if np.linalg.svd(lag, compute_uv=False)[-1] <= INTEGRATING:
            raise ValueError("the model integrates, so it has no steady-state gain")
        return self.C_ @ np.linalg.solve(lag, self.B_) + self.D_

    def plot_singular_values(self, path: FilePath | None = None) -> Figure:
        from dpcfast.models.subspace._plot import plot_singular_values

        return plot_singular_values(self.singular_values_, self.order_, path)

    def __repr__(self) -> str:
        defaults, order = Subspace().options, self._options.order
        shown = {name: value for name, value in self.options.items() if value != defaults[name]}
        shown = {"order": order if self._channels is None else self.order_} | shown
        return f"Subspace({', '.join(f'{name}={value!r}' for name, value in shown.items())})"

    def _export(self) -> tuple[Settings, Arrays]:
        if self._channels is None:
            return {"options": self.options}, {}
        found, (channels, arrays) = self._found, self._channels.export()
        own = {name: getattr(found, name) for name in ("u0", "y0", "mean_input", "singular_values")}
        settings = {"options": self.options, "channels": channels, "is_clear": found.is_clear}
        return settings, {**arrays, **vars(found.system), **own}

    @classmethod
    def _restore(cls, settings: Settings, arrays: Arrays) -> Self:
        model = cls(**settings["options"])
        if "channels" not in settings and not arrays:
            return model
        channels = model._channels = Channels.restore(settings["channels"], arrays)
        m, p = len(channels.input_names), len(channels.output_names)
        n = _checks.integer("the order", len(stored(arrays, "a", None, None)))
        shapes = [(n, n), (n, m), (p, n), (p, m), (n, p), (n,), (n, n), (p,)]
        parts = zip(fields(StateSpace), shapes, strict=True)
        system = StateSpace(*(stored(arrays, part.name, *shape) for part, shape in parts))
        _checks.positive("output_error", system.output_error, p)
        model._identified = Identified(
            system,
            stored(arrays, "u0", m),
            stored(arrays, "y0", p),
            stored(arrays, "mean_input", m),
            stored(arrays, "singular_values", None),
            _checks.flag("is_clear", settings["is_clear"]),
        )
        return model
