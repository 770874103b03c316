import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc
from benchmarks.limits import limit, on_avx2, rewriting
from benchmarks.rivals import BlasRls, Rival, aligned, peer

FORGETTING, P0, OUTPUTS = 0.999, 1e3, 2


@numba.njit(fastmath=True)
def numba_update(p, coef, gain, x, y):
    n, total = len(x), FORGETTING
    for i in range(n):
        value = 0.0
        for j in range(n):
            value += p[i, j] * x[j]
        gain[i] = value
        total += value * x[i]
    for output in range(len(y)):
        error = y[output]
        for j in range(n):
            error -= coef[output, j] * x[j]
        for j in range(n):
            coef[output, j] += error / total * gain[j]
    for i in range(n):
        for j in range(i + 1):
            p[i, j] = p[j, i] = (p[i, j] - gain[i] * gain[j] / total) / FORGETTING


def feed(update, samples):
    def run():
        for x, y in samples:
            update(x, y)

    return run


@pytest.mark.parametrize(("n", "over_baseline", "over_library"), [(300, 1.7, 4), (16, None, 1)])
def test_update(race, timed, n, over_baseline, over_library):
    rng = np.random.default_rng(0)
    samples = [
        (aligned(rng.normal(size=n)), rng.normal(size=OUTPUTS))
        for _ in range(1000 if timed else 400)
    ]

    def make(**cap):
        return dpc.RLS(n, n_outputs=OUTPUTS, forgetting=FORGETTING, initial_covariance=P0, **cap)

    ours = make()
    # A dead feature holds the covariance at its cap, where an update has more to do.
    unexciting = [(aligned(x * (np.arange(n) > 0)), y) for x, y in samples]

    baseline = BlasRls(n, OUTPUTS, FORGETTING, P0)
    name, run_baseline = "dsymv + dsyr", feed(baseline.update, samples)
    if n < 100:
        name, state = "Numba", (baseline.p.T, baseline.coef, baseline.gain)

        def run_baseline():
            p, coef, gain = state
            for x, y in samples:
                numba_update(p, coef, gain, x, y)

    run_library = None
    if rclib := peer("rclib"):
        # Its compiled class directly: the Python wrapper would only add time.
        readout = rclib._rclib.RlsReadout(FORGETTING, 1 / P0, False)
        run_library = feed(readout.partialFit, [(x[None], y[None]) for x, y in samples])

    race(
        f"RLS update, {n} features",
        feed(ours.update, samples),
        [
            Rival(name, run_baseline, over_baseline),
            Rival("rclib", run_library, over_library),
            Rival("dpcfast at its cap", feed(make(max_covariance=P0).update, unexciting)),
            *on_avx2(lambda: feed(make().update, samples)),
            limit("rewriting the triangle", rewriting(4 * n * (n + 1), len(samples))),
        ],
        calls=len(samples),
    )
    assert_allclose(ours.coef_, baseline.coef, atol=1e-8)
    if rclib:
        assert_allclose(ours.coef_, readout.predict(np.eye(n)).T, atol=1e-8)
