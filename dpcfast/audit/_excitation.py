"""What a test's inputs can show: how often they move, between what levels, and if they repeat."""

import numpy as np
from scipy import linalg

from dpcfast._checks import Floats
from dpcfast.data import Record
from dpcfast.models import dependence_doubt, lagged_sums, standardised

FOLDS = 5
LEAST_VALUES = 50
_LEAST_SWINGS = 3
_LAGS_OF_RICHNESS = 5
_CELLS = 50
_LEAST_LIKENESS = 0.95  # the correlation of a signal with its repeat


def _inputs(records: list[Record]) -> Floats:
    return np.vstack(standardised([record.u for record in records]))


def _swings(x: Floats) -> int:
    """Crossings of the mean, beyond what noise on a steady input would make."""
    sides = np.sign(x[np.abs(x) > 0.3])
    return int(np.count_nonzero(np.diff(sides)))


def _moves(x: Floats) -> int:
    """Those of a staircase count too, though they cross the mean but once."""
    levels = np.array([cell.mean() for cell in np.array_split(x, min(_CELLS, len(x)))])
    changes = np.diff(levels)
    # A measured input's noise is no move, even where it comes in waves.
    directions = np.sign(changes) * (np.abs(changes) > max(0.1, 6 * np.median(np.abs(changes))))
    return max(_swings(x), int(np.count_nonzero(directions * np.diff(directions, prepend=0))))


def is_too_short_to_split(records: list[Record]) -> bool:
    """Whether half of the inputs would hardly move without some fifth of the rows."""
    counts = sum((~np.isnan(r.y[~np.isnan(r.u).any(axis=1)])).sum(axis=0) for r in records)
    if np.min(counts) < LEAST_VALUES:
        return True
    u = _inputs(records)
    rests = [np.delete(u, rows, axis=0) for rows in np.array_split(np.arange(len(u)), FOLDS)]
    moves = np.min([[_moves(x) for x in rest.T] for rest in rests], axis=0)
    return bool(np.mean(moves < _LEAST_SWINGS) >= 0.5)


def has_two_levels(records: list[Record]) -> bool:
    """Whether every input does, so that the log says nothing of the levels between."""
    u = _inputs(records)
    low, high = np.quantile(u, [0.02, 0.98], axis=0)
    is_between = np.minimum(u - low, high - u) > 0.1 * (high - low)
    return bool((is_between.mean(axis=0) < 0.05).all())


def period(u: Floats) -> int | None:
    """The samples after which all inputs repeat, if they do so for a fifth of the log or more."""
    n, x = len(u), (u - u.mean(axis=0)) / np.maximum(u.std(axis=0), 1e-300)
    products = np.fft.irfft(np.abs(np.fft.rfft(x, 2 * n, axis=0)) ** 2, axis=0)[:n]
    energies = np.cumsum(x**2, axis=0)[::-1] + np.cumsum(x[::-1] ** 2, axis=0)[::-1]
    likeness = (2 * products / np.maximum(energies, 1e-300)).min(axis=1)[: n - n // FOLDS]
    likeness[: np.argmax(likeness < 0.5) or n] = 0
    # A held signal matches itself by chance over a few moves.
    for lag in np.flatnonzero(likeness > max(_LEAST_LIKENESS, likeness.max() - 0.01))[:1]:
        lag += np.argmax(likeness[lag : lag + 1 + lag // 10])
        if min(_swings(each) for each in x[lag:].T) > _LEAST_SWINGS:
            return int(lag)
    return None


def input_doubts(records: list[Record], counts_swings: bool) -> list[str]:
    names, parts = records[0].input_names, standardised([record.u for record in records])
    u, doubts = np.vstack(parts), []
    for i, name in enumerate(names):
        covariance, count = lagged_sums([z[:, [i]] for z in parts], np.array([_LAGS_OF_RICHNESS]))
        if (swings := _swings(u[:, i])) < _LEAST_SWINGS:
            doubts += counts_swings * [
                f"input {name!r} crosses its mean only {swings} time(s), too few to tell its "
                "effect from drift; log a test in which it moves more"
            ]
        elif count > _LAGS_OF_RICHNESS**2 and _is_one_sine(covariance):
            doubts.append(
                f"input {name!r} is a single sine, which shows the plant at one frequency alone"
            )
    return [*doubts, *filter(None, [dependence_doubt(records)])]


def _is_one_sine(covariance: Floats) -> bool:
    """Two directions then hold all its lags. A slow, rich signal fades more evenly."""
    *_, third, second, first = linalg.eigvalsh(covariance)
    return bool(third / second < 1e-3 * second / first)
