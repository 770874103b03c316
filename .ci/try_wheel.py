"""A short fit and loop on an installed dpcfast. It prints numbers to compare between systems."""

import platform
from pathlib import Path

import numpy as np

import dpcfast as dpc

u = dpc.random_steps(300, low=-1, high=1, hold=(10, 30), seed=0)
plant = dpc.ModelMatrix({("y", "u"): dpc.TransferFunction(2, lags=[8], dead_time=3)})
y = plant.simulate(u, u0=0) + np.random.default_rng(0).normal(0, 0.02, u.shape)
dpc.ARX().fit(u, y).save("model.npz")

mpc, running = dpc.MPC(dpc.load("model.npz"), u0=0, u_min=-1, u_max=1), plant.stepper(0)
for _ in range(100):
    running.step(move := mpc.step(running.output(), 1))

assert "site-packages" in Path(dpc.__file__).parts
assert abs(running.output().item() - 1) < 0.01
system = f"{platform.system()} {platform.machine()}, Python {platform.python_version()}"
print(f"{system}: gain {mpc.model.gain_.item():.10f}, last move {move.item():.10f}")
