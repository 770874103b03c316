"""Sound upper bounds on |Re λ(G Ĝ⁻¹ - I)| over an uncertainty set; see docs/ic-theory.md."""

import math
from dataclasses import dataclass, replace

import numpy as np

from dpcfast import _core
from dpcfast._checks import Floats
from dpcfast.ic._uncertainty import Ellipsoids, UncertaintySet

# Orders up to which every corner is visited: once, or for each row in each iteration.
LARGEST_EXACT = 24
_LARGEST_EXACT_BY_ROWS = 14

_RELAXATION_STEPS = 100
_MOST_ITERATIONS, _MOST_STALLED_ITERATIONS, _SETTLED = 50, 2, 1e-9
# How far above the least bound the weights aim. At 0, some would be 0 for a triangular gain.
_MARGIN = 1e-8
_LEAST_WEIGHT = 1e-100


@dataclass(frozen=True, eq=False)
class Bound:
    """The weights are in units of each output's radius, and the corners gave the rows' maxima."""

    index: float
    exact: bool
    weights: Floats
    corners: Floats


def bound(plants: UncertaintySet) -> Bound:
    n, effects = len(plants.gain), plants.effects
    if plants.known is None:
        exact = n <= LARGEST_EXACT
        values, corners = _on_cube(effects[:1].transpose(0, 2, 1) @ effects[:1], exact)
        return Bound(math.sqrt(values[0]), exact, np.ones(n), corners)
    by_rows = row_bound(effects)
    if plants.ellipsoids.joint:
        return replace(by_rows, index=min(by_rows.index, frobenius_bound(effects)))
    return by_rows


def row_bound(effects: Floats) -> Bound:
    """max_i F_i(w) / w_i, which is sound for any weights w, at the best weights found.

    Iterating w ← F(w) crawls where two parts of a plant are equally uncertain, as a good design
    makes them. So F is linearised, and w moved to the limit of iterating that.
    """
    n = len(effects)
    forms = effects.transpose(0, 2, 1) @ effects
    weights, stalled = np.ones(n), 0
    best = Bound(math.inf, False, weights, np.ones((1, n)))
    for _ in range(_MOST_ITERATIONS):
        values, corners = _on_cube(
            forms * (weights[:, None] * weights), n <= _LARGEST_EXACT_BY_ROWS
        )
        reach = np.sqrt(values)
        index = float((reach / weights).max())
        stalled = 0 if index < best.index * (1 - _SETTLED) else stalled + 1
        if index < best.index:
            best = Bound(index, False, weights, corners)
        if stalled == _MOST_STALLED_ITERATIONS or index == 0:
            break
        slopes = np.abs(forms @ (corners * weights)[:, :, None])[:, :, 0]
        slopes *= (reach / np.maximum(slopes @ weights, np.finfo(float).tiny))[:, None]
        weights = _perron_weights(slopes / index)
    return best


def _perron_weights(slopes: Floats) -> Floats:
    """Positive w with slopes @ w below (1 + margin) ρ w, for the spectral radius ρ ≤ 1."""
    n = len(slopes)
    target = max(np.abs(np.linalg.eigvals(slopes)).max() * (1 + _MARGIN), _MARGIN)
    weights = np.abs(np.linalg.solve(np.eye(n) - slopes / target, np.ones(n)))
    weights = np.nan_to_num(weights, nan=1.0)
    return np.maximum(weights / weights.max(), _LEAST_WEIGHT)


def frobenius_bound(effects: Floats) -> float:
    """The largest Frobenius norm of G Ĝ⁻¹ - I when all rows share one ellipsoid."""
    return float(np.linalg.norm(np.hstack(list(effects)), 2))


def published_directions(plants: UncertaintySet) -> Floats:
    """Columns z_k such that the published J is Σ_k √(z_kᵀ (MᵀM)⁻¹ z_k)."""
    u, sigma, vt = np.linalg.svd(plants.gain / plants.radius[:, None])
    with np.errstate(divide="ignore", invalid="ignore"):
        return vt.T * (np.abs(u).sum(axis=0) / sigma)


def published_index(plants: UncertaintySet) -> float:
    """J, which takes no account of known gains, and so needs every direction excited."""
    try:
        axes = Ellipsoids.of(plants.root, np.ones(len(plants.gain)), None).axes[0]
    except ValueError:
        return math.inf
    return float(np.linalg.norm(axes.T @ published_directions(plants), axis=0).sum())


def _on_cube(forms: Floats, exact: bool) -> tuple[Floats, Floats]:
    """For each semidefinite Q: max sᵀ Q s over signs s, or a bound on it, and a corner s."""
    if exact:
        values, corners = _core.largest_corners(forms)
        return np.maximum(values, 0), corners
    # For any positive d, sᵀ Q s ≤ λ_max(Q / √(d dᵀ)) Σ d. The semidefinite relaxation, in which
    # each sign is a unit vector, gives the best d, and a bound within π/2 of the maximum.
    n = forms.shape[1]
    scale = np.maximum(np.abs(forms).max(axis=(1, 2)), np.finfo(float).tiny)
    forms = forms / scale[:, None, None]
    vectors = np.random.default_rng(0).normal(size=(n, math.isqrt(2 * n) + 1))
    for _ in range(_RELAXATION_STEPS):
        pulled = forms @ vectors
        lengths = np.linalg.norm(pulled, axis=2, keepdims=True) + 1e-15
        vectors = pulled / lengths
    roots = np.sqrt(lengths)
    largest = np.linalg.eigvalsh(forms / roots / roots.transpose(0, 2, 1))[:, -1]
    leading = np.linalg.svd(vectors, full_matrices=False)[0][:, :, 0]
    return largest * lengths.sum(axis=(1, 2)) * scale, np.where(leading < 0, -1.0, 1.0)
