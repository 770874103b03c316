"""Checks of users' options and arrays. Each error names the argument, what came and what fits."""

import datetime
import math
import numbers
import os
from collections.abc import Iterable, Sequence, Set
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpcfast import _core

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]
Counts = int | list[int]  # one for all channels, or one for each
FilePath = str | os.PathLike[str]

# No physical quantity is larger, and squares of numbers up to this cannot overflow.
LARGEST = 1e100
MOST_LAGS = 5000  # samples, of a fitted model's memory or dead time


def integer(name: str, value: Any, *, least: int = 1, most: int | None = None) -> int:
    if isinstance(value, (int, np.integer)) and not isinstance(value, bool):
        number = int(value)
        if least <= number and (most is None or number <= most):
            return number
    bounds = f"of at least {least}" if most is None else f"from {least} to {most}"
    raise ValueError(f"{name} must be an integer {bounds}, got {value!r}")


def number(
    name: str,
    value: Any,
    *,
    above: float = -math.inf,
    least: float = -LARGEST,
    below: float = math.inf,
    most: float = LARGEST,
) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool | np.timedelta64):
        real = math.inf if isinstance(value, int) and abs(value) > 2 * LARGEST else float(value)
        if above < real < below and least <= real <= most:
            return real
    stated = {"above": above, "at least": least, "below": below, "at most": most}
    bounds = " and ".join(f"{word} {at:g}" for word, at in stated.items() if abs(at) < LARGEST)
    raise ValueError(f"{name} must be a finite number{bounds and ' ' + bounds}, got {value!r}")


def seconds(value: Any) -> Any:
    """Those of a time delta. Anything else stays as it is."""
    if isinstance(value, np.timedelta64) and np.datetime_data(value.dtype)[0] not in "YM":
        return float(value / np.timedelta64(1, "s"))
    if hasattr(value, "to_timedelta64"):  # pandas, whose total_seconds() drops the nanoseconds
        return seconds(value.to_timedelta64())
    return value.total_seconds() if isinstance(value, datetime.timedelta) else value


def sample_time(value: Any) -> float | None:
    """None where it is not known."""
    return None if value is None else number("dt", seconds(value), above=0)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def path(name: str, value: Any) -> Any:
    """`open` would take an integer for a file that is already open, and close it."""
    if not isinstance(value, str | bytes | os.PathLike):
        raise TypeError(f"{name} must be the path of a file, got {value!r}")
    return value


def seed(value: Any) -> int:
    """A seed that can be saved: None draws a fresh one."""
    if value is None:
        return int(np.random.default_rng().integers(2**53))
    return integer("seed", value, least=0)


def is_list(value: Any) -> bool:
    """Rather than one value. `np.ndim` alone would trip over a ragged list."""
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def counts(name: str, value: Any, least: int, most: int) -> Counts:
    if isinstance(value, list | tuple | np.ndarray) and is_list(value):
        return [integer(name, item, least=least, most=most) for item in value]
    return integer(name, value, least=least, most=most)


def count_per_channel(name: str, given: Counts, names: tuple[str, ...]) -> list[int]:
    if isinstance(given, list) and len(given) != len(names):
        raise ValueError(f"{name} must be one number or one for each of {list(names)}, got {given}")
    return given if isinstance(given, list) else [given] * len(names)


def texts(name: str, value: Any) -> list[str]:
    items = [value] if isinstance(value, str) else value
    if not isinstance(items, list | tuple) or not all(isinstance(item, str) for item in items):
        raise ValueError(f"{name} must be a list of texts, got {value!r}")
    return list(items)


def _refuse_dates(name: str, frame: Any) -> None:
    """pandas would turn them into huge numbers."""
    kinds = frame.dtypes.items() if frame.ndim > 1 else [(frame.name, frame.dtype)]
    for label, kind in kinds:
        if kind.kind in "Mm":
            raise ValueError(
                f"{name} has times, not a signal, in its column {label!r}; leave it out, or make "
                "it the index"
            )


def floats(name: str, value: Any) -> Floats:
    """`value` as a contiguous float64 array, which may share its memory."""
    if type(value) is np.ndarray and value.dtype == np.float64:
        return np.asarray(value, order="C")
    if hasattr(value, "iloc"):
        _refuse_dates(name, value)
    try:
        if hasattr(value, "to_numpy") and np.asarray(value).dtype == object:
            value = value.to_numpy(dtype=float, na_value=np.nan)
        array = np.asarray(value)
        if value is None or array.dtype.kind not in "biufO":
            raise TypeError(f"got {'None' if value is None else f'values of type {array.dtype}'}")
        array = np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None
    if np.ma.isMaskedArray(value):
        array = np.where(np.ma.getmaskarray(value), np.nan, array)
    return array


def require_finite(name: str, array: Floats, *, gaps: bool = False) -> None:
    """With `gaps`, NaN is allowed."""
    if _core.is_within(array, LARGEST):
        return
    bad = np.abs(array) > LARGEST if gaps else ~(np.abs(array) <= LARGEST)
    if bad.any():
        index = tuple(np.argwhere(bad)[0])
        place = f"{name}[{', '.join(map(str, index))}]" if index else name
        value = "NaN" if np.isnan(array[index]) else f"{array[index]:g}"
        raise ValueError(f"{place} is {value}; {name} must be finite and within ±{LARGEST:g}")


def signal(name: str, value: Any, channels: int | None = None, *, gaps: bool = False) -> Floats:
    """A finite (samples, channels) array; a 1-D one is one channel."""
    array = floats(name, value)
    shape = array.shape
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or array.shape[1] == 0 or channels not in (None, array.shape[1]):
        raise ValueError(f"{name} must have shape (samples, {channels or 'channels'}), got {shape}")
    require_finite(name, array, gaps=gaps)
    return array


def sample(name: str, value: Any, channels: int | None = None, *, finite: bool = True) -> Floats:
    """One value for each channel; a scalar serves for a single channel."""
    array = floats(name, value)
    shape = array.shape
    if array.ndim == 0:
        array = array[None]
    if array.ndim != 1 or array.size == 0 or channels not in (None, array.size):
        raise ValueError(f"{name} must have shape ({channels or 'channels'},), got {shape}")
    if finite:
        require_finite(name, array)
    return array


def per_channel(
    name: str, value: Any, channels: int, *, least: float = -math.inf, finite: bool = True
) -> Floats:
    """A fresh array of one value for each channel; a scalar serves for all. Never NaN."""
    array = floats(name, value)
    if array.shape not in ((), (channels,)):
        raise ValueError(
            f"{name} must be one number or have shape ({channels},), got {array.shape}"
        )
    if finite:
        require_finite(name, array)
    elif np.isnan(array).any():
        raise ValueError(f"{name} holds NaN or None; use an infinity for no limit")
    if (array < least).any():
        raise ValueError(f"{name} must be at least {least:g}, got {array}")
    return np.full(channels, array)


def positive(name: str, value: Any, channels: int, *, finite: bool = True) -> Floats:
    """As `per_channel`, for a scale that is divided by."""
    array = per_channel(name, value, channels, finite=finite)
    if array.min() < 1 / LARGEST:
        raise ValueError(f"{name} must be positive (at least {1 / LARGEST:g}), got {value}")
    return array


def require_same_rows(name: str, array: Floats, other_name: str, other: Floats) -> None:
    if len(array) != len(other):
        raise ValueError(
            f"{name} and {other_name} must have one row for each sample, "
            f"got {len(array)} and {len(other)} rows"
        )


def require_ordered(low_name: str, low: Floats, high_name: str, high: Floats) -> None:
    crossed = (low > high) | (low > LARGEST) | (high < -LARGEST)
    if crossed.any():
        i = int(crossed.argmax())
        raise ValueError(
            f"the limits are crossed: {low_name}[{i}] is {low[i]:g} and "
            f"{high_name}[{i}] is {high[i]:g}, which leaves no value between them"
        )


def require_within(name: str, values: Floats, low: Floats, high: Floats) -> None:
    outside = (values < low) | (values > high)
    if outside.any():
        index = tuple(np.argwhere(outside)[0])
        raise ValueError(
            f"{name}[{', '.join(map(str, index))}] is {float(values[index])!r}, outside its "
            f"limits {low[index[-1]]:g} to {high[index[-1]]:g}"
        )


def ranges(name: str, value: Any, channels: int | None = None) -> Floats:
    """A (channels, 2) array of (low, high) pairs; one pair serves for all channels."""
    array = np.atleast_2d(floats(name, value))
    if array.ndim != 2 or array.shape[1] != 2 or (channels and len(array) not in (1, channels)):
        raise ValueError(
            f"{name} must hold one (low, high) pair, or one for each channel: shape (2,) or "
            f"({channels or 'channels'}, 2), got {np.shape(value)}"
        )
    require_finite(name, array)
    if (array[:, 0] >= array[:, 1]).any():
        raise ValueError(f"{name} must have low below high in every pair, got {array.tolist()}")
    return np.broadcast_to(array, (channels or len(array), 2)).copy()


def names(name: str, value: Sequence[str] | None, channels: int, prefix: str) -> tuple[str, ...]:
    """Distinct channel names; None numbers them after `prefix`."""
    if value is None:
        return tuple(f"{prefix}{i + 1}" for i in range(channels))
    if isinstance(value, Set) or not isinstance(value, Iterable):
        raise ValueError(f"{name} must be a list of names, got {value!r}")
    labels = (value,) if isinstance(value, str) else tuple(map(str, value))
    if len(labels) != channels or len(set(labels)) != channels:
        raise ValueError(f"{name} must hold {channels} distinct name(s), got {list(labels)}")
    return labels


def positions(name: str, items: Any, among: Sequence[str], kind: str) -> list[int]:
    """Of distinct channels, given by name or position."""
    found = []
    for item in items if is_list(items) else [items]:
        if isinstance(item, str) and item not in among:
            raise ValueError(f"{name} names {item!r}, but the {kind} are {list(among)}")
        index = among.index(item) if isinstance(item, str) else item
        found.append(integer(name, index, least=0, most=len(among) - 1))
    if len(set(found)) < len(found):
        raise ValueError(f"{name} must be distinct, got {items!r}")
    return found


def require_order(name: str, labels: Iterable[Any] | None, wanted: Sequence[str]) -> None:
    """Channels count by position, so a model's own name in another place is a mistake."""
    found = [] if labels is None else list(labels)
    if any(label in wanted and label != own for label, own in zip(found, wanted, strict=False)):
        raise ValueError(f"{name} has the channels {found}; the model takes them as {list(wanted)}")


def require_labels_in_order(name: str, value: Any, wanted: Sequence[str]) -> None:
    if axes := getattr(value, "axes", None):  # pandas
        require_order(name, axes[-1], wanted)


def read_only(array: Floats) -> Floats:
    view = array.view()
    view.flags.writeable = False
    return view
