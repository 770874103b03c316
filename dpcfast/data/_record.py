"""A logged experiment, and the forms in which users hand experiments over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.data._pandas import column_names, plain_times, require_same_index, time_index
from dpcfast.reading import LONGEST_SHORT_GAP


def _times(time: ArrayLike | None, n_samples: int) -> np.ndarray | None:
    if time is None:
        return None
    array = plain_times(time)
    array = _checks.floats("time", time) if array is None else array
    if array.shape != (n_samples,):
        raise ValueError(f"time must have shape ({n_samples},), got {array.shape}")
    return _checks.read_only(array.copy())


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Record:
    """Evenly sampled inputs `u` (samples, inputs) and outputs `y` (samples, outputs).

    `y[k]` is measured before `u[k]` is applied, and NaN marks a missing value. `dt` is the sample
    time in seconds, if known. `time` is None, or each row's stamp (datetime64) or seconds. `notes`
    tell what was dropped or assumed in reading a file. The arrays are read-only copies.

    The time index of a DataFrame or Series gives `dt` and `time`, and a row of NaN for each sample
    that it skips, unless you give `time`. `dt` may also be a time delta.
    """

    u: Floats
    y: Floats
    dt: float | None
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    time: np.ndarray | None
    notes: tuple[str, ...]

    def __init__(
        self,
        u: ArrayLike,
        y: ArrayLike,
        *,
        dt: float | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        time: ArrayLike | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        inputs, outputs = _checks.signal("u", u, gaps=True), _checks.signal("y", y, gaps=True)
        require_same_index(u, y)
        _checks.require_same_rows("u", inputs, "y", outputs)
        input_names = column_names(u) if input_names is None else input_names
        output_names = column_names(y) if output_names is None else output_names
        if not isinstance(notes, list | tuple) or not all(isinstance(n, str) for n in notes):
            raise ValueError(f"notes must be a list of texts, got {notes!r}")
        if time is None and (index := time_index(u, y)) is not None:
            from dpcfast.reading import along_index

            values, time, dt, found = along_index(index, np.hstack([inputs, outputs]), dt)
            inputs, outputs = np.hsplit(values, [inputs.shape[1]])
            notes = [*notes, *found]
        self.__dict__.update(
            u=_checks.read_only(inputs.copy()),
            y=_checks.read_only(outputs.copy()),
            dt=_checks.sample_time(dt),
            input_names=_checks.names("input_names", input_names, inputs.shape[1], "u"),
            output_names=_checks.names("output_names", output_names, outputs.shape[1], "y"),
            time=_times(time, len(inputs)),
            notes=tuple(notes),
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickling makes arrays writeable, and an older pickle lacks the later fields.
        Record.__init__(self, **{f.name: state[f.name] for f in fields(Record) if f.name in state})

    def __len__(self) -> int:
        return len(self.u)

    def __getitem__(self, rows: slice) -> Record:
        """The consecutive samples `record[start:stop]`."""
        if not isinstance(rows, slice) or rows.step not in (None, 1):
            raise TypeError(f"a Record takes a slice of consecutive samples, got {rows!r}")
        return Record(
            self.u[rows],
            self.y[rows],
            dt=self.dt,
            input_names=self.input_names,
            output_names=self.output_names,
            time=None if self.time is None else self.time[rows],
            notes=self.notes,
        )

    def _with_only(self, inputs: Any, outputs: Any = slice(None)) -> Record:
        """The channels at these positions."""
        names = (
            np.array(self.input_names, object)[inputs],
            np.array(self.output_names, object)[outputs],
        )
        u, y = self.u[:, inputs], self.y[:, outputs]
        return replace(self, u=u, y=y, input_names=tuple(names[0]), output_names=tuple(names[1]))

    def _input_ranges(self) -> Floats:
        """How far each input moves. NaN for one that has no value."""
        return np.fmax.reduce(self.u) - np.fmin.reduce(self.u)

    def experiments(self) -> list[Record]:
        """The parts between long gaps, which are more than 10 rows in a run without any value."""
        is_empty = np.isnan(self.u).all(axis=1) & np.isnan(self.y).all(axis=1)
        runs = np.flatnonzero(np.diff(is_empty, prepend=False, append=False)).reshape(-1, 2)
        gaps = runs[runs[:, 1] - runs[:, 0] > LONGEST_SHORT_GAP]
        bounds = np.r_[0, gaps.ravel(), len(self)].reshape(-1, 2)
        return [self[start:stop] for start, stop in bounds if start < stop]

    def split(self, fraction: float) -> tuple[Record, Record]:
        """The first `fraction` of the samples, and the rest."""
        cut = round(_checks.number("fraction", fraction, above=0, below=1) * len(self))
        if not 0 < cut < len(self):
            raise ValueError(
                f"too little data: {len(self)} samples split at {fraction:g} leave a part empty"
            )
        return self[:cut], self[cut:]

    def __repr__(self) -> str:
        return (
            f"Record({len(self)} samples, inputs={list(self.input_names)}, "
            f"outputs={list(self.output_names)}, dt={self.dt})"
        )


def _is_several(data: Any) -> bool:
    """A list of arrays is several experiments; nested lists of numbers are one."""
    if not isinstance(data, list | tuple) or not data:
        return False
    first = data[0]
    nested_twice = isinstance(first, list | tuple) and any(np.ndim(row) for row in first[:1])
    return nested_twice or getattr(first, "ndim", 0) > 0


def _to_records(u: Any, y: Any, steady_states: bool) -> list[Record]:
    def record(u: Any, y: Any) -> Record:
        return Record(u, y, time=time_index(u, y) if steady_states else None)

    given = list(u) if isinstance(u, list | tuple) and u else [u]
    if all(isinstance(item, Record) for item in given):
        if y is not None:
            raise ValueError("y must be left out when u is a Record, which holds its own outputs")
        return given
    if y is None:
        raise ValueError("y is missing: give inputs and outputs, or a Record")
    if not _is_several(u) and not _is_several(y):
        return [record(u, y)]
    counts = [len(data) if _is_several(data) else 1 for data in (u, y)]
    if counts[0] != counts[1] or not (_is_several(u) and _is_several(y)):
        raise ValueError(
            "a list of arrays is several experiments, so u and y must both be lists of one length; "
            f"got {counts[0]} in u and {counts[1]} in y. Join single samples with numpy.array"
        )
    records = []
    for i, pair in enumerate(zip(u, y, strict=True)):
        try:
            records.append(record(*pair))
        except ValueError as error:
            raise ValueError(f"experiment {i}: {error}") from None
    return records


def as_records(u: Any, y: Any, *, steady_states: bool = False) -> list[Record]:
    """Arrays, Records or lists of either, as Records with the same channels and sample time.

    Steady states need not be evenly spaced, so their rows stay as they are, whatever their index.
    """
    records = _to_records(u, y, steady_states)
    for i, record in enumerate(records):
        for what in ("input_names", "output_names", "dt"):
            found, wanted = getattr(record, what), getattr(records[0], what)
            if found != wanted:
                raise ValueError(
                    f"experiment {i} has {what} {found} but experiment 0 has {wanted}; "
                    "all must have the same channels and sample time"
                )
    return records


def stretches(signal: Floats) -> list[slice]:
    """The unbroken runs of rows without NaN."""
    present = ~np.isnan(signal).any(axis=1)
    edges = np.flatnonzero(np.diff(present, prepend=False, append=False))
    return [slice(int(start), int(stop)) for start, stop in edges.reshape(-1, 2)]
