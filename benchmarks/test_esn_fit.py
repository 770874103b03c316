import tracemalloc

import numpy as np
from numpy.testing import assert_allclose
from scipy.linalg import solve

import dpcfast as dpc
from benchmarks.limits import limit, multiplying, on_avx2
from benchmarks.rivals import NumpyReservoir, Rival, peer, reservoirpy_twin
from dpcfast.cli import _demo

RIDGE, WASHOUT = 0.1, 500


def fit(record):
    return dpc.ESN(300, ridge=RIDGE, washout=WASHOUT).fit(record)


def test_fit(race, timed):
    """Ours draws and scales its reservoir in every run; the rivals are handed the weights."""
    record = _demo.excite(seed=0, n_samples=40_000 if timed else 1500)
    model = fit(record)
    u, y = model.input_scaling_.scale(record.u), model.output_scaling_.scale(record.y)
    reservoir = NumpyReservoir(model.reservoir_)

    def baseline():
        states, targets = reservoir.run(u)[WASHOUT:-1], y[WASHOUT:]
        mean = states.mean(axis=0)
        gram = states.T @ states - len(states) * np.outer(mean, mean) + RIDGE * np.eye(300)
        return solve(gram, states.T @ (targets - targets.mean(axis=0)), assume_a="pos")

    # The runs start from different states, of which the washout leaves a trace.
    assert_allclose(baseline().T, model.readout_, atol=1e-4)

    library = None
    if peer("reservoirpy"):

        def library():
            readout = peer("reservoirpy.nodes").Ridge(ridge=RIDGE)
            (reservoirpy_twin(model.reservoir_) >> readout).fit(u[:-1], y[1:], warmup=WASHOUT - 1)
            return readout.Wout

        assert_allclose(library().T, model.readout_, atol=1e-4)

    race(
        "ESN fit, 300 dense, 40 000 samples",
        lambda: fit(record),
        [
            Rival("NumPy loop + syrk", baseline),
            Rival("ReservoirPy", library, 2),
            *on_avx2(lambda: lambda: fit(record)),
            limit("W's and syrk's arithmetic", multiplying(3 * len(u) * 300**2)),
        ],
        rounds=7,
    )


def peak_bytes(record):
    tracemalloc.start()
    fit(record)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def test_ten_times_the_data(race, report, timed):
    long = _demo.excite(seed=0, n_samples=400_000 if timed else 10_000)
    short = long[: len(long) // 10]
    race(
        "ESN fit, 400 000 samples",
        lambda: fit(long),
        [Rival("ten fits of 40 000", lambda: [fit(short) for _ in range(10)], 0.8)],
        rounds=3,
    )
    peaks = peak_bytes(short), peak_bytes(long)
    growth = (peaks[1] - peaks[0]) / (0.9 * (long.u.nbytes + long.y.nbytes))
    if timed:
        report(
            f"    peak memory {peaks[0] / 1e6:.0f} MB to {peaks[1] / 1e6:.0f} MB: "
            f"{growth:.1f}× the added data, must stay under 3×"
        )
        # Keeping the states would be 75 times.
        assert growth < 3
