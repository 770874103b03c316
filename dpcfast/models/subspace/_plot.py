"""Drawing the singular values that decide a model's order."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dpcfast._checks import FilePath, Floats
from dpcfast.data import new_figure, save_figure


def plot_singular_values(values: Floats, order: int, path: FilePath | None) -> Figure:
    figure = new_figure(path, 6, 3.5)
    axis, shown = figure.subplots(), np.maximum(values[: 2 * order + 10], 1e-17)
    numbers = np.arange(1, len(shown) + 1)
    axis.semilogy(numbers[:order], shown[:order], "o", label=f"kept: order {order}")
    axis.semilogy(numbers[order:], shown[order:], "o", color="0.6", mfc="none", label="left out")
    axis.set(xlabel="number", ylabel="singular value")
    axis.xaxis.set_major_locator(MaxNLocator(integer=True))
    axis.grid(alpha=0.3)
    axis.legend(frameon=False)
    return save_figure(figure, path)
