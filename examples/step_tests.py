"""How often `identify` finds the gain from one simulated step or pulse, with 1 % noise.

python -m examples.step_tests [--tests 100] [--seed 0]
"""

import argparse
import warnings

import numpy as np
from scipy import signal

import dpcfast as dpc


def step_test(seed):
    """The log and the gain. Odd seeds are pulses. A quarter of the plants have a zero."""
    rng = np.random.default_rng([seed, 15])
    gain, lag = rng.choice([-1, 1]) * 10 ** rng.uniform(-1, 2), 10 ** rng.uniform(0.6, 1.7)
    second = lag * rng.choice([0, rng.uniform(0.1, 1)])
    lead = lag * rng.uniform(-0.6, 0.6) * (second > 0) * (rng.random() < 0.5)
    dead_time, response = lag * rng.uniform(0, 1), lag + second
    start, width = int(rng.integers(10, 150)), int(response * rng.uniform(0.5, 3)) + 1
    time = np.arange(start + width * (seed % 2) + int(dead_time + response * rng.uniform(4, 8)))
    plant = np.trim_zeros([gain * lead, gain], "f"), np.polymul([lag, 1], [second, 1])
    fine = np.linspace(0, len(time), 4000)
    shape = signal.step(plant, T=fine)[1]
    u, y = np.zeros((2, len(time)))
    for moment, size in [(start, 10), (start + width, -10)][: 1 + seed % 2]:
        u += size * (time >= moment)
        y += size * np.interp(time - moment - dead_time, fine, shape, left=0)
    y += 0.01 * np.ptp(y) * rng.normal(size=len(y))
    return dpc.Record(40 + u, 70 + y), gain


def gain_error(seed, **options):
    record, gain = step_test(seed)
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model = dpc.identify(record, jobs=1, progress=False, **options).best
    return abs(model.linearise().gain[0, 0] / gain - 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tests", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0, help="the first")
    options = parser.parse_args()
    errors = np.array([gain_error(options.seed + i) for i in range(options.tests)])
    print(f"{(errors < 0.05).sum()} of {len(errors)} within 5 %; median {np.median(errors):.2%}")
    print(f"The worst: {np.sort(errors)[::-1][:5].round(3)}")


if __name__ == "__main__":
    main()
