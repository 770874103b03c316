"""Splitting a CSV file into rows of cells."""

import codecs
import csv
import io
from pathlib import Path

from dpcfast.data._atomic import FilePath

_SEPARATORS = ("\t", ";", ",")  # a comma is the likeliest to be part of a name


def _decode(path: FilePath) -> str:
    raw = Path(path).read_bytes()
    is_utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if is_utf16 else "utf-8-sig")
        position = text.find("\0")
    except UnicodeDecodeError as error:
        position = error.start
    if position >= 0:
        line = raw.count(b"\n", 0, position) + 1
        raise ValueError(f"{path}, line {line}: this is not UTF-8 text; save the file as CSV UTF-8")
    return text


def number(cell: str) -> float | None:
    """An empty cell is NaN, and text is None."""
    try:
        return None if "_" in cell else float(cell or "nan")
    except ValueError:
        return None


def read_rows(path: FilePath) -> list[tuple[int, list[str]]]:
    """The line number and trimmed cells of each row, from the first with content to the last."""
    text = _decode(path)
    first_line = text.lstrip().partition("\n")[0].partition("\r")[0]
    unquoted = "".join(first_line.split('"')[::2])
    separator = next((mark for mark in _SEPARATORS if mark in unquoted), ",")
    reader = csv.reader(
        io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True, strict=True
    )
    rows, line = [], 1
    try:
        for cells in reader:
            if reader.line_num > line and any(separator in cell for cell in cells):
                raise csv.Error(
                    f"a quoted cell seems to swallow the rows up to line {reader.line_num}"
                )
            rows.append((line, [cell.strip() for cell in cells]))
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(f"{path}, line {line}: check the quotation marks ({error})") from None
    filled = [i for i, (_, cells) in enumerate(rows) if any(cells)]
    if not filled:
        return []
    rows = rows[filled[0] : filled[-1] + 1]
    # In a table of one column, a blank line is a missing value.
    is_one_column = len(rows[0][1]) == 1
    return [
        (line, cells or [""]) for line, cells in rows if is_one_column or cells not in ([], [""])
    ]
