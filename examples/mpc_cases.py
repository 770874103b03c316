"""identify and MPC with their defaults, beside PI, on eight simulated plants from the literature.

python -m examples.mpc_cases FILE [--seeds 5] [--cases ph level ...]

FILE is loops.py, which defines the plants, their tests and the scorer, and does not ship with
dpcfast. The last two columns are the error under sensor faults, divided by that without.
"""

import argparse
import runpy
import warnings

import numpy as np

import dpcfast as dpc


class Spiked:
    def __init__(self, controller, span):
        self.controller, self.span, self.rng = controller, span, np.random.default_rng(0)

    def step(self, y, setpoint):
        size = self.rng.uniform(0.1, 3, len(y)) * self.rng.choice([-1, 1], len(y)) * self.span
        return self.controller.step(y + size * (self.rng.random(len(y)) < 0.02), setpoint)


class Blinded:
    """All sensors read -9999 for 60 samples, from `first` on."""

    def __init__(self, controller, first):
        self.controller, self.to_go = controller, first

    def step(self, y, setpoint):
        self.to_go -= 1
        return self.controller.step(0 * y - 9999 if -60 <= self.to_go < 0 else y, setpoint)


def scores(file, name, seed):
    """Of MPC, PI, MPC with spikes, and MPC blinded across the second change of set-point."""
    loops = runpy.run_path(str(file))
    case = loops["CASES"][name]
    u, y = case.log(seed)
    with warnings.catch_warnings(action="ignore"):
        model = dpc.identify(u, y, jobs=1, progress=False).best

    def mpc():
        return dpc.MPC(model, u0=case.u0, **case.limits)

    second_change = case.scenario[0][0] + case.scenario[1][0]
    rivals = (
        mpc(),
        loops["PI"](case),
        Spiked(mpc(), case.y_span),
        Blinded(mpc(), second_change - 10),
    )
    return [case.score(controller, seed) for controller in rivals]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--cases", nargs="+")
    options = parser.parse_args()
    print("| Case | MPC | PI | Travel / PI's | Worst offset | Breaches | Spikes | Sentinels |")
    for name in options.cases or runpy.run_path(options.file)["CASES"]:
        runs = [scores(options.file, name, seed) for seed in range(options.seeds)]
        iae, travel, offset, breaches = (
            np.array([[score[key] for score in run] for run in runs])
            for key in ("iae", "travel", "offset", "u_breaches")
        )
        (mpc, pi, spiked, blinded), moved = np.median(iae, axis=0), np.median(travel, axis=0)
        print(
            f"| {name} | {mpc:.2f} | {pi:.2f} | {moved[0] / moved[1]:.2f} "
            f"| {offset[:, 0].max():.2f} | {breaches[:, 0].sum():.0f} "
            f"| {spiked / mpc:.2f} | {blinded / mpc:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
