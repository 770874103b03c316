"""The proof that a model is integral controllable with every plant in its uncertainty set."""

from __future__ import annotations

import functools
from dataclasses import dataclass

from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.ic._bounds import Bound, bound, published_index
from dpcfast.ic._known import KnownGains
from dpcfast.ic._uncertainty import UncertaintySet
from dpcfast.ic._worst import worst_plant


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """No eigenvalue of G Ĝ⁻¹ has a real part below 1 - `index`, for any plant G in the set.

    `doubt` says why the set itself cannot be trusted, if the data gave a reason. `print` shows the
    verdict, with the `assumptions` on which a set from a log rests.
    """

    _plants: UncertaintySet
    _bound: Bound
    doubt: str | None = None
    assumptions: tuple[str, ...] = ()

    @property
    def index(self) -> float:
        """A sound bound, which falls with the square root of the test's length."""
        return self._bound.index

    @property
    def holds(self) -> bool:
        """Whether IC is proven: the index is below 1 by more than rounding, with no doubt."""
        return self.doubt is None and self.index * (1 + self._plants.rounding) < 1

    @property
    def exact(self) -> bool:
        """Whether the index is J*, which a plant attains, and not just an upper bound on it."""
        return self._bound.exact

    @property
    def worst_plant(self) -> Floats:
        """The gain in the set that suits the model least: the worst found, if not `exact`."""
        return _checks.read_only(self._worst[0])

    @property
    def worst_index(self) -> float:
        """What `worst_plant` reaches: a lower bound. From 1 up, that plant violates IC."""
        return self._worst[1]

    @property
    def published_index(self) -> float:
        """Darby and Nikolaou's J, for comparison. It takes no account of known gains."""
        return published_index(self._plants)

    @functools.cached_property
    def _worst(self) -> tuple[Floats, float]:
        return worst_plant(self._plants, self._bound)

    def __bool__(self) -> bool:
        return self.holds

    def __str__(self) -> str:
        if self.doubt:
            return f"NOT PROVEN; {self.doubt}"
        if self.holds:
            verdict = "HOLDS; the model is integral controllable with every plant in the set"
        elif self.worst_index >= 1:
            verdict = "NOT PROVEN; the data allow a plant that this model would destabilise"
        else:
            verdict = "NOT PROVEN; no violating plant was found, but none is ruled out"
        lines = [f"  - {each}" for each in self.assumptions]
        return "\n".join([verdict, *["This assumes that:"] * bool(lines), *lines])

    def __repr__(self) -> str:
        kind = "exact" if self.exact else "an upper bound"
        doubt = f", doubt={self.doubt!r}" if self.doubt else ""
        return f"Certificate(holds={self.holds}, index={self.index:.6g} ({kind}){doubt})"


def certify(
    gain: ArrayLike, information: ArrayLike, radius: ArrayLike, *, known: KnownGains | None = None
) -> Certificate:
    """Test the model `gain` against every plant whose rows differ from it by d with
    dᵀ `information` d ≤ `radius`².

    Parameters
    ----------
    gain
        (outputs, inputs), square.
    information
        MᵀM for the test's inputs M, less their operating point.
    radius
        One number, or one for each output.
    known
        Equalities that the model and all plants meet. If they tie rows together, the rows share
        one ellipsoid: Σ_i d_iᵀ `information` d_i / `radius`_i² ≤ 1.
    """
    plants = UncertaintySet.checked(gain, information, radius, known)
    return Certificate(plants, bound(plants))
