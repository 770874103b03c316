"""From a table's rows to paths and signals. Each error names its row and column."""

from typing import Any

from dpcfast._checks import FilePath
from dpcfast.models.matrix._factors import Factor
from dpcfast.models.matrix._paths import Paths, checked_paths
from dpcfast.models.matrix._signals import Signal, Signals
from dpcfast.models.matrix._table_cells import TableRow, table_rows
from dpcfast.models.matrix._table_writing import NAMES, NO_SAMPLE_TIME, OF_A_SIGNAL, SAMPLE_TIME
from dpcfast.models.matrix._transfer_function import TransferFunction

_COUNTS = {"yes": 1, "true": 1, "no": 0, "false": 0}


def read_table(
    file: FilePath, dt: float | None, reading: dict[str, Any]
) -> tuple[Paths, Signals, Signals, float | None]:
    rows = table_rows(file, reading)
    path_rows = [row for row in rows if row.cells.keys() >= set(NAMES)]
    signals: dict[str, Signals] = {kind: {} for kind in NAMES}
    for row in rows:
        if not row.cells.keys() >= set(NAMES):
            _add_signal(row, signals)
    if not (path_rows or all(signals.values())):
        raise ValueError(f"{file} has no paths: each needs a row with its output, input and gain")
    dt = dt or _sample_time(file, rows)
    for kind in NAMES:
        signals[kind] = _with_used(kind, signals[kind], path_rows)
    paths: Paths = {}
    for row in path_rows:
        if (pair := (row.name("output"), row.name("input"))) in paths:
            raise row.error("input", f"an earlier row has the path from {pair[1]!r} to {pair[0]!r}")
        figures = _figures(row)
        try:
            paths |= checked_paths({pair: TransferFunction(*figures)}, dt)
        except ValueError as error:
            raise ValueError(f"{row.place}: {error}") from None
    return paths, signals["input"], signals["output"], dt


def _sample_time(file: FilePath, rows: list[TableRow]) -> float | None:
    found = []
    for row in (row for row in rows if SAMPLE_TIME in row.cells):
        is_known = row.cells[SAMPLE_TIME].casefold() != NO_SAMPLE_TIME
        found.append(row.number(SAMPLE_TIME) if is_known else None)
        if found[-1] != found[0]:
            raise row.error(SAMPLE_TIME, "an earlier row has another, and a model has only one")
        if (found[0] or 0) <= 0 and is_known:
            raise row.error(SAMPLE_TIME, "it must be above 0")
    if not found:
        raise ValueError(
            f"{file} has no sample time. Give it in seconds, in a column {SAMPLE_TIME!r} or with "
            f"dt= (--dt); or write {NO_SAMPLE_TIME} in that column if the times are in samples"
        )
    return found[0]


def _add_signal(row: TableRow, signals: dict[str, Signals]) -> None:
    missing = [kind for kind in NAMES if kind not in row.cells]
    if row.cells.keys() == {SAMPLE_TIME}:
        return
    if len(missing) > 1 or row.cells.keys() - {*NAMES, *OF_A_SIGNAL, SAMPLE_TIME}:
        raise row.error(missing[0], "it is empty; a path's row names its output and its input")
    kind = "input" if missing == ["output"] else "output"
    if (name := row.name(kind)) in signals[kind]:
        raise row.error(kind, f"an earlier row describes {name!r}")
    ends = (row.number("low"), row.number("high")) if row.cells.keys() & {"low", "high"} else None
    if ends and ends[0] >= ends[1]:
        raise row.error("high", f"it must be above the low end, {ends[0]:g}")
    noise = row.number("noise", 0.0)
    if noise < 0 or (noise and kind == "input"):
        raise row.error("noise", "it must not be negative, and only an output has any")
    signals[kind][name] = Signal(row.number("operating point"), ends, noise)


def _with_used(kind: str, described: Signals, path_rows: list[TableRow]) -> Signals:
    """A misspelt name must not become another signal."""
    signals = dict(described)
    for row in path_rows:
        if (name := row.name(kind)) in signals:
            continue
        if described:
            raise row.error(
                kind,
                f"{name!r} is none of the {kind}s {list(described)}; correct it, or add a row that "
                "gives its operating point",
            )
        if alike := [each for each in signals if each.casefold() == name.casefold()]:
            raise row.error(kind, f"{name!r} is spelt {alike[0]!r} in an earlier row")
        signals[name] = Signal()
    return signals


def _figures(row: TableRow) -> tuple[float, list[Factor], list[Factor], float, int]:
    if misplaced := [column for column in OF_A_SIGNAL if column in row.cells]:
        raise row.error(misplaced[0], "it belongs in a row that names only one signal")
    gain, dead_time = row.number("gain"), row.number("dead time", 0.0)
    if dead_time < 0:
        raise row.error("dead time", "it must not be negative")
    word = row.cells.get("integrators", "").casefold()
    integrators = _COUNTS[word] if word in _COUNTS else row.number("integrators", 0.0)
    if integrators not in range(-2, 3):
        raise row.error("integrators", "it must be a whole number from -2 to 2, or empty")
    return gain, _factors(row, "lag"), _factors(row, "lead"), dead_time, int(integrators)


def _factors(row: TableRow, kind: str) -> list[Factor]:
    factors: list[Factor] = []
    own = (name.removesuffix(" damping") for name in row.cells if name.startswith(f"{kind} "))
    for column in dict.fromkeys(own):
        time, damping = row.number(column), f"{column} damping"
        if damping in row.cells and time <= 0:
            raise row.error(column, "it must be above 0, since it has a damping ratio")
        factors.append((time, row.number(damping)) if damping in row.cells else time)
    return factors
