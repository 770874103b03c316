"""Turning Ctrl-C and SIGTERM into a stop between two samples."""

import signal
import threading
from typing import Any, Protocol, Self

from dpcfast._system import STOP_SIGNALS

_DEFAULTS: dict[int, Any] = dict.fromkeys(STOP_SIGNALS, signal.SIG_DFL)
_DEFAULTS[signal.SIGINT] = signal.default_int_handler


class Flag(Protocol):
    def is_set(self) -> bool: ...


class StopRequest:
    """A signal that the program handles or ignores itself is left to it."""

    def __init__(self, flag: Flag | None) -> None:
        if flag is not None and not callable(getattr(flag, "is_set", None)):
            raise ValueError(f"stop must be a threading.Event, got {flag!r}")
        self._flag = flag
        self._taken: list[int] = []
        self.signal: signal.Signals | None = None

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._taken = [n for n, default in _DEFAULTS.items() if signal.getsignal(n) == default]
        for number in self._taken:
            signal.signal(number, self._note)
        return self

    def __exit__(self, *error: object) -> None:
        for number in self._taken:
            signal.signal(number, _DEFAULTS[number])

    def _note(self, number: int, frame: object) -> None:
        is_second, self.signal = self.signal is not None, signal.Signals(number)
        if is_second:  # the sample may be stuck in the plant's I/O
            raise self.exception()

    def is_made(self) -> bool:
        return self.signal is not None or (self._flag is not None and self._flag.is_set())

    def exception(self) -> BaseException:
        """What ends a program as the signal would have."""
        if self.signal is signal.SIGTERM:
            return SystemExit(128 + signal.SIGTERM)
        return KeyboardInterrupt()
