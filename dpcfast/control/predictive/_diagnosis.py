"""An MPC in words: what it chose, and what is wrong with its loop."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dpcfast._checks import Floats
from dpcfast.control._settings import Settings
from dpcfast.control._status import Status
from dpcfast.control.predictive._design import MpcDesign
from dpcfast.control.predictive._kernel import MpcKernel

_NEAR, _LARGE_LOAD = 0.02, 0.5  # spans


@dataclass(frozen=True, eq=False, repr=False)
class Health:
    """Over the last thousand samples or so.

    `prediction_error` is each output's, as a multiple of what the filter expects: about 1 or less
    is sound, and over 2 says that the model or `noise` is wrong. The others are shares of the time.
    """

    prediction_error: Floats
    input_at_limit: Floats
    output_at_limit: Floats
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]

    def __repr__(self) -> str:
        outputs = {"output": self.output_names, "prediction error": self.prediction_error.round(2)}
        outputs["at a limit"] = tuple(f"{share:.0%}" for share in self.output_at_limit)
        inputs = {
            "input": self.input_names,
            "at a limit": [f"{s:.0%}" for s in self.input_at_limit],
        }
        return "\n".join([*text_table(outputs), "", *text_table(inputs)])


class Diagnosis:
    def __init__(self, design: MpcDesign, settings: Settings, kernel: MpcKernel) -> None:
        self.design, self.settings, self.kernel = design, settings, kernel
        self.dynamics, self.estimate = design.dynamics, kernel.estimate()
        self.trusted, self.output_names = design.trusted[:, design.moved], design.output_names
        self.input_names = [design.input_names[i] for i in design.moved]

    def sentences(self) -> Iterator[str]:
        yield from (self._sentence(*trouble) for trouble in self.kernel.troubles())
        if halvings := float(self.kernel.halvings):
            yield (
                f"The speed is lowered from {self.settings.speed:g} to "
                f"{self.settings.speed / 2**halvings:g} to end a swing. It returns by steps after "
                "a long calm, or at once with a new model or speed."
            )

    def _sentence(self, status: Status, i: int) -> str:
        """On the signal at the position `i`."""
        design, kernel = self.design, self.kernel
        if status is Status.STUCK:
            return self._why_stuck(i)
        if status is Status.OSCILLATING:
            return self._why_swinging(i)
        if status is Status.MODEL_MISMATCH and kernel.shortfall(i):
            return self._why_short(i)
        if status is Status.MODEL_MISMATCH:
            return (
                f"The model no longer predicts {self.output_names[i]!r}: its errors are "
                f"{kernel.surprise[i]:.0f} times their expected size. The plant may have changed, "
                "a valve may stick, or the sensor may be noisier than `noise` says."
            )
        if status is Status.UNTESTED_INPUT:
            low, high = design.trusted[:, i]
            return (
                f"{design.input_names[i]!r} is {kernel.model_inputs()[i]:.4g}, outside the range "
                f"that the model was tested on, {low:.4g} to {high:.4g}."
            )
        if (j := i - len(self.output_names)) < 0:
            name, verdict = self.output_names[i], kernel.screens[0].verdict(i)
        else:
            name, verdict = design.input_names[design.measured[j]], kernel.screens[1].verdict(j)
        result = "its set-point is no longer chased" if j < 0 else "its last good value is used"
        samples = kernel.silence[i]
        if j < 0 and samples <= self.settings.sensor_timeout[i]:
            result = "MPC goes on from its prediction"
        return f"{name!r} {verdict}. After {samples:.0f} samples with no good reading, {result}."

    def _why_swinging(self, j: int) -> str:
        if self.kernel.halvings:
            cause = "The plant may have changed"
        elif self.dynamics.is_unstable:
            cause = "The plant may have changed. It is unstable, so MPC keeps its speed"
        else:
            cause = "The cause may be a changed plant, a sticking valve or another loop"
        period = self.kernel.swing_period(j)
        return f"{self.input_names[j]!r} keeps swinging, about every {period:.0f} samples. {cause}."

    def _why_short(self, i: int) -> str:
        """The input that has moved most on this output's behalf is the likeliest cause."""
        history, moved = self.kernel.history(), self.design.moved
        rows = history.rows[-int(min(4 * self.settings.alarm_after[i], len(history.rows))) :]
        moves = np.ptp(np.vstack([rows[:, moved], self.kernel.u]), axis=0)
        j = int(np.argmax(np.abs(self.dynamics.lasting_gains()[i]) * moves))
        return (
            f"Since its set-point changed, {self.output_names[i]!r} has done much less than the "
            f"model predicts. {self.input_names[j]!r} may not be moving, or may act the wrong way."
        )

    def _why_stuck(self, i: int) -> str:
        is_tracked, aim = self.kernel.is_tracked, self.kernel.aim[i]
        kind = "set-point" if is_tracked[i] else "limit"
        name, goal = self.output_names[i], f"its {kind} of {aim:.4g}"
        if self.kernel.is_swinging(i):
            return (
                f"{name!r} keeps swinging about {goal}. The model may be wrong, or a valve may "
                "stick; try a lower speed."
            )
        causes = [*self._held_inputs(i), *self._rival_limits(i, bool(is_tracked[i]))]
        if not self.dynamics.responds[i]:
            causes = ["no input moves it in the model"]
        elif is_tracked[i] and is_tracked.sum() > self.settings.in_service.sum():
            causes.append("there are more set-points than inputs in service")
        causes += self._large_loads(i)
        cause = "; ".join(causes) or (
            "the model may be wrong, a valve may not move, or the inputs may be unable to meet "
            "all set-points at once, or too slowly for du_max and speed"
        )
        return f"{name!r} is stuck at {self.estimate[i]:.4g}, away from {goal}: {cause}."

    def _held_inputs(self, i: int) -> Iterator[str]:
        settings, near = self.settings, _NEAR * self.dynamics.input_scale
        for j, (name, u) in enumerate(zip(self.input_names, self.kernel.u, strict=True)):
            low, high = self.trusted[:, j]
            if not settings.in_service[j]:
                if self.dynamics.acts_on[i, j]:
                    yield f"{name!r} is out of service"
            elif u <= settings.u_min[j] + near[j]:
                yield f"{name!r} is at its lower limit"
            elif u >= settings.u_max[j] - near[j]:
                yield f"{name!r} is at its upper limit"
            elif not low + near[j] < u < high - near[j]:
                yield (
                    f"{name!r} is at the edge of the range that the model was tested on, "
                    f"{low:.4g} to {high:.4g} (test more widely, or pass extrapolate=True)"
                )

    def _rival_limits(self, i: int, is_tracked: bool) -> Iterator[str]:
        settings, near = self.settings, _NEAR * self.dynamics.output_scale
        is_bound = (self.estimate <= settings.y_min + near) | (
            self.estimate >= settings.y_max - near
        )
        for other in np.flatnonzero(is_bound).tolist():
            if is_tracked or (
                other != i and settings.limit_priority[other] >= settings.limit_priority[i]
            ):
                yield f"the limit on {self.output_names[other]!r} stands against it"

    def _large_loads(self, i: int) -> Iterator[str]:
        is_large = np.abs(self.kernel.loads) > _LARGE_LOAD * self.dynamics.input_scale
        for j in np.flatnonzero(is_large & self.dynamics.acts_on[i]).tolist():
            name, load = self.input_names[j], self.kernel.loads[j]
            yield (
                f"the load on {name!r} is estimated at {load:.3g}, which "
                "points to a large upset, a valve that does not move, or a wrong model"
            )

    def summary(self, is_horizon_given: bool) -> str:
        design, dynamics, settings = self.design, self.dynamics, self.settings
        reason = "as given" if is_horizon_given else dynamics.why_horizon(design.horizon)
        time = "" if design.dt is None else f" of {design.dt:g}"
        head = [
            f"MPC on {design.model!r}",
            f"horizon: {design.horizon} samples{time}, {reason}",
            f"moves:   {design.moves}, spread over {', '.join(map(str, design.blocks))} samples",
            f"speed:   {settings.speed:g}"
            + f", on defaults slowed to {dynamics.pace:.2g} for their margins"
            * (dynamics.pace < 1),
            "filter:  Kalman, with a load on each input and a bias on each output",
        ]
        settling = np.where(dynamics.runs_away, "runs away", dynamics.settling_time.astype(str))
        outputs = {
            "output": self.output_names,
            "span": dynamics.output_scale,
            "dead time": dynamics.dead_time,
            "settles in": np.where(dynamics.responds, settling, "no response"),
            "noise": settings.noise,
            "bias drift": settings.bias_drift,
            "sensor timeout": settings.sensor_timeout,
            "alarm after": settings.alarm_after,
        }
        inputs = {
            "input": self.input_names,
            "span": dynamics.input_scale,
            "move weight": settings.move_weight,
            "load drift": settings.load_drift,
        }
        if np.isfinite(self.trusted).any():
            inputs["kept within"] = [f"{low:.4g} to {high:.4g}" for low, high in self.trusted.T]
        return "\n".join([*head, "", *text_table(outputs), "", *text_table(inputs)])


def text_table(columns: dict) -> list[str]:
    cells = [
        [title, *(cell if isinstance(cell, str) else f"{cell:.4g}" for cell in column)]
        for title, column in columns.items()
    ]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in cells]
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
