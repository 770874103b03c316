"""Time and memory at ten times the size, for the workloads whose own file does not give them."""

import tracemalloc

import numpy as np
import pytest

import dpcfast as dpc
from benchmarks import test_narx
from benchmarks.rivals import Rival
from dpcfast.cli import _demo
from tests.gains import FCC


def rls(size):
    x, y = np.random.default_rng(0).normal(size=(size, 300)), np.ones((size, 2))
    return lambda: dpc.RLS(300, n_outputs=2).update_many(x, y)


def reservoir(density):
    def make(size):
        units, u = dpc.Reservoir(2, 300, density=density), np.ones((size, 2))
        return lambda: units.run(u)

    return make


def pnmpc(size):
    model = _demo.identify(_demo.excite(seed=0, n_samples=4000), seed=0)
    limits = {"u_min": [0.02, 0], "u_max": 1, "du_max": 0.2, "y_max": [np.inf, 110]}
    controller = dpc.PNMPC(model, u0=[0.5, 0.4], horizon=size, output_weight=[1, 0], **limits)
    y = model.stepper([0.5, 0.4]).output()
    return lambda: [controller.step(y, y) for _ in range(10)]


def free_run(size):
    u, y = test_narx.simulated(2000)
    model, inputs = test_narx.fit(u, y), np.resize(u, (size, 2))
    return lambda: model.simulate(inputs, y[:4])


def sampling(size):
    return lambda: dpc.ic.violation_rate(FCC, np.eye(5), 0.04, n_samples=size, threads=1).rate


def well(size):
    plant, u = dpc.plants.GasLiftWell(), np.resize(_demo.excite(0, 1000).u, (size, 2))
    return lambda: plant.simulate(u)


@pytest.mark.parametrize(
    ("name", "make", "size"),
    [
        ("RLS, samples", rls, 1000),
        ("Dense reservoir, samples", reservoir(1.0), 10_000),
        ("Sparse reservoir, samples", reservoir(0.1), 10_000),
        ("PNMPC, horizon", pnmpc, 40),
        ("NARX free run, samples", free_run, 10_000),
        ("IC Monte Carlo, samples", sampling, 10**6),
        ("Well, samples", well, 50_000),
    ],
)
def test_ten_times_the_size(race, report, timed, name, make, size):
    size = size if timed else max(10, size // 100)
    small, large = make(size), make(10 * size)
    tenfold = Rival("ten of a tenth the size", lambda: [small() is None for _ in range(10)], 0.5)
    race(f"{name} {10 * size}", large, [tenfold], rounds=3)
    peaks = []
    for run in (small, large):
        tracemalloc.start()
        result = run()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert np.isfinite(result).all()
    assert peaks[1] < 11 * peaks[0]
    if timed:
        report(f"    peak memory, with the result: {peaks[0] / 1e6:.3g} to {peaks[1] / 1e6:.3g} MB")
