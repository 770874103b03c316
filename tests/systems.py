"""Small systems and plain NumPy references that the tests share."""

import numpy as np
from scipy.linalg import block_diag
from scipy.signal import lfilter

import dpcfast as dpc


def lagged_log(n_samples, seed=0):
    """A mildly nonlinear 2 x 2 plant in awkward units: a static map, then first-order lags."""
    u = dpc.random_steps(n_samples, low=[10, -2], high=[30, 2], hold=(3, 25), seed=seed)
    a, b = (u[:, 0] - 20) / 10, u[:, 1] / 2
    first = lfilter([0, 0.2], [1, -0.8], np.tanh(a) + 0.3 * b)
    second = lfilter([0, 0.3], [1, -0.7], b - 0.2 * a * b)
    return u, np.column_stack([350 + 20 * first, 1e5 + 3e3 * second])


def reservoir_step(reservoir, state, drive):
    net = reservoir.weights @ state + reservoir.input_weights @ drive + reservoir.bias
    return (1 - reservoir.leak) * state + reservoir.leak * np.tanh(net)


class Linear(dpc.Stepper):
    """x' = A x + B u, y = C x, as a user would write it. It serves as model and as plant."""

    def __init__(self, a, b, c, bias=0.0, spans=None):
        self.a, self.b, self.c = (np.atleast_2d(np.array(m, float)) for m in (a, b, c))
        self.x, self.bias, self.spans = np.zeros(len(self.a)), bias, spans
        super().__init__(*(spans or (np.ones(self.b.shape[1]), np.ones(len(self.c)))))

    def output(self):
        return self.c @ self.x + self.bias

    measure = output

    def step(self, u):
        self.x = self.a @ self.x + self.b @ u
        return self.output()

    def stepper(self, u0=None):
        twin = type(self)(self.a, self.b, self.c, self.bias, self.spans)
        if u0 is not None:
            twin.x = np.linalg.solve(np.eye(len(self.a)) - self.a, self.b @ u0)
        return twin


def random_system(order, n_inputs, n_outputs, seed=0, feedthrough=False):
    """A stable A, B, C, D, with oscillating pairs of poles."""
    rng = np.random.default_rng(seed)
    radii, angles = rng.uniform(0.4, 0.95, order), rng.uniform(0.1, 2, order)
    pairs = [
        r * np.array([[np.cos(t), np.sin(t)], [-np.sin(t), np.cos(t)]])
        for r, t in zip(radii[: order // 2], angles, strict=False)
    ]
    a = block_diag(*pairs, *radii[order - order % 2 :])
    b, c = rng.normal(size=(order, n_inputs)), rng.normal(size=(n_outputs, order))
    return a, b, c, feedthrough * rng.normal(size=(n_outputs, n_inputs))


def central_differences(stepper, plan, moves, inputs):
    result = np.empty((len(plan), len(stepper.output_span), moves, len(inputs)))
    for move in range(moves):
        for column, i in enumerate(inputs):
            nudge = np.zeros_like(plan)
            nudge[move:, i] = size = 1e-5 * stepper.input_span[i]
            change = stepper.rollout(plan + nudge).y - stepper.rollout(plan - nudge).y
            result[:, :, move, column] = change / (2 * size)
    return result


def delayed_plant(u):
    """Two lags into one output, with dead times of 12 and 3 samples."""
    slow = lfilter([0] * 13 + [0.2], [1, -0.9], u[:, 0])
    return (slow + lfilter([0] * 4 + [-0.4], [1, -0.6], u[:, 1]))[:, None]


def heated_tank_log(n_samples, dead_time, seed):
    """A draining tank whose heater acts late. Its gain to the temperature follows the feed."""
    u = dpc.random_steps(n_samples, low=[15, 1e5], high=[60, 9e5], hold=(5, 40), seed=seed)
    level, heat, y = (u[0, 0] / 40) ** 2 * 1e3, 2e-3 * u[0, 1] / u[0, 0], []
    for k, feed in enumerate(u[:, 0]):
        y.append([level, 290 + heat])
        level += 4 * (feed - 40 * np.sqrt(level / 1e3))
        heat += (2e-3 * u[max(k - dead_time, 0), 1] - feed * heat) / (100 + 0.3 * level)
    return u, y + np.random.default_rng(seed).normal(size=(n_samples, 2)) * [8, 0.3]
