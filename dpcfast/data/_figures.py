"""Making and saving the figure of a `plot(path)` method."""

from pathlib import Path

from matplotlib import pyplot
from matplotlib.figure import Figure

from dpcfast._checks import FilePath
from dpcfast.data._atomic import replacing


def new_figure(path: FilePath | None, width: float, height: float) -> Figure:
    # A figure that is only saved needs no window, and pyplot would keep it alive.
    make = pyplot.figure if path is None else Figure
    return make(figsize=(width, height), layout="constrained")


def save_figure(figure: Figure, path: FilePath | None) -> Figure:
    if path is not None:
        with replacing(path) as file:
            figure.savefig(file, format=Path(path).suffix[1:] or "png", dpi=120)
    return figure
