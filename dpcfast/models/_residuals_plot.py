"""Drawing the correlation tests of a model's errors."""

from collections.abc import Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from dpcfast._checks import FilePath, Floats, Indices
from dpcfast.data import new_figure, save_figure


class Panel(NamedTuple):
    row: str
    title: str
    lags: Indices
    values: Floats
    limit: float
    passed: bool


def plot_correlations(tests: Sequence[Panel], path: FilePath | None) -> Figure:
    outputs = list(dict.fromkeys(test.row for test in tests))
    columns = len(tests) // len(outputs)
    figure = new_figure(path, 1 + 1.6 * columns, 0.8 + 1.5 * len(outputs))
    axes = figure.subplots(len(outputs), columns, sharex=True, sharey="row", squeeze=False)
    for axis, test in zip(axes.flat, tests, strict=True):
        axis.axhspan(-test.limit, test.limit, color="0.9")
        axis.bar(test.lags, test.values, color="C0" if test.passed else "C3")
    for axis, test in zip(axes[0], tests, strict=False):
        axis.set_title(test.title, parse_math=False, fontsize="medium")
    for axis, output in zip(axes[:, 0], outputs, strict=True):
        axis.set_ylabel(output, parse_math=False)
    figure.supxlabel("lag (red: a correlation leaves the grey band)", fontsize="medium")
    return save_figure(figure, path)
