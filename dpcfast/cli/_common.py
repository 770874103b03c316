"""Arguments and printing that several commands share."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

import dpcfast as dpc
from dpcfast.data._matrix import Matrix, read_matrix


def add_log(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", type=Path, metavar="FILE", help="column names, then evenly spaced samples"
    )
    for flag in ("--inputs", "--outputs"):
        parser.add_argument(
            flag,
            nargs="+",
            action="extend",
            required=True,
            metavar="COLUMN",
            help=f"the plant's {flag[2:]}",
        )


def print_rows_read(record: "dpc.Record") -> None:
    incomplete = np.isnan(np.hstack([record.u, record.y])).any(axis=1).sum()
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


def read_known(path: Path, like: Matrix) -> "dpc.ic.KnownGains":
    return dpc.ic.KnownGains.fixed(read_matrix(path, unknowns=True).arranged(like))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Names on the left, and numbers to four digits."""
    lines = [
        header,
        *([cell if isinstance(cell, str) else f"{cell:.4g}" for cell in row] for row in rows),
    ]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for name, *cells in lines:
        aligned = (cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True))
        print("  ".join(["", name.ljust(widths[0]), *aligned]).rstrip())
