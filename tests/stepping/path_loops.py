"""Loops on models of paths. Commit 24c19c6 wrote their fixtures, which are never regenerated."""

from pathlib import Path

import numpy as np

import dpcfast as dpc

FOLDER = Path(__file__).parents[1] / "fixtures" / "v1-paths"
MODELS, KINDS, FIRST = ["process", "lags"], ["MPC", "PNMPC"], 12
SETPOINTS = np.repeat([[0.5, -0.25], [-0.5, 0.5]], 15, axis=0)


def plant(factor=1.1):
    gain = factor * np.array([[2, -1], [0.3, 1.5]])
    return dpc.plants.LinearPlant.from_lags(
        gain, [[8, 4], [0, 9]], [[3.5, 0], [1, 4]], u0=[0.25, -0.125], y0=[0.1, 0.2]
    )


def controller(model, kind):
    own = plant(1) if model == "lags" else dpc.load(FOLDER / "process.npz")
    return getattr(dpc, kind)(own, u0=[0.25, -0.125], u_min=-1, u_max=1, du_max=0.3)
