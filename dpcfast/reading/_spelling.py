"""What a cell looks like: a number, a time stamp, a word for a missing value, or text."""

import re

from dpcfast.reading._rows import UNREADABLE
from dpcfast.reading._time_spelling import (
    MINUTES_AND_SECONDS,
    looks_like_date,
    match_clock,
    match_duration,
)

_GROUP_MARKS = "[ '’\u00a0\u202f\u2009]"


def _number(decimal: str, other: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:(?:{other}\d{{3}})+|(?:{_GROUP_MARKS}\d{{3}})+)"
    plain = rf"(?:\d+(?:{decimal}\d*)?|{decimal}\d+)(?:[eE][-+−]?\d+)?"
    return rf"(?:[-+−] *)?(?:{plain}|{grouped}(?:{decimal}\d*)?)"


NUMBER = {".": re.compile(_number(r"\.", ",")), ",": re.compile(_number(",", r"\."))}

_MEASURE = re.compile(
    rf"(?:{NUMBER['.'].pattern}|{NUMBER[','].pattern})\s*"
    r"(?P<unit>(?:[%‰°℃℉]|[^\W\d_]|1/)(?:[^\W\d_]|[%°/·*^().²³-]|[123](?!\d)| (?=[^\W\d_])){0,11})"
)
_STATES = {
    state: value
    for value, states in (
        (1.0, "on true open opened yes running run active enabled ein an wahr auf offen vrai"),
        (0.0, "off false closed close shut no stopped stop inactive disabled aus falsch zu faux"),
    )
    for state in states.split()
}
# A loop's mode, as 1 for automatic.
_MODES = {
    mode: value
    for value, modes in (
        (1.0, "auto automatic aut cas casc cascade rcas remote"),
        (0.0, "man manual iman rout lo oos hand track tracking"),
    )
    for mode in modes.split()
}
_GAP_WORD = re.compile(
    r"[-–—?*]+|#.*|[-+]?nan|n/?a|n\.a\.|null|none|missing|invalid|error|bad\b.*|no (data|sample)"
    r"|i/o timeout|shutdown|comm fail|calc failed|scan off|pt created|intf shut|(over|under) range"
    r"|-?1\.#(qnan|ind)0*",
    re.IGNORECASE,
)


def plain_number(cell: str) -> float | None:
    """An empty cell is NaN, and all that Python does not read is None."""
    try:
        return None if "_" in cell else float(cell or "nan")
    except ValueError:
        return None


def is_number(cell: str) -> bool:
    is_plain = cell.replace(".", "", 1).isdecimal()
    return is_plain or bool(NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell))


def is_date(cell: str) -> bool:
    """With or without a time of day. Digits alone count as a number."""
    return not is_number(cell) and looks_like_date(cell)


def is_stamp(cell: str) -> bool:
    return is_date(cell) or (
        ":" in cell
        and bool(match_clock(cell) or MINUTES_AND_SECONDS.fullmatch(cell) or match_duration(cell))
    )


def unit_of(cell: str) -> str | None:
    """What follows the number in '20.5 °C' or '10%'."""
    match = len(cell) <= 60 and not is_number(cell) and _MEASURE.fullmatch(cell)
    return match["unit"] if match else None


def state_of(cell: str, or_mode: bool = False) -> float | None:
    """1 for words such as ON, and 0 for their opposites."""
    return _STATES.get(cell.casefold(), _MODES.get(cell.casefold()) if or_mode else None)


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
    is_lost = is_gap_word(cell) or UNREADABLE in cell
    return is_lost or is_sentence or not any(map(str.isdigit, cell))
