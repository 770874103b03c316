"""From data to the best model of any family."""

import math
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

from dpcfast import _checks
from dpcfast._errors import DivergenceError
from dpcfast._parallel import Workers, on_one_thread
from dpcfast.data._record import Record, as_records
from dpcfast.models._model import Channels, Model, fit_quietly
from dpcfast.models.narmax._options import MOST_LAGS, counts, each, texts
from dpcfast.search._families import FAMILIES, Search, Timing
from dpcfast.search._judge import Judge
from dpcfast.search._ranking import Candidate, Identification, ranked
from dpcfast.search._screening import dead_times, input_doubts

_LEAST_R_SQUARED = 0.05
_MOST_LOSS_IN_REFIT = 1.5  # times the held-out error


def identify(
    u: Any,
    y: Any = None,
    *,
    families: Sequence[str] = tuple(FAMILIES),
    horizon: int | None = None,
    feedthrough: bool | None = None,
    dead_time: int | Sequence[int] | None = None,
    time_budget: float | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
    seed: int | None = 0,
) -> Identification:
    """Rank subspace, NARMAX and ESN models by their error on held-out stretches, and fit the best.

    The data come as for `fit`. It warns if the model is no better than the mean, or the inputs
    are too poor to trust it.

    Parameters
    ----------
    families
        Those to search, among "subspace", "narmax" and "esn".
    horizon
        Rank by the error this many samples ahead. None ranks by the free run.
    feedthrough, dead_time
        As you know them, with the dead time in samples for all inputs or for each. None searches.
    time_budget
        Seconds after which no new candidate is started. The ranking then depends on the machine.
    jobs, progress
        As for `run_many`.
    seed
        For the reservoirs.
    """
    chosen = _checked_families(families)
    horizon = None if horizon is None else _checks.integer("horizon", horizon)
    budget = (
        math.inf if time_budget is None else _checks.number("time_budget", time_budget, above=0)
    )
    seed = _checks.seed(seed)
    records = as_records(u, y)
    Channels.of(records, None, None)  # names a constant input
    judge = Judge.of(records, horizon)
    timings = on_one_thread(lambda data: _timings(data, feedthrough, dead_time), judge.records)
    doubts = input_doubts(records)

    with Workers(jobs, progress, "model") as workers:
        search = Search(judge, workers, timings, seed)
        search.run(chosen, budget)
    ranking = ranked(search.candidates)
    winner = ranking[0]
    if winner.r_squared is None:
        causes = list(dict.fromkeys([*doubts, *(str(c.failure) for c in ranking)]))
        raise ValueError(f"no model could be fitted: {'; '.join(causes[:2])}")
    refitted = _checked_fit(winner, records, judge) if judge.is_sample else None
    best = refitted or on_one_thread(partial(fit_quietly, winner.model._unfitted()), judge.records)
    if judge.is_sample and refitted is None:
        doubts.append(
            "a fit to all rows ran worse than one to the stretches searched, so that one is kept; "
            "the plant may have changed during the log"
        )
    for name, fit in zip(best.output_names_, winner.r_squared, strict=True):
        if fit < _LEAST_R_SQUARED:
            doubts.append(
                f"the best model does not beat the mean of {name!r} on held-out data (R² is "
                f"{fit:.2g}); a cause may be missing from the inputs, or the plant may drift or "
                "integrate, which calls for ranking over a horizon"
            )
    for doubt in doubts:
        warnings.warn(doubt, UserWarning, stacklevel=2)
    return Identification(
        best=best,
        ranking=tuple(ranking),
        horizon=horizon,
        is_complete=search.is_complete,
        warnings=tuple(doubts),
    )


def refit_to_more(search: Identification, searched: Record, record: Record) -> Model | None:
    """The winner fitted to a longer record, or None if it then runs badly."""
    return _checked_fit(search.ranking[0], [record], Judge.of([searched], search.horizon))


def _checked_fit(winner: Candidate, records: list[Record], judge: Judge) -> Model | None:
    """None if, on rows that it has seen, it is much worse than the candidate was on unseen ones."""
    try:
        model = on_one_thread(partial(fit_quietly, winner.model._unfitted()), records)
        error = judge.score(judge.errors([model] * len(judge.blocks)))
    except (ValueError, DivergenceError):
        return None
    return model if error <= max(_MOST_LOSS_IN_REFIT * winner.error, 1e-6) else None


def _checked_families(families: Any) -> list[str]:
    names = {name.lower() for name in texts("families", families)}
    if not names or names - set(FAMILIES):
        raise ValueError(f"families must be among {list(FAMILIES)}, got {families!r}")
    return [name for name in FAMILIES if name in names]


def _timings(records: list[Record], feedthrough: Any, dead_time: Any) -> list[Timing]:
    """The plainest first."""
    names = records[0].input_names
    flags = [False, True] if feedthrough is None else [_checks.flag("feedthrough", feedthrough)]
    if dead_time is not None:
        delays = [each("dead_time", counts("dead_time", dead_time, 0, MOST_LAGS), names)]
    else:
        longest = dead_times(records)
        delays = [[0] * len(names), [d * 2 // 3 for d in longest], longest]
    # With every input delayed, feedthrough would only be a shorter dead time.
    return [
        Timing(flag, each_delay)
        for each_delay in dict.fromkeys(map(tuple, delays))
        for flag in flags
        if not (flag and len(flags) > 1 and all(each_delay))
    ]
