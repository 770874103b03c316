"""Simulated plants, and a closed loop that can add loads, noise and sensor faults."""

from types import SimpleNamespace

import numpy as np

import dpcfast as dpc

LinearPlant = dpc.plants.LinearPlant


def lags(gain, time_constant=5.0, dead_time=0.0, **options):
    return LinearPlant.from_lags(gain, time_constant, dead_time, **options)


def integrator():
    return LinearPlant([[1, 0.05], [0, 0.6]], [[0], [0.4]], [[1, 0]])


def unstable():
    return LinearPlant(1.08, 0.1, 1)


def identified(model, plant, noise=0.005, low=-1, high=1, hold=(3, 30), n_samples=1500):
    n_inputs = len(plant.inputs)
    u = dpc.random_steps(n_samples, n_inputs, low=low, high=high, hold=hold)
    y = plant.simulate(u)
    return model.fit(u, y + np.random.default_rng(1).normal(0, noise, y.shape))


def close_loop(plant, controller, setpoint, n_samples, load=0.0, noise=0.0, sensor=None, **known):
    """`sensor(k, y)` gives the reading. The outputs returned are the true ones."""
    rng, rows = np.random.default_rng(0), []
    for k in range(n_samples):
        y = plant.measure()
        reading = y + noise * rng.normal(size=len(y))
        u = controller.step(sensor(k, reading) if sensor else reading, setpoint, **known)
        plant.step(controller.model_inputs + load if known else u + load)
        rows.append((y, u, str(controller.status)))
    y, u, status = map(np.array, zip(*rows, strict=True))
    return SimpleNamespace(y=y, u=u, status=status, statuses=set(status.tolist()))


def without_its_own_solver(controller):
    """A step in which any limit changes then goes to the general solver."""
    controller._kernel.write(cycling_iterations=0)
