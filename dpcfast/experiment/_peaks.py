"""Hard limits on how far a test's inputs and outputs go, and the best signals within them.

The input values that keep the limits form a polytope. Every criterion improves with the covariance,
so the best test plays only its vertices, and it remains to find their shares of the time. Where a
variance is limited too, other points of its boundary can be better.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.experiment._limits import CovarianceLimits, Limits
from dpcfast.experiment._pattern import Pattern
from dpcfast.experiment._solver import Solution

_INSIDE = 1 - 1e-9  # so that rounding cannot pass a limit
# A response that is cut off at 0.1 % of its end goes on to move the outputs by that much.
_INSIDE_A_DYNAMIC_LIMIT = 1 - 2e-3
_RAYS, _MOST_ROUNDS, _MOST_NEW = 600, 12, 120
_UNUSED = 1e-5  # of a direction of the covariance
_WORTH_A_ROUND, _TINY = 2e-3, 1e-15
_LEAST_BUDGET = 0.02  # of the mean lag's


@dataclass(frozen=True, eq=False)
class Peaks:
    """The furthest that each channel may go from its operating point; infinity for no limit."""

    inputs: Floats
    outputs: Floats

    @classmethod
    def checked(cls, shape: tuple[int, ...], inputs: Any, outputs: Any) -> "Peaks | None":
        """`shape` is the gain's."""

        def limit(name: str, value: Any, count: int) -> Floats:
            peaks = _checks.positive(name, np.inf if value is None else value, count, finite=False)
            return np.where(
                np.minimum(peaks, _checks.LARGEST) ** 2 > _checks.LARGEST, np.inf, peaks
            )

        both = limit("input_peak", inputs, shape[1]), limit("output_peak", outputs, shape[0])
        return None if np.isinf(np.r_[both]).all() else cls(*both)

    @property
    def input_variance(self) -> Floats:
        """Of binary inputs that just keep their limits."""
        return (self.inputs * _INSIDE) ** 2

    def imply(self, limits: Limits) -> bool:
        """Whether signals within the peaks keep these limits on variances anyway."""
        peaks, variances = (
            np.r_[self.inputs, self.outputs],
            np.r_[limits.input_variance, limits.output_variance],
        )
        return limits.total_variance == np.inf and bool((variances >= 0.999 * peaks**2).all())

    def rows(self, response: Floats) -> Floats:
        """(limits, lags, inputs): a limit holds while Σ_lag |row · u[k - lag]| ≤ 1."""
        n, outputs = len(self.inputs), self.outputs
        inputs = np.zeros((n, len(response), n))
        inputs[:, 0] = np.eye(n)
        if len(response) > 1:
            outputs = outputs * _INSIDE_A_DYNAMIC_LIMIT
        limits = np.r_[self.inputs, outputs] * _INSIDE
        rows = np.vstack([inputs, response.transpose(1, 0, 2)]) / limits[:, None, None]
        return rows[np.isfinite(limits)]


def require_slow_switching(peaks: Peaks | None, switch_probability: float | None) -> None:
    if peaks is not None and (switch_probability or 0) > 0.5:
        raise ValueError(
            "with input_peak or output_peak, switch_probability must be at most 0.5, "
            f"got {switch_probability:g}"
        )


def reach(rows: Floats, points: Floats) -> Floats:
    """(limits, lags): what the worst of the points adds at each lag."""
    return np.abs(rows @ points.T).max(axis=2)


def within_peaks(rows: Floats, mixing: Floats) -> Floats:
    """`mixing`, scaled down if signals of ±1 through it could pass a limit."""
    return mixing / max(np.abs(rows @ mixing).sum(axis=(1, 2)).max(), 1)


def _faces(rows: Floats, sizes: Floats) -> Floats:
    """Each lag gets a part of its limit, in proportion to `sizes`. Inputs v with |face · v| ≤ 1
    for every face then keep the limits, in whatever order they are played."""
    sizes = sizes + _LEAST_BUDGET * sizes.mean(axis=1, keepdims=True) * (sizes > 0)
    budgets = sizes / sizes.sum(axis=1, keepdims=True)
    return rows[budgets > 0] / budgets[budgets > 0][:, None]


def _on_boundary(faces: Floats, points: Floats) -> Floats:
    return points / np.abs(points @ faces.T).max(axis=1, keepdims=True)


def _boundary(faces: Floats, directions: Floats) -> Floats:
    """Follows each direction to the boundary, and slides along that until it is in a corner.

    It gives every point at which a face was met, with the corners first.
    """
    count, n = directions.shape
    points, free = np.zeros((count, n)), np.tile(np.eye(n), (count, 1, 1))
    met = []
    for _ in range(n):
        heading = np.einsum("kij,kj->ki", free, directions)
        speeds = heading @ faces.T
        is_ahead = np.abs(speeds) > 1e-9 * np.outer(
            np.linalg.norm(heading, axis=1), np.linalg.norm(faces, axis=1)
        )
        times = np.divide(
            np.sign(speeds) - points @ faces.T, speeds, np.full_like(speeds, np.inf), where=is_ahead
        )
        hit, time = times.argmin(axis=1), times.min(axis=1, keepdims=True)
        points += np.where(np.isfinite(time), time, 0) * heading
        normal = np.einsum("kij,kj->ki", free, faces[hit])
        normal /= np.linalg.norm(normal, axis=1, keepdims=True) + 1e-300
        free -= normal[:, :, None] * normal[:, None, :]
        met.append(_on_boundary(faces, points))
    return np.vstack(met[::-1])


def _distinct(points: Floats) -> np.ndarray:
    """Where each point, or its opposite, first stands."""
    signs = np.sign(points @ np.sqrt(np.arange(2, 2 + points.shape[1]) + np.pi))
    keys = np.round(points * signs[:, None] / np.abs(points).max(), 7)
    return np.sort(np.unique(keys, axis=0, return_index=True)[1])


def _squares(points: Floats) -> Floats:
    """The terms of a quadratic form at each point."""
    rows, columns = np.tril_indices(points.shape[1])
    return points[:, rows] * points[:, columns]


def _marginal_improvement(candidates: Floats, played: Floats, solution: Solution) -> Floats:
    """By what part of itself the criterion improves, at first, as time goes to each candidate.

    Its slope is a quadratic form. On the barrier's path, it is μ/idle - μ/share at each point.
    """
    shares = np.maximum(solution.shares, _TINY)
    idle = max(1 - shares.sum(), _TINY)
    form = np.linalg.lstsq(_squares(played) * shares[:, None], shares / idle - 1)[0]
    return (_squares(candidates) @ form - 1 / idle) * solution.tolerance / len(played)


def _with_fewest_points(points: Floats, shares: Floats) -> Pattern:
    """The same covariance from at most n (n + 1) / 2 + 1 of the points, by Carathéodory."""
    from scipy.optimize import nnls

    is_used = Pattern(points, shares).leverages() > _UNUSED
    points, shares = points[is_used], shares[is_used]
    whitened = np.linalg.qr(Pattern(points, shares).root.T)[0] / np.sqrt(shares)[:, None]
    terms = np.c_[_squares(whitened), np.ones(len(points))].T
    with contextlib.suppress(RuntimeError):  # it ran out of steps, and all the points will do
        shares = nnls(terms, terms @ shares)[0]
    return Pattern(points[shares > 0], shares[shares > 0])


def best_pattern(
    rows: Floats,
    limits: CovarianceLimits,
    guess: Floats,
    solve: Callable[[Floats], Solution],
    *,
    only_vertices: bool,
) -> tuple[Pattern, bool]:
    """Solves for the shares of some vertices, and adds others for as long as any is promising.

    `guess` is a mixing near the answer. It also returns whether the solver converged.
    """
    n, even, rng = len(guess), limits.even_mixing(), np.random.default_rng(0)
    # In the coordinates of `even`, an ill-conditioned gain does no harm.
    rows, root = rows @ even, np.asarray(np.linalg.solve(even, guess), float)
    sizes, kept, last = np.linalg.norm(rows @ root, axis=2), root.T, None
    if only_vertices:
        kept = kept[:0]
    for _ in range(_MOST_ROUNDS):
        faces = _faces(rows, sizes)
        faces = np.vstack([faces, _far_faces(faces)])
        directions = np.vstack(
            [rng.normal(size=(_RAYS, len(root.T))) @ root.T, rng.normal(size=(_RAYS, n))]
        )
        kept = _on_boundary(faces, kept)
        fresh = _boundary(faces, rng.permutation(directions))
        pool = np.vstack([kept, fresh[: len(directions)] if only_vertices else fresh])
        order = _distinct(pool)
        if last is not None:
            promise = _marginal_improvement(pool[order], *last)
            if promise.max() < _WORTH_A_ROUND:
                break
            order = order[np.lexsort((-promise, order >= len(kept)))]
        points = pool[order[: len(kept) + min(_MOST_NEW, max(20, n * (n + 1)))]]
        solution = solve(points @ even.T)
        last, pattern = (
            (points, solution),
            _with_fewest_points(points, np.maximum(solution.shares, _TINY)),
        )
        kept, root, sizes = pattern.points, pattern.root, reach(rows, pattern.points)
    shares = pattern.shares / pattern.shares.sum()
    return Pattern(pattern.points @ even.T, shares), solution.converged


def _far_faces(faces: Floats) -> Floats:
    """They close the polytope in directions that only a variance limits."""
    _, values, vectors = np.linalg.svd(faces, len(faces) < faces.shape[1])
    return vectors[np.count_nonzero(values > 1e-9 * values[0]) :] / (4 * np.sqrt(faces.shape[1]))


def filled(pattern: Pattern, rows: Floats, limits: CovarianceLimits) -> Pattern:
    """Scaled until it meets a limit."""
    most = max(
        reach(rows, pattern.points).sum(axis=1).max(), np.sqrt(limits.usage(pattern.root).max())
    )
    return Pattern(pattern.points / most, pattern.shares)
