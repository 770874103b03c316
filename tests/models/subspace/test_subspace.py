import copy
import json
import pickle
from pathlib import Path

import control
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import dpcfast as dpc
from dpcfast import _core
from dpcfast.models.subspace import _triangle
from examples import subspace_accuracy
from tests.models.test_stepper import central_differences
from tests.systems import random_system

WEIGHTINGS = ["moesp", "n4sid", "cva"]
FIXTURES = Path(__file__).parents[2] / "fixtures"
SYSTEM = random_system(4, 2, 2, feedthrough=True)


def log(system=SYSTEM, n_samples=1500, noise=0.0, seed=0):
    """About u = 5 and y = 100, from a state that is not at rest."""
    rng = np.random.default_rng(seed)
    u = rng.normal(size=(n_samples, system[1].shape[1]))
    y = signal.dlsim((*system, 1), u, x0=3 * rng.normal(size=len(system[0])))[1]
    return u + 5, y + 100 + noise * rng.normal(size=y.shape)


def gain(a, b, c, d):
    return c @ np.linalg.solve(np.eye(len(a)) - a, b) + d


def assert_poles(model, a, tolerance):
    distances = np.abs(model.poles_[:, None] - np.linalg.eigvals(a))
    assert distances.shape == (len(a), len(a))
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < tolerance


@pytest.fixture(scope="module")
def fitted():
    return dpc.Subspace(feedthrough=True).fit(dpc.Record(*log(noise=0.05), dt=2))


@pytest.mark.parametrize("order", [1, 3, 8, 21])
@pytest.mark.parametrize("count", [1, 4, 7])
def test_the_kernel_is_the_plain_recursion(instruction_set, order, count):
    rng = np.random.default_rng(0)
    matrix, x = rng.normal(size=(order, order)) / order, rng.normal(size=(count, order))
    drive = rng.normal(size=(9, count, order))
    rows, state = drive.copy(), x.copy()
    _core.run_linear(matrix, state, rows)
    for row, w in zip(rows, drive, strict=True):
        assert_allclose(row, x, atol=1e-12)
        x = x @ matrix + w
    assert_allclose(state, x, atol=1e-12)


@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize("size", [(1, 1, 1), (3, 1, 1), (4, 3, 1), (6, 2, 3), (15, 5, 5)])
@pytest.mark.parametrize("feedthrough", [False, True])
def test_a_noise_free_system_is_recovered(weighting, size, feedthrough):
    system = random_system(*size, feedthrough=feedthrough)
    model = dpc.Subspace(weighting=weighting, feedthrough=feedthrough).fit(*log(system))
    assert model.order_is_clear_
    assert_poles(model, system[0], 1e-8)
    assert_allclose(model.gain_, gain(*system), atol=1e-8)
    assert_allclose(model.D_, system[3], atol=1e-8)
    assert_allclose(model.y0_, 100 + gain(*system) @ (model.u0_ - 5), atol=1e-8)
    u, y = log(system, 200, seed=1)
    assert_allclose(model.simulate(u, y_start=y[:30]), y, atol=1e-7)


@pytest.mark.parametrize("weighting", WEIGHTINGS)
@pytest.mark.parametrize("by_qr", [False, True])
def test_singular_values_are_those_of_the_textbook_projection(weighting, by_qr, monkeypatch):
    if by_qr:
        monkeypatch.setattr(_triangle, "from_gram", lambda gram: None)
    logs = [log(n_samples=n, noise=0.3, seed=n) for n in (150, 260)]
    model = dpc.Subspace(4, horizon=6, weighting=weighting).fit(*map(list, zip(*logs, strict=True)))
    tables = [np.hstack(pair) for pair in logs]
    scaled = [(table - np.vstack(tables).mean(0)) / np.vstack(tables).std(0) for table in tables]
    windows = np.vstack([sliding_window_view(z, 12, axis=0) for z in scaled])
    past, inputs, future = (
        part.reshape(len(part), -1).T
        for part in (windows[..., :6], windows[:, :2, 6:], windows[:, 2:, 6:])
    )
    inputs = np.vstack([np.ones(len(windows)), inputs])
    away = np.eye(len(windows)) - np.linalg.pinv(inputs) @ inputs
    oblique = future @ away @ np.linalg.pinv(past @ away) @ (past - past.mean(1, keepdims=True))
    weighted = (oblique if weighting == "n4sid" else oblique @ away) / np.sqrt(len(windows))
    if weighting == "cva":
        colouring = np.linalg.cholesky(future @ away @ future.T / len(windows))
        weighted = np.linalg.solve(colouring, weighted)
    assert_allclose(model.singular_values_, np.linalg.svd(weighted)[1], atol=1e-8)


def test_the_kalman_gain_of_an_innovations_model_is_recovered():
    a, b, c, _ = random_system(2, 1, 1)
    k, rng = np.array([[0.3], [-0.2]]), np.random.default_rng(0)
    u, e = rng.normal(size=(2, 30_000, 1))
    y = signal.dlsim((a, np.hstack([b, k]), c, [[0, 1]], 1), np.hstack([u, e]))[1]
    model = dpc.Subspace(2).fit(u, y)
    for power in range(3):
        ours = model.C_ @ np.linalg.matrix_power(model.A_, power) @ model.K_
        assert_allclose(ours, c @ np.linalg.matrix_power(a, power) @ k, atol=0.02)
    assert dpc.rmse(e, y - model.predict(u, y))[0] < 0.05
    assert model.residual_tests(u[:2000], y[:2000]).correlations[0].passed


@pytest.mark.parametrize("horizon", [1, 7, 500])
def test_prediction_is_the_plain_filter_across_gaps(fitted, horizon):
    (u, y), m = log(n_samples=100, noise=0.05, seed=3), fitted
    y[[5, 6, 40, 99], [0, 1, 1, 0]] = np.nan
    filtered, expected = m.initial_state(u[:1], y[:1]), []
    for k, (move, seen) in enumerate(zip(u - m.u0_, y - m.y0_, strict=True)):
        if k % horizon == 0:
            x = filtered
        expected.append(m.y0_ + m.C_ @ x + m.D_ @ move)
        error = seen - m.C_ @ filtered - m.D_ @ move
        x, filtered = m.A_ @ x + m.B_ @ move, m.A_ @ filtered + m.B_ @ move
        if np.isfinite(error).all():
            filtered = filtered + m.K_ @ error
    assert_allclose(m.predict(u, y, horizon), expected, atol=1e-9)


def test_no_lag_crosses_a_gap_or_an_experiment():
    logs = [log(n_samples=n, seed=n) for n in (120, 7, 200, 150)]
    logs[2][0][90] = logs[3][1][70, 1] = np.nan
    model = dpc.Subspace(horizon=8, feedthrough=True).fit([dpc.Record(*pair) for pair in logs])
    assert_poles(model, SYSTEM[0], 1e-8)
    assert_allclose(model.gain_, gain(*SYSTEM), atol=1e-8)


def test_units_change_nothing(fitted):
    u, y = log(noise=0.05)
    model = dpc.Subspace(feedthrough=True).fit(u * [1e-6, 1e5], y * [1e7, 1e-4])
    assert_allclose(model.gain_, fitted.gain_ * [[1e7], [1e-4]] / [1e-6, 1e5], rtol=1e-7)


def test_the_order_is_found_in_noise():
    orders = [dpc.Subspace(feedthrough=True).fit(*log(noise=0.1, seed=s)).order_ for s in range(20)]
    assert orders == [4] * 20


def test_no_gap_is_a_warning_that_a_given_order_silences(tmp_path):
    u, y = np.random.default_rng(0).normal(size=(2, 500))
    with pytest.warns(UserWarning, match="no clear gap"):
        model = dpc.Subspace().fit(u, y)
    assert not model.order_is_clear_
    figure = model.plot_singular_values(tmp_path / "values.png")
    assert_array_equal(figure.axes[0].lines[0].get_ydata(), model.singular_values_[:1])
    assert dpc.Subspace(1, stable=True).fit(u, y).order_ == 1


def test_an_unstable_plant_is_identified_or_forced_stable():
    system = (np.array([[1.01, 0.1], [-0.1, 1.01]]), np.eye(2, 1), np.eye(1, 2), np.zeros((1, 1)))
    u, y = log(system, 300)
    with pytest.warns(UserWarning, match="unstable, with a pole of size 1.01"):
        model = dpc.Subspace(horizon=5).fit(u, y)
    assert_poles(model, system[0], 1e-8)
    assert_allclose(model.simulate(u, y[:10]), y, atol=1e-5)
    with pytest.raises(dpc.DivergenceError, match="diverged at sample"):
        model.simulate(np.ones(100_000), u0=0)
    stable = dpc.Subspace(horizon=5, stable=True).fit(u, y)
    assert_poles(stable, np.linalg.inv(system[0]), 1e-8)


def test_an_integrator_gets_the_input_that_holds_it_still():
    u, y = log((np.eye(1), np.eye(1), np.eye(1), np.zeros((1, 1))), 400)
    model = dpc.Subspace().fit(u, y)
    assert_allclose([model.poles_[0], model.u0_[0]], [1, 5], atol=1e-8)
    assert_allclose(model.simulate(u, y[:3]), y, atol=1e-7)
    with pytest.raises(ValueError, match="integrates"):
        _ = model.gain_


def test_a_constant_or_repeated_output_is_reproduced():
    u, y = log(random_system(2, 1, 1))
    y = np.column_stack([y, 2 * y, np.full(len(y), 0.1)])
    assert_allclose(dpc.Subspace().fit(u, y).simulate(u, y[:10]), y, atol=1e-7)


def test_conversions_simulate_alike(fitted):
    u = log(n_samples=50)[0]
    expected = fitted.simulate(u, u0=fitted.u0_) - fitted.y0_
    assert_allclose(signal.dlsim(fitted.to_scipy(), u - fitted.u0_)[1], expected, atol=1e-9)
    system = fitted.to_control()
    assert (system.dt, system.input_labels) == (2, ["u1", "u2"])
    assert_allclose(control.forced_response(system, U=(u - fitted.u0_).T).y.T, expected, atol=1e-9)


def test_the_stepper_agrees_with_batch_and_finite_differences(fitted):
    u, stepper = log(n_samples=30)[0], fitted.stepper([4, 6])
    assert_allclose(stepper.output(), fitted.y0_ + fitted.gain_ @ ([4, 6] - fitted.u0_))
    rollout = stepper.rollout(u, moves=4, inputs=[1, 0])
    assert_allclose(rollout.sensitivity, central_differences(stepper, u, 4, [1, 0]), atol=1e-7)
    assert_allclose([stepper.step(row) for row in u], rollout.y)
    held = fitted.simulate(u, u0=[4, 6])[1:] - np.diff(u, axis=0) @ fitted.D_.T
    assert_allclose(rollout.y[:-1], held)


def test_pnmpc_controls_a_column_on_it():
    plant = dpc.plants.published("wood_berry_column")
    u = dpc.binary_noise(3000, 2, switch_probability=0.1)
    y = plant.simulate(u) + 0.05 * np.random.default_rng(0).normal(size=(3000, 2))
    controller = dpc.PNMPC(dpc.Subspace(12, stable=True).fit(u, y), u0=[0, 0], move_weight=0.05)
    run = dpc.run_loop(plant, controller, [[1, -1]], n_samples=300)
    assert_allclose(run.y[-1], [1, -1], atol=1e-3)


def test_a_saved_model_is_the_same_model(fitted, tmp_path):
    u, y = log(n_samples=60)
    fitted.save(tmp_path / "model.npz")
    twins = dpc.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(fitted)), copy.copy(fitted)
    for twin in twins:
        assert (twin.options, twin.order_is_clear_) == (fitted.options, True)
        assert_allclose(twin.predict(u, y, 5), fitted.predict(u, y, 5), rtol=1e-14)


def test_format_version_1_opens(instruction_set):
    """The fixture and its results are never regenerated."""
    recorded = json.loads((FIXTURES / "v1-subspace-results.json").read_text())
    model, u, y = dpc.load(FIXTURES / "v1-subspace.npz"), recorded["u"], recorded["y"]
    assert_allclose(model.simulate(u, y[:5]), recorded["simulate"], rtol=1e-9)
    assert_allclose(model.predict(u, y, 3), recorded["predict"], rtol=1e-9)


U, Y = log(n_samples=400, noise=0.1)


@pytest.mark.parametrize(
    ("options", "u", "y", "message"),
    [
        ({}, U[:100], Y[:100], "too little data for horizon=20.*use horizon=9 or less"),
        ({}, U, np.where(np.arange(400)[:, None] % 3, Y, np.nan), "no horizon is short enough"),
        ({}, U * [1, 0], Y, "'u2' is constant"),
        ({}, U[:, [0, 0]] * [1, 3], Y, "'u2' is constant or a combination of the other inputs"),
        (
            {},
            np.sin(np.arange(400)),
            Y,
            "not persistently exciting.*'u1' follows exactly from the 2",
        ),
        ({}, np.tile(U[:15, 0], 20), Y[:300], "use horizon=7 or less"),
        ({"order": 39}, U, Y, "order=39 needs horizon=21"),
        ({"order": 0}, U, Y, "order must be"),
        ({"horizon": 1}, U, Y, "horizon must be"),
        ({"weighting": "pca"}, U, Y, "weighting must be"),
    ],
)
def test_bad_input_is_named(options, u, y, message):
    with pytest.raises(ValueError, match=message):
        dpc.Subspace(**options).fit(u, y)


# SIPPY 1.0.1's best of six methods, by examples/subspace_accuracy.py.
@pytest.mark.parametrize(("case", "sippy"), [("heat exchanger", 0.4214), ("glass furnace", 0.5963)])
def test_it_is_as_accurate_as_sippy(data_folder, case, sippy):
    assert subspace_accuracy.our_error(*subspace_accuracy.load(data_folder, case)) <= 1.02 * sippy
