"""The rows of one sheet of an xlsx workbook, spelled as text."""

import datetime
import io
import itertools
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

from dpcfast.data._atomic import FilePath
from dpcfast.data.reading._limits import require_within
from dpcfast.data.reading._options import Column, Dialect, option
from dpcfast.data.reading._rows import Rows, extent
from dpcfast.data.reading._spelling import StoredNumber, is_number

_ROWS_SAMPLED = 200
# All that the archive, its XML and openpyxl raise on a damaged file.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, SyntaxError),
    *(ArithmeticError, AttributeError, LookupError, TypeError, ValueError),
)


@contextmanager
def _naming_damage(path: FilePath) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        cause = " ".join(str(error).split())[:80]
        raise ValueError(
            f"{path} is damaged or is not an xlsx workbook ({cause}); save it again as xlsx or CSV"
        ) from None


def _spelled(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return StoredNumber(value)
    if isinstance(value, datetime.timedelta):
        return StoredNumber(value.total_seconds())
    return str(value).strip()


def _filled_rows(path: FilePath, sheet: Any) -> Iterator[list[str]]:
    with _naming_damage(path):
        sheet.reset_dimensions()  # some exporters state a wrong size
        for values in sheet.iter_rows(values_only=True):
            cells = [_spelled(value) for value in values]
            yield cells[: extent(cells)]


def _holds_numbers(path: FilePath, sheet: Any) -> bool:
    rows = itertools.islice(_filled_rows(path, sheet), _ROWS_SAMPLED)
    return sum(any(map(is_number, cells)) for cells in rows) > 1


def _choose(path: FilePath, sheets: list[Any], wanted: Column | None, notes: list[str]) -> Any:
    titles = [sheet.title for sheet in sheets]
    if wanted is not None:
        for keys in ([title.strip().casefold() for title in titles], range(1, len(sheets) + 1)):
            for key, sheet in zip(keys, sheets, strict=True):
                if str(key) == str(wanted).strip().casefold():
                    return sheet
        raise ValueError(f"{path} has no sheet {wanted!r}; it has {titles}")
    if not sheets:
        raise ValueError(f"{path} has no data: the workbook has no sheet of cells")
    if len(sheets) == 1:
        return sheets[0]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"] or sheets
    tables = [sheet for sheet in visible if _holds_numbers(path, sheet)] or visible[:1]
    if len(tables) > 1:
        raise ValueError(
            f"{path} has numbers on the sheets {[sheet.title for sheet in tables]}; "
            f"choose one with {option('sheet')}"
        )
    notes.append(f"Read the sheet {tables[0].title!r}, of {len(sheets)}")
    return tables[0]


def read_sheet(path: FilePath, raw: bytes, dialect: Dialect) -> Rows:
    """A formula gives the value that was last saved with it."""
    import openpyxl

    with _naming_damage(path), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    require_within(path, "bytes unpacked", unpacked, "save the sheet as CSV")

    rows, width = Rows(path, [], [], None, []), 0
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with _naming_damage(path):
            book = openpyxl.load_workbook(
                io.BytesIO(raw), read_only=True, data_only=True, keep_links=False
            )
        with closing(book):
            sheet = _choose(path, book.worksheets, dialect.sheet, rows.notes)
            for line, cells in enumerate(_filled_rows(path, sheet), 1):
                require_within(path, "rows", line)
                if line > dialect.skip_rows and (cells or rows.cells):
                    rows.lines.append(line)
                    rows.cells.append(cells)
                    width = max(width, len(cells))
                    require_within(path, "cells", width * len(rows))
    margin = min((next(i for i, c in enumerate(row) if c) for row in rows.cells if row), default=0)
    rows.cells = [(cells + [""] * (width - len(cells)))[margin:] for cells in rows.cells]
    return rows
