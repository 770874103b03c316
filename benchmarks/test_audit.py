"""`dpcfast audit` on a hundred simulated loops of a week at one minute."""

import time

import pandas as pd

from dpcfast.cli import main
from examples.loop_audits import simulated

MOST_SECONDS = 60


def test_a_hundred_loops(benchmark, tmp_path, timed, report, capsys):
    count, rows = (100, 7 * 24 * 60) if timed else (2, 800)
    table = {"time": pd.date_range("2026-01-05", periods=rows, freq="min")}
    for i in range(count):
        loop = simulated(i, n=rows)
        table |= {f"L{i}.OP": loop.op, f"L{i}.PV": loop.pv, f"L{i}.SP": loop.setpoint}
    pd.DataFrame(table).to_csv(path := tmp_path / "week.csv", index=False)
    command = ["audit", str(path), "--save", str(tmp_path / "table.csv")]
    start = time.perf_counter()
    assert benchmark.pedantic(main, [command], rounds=1) == 0
    seconds = time.perf_counter() - start
    assert len(pd.read_csv(tmp_path / "table.csv")) == count
    if timed:
        report(f"audit of {count} loops: {seconds:.1f} s, and at most {MOST_SECONDS} s")
        assert seconds < MOST_SECONDS
