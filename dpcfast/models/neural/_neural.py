"""The neural state-space model: its options and its saved form."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import MOST_LAGS, Floats, Indices
from dpcfast._memory import require_memory
from dpcfast._parallel import Workers, on_one_thread
from dpcfast.data import Arrays, Record, Settings
from dpcfast.models._delayed import BehindDeadTime, delay_inputs
from dpcfast.models._model import Channels, fit_quietly
from dpcfast.models.neural._dead_time import chosen_dead_time
from dpcfast.models.neural._fitting import Recipe, chosen, fitted, usual_starts
from dpcfast.models.neural._states import Observed
from dpcfast.models.neural._undelayed import Undelayed, standardised
from dpcfast.stepping import Stepper

_MOST_STATES, _MOST_UNITS, _MOST_STARTS = 100, 1000, 1000


class NeuralStateSpace(BehindDeadTime):
    """A small nonlinear state-space model, fitted to the error of its free run.

    With z = (x, u, 1) and f = (z, tanh(V z)), it is x[k+1] = x[k] + M_x f and y[k] = M_y f.

    Parameters
    ----------
    order
        The number of states. None chooses it, up to 6, on held-out stretches.
    n_units
        The number of tanh units.
    ridge
        How hard the units' weights are held towards zero. None chooses between 1 and 10.
    n_starts
        The number of fits from random weights. The model is their consensus. None takes 10, or as
        few as 3 on a long log.
    dead_time
        In samples, for all inputs or for each. None finds it from the data.
    feedthrough
        Whether y[k] may depend on u[k].
    seed
        For the starts.
    jobs, progress
        As for `run_many`. They change no result.
    input_range, output_range
        See `Model`. They scale a controller's weights, and do not change the fit.
    """

    _kind = "NeuralStateSpace"

    def __init__(
        self,
        order: int | None = None,
        *,
        n_units: int = 10,
        ridge: float | None = None,
        n_starts: int | None = None,
        dead_time: int | Sequence[int] | None = None,
        feedthrough: bool = False,
        seed: int | None = 0,
        jobs: int | None = None,
        progress: bool | None = None,
        input_range: ArrayLike | None = None,
        output_range: ArrayLike | None = None,
    ) -> None:
        super().__init__(input_range, output_range)
        self._recipe = Recipe(
            None if order is None else _checks.integer("order", order, most=_MOST_STATES),
            _checks.integer("n_units", n_units, most=_MOST_UNITS),
            None if ridge is None else _checks.number("ridge", ridge, least=0),
            None if n_starts is None else _checks.integer("n_starts", n_starts, most=_MOST_STARTS),
            _checks.flag("feedthrough", feedthrough),
            _checks.seed(seed),
        )
        self._dead_time = (
            None if dead_time is None else _checks.counts("dead_time", dead_time, 0, MOST_LAGS)
        )
        self._jobs = None if jobs is None else _checks.integer("jobs", jobs)
        self._progress = None if progress is None else _checks.flag("progress", progress)

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that make an unfitted model like this one."""
        recipe = self._recipe
        return {
            "order": recipe.order,
            "n_units": recipe.units,
            "ridge": recipe.ridge,
            "n_starts": recipe.starts,
            "dead_time": copy.copy(self._dead_time),
            "feedthrough": recipe.feedthrough,
            "seed": recipe.seed,
            "jobs": self._jobs,
            "progress": self._progress,
            **self._range_options(),
        }

    @property
    def order_(self) -> int:
        self._fitted_channels()
        return self._model.network.order

    @property
    def ridge_(self) -> float:
        self._fitted_channels()
        return self._ridge

    @property
    def dead_time_(self) -> Indices:
        """Each input's, in samples."""
        self._fitted_channels()
        return self._delays.copy()

    @property
    def validation_error_(self) -> float | None:
        """The held-out RMS error in standard deviations; None if order and ridge were given."""
        self._fitted_channels()
        return self._validation_error

    @property
    def gain_(self) -> Floats:
        """The (outputs, inputs) steady-state gain at the mean training input."""
        return self.linearise().gain

    def __repr__(self) -> str:
        defaults, options = NeuralStateSpace().options, self.options
        if self._channels is not None:
            options |= {"order": self.order_, "ridge": self._ridge}
            options["dead_time"] = self._delays.tolist() if self._delays.any() else None
        shown = [
            f"{name}={value!r}"
            for name, value in options.items()
            if value != defaults[name] and name not in ("jobs", "progress")
        ]
        return f"NeuralStateSpace({', '.join(shown)})"

    def _fit(self, records: list[Record], channels: Channels) -> None:
        recipe = self._recipe
        highest = recipe.orders(standardised(records)[0])[-1]
        size = recipe.n_parameters(highest, len(channels.input_names), len(channels.output_names))
        require_memory(f"order {highest} with n_units={recipe.units}", 4 * size**2)
        if self._dead_time is None:
            delays = on_one_thread(partial(chosen_dead_time, recipe.feedthrough), records)
        else:
            delays = np.array(
                _checks.count_per_channel("dead_time", self._dead_time, channels.input_names),
                np.int64,
            )
        data, inputs, outputs = standardised([delay_inputs(record, delays) for record in records])
        with Workers(self._jobs, self._progress, "fit") as workers:
            choice = chosen(data, recipe, workers)
            fit = fitted(data, recipe, choice, workers)
        observed = on_one_thread(partial(Observed.of, fit), data)
        if choice.error and choice.linear_error and choice.error >= choice.linear_error:
            warnings.warn(
                "on held-out stretches the network is no better than a linear model (errors of "
                f"{choice.error:.2g} and {choice.linear_error:.2g} standard deviations); the plant "
                "may be linear or drift, so compare families with identify",
                UserWarning,
                stacklevel=4,
            )
        model = Undelayed(observed, inputs, outputs, channels)
        self._set_fitted(model, delays, choice.ridge, choice.error)

    def _set_fitted(
        self, model: Undelayed, delays: Indices, ridge: float, error: float | None
    ) -> None:
        self._model, self._mean_input, self._delays = model, model.inputs.low, delays
        self._ridge, self._validation_error = ridge, error

    def _refitted(self, records: list[Record]) -> Self:
        """From new starts, since this fit has seen the rows that those data leave out."""
        starts = self._recipe.starts or usual_starts(sum(map(len, records)))
        twin = self._unfitted()
        twin._recipe = replace(
            self._recipe, order=self.order_, ridge=self._ridge, starts=(starts + 1) // 2
        )
        twin._dead_time = self._delays.tolist()
        return fit_quietly(twin, records)

    def _stepper(self, u0: Floats | None) -> Stepper:
        if self._delays.any():
            return super()._stepper(u0)
        return self._model._stepper(self._mean_input if u0 is None else u0)

    def _export(self) -> tuple[Settings, Arrays]:
        if self._channels is None:
            return {"options": self.options}, {}
        channels, arrays = self._channels.export()
        found = {
            "dead_time": self._delays.tolist(),
            "ridge": self._ridge,
            "validation_error": self._validation_error,
        }
        settings = {"options": self.options, "channels": channels, **found}
        return settings, {**arrays, **self._model.export()}

    @classmethod
    def _restore(cls, settings: Settings, arrays: Arrays) -> Self:
        model = cls(**settings["options"])
        if "channels" not in settings and not arrays:
            return model
        channels, recipe = Channels.restore(settings["channels"], arrays), model._recipe
        delays = _checks.counts("dead_time", settings["dead_time"], 0, MOST_LAGS)
        error = settings["validation_error"]
        model._set_fitted(
            Undelayed.restore(arrays, channels, recipe.units, recipe.feedthrough),
            np.array(
                _checks.count_per_channel("dead_time", delays, channels.input_names), np.int64
            ),
            _checks.number("ridge", settings["ridge"], least=0),
            None if error is None else _checks.number("validation_error", error, least=0),
        )
        model._channels = channels
        return model
