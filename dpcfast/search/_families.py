"""Which models of each family are tried, and in what order."""

import math
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from numpy.linalg import LinAlgError

from dpcfast._parallel import Workers, on_one_thread
from dpcfast.models import (
    ESN,
    NARMAX,
    Delayed,
    Model,
    NeuralStateSpace,
    ProcessModel,
    Subspace,
    lowest_order,
    promising_options,
)
from dpcfast.search._diagnosis import Diagnosis
from dpcfast.search._judge import Judge
from dpcfast.search._standing import Options, Standing, Timing, Trial, leader_of

_ORDERS = (1, 2, 3, 4, 6, 8, 12, 16)
_LONG_HORIZON, _ARX_LAGS = 200, 10
_MOST_CROSSED = 4  # outputs; the cost of refining them together grows with the cube
_SMALL_RESERVOIR, _LARGE_RESERVOIR = 100, 300
_ESN_FINALISTS = 3
MOST_NEURAL_CHANNELS = 8


def _built(family: type[Model], options: Options, timing: Timing) -> Model:
    if family is ProcessModel:  # it finds its own dead times
        return ProcessModel(**options)
    given: Options = options | {"feedthrough": timing.feedthrough}
    delays = list(timing.dead_time)
    if family is NeuralStateSpace:  # on one worker of the search
        return NeuralStateSpace(**given, dead_time=delays, jobs=1, progress=False)
    if not any(delays):
        return family(**given)
    return (
        NARMAX(**given, dead_time=delays) if family is NARMAX else Delayed(family(**given), delays)
    )


class Search:
    """Each family starts with the timing that has done best so far, and ends by trying others."""

    def __init__(
        self,
        judge: Judge,
        diagnosis: Diagnosis,
        workers: Workers,
        timings: list[Timing],
        process: ProcessModel,
        seed: int,
    ) -> None:
        self._judge, self._diagnosis, self._workers = judge, diagnosis, workers
        self._timings, self._process, self._seed = timings, process, seed
        self._trials: dict[str, Trial] = {}
        self._deadline, self.is_complete = math.inf, True

    def standing(self) -> Standing:
        return Standing(self._trials.values(), self._judge)

    def run(self, families: list[str], end: float) -> None:
        """A family may use its share of the time that is left."""
        shares = [FAMILIES[name][1] for name in families]
        for i, name in enumerate(families):
            now = time.monotonic()
            self._deadline = now + (end - now) * shares[i] / sum(shares[i:])
            FAMILIES[name][0](self)

    def _map(self, stage: str, function: Callable[[Any], Any], cases: list[Any]) -> list[Any]:
        results = self._workers.map(function, cases, stage=stage, deadline=self._deadline)
        self.is_complete &= len(results) == len(cases)
        return results

    def _try(
        self,
        family: type[Model],
        options: Iterable[Options],
        timings: list[Timing],
        ceiling: float = math.inf,
    ) -> None:
        judge = replace(self._judge, ceiling=ceiling)
        cases = [(each, timing) for each in options for timing in timings]
        models = {repr(model := _built(family, *case)): (model, case) for case in cases}
        names = [name for name in models if name not in self._trials]
        found = self._map(family._kind, judge, [models[name][0] for name in names])
        for i, name in enumerate(names):
            # However short the time, there must be a model to return.
            if i == len(found) and self._leader() is None:
                found += self._workers.map(self._judge, [models[name][0]], stage=family._kind)
            if i < len(found):
                self._trials[name] = Trial(*models[name][1], found[i])

    def _of(self, family: type[Model]) -> list[Trial]:
        return [t for t in self._trials.values() if t.verdict.candidate.family == family._kind]

    def _leader(self, family: type[Model] | None = None) -> Trial | None:
        return leader_of(self._of(family) if family else self._trials.values())

    def _best_timing(self) -> Timing:
        leader = leader_of(self._of(Subspace) + self._of(NARMAX))
        return leader.timing if leader else self._timings[0]

    def _vary(self, family: type[Model], changes: Callable[[Options], list[Options]]) -> None:
        if leader := self._leader(family):
            options = [leader.options | change for change in changes(leader.options)]
            self._try(family, options, [leader.timing])

    def _timings_near(self, now: Timing) -> list[Timing]:
        """A nonlinear model can show a timing that a linear one's errors hide."""
        return [
            timing
            for timing in self._timings
            if (timing.feedthrough == now.feedthrough) != (timing.dead_time == now.dead_time)
        ]

    def process(self) -> None:
        """Allowing for drift keeps a fit true under feedback and in a short test."""
        needs_drift = self._diagnosis.is_closed_loop or not self._judge.holds_out
        drifts = [True] if needs_drift else [True, False]
        if (ready := self._diagnosis.process) is not None:
            fits = [ready]
            # A fit of its own would only repeat the choice of forms.
            if not needs_drift and time.monotonic() < self._deadline:
                with suppress(ValueError, LinAlgError):
                    refit = partial(ready._refitted, drift=False)
                    fits.append(on_one_thread(refit, self._judge.records))
            for fit in fits:  # here, since a copy sent to a worker would lose its refits' starts
                verdict = on_one_thread(self._judge, fit)
                self._trials[repr(fit)] = Trial(fit.options, self._timings[0], verdict)
        options = [self._process.options | {"drift": drift} for drift in drifts]
        self._try(ProcessModel, options, self._timings[:1])

    def subspace(self) -> None:
        is_closed, settles = self._diagnosis.is_closed_loop, self._diagnosis.settles
        weightings = ["arx"] if is_closed else ["moesp", "cva", "arx"]
        for horizon in (20, 5):  # the second for short records and short stretches
            if self._leader(Subspace) is None:
                fixed = {"horizon": horizon, "weighting": weightings[0], "stable": settles}
                self._try(Subspace, [{"order": n, **fixed} for n in _ORDERS], self._timings)
        self._vary(
            Subspace,
            lambda _: [{"weighting": w, "horizon": h} for w in weightings for h in (10, 20, 40)],
        )
        self._vary(
            Subspace,
            lambda now: [{"order": n} for n in range(max(1, now["order"] - 2), now["order"] + 3)],
        )

    def narmax(self) -> None:
        """The search for lags is the slow part, so most variants keep those of the leader."""
        timing, horizon = self._best_timing(), self._judge.horizon
        # Only the one-step error is unbiased under feedback.
        horizon = 1 if self._diagnosis.is_closed_loop else horizon
        fixed: Options = {"horizon": horizon} if horizon else {}
        fixed |= {"cross_outputs": False} if len(self._judge.deviation) > 1 else {}
        degrees = (3, 1) if self._judge.holds_out else (1,)
        self._try(NARMAX, [{"degree": n, **fixed} for n in degrees], [timing])
        if not self._judge.holds_out:
            return
        cubic = leader_of([t for t in self._of(NARMAX) if t.is_nonlinear])
        self._try(NARMAX, [fixed | (_lags_of(cubic) if cubic else {}) | {"degree": 2}], [timing])
        if leader := self._leader(NARMAX):
            self._try(NARMAX, [leader.options | _lags_of(leader)], self._timings_near(timing))
        if (retimed := self._leader(NARMAX)) and retimed.timing != timing:
            self._try(NARMAX, [fixed | {"degree": retimed.options["degree"]}], [retimed.timing])
        if leader := self._leader(NARMAX):
            changes: list[Options] = [] if horizon else [{"horizon": _LONG_HORIZON}]
            changes += [{"cross_outputs": True}] * (1 < len(self._judge.deviation) <= _MOST_CROSSED)
            options = [leader.options | _lags_of(leader) | change for change in changes]
            self._try(NARMAX, options, [leader.timing])
        arx = NARMAX.arx(_ARX_LAGS, _ARX_LAGS).options  # the baseline that all else must beat
        self._try(NARMAX, [{name: arx[name] for name in arx if name != "dead_time"}], [timing])

    def esn(self) -> None:
        """Small reservoirs screen the options, by the ESN's own quick cross-validation."""
        timing = self._best_timing()
        start = {"n_units": _SMALL_RESERVOIR, "seed": self._seed}
        screen = _Screen(self._judge, timing)
        now, deadline = time.monotonic(), self._deadline
        self._deadline = (now + deadline) / 2
        finalists = promising_options(
            self._judge.records, start, lambda cases: self._map("ESN", screen, cases)
        )
        self._deadline = deadline
        sizes = (_SMALL_RESERVOIR, _LARGE_RESERVOIR)
        best = finalists[:_ESN_FINALISTS] or [start]
        self._try(ESN, [each | {"n_units": size} for size in sizes for each in best], [timing])
        if leader := self._leader(ESN):
            self._try(ESN, [leader.options], self._timings_near(timing))

    def neural(self) -> None:
        """The whole fit is slow. It needs a sign of promise, from another family or one start."""
        timing, options = self._best_timing(), {"seed": self._seed}
        if linear := self._leader(Subspace):  # a NARMAX can hide a dead time in its lags
            longer = map(max, timing.dead_time, linear.timing.dead_time)
            timing = replace(timing, dead_time=tuple(longer))
        inputs, outputs = self._judge.records[0].u.shape[1], len(self._judge.deviation)
        if self.standing().plain and max(inputs, outputs) > MOST_NEURAL_CHANNELS:
            return
        if not self.standing().leaves_room_for_a_neural_model():
            quick = {"order": lowest_order(outputs) + 1, "ridge": 10, "n_starts": 1}
            self._try(
                NeuralStateSpace, [options | quick], [timing], self.standing().neural_ceiling()
            )
            if not self.standing().leaves_room_for_a_neural_model():
                return
        scouts = self._of(NeuralStateSpace)
        self._try(NeuralStateSpace, [options], [timing])
        if len(self._of(NeuralStateSpace)) > len(scouts):  # a single start must not win by luck
            self._trials = {name: t for name, t in self._trials.items() if t not in scouts}


def _lags_of(trial: Trial) -> Options:
    """Enough for every output of a fitted NARMAX."""
    assert isinstance(trial.verdict.fitted, NARMAX)
    structures = trial.verdict.fitted.structure_.values()
    return {
        "output_lags": max(each.output_lags for each in structures),
        "input_lags": max(max(each.input_lags) for each in structures),
        "centre": any(each.centre for each in structures),
    }


@dataclass(frozen=True, eq=False)
class _Screen:
    judge: Judge
    timing: Timing

    def __call__(self, options: Options) -> float:
        try:
            model: Any = _built(ESN, options, self.timing).fit(self.judge.records)
        except ValueError:
            return math.inf
        return (model.model_ if isinstance(model, Delayed) else model)._trained().rank


# Each family's steps, and its share of a time budget.
FAMILIES: dict[str, tuple[Callable[[Search], None], float]] = {
    "process": (Search.process, 1.0),
    "subspace": (Search.subspace, 1.0),
    "narmax": (Search.narmax, 2.0),
    "esn": (Search.esn, 3.0),
    "neural": (Search.neural, 2.0),
}
