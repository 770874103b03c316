"""How MPC's cost grows with dead time, and with an analyser that reports every fifth sample."""

import time

import numpy as np

import dpcfast as dpc
from benchmarks.conftest import REPEATS_AFTER_A_MISS, readable

# Inputs, outputs and the longest dead time.
SHORT, LONG, LONGER, LONGEST = ((4, 4, dead_time) for dead_time in (10, 100, 200, 1000))
UNIT = 10, 20, 30
CASES = SHORT, LONG, LONGER, LONGEST, UNIT, (10, 20, 120)
ROUNDS, SAMPLES = 5, 600
SET_UP, STEP, ANALYSER = range(3)


def seconds(m, p, dead_time, samples):
    """To set up, and of a median step without and with the analyser. The plant is simulated."""
    rng = np.random.default_rng(0)
    gain, lags = 0.3 * rng.normal(size=(p, m)) + np.eye(p, m), rng.uniform(10, 40, (p, m))
    model = dpc.plants.LinearPlant.from_lags(gain, lags, rng.uniform(0, dead_time, (p, m)))
    start = time.perf_counter()
    mpc = dpc.MPC(model, u0=np.zeros(m), u_min=-1, u_max=1)
    found, setpoint = [time.perf_counter() - start], np.where(np.arange(p) < m, 0, np.nan)
    for period in (1, 5):
        readings, times = 0.005 * rng.normal(size=(samples, p)), []
        readings[np.arange(samples) % period > 0, 0] = np.nan
        for y in readings:
            start = time.perf_counter()
            mpc.step(y, setpoint)
            times.append(time.perf_counter() - start)
        assert mpc.status == "ok"
        found.append(np.median(times[samples // 2 :]))
    return found


def ratios(times):
    """A label, a ratio and the most that it may be.

    A filter that followed the whole covariance gave 1250, 700 and 210 for the first three.
    """
    short, long = times[SHORT], times[LONG]
    return [
        (
            "set-up at a dead time of 200, over that at 10",
            times[LONGER][SET_UP] / short[SET_UP],
            12.5,
        ),
        ("analyser's step at 200, over a step at 10", times[LONGER][ANALYSER] / short[STEP], 14),
        ("set-up of 10 × 20, over that of 4 × 4", times[UNIT][SET_UP] / short[SET_UP], 21),
        ("set-up at 1000, over that at 100", times[LONGEST][SET_UP] / long[SET_UP], 15),
        ("step at 1000, over that at 100", times[LONGEST][STEP] / long[STEP], 15),
        (
            "the worst analyser's step, over a plain one",
            max(t[ANALYSER] / t[STEP] for t in times.values()),
            3,
        ),
    ]


def test_cost_by_dead_time(benchmark, report, timed):
    def measured():
        rounds = [[seconds(*case, SAMPLES) for case in CASES] for _ in range(ROUNDS)]
        return dict(zip(CASES, np.median(rounds, axis=0), strict=True))

    if not timed:
        benchmark.pedantic(seconds, (*SHORT, 20), rounds=1)
        return
    times = benchmark.pedantic(measured, rounds=1)
    for left in range(REPEATS_AFTER_A_MISS, -1, -1):
        report("MPC by dead time: set-up, step, and step with an analyser")
        for (m, p, dead_time), found in times.items():
            report(f"    {m} × {p}, {dead_time:<5}" + "".join(f"{readable(t):>10}" for t in found))
        for label, ratio, most in (rows := ratios(times)):
            report(
                f"    {label:<48} {ratio:7.3g}×  at most {most:g}×"
                + "  MISSED" * bool(ratio > most)
            )
        if all(ratio <= most for _, ratio, most in rows):
            break
        assert left, rows
        times = measured()
