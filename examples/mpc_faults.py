"""MPC on a simulated plant under a random mix of faults: python -m examples.mpc_faults"""

import argparse

import numpy as np

import dpcfast as dpc

LOW, HIGH, MOVE = np.array([-1, -2, -1]), np.array([1, 2, 1]), 0.2
GARBAGE = [np.nan, np.inf, -np.inf, -9999, 65535, 1e30, 1e300, 0]


def make_plant():
    """A level that integrates, and two lags."""
    a = np.diag([1, 0.9, 0.7])
    b = [[0.05, -0.02, 0, 0.02], [0, 0.1, 0.05, 0.03], [0.1, 0, 0.3, 0]]
    return dpc.plants.LinearPlant(a, b, np.eye(3), y0=[5, 80, 0])


def endure(n_samples, seed=0):
    rng, plant = np.random.default_rng(seed), make_plant()
    limits = {"u_min": LOW, "u_max": HIGH, "du_max": MOVE, "y_max": [7, 82, 0.5]}
    mpc = dpc.MPC(
        make_plant(),
        u0=[0, 0, 0],
        disturbances=[3],
        d0=0,
        frozen_after=20,
        limit_priority=[2, 1, 0],
        **limits,
    )
    u, broken, done = np.zeros(3), 0, 0
    while done < n_samples + 600:
        # Each stretch has its own faults, and the last ones have none.
        is_faulty = rng.random(7) < (0.25 if done < n_samples else 0)
        kinds, garbage = rng.integers(5, size=7), rng.choice(GARBAGE, 7)
        setpoint = np.array([5, 80, np.nan])
        load, wind = np.zeros(3), 0.0
        mpc.to_automatic()
        mpc.in_service = True
        if done < n_samples:
            setpoint += rng.normal(size=3)
            load, wind = rng.normal(0, 0.2, 3), rng.normal(0, 0.3)
            mpc.configure(in_service=rng.random(3) > 0.1, speed=rng.choice([0.5, 1, 2]))
            if rng.random() < 0.1:
                mpc.to_manual()
        first = np.r_[plant.measure(), setpoint, wind]
        for _ in range(rng.integers(1, 150)):
            true = np.r_[plant.measure() + rng.normal(0, 0.01, 3), setpoint, wind]
            spiked = true + (rng.random(7) < 0.1) * rng.normal(0, 5, 7)
            spoiled = np.choose(kinds, [garbage, 100 * true, first, spiked, true + 3])
            y, target, disturbance = np.split(np.where(is_faulty, spoiled, true), [3, 6])
            before, u = u, mpc.step(y, target, disturbance=disturbance)
            broken += not ((u >= LOW) & (u <= HIGH) & (np.abs(u - before) <= MOVE)).all()
            plant.step(np.r_[u + load, wind])
            # The tank overflows or runs dry.
            plant.set_state(plant.get_state() | {"x": plant.state.clip(-5, 5)})
            done += 1
    is_back = np.abs(plant.measure() - setpoint)[:2].max() < 0.1
    return {"broken limits": broken, "recovered": bool(is_back and mpc.status == "ok")}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1_000_000)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    print(endure(options.samples, options.seed))
