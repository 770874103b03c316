"""Set-points and disturbances over time."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.control import reading

Source = ArrayLike | Callable[[int], ArrayLike | None]


class Schedule:
    """Rows, of which the last stays in force, or a function of the sample's number."""

    def __init__(
        self, name: str, source: Source, channels: int | None, labels: Sequence[str] = ()
    ) -> None:
        self._name, self._source, self._labels, self.channels = name, source, labels, channels
        self.rows: Floats | None = None
        if not callable(source):
            _checks.require_labels_in_order(name, source, labels)
            rows = _checks.floats(name, source)
            is_one_row = rows.shape == (channels,)
            self.rows = _checks.signal(
                name, rows[None] if is_one_row else rows, channels, gaps=True
            )
            self.channels = self.rows.shape[1]
            if len(self.rows) == 0:
                raise ValueError(f"{name} must have a row for each sample to run, but has none")

    def at(self, k: int) -> Floats:
        if self.rows is not None:
            return self.rows[min(k, len(self.rows) - 1)]
        assert callable(self._source)
        return reading(f"{self._name}({k})", self._source(k), self.channels, self._labels)

    def onwards(self, k: int) -> Floats:
        assert self.rows is not None
        return self.rows[min(k, len(self.rows) - 1) :]


def schedules(
    controller: Any,
    outputs: Sequence[str] | None,
    setpoints: Source | None,
    disturbances: Source | None,
    n_samples: float | None,
    preview: bool,
) -> tuple[Schedule, Schedule | None, float]:
    """A loop's set-points and disturbances, and the sample at which it ends."""
    n_outputs, rows = None if outputs is None else len(outputs), math.inf
    if not getattr(controller, "_needs_setpoints", True) and (
        setpoints is None or isinstance(setpoints, int | np.integer)
    ):
        count = 1 if setpoints is None else _checks.integer("setpoints", setpoints)
        targets = Schedule("setpoints", np.full((count, n_outputs or 1), np.nan), n_outputs)
    elif setpoints is None:
        raise ValueError(f"a {type(controller).__name__} needs setpoints")
    else:
        targets = Schedule("setpoints", setpoints, n_outputs, outputs or ())
    if targets.channels is None:
        targets.channels = len(targets.at(0))
    if targets.rows is not None and setpoints is not None:
        rows = len(targets.rows)

    loads = None
    if disturbances is not None:
        channels = len(getattr(controller, "_measured", ()))
        loads = Schedule("disturbances", disturbances, channels or None)
        if loads.rows is not None:
            if rows not in (math.inf, len(loads.rows)) and n_samples is None:
                raise ValueError(
                    f"disturbances has {len(loads.rows)} rows, but setpoints has {rows}"
                )
            rows = len(loads.rows)
    if preview and (callable(setpoints) or callable(disturbances)):
        raise ValueError("preview needs rows of set-points and disturbances, not a function")
    if n_samples is None:
        return targets, loads, rows
    is_endless = isinstance(n_samples, float) and n_samples == math.inf
    return targets, loads, math.inf if is_endless else _checks.integer("n_samples", n_samples)
