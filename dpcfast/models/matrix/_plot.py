"""Drawing a matrix as its grid of step responses."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dpcfast._checks import FilePath, Floats
from dpcfast.data import new_figure, save_figure
from dpcfast.models.matrix._paths import Pair, Paths
from dpcfast.models.matrix._signals import Signals, has_ranges, scaling_of
from dpcfast.models.matrix._transfer_function import TransferFunction

_POINTS = 600
_TIME_UNITS = {"hours": 3600.0, "minutes": 60.0, "seconds": 1.0}
_LEAST_UNITS = 5  # on the time axis


def plot_matrix(
    paths: Paths,
    bands: dict[Pair, Floats],
    inputs: Signals,
    outputs: list[str],
    dt: float | None,
    file: FilePath | None,
) -> Figure:
    """Each row has its own length of time. Where the inputs have ranges, it has one scale too."""
    is_scaled, sample = has_ranges(inputs), dt or 1
    steps = scaling_of(inputs).span if is_scaled else np.ones(len(inputs))
    durations = [
        max([10 * sample, *(path._duration(sample) for p, path in paths.items() if p[0] == output)])
        for output in outputs
    ]
    unit, length = _time_unit(float(np.median(durations))) if dt else ("samples", 1.0)
    width, height = (3.0, 1.9) if max(len(inputs), len(outputs)) < 5 else (2.0, 1.3)
    figure = new_figure(file, 1.5 + width * len(inputs), 1 + height * len(outputs))
    axes = figure.subplots(
        len(outputs),
        len(inputs),
        sharex="row",
        sharey="row" if is_scaled else "none",
        squeeze=False,
    )
    for row, output, duration in zip(axes, outputs, durations, strict=True):
        times = np.linspace(0, duration, _POINTS)
        for axis, name, step in zip(row, inputs, steps, strict=True):
            pair = output, name
            _draw(axis, paths.get(pair), bands.get(pair), times, step, length)
        for sharing in [row] if is_scaled else row[:, None]:
            _limit_to_the_curves(sharing)
        row[0].set_ylabel(output, parse_math=False)
    for top, bottom, name, step in zip(axes[0], axes[-1], inputs, steps, strict=True):
        top.set_title(f"{name} +{step:.3g}", fontsize="medium", parse_math=False)
        bottom.set_xlabel(unit)
    title = f"Responses to a step of {'one span' if is_scaled else '1'} in each input"
    figure.suptitle(title + ", over the reference's 95 % bands" * bool(bands), fontsize="medium")
    return save_figure(figure, file)


def _limit_to_the_curves(axes: Sequence[Axes]) -> None:
    """A band that grows without bound must not flatten them."""
    curves = np.hstack([line.get_ydata() for axis in axes for line in axis.lines])
    (bottom, top), room = axes[0].get_ylim(), np.ptp(curves) / 2
    if 0 < room < math.inf:
        axes[0].set_ylim(max(bottom, curves.min() - room), min(top, curves.max() + room))


def _time_unit(duration: float) -> tuple[str, float]:
    fitting = (each for each in _TIME_UNITS.items() if duration >= _LEAST_UNITS * each[1])
    return next(fitting, ("seconds", 1.0))


def _draw(
    axis: Axes,
    path: TransferFunction | None,
    band: Floats | None,
    times: Floats,
    step: float,
    unit: float,
) -> None:
    axis.axhline(0, color="0.6", linewidth=0.8)
    axis.set_xlim(0, times[-1] / unit)
    axis.tick_params(labelsize="small")
    if band is not None:
        band = band[:, : 1 + np.searchsorted(band[0], times[-1])]
        axis.fill_between(band[0] / unit, *(step * band[1:]), color="0.85", linewidth=0)
    label = "no path"
    if path:
        y = path._step_response(len(times), times[1])
        # Beside slower paths, an unstable one is shown only for its own short while.
        is_shown = times <= (math.inf if path._is_bounded else path._duration(times[1]))
        axis.plot(times[is_shown] / unit, step * y[is_shown])
        gain = 0 if path.integrators < 0 else path.gain
        label = f"{'slope' if path.integrators > 0 else 'gain'} {gain:.3g}"
    box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}
    is_rising = bool(path and path.gain > 0)
    place: dict[str, Any] = {"y": 0.06, "va": "bottom"} if is_rising else {"y": 0.94, "va": "top"}
    axis.text(
        0.97, s=label, ha="right", fontsize="small", bbox=box, transform=axis.transAxes, **place
    )
