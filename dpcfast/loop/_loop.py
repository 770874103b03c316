"""Running a controller on a plant."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from time import time as unix_time
from typing import Any, Literal

import numpy as np

from dpcfast import _checks
from dpcfast._checks import FilePath
from dpcfast.control import Controller, Status
from dpcfast.loop._checkpoint import Checkpoint
from dpcfast.loop._journal import Journal
from dpcfast.loop._linked_wiring import LinkedWiring
from dpcfast.loop._log import LoopLog
from dpcfast.loop._log_file import LogFile
from dpcfast.loop._pacing import Pacer
from dpcfast.loop._plant_io import io_of
from dpcfast.loop._recorder import Row
from dpcfast.loop._schedule import Schedule, Source, schedules
from dpcfast.loop._stopping import Flag, StopRequest
from dpcfast.loop._wiring import Wiring

_DEFAULT_ROWS = 100_000
_SECONDS_BETWEEN_CHECKPOINTS, _UNPACED_SAMPLES_BETWEEN_CHECKPOINTS = 10, 1000


def run_loop(
    plant: Any,
    controller: Any,
    setpoints: Source | None = None,
    *,
    period: float | None = None,
    preview: bool = False,
    disturbances: Source | None = None,
    n_samples: float | None = None,
    catch_up: bool = True,
    max_rows: int | None = None,
    csv: FilePath | None = None,
    append: bool = False,
    csv_megabytes: float | None = None,
    checkpoint: FilePath | None = None,
    checkpoint_every: int | None = None,
    resume: bool = False,
    before_sample: Callable[[int], object] | None = None,
    stop: Flag | None = None,
    on_signal: Literal["return", "raise"] | None = None,
) -> LoopLog:
    """At each sample: measure, step the controller, and apply its input.

    An exception that ends the loop carries the log so far, as its `loop_log`.

    Parameters
    ----------
    plant
        Has `measure()`, and `apply(u)` or a simulation's `step(u)`. If it has `applied()`, that
        tells the controller and the log, before each measurement, the input really in force.
        An `OpcUaPlant` needs a period, never catches up, and may bring the set-points and
        disturbances.
    controller
        Has `step(y, setpoint)`.
    setpoints
        (samples, outputs), or a function of the sample's number; NaN for an output that has none.
        One flat row serves for several outputs. For a DRTO, None or the number of samples. A
        `GuardedTest` needs none, and the loop ends when it is done.
    period
        Paces the samples to the clock, this many seconds apart. None runs at full speed.
    preview
        Whether the controller sees the set-points and disturbances to come.
    disturbances
        Like `setpoints`, for a controller that has measured disturbances. A simulation has them
        played on the inputs that the controller does not manipulate.
    n_samples
        `math.inf` runs until stopped, and a schedule's last row stays in force. The default is the
        number of rows, and no end if there are none.
    catch_up
        After a delay, whether overdue samples run back to back, or are skipped.
    max_rows
        The log keeps this many of the latest rows: by default the schedule's, or 100 000 if more.
    csv, append
        A file that gets each row as it happens. It must be new, unless `append` or `resume` is set.
    csv_megabytes
        A cap on the CSV file and its nine older parts together. The oldest part is deleted.
    checkpoint, checkpoint_every
        A new file for the state, and the samples between two writes. The default is 10 seconds'
        worth, or 1000 with no `period`.
    resume
        Go on from `checkpoint`, and append to `csv`. Make the plant and controller as at first.
    before_sample
        Called with the sample's number, to change a limit, a mode or a simulated disturbance.
    stop
        A `threading.Event` that ends the loop between two samples.
    on_signal
        Ctrl-C and SIGTERM end it there too. Then it will "return" the log, or "raise"
        KeyboardInterrupt or SystemExit. The default is to return if the run has no end, a `csv` or
        a `checkpoint`.
    """
    period = None if period is None else _checks.number("period", period, above=0)
    preview, resume = _checks.flag("preview", preview), _checks.flag("resume", resume)
    catch_up, append = _checks.flag("catch_up", catch_up), _checks.flag("append", append)
    wiring: Wiring
    dt: float | None
    if io := io_of(plant):
        wiring = linked = LinkedWiring(plant, io, controller, disturbances is not None, period)
        setpoints, disturbances = linked.sources(setpoints, disturbances)
        period, catch_up, dt = linked.period, False, linked.dt
    else:
        wiring, dt = (
            Wiring(plant, controller, disturbances is not None),
            getattr(plant, "dt", period),
        )
    targets, loads, end = schedules(
        controller, wiring.output_names, setpoints, disturbances, n_samples, preview
    )
    pacer, request = Pacer(time, period, catch_up), StopRequest(stop)
    if before_sample is not None and not callable(before_sample):
        raise ValueError(f"before_sample must be a function, got {before_sample!r}")
    if not isinstance(on_signal, str | None) or on_signal not in (None, "return", "raise"):
        raise ValueError(f"on_signal must be 'return' or 'raise', got {on_signal!r}")
    _require_files(csv, checkpoint, resume or checkpoint_every is not None)
    most_bytes = _most_bytes(csv_megabytes, csv)
    if on_signal is None:
        on_signal = "return" if end == math.inf or csv or checkpoint else "raise"
    if max_rows is None:
        max_rows = max(_DEFAULT_ROWS, 0 if targets.rows is None else len(targets.rows))
    assert targets.channels is not None
    journal = Journal(
        wiring,
        targets.channels,
        int(min(_checks.integer("max_rows", max_rows), end)),
        _checkpoint_interval(checkpoint_every, period),
        period,
        dt=dt,
        _output_limits=tuple(
            getattr(controller, name) for name in ("y_min", "y_max") if hasattr(controller, name)
        ),
    )
    loop = _Loop(wiring, targets, loads, preview, pacer, journal, before_sample)
    saved = None if checkpoint is None else Checkpoint(checkpoint, plant, controller, resume)
    file = None if csv is None else LogFile(Path(csv), most_bytes)
    with _pace_told(controller, period), wiring.in_charge(pacer), request, journal:
        journal.open(file, saved, resume, append)
        try:
            loop.run(end, request)
            if request.signal and on_signal == "raise":
                raise request.exception()
        except BaseException as error:
            _attach(journal.log(request.signal.name if request.signal else "error"), error)
            raise
        if request.signal:
            return journal.log(request.signal.name)
        return journal.log("end" if journal.next_sample >= end or wiring.is_done else "stop")


@contextlib.contextmanager
def _pace_told(controller: Any, period: float | None) -> Iterator[None]:
    """A controller with slow work to do must know whether a step may wait for it."""
    told = vars(controller) if isinstance(controller, Controller) else {}
    told["_is_paced"] = period is not None
    try:
        yield
    finally:
        told.pop("_is_paced", None)


def _require_files(csv: Any, checkpoint: Any, needs_checkpoint: bool) -> None:
    if needs_checkpoint and checkpoint is None:
        raise ValueError("resume and checkpoint_every need checkpoint, the path of its file")
    for name, path in (("csv", csv), ("checkpoint", checkpoint)):
        if path is not None and not (
            (isinstance(path, str) and path) or hasattr(path, "__fspath__")
        ):
            raise ValueError(f"{name} must be the path of a file, got {path!r}")
    if csv and checkpoint and Path(csv).resolve() == Path(checkpoint).resolve():
        raise ValueError(f"csv and checkpoint must be two files, but both are {csv}")


def _most_bytes(megabytes: float | None, csv: FilePath | None) -> float:
    if megabytes is None:
        return math.inf
    if csv is None:
        raise ValueError("csv_megabytes needs csv, the path of its file")
    return 1e6 * _checks.positive("csv_megabytes", megabytes, 1, finite=False).item()


def _checkpoint_interval(given: int | None, period: float | None) -> int:
    if given is not None:
        return _checks.integer("checkpoint_every", given)
    if period is None:
        return _UNPACED_SAMPLES_BETWEEN_CHECKPOINTS
    return max(1, int(_SECONDS_BETWEEN_CHECKPOINTS / period))


def _attach(log: LoopLog, error: BaseException) -> None:
    vars(error)["loop_log"] = log
    with contextlib.suppress(AttributeError):  # a frozen exception takes no note
        error.add_note(
            f"The loop stopped after {log.totals.n_samples} samples; "
            "this exception's loop_log is its log."
        )


@dataclass
class _Loop:
    wiring: Wiring
    targets: Schedule
    loads: Schedule | None
    preview: bool
    pacer: Pacer
    journal: Journal
    before_sample: Callable[[int], object] | None
    is_between_samples: bool = True

    def run(self, end: float, request: StopRequest) -> None:
        try:
            while (k := self.journal.next_sample) < end and not self.wiring.is_done:
                lateness = self.pacer.wait(request.is_made)
                if self.before_sample is not None and not request.is_made():
                    self.before_sample(k)
                if request.is_made():
                    break
                self._sample(k, lateness)
                self.journal.end_sample()
        finally:
            try:
                self.wiring.finish()
            finally:
                self.journal.finish(self.is_between_samples)

    def _sample(self, k: int, lateness: float) -> None:
        wiring, journal, timestamp = self.wiring, self.journal, unix_time()
        if wiring.reads_back:
            wiring.read_back()
            journal.correct_last_input()
        target, known = self.targets.at(k), {}
        y = wiring.measure(len(target))
        shown = self.targets.onwards(k + 1) if self.preview else target
        if self.loads is not None:
            known["disturbance"] = self.loads.onwards(k) if self.preview else self.loads.at(k)

        self.is_between_samples = False
        before = time.perf_counter()
        given = wiring.step(y, shown, known)
        latency = time.perf_counter() - before

        wanted, status = wiring.checked_inputs(given, y)
        journal.check_input_count(wanted)
        try:
            u, status = wiring.send(wanted, status)
        except BaseException:
            u, status = np.full(len(wanted), np.nan), str(Status.PLANT_FAILED)
            raise
        finally:
            timings = latency, lateness, self.pacer.finish(), timestamp
            more = wiring.rejected(), wanted, wiring.more_cells()
            journal.add(Row(y, u, target, status, *timings, *more))
        self.is_between_samples = True
