"""Drawing a closed-loop run."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from dpcfast._checks import FilePath, Floats, Mask
from dpcfast.data import new_figure, save_figure


def plot_log(
    path: FilePath | None,
    *,
    time: Floats,
    time_label: str,
    y: Floats,
    setpoint: Floats,
    output_limits: Sequence[Floats],
    u: Floats,
    failed: Mask,
    warned: Mask,
    manual: Mask,
    names: Sequence[str],
) -> Figure:
    """`names` are the outputs', then the inputs'."""
    figure = new_figure(path, 9, 0.8 + 1.6 * len(names))
    axes = figure.subplots(len(names), sharex=True)

    for i, axis in enumerate(axes[: y.shape[1]]):
        axis.plot(time, y[:, i], label="measured")
        if np.isfinite(setpoint[:, i]).any():
            axis.step(time, setpoint[:, i], "k--", where="post", linewidth=1, label="set-point")
        for limits in output_limits:
            if np.isfinite(limits[i]):
                axis.axhline(limits[i], color="C3", linestyle=":", label="limit")
    for applied, axis in zip(u.T, axes[y.shape[1] :], strict=True):
        axis.step(time, applied, "C2", where="post", label="applied")
        if failed.any():
            axis.plot(time[failed], applied[failed], "C3x", label="held after a fault")
        if warned.any():
            axis.plot(time[warned], applied[warned], "C3.", markersize=3, label="warning")
        if manual.any():
            axis.plot(time[manual], applied[manual], "C1.", label="manual")

    entries: dict[str, Artist] = {}
    for name, axis in zip(names, axes, strict=True):
        axis.set_ylabel(name, parse_math=False)
        axis.grid(alpha=0.3)
        entries |= {
            label: line for line, label in zip(*axis.get_legend_handles_labels(), strict=True)
        }
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=6, frameon=False)
    axes[-1].set_xlabel(time_label)
    figure.align_ylabels()
    return save_figure(figure, path)
