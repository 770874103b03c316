"""One self-contained page on a model: what it was fitted to, how it runs, and how to use it."""

from __future__ import annotations

import os

import numpy as np

from dpcfast import _checks
from dpcfast._checks import FilePath
from dpcfast._errors import DivergenceError
from dpcfast._parallel import without_user_warnings
from dpcfast.data import Record, replacing, stretches
from dpcfast.grading import Grading, grading_of
from dpcfast.models import NARMAX, Model, ProcessModel, run_along, scores
from dpcfast.report import _plots
from dpcfast.report._answer import answer
from dpcfast.report._closed_loop import closed_loop
from dpcfast.report._html import Markup, image, page, sentence, table, tag
from dpcfast.report._snippet import controller_code
from dpcfast.report._steps import STEP, StepResponses, step_responses
from dpcfast.search import MARGIN, Identification

_ILL_CONDITIONED = 30.0


def write_report(
    path: FilePath,
    model: Model | Identification,
    record: Record,
    *,
    test: Record | None = None,
    model_file: FilePath = "model.npz",
    title: str = "Model report",
) -> None:
    """Write the page to exactly `path`.

    Parameters
    ----------
    model, record
        A fitted model, or what `identify` returned, and the data that it was fitted to.
    test
        Data that the fit did not see, to run the model on. Without them it runs on `record`.
    model_file
        Where the page's Python loads the model from. Saving it there is up to you.
    """
    search = model if isinstance(model, Identification) else None
    fitted = model.best if isinstance(model, Identification) else model
    if not isinstance(fitted, Model):
        raise ValueError(f"model must be a fitted model or an Identification, got {model!r}")
    for name, data in (("record", record), ("test", record if test is None else test)):
        if not isinstance(data, Record):
            raise ValueError(f"{name} must be a Record, got {type(data).__name__}")
        _checks.require_order(name, data.input_names, fitted.input_names_)
        _checks.require_order(name, data.output_names, fitted.output_names_)
        if (data.u.shape[1], data.y.shape[1]) != (
            len(fitted.input_names_),
            len(fitted.output_names_),
        ):
            raise ValueError(f"{name} must have the model's channels, got {data!r}")
    if np.isnan(np.hstack([record.u, record.y])).all(axis=0).any():
        raise ValueError("too little data: a channel of record has no value")
    doubts = list(search.warnings) if search else []
    Report(str(title), fitted, fitted, record, test, search, doubts).write(path, model_file)


class Report:
    """`tested` runs on `test`. If `model` is another, it is the refit to all of `record`."""

    def __init__(
        self,
        title: str,
        model: Model,
        tested: Model,
        record: Record,
        test: Record | None,
        search: Identification | None,
        doubts: list[str],
    ) -> None:
        self._title, self._model, self._tested, self._record = title, model, tested, record
        self._test, self._search, self._given_doubts = test, search, list(doubts)
        self._n_test_rows = len(test) if test is not None and tested is not model else 0

    def write(self, path: FilePath, model_file: FilePath) -> list[str]:
        """Gives the warnings that the report itself found. The page has the given ones too."""
        self._doubts: list[str] = []
        grading, run, steps = self._grading(), self._run(), self._steps()
        loop = self._closed_loop(steps) if steps else []
        code = controller_code(self._record, os.fspath(model_file))
        parts = [
            tag("p", "The model is ", tag("code", repr(self._model))),
            *(answer(grading) if grading else []),
            *self._warnings(),
            *(self._dynamics(steps, grading) if steps else []),
            *self._equation(),
            *loop,
            *run,
            *self._ranking(),
            *self._data(),
            tag("h2", "In a controller"),
            tag(
                "p", "A starting point. Set the plant's own limits, and try it in simulation first."
            ),
            tag("pre", code),
        ]
        with replacing(path) as file:
            file.write(page(self._title, parts))
        return self._doubts

    def _grading(self) -> Grading | None:
        if self._search and self._search._grading and self._search.best is self._model:
            return self._search._grading
        try:
            grading = grading_of(self._model, [self._record])
        except (ValueError, np.linalg.LinAlgError) as error:
            self._doubts.append(f"there are no error bands: {error}")
            return None
        self._doubts += grading.warnings()
        return grading

    def _warnings(self) -> list[Markup]:
        doubts = self._given_doubts + self._doubts
        parts = [tag("p", sentence(doubt), style="warning") for doubt in doubts]
        return [tag("h2", "Warnings"), *parts] if parts else []

    def _data(self) -> list[Markup]:
        record = self._record
        both = np.hstack([record.y, record.u])
        roles = ["output"] * record.y.shape[1] + ["input"] * record.u.shape[1]
        rows = [
            [name, role, np.nanmin(x), np.nanmean(x), np.nanmax(x), np.nanstd(x), np.isnan(x).sum()]
            for name, role, x in zip(
                record.output_names + record.input_names, roles, both.T, strict=True
            )
        ]
        summary = (
            f"{len(record)} rows{f', {record.dt:g} s apart' if record.dt else ''}, in "
            f"{len(stretches(both))} stretch(es) without a gap. Gaps are grey"
            + (", and the rows held out for the test are green." if self._n_test_rows else ".")
        )
        if max(record.u.shape[1], record.y.shape[1]) > _plots.MOST_CHANNELS:
            summary += f" Plots show the first {_plots.MOST_CHANNELS} inputs and outputs."
        return [
            tag("h2", "Data"),
            tag("p", summary),
            tag("ul", *(tag("li", note) for note in record.notes)),
            image(_plots.data_plot(record, self._n_test_rows), "Each signal over time"),
            table(["Column", "Role", "Least", "Mean", "Most", "Deviation", "Missing"], rows),
        ]

    def _ranking(self) -> list[Markup]:
        if (search := self._search) is None:
            return []
        failed = sum(candidate.failure is not None for candidate in search.ranking)
        rows_judged = (
            "five stretches of the training rows held out in turn"
            if search.is_held_out
            else "the rows that were fitted, which flatters a flexible model, since the test was "
            "too short to hold any out"
        )
        text = (
            f"The leaders among {len(search.ranking)} candidates"
            + (f", of which {failed} diverged or could not be fitted" if failed else "")
            + f". The error is the {self._kind_of_run()}'s RMSE over the output's standard "
            f"deviation, on {rows_judged}. An error of 1 is no better than the mean. "
            "The score is the same with slow drift discounted. A plain model near the reference "
            f"wins, unless another scores clearly better, and by at least {MARGIN:.0%}."
            + ("" if search.is_complete else " The time budget cut the search short.")
        )
        rows = [
            [1 + search.ranking.index(c), c.score, c.error, c.n_parameters, repr(c.model)]
            for c in search._leaders()
        ]
        header = ["Place", "Score", "Error", "Parameters", "Model"]
        return [tag("h2", "Ranking"), tag("p", text), table(header, rows)]

    def _kind_of_run(self) -> str:
        horizon = self._search and self._search.horizon
        return f"{horizon}-step prediction" if horizon else "free run"

    def _run(self) -> list[Markup]:
        record = self._record if self._test is None else self._test
        try:
            simulated = run_along(
                self._tested, record, self._search.horizon if self._search else None
            )
        except DivergenceError as error:
            self._doubts.append(f"on the test rows {error}")
            return []
        rows = (
            "rows that the fit saw, which flatters the model"
            if self._test is None
            else f"{len(record)} rows that neither the search nor the fit saw"
        )
        text = (
            f"The {self._kind_of_run()} on {rows}. The first rows after each start "
            "set the state and are not scored."
            + " The saved model was then fitted to all rows."
            * bool(self._n_test_rows)
        )
        errors = zip(record.output_names, *scores(record.y, simulated), strict=True)
        try:
            tests = self._tested.residual_tests(record)
            failed = [f"{t.name} of {t.output}" for t in tests.correlations if not t.passed]
            verdict = (
                f"One-step errors e fail {len(failed)} of {len(tests.correlations)} correlation "
                f"tests{': ' * bool(failed)}{', '.join(failed[:8])}{', …' * (len(failed) > 8)}. "
                "A model fitted for the long run often fails e × e and still controls well. "
                "Correlation with an input suggests a wrong dead time or missing dynamics."
            )
        except (ValueError, DivergenceError) as error:
            tests, verdict = None, f"There are no correlation tests: {error}."
        return [
            tag("h2", "Simulated against measured"),
            tag("p", text),
            image(_plots.run_plot(record, simulated), "Measured and simulated outputs"),
            table(["Output", "RMSE", "R²"], errors),
            tag("h2", "Residuals"),
            image(_plots.residual_plot(record, simulated, tests), "The errors of that run"),
            tag("p", verdict),
        ]

    def _steps(self) -> StepResponses | None:
        try:
            steps = step_responses(self._model, np.nanmean(self._record.u, axis=0))
        except (ValueError, DivergenceError) as error:
            self._doubts.append(f"there are no step responses, since at the mean inputs {error}")
            return None
        # A linear model is unstable when its plant is. A polynomial may be so by accident.
        if steps.is_unstable and not self._model._is_linear:
            self._doubts.append(
                "the model runs away after a small step from the mean inputs; trust it only if "
                "the plant does so too"
            )
        if steps.settling_samples > len(self._record):
            self._doubts.append(
                f"the model takes {steps.settling_samples} samples to settle, longer than the log, "
                "so its steady gains are extrapolated"
            )
        return steps

    def _closed_loop(self, steps: StepResponses) -> list[Markup]:
        try:
            with without_user_warnings, np.errstate(all="ignore"):
                section = closed_loop(self._model, steps, self._record, self._search)
        except Exception as error:  # whatever it is, the rest of the page is worth having
            self._doubts.append(f"MPC could not be simulated in a closed loop: {error!r}")
            return []
        self._doubts += section.doubts
        return [tag("h2", "In closed loop"), *section.parts]

    def _dynamics(self, steps: StepResponses, grading: Grading | None) -> list[Markup]:
        inputs, outputs = self._model.input_names_, self._model.output_names_
        gains = [
            tag("h2", "Gain matrix"),
            table(["", *inputs], [[n, *row] for n, row in zip(outputs, steps.gain, strict=True)]),
            tag("p", _conditioning(steps)),
        ]
        if grading and grading.is_linear:
            return gains
        return [
            *gains,
            tag("h2", "Small steps up and down"),
            tag(
                "p",
                f"From rest at the mean inputs, each stepped by {STEP:.0%} of its range, for each "
                "unit of the step. The solid line is a step up, and the dashed one a step down.",
                " The model is unstable, so only the start is shown." * steps.is_unstable,
            ),
            image(_plots.step_plot(steps, inputs, outputs, self._model.dt_), "Small steps"),
        ]

    def _equation(self) -> list[Markup]:
        model = self._model
        if not isinstance(model, NARMAX | ProcessModel):
            return []
        text = model.equation() if isinstance(model, NARMAX) else str(model)
        return [tag("h2", "Equation"), tag("pre", text)]


def _conditioning(steps: StepResponses) -> str:
    if not steps.is_settled.all():
        return "A dash marks a response that does not settle, so there is no condition number."
    if min(steps.gain.shape) == 1:
        return "With a single input or output, the condition number is 1."
    raw, scaled = np.linalg.cond(steps.gain), np.linalg.cond(steps.gain * steps.scale)
    advice = " That is ill-conditioned: some combination of the inputs has little effect."
    if len(set(steps.gain.shape)) == 1:
        advice += " dpcfast certify tells whether this log pins it down well enough for control."
    return (
        f"Condition number: {raw:.3g} in these units, and {scaled:.3g} with each channel scaled by "
        f"its range.{advice if scaled > _ILL_CONDITIONED else ''}"
    )
