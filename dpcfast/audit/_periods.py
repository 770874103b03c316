"""The periods that the user names as not to be fitted."""

from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Mask
from dpcfast.data import Record


def without_periods(records: list[Record], periods: Any) -> list[Record]:
    """Each period is its first and last row, counted through all the records, or their stamps."""
    if not isinstance(periods, list | tuple | np.ndarray) or not all(
        _checks.is_list(each) and len(each) == 2 for each in periods
    ):
        raise ValueError(f"leave_out must be a list of (first, last) pairs, got {periods!r}")
    is_out = np.zeros(sum(map(len, records)), bool)
    for first, last in periods:
        if not (is_within := _between(records, first, last)).any():
            raise ValueError(f"leave_out: the log has no row from {first} to {last}")
        is_out |= is_within
    masks = np.split(np.where(is_out, np.nan, 1.0)[:, None], np.cumsum([*map(len, records)])[:-1])
    return [replace(r, u=r.u * mask, y=r.y * mask) for r, mask in zip(records, masks, strict=True)]


def _between(records: list[Record], *ends: Any) -> Mask:
    if not all(isinstance(end, str | datetime | np.datetime64) for end in ends):
        first, last = (_checks.integer("a row of leave_out", end, least=0) for end in ends)
        rows = np.arange(sum(map(len, records)))
        return (first <= rows) & (rows <= last)
    times = [r.time for r in records if r.time is not None and r.time.dtype.kind == "M"]
    if len(times) < len(records):
        raise ValueError("leave_out has time stamps, but the log has no dates; give row numbers")
    try:
        start, end = map(np.datetime64, ends)
    except ValueError:
        raise ValueError(f"leave_out takes stamps like '2024-05-31 14:30', got {ends}") from None
    return (start <= np.concatenate(times)) & (np.concatenate(times) <= end)
