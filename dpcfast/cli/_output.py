"""How a command's results, warnings and errors reach the terminal."""

import argparse
import contextlib
import io
import json
import math
import os
import sys
import warnings
from collections.abc import Callable
from pathlib import PurePath
from typing import Any, TextIO

import numpy as np

import dpcfast as dpc


class _Pipe(io.TextIOBase):
    """A reader that leaves early, as `head` does, must not stop a command before it has saved."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream

    def isatty(self) -> bool:
        return self._stream is not None and self._stream.isatty()

    def write(self, text: str) -> int:
        if self._stream is None:  # closed before Python started
            return len(text)
        try:
            self._stream.write(text)
            self._stream.flush()
        except BrokenPipeError:
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, PurePath) else value


def print_problem(kind: str, message: object) -> str:
    line = " ".join(str(message).splitlines())
    print(f"dpcfast: {kind}: {line}", file=_Pipe(sys.stderr))
    return line


def _explained(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    if isinstance(error, ValueError | OSError | ImportError | dpc.DivergenceError):
        return str(error)
    if isinstance(error, MemoryError):
        return "there is not enough memory; use fewer rows or columns"
    return f"unexpected {type(error).__name__}: {error} (python -X dev -m dpcfast shows where)"


def execute(
    run: Callable[[argparse.Namespace], dict[str, Any]], options: argparse.Namespace
) -> int:
    """With --json, standard output holds one object and nothing else."""
    warned: list[str] = []
    prose = _Pipe(sys.stderr if options.json else sys.stdout)
    try:
        with contextlib.redirect_stdout(prose), warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = lambda text, *_, **__: warned.append(
                print_problem("warning", text)
            )
            result, status = run(options), 0
    except KeyboardInterrupt:
        return 130
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        result, status = {"error": print_problem("error", _explained(error))}, 1
    if options.json:
        print(json.dumps(_plain({**result, "warnings": warned}), indent=2), file=_Pipe(sys.stdout))
    return status
