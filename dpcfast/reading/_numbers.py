"""Reading cells as numbers, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from dpcfast._checks import Floats, Indices
from dpcfast.reading import _cells
from dpcfast.reading._cells import Cells, StoredNumber
from dpcfast.reading._options import option
from dpcfast.reading._rows import quoted
from dpcfast.reading._spelling import NUMBER, plain_number

_EITHER = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_GROUP_MARKS = " '’\u00a0\u202f\u2009"
_TO_PLAIN = {
    ".": str.maketrans("−", "-", "," + _GROUP_MARKS),
    ",": str.maketrans("−,", "-.", "." + _GROUP_MARKS),
}


class AmbiguousNumber(ValueError):
    """A cell that either decimal mark could explain, or that contradicts another."""


def _only_mark(cell: str) -> str | None:
    """The decimal mark, if just one of the two makes the cell a number."""
    fitting = [mark for mark, pattern in NUMBER.items() if pattern.fullmatch(cell)]
    return fitting[0] if len(fitting) == 1 else None


def _written(cells: Sequence[str]) -> list[str]:
    return [c for c in cells if ("," in c or "." in c) and not isinstance(c, StoredNumber)]


def marks_shown(cells: Sequence[str]) -> set[str]:
    """The decimal marks that are beyond doubt in these cells."""
    written = set(_written(cells))
    return {mark for mark in ".," if any(mark in c and _only_mark(c) == mark for c in written)}


def doubtful_cell(cells: Sequence[str]) -> str | None:
    """The first cell like 1.234 or 1,234, unless one tells which mark is decimal."""
    first = None
    for cell in cells:
        if ("," in cell or "." in cell) and not isinstance(cell, StoredNumber):
            if _EITHER.fullmatch(cell):
                first = first or cell
            elif _only_mark(cell):
                return None
    return first


def decimal_mark(
    cells: Sequence[str], marks_in_file: Callable[[], set[str]], place: Callable[[int], str]
) -> str:
    """Found from the cells themselves, or else from the rest of the file."""
    advice = f"give {option('decimal', ',')} or {option('decimal', '.')}"
    if doubtful := doubtful_cell(cells):
        mark = "," if "," in "".join(filter(_EITHER.fullmatch, cells)) else "."
        has_both = mark == "," and any(map(_EITHER.fullmatch, (c for c in cells if "." in c)))
        shown = marks_in_file()
        if not has_both and (shown == {","} if mark == "," else shown != {","}):
            return mark
        raise AmbiguousNumber(
            f"{place(cells.index(doubtful))}: {quoted(doubtful)} could have decimals or "
            f"thousands; {advice}"
        )
    if "," not in "".join(cells):
        marks = (_only_mark(c) for c in cells if "." in c and not isinstance(c, StoredNumber))
        if next(filter(None, marks), ".") == ".":
            return "."
    examples: dict[str, str] = {}
    for cell in dict.fromkeys(_written(cells)):
        if found := _only_mark(cell):
            examples.setdefault(found, cell)
    if len(examples) > 1:
        usual, odd = examples.values()
        raise AmbiguousNumber(
            f"{place(cells.index(odd))}: {quoted(odd)} and {quoted(usual)} have different "
            f"decimal marks; correct one of them"
        )
    return next(iter(examples), ".")


def _number(cell: str, mark: str) -> float | None:
    is_plain = mark == "." or "." not in cell or isinstance(cell, StoredNumber)
    if is_plain and (value := plain_number(cell)) is not None:
        return value
    return float(cell.translate(_TO_PLAIN[mark])) if NUMBER[mark].fullmatch(cell) else None


def parse(cells: Sequence[str], mark: str) -> tuple[Floats, list[int]]:
    """The values, and which cells are not numbers. Those and the empty ones are NaN."""
    joined = "".join(cells)
    if "_" not in joined and (mark == "." or "." not in joined):
        plain = cells if mark == "." else (cell.replace(",", ".") for cell in cells)
        try:
            return np.fromiter(map(float, plain), float, len(cells)), []
        except ValueError:
            pass  # some cell needs a closer look
    found = [_number(cell, mark) for cell in cells]
    values = np.array([math.nan if value is None else value for value in found], dtype=float)
    return values, [i for i, value in enumerate(found) if value is None]


def witnesses(cells: Cells, spellings: np.ndarray, *, digits_alike: bool = False) -> Indices:
    """The few rows that show all that a column can tell of its decimal mark."""
    marked = (_cells.POINT, _cells.DOUBTFUL_POINT, _cells.COMMA, _cells.DOUBTFUL_COMMA)
    firsts = [found.argmax() for mark in marked if (found := spellings == mark).any()]
    odd = np.flatnonzero(spellings == _cells.OTHER)
    distinct = np.unique(cells.take(odd).distinct(digits_alike=digits_alike)[0], return_index=True)[
        1
    ]
    return np.sort(np.concatenate([np.array(firsts, np.int64), odd[distinct]]))


def parse_the_rest(cells: Cells, values: Floats, spellings: np.ndarray, mark: str) -> Indices:
    """Completes the compiled parser's `values`. Returns the rows that are not numbers."""
    other_mark = _cells.COMMA if mark == "." else _cells.POINT
    is_left = (
        (spellings == _cells.OTHER) | (spellings == other_mark) | (spellings == other_mark + 1)
    )
    rows = np.flatnonzero(is_left)
    labels, texts = cells.take(rows).distinct()
    found, unread = parse(texts, mark)
    values[rows] = found[labels]
    return rows[np.isin(labels, unread)]


def sentinel_value(marker: str | float) -> float:
    """NaN for a marker that can only be matched as text."""
    if not isinstance(marker, str):
        return float(marker)
    value = _number(marker.strip(), _only_mark(marker.strip()) or ".")
    return math.nan if value is None or ("," in marker and _EITHER.fullmatch(marker)) else value
