"""`read_record` on four columns of a clean CSV file, against pandas on all twenty."""

import contextlib
import os
import subprocess
import sys
import timeit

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


@contextlib.contextmanager
def on_cores(count):
    """dpcfast takes the cores that it may run on. So does pandas from version 3.1."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    if len(allowed) < count:
        pytest.skip(f"needs {count} core(s) to run on")
    has_threads = "max_threads" in dir(pd.options.mode)
    os.sched_setaffinity(0, sorted(allowed)[:count])
    try:
        with (
            pd.option_context("mode.max_threads", count)
            if has_threads
            else contextlib.nullcontext()
        ):
            yield
    finally:
        os.sched_setaffinity(0, allowed)


@pytest.mark.parametrize("cores", [1, 2])
def test_against_pandas(race, report, timed, log, cores):
    record, frame = read(log), pd.read_csv(log)
    assert_allclose(np.hstack([record.u, record.y]), frame[INPUTS + OUTPUTS], rtol=1e-15)
    assert_array_equal(record.time, pd.to_datetime(frame["time"]))
    rival = Rival("pandas.read_csv, all columns", lambda: pd.read_csv(log), 1)
    with on_cores(cores):
        race(f"read_record, {len(record)} × 20, {cores} core(s)", lambda: read(log), [rival])
    if timed and cores == 2:
        ours, theirs = our_memory(log), peak_memory("pandas.read_csv(path)", log)
        report(
            f"    peak memory: {ours / 1e6:.0f} MB, {ours / theirs:.2f} of pandas's, at most 1.5"
        )
        assert ours <= 1.5 * theirs


def growth(small, large):
    """The time of a large read over that of a small one, each the best of its runs.

    A virtual machine may take back memory that lies idle, and touching it again then costs more
    than the reading. Runs of one size follow each other, so that both sizes find memory in use.
    """
    tenfold, whole = [], []
    for _ in range(3):
        tenfold += timeit.repeat(lambda: read(small), number=10, repeat=1)
        whole += timeit.repeat(lambda: read(large), number=1, repeat=3)
    return 10 * min(whole) / min(tenfold), 10 * max(whole) / min(tenfold)


def test_ten_times_the_size(benchmark, report, timed, log):
    size = len(read(log))
    large = write_log(log.with_name("large.csv"), 10 * size)
    assert len(benchmark.pedantic(read, (large,))) == 10 * size
    if timed:
        best, worst = growth(log, large)
        report(f"read_record, {10 * size} × 20: {best:.1f}× the time of a tenth, at most 12×")
        report(f"    its slowest run: {worst:.1f}×")
        assert best <= 12
    if timed and sys.platform == "linux":
        small, big = our_memory(log), our_memory(large)
        report(f"    peak memory: {small / 1e6:.0f} to {big / 1e6:.0f} MB")
        assert big < 11 * small
