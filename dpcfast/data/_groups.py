"""Dimensionless groups, by Buckingham's theorem or as the user gives them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from dpcfast import _checks
from dpcfast.data._powers import Powers, combined, parse, written

if TYPE_CHECKING:
    import pandas

_BASES = ("M", "L", "T", "K", "mol", "A")
_UNITS = {base: base for base in _BASES} | {
    "Θ": "K",
    "kg": "M",
    "m": "L",
    "s": "T",
    "Hz": "1/T",
    "N": "M L/T^2",
    "Pa": "M/(L T^2)",
    "J": "M L^2/T^2",
    "W": "M L^2/T^3",
}


def _substituted(text: Any, known: Mapping[str, Powers], owner: str) -> tuple[Powers, Powers]:
    """The factors of `text`, and their product once each is replaced by what is `known` of it."""
    if not isinstance(text, str):
        raise ValueError(f"{owner} must be text, such as 'M/L^3' or '1', got {text!r}")
    factors, product = parse(text), Powers()
    for name, exponent in factors.items():
        if name not in known:
            raise ValueError(f"{owner} uses {name!r}, which is not among {list(known)}")
        product = combined(product, known[name], exponent)
    return factors, product


def _dependencies(vectors: Mapping[str, Powers]) -> dict[str, Powers]:
    """For each vector that earlier ones make up, the exponents of the product that cancels it."""
    pivots: list[tuple[str, Powers, Powers]] = []
    found = {}
    for name, left in vectors.items():
        recipe = {name: Fraction(1)}
        for axis, pivot, its_recipe in pivots:
            power = -left.get(axis, 0) / pivot[axis]
            left, recipe = combined(left, pivot, power), combined(recipe, its_recipe, power)
        if left:
            pivots.append((next(iter(left)), left, recipe))
        else:
            found[name] = recipe
    return found


class DimensionlessGroups:
    """Derives a complete set of groups from the variables' dimensions, or checks your own.

    Parameters
    ----------
    dimensions
        Each variable's, such as "M/(L T)" or "Pa s", and "1" for none. The bases are M, L,
        T (time), K, mol and A; kg, m, s, Hz, N, Pa, J and W stand for theirs.
    groups
        Formulas such as "density speed size/viscosity", as a list or by name, with backticks around
        a variable's name if it has spaces or signs. One that has a dimension is refused.
    repeating
        For derived groups, the variables that cancel the others' dimensions. By default the first
        that can are used.
    """

    def __init__(
        self,
        dimensions: Mapping[str, str],
        groups: Mapping[str, str] | Sequence[str] | None = None,
        *,
        repeating: Sequence[str] | None = None,
    ) -> None:
        if not isinstance(dimensions, Mapping) or not all(isinstance(n, str) for n in dimensions):
            raise ValueError(
                f"dimensions must map each variable's name to text, got {dimensions!r}"
            )
        units = {name: parse(text) for name, text in _UNITS.items()}
        own = {
            name: _substituted(text, units, f"the dimension of {name!r}")[1]
            for name, text in dimensions.items()
        }
        self._n_possible = len(_dependencies(own))
        if groups is None:
            self._exponents = _derived(own, [] if repeating is None else repeating)
        elif repeating is not None:
            raise ValueError("repeating is for derived groups; leave out one of it and groups")
        else:
            self._exponents = _checked(own, groups)

    @property
    def formulas(self) -> dict[str, str]:
        return {name: written(powers) for name, powers in self._exponents.items()}

    @property
    def exponents(self) -> dict[str, dict[str, float]]:
        return {
            name: {variable: float(exponent) for variable, exponent in powers.items()}
            for name, powers in self._exponents.items()
        }

    @property
    def redundant(self) -> list[str]:
        """The groups that are products of earlier ones."""
        return list(_dependencies(self._exponents))

    @property
    def n_missing(self) -> int:
        """How many more independent groups the variables can form."""
        return self._n_possible - len(self._exponents) + len(self.redundant)

    def evaluate(self, table: Any) -> pandas.DataFrame:
        """The groups, from a DataFrame or a dict of columns. A missing value gives NaN.

        With mixed units a group is off by a constant factor, which autoscaling removes.
        Temperatures must be absolute.
        """
        import pandas

        try:
            frame, result = pandas.DataFrame(table), {}
        except (TypeError, ValueError) as error:
            raise ValueError(f"table must be a DataFrame or a dict of columns: {error}") from None
        for name, powers in self.exponents.items():
            if lacking := [variable for variable in powers if variable not in frame]:
                raise ValueError(f"the group {name!r} needs the column(s) {lacking}")
            values = _checks.signal(f"the variables of {name!r}", frame[list(powers)], gaps=True)
            with np.errstate(all="ignore"):
                result[name] = (values ** list(powers.values())).prod(axis=1)
            is_bad = ~np.isfinite(result[name]) & ~np.isnan(values).any(axis=1)
            if is_bad.any():
                row = int(is_bad.argmax())
                there = dict(zip(powers, values[row].tolist(), strict=True))
                raise ValueError(f"the group {name!r} is not defined in row {row}, where {there}")
        return pandas.DataFrame(result, index=frame.index)

    def __repr__(self) -> str:
        return f"DimensionlessGroups({list(self._exponents)})"


def _derived(dimensions: dict[str, Powers], repeating: Sequence[str]) -> dict[str, Powers]:
    names = list(dimensions)
    first = [names[i] for i in _checks.positions("repeating", repeating, names, "variables")]
    found = _dependencies({name: dimensions[name] for name in (*first, *names)})
    if dependent := [name for name in first if name in found]:
        raise ValueError(
            f"the repeating variables must have independent dimensions, but "
            f"{written(found[dependent[0]])} has none"
        )
    if not found:
        raise ValueError(f"the variables {names} form no dimensionless group")
    return {written(powers): powers for powers in found.values()}


def _checked(dimensions: dict[str, Powers], groups: Any) -> dict[str, Powers]:
    if not isinstance(groups, Mapping):
        texts = groups if isinstance(groups, Iterable) and not isinstance(groups, str) else [groups]
        groups = {str(text): text for text in texts}
    exponents = {}
    for name, text in groups.items():
        exponents[name], left = _substituted(text, dimensions, f"the group {name!r}")
        if left:
            raise ValueError(f"the group {name!r} is not dimensionless: it has {written(left)}")
        if not exponents[name]:
            raise ValueError(f"the group {name!r} has no variable")
    return exponents
