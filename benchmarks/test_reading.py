"""`read_record` on four columns of a clean CSV file, against pandas on all twenty."""

import contextlib
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from benchmarks.rivals import Rival

ROWS, BLOCK = 500_000, 1000
INPUTS, OUTPUTS = ["tag3", "tag9"], ["tag14", "tag19"]
# The peak of a new process, before and after the call. getrusage would include this one's.
PEAK = """
import sys, pandas, dpcfast
read_record, path = dpcfast.read_record, sys.argv[1]
def peak():
    with open("/proc/self/status") as status:
        return 1024 * int(status.read().split("VmHWM:")[1].split()[0])
before = peak()
{call}
print(before, peak())
"""


def write_log(path, n_rows):
    """Simulated: a stamp and 19 signals, 190 bytes a row."""
    values = np.random.default_rng(0).normal(50, 10, (BLOCK, 19))
    cells = [",".join(f"{value:.5f}" for value in row) for row in values]
    with open(path, "w") as file:
        file.write(",".join(["time", *(f"tag{i}" for i in range(1, 20))]) + "\n")
        for start in range(0, n_rows, BLOCK):
            stamps = np.datetime64("2024-01-01T00:00:00") + start + np.arange(BLOCK)
            file.writelines(
                f"{t},{row}\n" for t, row in zip(stamps.astype(str), cells, strict=True)
            )
    return path


def read(path):
    return dpc.read_record(path, INPUTS, OUTPUTS)


def peak_memory(call, path):
    script = PEAK.format(call=call)
    before, after = map(int, subprocess.check_output([sys.executable, "-c", script, path]).split())
    return after - before


def our_memory(path):
    return peak_memory(f"read_record(path, {INPUTS}, {OUTPUTS})", path)


@pytest.fixture
def log(tmp_path, timed):
    yield write_log(tmp_path / "log.csv", ROWS if timed else 2 * BLOCK)
    for path in tmp_path.iterdir():
        path.unlink()


@pytest.fixture
def pandas_on_one_thread():
    """Like every other rival. From version 3.1 it would take all the cores."""
    has_threads = "max_threads" in dir(pd.options.mode)
    with pd.option_context("mode.max_threads", 1) if has_threads else contextlib.nullcontext():
        yield


def test_against_pandas(race, report, timed, log, pandas_on_one_thread):
    record, frame = read(log), pd.read_csv(log)
    assert_allclose(np.hstack([record.u, record.y]), frame[INPUTS + OUTPUTS], rtol=1e-15)
    assert_array_equal(record.time, pd.to_datetime(frame["time"]))
    rival = Rival("pandas.read_csv, all columns", lambda: pd.read_csv(log), 1 / 1.5)
    race(f"read_record, {len(record)} × 20", lambda: read(log), [rival], rounds=5)
    if timed and sys.platform == "linux":
        ours, theirs = our_memory(log), peak_memory("pandas.read_csv(path)", log)
        report(
            f"    peak memory: {ours / 1e6:.0f} MB, {ours / theirs:.2f} of pandas's, at most 1.5"
        )
        assert ours <= 1.5 * theirs


def test_ten_times_the_size(race, report, timed, log):
    size = len(read(log))
    large = write_log(log.with_name("large.csv"), 10 * size)
    assert len(read(large)) == 10 * size
    tenfold = Rival("ten of a tenth the size", lambda: [len(read(log)) for _ in range(10)], 0.5)
    race(f"read_record, {10 * size} × 20", lambda: read(large), [tenfold], rounds=3)
    if timed and sys.platform == "linux":
        small, big = our_memory(log), our_memory(large)
        report(f"    peak memory: {small / 1e6:.0f} to {big / 1e6:.0f} MB")
        assert big < 11 * small
