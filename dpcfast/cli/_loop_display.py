"""What `dpcfast run` shows: a live table on a terminal, and plain lines anywhere else."""

import math
import os
import re
import shutil
import sys
import textwrap
import time
from collections.abc import Callable
from datetime import datetime
from typing import Self

from dpcfast.cli._loop_file import LoopFile
from dpcfast.data import table_lines
from dpcfast.loop import Outcome, PlantIO

_SECONDS_BETWEEN_LINES, _SECONDS_BETWEEN_FRAMES = 60, 0.2
_ERASE_BELOW = "\x1b[J"


def _number(value: float) -> str:
    return "missing" if math.isnan(value) else f"{value:.5g}"


def _printable(text: str) -> str:
    """A name or a server's words must not start a line of their own, or steer the terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


class Display:
    """`loop` gives the file in force, and `progress` a sentence to show below the status."""

    def __init__(
        self, loop: Callable[[], LoopFile], io: PlantIO, progress: Callable[[], str] = str
    ) -> None:
        self._loop, self._io, self._progress = loop, io, progress
        self._verb = "advice" if io.is_read_only else "next"
        self._is_live = sys.stdout.isatty() and os.environ.get("TERM") != "dumb"
        self._last: tuple[str, Outcome] | None = None
        self._state, self._due = ("", ""), 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._last is not None and self._is_live:
            print(_ERASE_BELOW + "\n".join(self._frame(*self._last)))

    def show(self, sample: int, outcome: Outcome) -> None:
        status, _, message = outcome.verdict
        now = datetime.now().astimezone().isoformat(" ", "seconds")
        heading = f"{now} sample {sample}: {status}"
        self._last = heading, outcome
        while self._io.steering and self._io.steering.news:
            change = _printable(f"{now} sample {sample}: {self._io.steering.news.pop(0)}.")
            print(_ERASE_BELOW * self._is_live + change + "\n", end="")
        # The figures in a message change at every sample.
        before, self._state = self._state, (status, re.sub(r" -?\d[\d.e+-]*", "", message))
        is_news = self._state != before
        if not (is_news or time.monotonic() >= self._due):
            return
        line = _printable(f"{heading}. {message}".rstrip(". ")) + "."
        if self._is_live:
            frame = self._frame(heading, outcome)
            # The cursor waits at the frame's top, so that a warning takes its place.
            news, back = f"{line}\n" * is_news, f"\x1b[{len(frame)}A"
            print(_ERASE_BELOW + news + "\n".join(frame) + "\n" + back, end="")
        else:
            print(f"{line} {self._values(outcome)} {self._progress()}".rstrip() + "\n", end="")
        wait = _SECONDS_BETWEEN_FRAMES if self._is_live else _SECONDS_BETWEEN_LINES
        self._due = time.monotonic() + wait

    def _tables(self, outcome: Outcome) -> list[list[list[str]]]:
        loop = self._loop()
        aims = [
            _number(value) if "setpoint" in section and loop.kind != "test" else "none"
            for value, section in zip(outcome.setpoint, loop.outputs.values(), strict=True)
        ]
        outputs = zip(loop.outputs, outcome.y, aims, strict=True)
        inputs = zip(loop.inputs, outcome.in_force, outcome.wanted, strict=True)
        loads = zip(loop.disturbances, outcome.disturbances, strict=True)
        tables = [
            [
                ["Output", "Value", "Set-point"],
                *([n, _number(y), r] for n, y, r in outputs),
            ],
            [
                ["Input", "Value", self._verb.title()],
                *([n, _number(u), _number(w)] for n, u, w in inputs),
            ],
            [["Disturbance", "Value", ""], *([name, _number(d), ""] for name, d in loads)],
        ]
        return [table for table in tables if len(table) > 1]

    def _values(self, outcome: Outcome) -> str:
        return _printable(
            ", ".join(
                f"{name} {value}" + (f" ({header[2].lower()} {other})" if other else "")
                for header, *rows in self._tables(outcome)
                for name, value, other in rows
            )
        )

    def _frame(self, heading: str, outcome: Outcome) -> list[str]:
        """It must fit the window, or the cursor could not return to its top."""
        width, height = (max(size - 1, 2) for size in shutil.get_terminal_size())
        rows = [row for table in self._tables(outcome) for row in (["", "", ""], *table)]
        message = textwrap.wrap(f"{outcome.verdict.message} {self._progress()}".strip(), width)
        lines = ["", f"{heading}; Ctrl-C stops the loop", *message, *table_lines(rows)]
        if len(lines) > height:
            lines[height - 1 :] = ["  and more, for which the window is too low"]
        return [_printable(line)[:width] for line in lines]
