import os
import tracemalloc

import numpy as np
import pytest

import dpcfast as dpc
from benchmarks.limits import on_avx2
from benchmarks.rivals import Rival
from tests.gains import FCC

RADIUS = 2 / 53.04528  # an index of 2
BATCH = 20_000  # stays in the cache


def numpy_rate(n_samples):
    rng, effects, violations = np.random.default_rng(0), RADIUS * np.linalg.inv(FCC), 0
    for _ in range(n_samples // BATCH):
        rows = rng.standard_normal((BATCH * 5, 5))
        rows *= (rng.random(len(rows)) ** 0.2 / np.sqrt(np.einsum("ij,ij->i", rows, rows)))[:, None]
        values = np.linalg.eigvals((rows @ effects).reshape(BATCH, 5, 5))
        violations += np.count_nonzero(values.real.min(axis=1) <= -1)
    return violations / n_samples


def our_rate(n_samples, threads):
    return dpc.ic.violation_rate(FCC, np.eye(5), RADIUS, n_samples=n_samples, threads=threads).rate


def test_against_eigenvalues(race, timed):
    count, rates = 10**6 if timed else 2 * BATCH, []
    race(
        "IC Monte Carlo, 5 × 5, 1e6 samples",
        lambda: our_rate(count, 1),
        [
            Rival("NumPy eigvals, batched", lambda: rates.append(numpy_rate(count)), 30),
            *on_avx2(lambda: lambda: our_rate(count, 1)),
        ],
        rounds=3,
    )
    assert our_rate(count, 1) == pytest.approx(rates[0], abs=4 * np.sqrt(2 * rates[0] / count))


@pytest.mark.skipif((os.cpu_count() or 1) < 2, reason="needs two cores")
def test_two_threads(race, timed):
    count = 10**6 if timed else 10**5
    race(
        "IC Monte Carlo on two threads",
        lambda: our_rate(count, 2),
        [Rival("one thread", lambda: our_rate(count, 1), 1.7)],
        rounds=101,
    )
    assert our_rate(count, 2) == our_rate(count, 1)


def test_memory_is_flat(benchmark, timed, report):
    def peak(count):
        tracemalloc.start()
        try:
            our_rate(count, 1)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    count = 10**6 if timed else 10**5
    benchmark.pedantic(our_rate, (count, 1))  # and loads what a first call loads
    small, large = peak(count), peak(10 * count)
    if timed:
        report(f"IC Monte Carlo peak memory: {small / 1e3:.0f} kB, {large / 1e3:.0f} kB at 10×")
    assert large < 1.2 * small
