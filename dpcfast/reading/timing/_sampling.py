"""From signals and their times, shared or not, to samples on one even grid."""

from dataclasses import dataclass, replace

import numpy as np

from dpcfast._checks import Floats, Indices, Mask
from dpcfast.reading._options import Timing, option
from dpcfast.reading._rows import quoted
from dpcfast.reading.timing._aligning import Irregular, align, refuse_mixed_series
from dpcfast.reading.timing._grid import Samples, merge_repeats
from dpcfast.reading.timing._ordering import in_order
from dpcfast.reading.timing._resampling import (
    BRIDGED,
    Series,
    note_averaged,
    resample,
    values_at,
)
from dpcfast.reading.timing._spacing import JITTER, usual_step
from dpcfast.reading.timing._timeline import Timeline


@dataclass(frozen=True)
class Signal:
    """A value for each row of its table. One that is not logged is NaN, and so is a bad one."""

    name: str
    values: Floats
    is_logged: Mask
    is_input: bool


def is_sparse(is_logged: Mask) -> bool:
    """Whether it is logged now and then, rather than in every row but for an outage."""
    size, count = len(is_logged), np.count_nonzero(is_logged)
    pauses = np.count_nonzero(is_logged[:-1] > is_logged[1:])
    return bool(size >= 10 and count / size <= 0.6 and 4 * pauses >= count > 0)


def held(signal: Signal, rows: Indices | slice, notes: list[str]) -> Floats:
    """Its values in these rows, with a sparse input held through its empty cells."""
    values, is_logged = signal.values[rows], signal.is_logged[rows]
    if not signal.is_input or not is_sparse(is_logged):
        return values
    notes.append(
        f"Column {quoted(signal.name)} has a value in only {is_logged.sum()} of {len(values)} "
        "rows: took it as logged on change, and held each until the next"
    )
    return values[np.maximum.accumulate(np.where(is_logged, np.arange(len(values)), 0))]


def _as_slice(rows: Indices) -> Indices | slice:
    """NumPy takes consecutive rows without a copy, if it is told that they are."""
    is_run = rows.size and rows[-1] - rows[0] == rows.size - 1 and (rows[1:] > rows[:-1]).all()
    return slice(rows[0], rows[-1] + 1) if is_run else rows


def _ordered(line: Timeline, signals: list[Signal], may_restart: bool) -> tuple[Indices, Floats]:
    rows, times = in_order(line, [s.values for s in signals], may_restart)
    refuse_mixed_series(line, rows, times)
    return rows, times


def _series(line: Timeline, signal: Signal, rows: Indices, times: Floats, how: str) -> Series:
    is_logged = signal.is_logged[rows]
    rows, times = rows[is_logged], times[is_logged]
    is_new = np.diff(times, prepend=-np.inf) > 0
    values = merge_repeats(line, rows, signal.values[rows, None], is_new, how)
    return Series(signal.name, times[is_new], values[:, 0], signal.is_input)


def _in_seconds(line: Timeline) -> Timeline:
    if not line.has_unit:
        line.table.notes.append(f"Took {line.name} for seconds; see {option('time_unit')}")
    return replace(line, has_unit=True, is_counter=False)


def _on_grid_of(lead: Samples, series: Series) -> Floats:
    """A stamp that is within the jitter of a sample belongs to it."""
    step, own = lead.step or 0.0, usual_step(series.times)
    # At the grid's own rate, a value that is missing stays a gap, as it would in a row.
    reach = BRIDGED * max(own, step) if series.is_input or own > 1.5 * step else 1.5 * step
    reach = np.inf if series.is_logged_on_change else reach
    slack = JITTER * min(step, own or step)
    return np.where(
        lead.is_filler, np.nan, values_at(lead.seconds, series, step, step, reach, slack)
    )


def _on_one_grid(
    lines: list[Timeline],
    signals: list[Signal],
    orders: list[tuple[Indices, Floats]],
    timing: Timing,
) -> tuple[Timeline, Samples]:
    """The output with the most values sets the grid."""
    series = [
        _series(line, signal, *order, timing.repeated)
        for line, signal, order in zip(lines, signals, orders, strict=True)
    ]
    lead = max(
        range(len(series)),
        key=lambda i: (not series[i].is_input and len(series[i].times) > 1, len(series[i].times)),
    )
    line, signal, (rows, times) = lines[lead], signals[lead], orders[lead]
    line.table.notes.append(
        f"The signals have times of their own: put them on those of {quoted(signal.name)}, with "
        "inputs held and outputs interpolated"
    )
    rows, times = rows[signal.is_logged[rows]], times[signal.is_logged[rows]]
    try:
        own = (
            None if timing.resample else align(line, rows, times, signal.values[rows, None], timing)
        )
    except Irregular:
        own = None
    if own and own.step:
        columns = [own.values[:, 0] if s is series[lead] else _on_grid_of(own, s) for s in series]
        note_averaged(line, series, own.step, own.step)
        samples = replace(own, values=np.column_stack(columns))
    else:
        line = _in_seconds(line)
        samples = resample(line, series[lead].times, series, timing.dt, timing.max_gap)
    for each, column in zip(series, samples.values.T, strict=True):
        if np.isnan(column).all() and not np.isnan(each.values).all():
            raise ValueError(
                f"{line.table.path} has no value of {each.name!r} during those of {signal.name!r}; "
                "export both for the same period"
            )
        if each.times.size and (
            early := (np.isnan(column) & (samples.seconds < each.times[0])).sum()
        ):
            line.table.notes.append(f"{quoted(each.name)} begins {early} sample(s) late")
    return line, samples


def _on_shared_rows(
    line: Timeline, signals: list[Signal], timing: Timing
) -> tuple[Timeline, Samples]:
    rows, times = _ordered(line, signals, may_restart=True)
    if timing.resample:
        line, series = (
            _in_seconds(line),
            [_series(line, s, rows, times, timing.repeated) for s in signals],
        )
        return line, resample(line, np.unique(times), series, timing.dt, timing.max_gap)
    kept = _as_slice(rows)
    if any(s.is_input and is_sparse(s.is_logged[kept]) for s in signals):
        has_input, has_output = (
            np.any([s.is_logged[rows] for s in signals if s.is_input == kind], axis=0)
            for kind in (True, False)
        )
        if has_output.any() and (has_input & ~has_output).any():  # a change has a row of its own
            count = len(signals)
            return _on_one_grid([line] * count, signals, [(rows, times)] * count, timing)
    values = np.array([held(signal, kept, line.table.notes) for signal in signals]).T
    is_input = np.array([signal.is_input for signal in signals])
    times = _with_first_step_kept(line, times, values[:, is_input], timing)
    return line, align(line, rows, times, values, timing)


def _with_first_step_kept(line: Timeline, times: Floats, inputs: Floats, timing: Timing) -> Floats:
    """A step test may log its one move as two rows at the first time."""
    if len(times) < 4 or times[0] != times[1] or times[1] == times[2] or timing.repeated != "last":
        return times
    if not (
        (np.abs(inputs[1] - inputs[0]) > 0) & ~(np.abs(inputs[2:] - inputs[1]) > 0).any(0)
    ).any():
        return times
    line.table.notes.append(
        "Took the first row, before a step at the same time, as a sample earlier"
    )
    return np.r_[times[0] - usual_step(times[1:]), times[1:]]


def _on_one_clock(lines: list[Timeline]) -> list[Timeline]:
    first = lines[0]
    for line in lines:
        if (line.origin is None) != (first.origin is None):
            raise ValueError(f"{line.place(0)} is not the same kind of time as {first.name}")
        if line.is_shifted != first.is_shifted:
            raise ValueError(
                f"{line.table.path} seems to span a change of summer time, which only some of its "
                f"signals show; give {option('timezone')}"
            )
    shifts = ((line.origin or 0) - (first.origin or 0) for line in lines)
    return [
        replace(line, seconds=line.seconds + shift, origin=first.origin)
        for line, shift in zip(lines, shifts, strict=True)
    ]


def _agree(one: Floats, other: Floats) -> bool:
    if len(one) != len(other):
        return False
    return np.allclose(one, other, rtol=0, atol=JITTER * usual_step(one), equal_nan=True)


def _to_samples(
    lines: list[Timeline], signals: list[Signal], timing: Timing
) -> tuple[Timeline, Samples]:
    """Each signal has its line. The one returned is that of the grid."""
    if any(line is not lines[0] for line in lines):
        lines = _on_one_clock(lines)
        if not all(_agree(lines[0].seconds, line.seconds) for line in lines[1:]):
            orders = [_ordered(line, [s], False) for line, s in zip(lines, signals, strict=True)]
            return _on_one_grid(lines, signals, orders, timing)
    return _on_shared_rows(lines[0], signals, timing)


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


def evenly_spaced(
    lines: list[Timeline], signals: list[Signal], timing: Timing
) -> tuple[Floats, np.ndarray | None, float | None]:
    """The values, each row's time, and the sample time."""
    line, samples = _to_samples(lines, signals, timing)
    if line.is_counter:
        line.table.notes.append(
            f"Took the order of the rows and their gaps from {line.name}, which counts them; if it "
            f"is the time, give {option('time')}, and if it is neither, {option('time', False)}"
        )
        return samples.values, None, timing.dt
    dt, scale = _settle_dt(line, samples.step, timing.dt)
    return samples.values, line.shown(samples.seconds * scale), dt
