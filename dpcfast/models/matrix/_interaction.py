"""What a gain matrix says about control: how its loops interact, and which outputs move alike."""

import itertools

import numpy as np

from dpcfast._checks import Floats, Indices

# Of two outputs' gains. Beyond it, holding them apart takes moves 20 times as large as moving both.
MOST_CONDITION = 20.0


def lasting_gains(gains: Floats, integrators: Indices) -> Floats:
    """In the long run an output follows only the paths that integrate most often."""
    ranks = np.where(gains != 0, integrators, 0)
    return np.where(ranks == ranks.max(axis=1, keepdims=True), gains, 0)


def relative_gains(scaled: Floats) -> Floats:
    """Bristol's array, or its usual form for a matrix that is not square. NaN if there is none."""
    sizes = np.abs(scaled).max(axis=1, keepdims=True)
    if len(scaled) <= len(scaled.T):  # the outputs' scales then make no difference
        scaled = scaled / np.where(sizes > 0, sizes, 1)
    if np.linalg.matrix_rank(scaled) < min(scaled.shape):
        return np.full(scaled.shape, np.nan)
    return scaled * np.linalg.pinv(scaled).T + 0.0


def collinear_pairs(scaled: Floats, most: float) -> list[tuple[int, int, float]]:
    """Two outputs, and the condition number of their gains once both have length 1; worst first."""
    lengths, pairs = np.linalg.norm(scaled, axis=1), []
    moved = np.flatnonzero(lengths).tolist() if scaled.shape[1] > 1 else []
    for i, k in itertools.combinations(moved, 2):
        one, other = scaled[i] / lengths[i], scaled[k] / lengths[k]
        small, large = sorted(float(np.linalg.norm(each)) for each in (one - other, one + other))
        if large > most * small:
            pairs.append((i, k, large / small if small > 1e-14 else np.inf))
    return sorted(pairs, key=lambda pair: -pair[2])
