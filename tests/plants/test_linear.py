import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import dpcfast as dpc
from dpcfast.plants import LinearPlant, published


@pytest.mark.parametrize("continuous", [False, True])
def test_state_space_matches_scipy(continuous):
    rng = np.random.default_rng(0)
    a = 0.2 * rng.normal(size=(4, 4)) - continuous * np.eye(4)
    b, c, d, u = (rng.normal(size=shape) for shape in [(4, 2), (3, 4), (3, 2), (50, 2)])
    plant = LinearPlant(a, b, c, d, dt=0.5, continuous=continuous, u0=[1, 2], y0=10)
    if continuous:
        a, b, *_ = signal.cont2discrete((a, b, c, d), 0.5)
    expected = signal.dlsim((a, b, c, 0 * d, 0.5), u)[1]
    expected[1:] += u[:-1] @ d.T
    assert_allclose(plant.simulate(u + np.array([1, 2])), 10 + expected)
    assert_allclose(plant.state_space[0], a)
    for k in range(5):
        assert_allclose(plant.step(u[k] + [1, 2]), 10 + expected[k + 1])
        plant = pickle.loads(pickle.dumps(plant))
        assert_allclose(plant.measure(), 10 + expected[k + 1])
    assert_allclose(plant.settle([2, 2]), 10 + plant.gain[:, 0], rtol=1e-7)


@pytest.mark.parametrize("dt", [0.1, 0.7, 3])
def test_lags_with_any_dead_time_follow_the_analytic_step_response(dt):
    gain, lag = np.array([[2, -1, 3], [0.5, 4, 1]]), np.array([[3, 0.2, 0], [10, 1, 5]])
    delay = np.array([[0, 0.3, 1.15], [2.1, 0.05, 7]])
    plant = LinearPlant.from_lags(gain, lag, delay, dt=dt)
    since = np.maximum(dt * np.arange(1, 101)[:, None, None] - delay, 0)
    expected = gain * (1 - np.exp(-since / np.maximum(lag, 1e-9)))
    assert_allclose(plant.impulse_response(100).cumsum(axis=0), expected, atol=1e-8)
    assert_allclose(plant.gain, gain)
    assert_allclose(plant.impulse_response().sum(axis=0), gain)


def test_impulse_response_lasts_until_the_plant_settles():
    assert len(LinearPlant.from_lags(2).impulse_response()) == 1
    assert len(LinearPlant.from_lags(2, dead_time=0.3, dt=0.1).impulse_response()) == 4
    assert len(LinearPlant.from_lags(2, 10, 500).impulse_response()) == 500 + np.ceil(
        10 * np.log(1e3)
    )


def test_it_serves_pnmpc_as_plant_and_model():
    column = published("wood_berry_column")
    log = dpc.run_loop(
        column, dpc.PNMPC(column, u0=[0, 0], move_weight=10), np.tile([1, 0], (200, 1))
    )
    assert_allclose(log.y[-1], [1, 0], atol=1e-3)


def test_an_unstable_plant_says_where_it_diverged_and_stays_as_it_was():
    plant = LinearPlant(10, 1, 1)
    with pytest.raises(dpc.DivergenceError, match="sample 100"):
        plant.simulate(np.ones(200))
    assert plant.measure() == 0


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: LinearPlant(np.ones((2, 3)), [1, 1], [1, 1]), r"A must have shape \(2, 2\)"),
        (lambda: LinearPlant(np.eye(2), [1, 1, 1], [1, 1]), "B must have shape"),
        (lambda: LinearPlant(np.eye(2), [1, 1], [1, np.nan]), "C.* is NaN"),
        (lambda: LinearPlant(1, 1, 1).gain, "integrates"),
        (lambda: LinearPlant(-1, 1, 1).impulse_response(), "does not settle"),
        (lambda: LinearPlant.from_lags(np.eye(2), [1, 2]), "time_constant must be one number or"),
        (lambda: LinearPlant.from_lags(1, dead_time=-1), "dead_time must not be negative"),
        (lambda: LinearPlant.from_lags(1, dead_time=1e9), "the limit is"),
        (lambda: published("column"), "name must be one of"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()
