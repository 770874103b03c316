"""From data to the best model of any family."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dpcfast import _checks
from dpcfast._checks import MOST_LAGS
from dpcfast._errors import DivergenceError
from dpcfast._parallel import Workers, on_one_thread
from dpcfast.data import Feedback, Record, as_records
from dpcfast.models import (
    Channels,
    Model,
    ProcessModel,
    dead_times,
    fit_quietly,
    with_hidden_dead_time,
)
from dpcfast.search._diagnosis import Diagnosis, checked_feedback
from dpcfast.search._excitation import input_doubts, is_too_short_to_split
from dpcfast.search._families import FAMILIES, MOST_NEURAL_CHANNELS, Search
from dpcfast.search._frozen import without_frozen
from dpcfast.search._judge import Judge
from dpcfast.search._ranking import Candidate, Identification
from dpcfast.search._standing import Timing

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
    """Rank models of every family by their error on held-out stretches, and fit the best.

    The data come as for `fit`. It warns of feedback, frozen sensors, inputs too poor to trust, and
    a model no better than the mean. A log that shows only a controller is refused.

    Parameters
    ----------
    families
        Those to search, among "process", "subspace", "narmax", "esn" and "neural".
    horizon
        Rank by the error this many samples ahead. None ranks by the free run, unless the plant
        integrates or is unstable, or the log was taken under feedback.
    feedthrough, dead_time
        As you know them, with the dead time in samples for all inputs or for each. None searches.
    time_budget
        Seconds after which no new candidate is started. The ranking then depends on the machine.
    jobs, progress
        As for `run_many`.
    seed
        For the networks' random weights.
    """
    chosen = _checked_families(families)
    horizon = None if horizon is None else _checks.integer("horizon", horizon)
    budget = (
        math.inf if time_budget is None else _checks.number("time_budget", time_budget, above=0)
    )
    seed = _checks.seed(seed)
    feedthrough = None if feedthrough is None else _checks.flag("feedthrough", feedthrough)
    deadline = time.monotonic() + budget
    records = as_records(u, y)
    Channels.of(records, None, None)  # names a constant input
    if dead_time is not None:
        given = _checks.counts("dead_time", dead_time, 0, MOST_LAGS)
        dead_time = _checks.count_per_channel("dead_time", given, records[0].input_names)
    if feedthrough and len(chosen) > 1:  # which a process model does not have
        chosen = [name for name in chosen if name != "process"]

    records, doubts = without_frozen(records)
    holds_out = not ("process" in chosen and is_too_short_to_split(records))
    judge = Judge.of(records, horizon, holds_out)
    feedback = on_one_thread(partial(checked_feedback, feedthrough=feedthrough), records)
    seconds = None if dead_time is None else np.multiply(dead_time, records[0].dt or 1)
    process = ProcessModel(dead_time=seconds)
    first_look = partial(_diagnosis, feedback, process if "process" in chosen else None)
    diagnosis = on_one_thread(first_look, judge.records)
    if horizon is None:
        judge = replace(judge, horizon=diagnosis.horizon, runs_unbroken=diagnosis.shows_creep)
    timings = on_one_thread(partial(_timings, diagnosis, feedthrough, dead_time), judge)
    causes = input_doubts(records, holds_out)

    with Workers(jobs, progress, "model") as workers:
        search = Search(judge, diagnosis, workers, timings, process, seed)
        search.run(_suited(chosen, diagnosis, holds_out), deadline)
    ranking, best = search.standing().result()
    if best is None:
        causes = list(dict.fromkeys([*causes, *(str(c.failure) for c in ranking)]))
        raise ValueError(f"no model could be fitted: {'; '.join(causes[:2])}")
    doubts += causes + _log_doubts(diagnosis, holds_out)
    if judge.is_sample and (refitted := _checked_fit(ranking[0], records, judge)):
        best = refitted
    elif judge.is_sample:
        doubts.append(
            "a fit to all rows ran worse than one to the stretches searched, so that one is kept; "
            "the plant may have changed during the log"
        )
    doubts += _model_doubts(best, ranking[0], records, holds_out)
    for doubt in doubts:
        warnings.warn(doubt, UserWarning, stacklevel=2)
    return Identification(
        best=best,
        ranking=tuple(ranking),
        horizon=judge.horizon,
        is_complete=search.is_complete,
        warnings=tuple(doubts),
        is_held_out=holds_out,
    )


def _diagnosis(
    feedback: Feedback | None, process: ProcessModel | None, records: list[Record]
) -> Diagnosis:
    try:
        fitted = process and fit_quietly(process._unfitted(), records)
    except (ValueError, np.linalg.LinAlgError):
        fitted = None
    return Diagnosis.of(records, feedback, fitted)


def _suits_networks(diagnosis: Diagnosis, holds_out: bool) -> bool:
    """They always settle, and their fits have no model of the noise."""
    return diagnosis.settles and holds_out and not diagnosis.is_closed_loop


def _suited(chosen: list[str], diagnosis: Diagnosis, holds_out: bool) -> list[str]:
    unsuited = set() if _suits_networks(diagnosis, holds_out) else {"esn", "neural"}
    if diagnosis.growth:
        unsuited.add("process")
    return [name for name in chosen if name not in unsuited] or chosen


def _log_doubts(diagnosis: Diagnosis, holds_out: bool) -> list[str]:
    doubts = []
    if diagnosis.feedback:
        doubts.append(
            f"{diagnosis.feedback}; the search allows for that where it can, but the model is only "
            "as good as the set-point changes or test moves in the log"
        )
    if diagnosis.growth:
        doubts.append(
            f"the plant seems unstable: without control, an error doubles in "
            f"{math.log(2) / diagnosis.growth:.2g} samples"
        )
    if not holds_out:
        doubts.append(
            "the test is too short to split, so there was no hold-out: the model is fitted to all "
            "of it and is untested, and a disturbance during the test would pass for a response"
        )
    return doubts


def _model_doubts(
    best: Model, winner: Candidate, records: list[Record], holds_out: bool
) -> list[str]:
    assert winner.r_squared is not None
    doubts = best._doubts(records) if isinstance(best, ProcessModel) else []
    return doubts + [
        f"the best model does not beat the mean of {name!r}{' on held-out data' * holds_out} (R² "
        f"is {fit:.2g}); a cause may be missing from the inputs, or the plant may drift or "
        "integrate, which calls for ranking over a horizon"
        for name, fit in zip(best.output_names_, winner.r_squared, strict=True)
        if fit < _LEAST_R_SQUARED
    ]


def refit_to_more(search: Identification, searched: Record, record: Record) -> Model | None:
    """The winner fitted to a longer record, or None if it then runs badly."""
    judge = Judge.of([searched], search.horizon, search.is_held_out)
    return _checked_fit(search.ranking[0], [record], judge)


def _checked_fit(winner: Candidate, records: list[Record], judge: Judge) -> Model | None:
    """None if, on rows that it has seen, it is much worse than the candidate was on unseen ones."""
    try:
        model = on_one_thread(partial(fit_quietly, winner.model._unfitted()), records)
        error = judge.error_of(model)
    except (ValueError, DivergenceError):
        return None
    return model if error <= max(_MOST_LOSS_IN_REFIT * winner.error, 1e-6) else None


def _checked_families(families: Any) -> list[str]:
    names = {name.lower() for name in _checks.texts("families", families)}
    if not names or names - set(FAMILIES):
        raise ValueError(f"families must be among {list(FAMILIES)}, got {families!r}")
    return [name for name in FAMILIES if name in names]


def _timings(
    diagnosis: Diagnosis, feedthrough: bool | None, dead_time: Any, judge: Judge
) -> list[Timing]:
    """The plainest first. Under feedback, feedthrough would be the controller's."""
    records = judge.records
    is_open = feedthrough is None and not diagnosis.is_closed_loop
    flags = [False, True] if is_open else [bool(feedthrough)]
    if dead_time is not None:
        delays = [dead_time]
    else:
        longest = (diagnosis.is_closed_loop and diagnosis.dead_times) or dead_times(records)
        delays = [[0] * len(longest), [d * 2 // 3 for d in longest], longest]
        is_small = max(len(longest), records[0].y.shape[1]) <= MOST_NEURAL_CHANNELS
        if diagnosis.process and is_small and _suits_networks(diagnosis, judge.holds_out):
            hidden = with_hidden_dead_time(longest, diagnosis.process, records, bool(feedthrough))
            delays.append(hidden.tolist())
    # With every input delayed, feedthrough would only be a shorter dead time.
    return [
        Timing(flag, each_delay)
        for each_delay in dict.fromkeys(map(tuple, delays))
        for flag in flags
        if not (flag and len(flags) > 1 and all(each_delay))
    ]
