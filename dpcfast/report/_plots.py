"""The report's pictures, as PNG."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dpcfast._checks import Floats
from dpcfast.data import Record
from dpcfast.grading import Grading
from dpcfast.models import ResidualTests
from dpcfast.report._steps import StepResponses

MOST_CHANNELS = 12
_MEASURED, _MODEL, _INPUT, _GAP, _TEST = "#1d2530", "#d9480f", "#1971c2", "#c9ced6", "#d3f0d8"
GRADES = {"good": "#2b8a3e", "fair": "#b8860b", "poor": "#c92a2a", "none": "#868e96"}
_WIDTH, _TICKS = 10.0, 0.55  # inches; the second is the room for tick labels
_BETWEEN = 1.12  # the spacing of the inputs' panels, in their widths
_STYLE: Any = {
    "text.parse_math": False,  # names are text, even with dollar signs
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.xmargin": 0.005,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.limits": (-3, 5),
    "lines.linewidth": 1.0,
    "date.converter": "concise",
}


@contextmanager
def _grid(png: io.BytesIO, rows: int, columns: int, height: float, **options: Any) -> Iterator[Any]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the page's tables have the names too
        # In inches. Matplotlib's own layout takes as long again as the drawing.
        width, tall = options.pop("width", _WIDTH), 1.0 + height * rows
        left, gap = options.pop("left", 1.2), 0.15 if options.get("sharex") else 0.35
        across = (width - left - 0.15 + _TICKS) / columns - _TICKS
        margins = {"left": left / width, "right": 1 - 0.15 / width, "wspace": _TICKS / across}
        margins |= {"bottom": 0.5 / tall, "top": 1 - 0.5 / tall, "hspace": gap / (height - gap)}
        figure = Figure(figsize=(width, tall))
        yield figure.subplots(rows, columns, squeeze=False, gridspec_kw=margins, **options)
        figure.savefig(png, format="png", dpi=110, pil_kwargs={"compress_level": 3})


def _label(name: str) -> str:
    return textwrap.fill(name, 14, max_lines=3, placeholder="…")


def _clock(record: Record) -> tuple[Any, str]:
    """Stamps, unless long gaps would take up most of the axis."""
    time = record.time
    if time is None or not np.all(np.diff(time) > time[0] - time[0]):
        return np.arange(len(record)), "sample"
    if np.diff(time).max() > (time[-1] - time[0]) / 2:
        return np.arange(len(record)), "sample"
    return time, "" if time.dtype.kind == "M" else "time, s"


def _elapsed(n_samples: int, dt: float | None) -> tuple[Any, str]:
    x, unit = np.arange(n_samples) * (dt or 1), "time, s" if dt else "samples"
    for name, size in (("min", 60), ("h", 60), ("days", 24)):
        if dt and x[-1] > 5 * size:
            x, unit = x / size, f"time, {name}"
        else:
            break
    return x, unit


def _trace(axes: Any, x: Any, values: Floats, colour: str, label: str = "") -> None:
    axes.plot(x, values, color=colour, label=label)
    # A line does not show a value between two gaps, such as a laboratory's.
    missing = np.pad(np.isnan(values), 1, constant_values=True)
    alone = missing[:-2] & missing[2:] & ~missing[1:-1]
    axes.plot(x[alone], values[alone], ".", color=colour, markersize=3)


def _shade(axes: Any, x: Any, where: Any, colour: str) -> None:
    if where.any():
        axes.fill_between(x, 0, 1, where, color=colour, transform=axes.get_xaxis_transform())


def data_plot(record: Record, n_test_rows: int) -> bytes:
    png, (x, unit) = io.BytesIO(), _clock(record)
    outputs = zip(record.output_names[:MOST_CHANNELS], record.y.T, strict=False)
    inputs = zip(record.input_names[:MOST_CHANNELS], record.u.T, strict=False)
    channels = [(*pair, _MEASURED) for pair in outputs] + [(*pair, _INPUT) for pair in inputs]
    with _grid(png, len(channels), 1, 1.15, sharex=True) as grid:
        for axes, (name, values, colour) in zip(grid[:, 0], channels, strict=True):
            _shade(axes, x, np.arange(len(x)) >= len(x) - n_test_rows, _TEST)
            _shade(axes, x, np.convolve(np.isnan(values), [1, 1, 1], "same") > 0, _GAP)
            _trace(axes, x, values, colour)
            axes.set_ylabel(_label(name))
        grid[-1, 0].set_xlabel(unit)
    return png.getvalue()


def run_plot(record: Record, simulated: Floats) -> bytes:
    png, (x, unit), names = io.BytesIO(), _clock(record), record.output_names[:MOST_CHANNELS]
    with _grid(png, len(names), 1, max(1.6, 3 / len(names)), sharex=True) as grid:
        for axes, name, y, y_hat in zip(grid[:, 0], names, record.y.T, simulated.T, strict=False):
            _trace(axes, x, y, _MEASURED, "measured")
            _trace(axes, x, y_hat, _MODEL, "model")
            axes.set_ylabel(_label(name))
        grid[0, 0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
        grid[-1, 0].set_xlabel(unit)
    return png.getvalue()


def residual_plot(record: Record, simulated: Floats, tests: ResidualTests | None) -> bytes:
    png, (x, unit), names = io.BytesIO(), _clock(record), record.output_names[:MOST_CHANNELS]
    ratios = [3, 1, 1] if tests else [3, 1]
    with _grid(png, len(names), len(ratios), 1.5, width_ratios=ratios) as grid:
        for row, name, error in zip(grid, names, (record.y - simulated).T, strict=False):
            _trace(row[0], x, error, _MODEL)
            row[0].axhline(0, color=_MEASURED, linewidth=0.5)
            row[0].set_ylabel(_label(name))
            counts = np.histogram(error[~np.isnan(error)], 30)
            row[1].stairs(*counts, orientation="horizontal", fill=True, color=_MODEL)
            row[1].sharey(row[0])
            if tests:
                own = next(test for test in tests.correlations if test.output == name)
                row[2].axhspan(-own.limit, own.limit, color=_GAP)
                row[2].vlines(own.lags, 0, own.values, color=_MODEL, linewidth=3)
        titles = ("measured less model", "its distribution", "one-step autocorrelation")
        for top, bottom, title, label in zip(
            *grid[[0, -1]], titles, (unit, "rows", "lag"), strict=False
        ):
            top.set_title(title, fontsize=9)
            bottom.set_xlabel(label)
    return png.getvalue()


def graded_plot(grading: Grading) -> bytes:
    """A row of panels is one pair of axes, which draws many times faster."""
    png, reference, grades = io.BytesIO(), grading.reference, grading.grades
    inputs, outputs = reference.model.input_names_, reference.model.output_names_
    x, unit = _elapsed(len(grading.responses), reference.model.dt_)
    starts, spans = _BETWEEN * x[-1] * np.arange(len(inputs)), reference.model.output_scaling_.span
    width, height = min(_WIDTH, 2 + 4 * len(inputs)), max(0.85, 2.6 / len(outputs))
    with _grid(png, len(outputs), 1, height, sharex=True, width=width, left=1.6) as grid:
        for i, axes in enumerate(grid[:, 0]):
            ours, low, high = (
                spans[i] * each[:, i] for each in (grading.responses, reference.low, reference.high)
            )
            for j, start in enumerate(starts):
                colour, place = GRADES[grades[i, j]], axes.get_xaxis_transform()
                axes.fill_between(start + x, low[:, j], high[:, j], color=colour, alpha=0.25, lw=0)
                axes.plot(start + x[[0, -1]], [0, 0], color=_GAP)
                axes.plot(start + x, ours[:, j], color=_MEASURED)
                axes.text(start, 1, f" {grades[i, j]}", color=colour, va="top", transform=place)
            # A band that is far wider than every response would flatten them.
            reach = 2.5 * np.abs(np.r_[ours, spans[i] * reference.response[:, i]]).max() or 1.0
            ends = np.clip([min(low.min(), ours.min()), max(high.max(), ours.max())], -reach, reach)
            axes.set_ylim(ends + np.array([-0.05, 0.3]) * (np.ptp(ends) or 1.0))
            axes.set_ylabel(_label(outputs[i]), rotation=0, ha="right", va="center")
            axes.locator_params(axis="y", nbins=3)
        for start, name in zip(starts, inputs, strict=True):
            place = grid[0, 0].get_xaxis_transform()
            grid[0, 0].text(start + x[-1] / 2, 1.05, _label(name), ha="center", transform=place)
        ticks = np.array(MaxNLocator(max(2, 6 // len(inputs))).tick_values(0, x[-1]))
        ticks = ticks[(ticks >= 0) & (ticks <= 0.9 * x[-1])]
        labels = [f"{tick:g}" for tick in ticks] * len(inputs)
        grid[-1, 0].set_xticks((starts[:, None] + ticks).ravel(), labels)
        grid[-1, 0].set_xlabel(unit)
        for axes in grid[:-1, 0]:
            axes.xaxis.set_visible(False)
            axes.spines["bottom"].set_visible(False)
    return png.getvalue()


def step_plot(
    steps: StepResponses, inputs: Sequence[str], outputs: Sequence[str], dt: float | None
) -> bytes:
    png, inputs, outputs = io.BytesIO(), inputs[:MOST_CHANNELS], outputs[:MOST_CHANNELS]
    x, unit = _elapsed(len(steps.up), dt)
    width, height = min(_WIDTH, 2 + 3.5 * len(inputs)), max(1.3, 2.4 / len(outputs))
    with _grid(png, len(outputs), len(inputs), height, sharex=True, width=width) as grid:
        for (i, j), axes in np.ndenumerate(grid):
            axes.axhline(0, color=_GAP)
            axes.locator_params(nbins=5)
            axes.plot(x, steps.up[:, i, j], color=_MODEL)
            axes.plot(x, steps.down[:, i, j], "--", color=_INPUT)
            grid[0, j].set_title(_label(inputs[j]), fontsize=9)
            grid[i, 0].set_ylabel(_label(outputs[i]))
            grid[-1, j].set_xlabel(unit)
    return png.getvalue()


def loop_plot(
    runs: Mapping[str, tuple[Floats, Floats, Floats]],
    inputs: Sequence[str],
    outputs: Sequence[str],
    dt: float | None,
) -> bytes:
    """A column for each of the `runs`: a title, and its outputs, set-points and inputs."""
    png, inputs, outputs = io.BytesIO(), inputs[:MOST_CHANNELS], outputs[:MOST_CHANNELS]
    times, unit = _elapsed(max(len(y) for y, _, _ in runs.values()), dt)
    with _grid(png, len(outputs) + len(inputs), len(runs), 1.3, sharex="col") as grid:
        for column, (title, (y, setpoint, u)) in zip(grid.T, runs.items(), strict=True):
            x = times[: len(y)]
            for i, axes in enumerate(column[: len(outputs)]):
                axes.step(x, setpoint[:, i], "--", where="post", color=_MEASURED)
                axes.plot(x, y[:, i], color=_MODEL)
            for j, axes in enumerate(column[len(outputs) :]):
                axes.step(x, u[:, j], where="post", color=_INPUT)
            column[0].set_title(title, fontsize=9)
            column[-1].set_xlabel(unit)
        for axes, name in zip(grid[:, 0], [*(f"Δ {n}" for n in outputs), *inputs], strict=True):
            axes.set_ylabel(_label(name))
    return png.getvalue()
