"""Bringing a model up to date from a loop's own log."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dpcfast import _checks
from dpcfast.data import Record, as_records
from dpcfast.models import ModelMatrix, matrix_of
from dpcfast.upkeep._alteration import ModelChange, altered, changes_between, unaltered
from dpcfast.upkeep._evidence import LEAST_READINGS
from dpcfast.upkeep._explaining import explain

_SAME_SAMPLE_TIME = 0.02


@dataclass(frozen=True, eq=False, repr=False)
class ModelUpdate:
    """With no `changes`, `model` is the one that was given. Otherwise it is a `ModelMatrix`.

    `sticking` names the inputs whose valves seem to stick. Their paths are left as they were.
    """

    model: Any
    changes: tuple[ModelChange, ...]
    sticking: tuple[str, ...]

    def __repr__(self) -> str:
        lines = [each.sentence for each in self.changes] or ["the log calls for no change"]
        valves = (
            f"the valve of {name} seems to stick, which no model mends" for name in self.sticking
        )
        return "\n".join([*lines, *valves])


def require_linear(model: Any) -> None:
    if not callable(getattr(model, "stepper", None)):
        raise ValueError(f"model must be a dpcfast model, got {type(model).__name__}")
    if not getattr(model, "_is_linear", False):
        raise ValueError(
            f"only a linear model can be updated, and this {type(model).__name__} is not one; give "
            "model.to_matrix(u0), which linearises it, or fit it again"
        )


def update_model(model: Any, record: Any, y: Any = None) -> ModelUpdate:
    """Change only those paths of a linear model that a log clearly shows to be wrong.

    The log may be of the running loop, and needs a set-point step or a swing. Each path can get
    another gain, dead time and speed. A quiet log, a load or a sticking valve changes nothing.
    `record` is a Record, or the inputs with the outputs as `y`.
    """
    require_linear(model)
    matrix, records = matrix_of(model), as_records(record, y)
    if len(records) > 1:
        raise ValueError(f"update_model takes one record, got {len(records)}")
    _require_fit(matrix, records[0])
    if np.count_nonzero(~np.isnan(records[0].y), axis=0).max() < 2 * LEAST_READINGS:
        raise ValueError(f"too little data: no output has {2 * LEAST_READINGS} readings")
    found = explain(matrix, table := unaltered(matrix), records[0])
    changes = changes_between(matrix, table, found.table)
    sticking = tuple(matrix.input_names_[j] for j in found.sticking)
    return ModelUpdate(altered(matrix, found.table) if changes else model, tuple(changes), sticking)


def _require_fit(matrix: ModelMatrix, record: Record) -> None:
    sizes = record.u.shape[1], record.y.shape[1]
    if sizes != (own := (len(matrix.input_names_), len(matrix.output_names_))):
        raise ValueError(f"the record has {sizes} inputs and outputs, and the model {own}")
    _checks.require_order("record", record.input_names, matrix.input_names_)
    _checks.require_order("record", record.output_names, matrix.output_names_)
    if matrix.dt_ and record.dt and abs(record.dt / matrix.dt_ - 1) > _SAME_SAMPLE_TIME:
        raise ValueError(
            f"the record's samples are {record.dt:g} s apart, and the model's {matrix.dt_:g} s"
        )
    if np.isnan(record.u).all(axis=0).any():
        raise ValueError("too little data: an input has no value in the record")
