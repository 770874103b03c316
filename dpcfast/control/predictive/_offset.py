"""What PNMPC and DRTO share: the filter of csrc/kernels/predictive/offset_loop.hpp."""

from dpcfast._checks import Mask
from dpcfast.control._settings import Tunable
from dpcfast.control.predictive._receding import RecedingHorizon
from dpcfast.control.predictive._tuning import OffsetTuning
from dpcfast.stepping import State

_FILTER = ("offset", "change", "started")


class OffsetController(RecedingHorizon):
    offset_gain, offset_filter = Tunable(), Tunable()

    def _tune_filter(self, tuning: OffsetTuning, is_needed: Mask) -> None:
        """An output that `is_needed` must have a reading at every step."""
        names = ("u_min", "u_max", "offset_gain", "offset_filter")
        given = {name: getattr(tuning, name) for name in names}
        self._engine.write(**given, output_span=self._output_span, is_needed=is_needed)

    def _filter_state(self) -> State:
        return self._engine.read(*_FILTER)

    def _restore_filter(self, state: State) -> None:
        self._engine.restore(state, *_FILTER)
