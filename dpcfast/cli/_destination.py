"""Where a command writes its results, settled before any work is done."""

import argparse
import itertools
from collections.abc import Iterable
from pathlib import Path

_PLOT_FORMATS = (".png", ".svg", ".pdf")


def add_destinations(parser: argparse.ArgumentParser, **what_by_flag: str) -> None:
    for flag, what in what_by_flag.items():
        parser.add_argument(f"--{flag}", type=Path, metavar="PATH", help=f"where to write {what}")
    parser.add_argument("--force", action="store_true", help="replace a file that exists")


def destination(named: Path | None, default: Path, force: bool) -> Path:
    """Without --force, a named file must be new, and the default name is numbered until it is."""
    path = named or default
    if named is None and not force:
        numbered = (default.with_stem(f"{default.stem}-{n}") for n in itertools.count(2))
        return next(free for free in itertools.chain([default], numbered) if not free.exists())
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name a file")
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist")
    if path.exists() and not force:
        raise ValueError(f"{path} exists; name another file, or add --force to replace it")
    return path


def plot_destination(named: Path | None, default: Path, force: bool) -> Path:
    path = destination(named, default, force)
    if path.suffix.lower() not in _PLOT_FORMATS:
        raise ValueError(f"--plot must end in one of {', '.join(_PLOT_FORMATS)}, got {path}")
    return path


def is_among(path: Path, others: Iterable[Path | None]) -> bool:
    return any(
        path.samefile(other)
        if path.exists() and other.exists()
        else path.resolve() == other.resolve()
        for other in others
        if other
    )
