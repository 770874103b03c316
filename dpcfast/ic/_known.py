"""What is known about a gain matrix before the test."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.ic._gain import square_matrix

# A difference this small beside its terms is rounding: in elimination, and in typed numbers.
_CANCELLED = 1e-10
_AGREES = 1e-6


class KnownGains:
    """Linear equalities on a square gain G: `sum(coefficients[k] * G) == values[k]` for each k.

    `coefficients` is (equalities, n, n), or (equalities, n²) on the rows of G laid end to end.
    Repeated equalities are harmless, and contradictory ones are refused. `a & b` holds both.
    """

    def __init__(self, coefficients: ArrayLike, values: ArrayLike = 0.0) -> None:
        array = _checks.floats("coefficients", coefficients)
        size = round(np.prod(array.shape[1:]) ** 0.5)
        if size == 0 or array.shape[1:] not in ((size, size), (size * size,)):
            raise ValueError(
                "coefficients must have shape (equalities, n, n) or (equalities, n * n), "
                f"got {array.shape}"
            )
        _checks.require_finite("coefficients", array)
        self._size = size
        self._coefficients = array.reshape(len(array), size * size).copy()
        self._values = _checks.per_channel("values", values, len(array))
        self._particular, basis = _solve(self._coefficients, self._values, size)
        # G = particular + basis @ (any vector), with one column for each gain that is left free.
        self._basis = basis.reshape(size, size, basis.shape[1])
        self._rows_touched: Any = self._basis.any(axis=1)

    @classmethod
    def zeros(cls, mask: ArrayLike) -> KnownGains:
        """The gains where `mask` is True are zero."""
        flags = square_matrix("mask", mask)
        if not np.isin(flags, (0, 1)).all():
            raise ValueError("mask must hold True where a gain is zero, such as gain == 0")
        return cls.fixed(np.where(flags, 0.0, np.nan))

    @classmethod
    def fixed(cls, gain: ArrayLike) -> KnownGains:
        """The numbers in `gain` are known, and its NaNs are not."""
        values = _checks.floats("gain", gain)
        size = len(square_matrix("gain", np.where(np.isnan(values), 0, values)))
        (known,) = np.nonzero(~np.isnan(values.ravel()))
        return cls(known[:, None] == np.arange(size * size), values.ravel()[known])

    @property
    def n_free(self) -> int:
        """How many numbers a test has left to find."""
        return self._basis.shape[2]

    @property
    def across_rows(self) -> bool:
        """Whether they tie the gains of different outputs together."""
        return bool((self._rows_touched.sum(axis=0) > 1).any())

    def __and__(self, other: KnownGains) -> KnownGains:
        if not isinstance(other, KnownGains):
            return NotImplemented
        if other._size != self._size:
            raise ValueError(f"cannot join known gains of sizes {self._size} and {other._size}")
        return KnownGains(
            np.vstack([self._coefficients, other._coefficients]),
            np.concatenate([self._values, other._values]),
        )

    def _row_basis(self, row: int) -> Floats:
        return self._basis[row][:, self._rows_touched[row]]

    def _require_met_by(self, gain: Floats) -> None:
        sizes = np.abs(gain) + _AGREES * np.abs(gain).max(axis=1, keepdims=True)
        found = self._coefficients @ gain.ravel()
        wrong = np.abs(found - self._values) > _AGREES * np.abs(self._coefficients) @ sizes.ravel()
        if wrong.any():
            k = wrong.argmax()
            raise ValueError(
                "gain contradicts the known gains: "
                f"{_left_side(self._coefficients[k], self._size)} is {found[k]:.9g}, "
                f"but is known to be {self._values[k]:.9g}"
            )

    def __repr__(self) -> str:
        across = ", tied across rows" if self.across_rows else ""
        return f"KnownGains({self._size} × {self._size}, {self.n_free} left free{across})"


def checked_known(known: Any, size: int) -> KnownGains | None:
    """None where nothing is known."""
    if known is None:
        return None
    if not isinstance(known, KnownGains):
        raise ValueError(
            f"known must be a KnownGains, as from KnownGains.zeros, got {type(known).__name__}"
        )
    if known._size != size:
        raise ValueError(
            f"known is for a {known._size} × {known._size} gain, but the gain is {size} × {size}"
        )
    if known.n_free == 0:
        raise ValueError("known fixes every gain, which leaves nothing to test")
    return known if known.n_free < size * size else None


def _left_side(coefficients: Floats, size: int) -> str:
    terms = [
        f"{'' if weight == 1 else f'{weight:g} '}gain[{k // size}, {k % size}]"
        for k, weight in enumerate(coefficients)
        if weight
    ]
    return " + ".join(terms).replace("+ -", "- ") or "0"


def _solve(coefficients: Floats, values: Floats, size: int) -> tuple[Floats, Floats]:
    """One solution and a basis of the null space, by Gauss-Jordan elimination.

    Unlike an SVD it keeps zeros exact, whatever the units, and its basis vectors mix rows of the
    gain only where the equalities really do.
    """
    table = np.column_stack([coefficients, values])
    equations, pivots = [], []
    for k, equation in enumerate(table):
        pivot = int(np.abs(equation[:-1]).argmax())
        if equation[pivot] == 0:
            if equation[-1] != 0:
                raise ValueError(
                    f"the known gains contradict each other: {_left_side(coefficients[k], size)} = "
                    f"{values[k]:g} (equality {k}) cannot hold with those before it"
                )
            continue
        if abs(equation[-1]) / _checks.LARGEST > abs(equation[pivot]):
            raise ValueError(
                f"equality {k} of the known gains puts one beyond ±{_checks.LARGEST:g}"
            )
        equation /= equation[pivot]
        others = np.flatnonzero(table[:, pivot])
        others = others[others != k]
        removed = np.outer(table[others, pivot], equation)
        left = table[others] - removed
        table[others] = np.where(np.abs(left) <= _CANCELLED * np.abs(removed), 0, left)
        equations.append(k)
        pivots.append(pivot)

    free = np.delete(np.arange(size * size), pivots)
    particular, basis = np.zeros(size * size), np.zeros((size * size, len(free)))
    particular[pivots] = table[equations, -1]
    basis[pivots] = -table[equations][:, free]
    basis[free, np.arange(len(free))] = 1
    return particular.reshape(size, size), basis
