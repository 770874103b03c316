"""What the user knows of the plant, and whether a model agrees with it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dpcfast.grading import Reference, rms
from dpcfast.models import Model, for_each_path

# Of an output's largest response. No nonlinear family can leave a path out altogether.
_NOTHING, _NOTHING_IF_NONLINEAR = 1e-6, 0.05
_UNSETTLED = 0.1


@dataclass(frozen=True)
class Knowledge:
    """As `identify` takes it, with a dead time for each input."""

    feedthrough: bool | None
    dead_time: list[int] | None
    signs: Any
    settling_time: float | None

    @property
    def of_paths(self) -> dict[str, Any]:
        return {"signs": self.signs, "settling_time": self.settling_time}

    def objection(self, model: Model, is_linear: bool, reference: Reference) -> str | None:
        """Of a model whose family could not be told."""
        if self.of_paths.keys() <= model.options.keys():
            return None
        if self.signs is None and self.settling_time is None:
            return None
        settling = int((self.settling_time or 0) / (model.dt_ or 1))
        responses = reference.responses_of(model, max(len(reference.response), 3 * settling))
        responses /= np.abs(responses).max(axis=(0, 2))[:, None] + 1e-300
        signs = for_each_path("signs", self.signs, *responses.shape[1:])
        least = _NOTHING if is_linear else _NOTHING_IF_NONLINEAR
        if ((signs == 0) & (rms(responses) > least) | (signs * responses[-1] < -least)).any():
            return "it goes against the signs given"
        if self.settling_time and np.ptp(responses[settling:], axis=0).max() > _UNSETTLED:
            return "it takes longer than the settling time given"
        return None
