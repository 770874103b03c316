"""Finding the row of names among titles and units, and the row where the data begin."""

import bisect
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from dpcfast.reading._options import option
from dpcfast.reading._rows import DAMAGED, Rows, extent, quoted
from dpcfast.reading._spelling import is_number, is_stamp, is_text, is_value, state_of, unit_of

_ROWS_SAMPLED, _CELLS_SAMPLED = 200, 20_000
_UNIT = re.compile(
    r"[\[(].*[\])]|.*[%°/²³].*|[-1]|units?|deg ?[cfk]|[mk]?(s|g|m|l|v|a|w|pa|hz|bar[ag]?|mol)"
    r"|sec|min|h|k|c|psi[ag]?|rpm|ppm|ph|[ymd]{2,4}\W.*|hh:.*",
    re.IGNORECASE,
)
_REMARKS = re.compile(r"(comment|remark|note|annotation|event|marker|kommentar)s?", re.IGNORECASE)


@dataclass(frozen=True)
class Heading:
    """`other_names` are rows of units, descriptions or settings; `start` is the first of data.

    `title` is the line above a table that has no names.
    """

    names: list[str]
    other_names: list[list[str]]
    start: int
    line: int
    title: str | None = None


def least_cells(names: list[str]) -> int:
    """Loggers leave out a last cell for remarks where there is none."""
    width = extent(names)
    return width - (width > 1 and bool(_REMARKS.fullmatch(names[width - 1])))


def _wording(cell: str) -> str | None:
    """What the cells of a column share if they are values with words, like 10 % or ON."""
    return "a state" if state_of(cell) is not None else unit_of(cell)


def _is_reading(cell: str) -> bool:
    return is_value(cell) or bool(_wording(cell))


def _is_rising(column: Sequence[str]) -> bool:
    numbers = [float(cell) for cell in column if re.fullmatch(r"\d+(\.\d*)?", cell)]
    return len(numbers) == len(column) > 3 and numbers == sorted(set(numbers))


class _Body:
    """What the data look like, judged by the rows of the length that holds most values."""

    def __init__(self, sample: list[list[str]]) -> None:
        distinct = set().union(*sample)
        numbers = set(filter(is_number, distinct))
        stamps = set(filter(is_stamp, distinct - numbers))
        values = numbers | stamps
        weight: Counter[int] = Counter()
        for cells in sample:
            weight[len(cells)] += sum(cell in values or bool(_wording(cell)) for cell in cells)
        self.length = max(weight, key=lambda length: (weight[length], length))
        rows = [row for row in sample if len(row) == self.length and any(map(_is_reading, row))]
        self.width = sorted(map(extent, rows))[len(rows) // 2] if rows else 0
        lengths = (len(row) for row in sample[1:] if 2 * sum(c in values for c in row) > len(row))
        self.longest = max([self.length, *lengths])
        self.values, self.stamps, self._rising, self._wordings = [], [], [], {}
        for i, column in enumerate(zip(*(rows[max(1, len(rows) // 4) :] or rows), strict=True)):
            texts = [cell for cell in column if cell not in values and is_text(cell)]
            wording, count = Counter(map(_wording, texts or [""])).most_common(1)[0]
            if wording and 2 * count > len(column) > 1:
                self._wordings[i] = wording
            if i in self._wordings or sum(cell in values for cell in column) > len(texts):
                self.values.append(i)
            if 2 * sum(cell in stamps for cell in column) > len(column):
                self.stamps.append(i)
            elif i == 0 and _is_rising(column):
                self._rising.append(i)

    def _count(self, cells: list[str]) -> tuple[int, int]:
        """Values and texts, where values belong."""
        found = [
            "0" if i in self._wordings and _wording(cells[i]) == self._wordings[i] else cells[i]
            for i in self.values
            if i < len(cells)
        ]
        return sum(map(is_value, found)), sum(map(is_text, found))

    def is_setting(self, cells: list[str]) -> bool:
        """A label, where the time belongs or with a colon, and then perhaps numbers."""
        place, label = next(((i, cell) for i, cell in enumerate(cells) if cell), (0, ""))
        is_label = is_text(label) and not label[0].isdigit() and not self.has_stamp(cells)
        return is_label and (label.endswith((":", "=")) or place in self.stamps + self._rising)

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
        fits = self.width <= extent(cells) and least_cells(cells) <= self.longest
        return has_word and fits and cells != [DAMAGED]


def _over_their_values(cells: list[str], below: list[str], first: list[str]) -> list[str]:
    """A tag's name may stand only over its stamps, the first of the columns that are its own."""
    starts = [i for i, cell in enumerate(cells) if cell]
    if (
        not 1 < len(starts) <= len(first) / 2
        or starts[0]
        or any(b - a < 2 for a, b in itertools.pairwise(starts))
    ):
        return cells
    if starts != [i for i, cell in enumerate(first) if is_stamp(cell)] or not all(
        is_text(cells[i]) for i in starts
    ):
        return cells
    names = []
    for i in range(extent(first)):
        start = starts[bisect.bisect(starts, i) - 1]
        what = "time" if i == start else "" if i == start + 1 else "".join(below[i : i + 1])
        names.append(f"{cells[start]} {what}".strip() if what or i == start + 1 else str(i + 1))
    return names


def is_units(cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) > len(filled)


def _is_labelled_value(cells: list[str]) -> bool:
    return cells[0].endswith(":") and (extent(cells) < 4 or any(map(is_value, cells)))


def _best_names(sample: list[list[str]], lines: list[int], candidates: list[int]) -> int:
    """Of the last unbroken block of such rows, the first that names the most columns."""
    rows = [candidates[0], *(i for i in candidates[1:] if not is_units(sample[i]))]
    rows = [i for i in rows if not _is_labelled_value(sample[i])] or rows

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


def _text_above(sample: list[list[str]], start: int) -> int | None:
    return next((i for i in range(start - 1, -1, -1) if any(map(is_text, sample[i]))), None)


def _refuse_doubtful_start(rows: Rows, sample: list[list[str]], start: int) -> None:
    """For a file in which no row of names was found."""
    first = sample[start]
    above = _text_above(sample, start)
    if above is not None and rows.separator != " ":
        names = sample[above][: extent(sample[above])]
        # Decimal commas between commas make more cells than there are names.
        may_be_split = rows.separator == "," and all(c.lstrip("-").isdigit() for c in first)
        is_prose = max(len(name.split()) for name in names) > 2
        may_be_split &= len(names) < len(first)
        could_be_names = len(names) > 1 and (may_be_split or not is_prose)
        if could_be_names or (may_be_split and is_number(",".join(first))):
            raise ValueError(
                f"{rows.path}, line {rows.lines[start]}: {extent(first)} cell(s) under the "
                f"{len(names)} name(s) of line {rows.lines[above]}; check the "
                f"separators and decimal marks, or give {option('separator')}"
                + f", or {option('header', False)} if that line is a title"
                * (not may_be_split)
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
        return _best_names(sample, rows.lines[:start].tolist(), candidates)
    _refuse_doubtful_start(rows, sample, start)
    return None


def _note_titles(rows: Rows, sample: list[list[str]], stop: int) -> None:
    if titles := [cells for cells in sample[:stop] if any(cells)]:
        first = next(filter(None, titles[0]))
        rows.notes.append(f"Skipped {len(titles)} line(s) above the table, from {quoted(first)}")


def _described_by(rows: Rows, sample: list[list[str]], body: _Body, between: range) -> list[int]:
    """The rows of units, descriptions and settings between the names and the first whole sample."""
    # A status in the first column repeats, and the labels of settings do not.
    labels = [sample[i][0] for i in between if is_text(sample[i][0])]
    has_labels = 0 in body.values and len(set(labels)) == len(labels) > 1
    found = []
    for i in between:
        is_labelled = has_labels and is_text(sample[i][0]) and not body.has_stamp(sample[i])
        if is_labelled or body.is_words(sample[i]) or body.is_setting(sample[i]):
            found.append(i)
        elif any(sample[i]):
            break
    if found:
        text = quoted(" ".join(filter(None, sample[found[0]])))
        rows.notes.append(
            f"Skipped {len(found)} line(s) as units, descriptions or settings, from line "
            f"{rows.lines[found[0]]}: {text}"
        )
    return found


def find_heading(rows: Rows, header: bool | None) -> Heading:
    most = min(_ROWS_SAMPLED, max(10, _CELLS_SAMPLED // int(rows.counts[-1])))
    sample = [rows.trimmed(i) for i in range(min(most, len(rows)))]
    body = _Body(sample)
    start = next((i for i, cells in enumerate(sample) if body.is_sample(cells)), None)
    if start is None:
        start = next((i for i in range(1, len(sample)) if any(map(is_value, sample[i]))), 0)
    sample[:start] = [
        _over_their_values(sample[i], sample[i + 1], sample[start]) for i in range(start)
    ]
    row = _names_row(rows, sample, body, start) if header is None else 0 if header else None

    if row is None:
        while start and len(sample[start - 1]) == body.length:
            last = sample[start - 1]
            if (
                body.is_words(last)
                or body.is_setting(last)
                or (any(map(is_text, last)) and extent(last) < body.width)
            ):
                break
            start -= 1
        _note_titles(rows, sample, start)
        if header is None:
            rows.notes.append(
                f"Found no names, so the columns are numbered from 1; if line {rows.lines[start]} "
                f"holds names, give {option('header', True)}"
            )
        width = max(extent(cells) for cells in sample[start:] if len(cells) <= body.length)
        above = _text_above(sample, start)
        title = None if above is None else " ".join(sample[above]).strip()
        return Heading([str(i + 1) for i in range(width)], [], start, int(rows.lines[start]), title)

    _note_titles(rows, sample, row)
    names = sample[row][: extent(sample[row])]
    if header is None and (numeric := next(filter(is_number, names), None)):
        rows.notes.append(
            f"Took line {rows.lines[row]} for names, though it holds {quoted(numeric)}; if it is "
            f"a sample, give {option('header', False)}"
        )
    others = [cells for cells in sample[:row] if body.could_name(cells)]
    below = _described_by(rows, sample, body, range(row + 1, start))
    others += [sample[i] for i in below]
    return Heading(names, others, max([row, *below]) + 1, int(rows.lines[row]))
