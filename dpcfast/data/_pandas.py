"""What a DataFrame or Series says beyond its numbers: its columns' names, and its index."""

import datetime
import warnings
from typing import Any

import numpy as np

from dpcfast.reading import is_even


def column_names(data: Any) -> list[str] | None:
    """The labels of a DataFrame or Series, where they are distinct texts."""
    labels: list[Any] = (
        list(data.columns) if hasattr(data, "columns") else [getattr(data, "name", None)]
    )
    usable = all(isinstance(label, str) for label in labels) and len(set(labels)) == len(labels)
    return labels if usable else None


def plain_times(time: Any) -> np.ndarray | None:
    """Stamps as datetime64, in UTC if they have a zone, and time spans as seconds; else None."""
    time = getattr(time, "array", time)
    if hasattr(time, "to_timestamp"):
        time = time.to_timestamp()
    if getattr(time, "tz", None) is not None:
        time = time.tz_convert(None)
    if isinstance(time, list | tuple) and not all(map(np.isscalar, time)):
        time = np.fromiter(time, object)  # it may be ragged
    array = np.asarray(time)
    if array.dtype == object and array.ndim == 1 and array.size:
        import pandas

        if all(isinstance(item, datetime.date) for item in array):
            array = pandas.to_datetime(array, utc=True).tz_convert(None).to_numpy()
        elif all(isinstance(item, datetime.timedelta) for item in array):
            array = pandas.to_timedelta(array).to_numpy()
    if array.dtype.kind == "m":
        return array / np.timedelta64(1, "s")
    return array if array.dtype.kind == "M" else None


def time_index(*data: Any) -> np.ndarray | None:
    """That of the first to have one."""
    indexes = (plain_times(each.index) for each in data if hasattr(each, "iloc") and len(each))
    return next((index for index in indexes if index is not None and (index == index).any()), None)


def require_same_index(u: Any, y: Any) -> None:
    """Rows are paired by position, which is not what pandas would do."""
    if not (hasattr(u, "iloc") and hasattr(y, "iloc")) or u.index.equals(y.index):
        return
    one, other = plain_times(u.index), plain_times(y.index)
    if one is not None and other is not None and np.array_equal(one, other):
        return  # the same moments, in different zones
    pairs = enumerate(zip(u.index, y.index, strict=False))
    where = next(
        (f"row {i} is at {a} in u and at {b} in y" for i, (a, b) in pairs if a != b),
        f"they have {len(u)} and {len(y)} rows",
    )
    raise ValueError(
        f"u and y have different indexes: {where}; take both from one DataFrame, or match them "
        "with u.align(y, join='inner', axis=0)"
    )


def warn_of_spacing(name: str, data: Any, dt: float | None) -> None:
    """For a call that gives a row for each row, and so cannot open the gaps of a time index."""
    time = time_index(data)
    if time is None or len(time) < 2:
        return
    seconds = (time - time[0]) / np.timedelta64(1, "s") if time.dtype.kind == "M" else time
    if seconds[-1] < seconds[0] or not is_even(seconds):
        fault = "has gaps or is out of order, but its rows are taken as consecutive samples"
    elif dt and abs((step := (seconds[-1] - seconds[0]) / (len(time) - 1)) / dt - 1) > 0.05:
        fault = f"steps by {step:g} s, but the model's sample time is {dt:g} s"
    else:
        return
    warnings.warn(f"the time index of {name} {fault}; see dpcfast.read_record", stacklevel=4)
