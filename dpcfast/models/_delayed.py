"""Dead time in front of a model that has none of its own."""

from __future__ import annotations

import copy
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from dpcfast import _checks, _core
from dpcfast._checks import MOST_LAGS, Floats, Indices
from dpcfast._locking import exclusive
from dpcfast.data import Arrays, Record, Settings, stored
from dpcfast.models._linear_system import LinearSystem
from dpcfast.models._model import Channels, Model, ModelStepper
from dpcfast.models.esn._esn import ESN
from dpcfast.models.subspace._subspace import Subspace
from dpcfast.stepping import Recipe, State, Stepper, checked_entry, nested, part

_KINDS: dict[str, type[Model]] = {"ESN": ESN, "Subspace": Subspace}


def _shifted(u: Floats, before: Floats, delays: Indices) -> Floats:
    """`before` has a row for each sample of the longest delay, or one for them all."""
    longest = int(delays.max())
    whole = np.vstack([np.broadcast_to(before, (longest, len(delays))), u])
    return whole[np.arange(len(u))[:, None] + longest - delays, np.arange(len(delays))]


def delay_inputs(record: Record, delays: Indices) -> Record:
    """A gap may hide any length of time, so no input is carried across one."""
    u = _shifted(record.u, np.full(len(delays), np.nan), delays)
    gaps = np.isnan(record.u).any(axis=1)
    u[np.convolve(gaps, np.ones(delays.max() + 1))[: len(u)] > 0] = np.nan
    names = {"input_names": record.input_names, "output_names": record.output_names}
    return Record(u, record.y, dt=record.dt, **names)


class BehindDeadTime(Model):
    """Runs the fitted `_model`, which has no dead time, on inputs that come `dead_time_` late."""

    _model: Any
    _mean_input: Floats

    @property
    @abstractmethod
    def dead_time_(self) -> Indices: ...

    def _mean_training_input(self) -> Floats:
        return self._mean_input

    def _n_parameters(self) -> int:
        return self._model._n_parameters() + int(np.count_nonzero(self.dead_time_))

    def _simulate(self, u: Floats, y_start: Floats | None, u0: Floats | None) -> Floats:
        rest = self._mean_input if u0 is None else u0
        # In the middle of a log, the best guess of the inputs before it is its first row.
        before = u[0] if u0 is None and y_start is not None and len(y_start) else rest
        return self._model._simulate(_shifted(u, before, self.dead_time_), y_start, rest)

    def _rows_of_unknown_input(self) -> int:
        return int(self.dead_time_.max())

    def _resumed(self, u: Floats, y_start: Floats) -> Floats:
        skipped = self._rows_of_unknown_input()
        delayed = _shifted(u, u[0], self.dead_time_)[skipped:]
        return self._model._simulate(delayed, y_start[skipped:], self._mean_input)

    def _predict(self, u: Floats, y: Floats, horizon: int) -> Floats:
        return self._model._predict(_shifted(u, u[0], self.dead_time_), y, horizon)

    def _stepper(self, u0: Floats | None) -> Stepper:
        rest = self._mean_input if u0 is None else u0
        inner = self._model._stepper(rest)
        return _DelayedStepper(inner, self._fitted_channels(), self.dead_time_, rest)

    def _linear_system(self, u0: Floats) -> LinearSystem:
        # Not from the stepper, which shows a delayed feedthrough a sample after `simulate` does.
        return self._model._linear_system(u0).delayed(self.dead_time_)

    def _starting_rows(self) -> int:
        return self._model._starting_rows() + int(self.dead_time_.max())


class Delayed(BehindDeadTime):
    """An `ESN` or `Subspace` that receives each input `dead_time` samples late.

    `dead_time` is one number, or one for each input. `model` gives the options and is left as it
    is; `model_` is the fitted one. A `NARMAX` or `NeuralStateSpace` takes a dead time itself.
    """

    _kind = "Delayed"

    def __init__(self, model: Model, dead_time: int | Sequence[int]) -> None:
        if type(model) not in _KINDS.values():
            raise ValueError(
                f"model must be an ESN or a Subspace, got {type(model).__name__}; "
                "a NARMAX has a dead_time option, and so has a NeuralStateSpace"
            )
        super().__init__(model._input_range, model._output_range)
        self._model = model._unfitted()
        self._dead_time = _checks.counts("dead_time", dead_time, 0, MOST_LAGS)

    @property
    def options(self) -> dict[str, Any]:
        return {"model": self._model._unfitted(), "dead_time": copy.copy(self._dead_time)}

    @property
    def model_(self) -> Any:
        """The fitted model from the delayed inputs to the outputs."""
        self._fitted_channels()
        return self._model

    @property
    def dead_time_(self) -> Indices:
        return self._delays(self._fitted_channels())

    @property
    def gain_(self) -> Floats:
        """The (outputs, inputs) steady-state gain, which dead time does not change.

        An ESN's is that of `linearise` at the mean training input.
        """
        inner = self.model_
        return inner.gain_ if isinstance(inner, Subspace) else self.linearise().gain

    def __repr__(self) -> str:
        return f"Delayed({self._model!r}, dead_time={self._dead_time})"

    @property
    def _family(self) -> str:
        return self._model._family

    def _delays(self, channels: Channels) -> Indices:
        return np.array(
            _checks.count_per_channel("dead_time", self._dead_time, channels.input_names), np.int64
        )

    def _fit(self, records: list[Record], channels: Channels) -> None:
        delays = self._delays(channels)
        if (longest := max(map(len, records))) <= delays.max():
            raise ValueError(f"too little data: {longest} samples for a dead time of {max(delays)}")
        self._model = self._model._unfitted().fit(
            [delay_inputs(record, delays) for record in records]
        )
        self._mean_input = np.nanmean(np.vstack([record.u for record in records]), axis=0)

    def _refitted(self, records: list[Record]) -> Self:
        twin = copy.copy(self)
        twin._model = self._model._refitted(
            [delay_inputs(each, self.dead_time_) for each in records]
        )
        return twin

    def _export(self) -> tuple[Settings, Arrays]:
        inner, arrays = self._model._export()
        settings = {"kind": self._model._kind, "model": inner, "dead_time": self._dead_time}
        if self._channels is None:
            return settings, {}
        settings["channels"], own = self._channels.export()
        return settings, {**own, "mean_input": self._mean_input, **nested("model", arrays)}

    @classmethod
    def _restore(cls, settings: Settings, arrays: Arrays) -> Self:
        inner = _KINDS[settings["kind"]]._restore(settings["model"], part(arrays, "model"))
        model = cls(inner, settings["dead_time"])
        if "channels" in settings or arrays:
            channels = model._channels = Channels.restore(settings["channels"], arrays)
            names = channels.input_names, channels.output_names
            if names != (inner.input_names_, inner.output_names_):
                raise ValueError("its two lists of channels differ")
            model._model = inner
            model._mean_input = stored(arrays, "mean_input", len(model.dead_time_))
        return model


class _DelayedStepper(ModelStepper):
    _changed_in_place = ("_inner",)

    def __init__(self, inner: Any, channels: Channels, delays: Indices, u0: Floats) -> None:
        super().__init__(channels)
        self._inner, self._delays, self._is_linear = inner, delays, inner._is_linear
        self._start(on_the_way=np.tile(u0, (delays.max(), 1)))

    def _recipe(self) -> Recipe:
        return Recipe("delayed_model", (self._inner._recipe(), self._delays))

    def _compile(self) -> Any:
        return _core.delayed_model(self._inner._kernel, self._delays)

    @exclusive
    def get_state(self) -> State:
        return super().get_state() | nested("inner", self._inner.get_state())

    @exclusive
    def set_state(self, state: State) -> None:
        checked_entry(
            state, "on_the_way", np.empty(self._shapes["on_the_way"])
        )  # before anything changes
        self._inner.set_state(part(state, "inner"))
        super().set_state(state)

    def _inputs_on_the_way(self) -> Floats:
        waiting = np.tile(np.eye(len(self._delays)), (self._delays.max(), 1))
        return np.vstack([waiting, self._inner._inputs_on_the_way()])
