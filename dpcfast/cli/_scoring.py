"""Printing how well a run matches a log."""

import math
from typing import Any

import dpcfast as dpc
from dpcfast._checks import Floats


def print_scores(record: "dpc.Record", simulated: Floats) -> dict[str, dict[str, float]]:
    """Each output's RMSE and R², which it also returns."""
    from dpcfast.models import scores

    width, found = max(map(len, ("output", *record.output_names))), {}
    print(f"  {'output':<{width}}  {'RMSE':>10}  {'R2':>7}")
    for name, error, fit in zip(record.output_names, *scores(record.y, simulated), strict=True):
        found[name] = {"rmse": error, "r_squared": fit}
        warning = "  no better than a constant" if fit <= 0 else ""
        figures = f"{error:>10.4g}  {fit:>7.3f}{warning}"
        print(f"  {name:<{width}}  {'has no values there' if math.isnan(error) else figures}")
    return found


def print_grades(search: "dpc.Identification") -> dict[str, Any]:
    """By output and input, which it also returns."""
    inputs, outputs = search.best.input_names_, search.best.output_names_
    rows = [["", *inputs], *([n, *row] for n, row in zip(outputs, search.grades, strict=True))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print("How well the data fix each path; none is no effect that stands out:")
    for row in rows:
        print("  " + "  ".join(map(str.ljust, row, widths)).rstrip())
    return {name: dict(zip(inputs, map(str, row), strict=True)) for name, *row in rows[1:]}
