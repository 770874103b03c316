import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import dpcfast as dpc
from tests.systems import lagged_log, reservoir_step

VARIANTS = [{}, {"feedback": True}, {"feedthrough": True}, {"feedback": True, "feedthrough": True}]


def training_rows(model, u, y):
    """The regressors and targets of one experiment, by plain NumPy."""
    u, y = model.input_scaling_.scale(u), model.output_scaling_.scale(y)
    drive = np.hstack([u, y]) if model.options["feedback"] else u
    states = [np.zeros(model.reservoir_.n_units)]
    for _ in range(3000):
        states[0] = reservoir_step(model.reservoir_, states[0], drive[0])
    for row in drive[:-1]:
        states.append(reservoir_step(model.reservoir_, states[-1], row))
    x = np.hstack([states, u]) if model.options["feedthrough"] else np.array(states)
    return x[model.washout_ :], y[model.washout_ :]


def ridge_regression(x, y, ridge):
    rows = np.vstack([x - x.mean(axis=0), np.sqrt(ridge) * np.eye(x.shape[1])])
    targets = np.vstack([y - y.mean(axis=0), np.zeros((x.shape[1], y.shape[1]))])
    slopes = np.linalg.lstsq(rows, targets)[0]
    return slopes, y.mean(axis=0) - x.mean(axis=0) @ slopes


@pytest.mark.parametrize("variant", VARIANTS)
def test_readout_is_the_ridge_regression_over_all_experiments(variant):
    logs = [lagged_log(2500, seed=1), lagged_log(300, seed=2)]
    model = dpc.ESN(21, spectral_radius=0.8, ridge=0.01, washout=20, **variant)
    model.fit(*map(list, zip(*logs, strict=True)))
    x, y = map(np.vstack, zip(*(training_rows(model, *log) for log in logs), strict=True))
    slopes, intercept = ridge_regression(x, y, 0.01)
    assert_allclose(
        np.hstack([model.readout_, model.direct_])[:, : len(slopes)], slopes.T, atol=1e-7
    )
    assert_allclose(model.intercept_, intercept, atol=1e-7)


@pytest.mark.parametrize("variant", VARIANTS)
def test_simulation_follows_the_equations(instruction_set, record, variant):
    model = dpc.ESN(21, spectral_radius=0.8, ridge=0.1, **variant).fit(record)
    u = model.input_scaling_.scale(np.vstack([np.tile([15, 1], (3000, 1)), record.u[:100]]))
    state, outputs = np.zeros(21), []
    for row in u:
        outputs.append(model.readout_ @ state + model.direct_ @ row + model.intercept_)
        drive = np.r_[row, outputs[-1]] if variant.get("feedback") else row
        state = reservoir_step(model.reservoir_, state, drive)
    simulated = model.output_scaling_.scale(model.simulate(record.u[:100], u0=[15, 1]))
    assert_allclose(simulated, outputs[3000:], atol=1e-9)


@pytest.mark.parametrize("variant", [{}, {"feedback": True}, {"density": 0.1}])
def test_learns_a_plant_with_the_ridge_left_to_it(record, variant):
    u, y = lagged_log(800, seed=5)
    model = dpc.ESN(80, leak=0.5, input_scale=0.5, **variant).fit(record)
    assert dpc.r_squared(y, model.simulate(u, y_start=y[:20])).min() > 0.995


def test_noisier_data_get_a_larger_ridge():
    u = dpc.random_steps(500, hold=3)
    y = lfilter([0, 0.3], [1, -0.7], u, axis=0)
    noise = np.random.default_rng(0).normal(size=y.shape) * y.std(axis=0)
    clean, noisy = (dpc.ESN(100).fit(u, y + size * noise) for size in (0, 0.7))
    assert noisy.ridge_ >= 100 * clean.ridge_


def test_only_feedthrough_sees_the_same_samples_input():
    u = np.random.default_rng(0).normal(size=600)
    plain, direct = (dpc.ESN(20, feedthrough=on).fit(u, 3 * u + 1) for on in (False, True))
    assert dpc.r_squared(3 * u + 1, plain.simulate(u)) < 0.1
    assert_allclose(direct.simulate(u)[:, 0], 3 * u + 1, atol=1e-4)


@pytest.mark.parametrize("feedback", [False, True])
def test_a_gap_is_the_same_as_two_experiments(record, feedback):
    u, y = record.u.copy(), record.y.copy()
    u[700:710] = y[700:710] = np.nan
    options = {"n_units": 30, "feedback": feedback}
    gapped, pieces = (
        dpc.ESN(**options).fit(u, y),
        dpc.ESN(**options).fit([record[:700], record[710:]]),
    )
    assert_array_equal(gapped.simulate(record.u), pieces.simulate(record.u))


def test_learns_from_outputs_measured_only_now_and_then(record):
    y = np.where(np.arange(len(record))[:, None] % 4 == 0, record.y, np.nan)
    model = dpc.ESN(60, leak=0.5).fit(record.u, y)
    assert dpc.r_squared(record.y[50:], model.simulate(record.u)[50:]).min() > 0.98


@pytest.mark.parametrize("feedback", [False, True])
def test_y_start_finds_the_initial_state(feedback):
    u = dpc.random_steps(4000, hold=(20, 80))
    y = lfilter([0, 0.03], [1, -0.97], u, axis=0)
    model = dpc.ESN(60, leak=0.1, feedback=feedback).fit(u[:3000], y[:3000])
    start = 3000 + np.abs(y[3000:3800]).argmax()
    u, y = u[start : start + 60], y[start : start + 60]
    blind, informed = (dpc.rmse(y[5:], model.simulate(u, known)[5:]) for known in (None, y[:5]))
    assert informed < 0.2 * blind


@pytest.mark.parametrize("feedback", [False, True])
def test_predict_uses_measurements_up_to_each_restart_and_no_later(record, feedback):
    model = dpc.ESN(30, feedback=feedback, ridge=1e-3).fit(record)
    u, y = record.u[:100], record.y[:100].copy()
    before = model.predict(u, y, horizon=25)
    y[50:] += [5, 500]
    after = model.predict(u, y, horizon=25)
    assert_array_equal(after[:75], before[:75])
    assert (after[75] > before[75]).all()
    y[40:60] = np.nan
    assert np.isfinite(model.predict(u, y, horizon=25)).all()


def test_a_shorter_horizon_predicts_a_drifting_plant_better(record, model):
    y = record.y + np.linspace(0, 1, len(record))[:, None] * [20, 3000]
    errors = [dpc.rmse(y, model.predict(record.u, y, horizon)) for horizon in (1, 100, 1500)]
    assert (np.diff(errors, axis=0) > 0).all()


def test_units_do_not_matter(record, model):
    other = dpc.ESN(**model.options).fit(1e3 * record.u - 5, 1e-4 * record.y + 7)
    assert_allclose(
        other.simulate(1e3 * record.u - 5), 1e-4 * model.simulate(record.u) + 7, rtol=1e-8
    )


def test_takes_frames_and_lists_and_modifies_nothing(record, model):
    u, y = pd.DataFrame(record.u, columns=["feed", "steam"]), np.asfortranarray(record.y)
    twin = dpc.ESN(**model.options).fit(u, y)
    assert twin.input_names_ == ("feed", "steam")
    assert_array_equal(twin.simulate(record.u.tolist()), model.simulate(u))
    assert_array_equal(np.hstack([u, y]), np.hstack([record.u, record.y]))
    with pytest.raises(ValueError, match="the model takes them as"):
        model.simulate(u[["steam", "feed"]])


def test_fit_does_not_hold_the_states():
    u, y = lagged_log(40_000)
    tracemalloc.start()
    dpc.ESN(200, density=0.05).fit(u, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(u) * 200 * 8 / 3


U, Y = lagged_log(200)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ((U, Y[:-1]), "got 200 and 199 rows"),
        ((U[:12], Y[:12]), "too little data"),
        ((U[:0], Y[:0]), "too little data"),
        ((list(U), list(Y)), "too little data"),
        ((U, np.full_like(Y, np.nan)), "'y1' has no values"),
        ((U, np.where(Y > 360, np.inf, Y)), r"y\[0, 1\] is inf"),
        ((np.c_[U, np.ones(200)], Y), "input 'u3' is constant"),
        ((U[None], Y[None]), r"shape \(samples, channels\)"),
        (([U, U], [Y]), "2 in u and 1 in y"),
        (([U, U[:, :1]], [Y, Y]), "experiment 1 has input_names"),
        ((U,), "y is missing"),
    ],
)
def test_bad_data_is_named_and_leaves_the_model_as_it_was(model, data, message):
    before = pickle.dumps(model)
    with pytest.raises(ValueError, match=message):
        model.fit(*data)
    assert pickle.dumps(model) == before


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.simulate(U[:, 0]), r"shape \(samples, 2\), got \(200,\)"),
        (lambda m: m.simulate([[1, np.nan]]), r"u\[0, 1\] is NaN"),
        (lambda m: m.simulate(U[:5], Y), "y_start has 200 rows"),
        (lambda m: m.predict(U, Y, horizon=0), "horizon"),
        (lambda m: dpc.ESN().simulate(U), "not fitted"),
        (lambda m: dpc.ESN(ridge=-1), "ridge"),
        (lambda m: dpc.ESN(feedback="no"), "feedback"),
        (lambda m: dpc.ESN(input_range=(1, 0)), "low below high"),
        (lambda m: dpc.ESN(output_range=[(0, 1)] * 3).fit(U, Y), "output_range"),
        (lambda m: dpc.ESN(washout=195).fit(U, Y), "washout of 195"),
    ],
)
def test_bad_calls_are_named(model, call, message):
    with pytest.raises(ValueError, match=message):
        call(model)


def test_one_outputs_gaps_cost_the_others_nothing(record, model):
    y = record.y.copy()
    y[np.arange(len(y)) % 7 > 0, 0] = np.nan
    sparse = dpc.ESN(**model.options).fit(record.u, y).simulate(record.u)
    assert_allclose(sparse[:, 1], model.simulate(record.u)[:, 1], rtol=1e-8)
    assert dpc.r_squared(record.y[50:], sparse[50:])[0] > 0.98
    y[::7, 1] = np.nan
    assert dpc.ESN(45, leak=0.5).fit(record.u, y).validation_error_ < 0.05


@pytest.mark.parametrize("feedback", [False, True])
def test_predict_uses_the_measurements_around_gaps(record, feedback):
    model = dpc.ESN(30, feedback=feedback, ridge=1e-3).fit(record)
    shifted = record.y + np.array([5, 500])
    gapped = np.where(np.arange(len(record))[:, None] % 10 == [9, 3], np.nan, shifted)
    whole, partial = (model.predict(record.u, y, horizon=10) for y in (shifted, gapped))
    ignoring = model.simulate(record.u)
    assert (dpc.rmse(whole, partial) < 0.4 * dpc.rmse(whole, ignoring)).all()


def test_an_option_cannot_be_assigned_to_no_effect():
    with pytest.raises(AttributeError, match="leak is fixed"):
        dpc.ESN().leak = 0.9
