"""The interface that every identified model shares."""

from __future__ import annotations

import importlib
import warnings
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import FilePath, Floats
from dpcfast.data import (
    Arrays,
    Record,
    Saveable,
    Scaling,
    Settings,
    as_records,
    column_names,
    observed_ranges,
    require_same_index,
    scaling_of,
    stored,
    stretches,
    warn_of_spacing,
)
from dpcfast.models._dependence import warning_of_dependence
from dpcfast.models._linear_system import LinearSystem
from dpcfast.models._linearisation import Linearisation
from dpcfast.models._noise import noise_levels
from dpcfast.models._residuals import ResidualTests, correlation_tests
from dpcfast.stepping import CompiledStepper, Stepper, Traits

SHORTEST_EXPERIMENT = 20
_AT_REST = 1e-6  # spans a sample


class NotFittedError(ValueError, AttributeError):
    """An AttributeError too, so that `hasattr` works on learned attributes."""


@dataclass(frozen=True)
class Channels:
    """What a fitted model knows of its signals.

    `tested` is each input's (low, high) in the training data, and `noise` each output's standard
    deviation, 0 where it is unknown. `doubt` is each path's, if a search has graded it.
    """

    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    dt: float | None
    inputs: Scaling
    outputs: Scaling
    tested: Floats
    noise: Floats
    doubt: Floats | None = None

    @classmethod
    def of(
        cls, records: list[Record], input_range: Floats | None, output_range: Floats | None
    ) -> Self:
        first = records[0]
        longest = max(map(len, records))
        if longest < SHORTEST_EXPERIMENT:
            raise ValueError(
                f"too little data: the longest of {len(records)} experiment(s) has {longest} "
                f"sample(s), and at least {SHORTEST_EXPERIMENT} are needed"
            )
        inputs = tested = observed_ranges([record.u for record in records], first.input_names)
        outputs = observed_ranges([record.y for record in records], first.output_names)
        for name, (low, high) in zip(first.input_names, inputs, strict=True):
            if low == high:
                raise ValueError(
                    f"input {name!r} is constant at {low:g} in the training data, so its effect "
                    "cannot be learned; leave it out, or use data in which it moves. If it stepped "
                    "as the log began, give identify its earlier value as u_before "
                    "(--input-before)"
                )
        if input_range is not None:
            inputs = _checks.ranges("input_range", input_range, len(inputs))
        if output_range is not None:
            outputs = _checks.ranges("output_range", output_range, len(outputs))
        return cls(
            first.input_names,
            first.output_names,
            first.dt,
            scaling_of(inputs),
            scaling_of(outputs),
            tested,
            noise_levels(records),
        )

    def export(self) -> tuple[Settings, Arrays]:
        settings = {
            "input_names": self.input_names,
            "output_names": self.output_names,
            "dt": self.dt,
        }
        return settings, {
            "input_scaling": np.array([self.inputs.low, self.inputs.span]),
            "output_scaling": np.array([self.outputs.low, self.outputs.span]),
            "tested_inputs": self.tested,
            "noise": self.noise,
        } | ({} if self.doubt is None else {"doubt": self.doubt})

    @classmethod
    def restore(cls, settings: Settings, arrays: Arrays) -> Self:
        inputs = Scaling(*stored(arrays, "input_scaling", 2, None))
        outputs = Scaling(*stored(arrays, "output_scaling", 2, None))
        # A file need not hold these two.
        known = {
            "tested_inputs": np.column_stack([inputs.low, inputs.low + inputs.span]),
            "noise": np.zeros(len(outputs.low)),
        }
        known |= {
            name: stored(arrays, name, *known[name].shape) for name in known if name in arrays
        }
        return cls(
            _checks.names("input_names", settings["input_names"], len(inputs.low), "u"),
            _checks.names("output_names", settings["output_names"], len(outputs.low), "y"),
            _checks.sample_time(settings["dt"]),
            inputs,
            outputs,
            known["tested_inputs"],
            known["noise"],
            stored(arrays, "doubt", len(outputs.low), len(inputs.low))
            if "doubt" in arrays
            else None,
        )


class ModelStepper(CompiledStepper):
    def __init__(self, channels: Channels) -> None:
        super().__init__(
            channels.inputs.span,
            channels.outputs.span,
            input_names=channels.input_names,
            output_names=channels.output_names,
            dt=channels.dt,
        )


class Model(Saveable):
    """A dynamic model from inputs to outputs. It takes and gives engineering units.

    Its scaled variables map each channel to [0, 1] from its range in the training data, or from
    `input_range` and `output_range`: a (low, high) pair for each channel.

    Only the library subclasses this; a model of your own is a `Stepper`.
    """

    def __init__(self, input_range: ArrayLike | None, output_range: ArrayLike | None) -> None:
        self._input_range = (
            None if input_range is None else _checks.ranges("input_range", input_range)
        )
        self._output_range = (
            None if output_range is None else _checks.ranges("output_range", output_range)
        )
        self._channels: Channels | None = None

    @abstractmethod
    def _fit(self, records: list[Record], channels: Channels) -> None:
        """Learn, changing nothing until nothing can fail."""

    @abstractmethod
    def _simulate(self, u: Floats, y_start: Floats | None, u0: Floats | None) -> Floats: ...

    @abstractmethod
    def _predict(self, u: Floats, y: Floats, horizon: int) -> Floats: ...

    @abstractmethod
    def _stepper(self, u0: Floats | None) -> Stepper: ...

    @abstractmethod
    def _mean_training_input(self) -> Floats: ...

    @abstractmethod
    def _starting_rows(self) -> int:
        """How many of the first rows of a prediction only set the state."""

    @abstractmethod
    def _n_parameters(self) -> int:
        """How many numbers the fit learned, which breaks ties in a search."""

    def _rows_of_unknown_input(self) -> int:
        """How many first outputs of a run answer inputs from before it, and mislead its start."""
        return 0

    def _resumed(self, u: Floats, y_start: Floats) -> Floats:
        """The free run after those rows, from the state that the rest of `y_start` gives."""
        return self._simulate(u, y_start, None)

    def _transfer_function(self, output: int, input_: int) -> Any:
        """That path's `TransferFunction`, or None if the model does not hold it as one."""
        return None

    @property
    def _family(self) -> str:
        return self._kind

    @property
    def _is_linear(self) -> bool:
        return self.stepper()._is_linear

    def _unfitted(self) -> Self:
        return type(self)(**self.options)

    def _refitted(self, records: list[Record]) -> Self:
        """A fit to other data that keeps what this one chose by validation, and so is quick."""
        return fit_quietly(self._unfitted(), records)

    def fit(self, u: Any, y: Any = None) -> Self:
        """Learn from arrays `u` and `y`, a Record, or lists of either for several experiments.

        NaN marks missing values; no lag reaches across one or into the next experiment.
        """
        self._fit_to(records := as_records(u, y))
        for doubt in self._doubts(records):
            warnings.warn(doubt, UserWarning, stacklevel=2)
        return self

    def _doubts(self, records: list[Record]) -> list[str]:
        """Of its fit to these records. A search's trial fits spare the time to find them."""
        return []

    def _fit_to(self, records: list[Record]) -> Self:
        channels = Channels.of(records, self._input_range, self._output_range)
        with warning_of_dependence(records):
            self._fit(records, channels)
        self._channels = channels
        return self

    def simulate(
        self, u: ArrayLike, y_start: ArrayLike | None = None, *, u0: ArrayLike | None = None
    ) -> Floats:
        """The free run: row k is the output before `u[k]` is applied.

        It starts from rest at the input `u0` (default: the mean training input). `y_start`, the
        first few measured outputs, gives a better initial state.
        """
        inputs = self._checked_inputs(u)
        start = None
        if y_start is not None:
            start = self._checked_outputs("y_start", y_start, gaps=False)
            if len(start) > len(inputs):
                raise ValueError(f"y_start has {len(start)} rows, more than the {len(inputs)} of u")
        return self._simulate(inputs, start, self._checked_rest(u0))

    def predict(self, u: ArrayLike, y: ArrayLike, horizon: int = 1) -> Floats:
        """The k-step prediction: a free run that restarts from `y` every `horizon` samples."""
        inputs, outputs = self._checked_inputs(u), self._checked_outputs("y", y, gaps=True)
        require_same_index(u, y)
        _checks.require_same_rows("u", inputs, "y", outputs)
        return self._predict(inputs, outputs, _checks.integer("horizon", horizon))

    def residual_tests(self, u: Any, y: Any = None, *, max_lag: int = 20) -> ResidualTests:
        """Whether the one-step errors on one experiment are unpredictable, as they should be."""
        records = as_records(u, y)
        if len(records) > 1:
            raise ValueError(f"residual_tests takes one experiment, got {len(records)}")
        record = records[0]
        _checks.require_order("u", record.input_names, self.input_names_)
        _checks.require_order("y", record.output_names, self.output_names_)
        errors = np.full_like(record.y, np.nan)
        for rows in stretches(record.u):
            errors[rows] = record.y[rows] - self.predict(record.u[rows], record.y[rows])
            errors[rows][: self._starting_rows()] = np.nan
        return correlation_tests(record.u, errors, max_lag, self.input_names_, self.output_names_)

    def stepper(self, u0: ArrayLike | None = None) -> Stepper:
        """An independent online copy, at rest at `u0` (default: the mean training input)."""
        return self._stepper(self._checked_rest(u0))

    def linearise(self, u0: ArrayLike | None = None) -> Linearisation:
        """The response to small changes from rest at `u0` (default: the mean training input).

        It warns if a nonlinear model does not come to rest there.
        """
        rest = self._checked_rest(u0)
        u = self._mean_training_input() if rest is None else rest
        stepper = self._stepper(u)
        found = Linearisation(self._linear_system(u), stepper, u)
        drift = np.abs(stepper.step(u) - found.y0) / stepper.output_span
        if not stepper._is_linear and drift.max() > _AT_REST:
            warnings.warn(
                f"the model does not come to rest at u0={u.tolist()}, so its linearisation holds "
                "only at one moment of its drift or cycle; try another u0",
                stacklevel=2,
            )
        return found

    def to_matrix(
        self, u0: ArrayLike | None = None, *, tolerance: float = 0.02, max_order: int = 20
    ) -> Any:
        """A `ModelMatrix` of its paths, to read and edit. A nonlinear model is linearised at `u0`.

        Each path keeps its gain, and gets the lowest order that keeps its step response within
        `tolerance`, as a share of its size, or within the middle half of the model's error band if
        it has one. `reduction_errors_` says how much each lost, and it warns if `max_order` lags
        were not enough.
        """
        tolerance = _checks.number("tolerance", tolerance, least=1e-6, most=0.5)
        max_order = _checks.integer("max_order", max_order, most=30)
        return self._to_matrix(self._checked_rest(u0), tolerance, max_order)

    def _to_matrix(self, u0: Floats | None, tolerance: float, max_order: int) -> Any:
        # A matrix is a Model itself, so its module cannot be imported here.
        matrix = importlib.import_module("dpcfast.models").ModelMatrix
        return matrix._of_model(self, u0, tolerance, max_order)

    def to_scipy(self) -> Any:
        """`linearise().to_scipy()`: a discrete `scipy.signal.StateSpace`, in deviations."""
        return self.linearise().to_scipy()

    def to_control(self) -> Any:
        """`linearise().to_control()`: the same for python-control, with the channels' names."""
        return self.linearise().to_control()

    def _linear_system(self, u0: Floats) -> LinearSystem:
        stepper = self._stepper(u0)
        # A stepper cannot show the feedthrough, but the first row of a free run does.
        columns = [
            self._simulate((u0 + nudge)[None], None, u0)[0]
            - self._simulate((u0 - nudge)[None], None, u0)[0]
            for nudge in np.diag(stepper._nudges(u0[None]))
        ]
        feedthrough = np.transpose(columns) / (2 * stepper._nudges(u0[None]))
        return LinearSystem.of_stepper(stepper, u0, feedthrough)

    @property
    @abstractmethod
    def options(self) -> dict[str, Any]:
        """The arguments that make an unfitted model like this one."""

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_") and self._is_option(name):
            kind = type(self).__name__
            raise AttributeError(
                f"{name} is fixed; make another {kind} from `options` to change it"
            )
        super().__setattr__(name, value)

    def _is_option(self, name: str) -> bool:
        try:
            return name in self.options
        except AttributeError:  # a subclass that sets its own attributes first
            return False

    def _range_options(self) -> dict[str, Any]:
        ranges = {"input_range": self._input_range, "output_range": self._output_range}
        return {name: None if pairs is None else pairs.tolist() for name, pairs in ranges.items()}

    def save(self, path: FilePath) -> None:
        """Write the fitted model to exactly `path`; `dpcfast.load` reads it back."""
        self._fitted_channels()
        super().save(path)

    @property
    def input_names_(self) -> tuple[str, ...]:
        return self._fitted_channels().input_names

    @property
    def output_names_(self) -> tuple[str, ...]:
        return self._fitted_channels().output_names

    @property
    def dt_(self) -> float | None:
        return self._fitted_channels().dt

    @property
    def input_scaling_(self) -> Scaling:
        return self._fitted_channels().inputs

    @property
    def output_scaling_(self) -> Scaling:
        return self._fitted_channels().outputs

    def _fitted_channels(self) -> Channels:
        if self._channels is None:
            raise NotFittedError(f"this {type(self).__name__} is not fitted yet; call fit first")
        return self._channels

    def _traits(self) -> Traits:
        channels = self._fitted_channels()
        scalings = channels.inputs, channels.outputs
        inputs, outputs = (np.array([each.low, each.low + each.span]) for each in scalings)
        return Traits(inputs, outputs, channels.tested.T, channels.noise, doubt=channels.doubt)

    def _checked_inputs(self, u: ArrayLike) -> Floats:
        if isinstance(u, Record):
            raise ValueError("u must be an array; give a Record's .u and .y")
        inputs = _named_signal("u", u, self._fitted_channels().input_names, gaps=False)
        if len(inputs) == 0:
            raise ValueError("too little data: u has no samples")
        warn_of_spacing("u", u, self._fitted_channels().dt)
        return inputs

    def _checked_outputs(self, name: str, y: ArrayLike, *, gaps: bool) -> Floats:
        return _named_signal(name, y, self._fitted_channels().output_names, gaps=gaps)

    def _checked_rest(self, u0: ArrayLike | None) -> Floats | None:
        channels = self._fitted_channels()
        return None if u0 is None else _checks.sample("u0", u0, len(channels.input_names))


def _named_signal(name: str, value: ArrayLike, channels: tuple[str, ...], *, gaps: bool) -> Floats:
    if type(value) is not np.ndarray:
        _checks.require_order(name, column_names(value), channels)
    return _checks.signal(name, value, len(channels), gaps=gaps)


_SomeModel = TypeVar("_SomeModel", bound=Model)


def fit_quietly(model: _SomeModel, records: Record | list[Record]) -> _SomeModel:
    """For a search, whose trial fits' doubts are not the user's concern."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return model._fit_to(as_records(records, None))
