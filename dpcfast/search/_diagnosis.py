"""What kind of plant and log this is, which decides the candidates and how they are ranked."""

import math
import warnings
from dataclasses import dataclass

import numpy as np

from dpcfast.data import Feedback, Record, find_feedback
from dpcfast.models import ProcessModel, Subspace, fit_quietly, run_along, scores

_LEAST_GROWTH = 20.0  # e-foldings over the log, which no open-loop log survives
_SHORTEST_HORIZON, _SHORTEST_UNSTABLE_HORIZON = 20, 3
_UNDISTURBED_R_SQUARED = 0.9
_LEAST_RAMP_SHARE = 0.25  # of an output's range


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """`growth` is an unstable plant's, in e-foldings a sample. `process` is a fitted model, and
    `is_disturbed` says that its free run strays from the log."""

    feedback: Feedback | None
    growth: float
    process: ProcessModel | None
    is_disturbed: bool
    n_samples: int

    @classmethod
    def of(
        cls, records: list[Record], feedback: Feedback | None, process: ProcessModel | None
    ) -> "Diagnosis":
        strays = process is None or _strays(process, records)
        return cls(
            feedback, _growth(records, not feedback), process, strays, sum(map(len, records))
        )

    @property
    def is_closed_loop(self) -> bool:
        return bool(self.feedback or self.growth)

    @property
    def integrates(self) -> bool:
        if (model := self.process) is None:
            return False
        ramps = np.abs(model.gain_) * model.integrates_ * (model.dt_ or 1) * self.n_samples
        effects = ramps * model.input_scaling_.span / model.output_scaling_.span[:, None]
        return bool((effects > _LEAST_RAMP_SHARE).any())

    @property
    def settles(self) -> bool:
        return not (self.growth or self.integrates)

    @property
    def shows_creep(self) -> bool:
        """Whether a model's creep over the whole log would be its own, and not a load's."""
        return self.integrates and not (self.is_disturbed or self.is_closed_loop)

    @property
    def dead_times(self) -> list[int] | None:
        return self.process._dead_samples() if self.process else None

    @property
    def horizon(self) -> int | None:
        """None where the free run is a fair test. Elsewhere it drifts off or blows up, or rewards
        a model for imitating the controller."""
        if self.growth:
            return max(_SHORTEST_UNSTABLE_HORIZON, math.ceil(1 / self.growth))
        if self.settles and not self.feedback:
            return None
        response = 0.0
        if (model := self.process) is not None:
            times = model.dead_time_ + model.time_constant_ + model.second_time_constant_
            response = times.max() / (model.dt_ or 1) * (1 if self.settles else 3)
        return max(_SHORTEST_HORIZON, math.ceil(min(response, self.n_samples / 10)))


def checked_feedback(records: list[Record], feedthrough: bool | None) -> Feedback | None:
    """It refuses a log that shows only a controller, unless the user says that it is the plant."""
    feedback = find_feedback(records)
    if feedback and feedback.unexcited and not feedthrough:
        warnings.warn(str(feedback), UserWarning, stacklevel=5)
        raise ValueError(
            f"the log shows only the controller, not the plant: under feedback "
            f"{', '.join(map(repr, feedback.unexcited))} just follows the output. Log a test with "
            "set-point steps, or with the loop in manual. If no loop was closed, and the plant "
            "answers within a sample, give feedthrough=True (--feedthrough)"
        )
    return feedback


def _strays(model: ProcessModel, records: list[Record]) -> bool:
    runs = np.vstack([run_along(model, record) for record in records])
    fits = scores(np.vstack([record.y for record in records]), runs)[1]
    return not (fits > _UNDISTURBED_R_SQUARED).all()


def _growth(records: list[Record], feedthrough: bool) -> float:
    """A model of one order is often unstable by accident, so three must agree."""
    try:
        models = [Subspace(n, weighting="arx", feedthrough=feedthrough) for n in (4, 8, 16)]
        models = [fit_quietly(model, records) for model in models]
    except (ValueError, np.linalg.LinAlgError):
        return 0.0
    growth = math.log(max(1.0, min(abs(model.poles_[0]) for model in models)))
    return growth if growth * max(map(len, records)) > _LEAST_GROWTH else 0.0
