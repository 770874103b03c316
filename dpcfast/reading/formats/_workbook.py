"""The rows of one sheet of a workbook, spelled as text."""

import datetime
import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from dpcfast.reading._limits import require_within
from dpcfast.reading._options import Column, Dialect, option
from dpcfast.reading._rows import Rows, extent
from dpcfast.reading._spelling import is_number
from dpcfast.reading.formats._archives import ZIP, members
from dpcfast.reading.formats._damage import naming_damage
from dpcfast.reading.formats._frames import spelled
from dpcfast.reading.formats._sheets import (
    Sheet,
    calamine_sheets,
    largest_ods_sheet,
    xlsx_sheets,
)

_ROWS_SAMPLED = 200
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
_TELLING_MEMBERS = {r"xl/(workbook|worksheets/)[^/]*\.xml": "xlsx", r"content\.xml": "ods"}


def workbook_kind(path: str, raw: bytearray) -> str | None:
    if raw.startswith(_COMPOUND_FILE):
        if "EncryptedPackage".encode("utf-16-le") in raw:
            raise ValueError(f"{path} is a password-protected workbook; save it without one")
        return "xls"
    found = members(path, raw) if raw.startswith(ZIP) else []
    for pattern, kind in _TELLING_MEMBERS.items():
        if any(re.fullmatch(pattern, member.filename) for member in found):
            size = sum(member.file_size for member in found)
            require_within(path, "bytes unpacked", size, "save the sheet as CSV")
            return kind
    return None


def _filled_rows(values: Iterable[Iterable[Any]], durations: set[int]) -> Iterator[list[str]]:
    for row in values:
        cells: list[str] = []
        for value in row:
            if isinstance(value, datetime.timedelta):
                durations.add(len(cells))
                value = value.total_seconds()
            cells.append(spelled(value))
        yield cells[: extent(cells)]


def _holds_numbers(sheet: Sheet) -> bool:
    rows = itertools.islice(_filled_rows(sheet.values(), set()), _ROWS_SAMPLED)
    return sum(any(map(is_number, cells)) for cells in rows) > 1


def _choose(path: str, sheets: list[Sheet], wanted: Column | None, notes: list[str]) -> Sheet:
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
    visible = [sheet for sheet in sheets if sheet.is_visible] or sheets
    tables = list(filter(_holds_numbers, visible)) or visible[:1]
    if len(tables) > 1:
        raise ValueError(
            f"{path} has numbers on the sheets {[sheet.title for sheet in tables]}; "
            f"choose one with {option('sheet')}"
        )
    notes.append(f"Read the sheet {tables[0].title!r}, of {len(sheets)}")
    return tables[0]


def _note_hidden_errors(lines: list[int], rows: list[list[str]], notes: list[str]) -> None:
    """In this format an error cannot be told from a cell that was never logged."""
    columns = {i for row in rows for i, cell in enumerate(row) if is_number(cell)}
    numeric = [n for n, row in enumerate(rows) if any(map(is_number, row))]
    for n in range(numeric[0], len(rows)) if numeric else ():
        if rows[n] and any(i >= len(rows[n]) or not rows[n][i] for i in columns):
            notes.append(
                f"Line {lines[n]} has the first empty cell. In an xls file an error such as #N/A "
                "is empty too, so resampling bridges it; to keep it a gap, save the file as xlsx"
            )
            return


def read_sheet(path: str, raw: bytearray, kind: str, dialect: Dialect, notes: list[str]) -> Rows:
    """A formula gives the value that was last saved with it."""

    def guard() -> Any:
        return naming_damage(path, f"an {kind} workbook")

    with guard():
        size = largest_ods_sheet(raw) if kind == "ods" else 0
    require_within(path, "cells in a sheet", size, "save it as CSV")
    lines, width = [], 0
    found: list[list[str]] = []
    durations: set[int] = set()
    with (xlsx_sheets if kind == "xlsx" else calamine_sheets)(raw, guard) as sheets:
        sheet = _choose(path, sheets, dialect.sheet, notes)
        for line, cells in enumerate(_filled_rows(sheet.values(), durations), 1):
            require_within(path, "cells in a sheet", line)
            if line > dialect.skip_rows and (cells or found):
                lines.append(line)
                found.append(cells)
                width = max(width, len(cells))
                require_within(path, "cells in a sheet", width * len(found), "save it as CSV")
        if unsaved := sheet.unsaved_formulas():
            notes.append(
                f"{len(unsaved)} formula(s) have no saved value, from cell {unsaved[0]}: open "
                "the workbook in a spreadsheet, and save it again"
            )
    margin = min((next(i for i, c in enumerate(row) if c) for row in found if row), default=0)
    if kind == "xls":
        _note_hidden_errors(lines, found, notes)
    rows = Rows.of(
        path, lines, ((row + [""] * (width - len(row)))[margin:] for row in found), notes
    )
    return replace(rows, durations=frozenset(column - margin for column in durations))
