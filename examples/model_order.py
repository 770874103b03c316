"""Simulated tests for the model's order: PRBS against adaptive rotated inputs.

python -m examples.model_order [--seeds 50]
"""

import argparse
import warnings
from collections import Counter
from functools import partial

import numpy as np

import dpcfast as dpc

# Misra et al. (2017), equations 4 and 5.
COLUMN_POLE, COLUMN_B = 0.8043, [[0.1834, -0.1528], [0.2274, -0.1897]]
CRACKER_GAIN = [
    [0.3597, -0.0050, -0.0056, 0.0121, -0.0010],
    [-0.0033, -0.6911, -0.0096, 0.0066, -0.6004],
    [0.1163, 1.5514, 0.5255, 0.0070, -0.3429],
    [0.0064, -0.1302, -0.1191, 0.0936, -0.1877],
    [0.0655, -0.2438, -0.0019, -0.0026, -0.4405],
]


def column():
    return dpc.plants.LinearPlant(COLUMN_POLE * np.eye(2), COLUMN_B, np.eye(2))


def cracker_stand_in():
    """The paper's 15-state model is not public. This one has only its gain: each of the gain's five
    directions passes through three lags of its own, in series."""
    left, values, right = np.linalg.svd(CRACKER_GAIN)
    poles = np.linspace(0.2, 0.9, 15).reshape(3, 5).T
    a = np.zeros((15, 15))
    for i, (first, second, third) in enumerate(poles):
        chain = [[first, 0, 0], [1 - second, second, 0], [0, 1 - third, third]]
        a[3 * i : 3 * i + 3, 3 * i : 3 * i + 3] = chain
    b = np.kron(np.diag(1 - poles[:, 0]) @ right, [[1], [0], [0]])
    return dpc.plants.LinearPlant(a, b, np.kron(left * values, [0, 0, 1]))


# The plant, its true order, the noise, and a limit on the inputs' variance. The outputs' is 1.
CASES = {
    "2 x 2 column": (column, 2, 0.05, 1e6),
    "15-state stand-in": (cracker_stand_in, 15, 0.02, 1e4),
}


def adaptive(make_plant, noise, input_variance, seed):
    plant = make_plant()
    test = dpc.OrderTest(
        plant.inputs,
        input_variance=input_variance,
        output_variance=1,
        initial_variance=0.5,
        seed=seed,
    )
    return test.run(plant, noise=noise, max_samples=20_000)


def prbs_model(make_plant, noise, n_samples, seed):
    """As many samples as the adaptive test took, and as large as the output limit allows."""
    plant = make_plant()
    u = dpc.prbs(n_samples, len(plant.inputs), hold=2, seed=seed)
    y = plant.simulate(u)
    size = 1 / y.std(axis=0).max()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        errors = noise * np.random.default_rng(seed).normal(size=y.shape)
        return dpc.Subspace().fit(size * u, size * y + errors)


def compare(case, seeds):
    """The adaptive tests, and the PRBS's models."""
    make_plant, _, noise, input_variance = CASES[case]
    tests = dpc.run_many(partial(adaptive, make_plant, noise, input_variance), seeds)
    pairs = zip(tests, seeds, strict=True)
    return tests, [prbs_model(make_plant, noise, test.n_samples, seed) for test, seed in pairs]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=50)
    seeds = range(parser.parse_args().seeds)
    for case, (_, order, noise, _) in CASES.items():
        tests, models = compare(case, seeds)
        print(f"{case}: order {order}, noise {noise}, output variance up to 1")
        for name, found in (("PRBS", models), ("adaptive", [test.model for test in tests])):
            counts = dict(sorted(Counter(model.order_ for model in found).items()))
            clear = sum(model.order_is_clear_ for model in found)
            print(f"  {name}: seeds by order {counts}, {clear} with a clear gap")
        blocks = [b for t in tests for b in np.split(t.record.y[1:], t.history[:-1, 0].astype(int))]
        print(
            f"  {sum(test.done for test in tests)} done, in a median of "
            f"{np.median([test.n_samples for test in tests]):g} samples; largest input "
            f"{max(np.abs(test.record.u).max() for test in tests):.3g}; largest output variance in "
            f"a block {max(block.var(axis=0).max() for block in blocks):.3g}"
        )


if __name__ == "__main__":
    main()
