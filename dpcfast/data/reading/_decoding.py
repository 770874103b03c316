"""From a file's bytes to its text, with each damaged line marked."""

import codecs
import re

from dpcfast.data._atomic import FilePath
from dpcfast.data.reading._limits import require_within
from dpcfast.data.reading._options import option
from dpcfast.data.reading._rows import DAMAGED

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # it begins like the next
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
_CONTROL = re.compile("[\x01-\x08\x0e-\x19\x1b-\x1f]")


def _evident_encoding(raw: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Digits in unmarked UTF-16 have a zero in every other byte.
    even, odd = (raw[start:4000:2].count(0) / len(raw[:4001] or b" ") for start in (0, 1))
    if max(even, odd) > 0.3 and min(even, odd) < 0.03:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _mark_damage(path: FilePath, text: str) -> str:
    lines = text.split("\n")
    for i, line in enumerate(lines):
        if "\0" in line or (_CONTROL.search(line) and _UNDECODED.search(line)):
            lines[i] = DAMAGED
    if lines.count(DAMAGED) > max(1, len(lines) / 10) or set(lines) <= {DAMAGED, ""}:
        raise ValueError(
            f"{path}, line {lines.index(DAMAGED) + 1}: this is not text; export the table as CSV "
            f"or xlsx, or give {option('encoding')}"
        )
    return "\n".join(lines)


def decode(path: FilePath, raw: bytes, encoding: str | None, notes: list[str]) -> str:
    """Every line ends in a line feed."""
    encoding = encoding or _evident_encoding(raw)
    try:
        text = raw.decode(encoding or "utf-8", "surrogateescape")
    except UnicodeError:
        raise ValueError(
            f"{path} is cut short, or is not {encoding} text; give {option('encoding')}"
        ) from None
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    require_within(path, "rows", text.count("\n"))
    if "\0" in text or (not text.isascii() and _UNDECODED.search(text)):
        text = _mark_damage(path, text)
    if text.isascii() or not (undecoded := _UNDECODED.search(text)):
        return text
    line = text.count("\n", 0, undecoded.start()) + 1
    if encoding:
        raise ValueError(f"{path}, line {line}: this is not {encoding}; give {option('encoding')}")
    # Digits are the same in every code page, so only a name can come out wrong.
    notes.append(
        f"Line {line} is not UTF-8: read the file as Windows-1252; if names look wrong, "
        f"give {option('encoding')}"
    )
    return text.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
