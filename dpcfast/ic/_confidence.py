"""From a confidence level to the ellipsoids' radii, and from an index to a test's length."""

import bisect
import math
from typing import Any

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.ic._known import KnownGains

_LONGEST_TEST = 2**62


class Confidence:
    def __init__(self, confidence: Any, joint: Any, n: int, known: KnownGains | None) -> None:
        level = _checks.number("confidence", confidence, above=0, below=1)
        free, n_ellipsoids = np.full(n, n), n
        if known is not None and known.across_rows:
            free, n_ellipsoids = np.full(n, known.n_free), 1
        elif known is not None:
            free = known._rows_touched.sum(axis=1)
            n_ellipsoids = int(np.count_nonzero(free))
        # Bonferroni's share of the risk, which holds however the outputs' noises are correlated.
        self._level = 1 - (1 - level) / n_ellipsoids if _checks.flag("joint", joint) else level
        self._free = np.maximum(free, 1)

    @property
    def risk(self) -> float:
        """The chance that one ellipsoid misses the plant."""
        return max(1 - self._level, np.finfo(float).eps)

    def radii(self, degrees_of_freedom: Any = None) -> Floats:
        """For unit noise, estimated with these degrees of freedom; None if it is known."""
        from scipy import special

        if degrees_of_freedom is None:
            return np.sqrt(special.chdtri(self._free, 1 - self._level))
        # Far out, the F quantile is constant and its solver less reliable.
        degrees = np.minimum(degrees_of_freedom, 1e9)
        return np.sqrt(self._free * special.fdtri(self._free, degrees, self._level))

    def samples_needed(self, index: float, samples: float, radii: Floats, spent: Any) -> int:
        """The fewest samples that bring below 1 an `index` reached with `samples` and `radii`.

        Each row's gains take `spent` degrees of freedom.
        """

        def suffices(count: int) -> bool:
            widening = (self.radii(count - spent) / radii).max()
            return bool(index * widening * math.sqrt(samples / count) < 1)

        counts = range(int(np.max(spent)) + 1, _LONGEST_TEST)
        return counts.start + bisect.bisect_left(counts, True, key=suffices)
