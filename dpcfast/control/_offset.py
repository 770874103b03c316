"""The correction that makes predictive control offset-free."""

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats


class OffsetFilter:
    """Tracks the offset η between measured and modelled outputs, from the error e = y - (ŷ + η):

        Δη[k] = gain (1 - pole) e[k] + pole Δη[k-1]        η[k] = η[k-1] + Δη[k]

    It starts at the first mismatch in full, so that taking over a plant at rest makes no bump.
    """

    def __init__(self, n_outputs: int, gain: float, pole: float) -> None:
        self._pole = _checks.number("offset_filter", pole, least=0, below=1)
        self._share = _checks.number("offset_gain", gain, least=0, most=1) * (1 - self._pole)
        self.offset, self._change = np.zeros(n_outputs), np.zeros(n_outputs)
        self._is_started = False

    def restart(self) -> None:
        self._is_started = False

    def update(self, mismatch: Floats) -> None:
        if self._is_started:
            self._change = self._share * (mismatch - self.offset) + self._pole * self._change
            self.offset = self.offset + self._change
        else:
            self.offset, self._change, self._is_started = mismatch, np.zeros(len(mismatch)), True
