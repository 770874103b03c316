"""From a file's bytes to valid UTF-8, with each damaged line marked."""

import codecs
import re

from dpcfast import _core
from dpcfast.reading._blocks import line_blocks, on_all_cores
from dpcfast.reading._options import option
from dpcfast.reading._rows import DAMAGED, UNREADABLE

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # it begins like the next
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
_CONTROL = re.compile("[\x01-\x08\x0e-\x19\x1b-\x1f]")
# Zeros that fill a text up to its length, or that end a line.
_PADDING = re.compile(r'(?<=[^\W\d_])\0+(?=["\t,;|]|$)|\0$(?<!\0\0)')
_BLOCK = 2**20


def _evident_encoding(raw: bytearray) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Digits in unmarked UTF-16 have a zero in every other byte.
    even, odd = (raw[start:4000:2].count(0) / len(raw[:4001] or b" ") for start in (0, 1))
    if max(even, odd) > 0.3 and min(even, odd) < 0.03:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_clean_utf8(raw: bytearray) -> bool:
    def is_clean(block: slice) -> bool:
        if _core.is_plain_block(raw, block.start, block.stop):
            return True
        try:
            return "\0" not in raw[block].decode()
        except UnicodeError:
            return False

    return all(on_all_cores(is_clean, line_blocks(raw)))


def _end_of_accents(raw: bytearray) -> int:
    """Most files have them only in the names, and the rest needs no decoding."""
    end = len(raw)
    while end > _BLOCK and raw[end - _BLOCK : end].isascii():
        end -= _BLOCK
    return raw.find(b"\n", end) + 1 or len(raw)


def _mended(line: str) -> str:
    """A stray zero costs only its cell. A run of them is a lost block, which may join two rows."""
    if "\0" in line:
        line = _PADDING.sub("", line)
    is_binary = _CONTROL.search(line) and ("\0" in line or _UNDECODED.search(line))
    if is_binary or line.count("\0") > 2 or line.startswith("\0"):
        return DAMAGED
    return line


def _mark_damage(path: str, text: str) -> str:
    lines = list(map(_mended, text.split("\n")))
    if lines.count(DAMAGED) > max(1, len(lines) / 10) or set(lines) <= {DAMAGED, ""}:
        raise ValueError(
            f"{path}, line {lines.index(DAMAGED) + 1}: this is not text, nor a format that is "
            "known; export the table as CSV or xlsx"
        )
    return "\n".join(lines)


def _as_text(path: str, raw: bytearray, encoding: str | None, notes: list[str]) -> str:
    try:
        text = raw.decode(encoding or "utf-8", "surrogateescape")
    except UnicodeError:
        raise ValueError(
            f"{path} is cut short, or is not {encoding} text; give {option('encoding')}"
        ) from None
    if "\0" not in text and (text.isascii() or not _UNDECODED.search(text)):
        return text
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text or _CONTROL.search(text):
        text = _mark_damage(path, text)
    if undecoded := _UNDECODED.search(text):
        line = text.count("\n", 0, undecoded.start()) + 1
        if encoding:
            raise ValueError(
                f"{path}, line {line}: this is not {encoding}; give {option('encoding')}"
            )
        # Digits are the same in every code page, so only a name can come out wrong.
        notes.append(
            f"Line {line} is not UTF-8: read the file as Windows-1252; if names look wrong, "
            f"give {option('encoding')}"
        )
        text = text.encode("utf-8", "surrogateescape").decode("cp1252", "replace")
    return re.sub("\0(?<=[^\n]\0)", UNREADABLE, text)


def to_utf8(path: str, raw: bytearray, encoding: str | None, notes: list[str]) -> bytearray:
    """It may change `raw`, rather than copy it."""
    encoding = encoding or _evident_encoding(raw)
    if codecs.lookup(encoding or "utf-8").name != "utf-8" or not _is_clean_utf8(raw):
        end = len(raw) if encoding or 0 in raw else _end_of_accents(raw)
        text = _as_text(path, raw if end == len(raw) else raw[:end], encoding, notes)
        raw[:end] = text.encode(errors="replace")
    while raw.startswith(codecs.BOM_UTF8):
        del raw[:3]
    while raw.endswith(b"\x1a"):
        del raw[-1]
    return raw
