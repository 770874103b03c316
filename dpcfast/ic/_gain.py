"""Square gain matrices: checking and inverting them, and one model against one plant."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dpcfast import _checks
from dpcfast._checks import Floats

# Beyond this condition number, in the best units, too few digits are left to trust.
LARGEST_CONDITION = 1e12


def square_matrix(name: str, value: ArrayLike, size: int | None = None) -> Floats:
    """A finite, read-only copy; a scalar is 1 × 1."""
    matrix = _checks.floats(name, value)
    shape = matrix.shape
    if matrix.size == 1:
        matrix = matrix.reshape(1, 1)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.size == 0:
        raise ValueError(
            f"{name} must be a square matrix, got shape {shape}: "
            "integral controllability needs as many inputs as outputs"
        )
    if size not in (None, len(matrix)):
        raise ValueError(f"{name} must have shape ({size}, {size}), got {shape}")
    _checks.require_finite(name, matrix)
    return _checks.read_only(matrix.copy())


def combination(weights: Floats, symbol: str) -> str:
    """The main terms of a vector as text, such as '1 u[0] - 0.5 u[2]'."""
    weights = weights / weights[np.abs(weights).argmax()]
    terms = [
        f"{weight:+.3g} {symbol}[{i}]" for i, weight in enumerate(weights) if abs(weight) > 1e-9
    ]
    return " ".join(terms).removeprefix("+").replace(" +", " + ").replace(" -", " - ")


def invert(name: str, gain: Floats) -> tuple[Floats, float]:
    """The inverse, and the condition number once the units of rows and columns are evened out."""
    sizes = np.abs(gain)
    rows = sizes.max(axis=1, keepdims=True)
    if rows.min() < 1 / _checks.LARGEST:
        raise ValueError(f"{name} is singular: no input moves output {rows.argmin()}")
    columns = (sizes / rows).max(axis=0)
    if columns.min() < 1 / _checks.LARGEST:
        raise ValueError(f"{name} is singular: input {columns.argmin()} moves no output")
    even = gain / rows / columns
    try:
        inverse = np.linalg.inv(even)
        condition = len(gain) * float(np.abs(inverse).max())
    except np.linalg.LinAlgError:
        condition = np.inf
    if not condition < LARGEST_CONDITION:
        idle = np.linalg.svd(even)[2][-1] / columns
        raise ValueError(
            f"{name} is singular: moving the inputs along {combination(idle, 'u')} moves no "
            "output, so no controller can set all the outputs"
        )
    return inverse / columns[:, None] / rows.T, condition


def eigenvalues(plant: ArrayLike, model: ArrayLike) -> NDArray[np.complex128]:
    """The eigenvalues of G Ĝ⁻¹ for the gains `plant` G and `model` Ĝ, least real part first."""
    true = square_matrix("plant", plant)
    inverse, _ = invert("model", square_matrix("model", model, len(true)))
    return np.sort(np.linalg.eigvals(true @ inverse).astype(complex))


def holds(plant: ArrayLike, model: ArrayLike) -> bool:
    """Whether this one model gain is integral controllable with this one plant gain."""
    values = eigenvalues(plant, model)
    # A singular plant has an eigenvalue of zero, which rounding may leave just above it.
    return bool(values[0].real > np.abs(values).max() / LARGEST_CONDITION)
