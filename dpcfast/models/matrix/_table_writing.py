"""A matrix as a table for a spreadsheet: a row for each signal, and one for each path."""

import os
from collections.abc import Sequence

from dpcfast import _checks
from dpcfast._checks import FilePath
from dpcfast.data import replacing, text_cells
from dpcfast.models.matrix._paths import Paths
from dpcfast.models.matrix._signals import Signal, Signals
from dpcfast.models.matrix._transfer_function import TransferFunction

NAMES = ("output", "input")
OF_A_PATH = ("gain", "dead time", "integrators")
OF_A_SIGNAL = ("operating point", "low", "high", "noise")
SAMPLE_TIME, NO_SAMPLE_TIME = "sample time", "unknown"

Cell = str | float
_OTHER_WORKBOOKS = (".xls", ".xlsb", ".xlsm", ".ods", ".npz")


def write_table(
    path: FilePath, paths: Paths, inputs: Signals, outputs: Signals, dt: float | None
) -> None:
    suffix = os.path.splitext(os.fsdecode(_checks.path("path", path)))[1].lower()
    if suffix in _OTHER_WORKBOOKS:
        raise ValueError(f"cannot write a table to a {suffix} file; name a .csv or .xlsx one")
    if odd := [
        name
        for name in [*inputs, *outputs]
        if not name.isprintable() or name != (name.strip() or None)
    ]:
        raise ValueError(f"a table would not keep the name {odd[0]!r}; rename that signal")
    rows = [{"output": o, "input": i} | _path_cells(each) for (o, i), each in paths.items()]
    rows += [{"input": name} | _signal_cells(signal) for name, signal in inputs.items()]
    rows += [{"output": name} | _signal_cells(signal) for name, signal in outputs.items()]
    rows[0][SAMPLE_TIME] = dt or NO_SAMPLE_TIME
    # The first of each are there to be filled in, even if no path has them.
    factors = {"lag 1", "lag 2", "lead 1"} | {
        n for row in rows for n in row if n[:4] in ("lag ", "lead")
    }
    in_order = sorted(factors, key=lambda name: (name[:4], int(name.split()[1]), name))
    header = [*NAMES, *OF_A_PATH, *in_order, *OF_A_SIGNAL, SAMPLE_TIME]
    table: list[Sequence[Cell]] = [
        header,
        *([row.get(name, "") for name in header] for row in rows),
    ]
    (_write_workbook if suffix == ".xlsx" else _write_text)(path, table)


def _path_cells(path: TransferFunction) -> dict[str, Cell]:
    figures = path.gain, path.dead_time, path.integrators or ""
    cells: dict[str, Cell] = dict(zip(OF_A_PATH, figures, strict=True))
    for kind, factors in (("lag", path.lags), ("lead", path.leads)):
        for number, factor in enumerate(factors, 1):
            if isinstance(factor, tuple):
                cells[f"{kind} {number}"], cells[f"{kind} {number} damping"] = factor
            else:
                cells[f"{kind} {number}"] = factor
    return cells


def _signal_cells(signal: Signal) -> dict[str, Cell]:
    figures = signal.level, *(signal.range or ("", "")), signal.noise or ""
    return dict(zip(OF_A_SIGNAL, figures, strict=True))


def _write_text(path: FilePath, table: Sequence[Sequence[Cell]]) -> None:
    def spelled(cell: Cell) -> str:
        if isinstance(cell, str):
            return text_cells([cell]) if cell else ""
        return repr(cell).removesuffix(".0")

    text = "".join(",".join(map(spelled, row)) + "\n" for row in table)
    with replacing(path) as file:
        # Spreadsheets take a file for UTF-8 only if it is marked.
        file.write(text.encode("ascii" if text.isascii() else "utf-8-sig"))


def _write_workbook(path: FilePath, table: Sequence[Sequence[Cell]]) -> None:
    import openpyxl

    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title, sheet.freeze_panes = "paths", "C2"
    for i, row in enumerate(table, 1):
        for j, value in enumerate(row, 1):
            if value != "":
                # As text, a number keeps every digit, and a name is never taken for a formula.
                cell = sheet.cell(i, j, value if isinstance(value, str) else repr(value))
                cell.data_type = "s" if isinstance(value, str) else "n"
    for column in sheet.columns:
        longest = max(len(cell.value) for cell in column if cell.data_type == "s")
        sheet.column_dimensions[column[0].column_letter].width = max(12, 2 + longest)
    with replacing(path) as file:
        book.save(file)
