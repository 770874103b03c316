"""Output that cannot stop a running loop, whatever becomes of the terminal, pipe or file."""

import contextlib
import io
import os
import queue
import signal
import sys
import threading
from collections.abc import Iterator
from typing import TextIO

from dpcfast._system import TERMINAL_SIGNALS

_MOST_WAITING, _SECONDS_TO_FINISH = 1000, 2

_Waiting = queue.Queue[tuple[TextIO, str] | None]


class _Queued(io.TextIOBase):
    def __init__(self, stream: TextIO | None, waiting: _Waiting) -> None:
        self._stream, self._waiting = stream, waiting

    def isatty(self) -> bool:
        return self._stream is not None and self._stream.isatty()

    def write(self, text: str) -> int:
        if self._stream is not None and text:
            with contextlib.suppress(queue.Full):
                self._waiting.put_nowait((self._stream, text))
        return len(text)


def _write_all(waiting: _Waiting) -> None:
    while (item := waiting.get()) is not None:
        stream, text = item
        with contextlib.suppress(OSError, ValueError):
            stream.write(text)
            stream.flush()
    for own in filter(None, (sys.__stdout__, sys.__stderr__)):
        try:
            own.flush()
        except OSError:  # or Python would try again as it exits, and then give a bad exit status
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), own.fileno())


@contextlib.contextmanager
def detached_output() -> Iterator[None]:
    """A thread does all printing. What it cannot print, or not in time, is dropped."""
    waiting: _Waiting = queue.Queue(_MOST_WAITING)
    thread = threading.Thread(target=_write_all, args=[waiting], daemon=True)
    thread.start()
    try:
        with (
            contextlib.redirect_stdout(_Queued(sys.stdout, waiting)),
            contextlib.redirect_stderr(_Queued(sys.stderr, waiting)),
        ):
            yield
    finally:
        with contextlib.suppress(queue.Full):
            waiting.put(None, timeout=_SECONDS_TO_FINISH)
        thread.join(_SECONDS_TO_FINISH)


@contextlib.contextmanager
def outliving_the_terminal() -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    before = {n: signal.signal(n, signal.SIG_IGN) for n in TERMINAL_SIGNALS if is_main}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
