"""All that a loop keeps of its run: the rows in memory, the CSV file and the checkpoint."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from dpcfast import _checks
from dpcfast._checks import FilePath, Floats
from dpcfast.loop._checkpoint import Checkpoint
from dpcfast.loop._csv_log import CsvLog
from dpcfast.loop._log import LoopLog, LoopTotals
from dpcfast.loop._recorder import Recorder, Row
from dpcfast.loop._wiring import Wiring


class Journal:
    """Once the loop runs, a file that cannot be written is a warning: control matters more."""

    def __init__(
        self, wiring: Wiring, n_outputs: int, max_rows: int, checkpoint_every: int, **fields: Any
    ) -> None:
        self._wiring, self._max_rows, self._fields = wiring, max_rows, fields
        self._outputs = _checks.names("output_names", wiring.output_names, n_outputs, "y")
        self._checkpoint_every = checkpoint_every
        self._csv: CsvLog | None = None
        self._checkpoint: Checkpoint | None = None
        self._recorder: Recorder | None = None  # made once the number of inputs is known
        self._unwritten: Row | None = None
        self._errors: dict[str, str] = {}
        self._start, self._u_before = LoopTotals(), wiring.u
        self.next_sample = self._saved_at = 0

    def open(
        self, csv: FilePath | None, checkpoint: Checkpoint | None, resume: bool, append: bool
    ) -> None:
        wiring, self._checkpoint = self._wiring, checkpoint
        if csv is not None:
            self._csv = CsvLog(Path(csv), resume or append, wiring.logs_wanted, wiring.disturbances)
            if wiring.input_names is not None:
                self._csv.name_columns(self._outputs, wiring.input_names)
        if checkpoint is not None:
            if resume:
                self._start, u = checkpoint.restore(wiring.input_names)
                wiring.resume(u, checkpoint.age())
                self.next_sample = self._saved_at = self._start.n_samples
                self._u_before = wiring.u
            checkpoint.write(checkpoint.snapshot(self._start, wiring.u))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        for file in (self._csv, self._checkpoint):
            if file is not None:
                file.close()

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
            if self._csv is not None:
                self._csv.name_columns(self._outputs, self._inputs)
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
        if self._csv is not None and row is not None:
            try:
                self._csv.write(sample, row)
            except OSError as error:
                self._warn_once("CSV file", error)

    def save_if_due(self) -> None:
        is_due = self.next_sample - self._saved_at >= self._checkpoint_every
        if is_due and self._checkpoint is not None and not self._checkpoint.is_busy:
            self._save()

    def _save(self) -> None:
        assert self._checkpoint is not None
        totals = self._start if self._recorder is None else self._recorder.totals()
        snapshot = self._checkpoint.snapshot(totals, self._wiring.u)
        self._checkpoint.write_later(snapshot, partial(self._warn_once, "checkpoint"))
        self._saved_at = self.next_sample

    def _warn_once(self, file: str, error: BaseException) -> None:
        if file not in self._errors:
            self._errors[file] = f"cannot write the {file} at sample {self.next_sample}: {error}"
            warnings.warn(f"{self._errors[file]}; the loop goes on", RuntimeWarning, stacklevel=2)

    def finish(self, is_between_samples: bool) -> None:
        """Within a sample the controller is ahead of the plant, so the last checkpoint stays."""
        self._flush()
        if self._checkpoint is not None:
            if is_between_samples:
                self._save()
            self._checkpoint.wait(partial(self._warn_once, "checkpoint"))

    def log(self, ended_by: str) -> LoopLog:
        rows = (
            self._recorder.log() if self._recorder else self._blank(self._wiring.input_names or ())
        )
        return replace(rows, ended_by=ended_by, write_errors=tuple(self._errors.values()))
