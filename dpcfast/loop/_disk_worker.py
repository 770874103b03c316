"""A thread that waits for the disk in the loop's place."""

import math
import queue
import threading
import time
from collections.abc import Callable

_MOST_WAITING = 10_000
_SECONDS_UNTIL_STALLED = 10.0


class DiskWorker:
    """`problem` is why the last write failed; empty if it did not.

    A disk that hangs keeps neither the loop nor the end of the program waiting for long.
    """

    def __init__(self) -> None:
        self._jobs: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()
        self._idle, self._n_waiting = threading.Condition(), 0
        self._thread: threading.Thread | None = None
        self._error, self._busy_since = "", math.inf

    @property
    def is_busy(self) -> bool:
        return self._n_waiting > 0

    @property
    def problem(self) -> str:
        is_stalled = self.is_busy and time.monotonic() - self._busy_since > _SECONDS_UNTIL_STALLED
        return "the disk does not keep up" if is_stalled else self._error

    def fail(self, error: Exception) -> None:
        self._error = getattr(error, "strerror", None) or str(error) or type(error).__name__

    def run_here(self, job: Callable[[], object]) -> None:
        try:
            job()
            self._error = ""
        except Exception as error:
            self.fail(error)

    def submit(self, job: Callable[[], object]) -> None:
        """It is dropped if too many wait."""
        if self._thread is None:
            self._thread = threading.Thread(target=self._work, name="dpcfast-disk", daemon=True)
            self._thread.start()
        with self._idle:
            if not self._n_waiting:
                self._busy_since = time.monotonic()
            if self._n_waiting >= _MOST_WAITING:
                self._busy_since = -math.inf
                return
            self._n_waiting += 1
        self._jobs.put(job)

    def wait(self, seconds: float) -> None:
        with self._idle:
            self._idle.wait_for(lambda: not self._n_waiting, seconds)

    def close(self) -> None:
        self.wait(3 * _SECONDS_UNTIL_STALLED)
        self._jobs.put(None)

    def _work(self) -> None:
        while (job := self._jobs.get()) is not None:
            self.run_here(job)
            with self._idle:
                self._n_waiting -= 1
                self._idle.notify_all()
