"""Writing a table of numbers, as CSV or for the screen."""

import csv
import io
import math
from collections.abc import Iterable, Sequence

import numpy as np

from dpcfast._checks import FilePath, Floats
from dpcfast.data._atomic import replacing

_FORMULA_STARTS = ("=", "+", "-", "@")


def _as_text(name: str) -> str:
    """A spreadsheet would run a name that starts like a formula; an apostrophe keeps it text."""
    return "'" + name if name.lstrip().startswith(_FORMULA_STARTS) else name


def text_cells(texts: Sequence[str]) -> str:
    line = io.StringIO()
    # Quoted, since a spreadsheet may also split cells at a semicolon or tab within a name.
    needs_quotes = any(mark in text for text in texts for mark in ";\t\r")
    csv.writer(
        line, lineterminator="\n", quoting=csv.QUOTE_ALL if needs_quotes else csv.QUOTE_MINIMAL
    ).writerow(map(_as_text, texts))
    return line.getvalue().removesuffix("\n")


def header_line(names: Sequence[str]) -> bytes:
    line = text_cells(names) + "\n"
    # Spreadsheets take a file for UTF-8 only if it is marked.
    return line.encode("ascii" if line.isascii() else "utf-8-sig")


def table_lines(rows: Iterable[Sequence[object]]) -> list[str]:
    """Names on the left, and numbers to four digits."""
    texts = [[cell if isinstance(cell, str) else f"{cell:.4g}" for cell in row] for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*texts, strict=True))
    return [
        "  ".join(["", name.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
        for name, *cells in texts
    ]


def write_table(
    path: FilePath, names: Sequence[str], values: Floats, time: np.ndarray | None = None
) -> None:
    """The numbers keep every digit: an ill-conditioned design lives in the last ones."""
    rows = [["" if math.isnan(x) else repr(x) for x in row] for row in values.tolist()]
    if time is not None:
        names = ["time", *names]
        for row, stamp in zip(rows, time.astype(str), strict=True):
            row.insert(0, "" if stamp in ("NaT", "nan") else stamp.replace("T", " "))
    lines = "".join(",".join(row) + "\n" for row in rows)
    with replacing(path) as file:
        file.write(header_line(names) + lines.encode())
