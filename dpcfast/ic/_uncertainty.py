"""The set of plant gains that a test leaves possible."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.ic._gain import LARGEST_CONDITION, combination, invert, square_matrix
from dpcfast.ic._known import KnownGains, checked_known

_EPSILON = float(np.finfo(float).eps)
_LEAST_ROUNDING = 1e-12
_ASYMMETRY = 1e-8
_LARGEST_INDEX = 1e100


@dataclass(frozen=True, eq=False)
class Ellipsoids:
    """Row i of the gain's error is `axes[i] @ point`, for a point in the unit ball.

    Each row has its own point, of `counts[i]` coordinates and then zeros, unless they are `joint`.
    """

    axes: Floats
    counts: tuple[int, ...]
    joint: bool
    condition: float

    @classmethod
    def of(cls, root: Floats, radius: Floats, known: KnownGains | None) -> "Ellipsoids":
        """For the information `root.T @ root`, within the directions that `known` leaves free."""
        n = len(radius)
        if known is None:
            axes, condition = _whiten(root, np.eye(n)[None], np.ones(1))
            return cls(radius[:, None, None] * axes, (n,) * n, False, condition)
        if known.across_rows:
            axes, condition = _whiten(root, known._basis, radius)
            return cls(axes, (known.n_free,) * n, True, condition)
        axes, counts, conditions = np.zeros((n, n, n)), [], [1.0]
        for i in range(n):
            basis = known._row_basis(i)
            counts.append(basis.shape[1])
            if counts[i]:
                axes[i, :, : counts[i]], condition = _whiten(root, basis[None], radius[i : i + 1])
                conditions.append(condition)
        return cls(axes, tuple(counts), False, max(conditions))

    def errors(self, points: Floats) -> Floats:
        """G - Ĝ for points of shape (..., rows or 1, coordinates)."""
        return (self.axes @ points[..., None])[..., 0]


def _whiten(root: Floats, basis: Floats, radius: Floats) -> tuple[Floats, float]:
    """Axes of the ellipsoid Σ_i |root d_i|² / radius_i² ≤ 1 with d_i in the span of basis[i]."""
    count, weighted = basis.shape[2], basis / radius[:, None, None]
    # Scaled by the terms' sizes, so that neither units nor cancellation can hide a missing rank.
    scale = (np.abs(root) @ np.abs(weighted)).max(axis=(0, 1))
    scale[scale == 0] = 1
    _, values, vectors = np.linalg.svd((root @ weighted).reshape(-1, count) / scale, False)
    if values[-1] * LARGEST_CONDITION <= 1:
        unseen = basis @ (vectors[-1] / scale)
        direction = combination(unseen[np.abs(unseen).max(axis=1).argmax()], "u")
        raise ValueError(
            f"the inputs do not excite every direction: {direction.removeprefix('1 ')} does not "
            "vary, or not for long enough, so its effect cannot be estimated"
        )
    return basis @ (vectors.T / values / scale[:, None]), float(1 / values[-1])


def _root(information: Floats) -> Floats:
    """R with RᵀR = information; directions lost in rounding count as not excited."""
    scale = np.sqrt(np.abs(np.diag(information)))
    divisor = np.where(scale > 0, scale, 1)
    even = information / divisor / divisor[:, None]
    if np.abs(even - even.T).max() > _ASYMMETRY:
        raise ValueError("information must be symmetric, as u.T @ u is")
    values, vectors = np.linalg.eigh(even)
    if values[0] < -_ASYMMETRY:
        raise ValueError("information has a negative eigenvalue, which u.T @ u cannot have")
    values[values <= len(values) * _EPSILON * values[-1]] = 0
    return np.sqrt(values)[:, None] * vectors.T * scale


class UncertaintySet:
    """Gains G around the model Ĝ. Row i of G Ĝ⁻¹ - I is `point @ effects[i]`.

    `rounding` estimates the relative error of an index computed from it. `inverted` spares a
    second `invert` of the gain.
    """

    def __init__(
        self,
        gain: Floats,
        root: Floats,
        radius: Floats,
        known: KnownGains | None,
        inverted: tuple[Floats, float] | None = None,
    ) -> None:
        self.gain, self.root, self.radius, self.known = gain, root, radius, known
        self.inverse, condition = inverted or invert("gain", gain)
        self.ellipsoids = Ellipsoids.of(root, radius, known)
        # In units of each output's radius: a similarity, which leaves the eigenvalues alone.
        with np.errstate(over="ignore", invalid="ignore"):
            axes = self.ellipsoids.axes / radius[:, None, None]
            self.effects = axes.transpose(0, 2, 1) @ (self.inverse * radius)
        if not np.abs(self.effects).max() < _LARGEST_INDEX:
            raise ValueError(
                f"the uncertainty is over {_LARGEST_INDEX:g} times the gain; check the units"
            )
        self.rounding = _LEAST_ROUNDING + len(gain) * _EPSILON * (
            condition + self.ellipsoids.condition
        )

    @classmethod
    def checked(
        cls, gain: ArrayLike, information: ArrayLike, radius: ArrayLike, known: Any
    ) -> "UncertaintySet":
        model = square_matrix("gain", gain)
        n = len(model)
        known = checked_known(known, n)
        if known is not None:
            known._require_met_by(model)
        root = _root(square_matrix("information", information, n))
        plants = cls(model, root, _checks.positive("radius", radius, n), known)
        # The information is a square, so its root has only half its digits.
        plants.rounding += n * _EPSILON * plants.ellipsoids.condition**2
        return plants
