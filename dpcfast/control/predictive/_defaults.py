"""What an MPC chooses from its model: scales, the horizon, move blocking, weights and drifts.

The weights and drifts are a first guess, which `_pace` slows until the loop keeps its margins.
See docs/constants.md.
"""

import copy
import functools
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dpcfast._checks import Floats, Indices, Mask
from dpcfast.control._model_use import lacks_span
from dpcfast.control.predictive._predictor import Predictor
from dpcfast.control.predictive._step_response import (
    dead_times,
    first_where,
    has_settled,
    phase_crossover,
    reached,
    settling_times,
    step_responses,
)
from dpcfast.stepping import Stepper

LONGEST_HORIZON, LEAST_TIMEOUT = 2000, 60
_LENGTHS = (1024, 4096)
_SHORTEST_HORIZON, _SETTLING_TIMES = 20, 1.5
# Spans: a response that runs away is predicted as far as the first, and waited for to the second.
_FARTHEST, _FAR = 15.0, 5.0
_RISEN, _RISE_TIMES = 0.63, 4
_ANSWERED = 0.15  # of an output's response: limits hold from there on
# Of each output, and of all together unless that leaves each less than half of its own. The work of
# a step whose limits cannot be held grows faster than their number.
_EARLY_LIMITS, _LATE_LIMITS, _ALL_LIMITS = 16, 8, 240
_NOISE, _LEAST_NOISE, _LOAD_DRIFT, _BIAS_DRIFT = 0.005, 0.002, 0.007, 0.003  # spans
_MOVE_WEIGHT = 0.2
_CROSSOVER_HORIZONS = 6  # what a response does later than this is too slow to upset the loop
# How far the controller, the loads and the biases stay below the phase crossover.
_MOVE_MARGIN, _LOAD_MARGIN, _BIAS_MARGIN = 0.3, 4.0, 5.0


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The model's `steps`, (samples, outputs, inputs), with each channel divided by its scale.

    `pace` acts on the move weights and the drifts as `speed` does.
    """

    steps: Floats
    input_scale: Floats
    output_scale: Floats
    pace: float = 1.0

    @classmethod
    def of(
        cls, model: Any, stepper: Stepper, u: Floats, predict: Predictor, input_scale: Floats
    ) -> Self:
        for length in _LENGTHS:
            found = step_responses(predict, u, length)
            if found is None:
                raise ValueError(f"the model gives no finite prediction from its inputs {u}")
            steps = found * input_scale
            if len(steps) < length or has_settled(steps).all():
                break
        span = stepper.output_span
        guessed = _guessed_scale(steps)
        scale = np.where(lacks_span(model, span) & (guessed > 0), guessed, span)
        return cls(steps / scale[:, None], input_scale, scale)

    def at(self, pace: float) -> Self:
        twin = copy.copy(self)  # with all that is cached
        vars(twin)["pace"] = pace
        return twin

    @functools.cached_property
    def _reached(self) -> Floats:
        return reached(self.steps)

    @functools.cached_property
    def _crossover(self) -> Floats:
        return phase_crossover(self.steps[: _CROSSOVER_HORIZONS * self.horizon()])

    @property
    def _size(self) -> Floats:
        """Of a move of each output that matters: its whole response, or one span."""
        return self._reached[-1].clip(max=1)

    @functools.cached_property
    def dead_time(self) -> Indices:
        """Each output's, by its quickest input, with any inverse response; 0 if it has none."""
        silent = (first_where(self._reached > 0.05 * self._size) % len(self.steps)).max()
        # Fitted integrators can reverse other outputs long after anything matters.
        steps = self.steps[: 2 * max(self._waiting_time(_FARTHEST), silent + _SHORTEST_HORIZON)]
        return dead_times(steps, self._size).min(axis=1) % len(steps)

    @functools.cached_property
    def settling_time(self) -> Indices:
        return settling_times(self.steps)

    @property
    def responds(self) -> Mask:
        return self._size > 0

    @property
    def runs_away(self) -> Mask:
        """The outputs that integrate or are unstable, or as good as."""
        return (self._reached[-1] > _FARTHEST) | (self.responds & ~has_settled(self.steps))

    @functools.cached_property
    def acts_on(self) -> Mask:
        """(outputs, inputs): whether the input has a say worth naming."""
        return np.abs(self.steps).max(axis=0) > 0.05 * self._reached[-1][:, None]

    def _waiting_time(self, spans: float) -> int:
        """Until all outputs have settled, or one has gone this far."""
        settled = np.ceil(_SETTLING_TIMES * self.settling_time.max())
        return int(min(settled, first_where(self._reached > spans).min()))

    def horizon(self) -> int:
        least = 2 * self.dead_time.max() + _SHORTEST_HORIZON
        return int(min(max(self._waiting_time(_FARTHEST), least), LONGEST_HORIZON))

    def why_horizon(self, horizon: int) -> str:
        if horizon == np.ceil(_SETTLING_TIMES * self.settling_time.max()):
            return f"{_SETTLING_TIMES:g} times the longest settling time"
        if horizon == 2 * self.dead_time.max() + _SHORTEST_HORIZON:
            return f"twice the longest dead time and {_SHORTEST_HORIZON} more"
        return "as far as a slow or runaway output is worth predicting"

    def recovery(self) -> int:
        """The samples in which a sound loop gets over an upset."""
        return int(max(self._waiting_time(_FAR), 4 * self.dead_time.max() + _SHORTEST_HORIZON))

    def waits(self) -> Floats:
        """The same for each output by itself. Feedback does not wait for a slow tail to settle."""
        risen = first_where(self._reached > _RISEN * self._size) % len(self.steps)
        own = _SHORTEST_HORIZON + self.dead_time + _RISE_TIMES * np.maximum(risen, self.dead_time)
        return np.minimum(np.where(self.responds, own, np.inf).clip(LEAST_TIMEOUT), self.recovery())

    @functools.cached_property
    def is_unstable(self) -> bool:
        """Whether a response soon grows far faster than an integrator's would."""
        sizes = self._reached.max(axis=1)
        start, far = (int(first_where(sizes > size)) for size in (0.05, 1))
        later = start + 5 * max(far - start, 1)
        return bool(sizes[min(later, len(sizes) - 1)] > _FARTHEST * sizes[min(far, len(sizes) - 1)])

    def lasting_gains(self) -> Floats:
        """In the signals' own units, with NaN for an output that runs away."""
        gains = self.steps[-1] * self.output_scale[:, None] / self.input_scale
        return np.where(self.runs_away[:, None], np.nan, gains)

    def blocks(self, horizon: int, moves: int) -> Indices:
        """They grow geometrically, and end half-way through the samples that a move can reach."""
        last = max(moves, (horizon - self.dead_time.max()) // 2)
        ends = np.maximum(np.geomspace(1, last, moves).round(), 1 + np.arange(moves))
        return np.sort(np.diff(ends.astype(np.int64), prepend=0))

    def watched(self, horizon: int) -> Mask:
        """The samples at which limits hold. The first few are left out: the inputs have so little
        say there that a limit would throw them about."""
        is_watched = np.zeros((horizon, len(self.output_scale)), bool)
        answers = first_where(self._reached > _ANSWERED * self._size) % len(self.steps)
        share = np.clip(_ALL_LIMITS / (_EARLY_LIMITS + _LATE_LIMITS) / len(answers), 0.5, 1)
        early, late = round(share * _EARLY_LIMITS), round(share * _LATE_LIMITS)
        for i, first in enumerate(np.maximum(answers, self.dead_time).clip(max=horizon - 1)):
            last = horizon - first
            later = np.r_[np.geomspace(1, last, early), np.linspace(1, last, late)]
            is_watched[first - 1 + later.round().astype(int), i] = True
        return is_watched

    def move_weight(self) -> Floats:
        """A weight R closes the loop at about the frequency ω at which gain / ω is √R."""
        usual = np.median(self._size[self.responds]) if self.responds.any() else 1.0
        weight = _MOVE_WEIGHT * usual**2 + (_MOVE_MARGIN * self._crossover.max(axis=0)) ** 2
        return weight / self.pace**3

    def noise(self, fitted: Floats | None) -> Floats:
        """The floor stands for the model's errors, which even a perfect sensor shows."""
        least, fitted = _LEAST_NOISE * self.output_scale, np.zeros(1) if fitted is None else fitted
        return np.where(fitted > 0, np.maximum(fitted, least), _NOISE * self.output_scale)

    def load_drift(self, noise: Floats) -> Floats:
        """The filter follows a load up to the frequency at which gain / ω is noise / drift."""
        per_noise = self._crossover * (self.output_scale / noise)[:, None]
        slowness = np.hypot(1 / _LOAD_DRIFT, _LOAD_MARGIN * per_noise.max(axis=0))
        return self.pace * self.input_scale / slowness

    def bias_drift(self, noise: Floats) -> Floats:
        """It follows a bias up to the frequency drift / noise."""
        time = self._crossover.max(axis=1) / np.where(self.responds, self._size, 1)
        per_noise = time * self.output_scale / noise
        return self.pace * self.output_scale / np.hypot(1 / _BIAS_DRIFT, _BIAS_MARGIN * per_noise)


def _guessed_scale(steps: Floats) -> Floats:
    """For outputs that have no span: where they settle, or else where they have got to early on."""
    sizes, outputs = reached(steps), np.arange(steps.shape[1])
    began = first_where(sizes > 0)
    early, soon, later = (
        sizes[(began + wait).clip(max=len(steps) - 1), outputs]
        for wait in (4, _SHORTEST_HORIZON, 2 * _SHORTEST_HORIZON)
    )
    is_explosive = later > 10 * soon
    return np.where(has_settled(steps), sizes[-1], np.where(is_explosive, early, soon))
