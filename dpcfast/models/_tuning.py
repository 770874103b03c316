"""Choosing an ESN's options from its training data."""

from typing import Any

import numpy as np

from dpcfast.data._record import as_records
from dpcfast.models._esn import ESN

_CHOICES: dict[str, tuple[Any, ...]] = {
    "leak": (0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 1.0),
    "input_scale": (0.1, 0.2, 0.5, 1.0, 2.0, 4.0),
    "spectral_radius": (0.5, 0.7, 0.9, 0.999),
    "bias_scale": (0.1, 0.3, 1.0),
    "feedback": (False, True),
    "feedback_scale": (0.05, 0.2, 0.5, 1.0, 2.0),
}
_SPREAD_TRIALS = 24


def tune_esn(u: Any, y: Any = None, **fixed: Any) -> ESN:
    """The fitted ESN that cross-validates best on this data, judged as `ESN` judges ridges.

    The data come as for `ESN.fit`. The search covers leak, input_scale, spectral_radius,
    bias_scale, feedback, feedback_scale and ridge; any option of `ESN` given as a keyword stays as
    given. It costs up to 46 fits.
    """
    records = as_records(u, y)
    start = ESN(**fixed).options
    if isinstance(start["ridge"], float):
        start["ridge"] = [start["ridge"]]
    free = {name: values for name, values in _CHOICES.items() if name not in fixed}
    best, tried = ESN(**start).fit(records), [start]

    def attempt(options: dict[str, Any]) -> None:
        nonlocal best
        if not options["feedback"]:
            options["feedback_scale"] = start["feedback_scale"]
        if options not in tried:
            tried.append(options)
            model = ESN(**options).fit(records)
            if model._trained().rank < best._trained().rank:
                best = model

    # The options interact, so first spread trials over all of them, each value about equally often.
    rng = np.random.default_rng(start["seed"])
    spread = {
        name: rng.permutation(np.resize(values, _SPREAD_TRIALS)) for name, values in free.items()
    }
    for trial in range(_SPREAD_TRIALS):
        attempt(start | {name: values[trial].item() for name, values in spread.items()})
    for name, values in free.items():
        for value in values:
            attempt(best.options | {name: value})
    return best
