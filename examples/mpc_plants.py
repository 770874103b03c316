"""identify and MPC with their defaults, beside PI, on four simulated plants.

    python -m examples.mpc_plants

These plants were written after MPC's defaults were fixed, and none of them was tuned on.
"""

import argparse
import copy
import warnings
from dataclasses import dataclass

import numpy as np

import dpcfast as dpc

LinearPlant = dpc.plants.LinearPlant


@dataclass(frozen=True)
class Case:
    """`stages` are (samples, set-points, load on the inputs, load on the outputs). `loops` are the
    (gain, integral time) of a PI from each input to its output, by the SIMC rules."""

    plant: dpc.plants.Plant
    hold: tuple
    noise: float
    stages: list
    loops: list
    integrates: bool = False
    every: int = 1  # samples between two readings of the last output


def drum():
    """A level that first swells: 0.02 / s - 0.5 / (12 s + 1), behind a valve's lag of 3."""
    a = [[0, 0, 0.02], [0, -1 / 12, -0.5 / 12], [0, 0, -1 / 3]]
    return LinearPlant(a, [[0], [0], [1 / 3]], [[1, 1, 0]], continuous=True)


CASES = {
    "Long dead time": Case(
        LinearPlant.from_lags([[1.4]], 18, 73.5),
        hold=(20, 150),
        noise=0.02,
        stages=[(30, [0], 0, 0), (700, [0.6], 0, 0), (800, [0.6], -0.25, 0)],
        loops=[(0.087, 18)],
    ),
    "Integrator with an inverse response": Case(
        drum(),
        hold=(15, 50),
        noise=0.01,
        stages=[(30, [0], 0, 0), (500, [0.4], 0, 0), (700, [0.4], 0.1, 0)],
        loops=[(0.8, 250)],
        integrates=True,
    ),
    "3 × 3, with a load on the outputs": Case(
        LinearPlant.from_lags(
            [[1.2, -0.5, 0.3], [0.7, 1.0, -0.2], [-0.3, 0.6, 0.9]],
            [[14, 22, 9], [30, 11, 17], [8, 26, 20]],
            [[2, 6, 3], [7, 1.5, 4], [3, 9, 2.5]],
        ),
        hold=(10, 70),
        noise=0.02,
        stages=[
            (30, [0, 0, 0], 0, 0),
            (250, [0.5, 0, -0.3], 0, 0),
            (300, [0.5, 0, -0.3], 0, [0.3, -0.25, 0.2]),
        ],
        loops=[(1.5, 14), (1.6, 11), (2.5, 20)],
    ),
    "Slow analyser": Case(
        LinearPlant.from_lags([[0.9, 0.3], [-0.6, 1.1]], [[8, 12], [35, 28]], [[1, 2], [12, 10]]),
        hold=(15, 90),
        noise=0.015,
        stages=[(30, [0, 0], 0, 0), (350, [0.2, 0.5], 0, 0), (400, [0.2, 0.5], [0.1, -0.2], 0)],
        loops=[(2.2, 8), (0.64, 28)],
        every=20,
    ),
}


class PI:
    """It holds the last reading of a slow analyser."""

    status = "ok"

    def __init__(self, case):
        self.gain, self.time = np.transpose(case.loops)
        self.u, self.y, self.error = np.zeros((3, len(case.loops)))

    def step(self, y, setpoint):
        self.y = np.where(np.isnan(y), self.y, y)
        before, self.error = self.error, setpoint - self.y
        self.u = (self.u + self.gain * (self.error - before + self.error / self.time)).clip(-2, 2)
        return self.u


def plant_test(case, seed, n_samples=2500):
    """Every output is read at every sample during the test, the analyser's too."""
    rng, n = np.random.default_rng(seed), len(case.loops)
    u = dpc.random_steps(n_samples, n, hold=case.hold, seed=seed)
    if case.integrates:
        pulses = [
            np.repeat(rng.uniform(-1, 1) * np.array([1, -1, -1, 1]), rng.integers(*case.hold))
            for _ in range(50)
        ]
        u = np.concatenate(pulses)[:n_samples, None]
    y = case.plant.simulate(u)
    return u, y + rng.normal(0, case.noise, y.shape)


def score(case, controller, span, seed):
    """The mean error and the worst error at a stage's end, in % of `span`; the inputs' travel."""
    plant, rng = copy.copy(case.plant), np.random.default_rng([seed, 1])
    errors, inputs, ends, faults = [], [0 * plant.inputs], [], 0
    for n_samples, setpoint, input_load, output_load in case.stages:
        for _ in range(n_samples):
            y = plant.measure() + output_load
            reading = y + rng.normal(0, case.noise, len(y))
            if len(errors) % case.every:
                reading[-1] = np.nan
            inputs.append(controller.step(reading, setpoint))
            plant.step(inputs[-1] + input_load)
            errors.append(100 * np.abs(y - setpoint) / span)
            faults += controller.status != "ok"
        ends.append(np.mean(errors[-20:], axis=0).max())
    travel = np.abs(np.diff(inputs, axis=0)).sum(axis=0).mean() / 2
    return np.mean(errors), max(ends), travel, faults


def compare(name, seed, **search):
    """MPC's scores, and PI's."""
    case = CASES[name]
    u, y = plant_test(case, seed)
    with warnings.catch_warnings(action="ignore"):
        model = dpc.identify(u, y, progress=False, **search).best
    mpc = dpc.MPC(model, u0=case.plant.inputs, u_min=-2, u_max=2)
    return [score(case, each, np.ptp(y, axis=0), seed) for each in (mpc, PI(case))]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = range(parser.parse_args().seeds)
    print("| Plant | Controller | Median error | Worst offset | Median travel | Samples not ok |")
    for name in CASES:
        results = np.array([compare(name, seed) for seed in seeds])
        for kind, (error, offset, travel, faults) in zip(
            ("MPC", "PI"), results.transpose(1, 2, 0), strict=True
        ):
            print(
                f"| {name} | {kind} | {np.median(error):.2f} | {offset.max():.2f} "
                f"| {np.median(travel):.1f} | {faults.sum():.0f} |",
                flush=True,
            )
