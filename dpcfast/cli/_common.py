"""Arguments and printing that several commands share."""

import argparse
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import dpcfast as dpc
from dpcfast.cli._reading_flags import add_dialect, add_timing, dialect_of, timing_of
from dpcfast.data import Record, table_lines
from dpcfast.reading import AmbiguousNumber, Dialect, Matrix, Table, chosen_signals, read_matrix

_SAME_SAMPLE_TIME = 0.02


def add_reading(parser: argparse.ArgumentParser) -> None:
    add_dialect(parser)
    add_timing(parser)


def add_log(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="the log: text, a workbook, .mat or Parquet"
    )
    for flag in ("--inputs", "--outputs"):
        parser.add_argument(
            flag,
            nargs="+",
            action="extend",
            required=True,
            metavar="COLUMN",
            help=f"the plant's {flag[2:]}, by name or by position from 1",
        )
    add_reading(parser)


def read_log(
    options: argparse.Namespace,
    inputs: Sequence[str],
    outputs: Sequence[str],
    *,
    outputs_optional: bool = False,
    steady_states: bool = False,
) -> "dpc.Record":
    """Reads `options.file`, and prints the account. Steady states need not be evenly spaced."""
    timing = timing_of(options)
    if steady_states and not timing.needs_time:
        timing = replace(timing, time=False)
    table = Table(options.file, dialect_of(options))
    record = Record(**chosen_signals(table, inputs, outputs, timing, outputs_optional))
    print_rows_read(record)
    print_notes(record.notes)
    return record


def add_model_and_log(parser: argparse.ArgumentParser, about_log: str) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="a saved model")
    parser.add_argument("file", type=Path, metavar="FILE", help=about_log)
    for flag in ("--inputs", "--outputs"):
        parser.add_argument(
            flag,
            nargs="+",
            action="extend",
            metavar="COLUMN",
            help=f"in the order of the model's {flag[2:]} (default: their own names)",
        )
    add_reading(parser)


def _columns(flag: str, given: list[str] | None, own: tuple[str, ...]) -> list[str]:
    if given and len(given) != len(own):
        raise ValueError(f"{flag} must name a column for each of {list(own)}, got {given}")
    return given or list(own)


def read_log_of(
    model: "dpc.Model", options: argparse.Namespace, outputs_optional: bool = False
) -> "dpc.Record":
    record = read_log(
        options,
        _columns("--inputs", options.inputs, model.input_names_),
        _columns("--outputs", options.outputs, model.output_names_),
        outputs_optional=outputs_optional,
    )
    if model.dt_ and record.dt and abs(record.dt / model.dt_ - 1) > _SAME_SAMPLE_TIME:
        raise ValueError(
            f"the log's samples are {record.dt:g} s apart, and the model's {model.dt_:g} s; "
            f"add --resample --dt {model.dt_:g}"
        )
    return record


def _incomplete_rows(record: "dpc.Record") -> int:
    """An output with no value at all is absent, and does not count against each row."""
    outputs = record.y[:, ~np.isnan(record.y).all(axis=0)]
    return int(np.isnan(np.hstack([record.u, outputs])).any(axis=1).sum())


def log_summary(record: "dpc.Record") -> dict[str, Any]:
    return {
        "rows": len(record),
        "rows_with_missing_values": _incomplete_rows(record),
        "dt": record.dt,
        "experiments": len(record.experiments()),
        "notes": list(record.notes),
    }


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"  {note}")


def print_rows_read(record: "dpc.Record") -> None:
    incomplete = _incomplete_rows(record)
    print(
        f"Read {len(record)} rows" + (f", {incomplete} with missing values" if incomplete else "")
    )


def add_known(parser: "argparse._ActionsContainer") -> None:
    parser.add_argument(
        "--known",
        type=Path,
        metavar="FILE",
        help="a gain matrix in CSV, with numbers for the known gains and ? for the others",
    )


def add_confidence(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--confidence",
        type=float,
        default=0.95,
        metavar="LEVEL",
        help="for each row of the gain (default: 0.95)",
    )
    parser.add_argument("--joint", action="store_true", help="take it for all rows at once")


def read_known(path: Path, like: Matrix, decimal: str | None) -> "dpc.ic.KnownGains":
    """`decimal` is meant for the command's main file, so it counts only where this one needs it."""
    try:
        matrix = read_matrix(path, unknowns=True)
    except AmbiguousNumber:
        matrix = read_matrix(path, unknowns=True, dialect=Dialect(decimal=decimal))
    print_notes(f"{path}: {note}" for note in matrix.notes)
    return dpc.ic.KnownGains.fixed(matrix.arranged(like))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(*table_lines([header, *rows]), sep="\n")


def load_model(path: Path) -> "dpc.Model":
    model = dpc.load(path)
    if not isinstance(model, dpc.Model):
        raise ValueError(f"{path} holds a {type(model).__name__}, not a dynamic model")
    return model
