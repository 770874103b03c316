"""Closed loops on which one control step is timed. All the plants are simulated."""

import copy
import time
from dataclasses import dataclass, replace

import numpy as np

import dpcfast as dpc
from dpcfast.cli import _demo


@dataclass
class Case:
    plant: object
    model: object
    options: dict
    setpoints: np.ndarray
    noise: object

    def run(self, controller):
        """The seconds of each step, and the inputs."""
        plant, rng, seconds, inputs = copy.copy(self.plant), np.random.default_rng(0), [], []
        for setpoint in self.setpoints:
            y = plant.measure() + self.noise * rng.normal(size=len(setpoint))
            start = time.perf_counter()
            u = controller.step(y, setpoint)
            seconds.append(time.perf_counter() - start)
            assert getattr(controller, "status", "ok") in ("ok", "stuck")
            inputs.append(u)
            plant.step(u)
        return np.array(seconds), np.array(inputs)


def small(fitted=True):
    """Two inputs, two outputs and four states."""
    a = np.diag([0.9, 0.8, 0.85, 0.7]) + np.diag([0.1, 0, 0.15], -1)
    b, c = [[0.1, 0.02], [0, 0], [0.03, 0.15], [0, 0]], [[0.5, 1, 0, 0.3], [0, 0.4, 0.5, 0.6]]
    model = plant = dpc.plants.LinearPlant(a, b, c)
    if fitted:
        u = dpc.random_steps(2000, low=[-1, -1], high=[1, 1], hold=(2, 20))
        noise = np.random.default_rng(0).normal(0, 1e-4, u.shape)
        model = dpc.Subspace(4).fit(u, plant.simulate(u) + noise)
    options = {"u0": [0, 0], "horizon": 40, "moves": 6, "y_max": [np.inf, 0.5]}
    setpoints = np.repeat([[0.8, 0.7], [-1.5, -0.4], [0.2, 0.8], [1.4, 0.6]], 50, axis=0)
    return Case(plant, model, options | {"u_min": -1, "u_max": 1, "du_max": 0.1}, setpoints, 0.002)


def unit(m=10, p=20, horizon=100, reach=0.9, fitted=True):
    """Two states an output, ten moves, and limits on everything. They bind if `reach` is large."""
    rng = np.random.default_rng(1)
    poles = rng.uniform(0.8, 0.96, 2 * p)
    b = (1 - poles[:, None]) * rng.normal(size=(2 * p, m))
    c = rng.normal(size=(p, 2 * p)) / (2 * p * m) ** 0.5
    model = plant = dpc.plants.LinearPlant(np.diag(poles), b, c)
    if fitted:
        u = dpc.random_steps(4000, low=-np.ones(m), high=np.ones(m), hold=(1, 20))
        y = plant.simulate(u) + rng.normal(0, 1e-6, (4000, p))
        model = dpc.Subspace(2 * p, horizon=6, stable=True).fit(u, y)
    limits = {"u_min": -1, "u_max": 1, "du_max": 0.1, "y_min": -0.5, "y_max": 0.5}
    options = {"u0": np.zeros(m), "horizon": horizon, "moves": 10} | limits
    return Case(plant, model, options, rng.uniform(-reach, reach, (2, p)).repeat(20, axis=0), 0.001)


def impossible():
    case = unit()
    return replace(case, options=case.options | {"y_min": 0.3, "y_max": 0.35})


def well(model):
    plant = dpc.plants.GasLiftWell()
    u = dpc.random_steps(6000, low=[0.2, 0.2], high=[1, 1], hold=(20, 100))
    limits = {"u_min": 0.2, "u_max": 1, "du_max": 0.05, "y_max": [np.inf, 110]}
    options = {
        "u0": [0.5, 0.4],
        "horizon": 40,
        "moves": 6,
        "output_weight": [1, 0],
        "move_weight": 2,
    }
    setpoints = np.outer(np.repeat([175.0, 190, 170, 185], 50), [1, 0])
    return Case(plant, model.fit(u, plant.simulate(u)), options | limits, setpoints, 0.02)


def demo():
    """As in `dpcfast demo`, where MPC has its defaults."""
    plant, model = dpc.plants.GasLiftWell(), _demo.identify(_demo.excite(0, 40_000), 0)
    limits = {"u_min": plant.input_min, "u_max": plant.input_max, "y_max": [np.inf, 110]}
    options = {"u0": plant.inputs, "du_max": 0.2, "output_weight": [1, 0]}
    setpoints = np.outer(np.repeat(_demo.SETPOINTS[:2], 150), [1, 0])
    return Case(plant, model, options | limits, setpoints, 0.0)


def reactor():
    plant = dpc.plants.VanDeVusse()
    limits = {"u_min": [12, 68], "u_max": [132, 188], "du_max": 5, "y_max": [np.inf, np.inf, 138]}
    options = {"u0": [72, 128], "horizon": 40, "moves": 6, "output_weight": [1, 1, 0]}
    setpoints = np.repeat([[2, 1.15, 0], [2.9, 0.95, 0], [1.8, 1.1, 0], [2.6, 1.05, 0]], 50, axis=0)
    return Case(plant, plant, options | limits, setpoints, np.array([0.001, 0.001, 0.02]))
