"""How often a certificate's set misses the plant, on simulated logs with awkward noise.

python -m examples.certificates [--logs 400] [--first-seed 0] [--kinds white ...]
"""

import argparse
import contextlib

import numpy as np
from scipy.signal import lfilter

import dpcfast as dpc

COLUMN = np.array([[0.878, -0.864], [1.082, -1.096]])
WOOD_BERRY = np.array([[12.8, -18.9], [6.6, -19.4]]) / 15
SAMPLES, LAGS, HOLD, TIME_CONSTANT = 1000, 30, 20, 5
POLE = np.exp(-1 / TIME_CONSTANT)


def response(u, gain=COLUMN, dead_time=0):
    """The dead time is on the first gain alone."""
    lagged = lfilter([0, 1 - POLE], [1, -POLE], u, axis=0)
    y = lagged @ gain.T
    y[:, 0] += gain[0, 0] * (np.r_[np.zeros(dead_time), lagged[:, 0]][: len(u)] - lagged[:, 0])
    return y


def binary(rng, count=SAMPLES):
    return rng.choice([-1.0, 1.0], (count // HOLD, 2)).repeat(HOLD, axis=0)


def steps(*levels):
    return np.array(levels, float)[np.arange(SAMPLES) * len(levels) // SAMPLES]


def white(rng, count=SAMPLES):
    return rng.normal(size=(count, 2))


def slow(rng, pole=0.95):
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], white(rng, 2 * SAMPLES), axis=0)[SAMPLES:]


def ramp(rng):
    return np.linspace(0, 1, SAMPLES)[:, None] * rng.normal(size=2)


def open_loop(u, noise, dead_time=0, step=None):
    y = response(u, dead_time=dead_time) + noise
    return u, y if step is None else step * np.round(y / step), COLUMN


def closed_loop(rng):
    """Two PI loops hold their set-points against a slow load."""
    disturbance = 0.3 * slow(rng, 0.98) + 0.02 * white(rng)
    u, y = np.zeros((2, SAMPLES, 2))
    state, integral = np.zeros((2, 2))
    for k in range(SAMPLES):
        y[k] = WOOD_BERRY @ state + disturbance[k]
        integral -= y[k] / TIME_CONSTANT
        u[k] = [0.5, -0.3] * (integral - y[k])
        state = POLE * state + (1 - POLE) * u[k]
    return u, y, WOOD_BERRY


FOUR_STEPS, STAIRCASE = steps((0, 0), (1, 0), (1, 1), (0, 1)), steps((0, 0), (1, 0), (1, 1))
# Each gives the inputs, the outputs and the true gain.
KINDS = {
    "white": lambda rng: open_loop(binary(rng), 0.1 * white(rng)),
    "slow": lambda rng: open_loop(binary(rng), 0.1 * slow(rng)),
    "slow under white": lambda rng: open_loop(binary(rng), 0.1 * (white(rng) + 0.3 * slow(rng))),
    "random walk": lambda rng: open_loop(
        FOUR_STEPS, 0.1 * white(rng) + 0.003 * white(rng).cumsum(axis=0)
    ),
    "ramp": lambda rng: open_loop(STAIRCASE, 0.1 * (white(rng) + ramp(rng))),
    "dead time": lambda rng: open_loop(binary(rng), 0.05 * white(rng), dead_time=70),
    "rounded to 0.2": lambda rng: open_loop(binary(rng), 0.02 * white(rng), step=0.2),
    "rounded to 0.5": lambda rng: open_loop(binary(rng), 0.02 * white(rng), step=0.5),
    "closed loop": closed_loop,
}


def judge(u, y, gain, lags=LAGS):
    """The share of rows outside the set with no doubt; a doubt; a certificate; a false one."""
    estimate = dpc.ic.estimate_gain(u, y, lags=lags)
    if estimate.doubt:
        return 0, 1, 0, 0
    errors = gain - estimate.gain
    outside = np.einsum("ij,jk,ik->i", errors, estimate.information, errors) > estimate.radius**2
    holds = estimate.certify().holds
    return outside.mean(), 0, holds, holds and not dpc.ic.holds(gain, estimate.gain)


def study(make_log, seeds, lags=LAGS):
    """The means of `judge`, in per cent."""
    logs = (make_log(np.random.default_rng(seed)) for seed in seeds)
    return 100 * np.mean([judge(*log, lags) for log in logs], axis=0)


def samples_to_certificate(seed, noise=0.1, most=6000):
    """On white noise, with a check each time that the log has grown by 4 %."""
    rng = np.random.default_rng(seed)
    u, y, _ = open_loop(binary(rng, most), noise * white(rng, most))
    for count in np.geomspace(200, most, 88).astype(int):
        with contextlib.suppress(ValueError):  # the inputs have not yet moved enough
            if dpc.ic.estimate_gain(u[:count], y[:count], lags=LAGS).certify().holds:
                break
    return count


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=400)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--kinds", nargs="*", choices=KINDS, default=KINDS)
    parser.add_argument("--lengths", type=int, default=0, help="tests to run until they certify")
    options = parser.parse_args()

    seeds = range(options.first_seed, options.first_seed + options.logs)
    print("Simulated, in per cent: rows outside with no doubt, doubts, certificates, false ones")
    for name in options.kinds:
        print(f"{name}: " + ", ".join(f"{x:.1f}" for x in study(KINDS[name], seeds)), flush=True)
    if options.lengths:
        counts = [samples_to_certificate(seed) for seed in seeds[: options.lengths]]
        print(f"Median samples to a certificate on white noise: {np.median(counts):g}")


if __name__ == "__main__":
    main()
