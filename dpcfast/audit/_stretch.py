"""The part of a loop's log that its tests look at."""

import numpy as np

from dpcfast._checks import Floats, Mask
from dpcfast.audit._readings import runs_of, wild

_LONGEST_BRIDGE = 5  # samples, or more where a signal is seldom logged


def longest_stretch(
    op: Floats, pv: Floats, setpoint: Floats | None, is_usable: Mask
) -> tuple[slice, Floats, Floats, Floats | None]:
    """Its rows, and the signals in them. Short gaps and wild readings are bridged."""
    if np.count_nonzero(~np.isnan(pv)) > 1:
        pv = np.where(wild(np.empty((len(pv), 0)), pv), np.nan, pv)
    aims = [] if setpoint is None or np.isnan(setpoint).all() else [setpoint]
    signals = np.array([_bridged(x) for x in (op, pv, *aims)])
    runs = runs_of(is_usable & ~np.isnan(signals).any(axis=0))
    rows = slice(*max(runs, key=lambda run: run[1] - run[0], default=[0, 0]))
    return rows, signals[0, rows], signals[1, rows], signals[2, rows] if aims else None


def _bridged(x: Floats) -> Floats:
    if len(known := np.flatnonzero(~np.isnan(x))) in (0, 1, len(x)):
        return x
    found = np.interp(np.arange(len(x)), known, x[known], np.nan, np.nan)
    for start, stop in runs_of(np.isnan(x)):
        if stop - start > _LONGEST_BRIDGE * np.median(np.diff(known[:200])):
            found[start:stop] = np.nan
    return found
