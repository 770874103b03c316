"""`dpcfast audit`: what the routine logs of control loops show, with the worst loop first."""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.cli._common import add_reading, print_notes
from dpcfast.cli._destination import add_destinations, destination, is_among
from dpcfast.cli._reading_flags import dialect_of, timing_of
from dpcfast.data import replacing, text_cells
from dpcfast.reading import Table, chosen_signals, signal_names

if TYPE_CHECKING:
    from dpcfast.audit import AuditedLoop, LoopTags

SUMMARY = "Find cycles, sticking valves and poor control in the routine logs of control loops."

_ROLES = {
    "op": "the controller's output",
    "pv": "the measurement",
    "setpoint": "the set-point",
    "mode": "the mode",
}
_FIELDS = "is_automatic", "in_manual", "at_limit", "period", "valve", "band", "variance_ratio"
_MOST_PRINTED, _MOST_NOTES = 30, 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", type=Path, nargs="+", metavar="FILE", help="a log of one loop, or of many"
    )
    group = parser.add_argument_group("one loop's columns (default: found by the tags' endings)")
    for role, what in _ROLES.items():
        group.add_argument(f"--{role}", metavar="COLUMN", help=what)
    parser.add_argument(
        "--dead-time",
        type=float,
        default=0.0,
        metavar="SECONDS",
        help="the loops' dead time, for the least possible variance (default: 0)",
    )
    add_destinations(
        parser,
        save="the table (default: FILE's name with -audit.csv, in this folder)",
        report="the page (default: the table's name with .html)",
    )
    parser.add_argument(
        "--jobs", type=int, metavar="N", help="processes (default: one for each core)"
    )
    add_reading(parser)


def _tags_of_loops(table: Table, options: argparse.Namespace) -> dict[str, "LoopTags"]:
    from dpcfast.audit import find_loops

    given = {role: tag for role in _ROLES if (tag := getattr(options, role))}
    if {"op", "pv"} <= given.keys():
        return {"": given}
    names = signal_names(table)
    loops, strays = max(map(find_loops, names), key=lambda found: len(found[0]))
    if given and len(loops) != 1:
        raise ValueError("give both --op and --pv, or no column at all")
    if not loops:
        raise ValueError(
            f"{table.path} has no loop: no two of its tags differ only by endings such as .PV and "
            f".OP. Give --op and --pv among {names[-1][:20]}"
        )
    if strays:
        warnings.warn(f"no loop has both a .PV and an .OP for {strays[:20]}", stacklevel=1)
    return {name: tags | given for name, tags in loops.items()}


def _loops_in(
    path: Path, options: argparse.Namespace
) -> Iterator[tuple[str, dict[str, Floats], float | None]]:
    table = Table(path, dialect_of(options))
    loops = _tags_of_loops(table, options)
    held = [tag for tags in loops.values() for role, tag in tags.items() if role != "pv"]
    measured = [tags["pv"] for tags in loops.values()]
    read = chosen_signals(table, held, measured, timing_of(options))
    print(f"Read {len(read['u'])} rows of {len(loops)} loop(s) from {path}")
    more = len(read["notes"]) - _MOST_NOTES
    print_notes(read["notes"][:_MOST_NOTES] + [f"and {more} more notes"] * (more > 0))
    columns = dict(zip(held + measured, [*read["u"].T, *read["y"].T], strict=True))
    for name, tags in loops.items():
        name = f"{path.stem}: {name}" if name and len(options.files) > 1 else name or path.stem
        yield name, {role: columns[tag] for role, tag in tags.items()}, read["dt"]


def _described(loop: "AuditedLoop") -> dict[str, Any]:
    figures = {name: getattr(loop.found, name) for name in _FIELDS}
    return {"loop": loop.name, **figures, "group": loop.group, "advice": loop.found.advice}


def _cell(value: Any) -> str:
    if value is None or value != value:
        return ""
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def run(options: argparse.Namespace) -> dict[str, Any]:
    from dpcfast.audit import audit_all
    from dpcfast.report import audit_page, audit_rows

    dead_time = _checks.number("--dead-time", options.dead_time, least=0)
    stem = options.files[0].stem if len(options.files) == 1 else "loops"
    path = destination(options.save, Path(f"{stem}-audit.csv"), options.force)
    report = destination(options.report, path.with_suffix(".html"), options.force)
    if is_among(path, options.files) or is_among(report, [*options.files, path]):
        raise ValueError("FILE, --save and --report must be different files")
    loops = [loop for file in options.files for loop in _loops_in(file, options)]
    audited = audit_all(loops, dead_time, options.jobs)

    rows = audit_rows(audited[:_MOST_PRINTED])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print(*("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows), sep="\n")
    described = [*map(_described, audited)]
    cells = [[*described[0]], *([*map(_cell, each.values())] for each in described)]
    text = "".join(text_cells(row) + "\n" for row in cells)
    with replacing(path) as file:
        # Spreadsheets take a file for UTF-8 only if it is marked.
        file.write(text.encode("ascii" if text.isascii() else "utf-8-sig", "backslashreplace"))
    with replacing(report) as file:
        file.write(audit_page(", ".join(each.name for each in options.files[:3]), audited))
    print(f"Saved the table of {len(audited)} loop(s) to {path}, and their trends to {report}")
    return {"loops": described, "saved": path, "report": report}
