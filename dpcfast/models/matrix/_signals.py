"""What a matrix knows of its signals: their names, operating point, ranges and noise."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.data import Scaling


@dataclass(frozen=True)
class Signal:
    """`level` is its operating point. Its `range` may not be known."""

    level: float = 0.0
    range: tuple[float, float] | None = None
    noise: float = 0.0


Signals = dict[str, Signal]


def checked_signals(
    kind: str, names: Any, used: Iterable[str], level: Any, ranges: Any, noise: Any = 0.0
) -> Signals:
    """`kind` is "input" or "output". Without `names`, they are those that the paths have `used`."""
    found = tuple(dict.fromkeys(used))
    if names is not None:
        count = (
            len(names)
            if isinstance(names, list | tuple | np.ndarray) and _checks.is_list(names)
            else 1
        )
        given = _checks.names(f"{kind}_names", names, count, "")
        if missing := [name for name in found if name not in given]:
            raise ValueError(f"a path has the {kind} {missing[0]!r}, which {kind}_names lacks")
        found = given
    if not found:
        raise ValueError(f"a matrix needs at least one {kind}; give a path, or {kind}_names")
    level_name = "u0" if kind == "input" else "y0"
    levels = _numbers(level_name, level, found, -math.inf)
    ends, deviations = _ranges(f"{kind}_range", ranges, found), _numbers("noise", noise, found, 0)
    return dict(zip(found, map(Signal, levels, ends, deviations), strict=True))


def _in_order(option: str, by_name: Mapping[str, Any], names: Sequence[str], absent: Any) -> Any:
    if unknown := [name for name in by_name if name not in names]:
        raise ValueError(f"{option} names {unknown[0]!r}, but the signals are {list(names)}")
    return [by_name.get(name, absent) for name in names]


def _numbers(option: str, value: Any, names: Sequence[str], least: float) -> list[float]:
    if isinstance(value, Mapping):
        value = _in_order(option, value, names, 0.0)
    _checks.require_labels_in_order(option, value, names)
    return _checks.per_channel(option, value, len(names), least=least).tolist()


def _ranges(option: str, value: Any, names: Sequence[str]) -> list[tuple[float, float] | None]:
    if value is None:
        return [None] * len(names)
    if isinstance(value, Mapping):
        pairs = _in_order(option, value, names, None)
        return [
            _ranges(f"{option}[{n!r}]", pair, [n])[0] for n, pair in zip(names, pairs, strict=True)
        ]
    return [(low, high) for low, high in _checks.ranges(option, value, len(names)).tolist()]


def options_of(inputs: Signals, outputs: Signals) -> dict[str, Any]:
    """As `ModelMatrix` takes them."""
    return {
        "input_names": list(inputs),
        "output_names": list(outputs),
        "u0": {name: signal.level for name, signal in inputs.items()},
        "y0": {name: signal.level for name, signal in outputs.items()},
        "input_range": {name: signal.range for name, signal in inputs.items() if signal.range},
        "output_range": {name: signal.range for name, signal in outputs.items() if signal.range},
        "noise": {name: signal.noise for name, signal in outputs.items()},
    }


def levels_of(signals: Signals) -> Floats:
    return np.array([signal.level for signal in signals.values()])


def has_ranges(signals: Signals) -> bool:
    return all(signal.range for signal in signals.values())


def scaling_of(signals: Signals) -> Scaling:
    """A signal without a range has a span of 1, which a controller takes for unknown."""
    rows = [
        (each.range[0], each.range[1] - each.range[0]) if each.range else (each.level - 0.5, 1.0)
        for each in signals.values()
    ]
    return Scaling(*np.transpose(rows))
