"""Making the rows under the heading a rectangle: footers go, and damaged rows are emptied."""

import re

from dpcfast.data.reading._heading import Heading
from dpcfast.data.reading._options import option
from dpcfast.data.reading._rows import DAMAGED, Rows, extent, quoted
from dpcfast.data.reading._spelling import is_text, is_value

_SUM = re.compile(r"((grand )?totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)
_STATISTIC = re.compile(r"(min(imum)?|max(imum)?|avg|median|count|st\.? ?de?v?):?", re.IGNORECASE)
_MOST_FOOTERS, _ROWS_SAMPLED = 20, 50


def _is_footer(rows: Rows, width: int) -> bool:
    cells = rows.trimmed(-1)
    place, label = next((i, cell) for i, cell in enumerate(cells) if cell)
    above = (row[place].strip() if place < len(row) else "" for row in rows.cells[:-1])
    head = ["".join(row[place : place + 1]).strip() for row in rows.cells[:-1][:_ROWS_SAMPLED]]
    is_under_values = 2 * sum(map(is_value, head)) > len(head)
    if _SUM.fullmatch(label) and (place == 0 or is_under_values):
        return label not in above
    if _STATISTIC.fullmatch(label) and is_under_values:
        return label not in above
    if width == 1 or not is_text(label):
        return False
    is_remark = len(cells) < width or (extent(cells) == 1 and is_under_values)
    return is_remark and (is_under_values or not any(map(is_value, cells)))


def _drop_footers(rows: Rows, width: int) -> None:
    dropped: list[tuple[int, str]] = []
    while len(rows) > 1 and len(dropped) < _MOST_FOOTERS:
        if rows.cells[-1] == [DAMAGED] or not _is_footer(rows, width):
            break
        dropped.append((rows.lines[-1], next(filter(None, rows.trimmed(-1)))))
        rows.lines.pop()
        rows.cells.pop()
        while len(rows) > 1 and not any(rows.trimmed(-1)):
            rows.lines.pop()
            rows.cells.pop()
    if dropped:
        line, label = dropped[-1]
        rows.notes.append(
            f"Skipped {len(dropped)} line(s) below the table, from line {line}: {quoted(label)}"
        )


def _restore_blank_lines(rows: Rows, first_line: int) -> None:
    """In a table of one column, a blank line is a missing value."""
    found = dict(zip(rows.lines, rows.cells, strict=True))
    rows.lines = list(range(first_line, rows.lines[-1] + 1))
    rows.cells = [found.get(line, [""]) for line in rows.lines]


def tidy(rows: Rows, heading: Heading, skip_bad_rows: bool) -> list[int]:
    """Leaves only the data, each row at least as long as the names. Returns the damaged rows."""
    width = len(heading.names)
    first_line = rows.lines[heading.start - 1] + 1 if heading.start else rows.lines[0]
    rows.keep(slice(heading.start, None))
    _drop_footers(rows, width)
    if width == 1 and rows:
        _restore_blank_lines(rows, first_line)
    damaged = []
    for i, cells in enumerate(rows.cells):
        is_whole = len(cells) == width or (
            len(cells) > width and not "".join(cells[width:]).strip()
        )
        if is_whole and cells[0] != DAMAGED:
            continue
        if any(rows.trimmed(i)):
            is_cut_off = 0 < i == len(rows) - 1 and len(cells) < width
            if not (skip_bad_rows or is_cut_off or cells == [DAMAGED]):
                raise ValueError(
                    f"{rows.path}, line {rows.lines[i]}: {len(cells)} cell(s) where line "
                    f"{heading.line} has {width}; correct the row, or give "
                    f"{option('skip_bad_rows', True)}"
                )
            damaged.append(i)
        rows.cells[i] = [""] * width
    if damaged:
        rows.notes.append(
            f"Dropped {len(damaged)} damaged row(s), the first on line {rows.lines[damaged[0]]}"
        )
    return damaged
