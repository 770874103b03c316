"""How a rising series of times is spaced: its step, and the samples that each interval spans."""

import itertools

import numpy as np

from dpcfast._checks import Floats, Mask

LONGEST_SHORT_GAP = 10  # samples; a longer one ends an experiment
JITTER = 0.3  # of a step, in one interval
_WANDER = 0.75  # of a step, from peak to peak about a steady clock
_LEAST_FOR_A_TREND = 20


def usual_step(times: Floats) -> float:
    """The median interval, whatever the order of the rows; zero if the time never moves."""
    intervals = np.abs(np.diff(times[~np.isnan(times)]))
    moving = intervals[intervals > 0]
    middle = (len(moving) - 1) // 2
    return float(np.partition(moving, middle)[middle]) if moving.size else 0.0


def _follows_steady_clock(times: Floats) -> bool:
    """True of much jitter too, but never where a sample is missing or repeated."""
    if len(times) < _LEAST_FOR_A_TREND:
        return False
    rows, intervals = np.arange(len(times)) - (len(times) - 1) / 2, np.diff(times)
    step = rows @ (times - times[0]) / (rows @ rows)
    wander = np.ptp(times - step * rows)
    # Stamps of too few digits switch regularly between two intervals, one last digit apart.
    digit, n_longer = np.ptp(intervals), (intervals > step).sum()
    switches = n_longer >= max(8, len(times) / 10) and digit < 1.01 * intervals.min()
    return bool(wander < _WANDER * step or (switches and wander < 1.1 * digit))


def spans(times: Floats) -> tuple[Floats, Mask]:
    """For each interval the whole number of steps in it, and whether it is far from that."""
    intervals = np.diff(times)
    if np.ptp(intervals) < 1e-6 * intervals.min() or _follows_steady_clock(times):
        return np.broadcast_to(1.0, len(times) - 1), np.zeros(len(times) - 1, bool)
    step = usual_step(times)
    step = intervals[np.abs(intervals - step) < step / 2].mean()
    exact = np.minimum(intervals, 1e15 * step) / step
    whole = np.round(exact)
    is_odd = (np.abs(exact - whole) > JITTER) | ((whole == 0) & (exact > 0))
    is_odd &= whole <= LONGEST_SHORT_GAP + 1
    edges = np.flatnonzero(np.diff(is_odd, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2):
        # A late sample makes one interval long and the next short, yet none is missing.
        reached = np.round(np.cumsum(exact[start:stop]))
        whole[start:stop] = 1 if reached[-1] == stop - start else np.diff(reached, prepend=0)
    return whole, is_odd


def is_even(times: Floats) -> bool:
    """Whether the rows, oldest or newest first, are consecutive samples."""
    times = times[~np.isnan(times)]
    if len(times) > 1 and times[-1] < times[0]:
        times = times[::-1]
    if len(times) < 2 or (np.diff(times) <= 0).any():
        return False
    return bool((spans(times)[0] == 1).all())


def round_step(intervals: Floats) -> float:
    """The number of fewest digits that the jitter allows, so that two logs of a plant agree."""
    mean, jitter = float(intervals.mean()), float(intervals.std())
    slack = max(min(5 * jitter, mean / 100), 3 * jitter / len(intervals) ** 0.5, mean * 1e-9)
    candidates = (float(f"{mean:.{digits}g}") for digits in itertools.count(1))
    return next(step for step in candidates if abs(step - mean) <= slack)
