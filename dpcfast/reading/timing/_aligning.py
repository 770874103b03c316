"""Samples from a log that is evenly spaced but for jitter, repeats and gaps."""

import numpy as np

from dpcfast._checks import Floats, Indices, Mask
from dpcfast.reading._names import names_a_tag
from dpcfast.reading._options import Timing, option
from dpcfast.reading._rows import quoted
from dpcfast.reading._spelling import is_text
from dpcfast.reading.timing._grid import Samples, merge_repeats, with_gaps
from dpcfast.reading.timing._spacing import is_even, round_step, spans, usual_step
from dpcfast.reading.timing._timeline import Timeline

_MOST_ODD_SHARE, _MOST_REPEATED_SHARE, _MOST_GAP_SHARE = 0.1, 0.25, 0.25
_LEAST_CHANGES = 5


class Irregular(ValueError):
    pass


def _irregular(line: Timeline, row: int, how: str) -> Irregular:
    return Irregular(
        f"{line.place(row)} {how}; give {option('resample', True)} with {option('dt')}"
    )


def refuse_mixed_series(line: Timeline, rows: Indices, times: Floats) -> None:
    """Rows of one time that a text tells apart are several devices, not several samples."""
    repeats, table = np.flatnonzero(np.diff(times) == 0), line.table
    if len(repeats) <= max(_MOST_REPEATED_SHARE * len(times), 2):
        return
    for column, name in enumerate(table.names):
        if names_a_tag(name) or all(map(is_text, table.sample(column))):
            labels, texts = table.cells(column).distinct()
            is_parted = (labels[rows[repeats]] != labels[rows[repeats + 1]]).all()
            if is_parted and 2 * len(texts) < len(times):
                raise ValueError(
                    f"{line.place(rows[repeats[0] + 1])} repeats for each of {texts[:5]} in column "
                    f"{quoted(name)}; keep the rows of one, as in a DataFrame from read_table"
                )


def _from_coarse_stamps(line: Timeline, rows: Indices, times: Floats, values: Floats) -> Samples:
    """Stamps with too few digits, as when a spreadsheet has dropped the seconds."""
    stamps, counts = np.unique(times, return_counts=True)
    inner, notes = counts[1:-1], line.table.notes
    is_by_day = line.origin is not None and not (stamps % 86400).any()
    if inner.size and is_even(stamps) and counts.max() - inner.min() <= 1:
        doubt = np.ptp(inner) * np.array([-0.5, 0.5])  # in the count of samples
        step = round_step((stamps[-1] - stamps[1]) / (inner.sum() + doubt))
        notes.append(
            f"The stamps of {line.name} are coarser than the samples: spread the rows evenly"
        )
        return Samples(values, stamps[1] + step * (np.arange(len(times)) - counts[0]), step)
    if inner.size and not is_by_day:
        row = rows[1 + (np.diff(times) == 0).argmax()]
        raise _irregular(line, row, f"repeats, as do {len(times) - len(stamps)} stamps in all")
    notes.append(f"{line.name} is too coarse to give the spacing: the rows count as consecutive")
    return Samples(values, times, None)


def _are_copies(repeats: Mask, values: Floats) -> bool:
    """Whether the values change often, but never while the stamp stays."""
    changes = (np.abs(np.diff(values, axis=0)) > 0).sum(axis=1) > 0
    return bool(changes.sum() > _LEAST_CHANGES and not changes[repeats].any())


def _where(is_kept: Mask, values: Floats) -> Floats:
    """With no copy if all are kept."""
    return values if is_kept.all() else values[is_kept]


def align(line: Timeline, rows: Indices, times: Floats, values: Floats, timing: Timing) -> Samples:
    intervals = np.diff(times)
    if not intervals.size:
        return Samples(values, times, None)
    repeats = intervals == 0
    is_coarse = repeats.all() or repeats.sum() > max(_MOST_REPEATED_SHARE * len(intervals), 1)
    if is_coarse and not _are_copies(repeats, values):
        return _from_coarse_stamps(line, rows, times, values)
    steps, is_odd = spans(times)
    if (steps > 1).sum() > max(_MOST_GAP_SHARE * len(steps), 8):
        is_odd |= steps > 1  # rather a second rate than so many gaps
    if is_odd.sum() > max(_MOST_ODD_SHARE * len(steps), 2 * (len(steps) >= 8)):
        i, unit = int(is_odd.argmax()), " s" * line.has_unit
        raise _irregular(
            line,
            rows[i + 1],
            f"comes after {intervals[i]:.4g}{unit} where {usual_step(times):.4g}{unit} is usual, "
            f"one of {is_odd.sum()} irregular intervals",
        )
    is_single = steps == 1
    is_regular = is_single & ~is_odd
    step = round_step(_where(is_regular if is_regular.any() else is_single, intervals))
    singles = _where(is_single, intervals)
    if (jitter := max(singles.max() / step - 1, 1 - singles.min() / step)) > 0.01:
        line.table.notes.append(f"Took intervals that are off by up to {jitter:.0%} as even")
    is_new = np.r_[True, steps > 0]
    values = merge_repeats(line, rows, values, is_new, timing.repeated)
    return with_gaps(line, Samples(values, _where(is_new, times), step), _where(is_new[1:], steps))
