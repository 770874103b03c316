"""A model that an engineer can read, type in and edit: a transfer function for each path."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from dpcfast import _checks
from dpcfast._checks import FilePath, Floats, Indices, Mask
from dpcfast.data import Arrays, Record, Settings, stored
from dpcfast.models._model import Channels, Model
from dpcfast.models.matrix import _interaction, _printing, _signals
from dpcfast.models.matrix._conversion import (
    converted,
    error_bands,
    of_linear_plant,
    step_interval_of,
)
from dpcfast.models.matrix._paths import Pair, Paths, Source, checked_path, checked_paths
from dpcfast.models.matrix._running import MatrixStepper, Row, longest_dead_time
from dpcfast.models.matrix._signals import Signals, checked_signals, has_ranges, levels_of
from dpcfast.models.matrix._transfer_function import TransferFunction
from dpcfast.models.subspace._state_space import StateSpace, require_bounded
from dpcfast.stepping import Stepper, Traits

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Name = str | int
_USUAL_MOVE = 0.3  # spans


class ModelMatrix(Model):
    """A `TransferFunction` from each input to each output, by the signals' names.

    Type one in, get it from any model's `to_matrix`, or read it from a table. It needs no `fit`,
    and serves wherever a fitted model does. `matrix[output, input]` gives a path, and `print`
    shows them all. It cannot be changed: each edit returns a new matrix.

    A figure for each signal may be one for all, a list, or a dict by name.

    Parameters
    ----------
    paths
        Maps (output, input) to its `TransferFunction`. A pair that is left out has no effect.
    dt
        The sample time in seconds. Without it, the paths' times are in samples.
    u0, y0
        The operating point: inputs, and the outputs at rest there. Integrators stand still at it.
    input_range, output_range
        The (low, high) within which each signal is used. A controller scales its weights by their
        spans. Without them, `MPC` takes its input limits, and how far these move the outputs.
    noise
        Each output's standard deviation, or 0 where it is not known.
    input_names, output_names
        The signals' order. By default it is that of `paths`.
    """

    _kind = "ModelMatrix"
    __iter__ = None  # it is no sequence, although it has items

    def __init__(
        self,
        paths: Mapping[tuple[str, str], TransferFunction | None],
        *,
        dt: float | None = None,
        u0: Any = 0.0,
        y0: Any = 0.0,
        input_range: Any = None,
        output_range: Any = None,
        noise: Any = 0.0,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
    ) -> None:
        super().__init__(None, None)
        dt = _checks.sample_time(dt)
        given = checked_paths(paths, dt)
        outputs, inputs = ([pair[k] for pair in given] for k in (0, 1))
        self._inputs = checked_signals("input", input_names, inputs, u0, input_range)
        self._outputs = checked_signals("output", output_names, outputs, y0, output_range, noise)
        self._paths = {pair: given[pair] for pair in self._pairs() if given.get(pair)}
        self._sources: dict[Pair, Source] = {}
        self._rows = [
            Row.of(i, self._paths_to(output), len(self._inputs), dt or 1)
            for i, output in enumerate(self._outputs)
        ]
        scalings = _signals.scaling_of(self._inputs), _signals.scaling_of(self._outputs)
        tested = np.column_stack([scalings[0].low, scalings[0].low + scalings[0].span])
        noise = np.array([signal.noise for signal in self._outputs.values()])
        names = tuple(self._inputs), tuple(self._outputs)
        self._channels = Channels(*names, dt, *scalings, tested, noise)

    @classmethod
    def _of_model(cls, model: Model, u0: Floats | None, tolerance: float, max_order: int) -> Self:
        paths, sources, *signals = converted(model, u0, tolerance, max_order)
        matrix = cls(paths, dt=model.dt_, **_signals.options_of(*signals))
        matrix._sources = sources
        return matrix

    def _pairs(self) -> list[Pair]:
        return [(output, name) for output in self._outputs for name in self._inputs]

    def _paths_to(self, output: str) -> dict[int, TransferFunction]:
        own = {j: self._paths.get((output, name)) for j, name in enumerate(self._inputs)}
        return {j: path for j, path in own.items() if path}

    def _pair(self, output: Name, input_: Name) -> Pair:
        return _named("output", output, self._outputs), _named("input", input_, self._inputs)

    def __getitem__(self, pair: tuple[Name, Name]) -> TransferFunction:
        """The path of (output, input), by name or position. Without an effect it has gain 0."""
        if not (isinstance(pair, tuple) and len(pair) == 2):
            raise ValueError(f"a path is matrix[output, input], got matrix[{pair!r}]")
        return checked_path("the path", self._paths.get(self._pair(*pair)))

    # Edits

    def replace(self, output: Name, input: Name, path: TransferFunction | None) -> Self:
        """With another path from `input` to `output`; None removes it."""
        pair = self._pair(output, input)
        paths = self._paths | {pair: checked_path("path", path)}
        source = dataclasses.replace(self._sources.get(pair, Source()), error=0.0)
        return self._edited(paths, self._sources | {pair: source})

    def scale(self, output: Name, input: Name, factor: float) -> Self:
        """With that path's gain multiplied by `factor`."""
        paths = {self._pair(output, input): _checks.number("factor", factor) * self[output, input]}
        return self._edited(self._paths | paths, self._sources)

    def remove(self, output: Name, input: Name) -> Self:
        """Without that path. The signals stay."""
        return self.replace(output, input, None)

    def select(
        self, inputs: Sequence[Name] | None = None, outputs: Sequence[Name] | None = None
    ) -> Self:
        """With only these signals, in this order. Other inputs stay at the operating point."""
        kept = _chosen("inputs", inputs, self._inputs), _chosen("outputs", outputs, self._outputs)
        paths = {p: path for p, path in self._paths.items() if p[1] in kept[0] and p[0] in kept[1]}
        return self._edited(paths, self._sources, *kept)

    def rename(self, names: Mapping[str, str]) -> Self:
        """With each signal that `names` has as a key renamed to its value."""
        if not isinstance(names, Mapping) or not all(isinstance(n, str) for n in names.values()):
            raise ValueError(f"names must map old names to new ones, got {names!r}")
        _checks.positions("names", list(names), [*self._inputs, *self._outputs], "signals")

        def renamed(signals: Signals) -> Signals:
            new = [names.get(name, name) for name in signals]
            return dict(
                zip(_checks.names("the result", new, len(new), ""), signals.values(), strict=True)
            )

        def moved(by_pair: dict[Pair, Any]) -> dict[Pair, Any]:
            return {(names.get(o, o), names.get(i, i)): each for (o, i), each in by_pair.items()}

        signals = renamed(self._inputs), renamed(self._outputs)
        return self._edited(moved(self._paths), moved(self._sources), *signals)

    def merge(self, other: Model) -> Self:
        """With the paths of another model in place of these, wherever it has one.

        Its signals that are new are added. The others keep their figures, and `dt` stays too.
        """
        if not isinstance(other, Model):
            raise ValueError(f"other must be a dpcfast model, got {type(other).__name__}")
        if (self.dt_ is None) != (other.dt_ is None):
            raise ValueError(
                "one model's times are in seconds and the other's in samples, since it has no dt"
            )
        its = other.to_matrix()
        sources = {pair: its._sources.get(pair, Source()) for pair in its._paths}
        # A dict keeps the place of a key's first entry, and the value of its last.
        inputs = self._inputs | its._inputs | self._inputs
        outputs = self._outputs | its._outputs | self._outputs
        return self._edited(self._paths | its._paths, self._sources | sources, inputs, outputs)

    def with_options(self, **changes: Any) -> Self:
        """With another `dt`, `u0`, `y0`, `input_range`, `output_range` or `noise`.

        A dict changes only the signals that it names.
        """
        options = self.options
        allowed = [name for name in options if name != "paths" and not name.endswith("_names")]
        for name, value in changes.items():
            if name not in allowed:
                raise ValueError(f"cannot change {name!r}; with_options takes {allowed}")
            is_partial = isinstance(value, Mapping) and isinstance(options[name], dict)
            options[name] = {**options[name], **value} if is_partial else value
        matrix = type(self)(**options)
        matrix._sources = self._sources
        return matrix

    def _edited(
        self,
        paths: Paths,
        sources: dict[Pair, Source],
        inputs: Signals | None = None,
        outputs: Signals | None = None,
    ) -> Self:
        options = _signals.options_of(inputs or self._inputs, outputs or self._outputs)
        matrix = type(self)(paths, dt=self.dt_, **options)
        matrix._sources = {pair: sources[pair] for pair in matrix._pairs() if pair in sources}
        return matrix

    # What it shows

    def _table_of(self, figure: str) -> Any:
        rows = [[getattr(self[o, i], figure) for i in self._inputs] for o in self._outputs]
        return np.array(rows)

    @property
    def gain_(self) -> Floats:
        """The (outputs, inputs) steady-state gain. Where a path integrates, it is its slope."""
        return np.where(self._table_of("integrators") < 0, 0.0, self._table_of("gain"))

    @property
    def integrates_(self) -> Mask:
        return self._table_of("integrators") > 0

    @property
    def dead_time_(self) -> Floats:
        return self._table_of("dead_time")

    @property
    def scaled_gain_(self) -> Floats:
        """`gain_` in spans of the output for a span of the input. An unknown span counts as 1."""
        return self.gain_ * self.input_scaling_.span / self.output_scaling_.span[:, None]

    def _lasting_gains(self) -> Floats:
        integrators: Indices = self._table_of("integrators")
        return _interaction.lasting_gains(self.scaled_gain_, integrators)

    @property
    def relative_gains_(self) -> Floats:
        """The relative gain array: near 1, a loop is hardly affected by the others.

        It is NaN if the gain matrix is singular.
        """
        return _interaction.relative_gains(self._lasting_gains())

    def collinear_outputs(
        self, most_condition: float = _interaction.MOST_CONDITION
    ) -> list[tuple[str, str, float]]:
        """Pairs of outputs that the inputs move almost alike, the worst first.

        Each comes with the condition number of its gains: holding the two apart takes that many
        times the moves of holding them together. Select the manipulated inputs first.
        """
        most, names = _checks.number("most_condition", most_condition, least=1), self.output_names_
        pairs = _interaction.collinear_pairs(self._lasting_gains(), most)
        return [(names[i], names[k], condition) for i, k, condition in pairs]

    @property
    def reduction_errors_(self) -> Floats:
        """How far each step response is from the model's that `to_matrix` reduced, at most, as a
        share of its size. It is 0 for a path that was typed in or read from a table."""
        errors = [self._sources.get(pair, Source()).error for pair in self._pairs()]
        return np.reshape(errors, (len(self._outputs), -1))

    @property
    def u0_(self) -> Floats:
        return levels_of(self._inputs)

    @property
    def y0_(self) -> Floats:
        return levels_of(self._outputs)

    def plot(self, path: FilePath | None = None, *, reference: Any = None) -> Figure:
        """The grid of step responses; saved if given a `path`.

        They lie over the error bands of the `reference`, which is an `ARX`. A matrix that was made
        from one has its bands already.
        """
        from dpcfast.models.matrix._plot import plot_matrix

        bands = {pair: each.band for pair, each in self._sources.items() if each.band is not None}
        if reference is not None:
            if not (interval := step_interval_of(reference)):
                raise ValueError(f"reference must be a model with error bands, got {reference!r}")
            bands = error_bands(reference, interval, self.dt_)
            if not bands.keys() & set(self._pairs()):
                raise ValueError("reference has no input and output with this matrix's names")
        return plot_matrix(self._paths, bands, self._inputs, list(self._outputs), self.dt_, path)

    def __str__(self) -> str:
        signals = self._inputs, self._outputs
        figures = self.scaled_gain_, self.relative_gains_, self.reduction_errors_
        return _printing.description(
            self._paths, *signals, self.dt_, *figures, self.collinear_outputs()
        )

    def __repr__(self) -> str:
        return (
            f"ModelMatrix({len(self._paths)} path(s), inputs={list(self._inputs)}, "
            f"outputs={list(self._outputs)}, dt={self.dt_})"
        )

    # The table

    def write_table(self, path: FilePath) -> None:
        """A row for each signal and each path: as CSV, or as a workbook if `path` ends in .xlsx."""
        from dpcfast.models.matrix._table_writing import write_table

        write_table(path, self._paths, self._inputs, self._outputs, self.dt_)

    @classmethod
    def read_table(cls, path: FilePath, *, dt: float | None = None, **reading: Any) -> Self:
        """From such a table. `dt` takes the place of the table's sample time.

        `reading` may hold `decimal`, `separator`, `encoding`, `sheet` and `skip_rows`, as for
        `read_record`.
        """
        from dpcfast.models.matrix._table_reading import read_table

        paths, inputs, outputs, dt = read_table(path, _checks.sample_time(dt), reading)
        return cls(paths, dt=dt, **_signals.options_of(inputs, outputs))

    # As a model

    @property
    def options(self) -> dict[str, Any]:
        """The arguments that make a matrix like this one."""
        signals = _signals.options_of(self._inputs, self._outputs)
        return {"paths": dict(self._paths), "dt": self.dt_} | signals

    def fit(self, u: Any, y: Any = None) -> Self:
        """A matrix is not fitted, so this raises. Fit another family, and call its `to_matrix`."""
        raise ValueError("a ModelMatrix is not fitted; fit another model and call its to_matrix")

    def _fit(self, records: list[Record], channels: Channels) -> None:
        self.fit(records)

    def _to_matrix(self, u0: Floats | None, tolerance: float, max_order: int) -> Self:
        if u0 is None:
            return self
        if self.integrates_[:, u0 != self.u0_].any():
            raise ValueError("the matrix integrates, so it rests only at its own u0; leave u0 out")
        return self.with_options(u0=u0, y0=self._stepper(u0).output())

    def _traits(self) -> Traits:
        traits, has_inputs = super()._traits(), has_ranges(self._inputs)
        if not has_inputs:
            traits = dataclasses.replace(traits, input_range=None, tested=None)
        is_whole = has_inputs and has_ranges(self._outputs)
        return traits if is_whole else dataclasses.replace(traits, output_range=None)

    def _transfer_function(self, output: int, input_: int) -> TransferFunction:
        return self[output, input_]

    def _mean_training_input(self) -> Floats:
        return self.u0_

    def _n_parameters(self) -> int:
        return sum(2 * len(path.weights) for row in self._rows for path in row.paths)

    def _rows_of_unknown_input(self) -> int:
        return longest_dead_time(self._rows)

    def _starting_rows(self) -> int:
        return 2 + self._rows_of_unknown_input()

    def _stepper(self, u0: Floats | None) -> Stepper:
        rest = self.u0_ if u0 is None else u0
        return MatrixStepper(self._rows, (self.u0_, self.y0_), self._fitted_channels(), rest)

    def _simulate(self, u: Floats, y_start: Floats | None, u0: Floats | None) -> Floats:
        if y_start is not None and len(y_start):
            # In the middle of a log, the best guess of the inputs before it is its first row.
            return self._run(u, u[:1] if u0 is None else u0[None], y_start)
        return self._run(u, (self.u0_ if u0 is None else u0)[None])

    def _resumed(self, u: Floats, y_start: Floats) -> Floats:
        skipped = self._rows_of_unknown_input()
        return self._run(u[skipped:], u[: max(skipped, 1)], y_start[skipped:])

    def _predict(self, u: Floats, y: Floats, horizon: int) -> Floats:
        return self._run(u, u[:1], y, horizon)

    def _run(
        self, u: Floats, past: Floats, y: Floats | None = None, horizon: int | None = None
    ) -> Floats:
        """From rest, from the state that the first outputs `y` give, or restarting from all."""
        u, past, channels = u - self.u0_, past - self.u0_, self._fitted_channels()
        is_known = [bool(signal.range) for signal in self._inputs.values()]
        moves = np.where(is_known, _USUAL_MOVE * channels.inputs.span, u.std(axis=0))
        moves[moves == 0] = 1

        def run(i: int, row: Row) -> Floats:
            arriving = row.arriving(u, past)
            if y is None:
                system: StateSpace = row.system(past[0])
                return system.free_run(system.state_mean.copy(), arriving)
            measured = y[:, [i]] - self.y0_[i]
            system = row.in_mid_log(past[0], moves, channels.noise[i], measured.item(0))
            if horizon:
                return row.with_filter(system, moves).predict(arriving, measured, horizon)
            return system.free_run(system.initial_state(arriving, measured), arriving)

        return require_bounded(self.y0_ + np.hstack([run(*each) for each in enumerate(self._rows)]))

    def _export(self) -> tuple[Settings, Arrays]:
        options = self.options
        paths = [[*pair, vars(path)] for pair, path in options.pop("paths").items()]
        arrays = {"reduction_errors": self.reduction_errors_.copy()}
        for k, pair in enumerate(self._pairs()):
            if (band := self._sources.get(pair, Source()).band) is not None:
                arrays[f"band.{k}"] = band
        return {"options": options, "paths": paths}, arrays

    @classmethod
    def _restore(cls, settings: Settings, arrays: Arrays) -> Self:
        paths = {(o, i): TransferFunction(**figures) for o, i, figures in settings["paths"]}
        matrix = cls(paths, **settings["options"])
        errors = stored(arrays, "reduction_errors", *matrix.gain_.shape).ravel().tolist()
        for k, pair in enumerate(matrix._pairs()):
            band = stored(arrays, f"band.{k}", 3, None) if f"band.{k}" in arrays else None
            matrix._sources[pair] = Source(errors[k], band)
        return matrix


def matrix_of(model: Any) -> ModelMatrix:
    """Of a fitted model, or of a simulated linear plant, which has no `to_matrix`."""
    if isinstance(model, Model):
        return model.to_matrix()
    paths, options = of_linear_plant(model)
    return ModelMatrix(paths, **options)


def _named(kind: str, item: Name, signals: Signals) -> str:
    if _checks.is_list(item):
        raise ValueError(f"{kind} must be one name or position, got {item!r}")
    names = list(signals)
    return names[_checks.positions(kind, item, names, f"{kind}s")[0]]


def _chosen(option: str, items: Sequence[Name] | None, signals: Signals) -> Signals:
    names = list(signals)
    found = _checks.positions(option, names if items is None else items, names, option)
    if not found:
        raise ValueError(f"{option} must name at least one of {names}")
    return {names[k]: signals[names[k]] for k in found}
