"""A matrix as text: its paths, and the figures that matter for control."""

import numpy as np

from dpcfast._checks import Floats
from dpcfast.data import table_lines
from dpcfast.models.matrix._paths import Paths
from dpcfast.models.matrix._signals import Signals, has_ranges

_MOST_PAIRS = 10


def description(
    paths: Paths,
    inputs: Signals,
    outputs: Signals,
    dt: float | None,
    scaled_gain: Floats,
    relative_gains: Floats,
    errors: Floats,
    collinear: list[tuple[str, str, float]],
) -> str:
    lines = [f"{output} / {name} = {path}" for (output, name), path in paths.items()]
    lines.append(
        f"Times are in seconds, sampled every {dt:g} s." if dt else "Times are in samples."
    )
    if errors.any():
        i, j = np.unravel_index(errors.argmax(), errors.shape)
        lines.append(
            f"The step responses are within {errors.max():.1%} of the model's that they came from; "
            f"the farthest is {list(outputs)[i]} / {list(inputs)[j]}."
        )
    lines += ["", *_signal_lines(inputs, outputs), ""]

    is_scaled = has_ranges(inputs) and has_ranges(outputs)
    lines.append(
        "Gains in spans" if is_scaled else "Gains in spans, taken as 1 where there is no range"
    )
    marks = [
        ["*" * (p in paths and paths[p].integrators > 0) for p in row]
        for row in _pairs(inputs, outputs)
    ]
    cells = [
        [f"{gain:.3g}{mark}" for gain, mark in zip(*rows, strict=True)]
        for rows in zip(scaled_gain, marks, strict=True)
    ]
    lines += _grid(inputs, outputs, cells)
    if any(map(any, marks)):
        lines.append(
            f"  * It integrates: this is its slope, for each {'second' if dt else 'sample'}."
        )

    if min(scaled_gain.shape) > 1:
        if np.isnan(relative_gains).any():
            lines += ["", "There are no relative gains, since the gain matrix is singular."]
        else:
            cells = [[f"{each:z.2f}" for each in row] for row in relative_gains]
            lines += ["", "Relative gains", *_grid(inputs, outputs, cells)]
    return "\n".join(lines + _collinear_lines(collinear))


def _pairs(inputs: Signals, outputs: Signals) -> list[list[tuple[str, str]]]:
    return [[(output, name) for name in inputs] for output in outputs]


def _signal_lines(inputs: Signals, outputs: Signals) -> list[str]:
    rows = [["", "operating point", "low", "high", "noise"]]
    for name, signal in [*inputs.items(), *outputs.items()]:
        ends = [f"{end:.6g}" for end in signal.range] if signal.range else ["", ""]
        rows.append(
            [name, f"{signal.level:.6g}", *ends, f"{signal.noise:.3g}" * bool(signal.noise)]
        )
    return table_lines(rows)


def _collinear_lines(pairs: list[tuple[str, str, float]]) -> list[str]:
    if not pairs:
        return []
    rows = [[f"{one} and {other}", f"{condition:.3g}"] for one, other, condition in pairs]
    more = [f"  and {len(rows) - _MOST_PAIRS} more pairs"] * (len(rows) > _MOST_PAIRS)
    return [
        "",
        "These outputs move almost alike. Holding both of a pair at set-points takes large opposed",
        "moves, so give one of them only limits.",
        *table_lines([["", "condition number"], *rows[:_MOST_PAIRS]]),
        *more,
    ]


def _grid(inputs: Signals, outputs: Signals, cells: list[list[str]]) -> list[str]:
    rows = ([name, *row] for name, row in zip(outputs, cells, strict=True))
    return table_lines([["", *inputs], *rows])
