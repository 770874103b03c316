"""From a table's chosen columns to a Record."""

from dataclasses import replace

import numpy as np

from dpcfast._checks import Floats
from dpcfast.data._record import Record
from dpcfast.data.reading._aligning import align
from dpcfast.data.reading._names import NoSuchColumn
from dpcfast.data.reading._options import Column, Columns, Timing, as_list, option
from dpcfast.data.reading._ordering import in_order
from dpcfast.data.reading._resampling import resample
from dpcfast.data.reading._rows import quoted
from dpcfast.data.reading._table import Table
from dpcfast.data.reading._timeline import Timeline, read_timeline


def _optional(table: Table, name: Column) -> int | None:
    try:
        found = table.find(name)
    except NoSuchColumn:
        found = None
    # A file without the temperature T may well have the time t.
    if found is None or (name, table.names[found]) == ("T", "t"):
        table.notes.append(f"The file has no column {name!r}")
        return None
    return found


def _is_loop_log(table: Table) -> bool:
    """`run_loop` stamps its rows by the wall clock, which is not a simulated plant's time."""
    return table.names[:2] == ["sample", "timestamp"] and table.names[-2:] == ["lateness", "missed"]


def _settle_dt(line: Timeline, step: float | None, dt: float | None) -> tuple[float | None, float]:
    """The sample time, and the seconds in one unit of the time column."""
    notes = line.table.notes
    if step is None:
        return dt, 1.0
    if dt is None:
        doubt = "" if line.has_unit else f"; if that is not in seconds, give {option('time_unit')}"
        notes.append(f"Sample time {step:g} s, from {line.name}{doubt}")
        return step, 1.0
    if abs(dt / step - 1) <= 0.02:
        return dt, 1.0
    if not line.has_unit:
        notes.append(f"Took a step of {step:g} in {line.name} for the {dt:g} s given")
        return dt, dt / step
    notes.append(
        f"Kept the sample time of {dt:g} s that was given, though {line.name} steps by {step:g} s; "
        f"to change the spacing, give {option('resample', True)}"
    )
    return dt, 1.0


def _evenly_spaced(
    line: Timeline, values: Floats, timing: Timing, columns: list[int | None], n_inputs: int
) -> tuple[Floats, np.ndarray, float | None]:
    rows, times = in_order(line, values)
    if timing.resample:
        is_logged = ~np.isnan(values)
        for i, column in enumerate(columns):
            if column is not None:
                is_logged[:, i] = list(map(bool, line.table.cells(column)))
        if not line.has_unit:
            line.table.notes.append(f"Took {line.name} for seconds; see {option('time_unit')}")
            line = replace(line, has_unit=True)
        samples = resample(line, rows, times, values[rows], timing, is_logged[rows], n_inputs)
    else:
        samples = align(line, rows, times, values[rows], timing)
    dt, scale = _settle_dt(line, samples.step, timing.dt)
    return samples.values, line.shown(samples.seconds * scale), dt


def to_record(
    table: Table, inputs: Columns, outputs: Columns, timing: Timing, outputs_optional: bool = False
) -> Record:
    """With `outputs_optional`, an output that the file lacks is all NaN."""
    inputs, outputs = as_list(inputs), as_list(outputs)
    if not inputs or not outputs:
        raise ValueError("inputs and outputs must each name at least one column")
    columns: list[int | None] = [table.find(name) for name in inputs]
    columns += [
        _optional(table, name) if outputs_optional else table.find(name) for name in outputs
    ]
    present = [column for column in columns if column is not None]
    values, names = np.full((len(table), len(columns)), np.nan), [*map(str, inputs + outputs)]
    for i, column in enumerate(columns):
        if column is None:
            continue
        names[i] = table.names[column]
        if present.count(column) > 1:
            raise ValueError(f"column {names[i]!r} is named twice in inputs and outputs")
        if sum(table.names[other] == names[i] for other in present) > 1:
            names[i] += f" ({column + 1})"
        values[:, i] = table.numbers(column)
        if np.isnan(values[:, i]).all():
            table.notes.append(f"Column {quoted(names[i])} has no values")

    time, dt, n = None, timing.dt, len(inputs)
    if _is_loop_log(table) and not timing.needs_time:
        table.notes.append(f"Took a loop's rows as consecutive; {option('time')} uses its stamps")
    elif line := read_timeline(table, timing, present):
        values, time, dt = _evenly_spaced(line, values, timing, columns, n)
    return Record(
        values[:, :n],
        values[:, n:],
        dt=dt,
        input_names=names[:n],
        output_names=names[n:],
        time=time,
        notes=table.notes,
    )
