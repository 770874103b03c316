"""Which of the models tried may win: a flexible one must earn its place."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from dpcfast._parallel import on_one_thread
from dpcfast.models import ESN, Model, NeuralStateSpace, ProcessModel
from dpcfast.search._judge import Judge, Verdict
from dpcfast.search._ranking import TIE, Candidate, ranked
from dpcfast.search._reversal import reverses_its_gain

Options = dict[str, Any]

# The most that a flexible model's error may be, as a share of the best plain model's.
_IN_CHANGES, _ON_A_NARROW_TEST, _WITH_A_REVERSAL = 0.95, 0.5, 0.5
# A neural model learns a drift well enough to win narrowly, and then fails on the next log.
_NEURAL_GAIN, _MOST_NEURAL_ERROR, _PROMISING = 0.85, 0.5, 0.95
_NEARLY_EXACT = 0.015
_NEURAL_CREDIT = 0.25  # of the gap between its errors on rows held out and seen


@dataclass(frozen=True)
class Timing:
    feedthrough: bool
    dead_time: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Trial:
    options: Options
    timing: Timing
    verdict: Verdict

    @property
    def error(self) -> float:
        return self.verdict.candidate.error

    @property
    def is_nonlinear(self) -> bool:
        return self.is_network or self.options.get("degree", 1) > 1

    @property
    def is_network(self) -> bool:
        return self.is_neural or self.verdict.candidate.family == ESN._kind

    @property
    def is_neural(self) -> bool:
        return self.verdict.candidate.family == NeuralStateSpace._kind


def leader_of(trials: Iterable[Trial]) -> Trial | None:
    scored = {t.verdict.candidate: t for t in trials if t.verdict.candidate.failure is None}
    return scored[ranked(scored)[0]] if scored else None


class Standing:
    """`plain` is the best of the trials that are not flexible."""

    def __init__(self, trials: Iterable[Trial], judge: Judge) -> None:
        self._trials, self._judge = list(trials), judge
        self.plain = leader_of(t for t in self._trials if not self._is_flexible(t))

    def result(self) -> tuple[list[Candidate], Model | None]:
        """The ranking, and its head as it was fitted."""
        doubts = {trial: self._doubt(trial) for trial in self._trials}
        while True:
            network = leader_of(t for t in self._trials if t.is_neural and not doubts[t])
            owners = {
                replace(t.verdict.candidate, doubt=doubts[t] or _doubt_beside(network, t)): t
                for t in self._trials
            }
            ranking = ranked(owners)
            head = owners[ranking[0]]
            # Too slow to ask of every candidate.
            if doubts[head] or not self._is_unfit_for_control(head):
                return ranking, head.verdict.fitted
            doubts[head] = "its gain changes sign, and the log hardly shows that"

    def leaves_room_for_a_neural_model(self) -> bool:
        if self.plain is None:
            return True
        if (ceiling := self.neural_ceiling()) < math.inf:
            return any(t.is_neural and t.error < ceiling for t in self._trials)
        return self._least_nonlinear_error() < min(
            _PROMISING * self.plain.error, _MOST_NEURAL_ERROR
        )

    def neural_ceiling(self) -> float:
        """Beside a nearly exact model, only a first start that could win is worth the time."""
        best = self._least_nonlinear_error()
        return best / (1 - _NEURAL_CREDIT) if best < _NEARLY_EXACT else math.inf

    def _least_nonlinear_error(self) -> float:
        return min((t.error for t in self._trials if t.is_nonlinear), default=math.inf)

    def _is_flexible(self, trial: Trial) -> bool:
        """With no rows held out, even a linear model can fit the noise or the drift. One that has
        dropped most inputs chose them on all rows, which flatters its held-out error too."""
        if isinstance(model := trial.verdict.fitted, ProcessModel):
            return self._judge.holds_out and bool(model.gain_.any(axis=0).mean() < 0.5)
        return trial.is_nonlinear or not self._judge.holds_out

    def _doubt(self, trial: Trial) -> str | None:
        """Among many flexible models one follows the drift by luck, but not the quick changes."""
        if not ((plain := self.plain) and self._is_flexible(trial)):
            return None
        limit = plain.error * (_ON_A_NARROW_TEST if self._judge.is_narrow else 1 - TIE)
        if trial.is_neural:
            limit = min(limit, _NEURAL_GAIN * plain.error, _MOST_NEURAL_ERROR)
        is_quicker = trial.verdict.in_changes <= _IN_CHANGES * plain.verdict.in_changes
        if trial.error > (1 + TIE) * plain.error or (trial.error < limit and is_quicker):
            return None
        return "not clearly better than a plainer model"

    def _is_unfit_for_control(self, trial: Trial) -> bool:
        """A linear model cannot come near a plant whose gain really changes sign."""
        if not (self.plain and trial.is_network and (model := trial.verdict.fitted)):
            return False
        is_near = trial.error > _WITH_A_REVERSAL * self.plain.error
        return is_near and on_one_thread(partial(reverses_its_gain, model), self._judge.records)


def _doubt_beside(network: Trial | None, trial: Trial) -> str | None:
    """The best of many options looks better on the held-out stretches than it is. A neural model is
    one candidate, and looks worse, since it gains much from the last fifth of the rows."""
    if network is None or trial.is_neural or not trial.is_nonlinear:
        return None
    expected = network.error - _NEURAL_CREDIT * (network.error - network.verdict.seen)
    is_close = (1 + TIE) * expected < trial.error <= (1 + TIE) * network.error
    return "not clearly better than the neural model" if is_close else None
