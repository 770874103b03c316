"""All that a loop keeps of its run: the rows in memory, the CSV file and the checkpoint."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.loop._checkpoint import Checkpoint
from dpcfast.loop._csv_rows import CsvRows
from dpcfast.loop._disk_worker import DiskWorker
from dpcfast.loop._log import LoopLog, LoopTotals
from dpcfast.loop._log_file import LogFile
from dpcfast.loop._recorder import Recorder, Row
from dpcfast.loop._wiring import Wiring

# At the start of a new run these are mistakes in a path, and not troubles of a disk.
_MISTAKES = (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError)
_PERIODS_TO_WAIT_FOR_A_ROW, _MOST_SECONDS_TO_WAIT = 0.25, 1.0


def csv_rows(
    wiring: Wiring, outputs: Sequence[str], inputs: Sequence[str], file: LogFile
) -> CsvRows:
    """They set the file's header. A log begun without the operators' columns goes on so."""
    moved = [i for i in range(len(inputs)) if i not in wiring.disturbances and wiring.logs_wanted]
    rows, more = CsvRows(outputs, inputs, moved, []), wiring.more_columns()
    if more and not file.begins_with(rows.header) and not {*more} & {*outputs, *inputs}:
        rows = CsvRows(outputs, inputs, moved, more)
    file.header = rows.header
    file.require_own()
    return rows


class Journal:
    """A file that cannot be written is a warning: control matters more."""

    def __init__(
        self,
        wiring: Wiring,
        n_outputs: int,
        max_rows: int,
        checkpoint_every: int,
        period: float | None,
        **fields: Any,
    ) -> None:
        self._wiring, self._max_rows, self._fields = wiring, max_rows, fields
        self._outputs = _checks.names("output_names", wiring.output_names, n_outputs, "y")
        self._checkpoint_every, self._period = checkpoint_every, period
        self._csv: LogFile | None = None
        self._checkpoint: Checkpoint | None = None
        self._csv_worker, self._checkpoint_worker = DiskWorker(), DiskWorker()
        self._workers: dict[str, DiskWorker] = {}  # by the name of their file
        self._recorder: Recorder | None = None  # made once the number of inputs is known
        self._unwritten: Row | None = None
        self._errors: dict[str, str] = {}
        self._start, self._u_before = LoopTotals(), wiring.u
        self.next_sample = self._saved_at = 0

    def open(
        self, csv: LogFile | None, checkpoint: Checkpoint | None, resume: bool, append: bool
    ) -> None:
        wiring, self._csv, self._checkpoint = self._wiring, csv, checkpoint
        if csv is not None:
            if not (resume or append) and csv.path.is_file() and csv.path.stat().st_size:
                raise FileExistsError(f"{csv.path} exists; give another path, or resume the run")
            self._begin(f"CSV file {csv.path}", self._csv_worker, csv.open, resume)
            if wiring.input_names is not None:
                self._name_columns(wiring.input_names)
        if checkpoint is not None:
            if resume:
                self._start, u = checkpoint.restore(wiring.input_names)
                wiring.resume(u, checkpoint.age())
                self.next_sample = self._saved_at = self._start.n_samples
                self._u_before = wiring.u
            write = partial(checkpoint.write, checkpoint.snapshot(self._start, wiring.u))
            self._begin(f"checkpoint {checkpoint.path}", self._checkpoint_worker, write, resume)
        self._report_problems()

    def _begin(
        self, file: str, worker: DiskWorker, job: Callable[[], object], resume: bool
    ) -> None:
        self._workers[file] = worker
        try:
            job()
        except OSError as error:
            if isinstance(error, _MISTAKES) and not resume:
                raise
            worker.fail(error)

    def _name_columns(self, inputs: Sequence[str]) -> None:
        if self._csv is not None:
            self._rows = csv_rows(self._wiring, self._outputs, inputs, self._csv)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._csv is not None and not self._csv_worker.is_busy:
            self._csv.close()

    def _blank(self, inputs: Sequence[str]) -> LoopLog:
        before = self._u_before
        return LoopLog(
            y=np.empty((0, len(self._outputs))),
            u=np.empty((0, len(inputs))),
            setpoint=np.empty((0, len(self._outputs))),
            status=np.empty(0, str),
            latency=np.empty(0),
            input_names=tuple(inputs),
            output_names=self._outputs,
            first_sample=self._start.n_samples,
            totals=self._start,
            _u_before=before if before is not None and len(before) == len(inputs) else None,
            _disturbances=self._wiring.disturbances,
            **self._fields,
        )

    def check_input_count(self, u: Floats) -> None:
        """Called before each input is applied, so that a misfit never reaches the plant."""
        if self._recorder is None:
            self._inputs = _checks.names("input_names", self._wiring.input_names, len(u), "u")
            self._name_columns(self._inputs)
            self._recorder = Recorder(self._blank(self._inputs), self._max_rows)
        if u.shape != (len(self._inputs),):
            raise ValueError(f"the controller gave {u.shape} inputs for {list(self._inputs)}")

    def add(self, row: Row) -> None:
        assert self._recorder is not None
        self._recorder.add(row)
        late, self._unwritten = self._unwritten, row
        self.next_sample += 1
        self._write_row(self.next_sample - 2, late)
        if not self._wiring.reads_back:  # or else the next sample may correct its input
            self._flush()

    def correct_last_input(self) -> None:
        if (u := self._wiring.u) is None:
            return
        if self._recorder is None:
            self._u_before = u
        elif self._unwritten is not None:
            self._recorder.correct_last_input(u)
            self._unwritten = self._unwritten._replace(u=u)

    def _flush(self) -> None:
        row, self._unwritten = self._unwritten, None
        self._write_row(self.next_sample - 1, row)

    def _write_row(self, sample: int, row: Row | None) -> None:
        if self._csv is None or row is None:
            return
        worker, write = self._csv_worker, partial(self._csv.append, self._rows.line(sample, row))
        if self._period is None:
            worker.run_here(write)
            return
        was_busy = worker.is_busy
        worker.submit(write)
        if not was_busy:  # so that a kill loses no row while the disk is sound
            worker.wait(min(_PERIODS_TO_WAIT_FOR_A_ROW * self._period, _MOST_SECONDS_TO_WAIT))

    def end_sample(self) -> None:
        is_due = self.next_sample - self._saved_at >= self._checkpoint_every
        if is_due and not self._checkpoint_worker.is_busy:
            self._save()
        self._report_problems()

    def _save(self) -> None:
        if self._checkpoint is not None:
            totals = self._start if self._recorder is None else self._recorder.totals()
            snapshot = self._checkpoint.snapshot(totals, self._wiring.u)
            self._checkpoint_worker.submit(partial(self._checkpoint.write, snapshot))
        self._saved_at = self.next_sample

    def _report_problems(self) -> None:
        """To the wiring for as long as they last, and by one warning for each file."""
        problems = []
        for file, worker in self._workers.items():
            if why := worker.problem:
                problems.append(f"cannot write the {file}: {why}")
                if file not in self._errors:
                    self._errors[file] = f"at sample {self.next_sample}, {problems[-1]}"
                    warnings.warn(f"{problems[-1]}; the loop goes on", RuntimeWarning, stacklevel=2)
        self._wiring.file_problem = "; ".join(problems)

    def finish(self, is_between_samples: bool) -> None:
        """Within a sample the controller is ahead of the plant, so the last checkpoint stays."""
        self._flush()
        if is_between_samples:
            self._save()
        for worker in self._workers.values():
            worker.close()
        self._report_problems()

    def log(self, ended_by: str) -> LoopLog:
        rows = (
            self._recorder.log() if self._recorder else self._blank(self._wiring.input_names or ())
        )
        return replace(rows, ended_by=ended_by, write_errors=tuple(self._errors.values()))
