"""Reading a TOML file that a person wrote, and checking its keys and the kinds of its values."""

import bisect
import difflib
import math
import re
import reprlib
import tomllib
import unicodedata
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from dpcfast.reading import to_utf8

_LARGEST_FILE = 2**22
_LOOK_ALIKES = ("Zs", "Cf", "Pi", "Pf", "Pd", "Sm")  # spaces, quotation marks and dashes


class Kind(NamedTuple):
    description: str
    fits: Callable[[Any], bool]

    def __or__(self, other: "Kind") -> "Kind":
        return Kind(
            f"{self.description} or {other.description}",
            lambda value: self.fits(value) or other.fits(value),
        )


def _is_number(value: Any) -> bool:
    return (type(value) is int and abs(value) < 2**63) or (
        type(value) is float and not math.isnan(value)
    )


def one_of(*words: str) -> Kind:
    return Kind(" or ".join(map(quoted, words)), lambda value: value in words)


TEXT = Kind("text in quotes", lambda value: isinstance(value, str) and bool(value.strip()))
FLAG = Kind("true or false", lambda value: isinstance(value, bool))
INTEGER = Kind("a whole number", lambda value: type(value) is int)
NUMBER = Kind("a number", _is_number)
FINITE = Kind("a finite number", lambda value: _is_number(value) and math.isfinite(value))
POSITIVE = Kind("a number above 0", lambda value: _is_number(value) and value > 0)
SECONDS = Kind("a number of seconds above 0", lambda value: FINITE.fits(value) and value > 0)
PAIR = Kind(
    "a pair [low, high]",
    lambda value: isinstance(value, list) and len(value) == 2 and all(map(_is_number, value)),
)
INTEGERS = Kind(
    "a list of whole numbers",
    lambda value: isinstance(value, list) and all(map(INTEGER.fits, value)),
)
TABLE = Kind("a section", lambda value: isinstance(value, dict))


def quoted(text: str) -> str:
    """As a TOML string, on one line whatever it holds."""
    escaped = (
        "\\" + c if c in '"\\' else c if c.isprintable() else f"\\U{ord(c):08x}" for c in text
    )
    return f'"{"".join(escaped)}"'


def key(name: str) -> str:
    return name if re.fullmatch("[A-Za-z0-9_-]+", name) else quoted(name)


def read_text(path: Path) -> str:
    with path.open("rb") as file:
        raw = bytearray(file.read(_LARGEST_FILE + 1))
    try:
        if len(raw) > _LARGEST_FILE:
            raise ValueError
        text = to_utf8(str(path), raw, None, []).decode()
    except ValueError:
        raise ValueError("this is not a TOML file, or it is damaged") from None
    return re.sub("\r\n?", "\n", text)


def read_toml(path: Path) -> dict[str, Any]:
    """Its errors show no line's text, which could be a password."""
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"this is not valid TOML: {error}{_hint(text, str(error))}") from None
    except (RecursionError, ValueError) as error:
        why = "is nested too deeply" if isinstance(error, RecursionError) else "has too many digits"
        raise ValueError(f"the value of {_unreadable_key(text)} {why}") from None


def _hint(text: str, error: str) -> str:
    if re.search("hex value|Unescaped", error):
        return "; write a path with / or in 'single quotes'"
    if place := re.search(r"line (\d+), column (\d+)", error):
        found = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
        # Word processors put these in, and they look like the plain ones.
        if found and not found.isascii() and unicodedata.category(found) in _LOOK_ALIKES:
            return f"; the character there is a {unicodedata.name(found).lower()}, so retype it"
    return ""


def _unreadable_key(text: str) -> str:
    """The parser does not say where it passed one of Python's own limits."""
    lines = text.split("\n")

    def passes_a_limit(count: int) -> bool:
        try:
            tomllib.loads("\n".join(lines[:count]))
        except (RecursionError, ValueError) as error:
            return not isinstance(error, tomllib.TOMLDecodeError)
        return False

    count = bisect.bisect_left(range(len(lines)), True, key=passes_a_limit)
    for number in range(count, 0, -1):
        if found := re.match(r"\s*([\w.-]{1,80})\s*=", lines[number - 1]):
            return f"{found[1]} in line {number}"
    return f"line {count}"


def nearest(name: str, among: Collection[str]) -> str:
    folded = {known.casefold(): known for known in among}
    return folded[difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0)[0]]


def require_kinds(
    table: Mapping[str, Any], kinds: Mapping[str, Kind], place: str, homes: Mapping[str, str]
) -> None:
    """`homes` says where a key belongs, or what to do in its stead, if it turns up elsewhere."""
    for name, value in table.items():
        if name not in kinds:
            hint = homes.get(name) or f"the nearest is {nearest(name, kinds)}"
            raise ValueError(f"unknown key {key(name)} {place}; {hint}")
        if not kinds[name].fits(value):
            raise ValueError(
                f"{name} {place} must be {kinds[name].description}, got {_shown(value)}"
            )


def _shown(value: Any) -> str:
    """However long or deeply nested it is."""
    try:
        return reprlib.repr(value)
    except ValueError:
        return "a number with too many digits"
