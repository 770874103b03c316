"""Numbers that a logger may have written for no value."""

import numpy as np

from dpcfast._checks import Floats

_USUAL = (-999, -999.25, -999.9, -9999, -99999, -999999)
_USUAL_IF_APART = (999, 999.9, 9999, 9999.9, 99999, 888.8, 32767, -32767, -32768, 65535, -127)
_LEAST_LEVELS, _LEAST_DISTANCE = 5, 1.25  # the last in ranges of the other values


def likely_sentinels(values: Floats) -> list[float]:
    """The usual ones, and an extreme that recurs, or is huge, far from all other values."""
    known = values[~np.isnan(values)] if np.isnan(values).any() else values
    if not known.size:
        return []
    low, high = known.min(), known.max()
    found = [value for value in _USUAL if low <= value <= high and (known == value).any()]
    for extreme, other in ((low, high), (high, low)):
        is_extreme = known == extreme
        is_telling = extreme in _USUAL_IF_APART or abs(extreme) >= 1e20
        # A level at which a signal only starts or ends is no dropout.
        recurs = np.count_nonzero(is_extreme) > 1 and np.count_nonzero(np.diff(is_extreme)) > 1
        if is_telling or recurs:
            # A few values are enough to rule it out, and much quicker than all.
            parts = (known[:: len(known) // 1000 | 1], known)
            if extreme not in found and all(
                _is_apart(extreme, other, p, p is known and not is_telling) for p in parts
            ):
                found.append(float(extreme))
    return found


def _is_apart(value: float, other: float, values: Floats, needs_levels: bool) -> bool:
    """`other` is the opposite extreme, which may be a sentinel too."""
    rest = values[values != value]
    for part in (rest, rest[rest != other]):
        is_far = part.size and np.abs(part - value).min() > _LEAST_DISTANCE * np.ptp(part)
        if is_far and (not needs_levels or len(np.unique(part)) >= _LEAST_LEVELS):
            return True
    return False
