"""One small simulated log, and ways to write it and to check what is read back."""

import numpy as np
import pandas as pd
from numpy.testing import assert_array_equal

import dpcfast as dpc

N = 30
TIMES = pd.date_range("2023-08-21 23:58", periods=N, freq="5s")
FEED = np.repeat([2.0, 7.5, 4.0], 10)
LEVEL = np.round(60 + 9 * np.sin(np.arange(N) / 4), 2)
LOST = [11, 12, 13]
KEPT = np.delete(np.arange(N), LOST)


def lines(template, rows=range(N)):
    """`template` has the fields t (a stamp), s (seconds), k (the row), u and y."""
    return "".join(
        template.format(t=TIMES[k], s=5 * k, k=k, u=FEED[k], y=LEVEL[k]) + "\n" for k in rows
    )


def read(tmp_path, content, inputs="feed", outputs="level", **options):
    path = tmp_path / "log.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return dpc.read_record(path, inputs, outputs, **options)


def gapped(values, rows=LOST):
    return np.where(np.isin(np.arange(N), rows), np.nan, values)


def assert_log(record, u=FEED, y=LEVEL, dt=5):
    assert_array_equal(np.hstack([record.u, record.y]), np.column_stack([u, y]))
    assert record.dt == dt


def noted(record, *words):
    return any(all(word in note for word in words) for note in record.notes)
