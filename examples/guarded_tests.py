"""GuardedTest on random simulated plants, and on the Tennessee Eastman stand-in.

python -m examples.guarded_tests FOLDER [--seeds 100 110] [--parts limits length tennessee]

FOLDER has fleet.py, run_fleet.py and tennessee.py, which do not ship with dpcfast.
"""

import argparse
import importlib
import warnings

import numpy as np

import dpcfast as dpc
from examples.fleet_models import modules

LIMIT, STEP = 0.4, 1.0  # spans, of the outputs and of the inputs
GUESSES = 1 / 3, 1, 3  # times the true settling time, which is four response times
LENGTHS = np.array([12, 24, 48])  # response times, for a plant of one input
MOST_OUTSIDE = 0.02


def played(fleet, case, inputs, length, is_over=lambda: False):
    """The inputs and the true outputs in spans, and the readings. `inputs` gets each reading."""
    loads, noise = case._upsets(length, 7)
    x, past, u, y = np.zeros(len(case.plant[0])), np.zeros((length, case.m)), [], []
    while (k := len(u)) < length and not is_over():
        y.append(case.plant[3] @ x)
        u.append((inputs(case.y0 + case.y_unit * (y[k] + noise[k])) - case.u0) / case.u_span)
        past[k] = u[k] + loads[k]
        x = fleet.advance(case.plant, x, past, k)
    return np.array(u), np.array(y), case.y0 + case.y_unit * (y + noise[: len(y)])


def guarded(case, **options):
    room, guess = LIMIT * abs(case.y_unit), 4 * case.time * GUESSES[case.seed[1] % 3]
    limits = {"y_min": case.y0 - room, "y_max": case.y0 + room, **case.limits}
    return dpc.GuardedTest(
        u0=case.u0, step_size=STEP * case.u_span, settling_time=guess, **limits, **options
    )


def share_outside(y):
    return (np.abs(y) > LIMIT).any(axis=1).mean()


def limits_trial(arguments):
    folder, kind, seed = arguments
    fleet, scorer = modules(folder)
    test = guarded(case := fleet.make(kind, seed))
    _, y, _ = played(fleet, case, test.step, int(300 * case.time), lambda: test.done)
    with warnings.catch_warnings(action="ignore"):
        is_held = case.score(scorer.controller(case, test.model))["verdict"] == "ok"
    error = scorer.model_error(case, test.model)
    return share_outside(y), np.abs(y).max() / LIMIT, is_held, test.done, error, len(y) / case.time


def length_trial(arguments):
    """The model's errors after each of LENGTHS: of the guarded test, and of random steps."""
    folder, kind, seed = arguments
    fleet, scorer = modules(folder)
    case = fleet.make(kind, seed)
    lengths = (LENGTHS * case.time * case.m**0.5).astype(int)
    holds = int(np.ceil(0.3 * case.time)), int(2.5 * case.time)
    steps = dpc.random_steps(lengths[-1], case.m, low=-1, high=1, hold=holds, seed=seed)
    logs = [played(fleet, case, guarded(case, accuracy=1e-6).step, lengths[-1])]
    for size in STEP / 2 * 0.93 ** np.arange(40):  # the largest that keeps the limits
        rows = iter(case.u0 + size * case.u_span * steps)
        log = played(fleet, case, lambda _, rows=rows: next(rows), lengths[-1])
        if share_outside(log[1]) <= MOST_OUTSIDE:
            break

    def error(u, readings):
        with warnings.catch_warnings(action="ignore"):
            return scorer.model_error(case, dpc.ARX().fit(case.u0 + case.u_span * u, readings))

    return [[error(u[:n], readings[:n]) for n in lengths] for u, _, readings in [*logs, log]]


def samples_needed(errors):
    """By the guarded test for the random steps' last error, as a share of their samples."""
    ours, theirs = np.log(errors).mean(axis=0)
    return np.exp(np.polyval(np.polyfit(ours, np.log(LENGTHS), 1), theirs[-1])) / LENGTHS[-1]


def tennessee_trial(arguments):
    folder, seed = arguments
    modules(folder)
    tennessee = importlib.import_module("tennessee")
    plant, pressures = tennessee.StandIn(seed), []
    limits = {name: tennessee.LIMITS[name] for name in ("u_min", "u_max", "y_max")}
    test = dpc.GuardedTest(
        u0=tennessee.U0, step_size=tennessee.TESTED, settling_time=300, max_samples=2400, **limits
    )
    while len(pressures) < 2400 and not test.done:
        pressures.append(plant.truth[0])
        plant.apply(test.step(plant.measure()))
    found = tennessee.judge(test.model.linearise().gain)
    return found | {"samples": len(pressures), "highest pressure": round(max(pressures))}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--seeds", nargs=2, type=int, default=[100, 110])
    parser.add_argument("--parts", nargs="+", default=["limits", "length", "tennessee"])
    options = parser.parse_args()
    folder, seeds = options.folder, range(*options.seeds)
    cases = [(folder, k, s) for k in modules(folder)[0].KINDS if k != "unstable" for s in seeds]
    if "limits" in options.parts:
        outside, peak, held, done, error, length = np.transpose(dpc.run_many(limits_trial, cases))
        print(
            f"{len(cases)} plants: {outside.mean():.2%} of samples outside, {outside.max():.1%} "
            f"at worst; the peak is {peak.max():.2f} of a limit; {done.sum():.0f} ended, after a "
            f"median {np.median(length):.0f} response times; the median error is "
            f"{np.median(error):.1%}, the worst {error.max():.0%}; MPC holds {held.sum():.0f}"
        )
    if "length" in options.parts:
        stable = [case for case in cases if case[1] not in ("level", "unit_4x6")]
        errors = np.array(dpc.run_many(length_trial, stable))
        for name, kinds in (("stable", {case[1] for case in stable}), ("column", {"column"})):
            own = errors[[case[1] in kinds for case in stable]]
            means = np.exp(np.log(own).mean(axis=0)).round(3).tolist()
            print(f"{name}: errors {means}; it needs {samples_needed(own):.2f} of the samples")
    if "tennessee" in options.parts:
        print(*dpc.run_many(tennessee_trial, [(folder, seed) for seed in seeds[:4]]), sep="\n")


if __name__ == "__main__":
    main()
