"""MPC on simulated plants that lose their gain: tanks that overflow, and a yield with a peak."""

import numpy as np
import pytest
from scipy import signal

import dpcfast as dpc

TOP = 10


class Tanks(dpc.Stepper):
    """Two in a row. The level at rest is u², up to the top."""

    def __init__(self, u0):
        super().__init__([3.5], [TOP])
        self.levels = np.minimum(np.full(2, float(np.square(u0).item())), TOP)

    def output(self):
        return self.levels[1:].copy()

    def step(self, u):
        outflows = np.sqrt(self.levels)
        inflows = np.array([np.asarray(u).item(), outflows[0]])
        self.levels = (self.levels + 0.3 * (inflows - outflows)).clip(0.01, TOP)
        return self.output()


@pytest.fixture(scope="module")
def model():
    u, tanks = dpc.random_steps(1500, low=1, high=4.5, hold=(10, 80)), Tanks(2.0)
    y = np.array([tanks.output(), *map(tanks.step, u[:-1])])
    return dpc.NeuralStateSpace(2, ridge=10, n_starts=3, dead_time=0, jobs=1).fit(u, y)


def levels(model, setpoints, **limits):
    tanks, mpc = Tanks(2.0), dpc.MPC(model, u0=2, u_min=1, u_max=4.5, du_max=0.35, **limits)
    return np.array([tanks.step(mpc.step(tanks.output(), [r])).item() for r in setpoints])


def test_a_brief_large_move_does_not_lead_into_the_overflow(model):
    y = levels(model, [7.5] * 200)
    assert y.max() < 8
    assert y[-1] == pytest.approx(7.5, abs=0.02)


@pytest.mark.parametrize("setpoint", [3, 8.5])
def test_it_finds_the_way_back_from_an_overflow(model, setpoint):
    y = levels(model, [TOP + 1] * 200 + [setpoint] * 200)
    assert y[199] == pytest.approx(TOP, abs=1e-3)
    assert y[-1] == pytest.approx(setpoint, abs=0.02)


def test_the_search_for_a_way_out_does_not_disturb_an_output_at_its_limit(model):
    assert np.abs(levels(model, [9] * 300, y_max=6)[150:] - 6).max() < 0.02


@pytest.mark.parametrize(("setpoint", "reached"), [(0.95, 0.95), (1.2, 1)])
def test_the_input_does_not_jump_across_a_peak(setpoint, reached):
    u = dpc.random_steps(600, low=0, high=3, hold=(3, 30))
    y = signal.lfilter([0, 0.2], [1, -0.8], 2 * u - u**2, axis=0)
    model = dpc.NARMAX(output_lags=1, input_lags=1, degree=2).fit(u, y)
    plant, mpc, moves = model.stepper(0.3), dpc.MPC(model, u0=0.3, u_min=0, u_max=3), []
    for _ in range(100):
        moves.append(mpc.step(plant.output(), [setpoint]).item())
        plant.step(moves[-1:])
    assert plant.output() == pytest.approx(reached, abs=0.02)
    assert np.ptp(moves[10:]) < 0.4
