"""The reference estimate: the step responses of a long ARX model, with their bands."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from dpcfast._checks import Floats, Indices
from dpcfast.data import Record
from dpcfast.models import ARX, Model, fit_quietly

_SHORTEST, _LONGEST = 10, 4000  # samples of a response
_SETTLING_TIMES = 4  # so that a slow tail of another model shows
_UNSETTLED = 0.1  # of an output's largest response
# In e-foldings of a response. No log of a stable plant lets its model reach the second.
_RUNNING_AWAY = 8.0, 15.0
_LATER, _LONG_TAIL = 3, 0.5  # times the response's length; of an output's largest response
_STEP = 0.25  # of an input's range, up and down
_TOLERANCE = 0.02  # of an output's largest response, by which no model counts as off


def rms(responses: Floats) -> Floats:
    return np.sqrt(np.mean(responses**2, axis=0))


@dataclass(frozen=True, eq=False)
class Reference:
    """The responses are (samples, outputs, inputs), in output ranges for each input range, which
    is `scale` times the log's units. `growth` is an unstable plant's, in e-foldings a sample."""

    model: ARX
    scale: Floats
    _whole: Floats
    low: Floats
    high: Floats
    growth: float

    @classmethod
    def of(cls, arx: ARX, records: list[Record]) -> Self:
        model = arx if arx._channels else fit_quietly(arx, records)
        scale = model.input_scaling_.span / model.output_scaling_.span[:, None]
        whole = scale * model._step_response(min(_LONGEST, max(map(len, records))))
        sizes = np.log(np.maximum.accumulate(np.abs(whole).max(axis=(1, 2))) + 1e-300)
        first, second = np.searchsorted(sizes, _RUNNING_AWAY)
        growth = np.ptp(_RUNNING_AWAY) / max(second - first, 1) if second < len(sizes) else 0.0
        settling = _settling_samples(whole[: len(whole) // 2], model)
        length = int(max(_SETTLING_TIMES * np.median(settling), 1.5 * settling.max()))
        length = math.ceil(1 / growth) if growth else min(length, len(whole) // 2)
        low, high = model.step_interval(max(_SHORTEST, length))
        return cls(model, scale, whole, scale * low, scale * high, float(growth))

    @property
    def response(self) -> Floats:
        return self._whole[: len(self.low)]

    def responses_of(self, model: Model, length: int | None = None) -> Floats:
        """The mean of a step up and a step down, from the mean inputs."""
        if model is self.model and (length or 0) <= len(self._whole):
            return self._whole[: length or len(self.response)]
        u0, rows = self.model._mean_training_input(), (length or len(self.response), 1)
        steps = np.diag(_STEP * self.model.input_scaling_.span)
        is_linear = model._is_linear  # so that one run at rest serves for all the steps down
        highs, lows = (
            np.dstack([model.simulate(np.tile(u0 + step, rows), u0=u0) for step in some])
            for some in (steps, [0] if is_linear else -steps)
        )
        width = _STEP * (2 - is_linear)
        return (highs - lows) / (width * self.model.output_scaling_.span[:, None])

    def outlasts(self, model: Model) -> bool:
        """Whether a response goes on far after the reference's has ended, as fitted drift does."""
        if self.growth or model is self.model:
            return False
        ours, theirs = (
            self.responses_of(m, _LATER * len(self.response)) for m in (self.model, model)
        )
        own_tail, tail = (
            np.abs(each[-1] - each[len(self.response) // 2]) for each in (ours, theirs)
        )
        largest = np.abs(self.response).max(axis=(0, 2))[:, None]
        return bool((tail > _LATER * own_tail + _LONG_TAIL * largest).any())

    def distances(self, responses: Floats) -> Floats:
        """For each path, from the reference. The edge of its band is at about 1."""
        slack = _TOLERANCE * rms(self.response).max(axis=1, keepdims=True) + 1e-9
        return rms(responses - self.response) / (rms(self.high - self.low) / 2 + slack)


def _settling_samples(responses: Floats, model: ARX) -> Indices:
    """Of each output. For a path that integrates, until its slope has settled."""
    steady = np.where(model.integrates_, np.diff(responses, axis=0, prepend=0), responses)
    largest = np.abs(steady).max(axis=(0, 2))[:, None]
    is_moving = (np.abs(steady - steady[-1]) > _UNSETTLED * largest).any(axis=2)
    return (is_moving * np.arange(len(steady))[:, None]).max(axis=0) + 1
