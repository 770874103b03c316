"""Choosing the dead time of each input, where the user has not given it."""

from contextlib import suppress

import numpy as np
from numpy.typing import ArrayLike

from dpcfast._checks import Indices
from dpcfast.data import Record
from dpcfast.models._delayed import delay_inputs
from dpcfast.models._lags import dead_times
from dpcfast.models._model import fit_quietly
from dpcfast.models.neural._fitting import from_a_start, lowest_order
from dpcfast.models.neural._starting import linear_start
from dpcfast.models.neural._stretches import Stretches
from dpcfast.models.neural._undelayed import standardised
from dpcfast.models.process._process import ProcessModel

_LEAST_GAIN, _LEAST_GAIN_OF_A_HIDDEN_ONE = 0.01, 0.2
_SLACK = 2  # samples, which a model covers with its lags or states
_MOST_ROWS = 20_000  # that are searched for a hidden one
_STARTS, _UNITS, _RIDGE = 5, 10, 1.0


def chosen_dead_time(feedthrough: bool, records: list[Record]) -> Indices:
    """A long ARX model's may be too long, so shorter ones compete by a linear model's free run."""
    longest = np.array(dead_times(records), np.int64)
    best, least = 0 * longest, np.inf
    for delays in np.unique([best, longest * 2 // 3, longest], axis=0) if longest.any() else []:
        data = _delayed_stretches(records, delays, longest)
        error = linear_start(data, lowest_order(data.y.shape[1]), feedthrough).error
        if error < (1 - _LEAST_GAIN) * least:
            best, least = delays, error
    sample = [record[: _MOST_ROWS // len(records)] for record in records]
    try:
        process = fit_quietly(ProcessModel(), sample)
    except (ValueError, np.linalg.LinAlgError):
        return best
    return with_hidden_dead_time(best, process, sample, feedthrough)


def with_hidden_dead_time(
    known: ArrayLike, process: ProcessModel, records: list[Record], feedthrough: bool
) -> Indices:
    """A nonlinear plant can hide a dead time from an ARX model, but seldom from a process model.

    That one's may only stand in for a lag, so networks with a spare state must confirm it. Their
    errors vary with the start, so the median with it must beat the best without it.
    """
    shorter, own = np.array(known, np.int64), np.array(process._dead_samples(), np.int64)
    longer = np.where(own > shorter + _SLACK, own, shorter)

    def errors(delays: Indices) -> list[float]:
        data = _delayed_stretches(records, delays, longer)
        linear = linear_start(data, lowest_order(data.y.shape[1]) + 1, feedthrough)
        generators = map(np.random.default_rng, range(_STARTS))
        return [from_a_start(linear, data, _UNITS, _RIDGE, each).error for each in generators]

    with suppress(ValueError, np.linalg.LinAlgError):
        share = 1 - _LEAST_GAIN_OF_A_HIDDEN_ONE
        if (longer > shorter).any() and np.median(errors(longer)) < share * min(errors(shorter)):
            return longer
    return shorter


def _delayed_stretches(records: list[Record], delays: Indices, longest: Indices) -> Stretches:
    """Every candidate is scored on the rows that the longest leaves."""
    return standardised([delay_inputs(record, delays)[longest.max() :] for record in records])[0]
