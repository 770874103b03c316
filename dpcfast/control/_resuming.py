"""Settings in a checkpoint, and whose hold after a resume: the constructor's, or its own."""

from typing import Any

import numpy as np

from dpcfast.control._settings import LIMIT_PAIRS, LIMITS, Settings
from dpcfast.stepping import State, checked_entry, nested


def saved_settings(now: Settings, built: Settings, with_tuning: bool, prefix: str) -> State:
    """`built` is the constructor's. A resume looks for changes in its limits, or in all of it."""
    state = {prefix + name: np.array(value, float) for name, value in now.values.items()}
    first = built.values if with_tuning else built.limits
    flags = {name: [each.given[name] is None for each in (now, built)] for name in first}
    chosen = {name: pair for name, pair in flags.items() if any(pair) and name not in LIMITS}
    return state | nested("built", first) | nested("chosen", chosen)


def resumed_settings(
    state: State, built: Settings, prefix: str
) -> tuple[dict[str, Any], dict[str, Any], list[str]]:
    """The checkpoint's settings, which an operator may have set, but for those that the user has
    since changed in the constructor: as given, as values, and a phrase for each such change."""
    given, values, changes = {}, {}, []
    for name, own in built.values.items():
        defaults = {prefix + name: own, f"chosen.{name}": np.zeros(2), **state}
        saved = before = checked_entry(defaults, prefix + name, own, finite=False)
        was_chosen, was_left_open = checked_entry(defaults, f"chosen.{name}", [0, 0])
        is_open, is_changed = built.given[name] is None, np.array(False)
        if f"built.{name}" in state and not (is_open and was_left_open):
            before = checked_entry(state, f"built.{name}", own, finite=False)
            is_changed = ~np.isclose(before, own, rtol=1e-6, atol=0, equal_nan=True)
        elif name in LIMITS:
            # This checkpoint does not say what its constructor had, so the tighter limit holds.
            is_changed = own > saved if name.endswith("min") else own < saved
        value = values[name] = np.where(is_changed, own, saved)[()]
        if is_changed.any():
            changes.append(f"{name} is {value.tolist()}, and was {before.tolist()}")
        is_own = np.allclose(value, own, rtol=1e-6, atol=0, equal_nan=True)
        given[name] = (
            None if (is_open and is_own) or (was_chosen and not is_changed.any()) else value
        )
    for low, high in LIMIT_PAIRS:
        if changes and low in values:
            is_crossed = values[low] > values[high]
            for name in (low, high):
                given[name] = np.where(is_crossed, built.values[name], values[name])
    return given, values, changes
