"""How often `identify`'s first look at a log flags feedback, on random simulated plants.

python -m examples.feedback_logs [--logs 50] [--seed 0]
"""

import argparse

import numpy as np
from scipy.signal import lfilter

import dpcfast as dpc
from dpcfast.data._feedback import find_feedback

CLOSED = [
    "no excitation",
    "set-point steps",
    "dither",
    "cascade",
    "late",
    "P only",
    "PID",
    "limited",
    "on-off",
]
OPEN = ["steps", "fixed steps", "PRBS", "multisine", "white", "smooth", "one step", "doublets"]


class Plant:
    """Two lags or an integrator, a dead time, sensor noise, and half of the time a drift."""

    def __init__(self, rng, n):
        self.lag, self.delay = np.exp(rng.uniform(1, 3.7)), int(rng.integers(0, 10))
        self.gain, self.integrates = rng.choice([-1, 1]) * rng.uniform(0.5, 2), rng.random() < 0.15
        self.fast = self.lag * rng.uniform(0.01, 0.3)
        self.noise = 10 ** rng.uniform(-2.3, -1) * rng.normal(size=n)
        self.noise += rng.choice([0, 0.02]) * lfilter([1], [1, -0.98], rng.normal(size=n))
        self.x, self.y = 0.0, 0.0

    def step(self, u):
        self.x += -np.expm1(-1 / self.fast) * (self.gain * u - self.x)
        self.y += -np.expm1(-1 / self.lag) * (self.x - self.y * (not self.integrates))


def closed_loop(kind, seed):
    """The log, and the plant's gain. Half of the loops of most kinds have set-point steps."""
    rng = np.random.default_rng([seed, CLOSED.index(kind)])
    n = int(rng.integers(400, 2000))
    plant = Plant(rng, n)
    slowness = (plant.delay + 2 + plant.fast) * rng.uniform(2, 4)
    gain = plant.lag / slowness / plant.gain
    reset = 4 * slowness if plant.integrates else min(plant.lag, 4 * slowness)
    setpoint = dpc.random_steps(n, low=-1, high=1, hold=(60, 250), seed=seed)[:, 0]
    setpoint *= kind in ("set-point steps", "limited") or (kind != "no excitation" and seed % 2)
    if kind == "cascade":
        setpoint = lfilter([0.003], [1, -1.9, 0.9025], 3 * rng.normal(size=n))
    dither = dpc.prbs(n, low=-0.3, high=0.3, hold=int(rng.integers(1, 15)), seed=seed)[:, 0]
    u, y, total, slope = np.zeros(n), np.zeros(n), 0.0, 0.0
    for k in range(n):
        y[k] = plant.y + plant.noise[k]
        error = setpoint[k] - y[max(0, k - (kind == "late"))]
        total += error / reset * (kind != "P only")
        slope += (y[k] - y[max(0, k - 1)] - slope) / 2
        u[k] = gain * (error + total - (kind == "PID") * plant.fast * slope)
        if kind == "dither":
            u[k] += dither[k]
        elif kind == "limited":
            total -= (u[k] - np.clip(u[k], -1, 1)) / gain
            u[k] = np.clip(u[k], -1, 1)
        elif kind == "on-off":
            u[k] = 2 * np.sign(error * plant.gain) if abs(error) > 0.1 or k == 0 else u[k - 1]
        plant.step(u[k - plant.delay] if k >= plant.delay else 0)
    return dpc.Record(u.round(4), y.round(4)), plant


def open_loop(kind, seed):
    """A third of the plants are nonlinear, and a fifth have feedthrough."""
    rng = np.random.default_rng([seed, len(CLOSED) + OPEN.index(kind)])
    n, hold = int(rng.integers(400, 2000)), int(rng.integers(2, 40))
    plant, levels = Plant(rng, n), {"low": -1, "high": 1, "seed": seed}
    u = {
        "steps": lambda: dpc.random_steps(n, hold=(hold, 3 * hold), **levels),
        "fixed steps": lambda: dpc.random_steps(n, hold=hold, **levels),
        "PRBS": lambda: dpc.prbs(n, hold=hold, **levels),
        "multisine": lambda: dpc.multisine(n, band=(0.003, 0.4 / hold), **levels),
        "white": lambda: rng.normal(size=n),
        "smooth": lambda: lfilter([1 / hold**0.5], [1, 1 / hold - 1], rng.normal(size=n)),
        "one step": lambda: 1.0 * (np.arange(n) > rng.integers(20, n // 2)),
        "doublets": lambda: np.outer(rng.normal(size=n), [1, -1, -1, 1]).repeat(hold)[:n],
    }[kind]().ravel()
    bend, direct = rng.choice([0, 0, 0.4]), rng.choice([0, 0, 0, 0, 0.5])
    y = np.zeros(n)
    for k in range(n):
        y[k] = plant.y + bend * np.tanh(plant.y) ** 2 + direct * u[k] + plant.noise[k]
        plant.step(u[max(0, k - plant.delay)])
    return dpc.Record(u.round(4), y.round(4)), plant


def shares(make, kind, seeds):
    """Of the logs that are flagged, and of those said to show only the controller."""
    found = [find_feedback([make(kind, seed)[0]]) for seed in seeds]
    return np.mean([[bool(f), bool(f and f.unexcited)] for f in found], axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--logs", type=int, default=50, help="of each kind")
    parser.add_argument("--seed", type=int, default=0, help="the first")
    options = parser.parse_args()
    seeds = range(options.seed, options.seed + options.logs)
    for loop, make, kinds in (("Closed", closed_loop, CLOSED), ("Open", open_loop, OPEN)):
        found = [shares(make, kind, seeds) for kind in kinds]
        for kind, (flagged, refused) in zip(
            [*kinds, "all"], [*found, np.mean(found, axis=0)], strict=True
        ):
            print(f"{loop} loop, {kind}: {flagged:.1%} flagged, {refused:.1%} only the controller")


if __name__ == "__main__":
    main()
