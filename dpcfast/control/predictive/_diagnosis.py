"""An MPC in words: what it chose, and what is wrong with its loop."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from dpcfast._checks import Floats, Mask
from dpcfast.control.predictive._defaults import Dynamics
from dpcfast.control.predictive._tuning import MpcTuning

_NEAR, _LARGE_LOAD = 0.02, 0.5  # spans


def lost(name: str, verdict: str, samples: float, is_output: bool) -> str:
    result = "its set-point is no longer chased" if is_output else "its last good value is used"
    return f"{name!r} {verdict}. After {samples:.0f} samples with no good reading, {result}."


def mismatch(name: str, surprise: float) -> str:
    return (
        f"The model no longer predicts {name!r}: its errors are {surprise:.0f} times their "
        "expected size. The plant may have changed, a valve may stick, or the sensor may be "
        "noisier than `noise` says."
    )


def untested(name: str, value: float, tested: Floats) -> str:
    return (
        f"{name!r} is {value:.4g}, outside the range that the model was tested on, "
        f"{tested[0]:.4g} to {tested[1]:.4g}."
    )


@dataclass(frozen=True, eq=False)
class Loop:
    """All that an explanation draws on. The inputs are the manipulated ones."""

    input_names: Sequence[str]
    output_names: Sequence[str]
    dynamics: Dynamics
    tuning: MpcTuning
    trusted: Floats
    u: Floats
    loads: Floats
    estimate: Floats

    def why_stuck(self, i: int, aim: float, is_swinging: bool, is_tracked: Mask) -> str:
        kind = "set-point" if is_tracked[i] else "limit"
        name, goal = self.output_names[i], f"its {kind} of {aim:.4g}"
        if is_swinging:
            return (
                f"{name!r} keeps swinging about {goal}. The model may be wrong, or a valve may "
                "stick; try a lower speed."
            )
        causes = [*self._held_inputs(i), *self._rival_limits(i, bool(is_tracked[i]))]
        if not self.dynamics.responds[i]:
            causes = ["no input moves it in the model"]
        elif is_tracked[i] and is_tracked.sum() > self.tuning.in_service.sum():
            causes.append("there are more set-points than inputs in service")
        causes += self._large_loads(i)
        cause = "; ".join(causes) or (
            "the model may be wrong, a valve may not move, or the inputs may be unable to meet "
            "all set-points at once, or too slowly for du_max and speed"
        )
        return f"{name!r} is stuck at {self.estimate[i]:.4g}, away from {goal}: {cause}."

    def _held_inputs(self, i: int) -> Iterator[str]:
        tuning, near = self.tuning, _NEAR * self.dynamics.input_scale
        for j, (name, u) in enumerate(zip(self.input_names, self.u, strict=True)):
            low, high = self.trusted[:, j]
            if not tuning.in_service[j]:
                if self.dynamics.acts_on[i, j]:
                    yield f"{name!r} is out of service"
            elif u <= tuning.u_min[j] + near[j]:
                yield f"{name!r} is at its lower limit"
            elif u >= tuning.u_max[j] - near[j]:
                yield f"{name!r} is at its upper limit"
            elif not low + near[j] < u < high - near[j]:
                yield (
                    f"{name!r} is at the edge of the range that the model was tested on, "
                    f"{low:.4g} to {high:.4g} (test more widely, or pass extrapolate=True)"
                )

    def _rival_limits(self, i: int, is_tracked: bool) -> Iterator[str]:
        tuning, near = self.tuning, _NEAR * self.dynamics.output_scale
        is_bound = (self.estimate <= tuning.y_min + near) | (self.estimate >= tuning.y_max - near)
        for other in np.flatnonzero(is_bound).tolist():
            if is_tracked or (
                other != i and tuning.limit_priority[other] >= tuning.limit_priority[i]
            ):
                yield f"the limit on {self.output_names[other]!r} stands against it"

    def _large_loads(self, i: int) -> Iterator[str]:
        is_large = np.abs(self.loads) > _LARGE_LOAD * self.dynamics.input_scale
        for j in np.flatnonzero(is_large & self.dynamics.acts_on[i]).tolist():
            yield (
                f"the load on {self.input_names[j]!r} is estimated at {self.loads[j]:.3g}, which "
                "points to a large upset, a valve that does not move, or a wrong model"
            )

    def tables(self) -> list[str]:
        """Of each channel's dynamics and settings."""
        dynamics, tuning = self.dynamics, self.tuning
        settling = np.where(dynamics.runs_away, "runs away", dynamics.settling_time.astype(str))
        outputs = {
            "output": self.output_names,
            "span": dynamics.output_scale,
            "dead time": dynamics.dead_time,
            "settles in": np.where(dynamics.responds, settling, "no response"),
            "noise": tuning.noise,
            "bias drift": tuning.bias_drift,
            "sensor timeout": tuning.sensor_timeout,
        }
        inputs = {
            "input": self.input_names,
            "span": dynamics.input_scale,
            "move weight": tuning.move_weight,
            "load drift": tuning.load_drift,
        }
        if np.isfinite(self.trusted).any():
            inputs["kept within"] = [f"{low:.4g} to {high:.4g}" for low, high in self.trusted.T]
        return [*_table(outputs), "", *_table(inputs)]


def _table(columns: dict) -> list[str]:
    cells = [
        [title, *(cell if isinstance(cell, str) else f"{cell:.4g}" for cell in column)]
        for title, column in columns.items()
    ]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in cells]
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
