"""Simulated adaptive tests on the catalytic cracker and the absorber: how long each design takes.

python examples/adaptive_tests.py [--tests 200]
"""

import argparse
from functools import partial

import numpy as np

import dpcfast as dpc
from dpcfast.ic import KnownGains

FCC, ABSORBER = (dpc.plants.published(name).gain for name in ("fcc", "absorber"))
FCC_LIMITS = {
    "input_variance": [1.5, 1.5, 3, 1.5, 1.5],
    "output_variance": [0.35, 0.35, 0.65, 0.35, 0.35],
}
ABSORBER_LIMITS = {"input_variance": 0.5, "output_variance": 0.1}
# The noise levels are Panjwani's. The absorber has g11 = g22 = g12 + g21.
CASES = {
    "FCC": (FCC, FCC_LIMITS, 0.25, None),
    "FCC, zeros known": (FCC, FCC_LIMITS, 0.25, KnownGains.zeros(FCC == 0)),
    "Absorber": (ABSORBER, ABSORBER_LIMITS, 0.5, None),
    "Absorber, ties known": (
        ABSORBER,
        ABSORBER_LIMITS,
        0.5,
        KnownGains([[1, 0, 0, -1], [0, 1, 1, -1]]),
    ),
}
DESIGNS = {"PRBS": "independent", "published": "svd", "ours": "ic"}
MOST_SAMPLES = 10_000


def simulate(gain, limits, noise, known, criterion, seed):
    """Every design starts from the same 55 samples of PRBS, within the limits."""
    first = dpc.design_experiment(gain, **limits, criterion="independent").input_variance
    test = dpc.AdaptiveTest(
        np.zeros(len(gain)),
        **limits,
        criterion=criterion,
        known=known,
        initial_variance=np.minimum(first, limits["input_variance"]),
        initial_samples=55,
        block=5 if known else 10,
        seed=seed,
    )
    return test.run(dpc.plants.LinearPlant.from_lags(gain), noise=noise, max_samples=MOST_SAMPLES)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tests", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=CASES)
    options = parser.parse_args()

    print("case, design: median samples (quartiles), certified, true plant fails, output variance")
    for name in options.cases:
        gain, limits, *_ = case = CASES[name]
        for design, criterion in DESIGNS.items():
            seeds = range(options.first_seed, options.first_seed + options.tests)
            tests = dpc.run_many(partial(simulate, *case, criterion), seeds)
            low, median, high = np.percentile([test.n_samples for test in tests], [25, 50, 75])
            certified = [test.estimate.gain for test in tests if test.done]
            failed = sum(not dpc.ic.holds(gain, model) for model in certified)
            loads = [
                ((t.record.u @ gain.T).var(axis=0) / limits["output_variance"]).max() for t in tests
            ]
            print(
                f"{name}, {design}: {median:g} ({low:g} to {high:g}), {len(certified)}, {failed}, "
                f"at most {max(loads):.2f} of a limit",
                flush=True,
            )


if __name__ == "__main__":
    main()
