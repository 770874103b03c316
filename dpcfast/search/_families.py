"""Which models of each family are tried, and in what order."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from dpcfast._parallel import Workers
from dpcfast.models._delayed import Delayed
from dpcfast.models._model import Model
from dpcfast.models.esn._esn import ESN
from dpcfast.models.esn._option_search import promising_options
from dpcfast.models.narmax._narmax import NARMAX
from dpcfast.models.subspace._subspace import Subspace
from dpcfast.search._judge import Judge
from dpcfast.search._ranking import Candidate, ranked

Options = dict[str, Any]

_ORDERS = (1, 2, 3, 4, 6, 8, 12, 16)
_LONG_HORIZON = 200
_SMALL_RESERVOIR, _LARGE_RESERVOIR = 100, 300
_ESN_FINALISTS = 3


@dataclass(frozen=True)
class Timing:
    feedthrough: bool
    dead_time: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class _Trial:
    options: Options
    timing: Timing
    candidate: Candidate


def _built(family: type[Model], options: Options, timing: Timing) -> Model:
    given: Options = options | {"feedthrough": timing.feedthrough}
    delays = list(timing.dead_time)
    if not any(delays):
        return family(**given)
    return (
        NARMAX(**given, dead_time=delays) if family is NARMAX else Delayed(family(**given), delays)
    )


class Search:
    """Each family starts with the timing that has done best so far, and ends by trying others."""

    def __init__(self, judge: Judge, workers: Workers, timings: list[Timing], seed: int) -> None:
        self._judge, self._workers, self._timings, self._seed = judge, workers, timings, seed
        self._trials: dict[str, _Trial] = {}
        self._deadline, self.is_complete = math.inf, True

    @property
    def candidates(self) -> list[Candidate]:
        return [trial.candidate for trial in self._trials.values()]

    def run(self, families: list[str], budget: float) -> None:
        """A family may use its share of the time that is left."""
        end, shares = time.monotonic() + budget, [FAMILIES[name][1] for name in families]
        for i, name in enumerate(families):
            now = time.monotonic()
            self._deadline = now + (end - now) * shares[i] / sum(shares[i:])
            FAMILIES[name][0](self)

    def _map(self, stage: str, function: Callable[[Any], Any], cases: list[Any]) -> list[Any]:
        results = self._workers.map(function, cases, stage=stage, deadline=self._deadline)
        self.is_complete &= len(results) == len(cases)
        return results

    def _try(self, family: type[Model], options: Iterable[Options], timings: list[Timing]) -> None:
        cases = [(each, timing) for each in options for timing in timings]
        models = {repr(model := _built(family, *case)): (model, case) for case in cases}
        names = [name for name in models if name not in self._trials]
        found = self._map(family._kind, self._judge, [models[name][0] for name in names])
        for i, name in enumerate(names):
            # However short the time, there must be a model to return.
            if i == len(found) and self._leader() is None:
                found += self._workers.map(self._judge, [models[name][0]], stage=family._kind)
            if i < len(found):
                self._trials[name] = _Trial(*models[name][1], found[i])

    def _leader(self, family: type[Model] | None = None) -> _Trial | None:
        trials = {
            trial.candidate: trial
            for trial in self._trials.values()
            if trial.candidate.failure is None
            and (family is None or trial.candidate.family == family._kind)
        }
        return trials[ranked(trials)[0]] if trials else None

    def _best_timing(self) -> Timing:
        leader = self._leader()
        return leader.timing if leader else self._timings[0]

    def _vary(self, family: type[Model], changes: Callable[[Options], list[Options]]) -> None:
        if leader := self._leader(family):
            options = [leader.options | change for change in changes(leader.options)]
            self._try(family, options, [leader.timing])

    def _retime(self, family: type[Model]) -> None:
        """A nonlinear model can show a timing that a linear one's errors hide."""
        if leader := self._leader(family):
            now = leader.timing
            near = [
                timing
                for timing in self._timings
                if timing.feedthrough == now.feedthrough or timing.dead_time == now.dead_time
            ]
            self._try(family, [leader.options], near)

    def subspace(self) -> None:
        for horizon in (20, 5):  # the second for short records and short stretches
            if self._leader(Subspace) is None:
                orders = [{"order": n, "horizon": horizon, "stable": True} for n in _ORDERS]
                self._try(Subspace, orders, self._timings)
        self._vary(
            Subspace,
            lambda _: [
                {"weighting": weighting, "horizon": horizon}
                for weighting in ("moesp", "cva")
                for horizon in (10, 20, 40)
            ],
        )
        self._vary(
            Subspace,
            lambda now: [{"order": n} for n in range(max(1, now["order"] - 2), now["order"] + 3)],
        )

    def narmax(self) -> None:
        horizon = self._judge.horizon
        fixed = {"horizon": horizon} if horizon else {}
        self._try(NARMAX, [{"degree": n, **fixed} for n in (3, 2, 1)], [self._best_timing()])
        self._retime(NARMAX)
        self._vary(NARMAX, lambda _: [] if horizon else [{"horizon": _LONG_HORIZON}])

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
        self._retime(ESN)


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
    "subspace": (Search.subspace, 1.0),
    "narmax": (Search.narmax, 2.0),
    "esn": (Search.esn, 3.0),
}
