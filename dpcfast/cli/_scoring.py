"""Printing how well a run matches a log."""

import math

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
