"""The flags that say how to read a file, and the reader's options that they stand for."""

import argparse
from dataclasses import fields
from typing import Any

from dpcfast.reading import REPEATED, SECONDS_IN, Dialect, Timing


def _add_switch(
    group: "argparse._ArgumentGroup", name: str, on: tuple[str, str], off: tuple[str, str]
) -> None:
    either = group.add_mutually_exclusive_group()
    for (flag, text), value in ((on, True), (off, False)):
        either.add_argument(flag, dest=name, action="store_const", const=value, help=text)


def add_dialect(parser: argparse.ArgumentParser, *, table: bool = True) -> None:
    """A matrix, unlike a table, has no header to find and no gaps."""
    group = parser.add_argument_group("reading the file (default: found from the file)")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    group.add_argument("--separator", metavar="MARK", help="comma, semicolon, tab, bar or space")
    group.add_argument("--encoding", metavar="NAME", help="such as cp1250")
    group.add_argument("--sheet", metavar="NAME", help="a workbook's sheet, or its position")
    group.add_argument("--skip-rows", type=int, metavar="N", help="lines to ignore at the top")
    if not table:
        return
    _add_switch(
        group,
        "header",
        ("--header", "the first row holds the names"),
        ("--no-header", "no row does: the columns are 1, 2, ..."),
    )
    group.add_argument(
        "--missing",
        nargs="+",
        action="extend",
        metavar="VALUE",
        help="numbers or texts that mean no value, such as -9999",
    )
    group.add_argument(
        "--skip-bad-rows",
        action="store_true",
        help="drop rows with the wrong number of cells or an unreadable time",
    )


def add_timing(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the log's time (default: found from the file)")
    group.add_argument("--dt", type=float, metavar="SECONDS", help="the sample time")
    either = group.add_mutually_exclusive_group()
    either.add_argument(
        "--time", nargs="+", metavar="COLUMN", help="the time's column, or the date's and time's"
    )
    either.add_argument(
        "--no-time",
        dest="time",
        action="store_const",
        const=False,
        help="take the rows as consecutive samples",
    )
    group.add_argument(
        "--time-unit", metavar="UNIT", help=f"of a numeric time column: {', '.join(SECONDS_IN)}"
    )
    _add_switch(
        group,
        "day_first",
        ("--day-first", "01/02/2024 is in February"),
        ("--month-first", "01/02/2024 is in January"),
    )
    group.add_argument("--timezone", metavar="ZONE", help="of the stamps, such as Europe/Oslo")
    group.add_argument(
        "--repeated",
        metavar="WHICH",
        help=f"the value kept where stamps repeat: {', '.join(REPEATED)} (default: last)",
    )
    group.add_argument(
        "--resample", action="store_true", help="interpolate an irregular log, every --dt seconds"
    )
    group.add_argument(
        "--max-gap", type=float, metavar="SECONDS", help="the longest that --resample bridges"
    )
    group = parser.add_argument_group("a historian's export")
    group.add_argument(
        "--value-column", metavar="COLUMN", help="of a table with a row for each tag and time"
    )
    group.add_argument(
        "--no-quality",
        dest="quality",
        action="store_false",
        help="keep the values that a quality column marks as bad",
    )


def _given(options: argparse.Namespace, kind: type) -> dict[str, Any]:
    values = {field.name: getattr(options, field.name, None) for field in fields(kind)}
    return {name: value for name, value in values.items() if value is not None}


def dialect_of(options: argparse.Namespace) -> Dialect:
    return Dialect(**_given(options, Dialect))


def timing_of(options: argparse.Namespace) -> Timing:
    return Timing(**_given(options, Timing))
