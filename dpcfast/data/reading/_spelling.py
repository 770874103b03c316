"""What a cell looks like: a number, a time stamp, a word for a missing value, or text."""

import re

_GROUP_MARKS = "[ '’\u00a0\u202f\u2009]"


def _number(decimal: str, other: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{other}\d{{3}})+|(?:{_GROUP_MARKS}\d{{3}})+)"
    return rf"[-+−]?(?:(?:\d+|{grouped})(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][-+−]?\d+)?"


NUMBER = {".": re.compile(_number(r"\.", ",")), ",": re.compile(_number(",", r"\."))}

_CLOCK = (
    r"(?P<hour>\d{1,4}):(?P<minute>\d\d?)(?::(?P<second>\d\d?(?:[.,]\d+)?))?"
    r"(?: ?(?P<half>[ap])\.? ?m\.?)?"
)
_ZONE = r" ?(?P<zone>Z|(?:UTC|GMT)?[-+]\d\d?(?::?\d\d)?|[A-Z]{3,4})"
_MONTH = r"[^\W\d_]{3,9}"
CLOCK = re.compile(_CLOCK, re.IGNORECASE)
STAMP = re.compile(
    r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    rf"(?P<first>\d{{4}}|\d\d?|{_MONTH})(?:[-/. ]|\. )(?P<middle>\d\d?|{_MONTH})"
    rf"(?:[-/. ]|[.,] )(?P<last>\d{{4}}|\d\d?)(?:(?:[T_ ]|, | - ){_CLOCK}(?:{_ZONE})?)?",
    re.IGNORECASE,
)
COMPACT_STAMP = re.compile(
    r"(?P<first>(?:19|20)\d\d)(?P<middle>0[1-9]|1[0-2])(?P<last>[0-3]\d)(?:[T_ ]?"
    r"(?P<hour>[0-2]\d):?(?P<minute>[0-5]\d)(?::?(?P<second>[0-5]\d(?:\.\d+)?))?"
    rf"(?P<half>)(?:{_ZONE})?)?"
)

# English, German, French, Spanish, Portuguese, Italian, Dutch and Scandinavian beginnings.
_MONTHS = (
    "jan jän ene gen",
    "feb fév fev",
    "mar mär mrz mrt maa",
    "apr avr abr",
    "may mai mag mei maj",
    "jun juin giu",
    "jul juil lug",
    "aug aoû ago",
    "sep set",
    "oct okt out ott",
    "nov",
    "dec dez déc dic des",
)
_GAP_WORD = re.compile(
    r"[-–—?*]+|#.*|[-+]?nan|n/?a|n\.a\.|null|none|missing|invalid|error|bad\b.*|no (data|sample)"
    r"|i/o timeout|shutdown|comm fail|calc failed|scan off|pt created|intf shut|(over|under) range"
    r"|-?1\.#(qnan|ind)0*",
    re.IGNORECASE,
)


class StoredNumber(str):
    """A workbook's numeric cell, whose point is a decimal point whatever the text cells use."""

    __slots__ = ()


def plain_number(cell: str) -> float | None:
    """An empty cell is NaN, and all that Python does not read is None."""
    try:
        return None if "_" in cell else float(cell or "nan")
    except ValueError:
        return None


def month_number(name: str) -> int:
    """Zero for a word that is no month."""
    starts = (tuple(month.split()) for month in _MONTHS)
    return next((i for i, known in enumerate(starts, 1) if name.lower().startswith(known)), 0)


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in NUMBER.values())


def is_date(cell: str) -> bool:
    """With or without a time of day. Digits alone count as a number."""
    cell = " ".join(cell.split())
    if match := STAMP.fullmatch(cell):
        words = [part for part in match.group("first", "middle") if not part.isdigit()]
        has_year = len(match["first"]) == 4 or len(match["last"]) > 1
        return has_year and all(map(month_number, words))
    return bool(COMPACT_STAMP.fullmatch(cell)) and not is_number(cell)


def is_stamp(cell: str) -> bool:
    return is_date(cell) or bool(CLOCK.fullmatch(cell))


def is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def is_gap_word(cell: str) -> bool:
    """What historians and spreadsheets are known to write for a missing value."""
    return bool(_GAP_WORD.fullmatch(cell))


def is_text(cell: str) -> bool:
    return bool(cell) and not is_value(cell) and not is_gap_word(cell)


def is_status(cell: str) -> bool:
    """Text that hides no reading, unlike '12 bar', '<0.1' or '(5)'."""
    is_sentence = len(re.findall(r"[^\W\d_]{3,}", cell)) > 2
    return is_gap_word(cell) or is_sentence or not any(map(str.isdigit, cell))
