"""Running independent cases through joblib, with the same results on any number of workers."""

from __future__ import annotations

import functools
import itertools
import math
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

from dpcfast import _checks

Case = TypeVar("Case")
Result = TypeVar("Result")
Undo = Callable[[], None]

# Starting processes takes about this long, so work that ends sooner is done without them.
_SECONDS_ALONE = 1.5


class _ProcessWide:
    """A setting that all threads share, put back by the last to leave as the first found it.

    If each put back what it found, one that came second and left last would keep it changed.
    """

    def __init__(self, change: Callable[[], Undo]) -> None:
        self._change, self._lock, self._n_inside = change, threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            undo = self._change()  # on every thread, since some builds of BLAS count by thread
            if self._n_inside == 0:
                self._undo = undo
            self._n_inside += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._n_inside -= 1
            if self._n_inside == 0:
                self._undo()


@functools.cache
def _thread_pools(kind: str) -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  Its BLAS must be loaded to be found.

    return ThreadpoolController().select(user_api=kind)


def _limit_blas() -> Undo:
    def hand_over() -> None:
        """threadpoolctl 3.8 heeds only the thread that set a limit, until that ends a `with`."""
        with _thread_pools("blas").limit(limits=None):
            pass

    def undo() -> None:
        limiter.restore_original_limits()
        hand_over()

    limiter = _thread_pools("blas").limit(limits=1)
    hand_over()
    return undo


def _ignore_user_warnings() -> Undo:
    filters = warnings.catch_warnings(action="ignore", category=UserWarning)
    filters.__enter__()
    return lambda: filters.__exit__(None, None, None)


_one_blas_thread = _ProcessWide(_limit_blas)
without_user_warnings = _ProcessWide(_ignore_user_warnings)


def on_one_thread(function: Callable[[Case], Result], case: Case) -> Result:
    """BLAS rounds differently on another number of threads, which could reorder a ranking."""
    # OpenMP keeps a count for each thread, so each puts back its own.
    with _one_blas_thread, _thread_pools("openmp").limit(limits=1):
        return function(case)


class Workers:
    """`jobs=None` follows a surrounding `joblib.parallel_config`, or else takes every core."""

    def __init__(self, jobs: int | None, progress: bool | None, unit: str) -> None:
        configured = None
        if jobs is None:
            backend, configured = joblib.parallel.get_active_backend()
            is_default = configured is None and isinstance(backend, joblib.parallel.LokyBackend)
        self._seconds_alone = _SECONDS_ALONE if jobs is None and is_default else 0.0
        self._jobs = configured or -1 if jobs is None else _checks.integer("jobs", jobs)
        hidden = None if progress is None else not _checks.flag("progress", progress)
        self._bar = tqdm(total=0, unit=unit, disable=hidden, leave=False)

    def __enter__(self) -> Workers:
        return self

    def __exit__(self, *_: object) -> None:
        self._bar.close()

    def map(
        self,
        function: Callable[[Case], Result],
        cases: Iterable[Case],
        *,
        stage: str = "",
        deadline: float = math.inf,
    ) -> list[Result]:
        """The results in order. No case starts after the `time.monotonic` deadline."""
        cases = list(cases)
        self._bar.reset(len(cases))
        self._bar.set_description(stage)
        due = itertools.takewhile(lambda _: time.monotonic() < deadline, cases)
        results = []
        for result in self._results(function, due):
            results.append(result)
            self._bar.update()
        return results

    def _results(self, function: Callable[[Case], Result], due: Iterator[Case]) -> Iterator[Result]:
        while self._seconds_alone > 0 or self._jobs == 1:
            start, first = time.monotonic(), list(itertools.islice(due, 1))
            if not first:
                return
            yield on_one_thread(function, *first)
            self._seconds_alone -= time.monotonic() - start
        backend = joblib.parallel.get_active_backend()[0]
        streams = getattr(backend, "supports_return_generator", False)
        # Cases on threads whose own `catch_warnings` overlap would leave the filters changed.
        # Inside a user's `threadpool_limits`, only this thread may be able to limit BLAS.
        with warnings.catch_warnings(), _one_blas_thread:
            yield from joblib.Parallel(
                self._jobs,
                return_as="generator" if streams else "list",
                batch_size=1,
                pre_dispatch="n_jobs",
                max_nbytes=None,
            )(joblib.delayed(on_one_thread)(function, case) for case in due)


def run_many(
    function: Callable[[Any], Result],
    cases: Iterable[Any],
    *,
    jobs: int | None = None,
    progress: bool | None = None,
) -> list[Result]:
    """`[function(case) for case in cases]` on several workers, as for repeated simulations.

    Parameters
    ----------
    function
        It may run in another process, so it must take its randomness from its case, such as a
        seed, and hand back all that it finds.
    jobs
        The number of processes. None takes every core, or what a surrounding
        `joblib.parallel_config` says, such as a Dask cluster.
    progress
        Whether to show a bar. None shows one on a terminal.
    """
    if not callable(function):
        raise ValueError(f"function must be callable, got {type(function).__name__}")
    if not isinstance(cases, Iterable):
        raise ValueError(f"cases must be a list, such as range(10), got {cases!r}")
    with Workers(jobs, progress, "case") as workers:
        return workers.map(function, cases)
