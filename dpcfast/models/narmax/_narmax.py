"""The polynomial NARMAX model."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any, Self

from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.data import Arrays, Record, Settings
from dpcfast.models._model import Channels, Model
from dpcfast.models.narmax import _storage
from dpcfast.models.narmax._fitting import Fitted, fit_equations, refit_equations
from dpcfast.models.narmax._options import Options
from dpcfast.models.narmax._printing import Printer, Term
from dpcfast.models.narmax._problem import Structure
from dpcfast.models.narmax._stepper import PolynomialStepper
from dpcfast.stepping import Stepper

TermNames = Sequence[str] | Mapping[str, Sequence[str]]


class NARMAX(Model):
    """Each output as a polynomial in lagged outputs, inputs and residuals; `print` shows it.

    Terms are chosen by their error reduction ratio (ERR). An option that is None is chosen by the
    `horizon`-step error on held-out stretches of the training data.

    Parameters
    ----------
    output_lags, input_lags, dead_time, feedthrough
        Terms take y[k-1] to y[k-output_lags], and u[k-d-1] to u[k-d-input_lags] for a dead time of
        d samples; with feedthrough, u[k-d] too. `input_lags` and `dead_time` may list each input's.
    degree
        The most factors in a term.
    n_terms
        For all outputs or for each, the constant and included terms counting; or "all". With None
        `max_terms` are chosen, and those that the k-step error does not need are dropped.
    noise_lags, n_noise_terms
        Residuals up to this lag join the equation as linear terms. With `n_noise_terms`, that many
        are chosen from all terms with a residual among their factors.
    include, exclude
        Terms such as "Cb[k-1]*q[k-2]^2" or "1" to force in or out: a list, or lists by output.
    coordinates
        Formulas such as "T_K**2/q" that take the inputs' place; see `search_coordinates`.
    centre
        Whether signals are measured from the middle of their range. Named terms make None False.
    cross_outputs
        Whether an output's terms take the other outputs too. None tries it for up to four outputs.
    refine, horizon
        Whether to fit the coefficients to the `horizon`-step error, which is kept if it validates
        better. A horizon of None is the free run.
    max_lags, max_degree, max_terms
        How far the search goes.
    max_candidates
        A structure with more candidate terms is passed over, or refused if there is no other.
    input_range, output_range
        A (low, high) pair for each channel, by which controllers scale their weights.
    """

    _kind = "NARMAX"

    def __init__(
        self,
        *,
        output_lags: int | None = None,
        input_lags: int | Sequence[int] | None = None,
        dead_time: int | Sequence[int] = 0,
        feedthrough: bool = False,
        degree: int | None = None,
        n_terms: int | Sequence[int] | str | None = None,
        noise_lags: int = 0,
        n_noise_terms: int | None = None,
        include: TermNames = (),
        exclude: TermNames = (),
        coordinates: Sequence[str] | None = None,
        centre: bool | None = None,
        cross_outputs: bool | None = None,
        refine: bool = True,
        horizon: int | None = 50,
        max_lags: int = 8,
        max_degree: int = 3,
        max_terms: int = 50,
        max_candidates: int = 50_000,
        input_range: ArrayLike | None = None,
        output_range: ArrayLike | None = None,
    ) -> None:
        given = locals()
        super().__init__(input_range, output_range)
        self._options = Options(**{option.name: given[option.name] for option in fields(Options)})

    @classmethod
    def arx(cls, output_lags: int, input_lags: int | Sequence[int], **options: Any) -> Self:
        """Every linear term and a constant, by plain least squares; `noise_lags` makes it ARMAX."""
        linear: dict[str, Any] = {"degree": 1, "n_terms": "all", "refine": False, "centre": False}
        linear["cross_outputs"] = False
        return cls(output_lags=output_lags, input_lags=input_lags, **linear | options)

    @classmethod
    def fir(cls, input_lags: int | Sequence[int], **options: Any) -> Self:
        """A finite impulse response: ARX without lagged outputs."""
        return cls.arx(0, input_lags, **options)

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that make an unfitted NARMAX like this one."""
        return asdict(self._options) | self._range_options()

    @property
    def terms_(self) -> dict[str, tuple[Term, ...]]:
        """By output, each term's `name`, `coefficient` in engineering units, and `err`."""
        return self._printer().terms()

    @property
    def origins_(self) -> dict[str, float]:
        """What is subtracted from each signal that the terms mark with a prime."""
        return self._printer().origins()

    @property
    def structure_(self) -> dict[str, Structure]:
        """By output, the options as given or chosen."""
        return dict(zip(self.output_names_, self._fitted.structures, strict=True))

    @property
    def validation_r_squared_(self) -> Floats | None:
        """Each output's held-out k-step R² for the chosen structure; None if nothing was open."""
        self._fitted_channels()
        return None if self._fitted.validation is None else 1 - self._fitted.validation

    def equation(self, digits: int = 6) -> str:
        """The model in the user's names and units."""
        return self._printer().equations(_checks.integer("digits", digits, most=17))

    def __str__(self) -> str:
        if self._channels is None:
            return repr(self)
        return f"{self.equation()}\n\n{self._printer().err_table()}"

    def __repr__(self) -> str:
        defaults = NARMAX().options
        shown = (
            f"{name}={value!r}" for name, value in self.options.items() if value != defaults[name]
        )
        return f"NARMAX({', '.join(shown)})"

    def _printer(self) -> Printer:
        names = self.output_names_
        return Printer(self._fitted, names)

    def _fit(self, records: list[Record], channels: Channels) -> None:
        self._fitted: Fitted = fit_equations(records, self._options)

    def _simulate(self, u: Floats, y_start: Floats | None, u0: Floats | None) -> Floats:
        return self._fitted.equations.simulate(u, y_start, u0)

    def _predict(self, u: Floats, y: Floats, horizon: int) -> Floats:
        return self._fitted.equations.predict(u, y, horizon)

    def _stepper(self, u0: Floats | None) -> Stepper:
        equations = self._fitted.equations
        return PolynomialStepper(
            equations, self._fitted_channels(), equations.mean_input if u0 is None else u0
        )

    def _mean_training_input(self) -> Floats:
        return self._fitted.equations.mean_input

    def _n_parameters(self) -> int:
        return len(self._fitted.err)

    def _refitted(self, records: list[Record]) -> Self:
        twin = copy.copy(self)
        twin._fitted = refit_equations(records, self._options, self._fitted)
        return twin

    def _starting_rows(self) -> int:
        return self._fitted.equations.polynomial.memory

    def _export(self) -> tuple[Settings, Arrays]:
        if self._channels is None:
            return {"options": self.options}, {}
        channel_settings, channel_arrays = self._channels.export()
        settings, arrays = _storage.export(self._fitted)
        return {"options": self.options, "channels": channel_settings, **settings}, {
            **channel_arrays,
            **arrays,
        }

    @classmethod
    def _restore(cls, settings: Settings, arrays: Arrays) -> Self:
        model = cls(**settings["options"])
        if "channels" in settings or arrays:
            model._channels = Channels.restore(settings["channels"], arrays)
            model._fitted = _storage.restore(settings, arrays, model._channels)
        return model
