"""Which readings a controller believes. The rule is in csrc/kernels/control/screen.hpp."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats, Mask
from dpcfast.stepping import Recipe, State, checked_entry

# In the order of Screen::Verdict.
_VERDICTS = (
    "is good",
    "has no reading",
    "gives a reading that cannot be true",
    "reads {:g}, outside its valid range",
    "is frozen at {:g}",
)
_ABSENT = 1


def _checked_valid(name: str, valid: ArrayLike | None, channels: int) -> Floats:
    pairs = _checks.floats(name, (-np.inf, np.inf) if valid is None else valid)
    if channels:
        _checks.ranges(name, pairs.clip(-_checks.LARGEST, _checks.LARGEST), channels)
    return np.broadcast_to(pairs, (channels, 2))


class Screen:
    """`valid` and `frozen_after` come from the user, who calls the first `name`."""

    def __init__(
        self, span: Floats, name: str, valid: ArrayLike | None, frozen_after: ArrayLike | None
    ) -> None:
        pairs = _checked_valid(name, valid, len(span))
        most = np.inf if frozen_after is None else frozen_after
        repeats = _checks.per_channel("frozen_after", most, len(span), least=2, finite=False)
        self._arguments = (span, name, pairs, repeats)
        self.recipe = Recipe("Screen", (np.column_stack([span, pairs, repeats]),))
        self.kernel = self.recipe.build()
        _, self._state, results = self.kernel.fields()
        self.arrays, self.try_check = self._state | results, self.kernel.try_check
        self.believed = self.arrays["believed"]
        self.no_guide = np.full(len(span), np.nan)

    def __reduce__(self) -> tuple[Any, ...]:
        return Screen, self._arguments, self.arrays

    def __setstate__(self, arrays: State) -> None:
        for name, values in arrays.items():
            self.arrays[name][:] = values

    def as_new(self) -> "Screen":
        return Screen(*self._arguments)

    def never_frozen(self) -> "Screen":
        return Screen(*self._arguments[:3], None)

    def settings(self) -> State:
        return {"valid": self._arguments[2], "frozen_after": self._arguments[3]}

    def check(self, readings: Floats, expected: Floats, setpoint: Floats | None = None) -> Floats:
        """The readings, with NaN for each that is not believed."""
        guides = expected, self.no_guide if setpoint is None else setpoint
        if self.try_check(readings, *guides) < 0:
            self.try_check(*(np.array(each, float).ravel() for each in (readings, *guides)))
        return self.believed.copy()

    @property
    def rejected(self) -> Mask:
        """The sensors whose last reading came, but was not believed."""
        return self.arrays["verdicts"] > _ABSENT

    def verdict(self, i: int) -> str:
        """On the last reading of one sensor, to follow its name."""
        return _VERDICTS[int(self.arrays["verdicts"][i])].format(self.arrays["last"][i])

    def faults(self, names: Sequence[str]) -> list[str]:
        bad = np.flatnonzero(self.arrays["verdicts"]).tolist()
        return [f"{names[i]!r} {self.verdict(i)}" for i in bad]

    def get_state(self) -> State:
        return {name: values.copy() for name, values in self._state.items()}

    def set_state(self, state: State) -> None:
        """A checkpoint may have none, and the screen then starts afresh."""
        for name, values in self._state.items():
            values[:] = checked_entry(state, name, values, finite=False) if state else np.nan
