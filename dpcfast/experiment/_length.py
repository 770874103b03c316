"""From the index that one sample gives to the length of a test, and back."""

import math
from dataclasses import dataclass

from dpcfast.experiment._excitation import Excitation
from dpcfast.ic import Confidence

_SWITCHES, _SWITCHES_AN_INPUT = 5, 1.5  # with fewer, a certificate must allow for a hidden drift


@dataclass(frozen=True, eq=False)
class Length:
    """Indices are for `level.radii()` times the noise. No test is shorter than `shortest`.

    The x samples that the `overhead` leaves are worth x² / (x + `overlap`) independent ones.
    """

    level: Confidence
    n_inputs: int
    overhead: int
    overlap: float
    shortest: int

    @classmethod
    def of(cls, excitation: Excitation, level: Confidence, n_points: int = 0) -> "Length":
        n, lags, p = len(excitation.gain), len(excitation.response), excitation.switch_probability
        # Samples go to the offset, the step response, and the lags before the first row.
        overhead = 1 + n * (lags - 1) + lags * excitation.is_dynamic
        overlap, shortest = 0.0, n_points + 1
        if p is not None:
            # A log holds few stretches as long as the response, in which its inputs are alike by
            # chance. In simulation that costs half a stretch for each input and for the offset.
            overlap = (n + 1) * (lags + 1 / p) / 2
            shortest = lags + math.ceil((_SWITCHES + _SWITCHES_AN_INPUT * n) / p)
        return cls(level, n, overhead, overlap, max(shortest, overhead + n + 1))

    def samples(self, index: float) -> int:
        worth = self.level.samples_needed(index, 1, self.level.radii(), self.n_inputs)
        left = worth * (1 + math.sqrt(1 + 4 * self.overlap / worth)) / 2
        return max(math.ceil(left) + self.overhead, self.shortest)

    def largest_index(self, n_samples: int) -> float:
        left = n_samples - self.overhead
        worth = math.floor(left**2 / (left + self.overlap)) if n_samples >= self.shortest else 0
        if worth <= self.n_inputs:
            return 0.0
        widening = self.level.radii(worth - self.n_inputs) / self.level.radii()
        return math.sqrt(worth) / float(widening.max())
