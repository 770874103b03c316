"""Every kind of controller on one small plant: y' = 0.7 y + 0.3 u, to be held at 0.5."""

import functools

import numpy as np

import dpcfast as dpc

KINDS = ["PNMPC on a plant", "PNMPC on an ESN", "PNMPC on a NARMAX", "DRTO", "IMC", "inverse"]
MPC_KINDS = ["MPC on a plant", "MPC on an ESN", "MPC on a NARMAX"]
LIMITS = {"u0": 0, "u_min": -2, "u_max": 2}


def make_plant():
    return dpc.plants.LinearPlant.from_lags([[1.0]], time_constant=-1 / np.log(0.7), dt=1)


@functools.cache
def training_log():
    u = dpc.random_steps(1500, low=-2, high=2, hold=(1, 15))
    return u, make_plant().simulate(u)


@functools.cache
def fitted(kind):
    model = dpc.ESN(30) if "ESN" in kind else dpc.NARMAX(output_lags=1, input_lags=1, degree=1)
    return model.fit(*training_log())


def make_controller(kind, model=None):
    if kind == "DRTO":
        return dpc.DRTO(make_plant(), lambda y, u: (y[:, 0] - 0.5) ** 2, horizon=10, **LIMITS)
    if kind == "IMC":
        return dpc.IMC(make_plant(), pole=0.8, **LIMITS)
    if kind == "inverse":
        controller = dpc.InverseController(output_range=(-2, 2), n_units=30, leak=0.6, **LIMITS)
        return controller.pretrain(*training_log())
    model = model or (make_plant() if "plant" in kind else fitted(kind))
    if kind in MPC_KINDS:
        return dpc.MPC(model, y_max=0.55, **LIMITS)
    return dpc.PNMPC(model, horizon=10, move_weight=5, y_max=0.55, **LIMITS)


def setpoint(kind, value=0.5):
    return np.nan if kind == "DRTO" else value
