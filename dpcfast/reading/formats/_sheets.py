"""A workbook's sheets, through the library for its format.

calamine is faster, but it blanks an error such as #N/A, which would then be bridged like a cell
that was never logged. So it reads only the formats that openpyxl cannot.
"""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

Guard = Callable[[], AbstractContextManager[None]]

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >]")
# A formula's result that is a text, or a number other than zero.
_WORKED_OUT = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f [^>]*/>)<(?:\w+:)?v>(?!0?<)")
_NOT_SAVED = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f [^>]*/>)(?!<(?:\w+:)?v>[^<])")
_ODS_TAG = re.compile(rb"<table:(?:covered-)?table(-row|-cell|)(?![\w-])([^>]*)>")
_ODS_REPEATS = re.compile(rb"-repeated\s*=\s*[\"'](\d+)")


@dataclass(frozen=True)
class Sheet:
    title: str
    is_visible: bool
    values: Callable[[], Iterable[Iterable[Any]]]
    unsaved_formulas: Callable[[], list[str]] = list


def _suspect_results(raw: bytearray) -> tuple[Any, ...]:
    """What a formula gives here if it was never worked out. Some programs save 0 for them all."""
    has_formulas = has_results = has_blanks = False
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and _FORMULA.search(xml := archive.read(name)):
                has_formulas = True
                has_results |= bool(_WORKED_OUT.search(xml))
                has_blanks |= bool(_NOT_SAVED.search(xml))
    return (None, 0) if has_formulas and not has_results else (None,) * has_blanks


@contextmanager
def xlsx_sheets(raw: bytearray, guard: Guard) -> Iterator[list[Sheet]]:
    import openpyxl

    def opened(data_only: bool) -> Any:
        with guard():
            file = io.BytesIO(raw)
            return openpyxl.load_workbook(file, True, data_only=data_only, keep_links=False)

    def rows(sheet: Any, values_only: bool = True) -> Iterator[tuple[Any, ...]]:
        with guard():
            sheet.reset_dimensions()  # some exporters state a wrong size
            yield from sheet.iter_rows(values_only=values_only)

    def unsaved(sheet: Any) -> list[str]:
        with guard():
            suspects = _suspect_results(raw)
        if not suspects:
            return []
        with closing(opened(data_only=False)) as formulas:
            return [
                formula.coordinate
                for pair in zip(rows(formulas[sheet.title], False), rows(sheet, False), strict=True)
                for formula, result in zip(*pair, strict=True)
                if formula.data_type == "f" and result.data_type == "n" and result.value in suspects
            ]

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with closing(opened(data_only=True)) as book:
            yield [
                Sheet(s.title, s.sheet_state == "visible", partial(rows, s), partial(unsaved, s))
                for s in book.worksheets
            ]


def largest_ods_sheet(raw: bytearray) -> int:
    """In cells. One tag may stand for millions, and calamine aborts if they do not fit."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        xml = archive.read("content.xml")
    largest = row = column = width = 0
    for tag in _ODS_TAG.finditer(xml):
        repeated = _ODS_REPEATS.search(tag[2])
        count = int(repeated[1]) if repeated else 1
        if tag[1] == b"-row":
            row, column = row + count, 0
        elif tag[1] == b"-cell":
            column += count
            if b"value" in tag[2]:
                width = max(width, column)
                largest = max(largest, row * width)
        else:
            row = width = 0
    return largest


def _as_openpyxl_gives(value: Any) -> Any:
    if type(value) is datetime.date:  # a stamp at midnight
        return datetime.datetime.combine(value, datetime.time())
    return int(value) if isinstance(value, float) and value.is_integer() else value


@contextmanager
def calamine_sheets(raw: bytearray, guard: Guard) -> Iterator[list[Sheet]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    def rows(title: str) -> Iterator[Iterable[Any]]:
        with guard():
            found = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        return (map(_as_openpyxl_gives, row) for row in found)

    with guard():
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    with closing(book):
        yield [
            Sheet(sheet.name, sheet.visible == SheetVisibleEnum.Visible, partial(rows, sheet.name))
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet
        ]
