"""How conservative the tests are: the violation rate as the uncertainty grows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dpcfast import _checks
from dpcfast._checks import FilePath, Floats
from dpcfast.ic._bounds import bound, published_index
from dpcfast.ic._gain import square_matrix
from dpcfast.ic._known import KnownGains
from dpcfast.ic._sampling import Sampler
from dpcfast.ic._uncertainty import UncertaintySet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DEFAULT_INDICES = np.linspace(0.8, 2.5, 18)
_PLANTS_IN_LOCI = 2000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConservatismStudy:
    """For each size of the set: its radius, index, published J, violation rate and 95 % interval.

    `eigenvalues` are those of G Ĝ⁻¹ for plants on the surface of the set whose index is 1.
    """

    radius: Floats
    index: Floats
    published_index: Floats
    rate: Floats
    interval: Floats
    eigenvalues: NDArray[np.complex128]

    @property
    def ratio(self) -> float:
        """J over the index. The published test asks for its square times as many samples."""
        return float(self.published_index[0] / self.index[0])

    def plot(self, path: FilePath | None = None) -> Figure:
        """The rate against J, and the eigenvalue loci; saved if given a `path`."""
        from dpcfast.ic._study_plot import plot_study

        return plot_study(
            path,
            index=self.index,
            published_index=self.published_index,
            ratio=self.ratio,
            rate=self.rate,
            interval=self.interval,
            eigenvalues=self.eigenvalues,
        )

    def __repr__(self) -> str:
        return f"ConservatismStudy({len(self.index)} sizes, J = {self.ratio:.4g} × index)"


def conservatism(
    gain: ArrayLike,
    information: ArrayLike | None = None,
    *,
    known: KnownGains | None = None,
    indices: ArrayLike = _DEFAULT_INDICES,
    n_samples: int = 10**6,
    surface: bool = False,
    seed: int | None = 0,
    threads: int | None = None,
) -> ConservatismStudy:
    """Run `violation_rate` with the radius set so that the certificate has each of `indices`.

    `information` defaults to the identity: independent inputs of equal size.
    """
    information = np.eye(len(square_matrix("gain", gain))) if information is None else information
    unit = UncertaintySet.checked(gain, information, 1.0, known)
    targets = _checks.positive("indices", indices, len(_checks.sample("indices", indices)))
    seed, unit_index = _checks.seed(seed), bound(unit).index
    if unit_index == 0:
        raise ValueError("the known gains alone ensure IC, however uncertain the others are")

    def sampler(index: float, on_surface: bool) -> Sampler:
        radius = unit.radius * index / unit_index
        return Sampler(UncertaintySet(unit.gain, unit.root, radius, unit.known), on_surface, seed)

    rates = [sampler(index, surface).rate(n_samples, threads, 0.95) for index in targets]
    return ConservatismStudy(
        radius=targets / unit_index,
        index=targets,
        published_index=targets / unit_index * published_index(unit),
        rate=np.array([found.rate for found in rates]),
        interval=np.array([found.interval for found in rates]),
        eigenvalues=sampler(1, True).eigenvalues(np.arange(_PLANTS_IN_LOCI)).astype(complex),
    )
