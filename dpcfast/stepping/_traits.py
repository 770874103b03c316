"""What a model says of itself, so that a controller needs to know no family."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dpcfast._checks import Floats


@dataclass(frozen=True, eq=False)
class Traits:
    """None is what the model does not know. A range is a row of lows and a row of highs."""

    # The ranges that it scales its signals by.
    input_range: Floats | None = None
    output_range: Floats | None = None
    # Of its training data: the range of the inputs, and each output's noise.
    tested: Floats | None = None
    noise: Floats | None = None
    # The range outside which its equations refuse an input.
    limits: Floats | None = None
    # A simulated plant's inputs now; `stepper(None)` starts from its present state.
    live_inputs: Floats | None = None
    # (outputs, inputs): how far each path may be from the truth, as a share of its size.
    doubt: Floats | None = None


def traits_of(model: Any) -> Traits:
    """A user's own model may give `input_min` and `input_max`."""
    if hasattr(model, "_traits"):
        return model._traits()
    if hasattr(model, "input_min") and hasattr(model, "input_max"):
        limits = np.array([model.input_min, model.input_max], float)
        return Traits(input_range=limits, limits=limits)
    return Traits()
