"""Writing a table of numbers as CSV."""

import csv
import io
from collections.abc import Sequence

from dpcfast._checks import Floats
from dpcfast.data._atomic import FilePath, replacing

_FORMULA_STARTS = ("=", "+", "-", "@")


def _as_text(name: str) -> str:
    """A spreadsheet would run a name that starts like a formula; an apostrophe keeps it text."""
    return "'" + name if name.lstrip().startswith(_FORMULA_STARTS) else name


def write_table(path: FilePath, names: Sequence[str], values: Floats) -> None:
    """The numbers keep every digit: an ill-conditioned design lives in the last ones."""
    text = io.StringIO()
    # Quoted, since a spreadsheet may also split cells at a semicolon or tab within a name.
    needs_quotes = any(mark in name for name in names for mark in ";\t\r")
    writer = csv.writer(
        text,
        lineterminator="\n",
        quoting=csv.QUOTE_NONNUMERIC if needs_quotes else csv.QUOTE_MINIMAL,
    )
    writer.writerows([map(_as_text, names), *values.tolist()])
    with replacing(path) as file:
        # Spreadsheets take a file for UTF-8 only if it is marked.
        file.write(text.getvalue().encode("ascii" if "".join(names).isascii() else "utf-8-sig"))
