"""What a guarded test is told of its plant, and the model that it ends with."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Mask
from dpcfast.control import Signals
from dpcfast.data import Record
from dpcfast.models import Model
from dpcfast.search import Identification, identify

_STEPS_IN_A_SPAN, _UNKNOWN_SPAN = 4, 100.0


@dataclass(frozen=True, eq=False, kw_only=True)
class TestPlan(Signals):
    settling_time: float
    accuracy: float
    max_samples: float
    is_controlled: Mask
    model: Model | None
    seed: int

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> Self:
        """From the arguments of `GuardedTest`."""
        model, most, seed = given["model"], given["max_samples"], _checks.seed(given["seed"])
        if model is not None and not isinstance(model, Model):
            raise ValueError(f"model must be a fitted dpcfast model, got {type(model).__name__}")
        start = given["u0"], given["disturbances"], given["d0"]
        signals = Signals.of(model, *start) if model else _signals(given, *start)
        outputs, is_controlled = signals.output_names, np.ones(len(signals.output_names), bool)
        if given["controlled"] is not None:
            chosen = _checks.positions("controlled", given["controlled"], outputs, "outputs")
            if len(chosen) > len(signals.moved):
                raise ValueError(
                    f"controlled names {len(chosen)} outputs, but {len(signals.moved)} input(s) "
                    "cannot hold as many at their set-points"
                )
            is_controlled = np.isin(range(len(outputs)), chosen)
        return cls(
            **vars(signals),
            settling_time=_checks.number(
                "settling_time", given["settling_time"], least=1, most=1e5
            ),
            accuracy=_checks.number("accuracy", given["accuracy"], above=0, most=1),
            max_samples=math.inf if most is None else _checks.integer("max_samples", most),
            is_controlled=is_controlled,
            model=model,
            seed=int(np.random.default_rng().integers(2**31)) if seed is None else seed,
        )


def _signals(given: Mapping[str, Any], u0: Any, disturbances: Any, d0: Any) -> Signals:
    if (d0 is None) != (disturbances is None):
        raise ValueError("disturbances and d0, their values now, must be given together")
    moved = _checks.sample("u0", u0, max(_checks.floats("u0", u0).size, 1))
    known = np.empty(0) if d0 is None else _checks.sample("d0", d0, _checks.floats("d0", d0).size)
    input_names = _checks.names("input_names", given["input_names"], len(moved) + len(known), "u")
    measured = _checks.positions(
        "disturbances", [] if d0 is None else disturbances, input_names, "inputs"
    )
    inputs = np.empty(len(input_names))
    inputs[measured] = _checks.sample("d0", known, len(measured)) if measured else 0
    inputs[np.delete(np.arange(len(inputs)), measured)] = moved

    limits = [
        _checks.floats(name, default if given[name] is None else given[name])
        for name, default in (("y_min", -np.inf), ("y_max", np.inf))
    ]
    names = given["output_names"]
    count = max(1, *(each.size for each in limits), len(names) if _checks.is_list(names) else 1)
    low, high = (
        _checks.per_channel(name, each, count, finite=False)
        for name, each in zip(("y_min", "y_max"), limits, strict=True)
    )
    steps = _checks.per_channel("step_size", given["step_size"], len(moved), least=0)
    with np.errstate(invalid="ignore"):
        span = np.where(np.isfinite(high - low) & (high > low), high - low, _UNKNOWN_SPAN)
    return Signals(
        input_names=input_names,
        output_names=_checks.names("output_names", names, count, "y"),
        dt=_checks.sample_time(given["dt"]),
        inputs=inputs,
        input_span=np.where(steps > 0, _STEPS_IN_A_SPAN * steps, _UNKNOWN_SPAN),
        output_span=span,
        measured=measured,
    )


def final_model(plan: TestPlan, record: Record) -> tuple[Model, Identification, Record]:
    """With the search and its record, which lacks any input that never moved. The paths of such an
    input are those of the model that the test began with."""
    used = np.flatnonzero(record._input_ranges() > 0)
    search = identify(moving := record._with_only(used))
    if len(used) == len(record.input_names) or plan.model is None:
        return search.best, search, moving
    old, new = (each.to_matrix() for each in (plan.model, search.best))
    paths = {(y, u): new[y, u] for y in new.output_names_ for u in new.input_names_}
    return old._edited(old._paths | paths, old._sources), search, moving
