"""Drawing a linear model's step responses."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from dpcfast._checks import FilePath, Floats
from dpcfast.data import new_figure, save_figure


def plot_step_responses(
    times: Floats,
    steps: Floats,
    input_names: Sequence[str],
    output_names: Sequence[str],
    knows_dt: bool,
    path: FilePath | None,
) -> Figure:
    rows, columns = steps.shape[1:]
    figure = new_figure(path, 1.5 + 3.2 * columns, 1 + 2 * rows)
    axes = figure.subplots(rows, columns, sharex=True, squeeze=False)
    for (i, j), axis in np.ndenumerate(axes):
        axis.axhline(0, color="0.6", linewidth=0.8)
        axis.plot(times, steps[:, i, j])
        axis.grid(alpha=0.3)
    for axis, name in zip(axes[:, 0], output_names, strict=True):
        axis.set_ylabel(f"change in {name}")
    for top, bottom, name in zip(axes[0], axes[-1], input_names, strict=True):
        top.set_title(f"unit step in {name}", fontsize="medium")
        bottom.set_xlabel("time" if knows_dt else "sample")
    return save_figure(figure, path)
