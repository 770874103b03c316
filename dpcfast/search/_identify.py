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
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import MOST_LAGS
from dpcfast._errors import DivergenceError
from dpcfast._parallel import Workers, on_one_thread
from dpcfast.audit import (
    Screening,
    input_doubts,
    is_too_short_to_split,
    screened,
    without_periods,
)
from dpcfast.data import Record, as_records
from dpcfast.grading import GradeWarning, Grading, Reference, feeds_through, grading_of
from dpcfast.models import (
    ARX,
    Model,
    ProcessModel,
    fit_quietly,
    for_each_path,
    known_settling_time,
    known_signs,
)
from dpcfast.search._choice import ranking, winner
from dpcfast.search._families import FAMILIES, Search
from dpcfast.search._judge import Judge, Verdict
from dpcfast.search._knowledge import Knowledge
from dpcfast.search._ranking import Candidate, Identification

_LEAST_R_SQUARED = 0.05
_SHORTEST_HORIZON, _SHORTEST_UNSTABLE_HORIZON = 20, 3
_MOST_LOSS_IN_REFIT = 1.5  # times the held-out error


def identify(
    u: Any,
    y: Any = None,
    *,
    families: Sequence[str] = tuple(FAMILIES),
    horizon: int | None = None,
    feedthrough: bool | None = None,
    dead_time: int | Sequence[int] | None = None,
    signs: ArrayLike | None = None,
    settling_time: float | None = None,
    leave_out: Sequence[tuple[Any, Any]] = (),
    setpoint: ArrayLike | None = None,
    u_before: ArrayLike | None = None,
    time_budget: float | None = None,
    jobs: int | None = None,
    progress: bool | None = None,
    seed: int | None = 0,
) -> Identification:
    """Find the best model of any family, and grade each of its paths.

    The data come as for `fit`. It leaves out readings that are not the plant's, and warns of
    them, of feedback, of a valve that sticks, of inputs too poor to trust, and of paths that the
    data leave open. A log that shows only a controller is refused.

    Parameters
    ----------
    families
        Among "process", "arx", "subspace", "narmax", "esn" and "neural". Of all six, the last four
        are tried only if the data give a reason. If you name fewer, each is tried.
    horizon
        Rank by the plain error this many samples ahead. None ranks by the free run with slow drift
        discounted, or by one step ahead under feedback, or if the plant does not settle.
    feedthrough, dead_time
        As you know them, with the dead time in samples for all inputs or for each. None searches.
    signs, settling_time
        As for `ARX`. A model of a family that cannot be told them wins only if it agrees.
    leave_out
        Periods not to fit, as (first, last) pairs of rows counted from 0, or of time stamps.
    setpoint
        For a log of one loop in automatic, its set-point in each row.
    u_before
        The inputs at which the plant rested before the log, if it begins with a step.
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
    if not isinstance(screening := u, Screening):  # `dpcfast fit` screens before it splits
        records = without_periods(as_records(u, y), leave_out)
        screening = screened(records, setpoint, u_before, feedthrough)
    records, doubts = screening.records, list(screening.notes)
    inputs = records[0].input_names
    if dead_time is not None:
        given = _checks.counts("dead_time", dead_time, 0, MOST_LAGS)
        dead_time = _checks.count_per_channel("dead_time", given, inputs)
    for_each_path("signs", signs := known_signs(signs), records[0].y.shape[1], len(inputs))

    holds_out = not ("process" in chosen and is_too_short_to_split(records))
    judge = Judge.of(records, horizon, holds_out)
    if screening.has_feedback:
        feedthrough = bool(feedthrough)  # or it would be the controller's
        judge = replace(judge, has_feedback=True)
    known = Knowledge(feedthrough, dead_time, signs, known_settling_time(settling_time))
    causes = input_doubts(records, holds_out)
    with Workers(jobs, progress, "model") as workers:
        search = on_one_thread(partial(_prepared, chosen, known, workers, seed), judge)
        search.run(chosen, deadline)
    judge, reference = search.judge, search.reference
    if (first := on_one_thread(partial(winner, search.verdicts), judge)) is None:
        causes += [str(each.candidate.failure) for each in search.verdicts]
        raise ValueError(f"no model could be fitted: {'; '.join([*dict.fromkeys(causes)][:2])}")
    doubts += causes + _doubts(first.candidate, reference, judge, screening)
    best = _checked_fit(first.candidate, records, judge) if judge.is_sample else first.fitted
    if best is None:
        best = first.fitted
        doubts.append(
            "a fit to all rows ran worse than one to the stretches searched, so that one is kept; "
            "the plant may have changed during the log"
        )
    assert best is not None
    if judge.is_sample or feeds_through(best) > reference.model.options["feedthrough"]:
        grading = grading_of(best, records, reference.model)
    else:
        grading = on_one_thread(partial(Grading.of, best), reference)
    grading.mark(best)
    for category, texts in ((UserWarning, doubts), (GradeWarning, grading.warnings())):
        for text in texts:
            warnings.warn(text, category, stacklevel=2)
    return Identification(
        best=best,
        ranking=ranking(search.verdicts, first),
        horizon=judge.horizon,
        is_complete=search.is_complete,
        warnings=(*doubts, *grading.warnings()),
        is_held_out=holds_out,
        _grading=grading,
    )


def _prepared(
    chosen: list[str], known: Knowledge, workers: Workers, seed: int, judge: Judge
) -> Search:
    """With the reference and the process model, which together tell if the plant settles."""
    records, feedthrough = judge.records, bool(known.feedthrough)
    arx = ARX(dead_time=known.dead_time or 0, feedthrough=feedthrough, **known.of_paths)
    try:
        reference = Reference.of(arx, records)
    except (ValueError, np.linalg.LinAlgError) as error:
        raise ValueError(f"no model could be fitted: {error}") from None
    process, failure = None, None
    # A process model is never unstable, and has no feedthrough.
    if "process" in chosen and (len(chosen) == 1 or not (reference.growth or feedthrough)):
        seconds = known.dead_time and np.multiply(known.dead_time, records[0].dt or 1)
        unfitted = ProcessModel(dead_time=seconds, **known.of_paths)
        try:
            process = fit_quietly(unfitted._unfitted(), records)
            if not process.integrates_.any() and reference.outlasts(process):
                longest = len(reference.response) * (records[0].dt or 1)
                process = process._refitted(records, settling_time=longest)
        except (ValueError, np.linalg.LinAlgError) as error:
            failure = Verdict(Candidate(model=unfitted, failure=str(error)))
    own = _horizon_of(reference, process, sum(map(len, records)))
    judge = replace(judge, horizon=judge.horizon or own, runs_away=own is not None)
    is_thorough = len(chosen) < len(FAMILIES)
    return Search(judge, reference, process or failure, known, workers, seed, is_thorough)


def _horizon_of(reference: Reference, process: ProcessModel | None, n_samples: int) -> int | None:
    """None if the plant settles. Otherwise a free run drifts off or blows up."""
    if reference.growth:
        return max(_SHORTEST_UNSTABLE_HORIZON, math.ceil(1 / reference.growth))
    ramps = reference.model.integrates_ & (process.integrates_ if process else True)
    length = min(len(reference.response), n_samples // 10)
    return max(_SHORTEST_HORIZON, length) if ramps.any() else None


def _doubts(
    first: Candidate, reference: Reference, judge: Judge, screening: Screening
) -> list[str]:
    assert first.r_squared is not None
    doubts = [f"no model is free of doubt; of the best, {first.doubt}"] * bool(first.doubt)
    # A controller's inverse, or a valve's cycle, looks unstable too.
    if reference.growth and not screening.why_not_to_tune:
        doubts.append(
            f"the plant seems unstable: without control, an error doubles in "
            f"{math.log(2) / reference.growth:.2g} samples"
        )
    if not judge.holds_out:
        doubts.append(
            "the test is too short to split, so there was no hold-out: the model is fitted to all "
            "of it and is untested, and a disturbance during the test would pass for a response"
        )
    names = np.array(reference.model.output_names_)[first.r_squared < _LEAST_R_SQUARED].tolist()
    if names:
        doubts.append(
            f"the best model explains under {_LEAST_R_SQUARED:.0%} of the variance of "
            f"{', '.join(map(repr, names))}{' on held-out data' * judge.holds_out}; the rest is "
            "noise, drift or the effect of something that is not among the inputs"
        )
    return doubts


def refit_to_more(
    search: Identification, searched: Record, record: Record
) -> Identification | None:
    """With the winner fitted to a longer record and graded again, or None if it then runs badly."""
    judge = Judge.of([searched], search.horizon, search.is_held_out)
    if (best := _checked_fit(search.ranking[0], [record], judge)) is None:
        return None
    old = search._grading.warnings() if search._grading else []
    grading = grading_of(best, [record], search.reference)
    grading.mark(best)
    kept = (text for text in search.warnings if text not in old)
    return replace(search, best=best, warnings=(*kept, *grading.warnings()), _grading=grading)


def _checked_fit(first: Candidate, records: list[Record], judge: Judge) -> Model | None:
    """None if, on rows that it has seen, it is much worse than the candidate was on unseen ones."""
    try:
        model = on_one_thread(partial(fit_quietly, first.model._unfitted()), records)
        error = judge.error_of(model)
    except (ValueError, DivergenceError):
        return None
    return model if error <= max(_MOST_LOSS_IN_REFIT * first.error, 1e-6) else None


def _checked_families(families: Any) -> list[str]:
    names = {name.lower() for name in _checks.texts("families", families)}
    if not names or names - set(FAMILIES):
        raise ValueError(f"families must be among {list(FAMILIES)}, got {families!r}")
    return [name for name in FAMILIES if name in names]
