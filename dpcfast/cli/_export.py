"""`dpcfast export`: the controller of a loop file, as source code."""

import argparse
import dataclasses
import re
from pathlib import Path
from typing import Any

import dpcfast as dpc

SUMMARY = "Write the controller of a loop file as C++ source with a C header."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE", help="the loop file, such as loop.toml")
    parser.add_argument(
        "--name", help="begins the names of the files and functions (default: FILE's name)"
    )
    parser.add_argument(
        "--save",
        type=Path,
        metavar="PATH",
        help="the folder to write (default: FILE's name with -export, in this folder)",
    )
    parser.add_argument(
        "--force", action="store_true", help="replace the export in a folder that is not empty"
    )


def run(options: argparse.Namespace) -> dict[str, Any]:
    from dpcfast.cli._loop_file import read_loop_file

    folder, name = options.save or Path(f"{options.file.stem}-export"), options.name
    loop = read_loop_file(options.file)
    for group, signal, setting in loop.dials:
        raise ValueError(
            f"{options.file}: {setting} in [{group}.{signal}] is a tag, but exported code has "
            "fixed settings; give a number"
        )
    controller = loop.controller()
    if not options.force and folder.is_dir() and any(folder.iterdir()):
        raise ValueError(f"{folder} is not empty; name another with --save, or add --force")
    if name is None:
        words = re.search(r"[A-Za-z]\w*", re.sub(r"[^A-Za-z0-9]+", "_", options.file.stem))
        name = words[0].rstrip("_") if words else "controller"
    export = dpc.export_c(controller, folder, name=name, overwrite=options.force)
    print(f"To build it and run its self-test, run make test in {folder}")
    return dataclasses.asdict(export)
