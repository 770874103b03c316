"""What a controller expects after a sample, for the operators' tags, their page and the log."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dpcfast._checks import Floats, Mask

_NEAR = 0.005  # spans


@dataclass(frozen=True, eq=False)
class Outlook:
    """Each array is of the manipulated inputs and then of the outputs. NaN is not known.

    `path` is (samples ahead, signals). `errors` are of the outputs alone: the reading, less what
    was predicted a sample ago.
    """

    low: Floats
    high: Floats
    spans: Floats
    is_off: Mask
    path: Floats
    errors: Floats

    @classmethod
    def of(
        cls,
        controller: Any,
        y: Floats,
        off_inputs: Mask,
        off_outputs: Mask,
        has_moved: bool,
        last: "Outlook | None",
    ) -> Self:
        settings, design, m = controller._settings.values, controller._design, len(off_inputs)
        low, high = (
            np.r_[settings[f"u_{end}"], settings.get(f"y_{end}", np.full(len(y), none))]
            for end, none in (("min", -np.inf), ("max", np.inf))
        )
        path = np.r_[controller._u, y * np.nan][None]
        if has_moved and hasattr(controller, "blocks"):
            moves, blocks = controller.planned_moves, controller.blocks
            ahead, inputs = controller.prediction, np.tile(controller._u, (controller.horizon, 1))
            later = np.repeat(moves[1:] / blocks[1:, None], blocks[1:], axis=0).cumsum(axis=0)
            inputs[1:] += (
                later[np.arange(len(inputs) - 1).clip(max=len(later) - 1)] if len(later) else 0
            )
            path = np.hstack([inputs, ahead])
        errors = y - (np.nan if last is None else last.path[0, m:])
        spans, is_off = np.r_[design.input_span, design.output_span], np.r_[off_inputs, off_outputs]
        return cls(low, high, spans, is_off, path, errors)

    @property
    def settled(self) -> Floats:
        return self.path[-1]

    @property
    def at_limit(self) -> Floats:
        """-1 or 1 for a signal that will settle at its low or high limit, or beyond it; else 0."""
        near = _NEAR * self.spans
        return 1.0 * (self.settled >= self.high - near) - (self.settled <= self.low + near)
