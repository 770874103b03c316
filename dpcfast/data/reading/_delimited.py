"""Splitting text into rows of cells."""

import csv
import io
import itertools
import re
from collections.abc import Iterator

from dpcfast.data._atomic import FilePath
from dpcfast.data.reading._limits import require_within
from dpcfast.data.reading._options import SEPARATORS, Dialect
from dpcfast.data.reading._rows import DAMAGED, Rows
from dpcfast.data.reading._separator import find_separator, words
from dpcfast.data.reading._spelling import CLOCK, is_date, is_value

_LINES_SAMPLED = 200
_DECLARATION = re.compile(r'"?sep=([,;\t|])"?[,;\t]*\n', re.IGNORECASE)

_Numbered = Iterator[tuple[int, list[str]]]


def _separated(path: FilePath, text: str, separator: str, first_line: int) -> _Numbered:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    done = 0
    try:
        for cells in reader:
            if reader.line_num > done + 1 and any(separator in cell for cell in cells):
                end = first_line + reader.line_num - 1
                raise csv.Error(f"a quoted cell seems to swallow the rows up to line {end}")
            yield first_line + done, cells
            done = reader.line_num
    except csv.Error as error:
        raise ValueError(
            f"{path}, line {first_line + done}: check the quotation marks ({error})"
        ) from None


def _joined_stamps(cells: list[str]) -> list[str]:
    joined = cells[:1]
    for cell in cells[1:]:
        if (CLOCK.fullmatch(cell) or cell in ("AM", "PM")) and is_date(f"{joined[-1]} {cell}"):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _spaced(text: str, sample: list[str], first_line: int) -> _Numbered:
    """A space may also be inside a time stamp or a name; the names' number tells."""

    def spellings(line: str) -> list[list[str]]:
        line = line.strip().lstrip("#%").strip()
        return [words(line), re.split(r"[ \t]*\t[ \t]*| {2,}", line)]

    last = words(sample[len(sample) * 2 // 3]) if sample else []
    titles = set(itertools.takewhile(lambda line: not any(map(is_value, words(line)[:1])), sample))
    widths = {len(cells) for line in titles for cells in spellings(line)}
    width = len(_joined_stamps(last))
    joins = width < len(last) and (width in widths or len(last) not in widths)
    width = width if joins else len(last)
    for number, line in enumerate(text.split("\n"), first_line):
        cells = words(line)
        if line in titles and (len(cells) != width or line.startswith(("#", "%"))):
            cells = next((each for each in spellings(line) if len(each) == width), cells)
        yield number, _joined_stamps(cells) if joins else cells


def split_text(path: FilePath, text: str, dialect: Dialect, notes: list[str]) -> Rows:
    skipped = min(dialect.skip_rows, len(text) + 1)
    text = "".join(text.split("\n", skipped)[skipped:])
    separator = dialect.separator and SEPARATORS.get(dialect.separator, dialect.separator)
    if declared := _DECLARATION.match(text):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    filled = (line[0] for line in re.finditer(r"[^\n]+", text) if line[0].strip(DAMAGED + " \t,;"))
    sample = list(itertools.islice(filled, _LINES_SAMPLED))
    separator = separator or find_separator([line[:20_000] for line in sample], dialect.decimal)

    # Counted before the split, which is what takes the time and the memory.
    if separator != " ":
        require_within(path, "cells", text.count(separator))
    for line in sample[:20]:
        count = len(line.split()) if separator == " " else line.count(separator)
        require_within(path, "columns", 0 if '"' in line else count)

    rows, n_cells = Rows(path, [], [], separator, notes), 0
    for number, cells in (
        _spaced(text, sample, skipped + 1)
        if separator == " "
        else _separated(path, text, separator, skipped + 1)
    ):
        if len(cells) > 1 or (cells and cells[0].strip()):
            rows.lines.append(number)
            rows.cells.append(cells)
            n_cells += len(cells)
            if not number % 256:
                require_within(path, "cells", n_cells)
    return rows
