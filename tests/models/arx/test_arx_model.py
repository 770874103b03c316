"""All plants here are simulated."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import dlsim, lfilter

import dpcfast as dpc
from dpcfast.models.arx._table import _columns, knots_up_to, shapes

STEPS = dpc.random_steps(900, 2, low=-1, high=1, hold=(5, 40), seed=3)
LAG = [0, 0, 0, 0.15], [1, -0.9]


def noise(shape, size, seed=0):
    return size * np.random.default_rng(seed).normal(size=shape)


def two_by_two(u):
    first = lfilter(*LAG, u[:, 0]) - lfilter([0, 0.1], [1, -0.8], u[:, 1])
    return np.column_stack([first, 100 * lfilter([0, 0.3], [1, -0.7], u[:, 1]) + 500])


GAIN = np.array([[1.5, -0.5], [0, 100]])
Y = two_by_two(STEPS) + noise((900, 2), [0.02, 1])


def step_response(model, length):
    rest = model.simulate(np.zeros(length), u0=0)
    return (model.simulate(np.ones(length), u0=0) - rest)[:, 0]


def under_pi(b, a, gain, reset, load, n=1500):
    setpoint = dpc.random_steps(n, low=-1, high=1, hold=(40, 120), seed=2)[:, 0]
    u, y, x, total = np.zeros(n), noise(n, 0.01), 0.0, 0.0
    for k in range(n):
        y[k] += x
        total += (setpoint[k] - y[k]) / reset
        u[k] = gain * (setpoint[k] - y[k] + total)
        x = a * x + b * (u[k] + load[k])
    return u, y


def test_the_columns_are_weighted_sums_of_the_lags():
    knots, x, rows = knots_up_to(30), noise((80, 2), 1), np.array([3, 40, 79])
    lagged = x[(rows[:, None] - np.arange(31)).clip(0)]
    assert_allclose(_columns(x, rows, knots), (shapes(knots).T @ lagged).reshape(3, -1))


@pytest.mark.parametrize(
    ("b", "a"),
    [
        LAG,
        ([0] * 40 + [0.1], [1, -0.9]),
        ([0, -0.2, 0.23], [1, -1.6, 0.63]),  # an inverse response
        ([0, 0.04], [1, -1.88, 0.92]),  # it rings
        ([0, 0, 0.02], [1, -1]),  # a level
    ],
)
def test_it_finds_the_step_response(b, a):
    model = dpc.ARX().fit(STEPS[:, 0], lfilter(b, a, STEPS[:, 0]) + noise(900, 0.01))
    truth = lfilter(b, a, np.ones(120))
    assert np.linalg.norm(step_response(model, 120) - truth) < 0.04 * np.linalg.norm(truth)
    assert model.integrates_.all() == (sum(a) == 0)


def test_a_log_without_noise_is_fitted_closely():
    assert_allclose(dpc.ARX().fit(STEPS, two_by_two(STEPS)).gain_, GAIN, rtol=1e-3, atol=0.05)


def test_the_gain_of_a_level_is_its_slope_a_second():
    y = lfilter([0, 0.02], [1, -1], STEPS[:, 0]) + noise(900, 0.01)
    model = dpc.ARX().fit(dpc.Record(STEPS[:, 0], y, dt=4))
    low, high = model.gain_interval()
    assert 0.0045 < low < 0.005 < high < 0.0055
    assert model.linearise().gain == np.inf


def test_feedback_and_a_drifting_load_do_not_bias_it():
    load = lfilter([1], [1, -0.995], noise(1500, 0.03, 1))
    model = dpc.ARX().fit(*under_pi(0.1, 0.9, 2, 10, load))
    assert model.drifts_.all()
    assert_allclose(model.gain_, 1, rtol=0.15)


def test_an_unstable_plant_is_found_and_held():
    model = dpc.ARX().fit(*under_pi(0.1, 1.08, 4, 25, np.zeros(1500)))
    assert_allclose(model.linearise().poles[0], 1.08, atol=0.01)
    mpc, x = dpc.MPC(model, u0=0, u_min=-10, u_max=10), 0.0
    for _ in range(200):
        x = 1.08 * x + 0.1 * mpc.step(x, 1)[0]
    assert x == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("drift", [0, 0.01])
def test_the_bands_hold_the_truth_as_often_as_they_claim(drift):
    truth, held, gains, widths = lfilter(*LAG, np.ones(60)), [], [], []
    for seed in range(40):
        u = dpc.random_steps(400, low=-1, high=1, hold=(5, 30), seed=seed)[:, 0]
        y = lfilter(*LAG, u + noise(400, drift, seed).cumsum()) + noise(400, 0.03, 99 + seed)
        model = dpc.ARX().fit(u, y)
        low, high = (band[:, 0, 0] for band in model.step_interval(60))
        held.append((low <= truth) & (truth <= high))
        low, high = model.gain_interval()
        gains.append(low < 1.5 < high)
        widths.append(high - low)
    assert 0.88 < np.mean(held) < 0.995
    assert np.mean(gains) >= 0.85
    assert np.median(widths) < 0.3


def test_the_bands_surround_the_model_and_widen_with_the_confidence():
    model = dpc.ARX().fit(STEPS, Y)
    assert not model.drifts_.any()
    low, high = model.step_interval(300, confidence=1e-9)
    rest = model.simulate(np.zeros((300, 2)), u0=[0, 0])
    moved = model.simulate(np.tile([0, 1], (300, 1)), u0=[0, 0])
    assert_allclose(low[..., 1], moved - rest, atol=1e-6)
    assert_allclose(high[-1], model.gain_, atol=1e-4)
    narrow, wide = (np.ptp(model.gain_interval(confidence=c), axis=0) for c in (0.6827, 0.9973))
    assert_allclose(wide, 3 * narrow, rtol=1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"drift": True}, {"feedthrough": True}, {"dead_time": [2, 0], "lags": 6}]
)
def test_all_ways_to_run_it_agree(options, tmp_path):
    model, u, u0 = dpc.ARX(**options).fit(STEPS, Y), STEPS[:80], np.array([0.3, -0.2])
    run, linear = model.simulate(u, u0=u0), model.linearise(u0)
    assert_allclose(linear.y0 + dlsim(linear.to_scipy(), u - u0)[1], run, atol=1e-8)
    assert_allclose(linear.gain, model.gain_, atol=1e-8)
    stepper, held = model.stepper(u0), np.repeat(u, 2, axis=0)
    stepped = np.array([stepper.step(row) for row in held])
    assert_allclose(stepped[::2], model.simulate(held, u0=u0)[1::2], atol=1e-8)
    still = np.vstack([np.tile(u0, (5, 1)), u])
    run = model.simulate(still, u0=u0)
    assert_allclose(model.simulate(still, run[:20]), run, atol=1e-8)
    assert_allclose(model.predict(still, run, 7), run, atol=1e-8)
    model.save(tmp_path / "arx.npz")
    for twin in (dpc.load(tmp_path / "arx.npz"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(twin.simulate(u), model.simulate(u))
        assert_array_equal(twin.step_interval(9), model.step_interval(9))


def test_a_prediction_uses_only_the_readings_before_it():
    model, changed = dpc.ARX().fit(STEPS, Y), Y.copy()
    changed[100:] += 1
    ours, theirs = model.predict(STEPS, Y), model.predict(STEPS, changed)
    assert_array_equal(ours[:101], theirs[:101])
    assert_allclose(dpc.rmse(Y[50:], ours[50:]), [0.02, 1], rtol=0.25)


def test_gaps_and_several_experiments():
    u, y = STEPS.copy(), Y.copy()
    u[200:204], y[::37, 0], y[600:680, 1] = np.nan, np.nan, np.nan
    model = dpc.ARX().fit([u[:400], u[450:]], [y[:400], y[450:]])
    assert (np.abs(model.gain_ - GAIN) < [[0.05], [3]]).all()


def test_an_output_that_is_read_now_and_then():
    y = Y.copy()
    y[np.arange(900) % 6 > 0, 0] = np.nan
    assert_allclose(dpc.ARX().fit(STEPS, y).gain_[0], GAIN[0], atol=0.08)


def test_one_step_is_enough():
    u = 1.0 * (np.arange(200) >= 15)
    low, high = dpc.ARX().fit(u, lfilter(*LAG, u) + noise(200, 0.01)).gain_interval()
    assert 1.2 < low < 1.5 < high < 1.8


def test_known_signs_and_absent_paths_are_kept():
    model = dpc.ARX(signs=[[1, 1], [0, None]]).fit(STEPS, Y)
    assert model.gain_[0, 1] == pytest.approx(0, abs=1e-9)
    assert not np.array(model.step_interval(50))[..., 1, 0].any()
    assert model.gain_[1, 1] == pytest.approx(100, rel=0.02)


def test_a_settling_time_limits_the_memory_and_rules_out_an_integrator():
    record = dpc.Record(STEPS[:, 0], lfilter([0, 0.02], [1, -1], STEPS[:, 0]), dt=2)
    model = dpc.ARX(settling_time=20).fit(record)
    assert model.lags_ <= 10
    assert not model.integrates_.any()


@pytest.mark.parametrize(
    ("options", "y", "message"),
    [
        ({"lags": 900}, Y, "reach back 900 samples"),
        ({"dead_time": [1, 2, 3]}, Y, "one for each of"),
        ({"signs": [[1, 1, 1]]}, Y, "signs must be one number"),
        ({}, np.where(np.arange(900) % 150, np.nan, Y[:, 0]), "'y1' has 5 usable"),
    ],
)
def test_what_cannot_be_fitted_says_why(options, y, message):
    with pytest.raises(ValueError, match=message):
        dpc.ARX(**options).fit(STEPS, y)
