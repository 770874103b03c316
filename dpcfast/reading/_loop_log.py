"""The CSV file of `run_loop`, which repeats samples where a killed run resumed."""

import numpy as np

from dpcfast._checks import Floats, Indices


def is_loop_log(names: list[str]) -> bool:
    return names[:2] == ["sample", "timestamp"] and names[-2:] == ["lateness", "missed"]


def rows_that_stand(samples: Floats) -> Indices:
    """A run resumes from its last checkpoint, and so replaces the rows written since.

    A damaged row, whose number is NaN, stays if no other row has its place.
    """
    numbered = np.flatnonzero(~np.isnan(samples))
    if numbered.size:
        rows = np.arange(len(samples))
        before = numbered[np.maximum(np.searchsorted(numbered, rows, side="right") - 1, 0)]
        samples = samples[before] + rows - before
    least_later = np.minimum.accumulate(np.r_[samples[1:], np.inf][::-1])[::-1]
    return np.flatnonzero(~(samples >= least_later))
