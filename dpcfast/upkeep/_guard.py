"""When a guarded test moves, and by how much, given what it knows and the room that it has."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dpcfast._checks import Floats, Mask
from dpcfast.upkeep._learning import Forecast, Knowledge, extended, ramps, response_times
from dpcfast.upkeep._next_step import StepProblem

_TIMES = 16  # at which the limits are held
_MARGIN, _MARGIN_IF_UNSEEN, _NOISES = 0.07, 0.4, 1.5  # of the room; and deviations of the noise
_OF_THE_BAND = 0.6  # about one deviation
_HOLDS, _FIRST_HOLDS = (0.5, 3.0), (0.1, 0.4)  # of the response time; of the settling time
_SHORTEST_HOLD, _RAMP_HOLDS = 3, 2.0
_HOLDS_IN_A_RECORD, _QUICKEST, _MOST_GROWTH = 6, 40, 3
_MEMORY = (1.5, 10.0)  # samples, of the filter of the bias


@dataclass(frozen=True, eq=False)
class Guard:
    """`sizes` are the largest steps of the `moved` inputs. `start` and `noise` are the outputs'."""

    knowledge: Knowledge
    moved: list[int]
    sizes: Floats
    limits: tuple[Floats, Floats]
    start: Floats
    noise: Floats
    settling_time: float

    @cached_property
    def _steps(self) -> Floats:
        return self.knowledge.steps[..., self.moved]

    @cached_property
    def is_ramp(self) -> Mask:
        return ramps(self._steps, self.sizes)

    @cached_property
    def _times(self) -> Floats:
        return response_times(self._steps, self.sizes)[0]

    @cached_property
    def settles_in(self) -> float:
        """The usual output that has answered, or 0."""
        times = np.where(self.is_ramp, self._times, response_times(self._steps, self.sizes)[1])
        return float(np.median(times[self.knowledge.is_seen])) if self.response_time else 0.0

    @cached_property
    def response_time(self) -> float | None:
        """Of the plant as a whole, if it has answered yet."""
        seen = (self._times * np.where(self.is_ramp, _RAMP_HOLDS, 1))[self.knowledge.is_seen]
        return max(_SHORTEST_HOLD, float(np.median(seen))) if len(seen) else None

    def hold(self, rng: np.random.Generator, samples_so_far: int) -> int:
        """They grow with the record, in case the plant is slower than it has yet shown."""
        first = np.multiply(_FIRST_HOLDS, self.settling_time)
        if self.response_time is None:
            shortest, longest = first
        else:
            shortest, longest = np.multiply(_HOLDS, self.response_time)
        shortest = max(
            shortest, min(samples_so_far / _QUICKEST, _FIRST_HOLDS[0] * self.settling_time / 2)
        )
        grown = min(samples_so_far / _HOLDS_IN_A_RECORD, _MOST_GROWTH * longest)
        longest = max(longest, 2 * shortest, 1.5 * self.settles_in, grown)
        if samples_so_far < self.settling_time:  # a short record can take a slow part for drift
            shortest, longest = np.maximum((shortest, longest), first)
        return max(_SHORTEST_HOLD, round(shortest * (longest / shortest) ** rng.random()))

    def new_forecast(self) -> Forecast:
        return Forecast(self.knowledge.steps, self.is_ramp, (self._times / 4).clip(*_MEMORY))

    @cached_property
    def room(self) -> Floats:
        """(2, outputs): from where the test began, down and up to the limits."""
        return np.array([self.start - self.limits[0], self.limits[1] - self.start])

    @cached_property
    def _scale(self) -> Floats:
        """Half the way between an output's limits, or the way to its only one."""
        ways = np.where(np.isfinite(self.room), self.room, np.nan)
        halves = np.where(np.isnan(ways), np.fmax(*ways), ways).mean(axis=0)
        return np.fmax(halves, 4 * self.noise + 1e-300)

    @cached_property
    def _bounds(self) -> Floats:
        """(2, outputs): the limits less their margins, with the lower one negated."""
        room = np.where(np.isfinite(self.room), self.room, 0)
        early = _MARGIN_IF_UNSEEN * room.clip(0) * ~self.knowledge.is_seen
        margins = np.maximum(_MARGIN * self._scale + _NOISES * self.noise, early)
        return np.array([-self.limits[0], self.limits[1]]) - margins.clip(max=0.7 * self._scale)

    def _watched(self, hold: int) -> tuple[np.ndarray, Mask]:
        """The samples ahead, and which limits hold there. An output that ramps is watched until
        the step after this one can have turned it. Any other can be left as it is for good."""
        turned = hold + 2 * self._times
        last = max(len(self._steps), turned.max())
        samples = np.unique(np.r_[np.geomspace(1, last, _TIMES), turned[self.is_ramp]].round())
        is_due = ~self.is_ramp | (samples[:, None] <= turned + 0.5)
        return samples.astype(int), is_due & np.isfinite(self._bounds)[:, None]

    def excess(self, forecast: Forecast, hold: int) -> Floats:
        """How far each output will pass its margin if nothing moves, as a share of its room."""
        samples, is_watched = self._watched(hold)
        return np.where(is_watched, -self._free(forecast, samples), -np.inf).max(axis=(0, 1))

    def _free(self, forecast: Forecast, samples: np.ndarray) -> Floats:
        ahead = np.multiply.outer([-1, 1], forecast.at(samples))
        return np.nan_to_num((self._bounds[:, None] - ahead) / self._scale, nan=1e9)

    def problem(self, forecast: Forecast, hold: int, *ranges: Floats) -> StepProblem:
        """`ranges` are the lowest and the highest moves, and that which leads home."""
        samples, is_watched = self._watched(hold)
        sides, times, outputs = np.nonzero(is_watched)
        steps, widths = (
            extended(each[..., self.moved], samples[-1])[samples[times] - 1, outputs]
            * (self.sizes / self._scale[outputs, None])
            for each in (self.knowledge.steps, self.knowledge.widths)
        )
        free = self._free(forecast, samples)[is_watched]
        effects = (2 * sides[:, None] - 1) * steps
        lasting = np.diff(samples, prepend=0)[times] / samples[-1]
        return StepProblem(effects, _OF_THE_BAND * np.abs(widths), free, outputs, lasting, *ranges)
