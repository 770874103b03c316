"""Finding the row of names among titles and units, and the row where the data begin."""

import re
from collections import Counter
from dataclasses import dataclass

from dpcfast.data.reading._options import option
from dpcfast.data.reading._rows import DAMAGED, Rows, extent, quoted
from dpcfast.data.reading._spelling import is_number, is_stamp, is_text, is_value

_ROWS_SAMPLED, _CELLS_SAMPLED = 200, 20_000
_UNIT = re.compile(
    r"[\[(].*[\])]|.*[%°/²³].*|[-1]|units?|deg ?[cfk]|[mk]?(s|g|m|l|v|a|w|pa|hz|bar[ag]?|mol)"
    r"|sec|min|h|k|c|psi[ag]?|rpm|ppm|ph|[ymd]{2,4}\W.*|hh:.*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Heading:
    """`other_names` are rows of units or descriptions; `start` is the first row of data."""

    names: list[str]
    other_names: list[list[str]]
    start: int
    line: int


class _Body:
    """What the data look like, judged by the rows of the length that holds most values."""

    def __init__(self, sample: list[list[str]]) -> None:
        weight: Counter[int] = Counter()
        for cells in sample:
            weight[len(cells)] += sum(map(is_value, cells))
        self.length = max(weight, key=lambda length: (weight[length], length))
        rows = [row for row in sample if len(row) == self.length and any(map(is_value, row))]
        self.width = sorted(map(extent, rows))[len(rows) // 2] if rows else 0
        lengths = (len(row) for row in sample[1:] if 2 * sum(map(is_value, row)) > len(row))
        self.longest = max([self.length, *lengths])
        self.values, self.stamps = [], []
        for i, column in enumerate(zip(*(rows[max(1, len(rows) // 4) :] or rows), strict=True)):
            if sum(map(is_value, column)) > sum(map(is_text, column)):
                self.values.append(i)
            if 2 * sum(map(is_stamp, column)) > len(column):
                self.stamps.append(i)

    def _count(self, cells: list[str]) -> tuple[int, int]:
        """Values and texts, where values belong."""
        found = [cells[i] for i in self.values if i < len(cells)]
        return sum(map(is_value, found)), sum(map(is_text, found))

    def has_stamp(self, cells: list[str]) -> bool:
        return any(is_stamp(cells[i]) for i in self.stamps[:1] if i < len(cells))

    def is_sample(self, cells: list[str]) -> bool:
        values, texts = self._count(cells)
        is_full = len(cells) >= self.width and 2 * sum(map(bool, cells)) > self.width
        is_stamped = self.has_stamp(cells) and (values > 1 or self.stamps[0] == 0)
        return is_full and values > 0 and (not texts or is_stamped)

    def is_words(self, cells: list[str]) -> bool:
        values, texts = self._count(cells)
        is_unitless = set(cells) - {""} == {"-"}
        return (texts > values or is_unitless) and not self.has_stamp(cells)

    def could_name(self, cells: list[str]) -> bool:
        has_word = any(cell and not is_value(cell) for cell in cells)
        return has_word and self.width <= extent(cells) <= self.longest and cells != [DAMAGED]


def _is_units(cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) > len(filled)


def _best_names(sample: list[list[str]], lines: list[int], candidates: list[int]) -> int:
    """Of the last unbroken block of such rows, the first that names the most columns."""
    rows = [candidates[0], *(i for i in candidates[1:] if not _is_units(sample[i]))]
    rows = [i for i in rows if not sample[i][0].endswith(":")] or rows

    def score(row: int) -> tuple[int, int, int]:
        block = row
        while block - 1 in rows and lines[block - 1] == lines[block] - 1:
            block -= 1
        return len({cell for cell in sample[row] if cell and not is_value(cell)}), block, -row

    return max(rows, key=score)


def _names_some_numbers(sample: list[list[str]]) -> bool:
    """A first row like 'name,2024' reads as a sample, but is mostly words that never recur."""
    texts = [i for i, cell in enumerate(sample[0]) if is_text(cell)]
    recurs = any(row[i : i + 1] == [sample[0][i]] for row in sample[1:] for i in texts)
    return 2 * len(texts) >= extent(sample[0]) and not recurs and not any(map(is_stamp, sample[0]))


def _refuse_doubtful_start(rows: Rows, sample: list[list[str]], start: int) -> None:
    """For a file in which no row of names was found."""
    first = sample[start]
    above = next((i for i in range(start - 1, -1, -1) if any(map(is_text, sample[i]))), None)
    if above is not None:
        is_split_number = rows.separator == "," and is_number(",".join(first))
        if extent(sample[above]) > 1 or is_split_number:
            raise ValueError(
                f"{rows.path}, line {rows.lines[start]}: {extent(first)} cell(s) under the "
                f"{extent(sample[above])} name(s) of line {rows.lines[above]}; check the "
                f"separators and decimal marks, or give {option('separator')}, or "
                f"{option('header', False)} if that line is a title"
            )
    filled = list(filter(None, first))
    counts = len(filled) > 1 and filled in [
        [str(i + k) for i in range(len(filled))] for k in (0, 1)
    ]
    below = [cell for cells in sample[start + 1 : start + 2] for cell in cells]
    if counts and (not first[0] or any(is_number(c) and re.search("[.,]", c) for c in below)):
        raise ValueError(
            f"{rows.path}, line {rows.lines[start]}: {quoted(' '.join(filled))} could be names "
            f"or a sample; give {option('header', True)} or {option('header', False)}"
        )


def _names_row(rows: Rows, sample: list[list[str]], body: _Body, start: int) -> int | None:
    if not body.values or (start == 0 and _names_some_numbers(sample)):
        return 0
    if candidates := [i for i in range(start) if body.could_name(sample[i])]:
        return _best_names(sample, rows.lines, candidates)
    _refuse_doubtful_start(rows, sample, start)
    return None


def _note_titles(rows: Rows, sample: list[list[str]], stop: int) -> None:
    if titles := [cells for cells in sample[:stop] if any(cells)]:
        first = next(filter(None, titles[0]))
        rows.notes.append(f"Skipped {len(titles)} line(s) above the table, from {quoted(first)}")


def find_heading(rows: Rows, header: bool | None) -> Heading:
    most = min(_ROWS_SAMPLED, max(10, _CELLS_SAMPLED // len(rows.cells[-1])))
    sample = [rows.trimmed(i) for i in range(min(most, len(rows)))]
    body = _Body(sample)
    start = next((i for i, cells in enumerate(sample) if body.is_sample(cells)), None)
    if start is None:
        start = next((i for i in range(1, len(sample)) if any(map(is_value, sample[i]))), 0)
    row = _names_row(rows, sample, body, start) if header is None else 0 if header else None

    if row is None:
        while start and len(sample[start - 1]) == body.length:
            above = sample[start - 1]
            if body.is_words(above) or (any(map(is_text, above)) and extent(above) < body.width):
                break
            start -= 1
        _note_titles(rows, sample, start)
        if header is None:
            rows.notes.append(
                f"Found no names, so the columns are numbered from 1; if line {rows.lines[start]} "
                f"holds names, give {option('header', True)}"
            )
        width = max(extent(cells) for cells in sample[start:] if len(cells) <= body.length)
        return Heading([str(i + 1) for i in range(width)], [], start, rows.lines[start])

    _note_titles(rows, sample, row)
    names = sample[row][: extent(sample[row])]
    if header is None and (numeric := next(filter(is_number, names), None)):
        rows.notes.append(
            f"Took line {rows.lines[row]} for names, though it holds {quoted(numeric)}; if it is "
            f"a sample, give {option('header', False)}"
        )
    others, first = [cells for cells in sample[:row] if body.could_name(cells)], row + 1
    for i in range(row + 1, start):
        if body.is_words(sample[i]):
            others.append(sample[i])
            first = i + 1
            text = quoted(" ".join(filter(None, sample[i])))
            rows.notes.append(f"Skipped line {rows.lines[i]} as units or descriptions: {text}")
        elif any(sample[i]):
            break
    return Heading(names, others, first, rows.lines[row])
