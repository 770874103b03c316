"""A table of paths as its rows of named cells, however it was saved."""

import re
import unicodedata
import warnings
from dataclasses import dataclass
from typing import Any

from dpcfast._checks import FilePath
from dpcfast.models.matrix._table_writing import NAMES, OF_A_PATH, OF_A_SIGNAL, SAMPLE_TIME
from dpcfast.reading import Dialect, Rows, decimal_mark, parse, quoted, read_rows

_DIALECT = ("decimal", "separator", "encoding", "sheet", "skip_rows")
_COLUMNS = {name.replace(" ", ""): name for name in (*NAMES, *OF_A_PATH, *OF_A_SIGNAL, SAMPLE_TIME)}
_COLUMNS |= {"cv": "output", "mv": "input", "delay": "dead time", "integrator": "integrators"}
_COLUMNS |= {"dt": SAMPLE_TIME, "timeconstant": "lag 1", "damping": "lag 1 damping"}
_FACTOR = re.compile(r"(lag|lead)([1-9]\d?)?(damping)?")
_REMARKS = re.compile(r"(note|comment|remark|description|source|formula)s?")
_UNIT = re.compile(r"(.*?)\s*[(\[](.*)[)\]]")
_SECONDS = ("s", "sec", "second", "seconds")
_RULE = re.compile(r"[-=:`]*")  # an empty row, or a line that Markdown draws
_GUARDED_FORMULA = re.compile(r"^'(?=\s*[-+=@])")


@dataclass(frozen=True)
class TableRow:
    """`cells` has those that are filled, by their column's proper name."""

    place: str
    cells: dict[str, str]
    decimal: str = "."

    def error(self, column: str, problem: str) -> ValueError:
        return ValueError(f"{self.place}, column {column!r}: {problem}")

    def name(self, column: str) -> str:
        return _GUARDED_FORMULA.sub("", self.cells.get(column, ""))

    def number(self, column: str, absent: float | None = None) -> float:
        if column not in self.cells:
            if absent is None:
                raise self.error(column, "it is empty, and needs a number")
            return absent
        value = parse([self.cells[column]], self.decimal)[0].item()
        if not abs(value) <= 1e100:
            raise self.error(column, f"{quoted(self.cells[column])} is not a plain number")
        return value


def table_rows(path: FilePath, reading: dict[str, Any]) -> list[TableRow]:
    if unknown := sorted(reading.keys() - _DIALECT):
        raise ValueError(f"read_table has no option {unknown[0]!r}; it takes dt and {_DIALECT}")
    dialect = Dialect(**reading)
    found = read_rows(path, dialect)
    if not isinstance(found, Rows):
        raise ValueError(f"{found.path} is no table of paths; save it as CSV or xlsx")
    lines = [(line, found.trimmed(i)) for i, line in enumerate(found.lines.tolist())]
    first = next((i for i, (_, cells) in enumerate(lines) if _is_header(cells)), None)
    if first is None:
        raise ValueError(
            f"{found.path} is no table of paths: no row names the columns output, input and gain"
        )
    columns = _columns(f"{found.path}, row {lines[first][0]}", lines[first][1])
    rows = []
    for line, cells in lines[first + 1 :]:
        if not _RULE.fullmatch("".join(cells)) and cells != lines[first][1]:
            place = f"{found.path}, row {line}"
            rows.append(TableRow(place, _named(place, columns, cells)))
    _unify_accents(rows)
    for note in found.notes:
        warnings.warn(f"{found.path}: {note}", stacklevel=4)
    mark = dialect.decimal or _decimal_mark(rows)
    return [TableRow(row.place, row.cells, mark) for row in rows if row.cells]


def _key(title: str) -> str:
    return re.sub(r"[\W_]", "", title.casefold())


def _is_header(cells: list[str]) -> bool:
    return {*NAMES, "gain"} <= {_COLUMNS.get(_key(_UNIT.sub(r"\1", cell))) for cell in cells}


def _columns(place: str, titles: list[str]) -> list[str | None]:
    """The proper names: None for a column of remarks, and an empty one where there is no title."""
    columns: list[str | None] = []
    for title in titles:
        with_unit = _UNIT.fullmatch(title)
        key = _key(with_unit[1] if with_unit else title)
        if _REMARKS.fullmatch(key):
            columns.append(None)
            continue
        factor = _FACTOR.fullmatch(key)
        name = (
            f"{factor[1]} {factor[2] or 1} {factor[3] or ''}".strip()
            if factor
            else _COLUMNS.get(key)
        )
        if name is None and key:
            raise ValueError(
                f"{place}: there is no column {quoted(title)}. The columns are "
                f"{', '.join((*NAMES, *OF_A_PATH))}, lag 1, lag 1 damping, lead 1 and so on, "
                f"{', '.join(OF_A_SIGNAL)}, {SAMPLE_TIME} and notes"
            )
        if with_unit and with_unit[2].strip().casefold() not in _SECONDS:
            raise ValueError(
                f"{place}, column {quoted(title)}: no unit is converted. Give times in seconds and "
                "the rest in the signals' own units, and take the unit out of the title"
            )
        if name and name in columns:
            raise ValueError(f"{place}: two columns are named {name!r}")
        columns.append(name or "")
    return columns


def _named(place: str, columns: list[str | None], cells: list[str]) -> dict[str, str]:
    named = {}
    for k, cell in enumerate(cells):
        column = columns[k] if k < len(columns) else ""
        if cell and column == "":
            raise ValueError(
                f"{place}, column {k + 1}: {quoted(cell)} has no title above it. If a decimal "
                "comma has split a number, save the table with semicolons"
            )
        if cell and column:
            named[column] = cell
    return named


def _unify_accents(rows: list[TableRow]) -> None:
    """Unicode has two ways to write é, which look the same. A name keeps its first spelling."""
    spellings: dict[str, str] = {}
    for row in rows:
        for column in row.cells.keys() & set(NAMES):
            name = row.cells[column]
            row.cells[column] = spellings.setdefault(unicodedata.normalize("NFC", name), name)


def _decimal_mark(rows: list[TableRow]) -> str:
    numeric = [(row, column) for row in rows for column in row.cells if column not in NAMES]
    cells = [row.cells[column] for row, column in numeric]
    return decimal_mark(cells, set, lambda k: f"{numeric[k][0].place}, column {numeric[k][1]!r}")
