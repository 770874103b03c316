"""Where a command writes its result, settled before any work is done."""

import argparse
import itertools
from pathlib import Path


def add_destination(parser: argparse.ArgumentParser, flag: str, what: str) -> None:
    parser.add_argument(
        flag, type=Path, metavar="PATH", dest="destination", help=f"where to write {what}"
    )
    parser.add_argument("--force", action="store_true", help="replace that file if it exists")


def destination(options: argparse.Namespace, default: Path) -> Path:
    """Without --force, a named file must be new, and the default name is numbered until it is."""
    path: Path = options.destination or default
    if options.destination is None and not options.force:
        numbered = (default.with_stem(f"{default.stem}-{n}") for n in itertools.count(2))
        return next(free for free in itertools.chain([default], numbered) if not free.exists())
    if path.is_dir():
        raise ValueError(f"{path} is a folder; name a file")
    if not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: the folder {path.parent} does not exist")
    if path.exists() and not options.force:
        raise ValueError(f"{path} exists; name another file, or add --force to replace it")
    return path
