"""identify and MPC with their defaults, on a fleet of random simulated plants.

python -m examples.fleet_models FOLDER [--seeds 100 110]

FOLDER has fleet.py, which makes the plants, and run_fleet.py, which scores a model. They do not
ship with dpcfast.
"""

import argparse
import importlib
import sys
import warnings

import numpy as np

import dpcfast as dpc

WRONG = 0.25
SITUATIONS = "nominal", "aged"


def modules(folder):
    sys.path.append(folder)
    return importlib.import_module("fleet"), importlib.import_module("run_fleet")


def true_steps(fleet, case, length):
    runs = []
    for step in np.eye(case.m):
        x, past, run = np.zeros(len(case.plant[0])), np.tile(step, (length, 1)), []
        for k in range(length):
            run.append(case.plant[3] @ x)
            x = fleet.advance(case.plant, x, past, k)
        runs.append(run)
    return np.transpose(runs, (1, 2, 0)) * case.y_unit[:, None] / case.u_span


def trial(arguments):
    folder, kind, seed, test = arguments
    fleet, scorer = modules(folder)
    case = fleet.make(kind, seed)
    with warnings.catch_warnings(action="ignore"):
        search = dpc.identify(*case.log(test), jobs=1)
        controllers = [scorer.controller(case, search.best) for _ in SITUATIONS]
    truth = true_steps(fleet, case, int((1 if kind == "unstable" else 5) * case.time))
    low, high = search.reference.step_interval(len(truth))
    responds = np.abs(truth) > 1e-6 * np.abs(truth).max(axis=(0, 2))[:, None]
    doubts = [w for w in search.warnings if "feedback" not in w and "seems unstable" not in w]
    row = {
        "error": scorer.model_error(case, search.best),
        "inside": ((low <= truth) & (truth <= high))[responds].mean(),
        "doubted": bool(doubts) or "poor" in search.grades,
        "nonlinear": not search.best._is_linear,
    }
    for situation, mpc in zip(SITUATIONS, controllers, strict=True):
        ours, pi = (case.score(each, situation) for each in (mpc, case.pi()))
        held = ours["verdict"] == "ok"
        row[situation] = [held, ours["iae"] / pi["iae"]] if pi["verdict"] == "ok" else None
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--seeds", nargs=2, type=int, default=[100, 110])
    options = parser.parse_args()
    kinds, seeds = modules(options.folder)[0].KINDS, range(*options.seeds)
    for test in ("good", "rough"):
        rows = dpc.run_many(trial, [(options.folder, k, s, test) for s in seeds for k in kinds])
        wrong = [row for row in rows if row["error"] > WRONG]
        print(
            f"{test}, {len(rows)} plants: median {np.median([r['error'] for r in rows]):.1%}; "
            f"{len(wrong)} over {WRONG:.0%}, of which {sum(r['doubted'] for r in wrong)} doubted; "
            f"{sum(r['nonlinear'] for r in rows)} nonlinear; "
            f"the bands hold {np.mean([r['inside'] for r in rows]):.1%}"
        )
        for situation in SITUATIONS:
            held, ratios = np.array([r[situation] for r in rows if r[situation]]).T
            print(
                f"  {situation}: {held.sum():.0f} of {len(held)} held, with "
                f"{np.exp(np.log(ratios[held > 0]).mean()):.2f} of the PI's error; "
                f"{np.sum(ratios > 1.5)} over 1.5, and the worst {ratios.max():.2f}"
            )


if __name__ == "__main__":
    main()
