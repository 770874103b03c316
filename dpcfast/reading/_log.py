"""From a table to its chosen signals, evenly spaced."""

import re
from typing import Any

import numpy as np

from dpcfast._checks import Floats
from dpcfast.reading._loop_log import is_loop_log
from dpcfast.reading._options import Columns, Timing, as_list, option
from dpcfast.reading._quality import Quality
from dpcfast.reading._rows import quoted
from dpcfast.reading._table import Table
from dpcfast.reading._tags import Place, find_signals
from dpcfast.reading._values import read_numbers
from dpcfast.reading.timing._sampling import Signal, evenly_spaced, held, is_sparse
from dpcfast.reading.timing._time_column import find_time
from dpcfast.reading.timing._time_reading import read_timeline
from dpcfast.reading.timing._timeline import Timeline

_NOT_LOGGED = re.compile("nan|null|none", re.IGNORECASE)  # how some exports spell an empty cell


def _distinct_names(places: list[Place], is_by_tag: bool) -> list[str]:
    names = [place.table.names[place.column] for place in places]
    keys: list[object] = [*names] if is_by_tag else [place.column for place in places]
    for name, key in zip(names, keys, strict=True):
        if keys.count(key) > 1:
            raise ValueError(f"column {name!r} is named twice in inputs and outputs")
    return [
        name + f" ({place.column + 1})" * (names.count(name) > 1)
        for name, place in zip(names, places, strict=True)
    ]


def _signal(place: Place, name: str, is_input: bool, quality: Quality | None) -> Signal:
    table, column = place.table, place.column
    bad = quality.bad_rows(table, column) if quality else np.zeros(len(table), bool)
    values = read_numbers(table, column, bad=bad)
    if np.isnan(values).all():
        table.notes.append(f"Column {quoted(name)} has no values")
    is_logged = table.cells(column).filled
    if is_input and is_sparse(~np.isnan(values)):
        is_logged &= ~table.cells(column).where(_NOT_LOGGED.fullmatch)
    return Signal(name, values, is_logged | bad, is_input)


def _timelines(places: list[Place], signals: list[Signal], timing: Timing) -> list[Timeline]:
    """One for each signal, or none. Signals on the same stamps share theirs."""
    by_size = sorted(range(len(places)), key=lambda i: -np.count_nonzero(signals[i].is_logged))
    table, is_by_tag = places[by_size[0]].table, places[0].table is not places[-1].table
    columns = [places[by_size[0]].column] if is_by_tag else [place.column for place in places]
    found = find_time(table, timing, columns) * (len(places) if is_by_tag else 1)
    if not found or not (first := read_timeline(table, found[by_size[0]], timing)):
        return []
    lines = dict.fromkeys(range(len(places)), first)
    for k, i in enumerate(by_size[1:], 1):
        same = [j for j in by_size[:k] if found[j] == found[i] and not is_by_tag]
        line = lines[same[0]] if same else read_timeline(places[i].table, found[i], timing, first)
        lines[i] = line or first
    return list(lines.values())


def _as_they_come(table: Table, signals: list[Signal]) -> Floats:
    if len({len(signal.values) for signal in signals}) > 1:
        counts = {signal.name: len(signal.values) for signal in signals}
        raise ValueError(f"{table.path} needs a time to align tags with these counts: {counts}")
    values = np.column_stack([held(signal, slice(None), table.notes) for signal in signals])
    if len(values) == len(table):
        values[table.damaged] = np.nan
    return values


def chosen_signals(
    table: Table, inputs: Columns, outputs: Columns, timing: Timing, outputs_optional: bool = False
) -> dict[str, Any]:
    """A Record's arguments. With `outputs_optional`, an output that the file lacks is all NaN."""
    inputs, outputs = as_list(inputs), as_list(outputs)
    if not inputs or not outputs:
        raise ValueError("inputs and outputs must each name at least one column")
    # `run_loop` stamps its rows by the wall clock, which is not a simulated plant's time.
    is_by_sample = is_loop_log(table.names) and not timing.needs_time
    table = table.without_replaced_samples() if is_by_sample else table
    names, n = [*map(str, inputs + outputs)], len(inputs)
    found = find_signals(
        table, inputs + outputs, n if outputs_optional else len(names), timing.value_column
    )
    present, places = [i for i, place in enumerate(found) if place], list(filter(None, found))
    is_by_tag = places[0].table is not table
    for i, name in zip(present, _distinct_names(places, is_by_tag), strict=True):
        names[i] = name
    quality = Quality(table, [p.column for p in places], is_by_tag) if timing.quality else None
    table.read_ahead(place.column for place in places if place.table is table)
    signals = [_signal(p, names[i], i < n, quality) for i, p in zip(present, places, strict=True)]

    time, dt = None, timing.dt
    if not is_by_sample and (lines := _timelines(places, signals, timing)):
        values, time, dt = evenly_spaced(lines, signals, timing)
    else:
        values = _as_they_come(table, signals)
        if is_by_sample:
            table.notes.append(
                f"Took a loop's rows as consecutive; {option('time')} uses its stamps"
            )
        elif table.stated_dt and not dt:
            dt = table.stated_dt
            table.notes.append(f"Sample time {dt:g} s, from the file's settings")
        elif timing.time is not False:
            table.notes.append("Found no time, so the rows count as consecutive samples")
    for i in sorted(set(range(len(names))) - set(present)):
        values = np.insert(values, i, np.nan, axis=1)
    return {
        "u": values[:, :n],
        "y": values[:, n:],
        "dt": dt,
        "input_names": names[:n],
        "output_names": names[n:],
        "time": time,
        "notes": list(dict.fromkeys(table.notes)),
    }
