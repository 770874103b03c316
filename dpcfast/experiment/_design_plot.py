"""Drawing a designed test."""

import numpy as np
from matplotlib.figure import Figure

from dpcfast._checks import FilePath, Floats
from dpcfast.data import new_figure, save_figure

_MOST_SAMPLES = 2000  # more would merge into a band


def plot_test(
    u: Floats,
    u0: Floats,
    response: Floats,
    input_names: tuple[str, ...],
    output_names: tuple[str, ...],
    path: FilePath | None,
) -> Figure:
    shown, n = u[:_MOST_SAMPLES], max(response.shape[1:])
    y = np.zeros((len(shown), response.shape[1]))
    for lag, gain in enumerate(response[: len(shown)]):
        y[lag:] += (shown[: len(shown) - lag] - u0) @ gain.T
    figure = new_figure(path, 11, 0.9 + 1.3 * n)
    axes = figure.subplots(n, 2, sharex=True, squeeze=False)
    for column, signals, names, colour in (
        (0, shown, input_names, "C2"),
        (1, y, output_names, "C0"),
    ):
        for unused in axes[len(names) :, column]:
            unused.set_yticks([])
        for axis, signal, name in zip(axes[:, column], signals.T, names, strict=False):
            axis.stairs(signal, np.arange(len(shown) + 1), baseline=None, color=colour)
            axis.set_ylabel(name, parse_math=False)
            axis.grid(alpha=0.3)
        axes[-1, column].set_xlabel(
            "sample" if len(shown) == len(u) else f"sample (the first {len(shown)} of {len(u)})"
        )
    axes[0, 0].set_title("Inputs to play", fontsize="medium")
    axes[0, 1].set_title("Predicted change in the outputs", fontsize="medium")
    figure.align_ylabels()
    return save_figure(figure, path)
