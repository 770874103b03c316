"""From the Hankel matrix to the order, A, C and the Kalman gain."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from dpcfast._checks import Floats
from dpcfast.models.subspace import _triangle
from dpcfast.models.subspace._hankel import Hankel

WEIGHTINGS = ("moesp", "n4sid", "cva", "arx")

_ROUNDING = 1e-10  # of the largest singular value
# Lags of one signal are not independent, which raises the noise's values above a random matrix's.
_NOISE_MARGIN = 1.3
_CLEAR_GAP = 2.0
_LEAST_NOISE = 1e-7  # keeps whitening and the Riccati equation defined on noise-free data
_LARGEST_STABLE_POLE = 1 - 1e-4


@dataclass(frozen=True)
class Projection:
    """What the past tells of the future outputs, beyond the future inputs.

    The first n columns of `directions` span the observability matrix of the model of order n.
    """

    singular_values: Floats
    directions: Floats
    n_significant: int

    def has_gap_after(self, order: int) -> bool:
        values = self.singular_values
        return bool(order == self.n_significant and values[order - 1] > _CLEAR_GAP * values[order])


def _left_singular(matrix: Floats) -> tuple[Floats, Floats]:
    """Of `matrix`ᵀ. Its triangle has the same ones, and is square."""
    _, values, vectors = linalg.svd(_triangle.of(matrix), check_finite=False)
    return vectors.T, values


def _n_significant(hankel: Hankel, vectors: Floats, values: Floats, noise: Floats) -> int:
    """The first n for which what is left could be noise alone, judged as a random matrix."""
    rows, columns = len(vectors), hankel.horizon * (hankel.n_inputs + hankel.n_outputs)
    freedom = hankel.n_windows - hankel.future.start
    # The size of the unpredictable part along each direction, and along the worst that follows it.
    along = np.linalg.norm(noise @ vectors, axis=0)
    left = np.arange(rows, 0, -1)
    worst = np.maximum.accumulate(along[::-1])[::-1]
    level = _NOISE_MARGIN * worst * (np.sqrt(left) + np.sqrt(columns - rows + left)) / freedom**0.5
    return int(np.logical_and.accumulate(values > np.maximum(level, _ROUNDING * values[0])).sum())


def past_weights(hankel: Hankel, targets: Floats) -> Floats:
    """The regression of `targets`, given in the triangle's past rows, on the past."""
    past = hankel.triangle[hankel.past, hankel.past]
    if np.abs(past.diagonal()).min() > _LEAST_NOISE:
        return linalg.solve_triangular(past, targets, check_finite=False)
    return linalg.lstsq(past, targets, cond=_ROUNDING)[0]


def projection_of(hankel: Hankel, explained: Floats, noise: Floats, canonical: bool) -> Projection:
    """From the parts of the future outputs that the past explains, and that nothing does."""
    colouring: Floats = np.eye(len(noise))
    if canonical:
        colouring = _triangle.of(np.vstack([explained, noise, _LEAST_NOISE * colouring]))
        explained, noise = (
            linalg.solve_triangular(colouring, part.T, trans="T").T for part in (explained, noise)
        )
    vectors, values = _left_singular(explained)
    return Projection(values, colouring.T @ vectors, _n_significant(hankel, vectors, values, noise))


def project(hankel: Hankel, weighting: str) -> Projection:
    r = hankel.triangle
    explained, noise = r[hankel.past, hankel.future], r[hankel.future, hankel.future]
    found = projection_of(hankel, explained, noise, canonical=weighting == "cva")
    if weighting == "n4sid":
        vectors, values = _left_singular(r[1:, hankel.past] @ past_weights(hankel, explained))
        return Projection(values, vectors, found.n_significant)
    return found


def dynamics(observability: Floats, n_outputs: int) -> tuple[Floats, Floats]:
    """A and C: each block row of the observability matrix is the one above, times A."""
    a = linalg.lstsq(observability[:-n_outputs], observability[n_outputs:])[0]
    return a, observability[:n_outputs].copy()


def stabilised(a: Floats) -> Floats:
    """With each pole outside the unit circle mirrored inside it."""
    if np.abs(linalg.eigvals(a)).max() <= _LARGEST_STABLE_POLE:
        return a
    form, basis = linalg.schur(a)
    first = 0
    while first < len(a):
        size = 2 if first + 1 < len(a) and form[first + 1, first] else 1
        block = form[first : first + size, first : first + size]
        if (radius := abs(linalg.det(block)) ** (1 / size)) > _LARGEST_STABLE_POLE:
            block *= min(1 / radius, _LARGEST_STABLE_POLE) / radius
        first += size
    return basis @ form @ basis.T


def kalman_gain(hankel: Hankel, observability: Floats, a: Floats, c: Floats) -> Floats:
    """From the errors of the model's equations on states estimated at two successive samples."""
    r, h = hankel.triangle, hankel.horizon
    weights = past_weights(hankel, r[hankel.past, hankel.future] @ np.linalg.pinv(observability).T)
    now, then = (np.hstack(hankel.columns(first, first + h)) @ weights for first in (0, 1))
    u, y = hankel.columns(h, h + 1)
    errors, inputs = np.hstack([then - now @ a.T, y - now @ c.T]), np.column_stack([r[:, 0], u])
    return steady_gain(errors - inputs @ np.linalg.lstsq(inputs, errors)[0], a, c)


def steady_gain(errors: Floats, a: Floats, c: Floats) -> Floats:
    """The columns of `errors` are those of the states and then those of the outputs."""
    n, moments = len(a), errors.T @ errors
    moments += (_LEAST_NOISE**2 + 1e-10 * moments.trace()) * np.eye(len(moments))
    moments /= moments.trace()
    process, cross, sensor = moments[:n, :n], moments[:n, n:], moments[n:, n:]
    try:
        covariance = linalg.solve_discrete_are(a.T, c.T, process, sensor, s=cross)
    except (np.linalg.LinAlgError, ValueError):
        if np.abs(linalg.eigvals(a)).max() < 1:
            return np.zeros_like(cross)
        raise ValueError(
            f"the model of order {n} has an unstable state that the outputs do not show; "
            "use a lower order, or stable=True"
        ) from None
    return np.linalg.solve(c @ covariance @ c.T + sensor, c @ covariance @ a.T + cross.T).T
