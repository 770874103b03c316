"""The `dpcfast` command."""

import argparse
import io
import sys
from collections.abc import Sequence
from typing import NoReturn

import dpcfast
from dpcfast.cli import (
    _audit,
    _certify,
    _classify,
    _demo,
    _design,
    _export,
    _fit,
    _model,
    _run,
    _serve,
    _simulate,
    _test,
    _update,
)
from dpcfast.cli._output import execute, print_problem

__all__ = ["main"]

_COMMANDS = {
    "demo": _demo,
    "audit": _audit,
    "design": _design,
    "test": _test,
    "certify": _certify,
    "fit": _fit,
    "model": _model,
    "simulate": _simulate,
    "serve": _serve,
    "run": _run,
    "update": _update,
    "classify": _classify,
    "export": _export,
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        print_problem("error", f"{message}; see {self.prog} --help")
        self.exit(2)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    # Without abbreviations, a new flag cannot change what an old command line means.
    parser = _Parser(prog="dpcfast", description="Data-driven process control.", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"dpcfast {dpcfast.__version__}")
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    for name, command in _COMMANDS.items():
        subparser = commands.add_parser(
            name, help=command.SUMMARY, description=command.SUMMARY, allow_abbrev=False
        )
        command.add_arguments(subparser)
        subparser.add_argument(
            "--json", action="store_true", help="print the results as JSON, and all else to stderr"
        )
        subparser.set_defaults(run=command.run)

    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal cannot show must not stop the command.
        sys.stdout.reconfigure(errors="backslashreplace")
    options = parser.parse_args(arguments)
    return execute(options.run, options)
