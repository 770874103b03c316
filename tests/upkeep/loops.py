"""A simulated column whose paths can change, and its model."""

import numpy as np

import dpcfast as dpc

GAIN, DEAD_TIME = np.array([[1, -0.4], [0.3, -1]]), np.array([[3.0, 5], [6, 6]])
NAMES = {"input_names": ["reflux", "steam"], "output_names": ["top", "bottom"]}
LIMITS = {"u0": [0, 0], "u_min": -1, "u_max": 1}
SETPOINTS = np.repeat([[0, 0], [0.2, 0], [0, 0.2], [0, 0]], [20, 200, 200, 200], axis=0)


def model():
    paths = {
        (output, name): dpc.TransferFunction(GAIN[i, j], [12], dead_time=DEAD_TIME[i, j])
        for i, output in enumerate(NAMES["output_names"])
        for j, name in enumerate(NAMES["input_names"])
    }
    return dpc.ModelMatrix(paths, input_range=(-0.5, 0.5), output_range=(-0.5, 0.5), noise=0.005)


class Column:
    """`felt(k, u)` is what the plant gets of the inputs."""

    def __init__(self, gain=1, later=0, lags=1, felt=lambda k, u: u):
        self.lags = dpc.plants.LinearPlant.from_lags(
            gain * GAIN, 12 * np.ones((2, 2)) * lags, DEAD_TIME + later
        )
        self.felt, self.k, self.noise = felt, 0, np.random.default_rng(0)

    def measure(self):
        return self.lags.measure() + self.noise.normal(0, 0.005, 2)

    def apply(self, u):
        self.lags.step(self.felt(self.k, np.array(u)))
        self.k += 1


def sticking(band):
    position = np.zeros(2)

    def felt(k, u):
        position[:] = np.where([0, abs(u[1] - position[1]) < band], position, u)
        return position.copy()

    return felt


def strong_steam():
    return Column(gain=np.array([1, 3]))
