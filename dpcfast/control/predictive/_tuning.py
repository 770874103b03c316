"""A predictive controller's weights and limits."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats, Mask
from dpcfast.control._settings import checked_limit


def _checked_weight(name: str, value: Any, channels: int) -> Floats:
    return _checks.read_only(_checks.per_channel(name, value, channels, least=0))


@dataclass(frozen=True, eq=False)
class Tuning:
    move_weight: Floats
    u_min: Floats
    u_max: Floats
    du_max: Floats
    y_min: Floats
    y_max: Floats

    @classmethod
    def checked(cls, n_inputs: int, n_outputs: int, **given: Any) -> Self:
        tuning = cls(**cls._checked_fields(n_inputs, n_outputs, given))
        _checks.require_ordered("u_min", tuning.u_min, "u_max", tuning.u_max)
        _checks.require_ordered("y_min", tuning.y_min, "y_max", tuning.y_max)
        return tuning

    @classmethod
    def _checked_fields(
        cls, n_inputs: int, n_outputs: int, given: dict[str, Any]
    ) -> dict[str, Any]:
        def limit(name: str, channels: int, absent: float, least: float = -np.inf) -> Floats:
            return checked_limit(name, given[name], channels, absent, least)

        return {
            "move_weight": _checked_weight("move_weight", given["move_weight"], n_inputs),
            "u_min": limit("u_min", n_inputs, -np.inf),
            "u_max": limit("u_max", n_inputs, np.inf),
            "du_max": limit("du_max", n_inputs, np.inf, least=0),
            "y_min": limit("y_min", n_outputs, -np.inf),
            "y_max": limit("y_max", n_outputs, np.inf),
        }

    @property
    def is_limited(self) -> Mask:
        return np.isfinite(self.y_min) | np.isfinite(self.y_max)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restored, (vars(self), type(self))


@dataclass(frozen=True, eq=False)
class OffsetTuning(Tuning):
    offset_gain: float
    offset_filter: float

    @classmethod
    def _checked_fields(
        cls, n_inputs: int, n_outputs: int, given: dict[str, Any]
    ) -> dict[str, Any]:
        return super()._checked_fields(n_inputs, n_outputs, given) | {
            "offset_gain": _checks.number("offset_gain", given["offset_gain"], least=0, most=1),
            "offset_filter": _checks.number(
                "offset_filter", given["offset_filter"], least=0, below=1
            ),
        }


@dataclass(frozen=True, eq=False)
class TrackingTuning(Tuning):
    output_weight: Floats
    limit_weight: float

    @classmethod
    def _checked_fields(
        cls, n_inputs: int, n_outputs: int, given: dict[str, Any]
    ) -> dict[str, Any]:
        return super()._checked_fields(n_inputs, n_outputs, given) | {
            "output_weight": _checked_weight("output_weight", given["output_weight"], n_outputs),
            "limit_weight": _checks.number(
                "limit_weight", given["limit_weight"], above=0, most=1e9
            ),
        }

    def __post_init__(self) -> None:
        if self.largest_weight == 0:
            raise ValueError("output_weight and move_weight are all zero; one must be positive")

    @property
    def largest_weight(self) -> float:
        return float(max(self.output_weight.max(), self.move_weight.max()))


@dataclass(frozen=True, eq=False)
class PnmpcTuning(TrackingTuning, OffsetTuning):
    pass


@dataclass(frozen=True, eq=False)
class MpcTuning(TrackingTuning):
    speed: float
    limit_priority: Floats
    u_target: Floats
    u_cost: Floats
    in_service: Mask
    noise: Floats
    load_drift: Floats
    bias_drift: Floats
    sensor_timeout: Floats

    @classmethod
    def _checked_fields(
        cls, n_inputs: int, n_outputs: int, given: dict[str, Any]
    ) -> dict[str, Any]:
        def each(name: str, channels: int, least: float = -np.inf, finite: bool = True) -> Floats:
            return _checks.per_channel(name, given[name], channels, least=least, finite=finite)

        target = _checks.floats("u_target", given["u_target"])
        is_free = np.isnan(target)
        aimed = _checks.per_channel("u_target", np.where(is_free, 0, target), n_inputs)
        if not np.isin(in_service := each("in_service", n_inputs), (0, 1)).all():
            raise ValueError(f"in_service must be True or False for each input, got {in_service}")
        arrays: dict[str, Any] = {
            "limit_priority": each("limit_priority", n_outputs),
            "u_target": np.where(is_free, np.nan, aimed),
            "u_cost": each("u_cost", n_inputs),
            "in_service": in_service == 1,
            "noise": _checks.positive("noise", given["noise"], n_outputs),
            "load_drift": each("load_drift", n_inputs, least=0),
            "bias_drift": each("bias_drift", n_outputs, least=0),
            "sensor_timeout": each("sensor_timeout", n_outputs, least=1, finite=False),
        }
        return (
            super()._checked_fields(n_inputs, n_outputs, given)
            | {"speed": _checks.number("speed", given["speed"], least=0.01, most=100)}
            | {name: _checks.read_only(array) for name, array in arrays.items()}
        )


def _restored(values: dict[str, Any], kind: type[Tuning]) -> Tuning:
    """Copies of read-only arrays come back writable, and writing to one would change nothing."""
    return kind.checked(len(values["u_min"]), len(values["y_min"]), **values)
