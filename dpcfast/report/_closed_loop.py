"""The report's section on MPC in closed loop, with the winner and then its rival as the plant."""

import time
from dataclasses import dataclass, field

import numpy as np

from dpcfast._checks import Floats
from dpcfast._errors import DivergenceError
from dpcfast.control import MPC
from dpcfast.data import Record
from dpcfast.models import Model
from dpcfast.report import _plots
from dpcfast.report._html import Markup, image, tag
from dpcfast.report._loop import LoopRun, Outcome, simulate_loop
from dpcfast.report._setpoints import setpoint_steps
from dpcfast.report._snippet import LARGEST_MOVE
from dpcfast.report._steps import StepResponses, opposed_gains, samples_compared, step_responses
from dpcfast.search import Identification, is_far_worse, rival, rival_candidate

_SECONDS = 2.5  # of the processor's time, for each loop
_TIMED_SAMPLES, _STUDIED_SAMPLES = 16, 1024  # MPC predicts at least the second to tune itself
_LEAST_STEP = 1e-4  # of an output's range
_REACHED = 0.05  # of the largest step
_MOST_NAMED = 6


@dataclass
class Section:
    parts: list[Markup] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def say(self, *text: str) -> None:
        self.parts.append(tag("p", *text))


def closed_loop(
    model: Model, steps: StepResponses, record: Record, search: Identification | None
) -> Section:
    section, u0 = Section(), np.nanmean(record.u, axis=0)
    limits = np.array([np.nanmin(record.u, axis=0), np.nanmax(record.u, axis=0)])
    limits = np.where(limits[0] < limits[1], limits, model._fitted_channels().tested.T)
    u0 = u0.clip(*limits)
    deadline = time.thread_time() + _SECONDS
    spans, runs = model.output_scaling_.span, {}
    if _is_too_large(model, u0):
        section.say("The model is too large to simulate in a closed loop within a few seconds.")
        return section
    setpoints = setpoint_steps(model, steps, u0, limits)
    if np.abs(setpoints / spans).max() < _LEAST_STEP:
        section.doubts.append("no input has a lasting effect in the model, so MPC cannot steer it")
        section.say("There is no loop, since no input has a lasting effect.")
        return section

    du_max = LARGEST_MOVE * np.ptp(limits, axis=0)
    mpc = MPC(model, u0=u0, u_min=limits[0], u_max=limits[1], du_max=du_max)
    own = simulate_loop(mpc, model, setpoints, spans, deadline)
    if not steps.is_settled.all() and (nearer := _nearer(setpoints, own, spans)) is not None:
        setpoints, own = nearer, simulate_loop(mpc, model, nearer, spans, deadline)
    runs["this model as the plant"] = own
    section.say(
        "MPC with its defaults and the limits in the code below, simulated without noise from rest "
        "at the mean inputs. The dashed set-points are ones that the model can reach within the "
        "log's range of inputs, and outputs are shown as changes from the start. With this model "
        f"as the plant, the loop {own.outcome.value}."
    )
    if own.outcome.is_failure:
        section.doubts.append(
            f"with the model itself as the plant, MPC's simulated loop {own.outcome.value}; do not "
            "use this model with MPC's defaults"
        )

    if search is None:
        section.say("There was no search, so there is no model of another family to try it on.")
    elif (candidate := rival_candidate(search)) and is_far_worse(candidate, search):
        section.say(
            f"The best model of another family, the {candidate.family}, fits so much worse than "
            "the winner that a loop on it would say little."
        )
    elif (found := _rival_with_steps(search, record, u0, samples_compared(steps))) is None:
        section.say("The search has no usable model of another family to try it on.")
    else:
        run = simulate_loop(mpc, found[0], setpoints, spans, time.thread_time() + _SECONDS)
        runs["the other family's best as the plant"] = run
        _compare(section, search, run, _disagreement(model, steps, found[1]))
    traces = {title: (run.y, run.setpoint, run.u) for title, run in runs.items()}
    png = _plots.loop_plot(traces, model.input_names_, model.output_names_, model.dt_)
    section.parts.append(image(png, "The simulated closed loop"))
    return section


def _is_too_large(model: Model, u0: Floats) -> bool:
    """Tuning a controller cannot be cut short, so its time is foreseen from a short prediction."""
    stepper, plan = model.stepper(u0), np.tile(u0, (_TIMED_SAMPLES, 1))
    times = []
    for _ in range(2):  # the first may load code
        start = time.thread_time()
        stepper.rollout(plan, moves=1)
        times.append(time.thread_time() - start)
    return min(times) * _STUDIED_SAMPLES / _TIMED_SAMPLES > _SECONDS


def _nearer(setpoints: Floats, run: LoopRun, spans: Floats) -> Floats | None:
    """Where outputs run away, the set-points were a guess, and the loop shows what can be held."""
    if len(run.ends) == 0 or run.outcome in (Outcome.RUNS_AWAY, Outcome.OUT_OF_TIME):
        return None
    size = np.abs(setpoints / spans).max()
    missed = np.abs((run.ends - setpoints[: len(run.ends)]) / spans).max()
    if missed <= _REACHED * size or np.abs(run.ends[0] / spans).max() <= _REACHED * size:
        return None
    return np.outer([0.5, -0.5], run.ends[0])


def _rival_with_steps(
    search: Identification, record: Record, u0: Floats, samples: int
) -> tuple[Model, StepResponses] | None:
    other = rival(search, record)
    try:
        return None if other is None else (other, step_responses(other, u0, samples))
    except (ValueError, DivergenceError):
        return None


def _disagreement(model: Model, ours: StepResponses, theirs: StepResponses) -> str | None:
    paths = [
        f"{model.input_names_[j]!r} {'raises' if is_positive else 'lowers'} "
        f"{model.output_names_[i]!r}"
        for i, j, is_positive in opposed_gains(ours, theirs)
    ]
    more = f" and {len(paths) - _MOST_NAMED} more" * (len(paths) > _MOST_NAMED)
    return ", ".join(paths[:_MOST_NAMED]) + more if paths else None


def _compare(section: Section, search: Identification, run: LoopRun, opposed: str | None) -> None:
    candidate = rival_candidate(search)
    assert candidate is not None
    best = f"the best {candidate.family} model"
    section.say(
        "The same controller then runs the best model of another family, ",
        tag("code", repr(candidate.model)),
        f", whose error in the ranking is {candidate.error:.3g} against the winner's "
        f"{search.ranking[0].error:.3g}. That loop {run.outcome.value}.",
        "" if opposed else " The two do not disagree on the sign of any gain that matters.",
    )
    if opposed:
        section.doubts.append(
            f"the model and {best} disagree on a gain's sign: here {opposed}, and there the "
            "reverse; check with a step test before closing the loop"
        )
    if run.outcome.is_failure:
        section.doubts.append(
            f"with {best} as the plant, which fits the data nearly as well, MPC's simulated loop "
            f"{run.outcome.value}; test the plant further before closing the loop"
        )
