"""MPC and AdaptiveMPC on random simulated plants that change.

python -m examples.fleet_changes FOLDER [--seeds 100 110] [--situations changed lags ...]

FOLDER has fleet.py, which does not ship with dpcfast. The situations that it lacks are made here.
"""

import argparse
import copy
import warnings
from dataclasses import replace

import numpy as np

import dpcfast as dpc
from examples.fleet_models import modules

SOUND = "nominal", "aged", "sticky"
MORE = "lags", "one path", "two inputs", "slow drift", "mid-run"
NEAR = 1.5  # times the error of an MPC on a fresh test


class Scaled:
    """Only `factor(share)` of one input's gain acts, when that share of the first pass has gone."""

    def __init__(self, controller, case, culprit, factor):
        self.controller, self.case, self.culprit, self.factor = controller, case, culprit, factor
        self.k = 0

    def step(self, y, setpoint):
        move, self.k = self.controller.step(y, setpoint) - self.case.u0, self.k + 1
        move[self.culprit] *= self.factor(self.k / len(self.case.schedule[0]))
        return self.case.u0 + move


def changed(case, situation):
    """A case whose "changed" is that situation in the end, its inputs at fault, and any factor."""
    j = case.trouble("changed")[1]
    culprits, paths = {j, (j + 1) % case.m} if situation == "two inputs" else {j}, dict(case.paths)
    for (i, k), path in case.paths.items():
        if k not in culprits or (situation == "one path" and i != j):
            continue
        if situation == "lags":
            paths[i, k] = replace(path.slowed(3 ** (-1) ** case.seed[1]), delay=path.delay)
        elif k == j:
            paths[i, k] = replace(path, gain=2.5 * path.gain)
        else:
            paths[i, k] = replace(path, delay=path.delay + 0.7 * path.time)
    if situation != "changed":
        case = copy.copy(case)
        case.trouble = lambda which: (paths if which == "changed" else case.paths, j)
    factors = {
        "slow drift": lambda share: 0.4 + 0.6 * min(share, 1),
        "mid-run": lambda share: 1 if share > 0.45 else 0.4,
    }
    return case, culprits, factors.get(situation)


def trial(arguments):
    folder, kind, seed, situations = arguments
    case, rows = modules(folder)[0].make(kind, seed), {}
    warnings.simplefilter("ignore")

    def made(kind, model):
        return kind(model, u0=case.u0, **case.limits)

    model = dpc.identify(*case.log(), jobs=1).best
    for situation in situations:
        adaptive = made(dpc.AdaptiveMPC, model)
        if situation in SOUND:
            ours = case.score(adaptive, situation)
            plain = case.score(made(dpc.MPC, model), situation) if adaptive.changes else ours
            is_false = ours["alarmed"] > 0 and plain["verdict"] == "ok"
            rows[situation] = [is_false, bool(adaptive.changes), ours["iae"] > 1.1 * plain["iae"]]
            continue
        is_too_small = case.m == 1 and situation in ("one path", "two inputs")
        if is_too_small or (situation in MORE and kind == "unstable"):
            continue
        new, culprits, factor = changed(case, situation)
        plain, ours = (
            new.score(Scaled(each, case, min(culprits), factor) if factor else each, "changed", 2)
            for each in (made(dpc.MPC, model), adaptive)
        )
        fresh = made(dpc.MPC, dpc.identify(*new.new_log("changed"), jobs=1).best)
        named = {model.input_names_.index(change.input) for change in adaptive.changes}
        rows[situation] = [
            np.nan if kind == "unstable" else plain["verdict"] == "ok",
            ours["verdict"] == "ok",
            ours["iae"] <= NEAR * new.score(fresh, "changed")["iae"],
            named == culprits,
            bool(named - culprits),
        ]
    return rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("--seeds", nargs=2, type=int, default=[100, 110])
    parser.add_argument("--situations", nargs="+", default=["changed", *SOUND, *MORE])
    options = parser.parse_args()
    kinds, seeds = modules(options.folder)[0].KINDS, range(*options.seeds)
    cases = [(options.folder, kind, seed, options.situations) for seed in seeds for kind in kinds]
    found = dpc.run_many(trial, cases)
    for situation in options.situations:
        table = np.array([rows[situation] for rows in found if situation in rows], float)
        titles = ["MPC settles", "AdaptiveMPC settles", "near", "right inputs", "a wrong one"]
        titles = ["alarm", "update", "harmful update"] if situation in SOUND else titles
        counts = zip(titles, np.nansum(table, axis=0), (~np.isnan(table)).sum(axis=0), strict=True)
        print(f"{situation}:", ", ".join(f"{title} {n:.0f}/{of}" for title, n, of in counts))


if __name__ == "__main__":
    main()
