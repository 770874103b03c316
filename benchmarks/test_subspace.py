import time
import tracemalloc

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose
from scipy import linalg

import dpcfast as dpc
from benchmarks.limits import on_avx2
from benchmarks.rivals import Rival, peer
from tests.systems import random_system

ORDER, HORIZON = 15, 20
SYSTEM = random_system(ORDER, 5, 5)


def simulated_log(n_samples):
    rng = np.random.default_rng(0)
    u = rng.normal(size=(n_samples, 5))
    return u, dpc.plants.LinearPlant(*SYSTEM).simulate(u) + 0.01 * rng.normal(size=u.shape)


def qr_and_svd(u, y):
    """A and C only."""
    size = 5 * HORIZON
    inputs, outputs = (sliding_window_view(x.ravel(), 2 * size)[::5] for x in (u, y))
    columns = np.vstack([inputs[:, size:].T, inputs[:, :size].T, outputs.T]).T
    r = linalg.lapack.dgeqrt(32, columns, overwrite_a=True)[0]
    directions = np.linalg.svd(r[size : 3 * size, 3 * size :], full_matrices=False)[2][:ORDER].T
    return np.linalg.lstsq(directions[:-5], directions[5:])[0], directions[:5]


def poles(a):
    return np.sort_complex(np.linalg.eigvals(a))


def test_fit(race, timed):
    u, y = simulated_log(5000 if timed else 1500)
    sippy = peer("sippy_unipi")

    def ours():
        return dpc.Subspace(ORDER, horizon=HORIZON).fit(u, y)

    def library():
        return sippy.system_identification(y.T, u.T, "MOESP", SS_f=HORIZON, SS_fixed_order=ORDER)

    for a in (qr_and_svd(u, y)[0], *([library().A] if sippy else [])):
        assert_allclose(poles(a), poles(ours().A_), atol=0.01)
    race(
        "Subspace fit, 5 × 5, order 15",
        ours,
        [
            Rival("QR + SVD, A and C only", lambda: qr_and_svd(u, y)),
            Rival("SIPPY", sippy and library, 3),
            *on_avx2(lambda: ours),
        ],
    )


def test_a_million_samples(benchmark, report, timed):
    def cost(n_samples):
        u, y = simulated_log(n_samples)
        start = time.perf_counter()
        model = dpc.Subspace(ORDER, horizon=HORIZON).fit(u, y)
        seconds = time.perf_counter() - start
        assert_allclose(poles(model.A_), poles(SYSTEM[0]), atol=0.05)
        tracemalloc.start()
        dpc.Subspace(ORDER, horizon=HORIZON).fit(u, y)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return seconds, (peak + u.nbytes + y.nbytes) / 1e6

    sizes = (100_000, 1_000_000) if timed else (2000, 4000)
    (short, small), (long, large) = benchmark.pedantic(lambda: list(map(cost, sizes)), rounds=1)
    if timed:
        report(
            f"Subspace fit, {sizes[1]} samples: {long:.3g} s, {long / short:.3g}× a tenth of them"
        )
        report(f"    peak {large:.0f} MB with the caller's 80, against {small:.0f}; at most 300")
        assert large < 300
