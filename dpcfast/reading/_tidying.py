"""Making the rows under the heading a rectangle: footers go, and damaged rows are emptied."""

import re
from dataclasses import replace

import numpy as np

from dpcfast._checks import Indices, Mask
from dpcfast.reading._heading import Heading, least_cells
from dpcfast.reading._loop_log import is_loop_log
from dpcfast.reading._options import option
from dpcfast.reading._rows import DAMAGED, UNREADABLE, Rows, extent, quoted
from dpcfast.reading._spelling import is_stamp, is_text, is_value

_SUM = re.compile(r"((grand )?totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)
_STATISTIC = re.compile(r"(min(imum)?|max(imum)?|avg|median|count|st\.? ?de?v?):?", re.IGNORECASE)
_MOST_FOOTERS, _ROWS_SAMPLED = 20, 50


def _is_footer(rows: Rows, width: int) -> bool:
    cells = rows.trimmed(-1)
    place, label = next(((i, cell) for i, cell in enumerate(cells) if cell), (0, ""))
    if not is_text(label) or label == DAMAGED:
        return False
    head = list(rows[:-1][:_ROWS_SAMPLED].column(place))
    is_under_values = 2 * sum(map(is_value, head)) > len(head)
    is_sum = _SUM.fullmatch(label) and (place == 0 or is_under_values)
    if is_sum or (_STATISTIC.fullmatch(label) and is_under_values):
        return label not in rows[:-1].column(place).distinct(digits_alike=True)[1]
    is_remark = len(cells) < width or (extent(cells) == 1 and is_under_values)
    return width > 1 and is_remark and (is_under_values or not any(map(is_value, cells)))


def _without_footers(rows: Rows, width: int) -> Rows:
    dropped: list[tuple[int, str]] = []
    while len(rows) > 1 and len(dropped) < _MOST_FOOTERS and _is_footer(rows, width):
        dropped.append((rows.lines[-1], next(filter(None, rows.trimmed(-1)))))
        rows = rows[:-1]
        while len(rows) > 1 and not rows.extents[-1]:
            rows = rows[:-1]
    if dropped:
        line, label = dropped[-1]
        rows.notes.append(
            f"Skipped {len(dropped)} line(s) below the table, from line {line}: {quoted(label)}"
        )
    return rows


def _without_comments(rows: Rows, width: int) -> Rows:
    short = np.flatnonzero(rows.counts < width)
    comments = short[rows[short].column(0).where(re.compile(r"#\s|//").match)]
    if not comments.size:
        return rows
    rows.notes.append(f"Skipped {len(comments)} comment(s), from line {rows.lines[comments[0]]}")
    return rows[np.delete(np.arange(len(rows)), comments)]


def _with_blank_lines(rows: Rows, first_line: int) -> Rows:
    """In a table of one column, a blank line is a missing value."""
    lines = np.arange(first_line, rows.lines[-1] + 1)
    found = rows[np.searchsorted(rows.lines, lines)]
    _empty(found, found.lines != lines)
    return replace(found, lines=lines)


def _empty(rows: Rows, which: Mask) -> None:
    rows.stops[which], rows.extents[which] = rows.starts[which], 0


def _repeats_of(rows: Rows, line: bytearray) -> Mask:
    is_same = rows.stops - rows.starts == len(line)
    for i, code in enumerate(line[:200]):
        if not is_same.any():
            break
        is_same[is_same] = np.frombuffer(rows.text, np.uint8)[rows.starts[is_same] + i] == code
    return is_same


def _ends_of_shorter_tags(rows: Rows, names: list[str]) -> Mask:
    """Where each tag has stamps of its own, the rows may get shorter as the last tags end."""
    is_short = rows.counts < len(names)
    if is_short.sum() < 2 or (np.diff(rows.counts.clip(max=len(names))) > 0).any():
        return np.zeros(len(rows), bool)
    first = rows.trimmed(0)
    starts = [
        i
        for i, (name, cell) in enumerate(zip(names, first, strict=False))
        if is_stamp(cell) or name == names[0]
    ]
    return is_short & np.isin(rows.counts, starts)


def _refuse_misfits(rows: Rows, misfits: Indices, heading: Heading) -> None:
    for row in misfits.tolist():
        is_cut_off = 0 < row == len(rows) - 1 and rows.counts[row] < len(heading.names)
        if is_cut_off or UNREADABLE in rows.line(row):
            continue
        # Dropping many would leave a few odd rows to stand for the file.
        advice = f"correct the row, or give {option('skip_bad_rows', True)}"
        if len(misfits) > max(2, len(rows) / 4):
            advice = f"so it is with {len(misfits)} rows: check the names and the separators"
        raise ValueError(
            f"{rows.path}, line {rows.lines[row]}: {rows.counts[row]} cell(s) where line "
            f"{heading.line} has {len(heading.names)}; {advice}"
        )


def tidy(rows: Rows, heading: Heading, skip_bad_rows: bool) -> tuple[Rows, Indices]:
    """Only the data, and which of those rows were damaged."""
    width, least = len(heading.names), least_cells(heading.names)
    first_line = rows.lines[heading.start - 1] + 1 if heading.start else rows.lines[0]
    top = int(np.searchsorted(rows.lines, heading.line))
    names = rows.text[rows.starts[top] : rows.stops[top]] if top < heading.start else None
    rows = _without_footers(rows[heading.start :], least)
    rows = _without_comments(rows, least)
    if width == 1 and rows:
        rows = _with_blank_lines(rows, first_line)
    if names and (is_repeat := _repeats_of(rows, names)).any():
        _empty(rows, is_repeat)
        rows.notes.append(f"The names come again on line {rows.lines[is_repeat.argmax()]}")

    is_binary = _repeats_of(rows, bytearray(DAMAGED.encode()))
    # Unless rows commonly leave out their remark, one that is short has lost some other cell.
    least = least if 2 * (rows.counts == least).sum() >= len(rows) else width
    is_misfit = ((rows.counts < least) | (rows.extents > width)) & (rows.extents > 0) & ~is_binary
    is_misfit &= ~_ends_of_shorter_tags(rows, heading.names)
    if not skip_bad_rows and not is_loop_log(heading.names):  # a killed loop may tear a row
        _refuse_misfits(rows, np.flatnonzero(is_misfit), heading)
    _empty(rows, is_misfit | is_binary)
    if (damaged := np.flatnonzero(is_misfit | is_binary)).size:
        rows.notes.append(
            f"Dropped {len(damaged)} damaged row(s), the first on line {rows.lines[damaged[0]]}"
        )
    return rows, damaged
