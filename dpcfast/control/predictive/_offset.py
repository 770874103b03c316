"""The correction by which PNMPC and DRTO follow the plant: an offset on each output."""

import contextlib

import numpy as np

from dpcfast import _checks, _core
from dpcfast._checks import Floats, Mask
from dpcfast._state import State, taken
from dpcfast._stepper import Stepper
from dpcfast.control._controller import MOST_SPANS_AWAY
from dpcfast.control._model_controller import MODEL_ERRORS, HasStepper, at_rest, is_plausible
from dpcfast.control.predictive._tuning import OffsetTuning


class OffsetFilter:
    """Tracks the offset η between measured and modelled outputs, from the error e = y - (ŷ + η):

        Δη[k] = gain (1 - pole) e[k] + pole Δη[k-1]        η[k] = η[k-1] + Δη[k]

    It starts at the first mismatch in full, so that taking over a plant at rest makes no bump.
    """

    def __init__(self, n_outputs: int) -> None:
        self.offset, self._change = np.zeros(n_outputs), np.zeros(n_outputs)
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

    def advance(self, model: HasStepper, stepper: Stepper, u: Floats) -> tuple[Stepper, Floats]:
        """Step by `u`, and give the stepper and its outputs.

        One whose state is lost starts again from rest at `u`. The outputs are NaN if that fails.
        """
        with contextlib.suppress(*MODEL_ERRORS):
            y = stepper.step(u.copy())
            if _core.is_within(y, _checks.LARGEST):
                return stepper, y
        self._is_started = False
        return at_rest(model, stepper, u)

    def update(self, mismatch: Floats, span: Floats, is_needed: Mask, tuning: OffsetTuning) -> bool:
        """False, with nothing learned, if an output that is needed has no plausible mismatch."""
        gain, pole = tuning.offset_gain, tuning.offset_filter
        if not is_plausible(mismatch, span):
            is_good = np.abs(mismatch) <= MOST_SPANS_AWAY * span
            if (is_needed & ~is_good).any():
                return False
            mismatch = np.where(is_good, mismatch, self.offset)
        if self._is_started:
            self._change = gain * (1 - pole) * (mismatch - self.offset) + pole * self._change
            self.offset = self.offset + self._change
        else:
            self.offset, self._change, self._is_started = mismatch, np.zeros(len(mismatch)), True
        return True
