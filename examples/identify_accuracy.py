"""`identify` with its defaults on nine public records. Only training rows reach it.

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


def drives(folder):
    path = folder / "coupled_drives.csv"
    records = [dpc.read_record(path, [f"u1{i}"], [f"z1{i}"]) for i in (1, 2)]
    parts = [dpc.Record(record.u, record.y) for record in records]  # under the same names
    return [part[:400] for part in parts], [part[400:] for part in parts]


def silverbox(folder):
    """In mV."""
    volts = dpc.read_record(folder / "silverbox.csv", ["V1"], ["V2"])
    record = dpc.Record(1e3 * volts.u, 1e3 * volts.y)
    return record[40650:105712], [record[105712:127400], record[100:40575], record[100:32100]]


def daisy(name, n_inputs, n_training, overlap=START_ROWS):
    """With an `overlap`, the last training rows set the state, and every test row is scored."""

    def read(folder):
        table = np.loadtxt(folder / name)
        record = dpc.Record(table[:, 1 : 1 + n_inputs], table[:, 1 + n_inputs :])
        return record[:n_training], [record[n_training - overlap :]]

    return read


def debutanizer(folder):
    table = np.loadtxt(folder / "debutanizer.txt", skiprows=5, encoding="latin-1")
    record = dpc.Record(table[:, :7], table[:, 7])
    return record[:1197], [record[1197:]]


def emps(folder):
    """In mm."""
    parts = (dpc.read_record(folder / f"emps_{x}.csv", ["vir"], ["qm"]) for x in ("train", "test"))
    training, test = (dpc.Record(part.u, 1e3 * part.y) for part in parts)
    return training, [test]


CASES = {
    "tanks": (tanks, START_ROWS),
    "drives": (drives, 10),
    "silverbox": (silverbox, START_ROWS),
    "exchanger": (daisy("heat_exchanger.dat", 1, 3000), START_ROWS),
    "furnace": (daisy("glass_furnace.dat", 3, 831), START_ROWS),
    "heating": (daisy("heating_system.dat", 1, 400, overlap=0), 20),
    "dryer": (daisy("industrial_dryer.dat", 3, 600, overlap=0), 20),
    "debutanizer": (debutanizer, 20),
    "emps": (emps, 20),
}


def score(folder, case, seed=0):
    """The best model, and its free-run RMSE on each test record, averaged over the outputs."""
    read, start = CASES[case]
    training, tests = read(folder)
    model, errors = dpc.identify(training, seed=seed).best, []
    for test in tests:
        run = model.simulate(test.u, test.y[:start])
        errors.append(dpc.rmse(test.y[start:], run[start:]).mean())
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
