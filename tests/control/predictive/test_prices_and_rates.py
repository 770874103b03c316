"""MPC's prices on outputs, and its limits on moves up and down. The plant is simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import linprog

import dpcfast as dpc
from tests.export.exports import Compiled

GAIN = np.array([[1, 0.5], [0.4, 1], [1, 1.2]])
PRICED = {"u_cost": [0.1, 0.5], "y_cost": [0, 0, -1], "y_max": [1, 0.9, np.inf]}
RATES = {"du_up": [0.02, 0.2], "du_down": [0.1, 0.01], "du_max": 0.15}


def plant():
    return dpc.plants.LinearPlant.from_lags(GAIN, 6, 2)


def make(**options):
    return dpc.MPC(plant(), u0=[0, 0], u_min=-2, u_max=2, **options)


def run(controller, setpoints):
    running = plant()
    return np.array(
        [(u := controller.step(running.measure(), r), running.step(u))[0] for r in setpoints]
    )


def test_it_settles_at_the_best_point_of_the_linear_program():
    best = linprog(PRICED["u_cost"] + PRICED["y_cost"] @ GAIN, GAIN[:2], [1, 0.9], bounds=(-2, 2))
    assert_allclose(run(make(**PRICED), np.full((400, 3), np.nan))[-1], best.x, atol=0.01)


def test_moves_up_and_down_have_their_own_limits():
    setpoints = np.repeat([[1, 1, np.nan], [-1, -1, np.nan]], 150, axis=0)
    moves = np.diff(run(make(**RATES), setpoints), axis=0, prepend=0)
    assert_allclose([moves.max(axis=0), -moves.min(axis=0)], [[0.02, 0.15], [0.1, 0.01]])


def test_exported_code_has_both(tmp_path):
    setpoints = np.repeat([[np.nan] * 3, [-0.5, np.nan, np.nan]], 100, axis=0)
    compiled = Compiled(make(**PRICED, **RATES), tmp_path)
    assert_allclose(run(compiled, setpoints), run(make(**PRICED, **RATES), setpoints), atol=1e-7)


def test_a_profit_with_no_end_is_refused():
    with pytest.raises(ValueError, match="y_cost needs a limit"):
        dpc.MPC(plant(), u0=[0, 0], y_cost=[0, 0, -1])
    with pytest.raises(ValueError, match="du_up"):
        make(du_up=0)
