"""Choosing an ESN's options from its training data."""

from typing import Any

from dpcfast.data._record import as_records
from dpcfast.models._esn import ESN

# In the order searched: the time scale matters most.
_CHOICES: dict[str, tuple[float, ...]] = {
    "leak": (0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 1.0),
    "input_scale": (0.05, 0.1, 0.2, 0.5, 1.0, 2.0),
    "spectral_radius": (0.5, 0.7, 0.9, 0.999),
    "bias_scale": (0.1, 0.3, 1.0),
    "feedback_scale": (0.05, 0.2, 0.5, 1.0, 2.0),
}
_MOST_SWEEPS = 2


def _error(model: ESN) -> float:
    assert model.validation_error_ is not None
    return model.validation_error_


def _descend(records: Any, fixed: dict[str, Any]) -> ESN:
    """Try each free option's choices in turn, keeping the best, until a sweep changes nothing."""
    best = ESN(**fixed).fit(records)
    free = [
        name
        for name in _CHOICES
        if name not in fixed and (name != "feedback_scale" or fixed["feedback"])
    ]
    tried = [best.options]
    for name in free * _MOST_SWEEPS:
        for value in _CHOICES[name]:
            options = best.options | {name: value}
            if options not in tried:
                tried.append(options)
                best = min(best, ESN(**options).fit(records), key=_error)
    return best


def tune_esn(u: Any, y: Any = None, **fixed: Any) -> ESN:
    """The fitted ESN with the least cross-validated free-run error on this data.

    The data come as for `ESN.fit`. The search covers leak, input_scale, spectral_radius,
    bias_scale, feedback, feedback_scale and ridge; any option of `ESN` given as a keyword stays as
    given. It costs up to about 80 fits, or 35 with `feedback=False`.
    """
    records = as_records(u, y)
    checked = ESN(**fixed).options
    fixed = {name: checked[name] for name in (*fixed, "seed")}
    if isinstance(checked["ridge"], float):
        fixed["ridge"] = [checked["ridge"]]
    feedbacks = [fixed["feedback"]] if "feedback" in fixed else [False, True]
    return min((_descend(records, fixed | {"feedback": on}) for on in feedbacks), key=_error)
