"""Drawing a closed-loop run."""

import numpy as np
from matplotlib.artist import Artist
from matplotlib.figure import Figure

from dpcfast.control._status import Status
from dpcfast.data._atomic import FilePath
from dpcfast.data._figures import new_figure, save_figure
from dpcfast.loop._log import LoopLog


def plot_log(log: LoopLog, path: FilePath | None) -> Figure:
    names = (*log.output_names, *log.input_names)
    figure = new_figure(path, 9, 0.8 + 1.6 * len(names))
    axes = figure.subplots(len(names), sharex=True)
    time, failed, manual = log.time, log.faults, log.status == Status.MANUAL

    for i, axis in enumerate(axes[: len(log.output_names)]):
        axis.plot(time, log.y[:, i], label="measured")
        if np.isfinite(log.setpoint[:, i]).any():
            axis.step(time, log.setpoint[:, i], "k--", where="post", linewidth=1, label="set-point")
        for limits in log._output_limits:
            if np.isfinite(limits[i]):
                axis.axhline(limits[i], color="C3", linestyle=":", label="limit")
    for u, axis in zip(log.u.T, axes[len(log.output_names) :], strict=True):
        axis.step(time, u, "C2", where="post", label="applied")
        if failed.any():
            axis.plot(time[failed], u[failed], "C3x", label="held after a fault")
        if manual.any():
            axis.plot(time[manual], u[manual], "C1.", label="manual")

    entries: dict[str, Artist] = {}
    for name, axis in zip(names, axes, strict=True):
        axis.set_ylabel(name, parse_math=False)
        axis.grid(alpha=0.3)
        entries |= {
            label: line for line, label in zip(*axis.get_legend_handles_labels(), strict=True)
        }
    figure.legend(entries.values(), entries, loc="outside upper center", ncols=6, frameon=False)
    axes[-1].set_xlabel("sample" if log.dt is None else "time (s)")
    figure.align_ylabels()
    return save_figure(figure, path)
