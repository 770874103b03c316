"""Whose limits hold after a resume: the constructor's, or the checkpoint's."""

import numpy as np

from dpcfast.stepping import State, checked_entry, part

_PAIRS = (("u_min", "u_max"), ("y_min", "y_max"))


def with_constructors_changes(state: State, built: State, prefix: str) -> tuple[State, list[str]]:
    """`state` with the settings that the user has since changed in the constructor, and a phrase
    for each. Other settings stay as the checkpoint has them, since an operator may have set them.

    `built` holds this constructor's settings, which `state` names with `prefix`.
    """
    first, merged, changes = part(state, "built"), {}, []
    for name, own in built.items():
        saved = (
            checked_entry(state, prefix + name, own, finite=False)
            if prefix + name in state
            else own
        )
        if name in first:
            before = checked_entry(first, name, own, finite=False)
            is_changed = ~np.isclose(before, own, rtol=1e-6, atol=0, equal_nan=True)
        else:
            # This checkpoint does not say what its constructor had, so the tighter limit holds.
            before, is_changed = saved, own > saved if name.endswith("min") else own < saved
        merged[name] = np.where(is_changed, own, saved)
        if is_changed.any():
            changes.append(f"{name} is {merged[name].tolist()}, and was {before.tolist()}")
    for low, high in _PAIRS:
        if changes and low in merged:
            is_crossed = merged[low] > merged[high]
            merged |= {n: np.where(is_crossed, built[n], merged[n]) for n in (low, high)}
    kept = {prefix + name: value for name, value in merged.items() if prefix + name in state}
    return {**state, **kept}, changes
