"""The correction that makes predictive control offset-free."""

import numpy as np

from dpcfast._checks import Floats
from dpcfast._state import State, taken


class OffsetFilter:
    """Tracks the offset η between measured and modelled outputs, from the error e = y - (ŷ + η):

        Δη[k] = gain (1 - pole) e[k] + pole Δη[k-1]        η[k] = η[k-1] + Δη[k]

    It starts at the first mismatch in full, so that taking over a plant at rest makes no bump.
    """

    def __init__(self, n_outputs: int) -> None:
        self.offset, self._change = np.zeros(n_outputs), np.zeros(n_outputs)
        self._is_started = False

    def restart(self) -> None:
        self._is_started = False

    def get_state(self) -> State:
        return {
            "offset": self.offset,
            "change": self._change,
            "started": np.array(self._is_started),
        }

    def set_state(self, state: State) -> None:
        self.offset, self._change = (
            taken(state, name, self.offset) for name in ("offset", "change")
        )
        self._is_started = bool(taken(state, "started", 0.0))

    def update(self, mismatch: Floats, gain: float, pole: float) -> None:
        if self._is_started:
            self._change = gain * (1 - pole) * (mismatch - self.offset) + pole * self._change
            self.offset = self.offset + self._change
        else:
            self.offset, self._change, self._is_started = mismatch, np.zeros(len(mismatch)), True
