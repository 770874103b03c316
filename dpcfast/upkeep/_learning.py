"""What a running plant test knows so far: step responses with bands, their grades, a forecast."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from dpcfast._checks import Floats, Mask
from dpcfast.data import Record
from dpcfast.grading import Grading, Reference
from dpcfast.models import ARX, Model
from dpcfast.stepping import State, checked_entry

GRADES = np.array(["poor", "fair", "good", "none"])
_STILL_RISING = 0.35  # of a response, in its second half
_RISEN, _MINOR, _UNSETTLED = 0.7, 0.3, 0.15  # of a response; the others of an output's largest
_CLEAR = 1.2  # half-widths of its band
_AGED = 0.5  # of its responses, by which a given model may be off
_MOST_DOUBT, _WIDER = 3.0, 1.3


@dataclass(frozen=True, eq=False)
class Knowledge:
    """`steps` and the half-`widths` of their bands are (samples, outputs, inputs), from one sample
    after a unit step. `grades` are positions in GRADES. `index` is below 1 once the controlled
    outputs are sure to be integral controllable."""

    steps: Floats
    widths: Floats
    doubt: Floats
    grades: Floats
    index: Floats

    @classmethod
    def at_first(cls, model: Model | None, inputs: Floats, p: int, length: int) -> Self:
        steps = np.zeros((length if model else 4, p, len(inputs)))
        if model:
            plan = np.tile(inputs, (length, 1))
            steps = model.stepper(inputs).rollout(plan, moves=1).sensitivity[:, :, 0]
        unknown = np.full(steps.shape[1:], _MOST_DOUBT)
        return cls(steps, _AGED * np.abs(steps), unknown, 0 * unknown, np.array(np.inf))

    def saved(self) -> State:
        return {each.name: getattr(self, each.name).copy() for each in fields(self)}

    def restored(self, state: State) -> Self:
        like = np.empty((max(len(np.atleast_1d(state.get("steps", 0))), 4), *self.doubt.shape))
        shapes = self.saved() | {"steps": like, "widths": like}
        found = {n: checked_entry(state, n, x, finite=n != "index") for n, x in shapes.items()}
        return replace(self, **found | {"grades": found["grades"].clip(0, len(GRADES) - 1)})

    def after(self, record: Record, is_tested: Mask, is_controlled: Mask, has_model: bool) -> Self:
        """A given model's responses guard the plant until the reference is surer of them."""
        used = np.flatnonzero((spans := record._input_ranges()) > 0)
        reference = Reference.of(ARX(), [record._with_only(used)])
        grading = Grading(reference, reference.response, True)
        length = max(len(reference.response) - 1, len(self.steps) * has_model)
        steps, widths, doubt, grades = (
            extended(self.steps, length),
            extended(self.widths, length),
            self.doubt.copy(),
            self.grades.copy(),
        )
        doubt[:, used] = np.nan_to_num(grading.doubt, nan=_MOST_DOUBT).clip(max=_MOST_DOUBT)
        grades[:, used] = (grading.grades[..., None] == GRADES).argmax(axis=2)
        is_taken = (doubt[:, used].max(axis=0) < _AGED) | (not has_model)
        for old, new in (
            (steps, reference.response),
            (widths, (reference.high - reference.low) / 2),
        ):
            old[..., used[is_taken]] = extended((new / reference.scale)[1:], length)[..., is_taken]
        gains = reference.model._gains()[:, is_controlled][..., is_tested[used]]
        index = _controllability(gains * spans[used][is_tested[used]])
        return type(self)(steps, np.abs(widths), doubt, grades, np.array(index))

    @property
    def is_seen(self) -> Mask:
        """The outputs that clearly answer some input."""
        return (np.abs(self.steps) - _CLEAR * self.widths).max(axis=(0, 2)) > 0

    def shortfall(self, is_tested: Mask, accuracy: float) -> float:
        """How many times too wide the widest band is, or the certificate's."""
        is_open = (GRADES[self.grades.astype(int)] != "none") & is_tested
        return float(
            np.maximum((self.doubt * is_open).max() / accuracy, self.index.clip(0, _MOST_DOUBT))
        )


def _controllability(gains: Floats) -> float:
    """How far towards zero the draws of the gain move an eigenvalue of their product with the
    estimate's inverse. It is 0 where there are more outputs than inputs, and nothing to certify."""
    if not 0 < gains.shape[1] <= gains.shape[2]:
        return 0.0
    rows = np.linalg.norm(gains[0], axis=1, keepdims=True) + 1e-300
    products = np.nan_to_num(gains[1:] / rows @ np.linalg.pinv(gains[0] / rows)).clip(-1e9, 1e9)
    return _WIDER * float(np.quantile(1 - np.linalg.eigvals(products).real.min(axis=1), 0.98))


def ramps(steps: Floats, sizes: Any = 1.0) -> Mask:
    """The outputs that are still on their way at the end. `sizes` are of the inputs' steps."""
    late = np.abs((steps[-1] - steps[len(steps) // 2]) * sizes).max(axis=1)
    return late > _STILL_RISING * np.abs(steps * sizes).max(axis=(0, 2))


def final_slopes(steps: Floats) -> Floats:
    """Of each path by itself; 0 for one that has settled."""
    quarter = max(1, len(steps) // 4)
    is_rising = np.abs(steps[-1] - steps[len(steps) // 2]) > _STILL_RISING * np.abs(steps).max(0)
    return is_rising * (steps[-1] - steps[-1 - quarter]) / quarter


def extended(steps: Floats, length: int) -> Floats:
    more = np.multiply.outer(np.arange(1, length - len(steps) + 1), final_slopes(steps))
    return np.concatenate([steps, steps[-1] + more])[:length]


def response_times(steps: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """For each output, the samples until its main paths have risen, and until they have settled.
    Of an output that ramps, those of their slopes."""
    slopes = np.diff(steps, axis=0, prepend=0)
    shown = np.where(ramps(steps, sizes)[:, None], slopes, steps) * sizes
    ends = shown[len(shown) // 2 :].mean(axis=0)
    largest = np.abs(ends).max(axis=1, keepdims=True)
    risen = 1 + (shown * np.sign(ends) >= _RISEN * np.abs(ends)).argmax(axis=0)
    is_moving = (np.abs(shown - ends) > _UNSETTLED * largest).any(axis=2)
    settled = 1 + (is_moving * np.arange(len(steps))[:, None]).max(axis=0)
    return (risen * (np.abs(ends) >= _MINOR * largest)).max(axis=1), settled


class Forecast:
    """Of the outputs if the inputs are held: their past moves' effects, plus a filtered bias, which
    for an output that ramps has a slope."""

    def __init__(self, steps: Floats, is_ramp: Mask, memory: Floats) -> None:
        self._steps, self._slopes = steps, final_slopes(steps) * is_ramp[:, None]
        self._level_gain = 1 / memory
        self._slope_gain = is_ramp * self._level_gain**2 / 4
        self.rows = 0
        self._begin()

    def _begin(self) -> None:
        self._ahead = np.zeros(self._steps.shape[:2])
        self._u: Floats | None = None
        self._now, self._rate, self._slope = np.zeros((3, self._steps.shape[1]))
        self._bias = np.full(len(self._now), np.nan)

    def read(self, y: Floats) -> None:
        error = y - self._now
        self._bias = np.where(np.isnan(self._bias), error, self._bias + self._slope)
        surprise = np.nan_to_num(error - self._bias)
        self._bias += self._level_gain * surprise
        self._slope = self._slope + self._slope_gain * surprise

    def apply(self, u: Floats) -> None:
        """NaN is a gap in the record, after which it begins again."""
        self.rows += 1
        if np.isnan(u).any():
            return self._begin()
        if self._u is not None and (u != self._u).any():
            self._ahead += self._steps @ (u - self._u)
            self._rate = self._rate + self._slopes @ (u - self._u)
        self._now, self._u = self._ahead[0].copy(), u.copy()
        self._ahead[:-1] = self._ahead[1:]
        self._ahead[-1] += self._rate

    def at(self, samples: np.ndarray) -> Floats:
        """So many samples ahead, from 1 on."""
        beyond = (samples - len(self._ahead)).clip(0)[:, None]
        own = self._ahead[samples.clip(max=len(self._ahead)) - 1] + beyond * self._rate
        return own + self._bias + samples[:, None] * self._slope
