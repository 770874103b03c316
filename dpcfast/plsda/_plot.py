"""Drawing a PLS-DA model: its scores, its weights and its variables' importance."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from dpcfast._checks import FilePath, Floats, Indices, Mask
from dpcfast.data import new_figure, save_figure

_MOST_NAMED = 15
_MARKERS = "os^Dv<>"


class Fitted(NamedTuple):
    """`labels` are the training samples' positions in `classes`; `names` are the variables'."""

    classes: Sequence[str]
    labels: Indices
    scores: Floats
    names: Sequence[str]
    selected: Mask
    weights: Floats
    loadings: Floats
    vip: Floats
    coef: Floats


def _two_columns(values: Floats) -> Floats:
    """With one component, the second axis only spreads the points out."""
    spread = np.linspace(-1, 1, len(values))
    return values[:, :2] if values.shape[1] > 1 else np.column_stack([values, spread])


def _frame(model: Fitted, axis: Axes, title: str) -> None:
    second = "component 2" if model.scores.shape[1] > 1 else "position in the table"
    axis.set(title=title, xlabel="component 1", ylabel=second)
    axis.axhline(0, color="0.8", zorder=0)
    axis.axvline(0, color="0.8", zorder=0)
    axis.margins(0.15)


def _legend(axis: Axes, handles: list, labels: list[str]) -> None:
    for text in axis.legend(handles, labels, frameon=False).get_texts():
        text.set_parse_math(False)


def _leaders(model: Fitted) -> np.ndarray:
    return np.argsort(-model.vip, kind="stable")[: min(_MOST_NAMED, model.selected.sum())]


def _scores(model: Fitted, axis: Axes) -> None:
    points, labels = _two_columns(model.scores), model.labels
    groups = [
        axis.scatter(
            points[labels == i, 0],
            points[labels == i, 1],
            s=16,
            alpha=0.8,
            marker=_MARKERS[i % len(_MARKERS)],
        )
        for i in range(len(model.classes))
    ]
    _legend(axis, groups, list(model.classes))
    _frame(model, axis, "Scores of the training samples")


def _weights(model: Fitted, axis: Axes) -> None:
    points, names = _two_columns(model.weights), model.names
    axis.scatter(points[model.selected, 0], points[model.selected, 1], s=12, color="0.4")
    named: list[int] = []
    for i in _leaders(model):
        # A name that would cover a more important one is left out.
        room = np.ptp(points, axis=0) * (0.02 * len(names[i]) + 0.02, 0.05)
        if (np.abs(points[named] - points[i]) < room).all(axis=1).any():
            continue
        named.append(i)
        axis.annotate(
            names[i], tuple(points[i]), (3, 3), textcoords="offset points", size=8, parse_math=False
        )
    loadings = np.pad(model.loadings, ((0, 0), (0, 1)))[:, :2]
    loadings *= np.abs(model.weights[:, :2]).max() / max(np.abs(loadings).max(), 1e-100)
    arrows = [axis.plot([0, x], [0, y], color=f"C{i}")[0] for i, (x, y) in enumerate(loadings)]
    _legend(axis, arrows, [f"towards {name}" for name in model.classes])
    _frame(model, axis, "Weights")


def _vip(model: Fitted, axis: Axes) -> None:
    leaders, names = _leaders(model)[::-1], model.names
    favoured = model.coef.argmax(axis=0)[leaders]
    axis.barh(range(len(leaders)), model.vip[leaders], color=[f"C{i}" for i in favoured])
    axis.set_yticks(range(len(leaders)), [names[i] for i in leaders], parse_math=False)
    axis.axvline(1, color="0.3", linestyle=":")
    axis.set(title=f"VIP: {len(leaders)} of {model.selected.sum()} variables", xlabel="importance")
    axis.set_ylim(bottom=-1 - 0.1 * len(leaders) * len(set(favoured)))
    shown = np.unique(favoured)
    _legend(
        axis,
        [Patch(color=f"C{i}") for i in shown],
        [f"more favours {model.classes[i]}" for i in shown],
    )


def plot_plsda(model: Fitted, kind: str, path: FilePath | None) -> Figure:
    panels = {"scores": _scores, "weights": _weights, "vip": _vip}
    if kind not in (*panels, "all"):
        raise ValueError(f"kind must be one of {[*panels, 'all']}, got {kind!r}")
    chosen = list(panels.values()) if kind == "all" else [panels[kind]]
    figure = new_figure(path, 5 * len(chosen), 4.5)
    for draw, axis in zip(chosen, figure.subplots(1, len(chosen), squeeze=False)[0], strict=True):
        draw(model, axis)
    return save_figure(figure, path)
