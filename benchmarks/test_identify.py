"""The whole search, against a yardstick that follows the machine's speed."""

from pathlib import Path

import numpy as np
import pytest

import dpcfast as dpc
from benchmarks.rivals import Rival

LOG = Path(__file__).parents[2] / "shared" / "data" / "cstr.dat"
FREE_RUNS = 1000
BEFORE = 22.6  # times the yardstick, which the search took at commit 2c549cc


@pytest.mark.skipif(not LOG.exists(), reason="the benchmark data are not in ../shared/data")
def test_on_a_reactor(race, timed):
    table = np.loadtxt(LOG)[: 5000 if timed else 1000]
    record, found = dpc.Record(table[:, 1], table[:, 2:]), []
    options = {"jobs": 1, "progress": False} | ({} if timed else {"families": ["subspace"]})
    network = dpc.ESN(100, feedback=True).fit(record)

    def yardstick():
        for _ in range(FREE_RUNS if timed else 1):
            network.simulate(record.u)

    rival = Rival(f"{FREE_RUNS} free runs of 100 ESN units", yardstick, 4 / BEFORE)
    race(
        "identify, 5000 rows",
        lambda: found.append(dpc.identify(record, **options)),
        [rival],
        rounds=1,
    )
    assert found[0].ranking[0].error < (0.011 if timed else 0.5)
