"""A log's complete samples, as the rows of the gain's regression."""

import numpy as np

from dpcfast._checks import Floats, Indices
from dpcfast._memory import require_memory
from dpcfast.data import Record

_MOST_ENTRIES = 2**28
_COPIES = 5  # of the table, while it is factorised


class Table:
    """`rows` pairs each experiment with the samples that it gave, in which no value is missing."""

    def __init__(self, records: list[Record], lags: int, feedthrough: bool, offset: bool) -> None:
        self.lags, self.first_lag = lags, 0 if feedthrough or lags == 0 else 1
        self.n_inputs = n = records[0].u.shape[1]
        n_columns = n * (lags - self.first_lag + 1)
        require_room(sum(max(0, len(record) - lags) for record in records), n_columns, lags)
        self.rows: list[tuple[Record, Indices]] = []
        self._offset, parts = offset, []
        for record in records:
            if len(record) <= lags:
                continue
            # past[k, j] is the input j samples before row k.
            past = np.lib.stride_tricks.sliding_window_view(record.u, lags + 1, axis=0)
            past = past[:, :, ::-1].transpose(0, 2, 1)
            changes = -np.diff(past[:, self.first_lag :], axis=1).reshape(len(past), n_columns - n)
            part = np.hstack([changes, past[:, lags], record.y[lags:]])
            (complete,) = np.nonzero(~np.isnan(part).any(axis=1))
            if len(complete):
                parts.append(self._centred(part[complete]))
                self.rows.append((record, complete + lags))
        self.lengths, self.n_offsets = [len(part) for part in parts], len(parts) * offset
        if sum(self.lengths) <= n_columns + self.n_offsets:
            raise ValueError(
                f"too little data: {sum(self.lengths)} complete sample(s) with {lags} lag(s) "
                f"before them, for {n_columns + self.n_offsets} parameter(s) an output and the "
                "noise" + "".join(f"; {name!r} has no values" for name in _empty_columns(records))
            )
        self.changes, self.inputs_and_outputs = np.hsplit(np.vstack(parts), [n_columns - n])

    def _centred(self, part: Floats) -> Floats:
        if self._offset:
            part -= part[0].copy()  # first, so that a constant column becomes exactly zero
            part -= part.mean(axis=0)
        return part

    def trends(self) -> Floats:
        """A column of time for each experiment."""
        require_memory(
            f"a trend for each of {len(self.rows)} experiments",
            _COPIES * sum(self.lengths) * len(self.rows),
        )
        columns = np.zeros((sum(self.lengths), len(self.rows)))
        times = np.concatenate([self._centred(samples.astype(float)) for _, samples in self.rows])
        columns[np.arange(len(times)), np.repeat(np.arange(len(self.rows)), self.lengths)] = times
        return columns


def require_room(n_rows: int, n_columns: int, lags: int) -> None:
    if n_rows * n_columns > _MOST_ENTRIES:
        raise ValueError(
            f"{lags} lags on this many samples make a regression of {n_rows * n_columns:.3g} "
            f"numbers, and the limit is {_MOST_ENTRIES:.3g}; average the log to a longer "
            "sample time"
        )
    require_memory(f"lags={lags} on {n_rows} samples", _COPIES * n_rows * n_columns)


def _empty_columns(records: list[Record]) -> list[str]:
    values = np.vstack([np.hstack([record.u, record.y]) for record in records])
    names = records[0].input_names + records[0].output_names
    return [names[i] for i in np.flatnonzero(np.isnan(values).all(axis=0))]
