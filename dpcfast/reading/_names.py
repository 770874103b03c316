"""Finding a column by its name or its position."""

import difflib
import re
import unicodedata
from collections.abc import Callable

from dpcfast.reading._heading import Heading
from dpcfast.reading._options import Column
from dpcfast.reading._rows import quoted

_MOST_NAMES_SHOWN = 20
_VALUE = re.compile(r"[ ._:/](value ?y?|wert)$", re.IGNORECASE)  # after a tag, beside its time
_TAG = re.compile(
    r"\b(tag(name|id|index|path)?|name|id|item|field|point|variable|sensor|device|channel|signal"
    r"|metric|topic|key|parameter)$"
)


class NoSuchColumn(ValueError):
    pass


def _loosely(name: str) -> str:
    """Without case, spaces, a comment sign, or the apostrophe that keeps a name text."""
    return "".join(unicodedata.normalize("NFKC", name).casefold().split()).lstrip("#'")


def words_of(name: str) -> str:
    """In lower case with single spaces, however they were joined: TimeMs, time_ms, Time [ms]."""
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))).casefold()


def names_a_tag(name: str) -> bool:
    return bool(_TAG.search(words_of(name)))


def is_spelled_alike(one: str, other: str) -> bool:
    return _loosely(one).rstrip(".") == _loosely(other).rstrip(".")


def _near(wanted: str, names: list[str]) -> list[str]:
    spelled = {_loosely(name): name for name in names}
    key = _loosely(wanted)
    holding = [known for known in spelled if len(key) > 1 and key in known]
    close = difflib.get_close_matches(key, spelled)
    return [spelled[known] for known in dict.fromkeys(holding[:5] + close)]


def find_column(path: str, heading: Heading, column: Column, kind: str = "column") -> int:
    """The strictest match wins: exact, then loose, then a second row of names, then a position."""
    wanted, names = str(column).strip(), heading.names
    ways: list[tuple[list[str], Callable[[str], str]]] = [
        *((names, spell) for spell in (str, str.casefold, _loosely)),
        *((row[: len(names)], _loosely) for row in heading.other_names if not wanted.isdecimal()),
        ([_VALUE.sub("", name) for name in names], _loosely),
    ]
    for row, spell in ways:
        key = spell(wanted)
        found = [i for i, name in enumerate(row) if spell(name) == key]
        if len(found) > 1:
            raise ValueError(
                f"{path} has {len(found)} {kind}s named {column!r}; "
                + (
                    f"give a position, one of {[i + 1 for i in found[:_MOST_NAMES_SHOWN]]}"
                    if kind == "column"
                    else f"spell it as one of {[names[i] for i in found]}"
                )
            )
        if found:
            return found[0]
    if kind == "column" and wanted.removeprefix("-").isdecimal():
        if 1 <= int(wanted) <= len(names):
            return int(wanted) - 1
        hint = f"positions count from 1 to {len(names)}"
    elif near := _near(wanted, names):
        hint = f"the nearest are {near}"
    else:
        hint = f"it has {[name[:60] for name in names[:_MOST_NAMES_SHOWN]]}"
    if heading.title:
        hint += f"; {quoted(heading.title)} has no name for each column, and was taken for a title"
    raise NoSuchColumn(f"{path} has no {kind} {column!r}; {hint}")
