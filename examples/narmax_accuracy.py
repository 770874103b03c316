"""NARMAX with its structure chosen from a training record, scored on a test record.

python examples/narmax_accuracy.py FOLDER [--cases reactor network silverbox] [--gray-box]
"""

import argparse
from pathlib import Path

import numpy as np

import dpcfast as dpc

PLANTS = {"reactor": (dpc.plants.VanDeVusse, 25), "network": (dpc.plants.GasLiftNetwork, 50)}
# The standard split, in rows of the file.
SILVERBOX_TRAINING = slice(40650, 105712)
SILVERBOX_TESTS = {
    "multisine": slice(105712, 127400),
    "arrow": slice(100, 40575),
    "arrow without extrapolation": slice(100, 32100),
}


def read(folder, name, part):
    plant = PLANTS[name][0]()
    path = folder / f"{name}_{part}.csv"
    return dpc.read_record(path, plant.input_names, plant.output_names, dt=plant.dt)


def fit(folder, name):
    return dpc.NARMAX(horizon=PLANTS[name][1]).fit(read(folder, name, "train"))


def r_squared(model, folder, name):
    """The first eight rows may only set the state, so they are not scored."""
    test = read(folder, name, "test")
    return dpc.r_squared(test.y[8:], model.predict(test.u, test.y, PLANTS[name][1])[8:])


def silverbox(folder):
    """The model, and its free-run RMSE in mV after the first 50 rows of each test."""
    record = dpc.read_record(folder / "silverbox.csv", ["V1"], ["V2"])
    models = [
        dpc.NARMAX(feedthrough=flag).fit(record[SILVERBOX_TRAINING]) for flag in (False, True)
    ]
    model, errors = max(models, key=lambda model: model.validation_r_squared_[0]), {}
    for name, rows in SILVERBOX_TESTS.items():
        u, y = record.u[rows], record.y[rows]
        errors[name] = 1e3 * float(dpc.rmse(y[50:], model.simulate(u, y[:50])[50:])[0])
    return model, errors


def report(title, model, scores):
    print(title)
    for (name, terms), score in zip(model.terms_.items(), scores, strict=True):
        print(f"  {name}: {np.round(score, 4)}, {len(terms)} terms, {model.structure_[name]}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument(
        "--cases", nargs="+", choices=[*PLANTS, "silverbox"], default=[*PLANTS, "silverbox"]
    )
    parser.add_argument(
        "--gray-box", action="store_true", help="search the reactor's coordinates too"
    )
    options = parser.parse_args()
    folder = options.folder

    for name in options.cases:
        if name == "silverbox":
            model, errors = silverbox(folder)
            report(f"{model!r}: RMSE in mV, {', '.join(errors)}", model, [list(errors.values())])
        else:
            model = fit(folder, name)
            report(f"{name}: k-step R²", model, r_squared(model, folder, name))
    if options.gray_box:
        search = dpc.search_coordinates(read(folder, "reactor", "train"), horizon=25)
        print(search)
        report(
            f"{search.best!r}: k-step R²", search.best, r_squared(search.best, folder, "reactor")
        )


if __name__ == "__main__":
    main()
