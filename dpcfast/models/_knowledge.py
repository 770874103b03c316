"""What a user knows of a linear model's paths before it is fitted."""

from typing import Any

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats


def known_table(name: str, value: Any) -> Any:
    """One number or a table of them, as nested lists with None for what is not known."""
    if value is None:
        return None
    table = _checks.floats(name, value)
    _checks.require_finite(name, table, gaps=True)
    if table.ndim > 2 or table.size == 0:
        raise ValueError(f"{name} must be a number or an (outputs, inputs) table, got {value!r}")
    return np.where(np.isnan(table), None, table).tolist()  # type: ignore[call-overload]


def known_signs(signs: Any) -> Any:
    table = known_table("signs", signs)
    if not np.isin(np.nan_to_num(np.array(table, float)), (-1, 0, 1)).all():
        raise ValueError(f"signs must be 1, -1, 0 or None, got {signs!r}")
    return table


def known_settling_time(value: Any) -> float | None:
    if value is None:
        return None
    return _checks.number("settling_time", _checks.seconds(value), above=0)


def for_each_path(name: str, known: Any, n_outputs: int, n_inputs: int) -> Floats:
    table, shape = np.array(known, float), (n_outputs, n_inputs)
    if table.shape not in ((), shape[1:], shape):
        raise ValueError(
            f"{name} must be one number, one for each input, or of shape {shape} for (outputs, "
            f"inputs); got shape {table.shape}"
        )
    return np.broadcast_to(table, shape)
