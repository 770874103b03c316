"""Laying samples on an even grid, with rows of NaN for those that are missing."""

from dataclasses import dataclass

import numpy as np

from dpcfast._checks import Floats, Indices, Mask
from dpcfast.reading._limits import require_within
from dpcfast.reading._options import option
from dpcfast.reading.timing._spacing import LONGEST_SHORT_GAP
from dpcfast.reading.timing._timeline import Timeline

LONG_SPAN = LONGEST_SHORT_GAP + 2  # the steps across a long gap, however long it was


@dataclass(frozen=True)
class Samples:
    """`is_filler` marks the rows that stand for a long gap."""

    values: Floats
    seconds: Floats
    step: float | None
    is_filler: Mask | bool = False


def _duration(seconds: float) -> str:
    size, unit = next(
        (pair for pair in ((3600, "h"), (60, "min")) if seconds >= 2 * pair[0]), (1, "s")
    )
    return f"{seconds / size:.4g} {unit}"


def require_room(line: Timeline, n_rows: float, n_columns: int, advice: str) -> None:
    require_within(f"{line.table.path}, evenly spaced,", "rows", n_rows, advice)
    require_within(f"{line.table.path}, evenly spaced,", "cells", n_rows * n_columns, advice)


def merge_repeats(
    line: Timeline, rows: Indices, values: Floats, is_new: np.ndarray, how: str
) -> Floats:
    """One row for each sample; `is_new` marks the first of each. A value beats a gap."""
    if is_new.all():
        return values
    import pandas

    is_repeat = np.r_[False, np.diff(line.seconds[rows]) == 0]
    for found, what in (
        (is_repeat & ~is_new, "repeated time stamp(s)"),
        (~is_repeat & ~is_new, "extra row(s) within a sample"),
    ):
        if found.any():
            line.table.notes.append(
                f"{found.sum()} {what}, first on line {line.table.lines[rows[found.argmax()]]}: "
                f"kept the {how} value; see {option('repeated')}"
            )
    return pandas.DataFrame(values).groupby(np.cumsum(is_new)).agg(how).to_numpy()


def with_gaps(line: Timeline, samples: Samples, spans: Floats) -> Samples:
    """`spans` are the steps from each sample to the next."""
    if (spans == 1).all():
        return samples
    spans = np.minimum(spans, LONG_SPAN).astype(int)
    slots, is_long = np.r_[0, np.cumsum(spans)], spans == LONG_SPAN
    require_room(line, slots[-1] + 1, samples.values.shape[1], "export less")
    values = np.full((slots[-1] + 1, samples.values.shape[1]), np.nan)
    values[slots] = samples.values
    if (short := spans[(spans > 1) & ~is_long]).size:
        line.table.notes.append(
            f"{(short - 1).sum()} sample(s) are missing in {short.size} short gap(s)"
        )
    if is_long.any():
        longest = np.diff(samples.seconds)[is_long].max()
        length = _duration(longest) if line.has_unit else f"{longest:.4g}"
        line.table.notes.append(f"{is_long.sum()} long gap(s), of up to {length}, split the record")
    is_filler = np.r_[np.repeat(is_long, np.diff(slots)), False]
    is_filler[slots] = False
    seconds = np.interp(np.arange(len(values)), slots, samples.seconds)
    return Samples(values, seconds, samples.step, is_filler)
