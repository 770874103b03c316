"""Finding what separates the cells of a text file."""

import re

from dpcfast.reading._spelling import is_text, is_value, unit_of

_QUOTED = re.compile(r'"[^"]*"')
_WORD = re.compile(r'"[^"]*"|[^ \t]+')
_MARKS = ("\t", ";", "|", ",")  # a comma is the likelier to be part of a name or a number


def words(line: str) -> list[str]:
    return [word.strip('"') for word in _WORD.findall(line)]


def _texts(lines: list[str], mark: str) -> int:
    return sum(is_text(cell.strip()) for line in lines for cell in line.split(mark))


def _values(lines: list[str], mark: str) -> int:
    cells = (cell.strip() for line in lines for cell in line.split(mark))
    return sum(is_value(cell) or bool(unit_of(cell)) for cell in cells)


def _is_spaced(body: list[str], mark: str | None) -> bool:
    """Whether white space makes more sense of the lines than `mark` does."""
    rows = [words(line) for line in body]
    if 2 * sum(len(row) > 1 and any(map(is_value, row)) for row in rows) <= len(rows):
        return False
    if mark is None:
        return True
    # A comma that is only ever between digits may be a decimal comma.
    stray = {",": r"(?<!\d),|,(?!\d)", "\t": r"\t *\t"}.get(mark, re.escape(mark))
    if any(re.search(stray, line) for line in body):
        return False
    return sum(is_text(cell) for row in rows for cell in row) < _texts(body, mark)


def find_separator(lines: list[str], decimal: str | None) -> str:
    """From the first lines that are not blank. A space stands for any white space."""
    lines = [_QUOTED.sub("0", line) for line in lines]
    if not lines:
        return ","
    # Names that divide as all the rows do leave no doubt.
    own = next((mark for mark in "\t;,|" if mark in lines[0]), None)
    if own and len({line.count(own) for line in lines}) == 1:
        has_name = any(cell.strip()[:1].isalpha() for cell in lines[0].split(own))
        if has_name and not (own == "," and re.search(r"\d,\d|\|", lines[0])):
            return own
    # Titles are at the top, so the later lines count.
    body = [line[:2000] for line in lines[len(lines) // 2 :][-20:]]
    body = [line for line in body if any(map(str.isdigit, line))] or body
    common = [mark for mark in _MARKS if 2 * sum(mark in line for line in body) > len(body)]
    if "|" in common and own == "," and not all("|" in line for line in body):
        common.remove("|")
    # Another mark may be inside a cell, as in 08:00:00;250, and then it leaves few values whole.
    values = {mark: _values(body, mark) for mark in common}
    common = [mark for mark in common if 2 * values[mark] >= max(values.values())]
    mark = next(iter(common), own if own and len(lines) < 4 else None)
    if mark == decimal == "," and any("," in line and is_value(line.strip()) for line in body):
        mark = None
    if _is_spaced(body, mark) and (mark or any(len(words(line)) > 1 for line in lines[:-1])):
        is_one_column = not mark and all(is_value(line.strip()) for line in body)
        heads = [lines[0], *(line for line in lines if is_text(line.strip()))]
        if not is_one_column or len(words(lines[-1])) in map(len, map(words, heads)):
            return " "
    return mark or own or (";" if decimal == "," else ",")
