"""The one Levenberg-Marquardt, on Rosenbrock's valley."""

import numpy as np

from dpcfast.models._levenberg_marquardt import LevenbergMarquardt


def residuals(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def trials(x):
    jacobian = np.array([[-20 * x[0], 10], [-1, 0]])

    def trial(damping):
        damped = jacobian.T @ jacobian + damping * np.eye(2)
        point = x - np.linalg.solve(damped, jacobian.T @ residuals(x))
        return np.sum(residuals(point) ** 2), point

    return trial


def test_every_step_descends_until_the_minimum():
    method, x = LevenbergMarquardt(1e-3, rise=10, fall=10, tries=10), np.array([-1.2, 1.0])
    costs = [np.sum(residuals(x) ** 2)]
    while better := method.step(costs[-1], trials(x)):
        costs.append(better[0])
        x = better[1]
    assert np.allclose(x, 1, atol=1e-9)
    assert (np.diff(costs) < 0).all()
    assert len(costs) < 60
