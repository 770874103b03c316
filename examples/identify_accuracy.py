"""`identify` with its defaults on four benchmarks. Only training rows reach it.

python -m examples.identify_accuracy FOLDER [--seeds 1] [--cases tanks ...]
"""

import argparse
import time
from pathlib import Path

import numpy as np

import dpcfast as dpc

START_ROWS = 50  # of a test record: they set the state, and are not scored


def tanks(folder):
    path = folder / "cascaded_tanks.csv"
    training, test = (dpc.read_record(path, [f"u{x}"], [f"y{x}"]) for x in ("Est", "Val"))
    return training, [test]


def silverbox(folder):
    """In mV."""
    volts = dpc.read_record(folder / "silverbox.csv", ["V1"], ["V2"])
    record = dpc.Record(1e3 * volts.u, 1e3 * volts.y)
    return record[40650:105712], [record[105712:127400], record[100:40575], record[100:32100]]


def daisy(name, n_inputs, n_training):
    def read(folder):
        table = np.loadtxt(folder / name)
        record = dpc.Record(table[:, 1 : 1 + n_inputs], table[:, 1 + n_inputs :])
        # The last training rows set the state, so that every test row is scored.
        return record[:n_training], [record[n_training - START_ROWS :]]

    return read


CASES = {
    "tanks": tanks,
    "silverbox": silverbox,
    "exchanger": daisy("heat_exchanger.dat", 1, 3000),
    "furnace": daisy("glass_furnace.dat", 3, 831),
}


def score(folder, case, seed=0):
    """The best model, and its free-run RMSE on each test record, averaged over the outputs."""
    training, tests = CASES[case](folder)
    model, errors = dpc.identify(training, seed=seed).best, []
    for test in tests:
        run = model.simulate(test.u, test.y[:START_ROWS])
        errors.append(dpc.rmse(test.y[START_ROWS:], run[START_ROWS:]).mean())
    return model, np.array(errors)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    options = parser.parse_args()
    for case in options.cases:
        for seed in range(options.seeds):
            start = time.perf_counter()
            model, errors = score(options.folder, case, seed)
            seconds = time.perf_counter() - start
            print(f"{case}, seed {seed}: {errors.round(3)} in {seconds:.0f} s, by {model!r}")


if __name__ == "__main__":
    main()
