"""From the index that one sample gives to the length of a test, and back."""

import math
from dataclasses import dataclass

from dpcfast.experiment._excitation import Excitation
from dpcfast.ic._confidence import Confidence

_SWITCHES, _SWITCHES_AN_INPUT = 6, 3  # with fewer, a certificate must allow for a hidden drift


@dataclass(frozen=True, eq=False)
class Length:
    """Indices are for `level.radii()` times the noise. No test is shorter than `shortest`."""

    level: Confidence
    n_inputs: int
    overhead: int
    shortest: int

    @classmethod
    def of(cls, excitation: Excitation, level: Confidence, n_patterns: int = 0) -> "Length":
        n, lags, p = len(excitation.gain), len(excitation.response), excitation.switch_probability
        # Samples go to the offset, the step response, and the lags before the first row.
        overhead, shortest = 1 + n * (lags - 1) + lags * excitation.is_dynamic, n_patterns + 1
        if p is not None:
            # A log holds few stretches as long as the response, and they are never quite
            # independent. In simulation that costs half a stretch for each input and the offset.
            overhead += round((n + 1) * (lags + 1 / p) / 2)
            shortest = lags + math.ceil((_SWITCHES + _SWITCHES_AN_INPUT * n) / p)
        return cls(level, n, overhead, max(shortest, overhead + n + 1))

    def samples(self, index: float) -> int:
        useful = self.level.samples_needed(index, 1, self.level.radii(), self.n_inputs)
        return max(useful + self.overhead, self.shortest)

    def largest_index(self, n_samples: int) -> float:
        if n_samples < self.shortest:
            return 0.0
        useful = n_samples - self.overhead
        widening = self.level.radii(useful - self.n_inputs) / self.level.radii()
        return math.sqrt(useful) / float(widening.max())
