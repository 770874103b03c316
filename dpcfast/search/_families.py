"""Which models of each family are tried, and in what order."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from dpcfast._errors import DivergenceError
from dpcfast._parallel import Workers, on_one_thread
from dpcfast.audit import shows_nonlinearity
from dpcfast.grading import Reference
from dpcfast.models import (
    ESN,
    NARMAX,
    Delayed,
    Model,
    NeuralStateSpace,
    ProcessModel,
    Subspace,
    dead_times,
    lowest_order,
    promising_options,
    with_hidden_dead_time,
)
from dpcfast.search._choice import MARGIN, leader
from dpcfast.search._judge import Judge, Verdict
from dpcfast.search._knowledge import Knowledge

Options = dict[str, Any]

_ORDERS = (1, 2, 3, 4, 6, 8, 12, 16)
_LONG_HORIZON, _ARX_LAGS = 200, 10
_MOST_CROSSED = 4  # outputs; the cost of refining them together grows with the cube
_SMALL_RESERVOIR, _LARGE_RESERVOIR = 100, 300
_ESN_FINALISTS = 3
_MOST_NEURAL_CHANNELS = 8
_NEARLY_EXACT, _ROOM = 0.015, 1.33  # an error, and the multiple of it that one start must reach


@dataclass(frozen=True)
class Timing:
    feedthrough: bool
    dead_time: tuple[int, ...]

    def built(self, family: type[Model], options: Options) -> Model:
        """A family that takes no dead time is put behind one."""
        given: Options = options | {"feedthrough": self.feedthrough}
        model, delays = family(**given), list(self.dead_time)
        if "dead_time" not in model.options:
            return Delayed(model, delays) if any(delays) else model
        timed: Options = {"dead_time": delays}
        is_default = not any(delays) and model.options["dead_time"] == 0
        return model if is_default else family(**given | timed)


@dataclass(frozen=True, eq=False)
class Trial:
    family: type[Model]
    options: Options
    timing: Timing
    verdict: Verdict


@dataclass(eq=False)
class Search:
    """Each family starts with the timing that has done best so far, and ends by trying others.

    `process` is the fitted process model, or why there is none. With `is_thorough`, a family is
    tried even where the data give no reason to.
    """

    judge: Judge
    reference: Reference
    process: ProcessModel | Verdict | None
    known: Knowledge
    workers: Workers
    seed: int
    is_thorough: bool

    def __post_init__(self) -> None:
        self._trials: dict[str, Trial] = {}
        self._deadline, self.is_complete = math.inf, True

    @property
    def verdicts(self) -> list[Verdict]:
        return [trial.verdict for trial in self._trials.values()]

    def run(self, families: list[str], end: float) -> None:
        """A family may use its share of the time that is left."""
        shares = [FAMILIES[name][1] for name in families]
        for i, name in enumerate(families):
            now = time.monotonic()
            self._deadline = now + (end - now) * shares[i] / sum(shares[i:])
            if now < end or not leader(self.verdicts):
                on_one_thread(FAMILIES[name][0], self)
            else:
                self.is_complete = False

    @cached_property
    def _seems_nonlinear(self) -> bool:
        if self.is_thorough or not leader(self.verdicts):
            return True
        return self.judge.holds_out and shows_nonlinearity(self.reference.model, self.judge.records)

    @cached_property
    def _needs_more(self) -> bool:
        """Not if the first model stays within the bands, and leaves no more than the reference."""
        if self._seems_nonlinear or len(self._trials) < 2 or not self.judge.holds_out:
            return True
        first, second = self.verdicts[:2]
        return first.distance > 1 or first.surprise > (1 + MARGIN) * second.surprise

    @property
    def _suits_networks(self) -> bool:
        """They always settle."""
        is_fit = self.judge.holds_out and not self.judge.runs_away and self._seems_nonlinear
        return is_fit or not leader(self.verdicts)

    @cached_property
    def _timings(self) -> list[Timing]:
        """The plainest first."""
        records, feedthrough = self.judge.records, self.known.feedthrough
        flags, delays = [False, True] if feedthrough is None else [feedthrough], []
        if self.known.dead_time is None:
            longest = dead_times(records)
            delays = [[0] * len(longest), [d * 2 // 3 for d in longest], longest]
            if isinstance(self.process, Model) and self._is_small and self._suits_networks:
                hidden = with_hidden_dead_time(longest, self.process, records, bool(feedthrough))
                delays.append(hidden.tolist())
        # With every input delayed, feedthrough would only be a shorter dead time.
        return [
            Timing(flag, each)
            for each in dict.fromkeys(map(tuple, delays or [self.known.dead_time or []]))
            for flag in flags
            if not (flag and len(flags) > 1 and all(each))
        ]

    @property
    def _is_small(self) -> bool:
        return max(self.reference.scale.shape) <= _MOST_NEURAL_CHANNELS

    def _map(self, stage: str, function: Callable[[Any], Any], cases: list[Any]) -> list[Any]:
        results = self.workers.map(function, cases, stage=stage, deadline=self._deadline)
        self.is_complete &= len(results) == len(cases)
        return results

    def _add(self, family: type[Model], options: Options, timing: Timing, found: Verdict) -> None:
        if (model := found.fitted) is not None:
            try:
                doubt = self.known.objection(model, found.is_linear, self.reference)
                if found.is_linear:
                    distances = self.reference.distances(self.reference.responses_of(model))
                    found = replace(found, distance=float(distances.max()))
                if found.is_linear and not doubt and self.reference.outlasts(model):
                    doubt = "it goes on moving long after the reference has settled"
            except DivergenceError:
                doubt = "it runs away after a step"
            found = replace(found, candidate=replace(found.candidate, doubt=doubt))
        self._trials[repr(found.candidate.model)] = Trial(family, options, timing, found)

    def _try(
        self,
        family: type[Model],
        options: Iterable[Options],
        timings: list[Timing],
        ceiling: float = math.inf,
    ) -> None:
        judge = replace(self.judge, ceiling=ceiling)
        built = {
            repr(m := t.built(family, each)): (m, each, t) for each in options for t in timings
        }
        cases = [case for name, case in built.items() if name not in self._trials]
        found = self._map(family._kind, judge, [model for model, *_ in cases])
        for i, (model, each, timing) in enumerate(cases):
            # However short the time, there must be a model to return.
            if i == len(found) and not leader(self.verdicts):
                found += self.workers.map(self.judge, [model], stage=family._kind)
            if i < len(found):
                self._add(family, each, timing, found[i])

    def _leader(self, *families: type[Model], is_linear: bool | None = None) -> Trial | None:
        trials = {
            trial.verdict: trial
            for trial in self._trials.values()
            if trial.family in (families or [trial.family])
            and is_linear in (None, trial.verdict.is_linear)
        }
        return trials[best] if (best := leader(trials)) else None

    def _best_timing(self) -> Timing:
        best = self._leader(Subspace, NARMAX)
        return best.timing if best else self._timings[0]

    def _vary(self, family: type[Model], changes: Callable[[Options], list[Options]]) -> None:
        if best := self._leader(family):
            options = [best.options | change for change in changes(best.options)]
            self._try(family, options, [best.timing])

    def _timings_near(self, now: Timing) -> list[Timing]:
        """A nonlinear model can show a timing that a linear one's errors hide."""
        return [
            timing
            for timing in self._timings
            if (timing.feedthrough == now.feedthrough) != (timing.dead_time == now.dead_time)
        ]

    def _add_fitted(self, model: Model) -> None:
        """Here, since a copy sent to a worker would lose what makes its refits quick."""
        self._add(type(model), {}, Timing(False, ()), self.judge(model))

    def process_models(self) -> None:
        if isinstance(self.process, Verdict):
            self._add(ProcessModel, {}, Timing(False, ()), self.process)
        elif self.process:
            self._add_fitted(self.process)

    def arx(self) -> None:
        self._add_fitted(self.reference.model)

    def subspace(self) -> None:
        """Feedback does not bias the weighting "arx". The others do better on a misfit."""
        is_wide = self._seems_nonlinear or not self.judge.holds_out
        # On a large plant each fit is slow, and the reference does as well.
        if not (is_wide or (self._needs_more and self._is_small)):
            return
        timings = self._timings if is_wide else self._timings[-1:]
        weightings = ["moesp", "cva", "arx"] if is_wide else ["arx"]
        for horizon in (20, 5):  # the second for short records and short stretches
            fixed = {"horizon": horizon, "weighting": weightings[0]}
            fixed |= {"stable": not self.judge.runs_away}
            if self._leader(Subspace) is None:
                self._try(Subspace, [{"order": n, **fixed} for n in _ORDERS], timings)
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
        p = len(self.judge.deviation)
        if not (self._seems_nonlinear or (self._needs_more and p <= _MOST_CROSSED)):
            return
        timing = self._best_timing()
        horizon = 1 if self.judge.has_feedback or self.reference.growth else self.judge.horizon
        fixed: Options = {"horizon": horizon} if horizon else {}
        fixed |= {"cross_outputs": False} if p > 1 else {}
        degrees = (3, 1) if self.judge.holds_out and self._seems_nonlinear else (1,)
        self._try(NARMAX, [{"degree": n, **fixed} for n in degrees], [timing])
        if not self.judge.holds_out:
            return
        if self._seems_nonlinear:
            cubic = self._leader(NARMAX, is_linear=False)
            self._try(
                NARMAX, [fixed | (_lags_of(cubic) if cubic else {}) | {"degree": 2}], [timing]
            )
        if best := self._leader(NARMAX):
            self._try(NARMAX, [best.options | _lags_of(best)], self._timings_near(timing))
        if (retimed := self._leader(NARMAX)) and retimed.timing != timing:
            self._try(NARMAX, [fixed | {"degree": retimed.options["degree"]}], [retimed.timing])
        if best := self._leader(NARMAX):
            changes: list[Options] = [] if horizon else [{"horizon": _LONG_HORIZON}]
            changes += [{"cross_outputs": True}] * (1 < p <= _MOST_CROSSED)
            self._try(NARMAX, [best.options | _lags_of(best) | c for c in changes], [best.timing])
        arx = NARMAX.arx(_ARX_LAGS, _ARX_LAGS).options
        plain = {name: arx[name] for name in arx.keys() - {"dead_time", "feedthrough"}}
        self._try(NARMAX, [plain], [timing, *self._timings_near(timing)])

    def esn(self) -> None:
        """Small reservoirs screen the options, by the ESN's own quick cross-validation."""
        if not self._suits_networks:
            return
        timing, start = self._best_timing(), {"n_units": _SMALL_RESERVOIR, "seed": self.seed}
        screen, deadline = partial(_screened, self.judge, timing), self._deadline
        self._deadline = (time.monotonic() + deadline) / 2
        finalists = promising_options(self.judge.records, start, partial(self._map, "ESN", screen))
        self._deadline = deadline
        sizes, chosen = (_SMALL_RESERVOIR, _LARGE_RESERVOIR), finalists[:_ESN_FINALISTS] or [start]
        self._try(ESN, [each | {"n_units": size} for size in sizes for each in chosen], [timing])
        if best := self._leader(ESN):
            self._try(ESN, [best.options], self._timings_near(timing))

    def neural(self) -> None:
        """The whole fit is slow. It needs a sign of promise, from another family or one start."""
        if not self._suits_networks or (leader(self.verdicts) and not self._is_small):
            return
        timing, options = self._best_timing(), {"seed": self.seed, "jobs": 1, "progress": False}
        if linear := self._leader(Subspace):  # a NARMAX can hide a dead time in its lags
            longer = map(max, timing.dead_time, linear.timing.dead_time)
            timing = replace(timing, dead_time=tuple(longer))
        others = dict(self._trials)
        plain, curved = (
            best.verdict.candidate.error if (best := self._leader(is_linear=kind)) else math.inf
            for kind in (True, False)
        )
        ceiling = _ROOM * curved if curved < _NEARLY_EXACT else (1 - MARGIN) * plain
        if plain < math.inf and not _NEARLY_EXACT <= curved < ceiling:
            quick = {"order": lowest_order(len(self.judge.deviation)) + 1, "ridge": 10}
            self._try(NeuralStateSpace, [options | quick | {"n_starts": 1}], [timing], ceiling)
            if self._leader(NeuralStateSpace) is None:
                return
        scouts = self._trials.keys() - others.keys()
        self._try(NeuralStateSpace, [options], [timing])
        if len(self._trials) > len(others) + len(scouts):  # a single start must not win by luck
            self._trials = {name: t for name, t in self._trials.items() if name not in scouts}


def _lags_of(trial: Trial) -> Options:
    """Enough for every output of a fitted NARMAX."""
    model: Any = trial.verdict.fitted
    structures = model.structure_.values()
    return {
        "output_lags": max(each.output_lags for each in structures),
        "input_lags": max(max(each.input_lags) for each in structures),
        "centre": any(each.centre for each in structures),
    }


def _screened(judge: Judge, timing: Timing, options: Options) -> float:
    try:
        model: Any = timing.built(ESN, options).fit(judge.records)
    except ValueError:
        return math.inf
    return getattr(model, "model_", model)._trained().rank


# Each family's steps, and its share of a time budget.
FAMILIES: dict[str, tuple[Callable[[Search], None], float]] = {
    "process": (Search.process_models, 0.5),
    "arx": (Search.arx, 0.5),
    "subspace": (Search.subspace, 1.0),
    "narmax": (Search.narmax, 2.0),
    "esn": (Search.esn, 3.0),
    "neural": (Search.neural, 2.0),
}
