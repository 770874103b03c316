"""The controllers of tests/fixtures/v1-controllers, which release 24c19c6 ran, saved and pickled.

They are never regenerated.
"""

import numpy as np

import dpcfast as dpc

LIMITS = {"u_min": 10, "u_max": 90}
TWO = {"u0": [50, 50], "disturbances": [2], "d0": [10], "du_max": 4, **LIMITS}
AIMED = {"speed": 2, "moves": [1, 2, 4], "u_target": [np.nan, 45], "y_max": [33, np.inf]}


def make_plant():
    gains, lags = [[0.8, -0.3, 0.5], [0.2, 0.6, -0.4]], [[6, 9, 5], [8, 4, 7]]
    return dpc.plants.LinearPlant.from_lags(
        gains, lags, dead_time=2, dt=1, u0=[50, 50, 10], y0=[30, 70]
    )


def make_single():
    return dpc.plants.LinearPlant.from_lags([[0.8]], 6, dead_time=2, dt=1, u0=50, y0=30)


def cost(y, u):
    return (y[:, 0] - 32) ** 2 + 0.1 * u[:, 1]


def make(kind, models):
    name, _, family = kind.partition(" on ")
    model = models.get(family)
    if name == "MPC":
        return dpc.MPC(model or make_plant(), **TWO)
    if name == "tuned MPC":
        return dpc.MPC(model, noise=0.1, y_valid=(0, 100), **TWO, **AIMED)
    if name == "PNMPC":
        return dpc.PNMPC(model, horizon=25, move_weight=0.5, y_max=[33, np.inf], **TWO)
    if name == "DRTO":
        return dpc.DRTO(model, cost, horizon=15, **TWO)
    if name == "IMC":
        return dpc.IMC(make_single(), u0=50, pole=0.8, **LIMITS)
    if name == "PID":
        return dpc.PID(dpc.PIDSettings(1.2, 6, 0.5, dt=1), u0=50, du_max=4, **LIMITS)
    return dpc.InverseController.calm(u0=50, output_range=(0, 60), n_units=12, **LIMITS)


FAMILIES = ["process", "subspace", "narmax", "esn"]
KINDS = [
    *(f"MPC on {family}" for family in ["a plant", *FAMILIES]),
    *["tuned MPC on subspace", "PNMPC on process", "PNMPC on esn", "DRTO on subspace"],
    *["IMC", "PID", "inverse"],
]
SAVED_AT, SAMPLES = 60, 120


def step(controller, k, y):
    """Sample `k` of a loop with set-point steps, a disturbance, and an operator."""
    setpoint = (
        np.array([30, 70])[: len(y)] + np.array([3, -2])[: len(y)] * (k >= 50) - 4 * (k >= 90)
    )
    if k == 55 and not isinstance(controller, dpc.IMC):
        controller.du_max = 2
    if k == 75:
        controller.to_manual()
    if k == 80:
        controller.to_automatic()
    if len(y) == 1:
        return controller.step(y, setpoint)
    setpoint = None if isinstance(controller, dpc.DRTO) else setpoint
    return controller.step(y, setpoint, disturbance=disturbance(k))


def disturbance(k):
    return [10 + 2.0 * (k >= 57)]
