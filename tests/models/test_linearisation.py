"""`linearise` beside small steps of `simulate`, SciPy and python-control."""

import pickle

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import dpcfast as dpc
from tests.systems import lagged_log

U0 = np.array([24.0, -0.5])
POLYNOMIAL = {"output_lags": 2, "input_lags": 2, "degree": 2, "n_terms": 5, "refine": False}
MODELS = {
    "Subspace": dpc.Subspace(2),
    "Subspace with feedthrough": dpc.Subspace(2, feedthrough=True),
    "NARMAX": dpc.NARMAX(**POLYNOMIAL, dead_time=[0, 1]),
    "NARMAX with feedthrough": dpc.NARMAX(**POLYNOMIAL, feedthrough=True),
    "ESN": dpc.ESN(30, ridge=1e-3),
    "ESN with feedback": dpc.ESN(30, ridge=1e-2, feedback=True, feedthrough=True),
    "Delayed": dpc.Delayed(dpc.Subspace(2, feedthrough=True), [3, 0]),
    "Delayed ESN": dpc.Delayed(dpc.ESN(30, ridge=1e-3, feedthrough=True), [1, 4]),
    "neural": dpc.NeuralStateSpace(2, ridge=1, n_starts=1),
    "delayed neural": dpc.NeuralStateSpace(
        2, ridge=1, n_starts=1, dead_time=[2, 0], feedthrough=True
    ),
    "ProcessModel": dpc.ProcessModel(lags=2, zero=False, integrator=False, dead_time=[0.7, 5]),
}


@pytest.fixture(scope="module", params=MODELS)
def fitted(request):
    u, y = lagged_log(600)
    model = MODELS[request.param]
    has_feedthrough = model.options.get("model", model).options.get("feedthrough", False)
    return model.fit(dpc.Record(u, y + has_feedthrough * u[:, :1] * [0.3, 20], dt=2))


def arx(b, a, **options):
    """Fitted exactly to y = b(z⁻¹) / a(z⁻¹) u."""
    u = dpc.prbs(150)[:, 0]
    model = dpc.NARMAX.arx(len(a) - 1, len(b) - 1, refine=False)
    return model.fit(dpc.Record(u, signal.lfilter(b, a, u), **options))


def test_the_exported_systems_follow_small_moves_of_the_model(fitted):
    linear, moves = fitted.linearise(U0), dpc.random_steps(60, 2, hold=(1, 6))
    up, down = (fitted.simulate(U0 + size * moves, u0=U0) for size in (1e-4, -1e-4))
    expected = (up - down) / 2e-4
    size = np.abs(expected).max(axis=0)
    assert_allclose(signal.dlsim(linear.to_scipy(), moves)[1] / size, expected / size, atol=1e-6)
    response = control.forced_response(linear.to_control(), U=moves.T).y.T
    assert_allclose(response / size, expected / size, atol=1e-6)
    assert (linear.to_scipy().dt, linear.to_control().dt) == (2, 2)
    assert_array_equal(linear.u0, U0)
    assert_allclose(linear.y0, fitted.simulate([U0], u0=U0)[0])


def test_the_gain_is_the_slope_of_the_steady_state(fitted):
    linear = fitted.linearise(U0)
    slopes = [
        (fitted.stepper(U0 + nudge).output() - fitted.stepper(U0 - nudge).output()) / 2e-3
        for nudge in 1e-3 * np.eye(2)
    ]
    assert_allclose(linear.gain, np.transpose(slopes), rtol=1e-4, atol=1e-6)
    assert_allclose(linear.gain, control.dcgain(linear.to_control()), rtol=1e-8, atol=1e-9)


def test_the_default_point_is_that_of_the_stepper_also_after_loading(fitted, tmp_path):
    fitted.save(tmp_path / "model.npz")
    for model in (fitted, dpc.load(tmp_path / "model.npz")):
        linear = pickle.loads(pickle.dumps(model.linearise()))
        assert_allclose(linear.y0, fitted.stepper().output())
        assert_array_equal(model.to_scipy().A, linear.to_scipy().A)
        assert_array_equal(model.to_control().B, linear.to_scipy().B)


@pytest.mark.parametrize(("lag", "dt"), [(10, None), (10, 30), (3000, 0.5)])
def test_a_lag_settles_after_its_dead_time_and_3_9_time_constants(lag, dt):
    pole = np.exp(-1 / lag)
    linear = arx([0, 0, 0, 2 * (1 - pole)], [1, -pole], dt=dt).linearise()
    expected = np.ceil(2 + lag * np.log(50)) * (dt or 1)
    assert linear.settling_time == pytest.approx(expected, rel=2e-3)
    assert_allclose(linear.poles, [pole])
    assert f"settles in {linear.settling_time:.4g}{'' if dt else ' samples'}\n" in repr(linear)


def test_an_oscillation_settles_when_python_control_says_so():
    linear = arx([0, 0.05], [1, -1.8, 0.85]).linearise()
    steps = control.step_response(linear.to_control(), T=np.arange(400)).outputs
    band = 0.02 * steps.max()
    expected = control.step_info(steps, np.arange(400), SettlingTimeThreshold=band)["SettlingTime"]
    assert linear.settling_time == expected


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_only_the_paths_that_integrate_have_an_infinite_gain():
    u = dpc.prbs(400, 2)
    level = signal.lfilter([0, -0.01], [1, -1], u[:, 0])
    lags = signal.lfilter([0, 0.4], [1, -0.8], u, axis=0)
    y = np.column_stack([level + lags[:, 1], 1e6 * lags[:, 0]])
    linear = dpc.Subspace(3).fit(u, y).linearise()
    assert_allclose(linear.gain / [[1], [1e6]], [[-np.inf, 2], [2, 0]], atol=1e-6)
    assert linear.settling_time == np.inf
    assert "it integrates" in repr(linear)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_process_model_keeps_its_integrator_and_its_absent_paths():
    u, noise = dpc.prbs(400, 2, hold=5), np.random.default_rng(0).normal(0, 1e-3, (400, 2))
    level = signal.lfilter([0, 0, -0.01], [1, -1], u[:, 0])
    y = np.column_stack([level + signal.lfilter([0, 0.4], [1, -0.8], u[:, 1]), 0 * level]) + noise
    linear = dpc.ProcessModel(signs=[[-1, 1], [0, 0]]).fit(u, y).linearise()
    assert_allclose(linear.gain, [[-np.inf, 2], [0, 0]], rtol=0.01)


def test_an_inverse_response_does_not_turn_the_sign_of_an_integrator():
    assert arx([0, -1, 1.1], [1, -1.5, 0.5]).linearise().gain == np.inf


def test_an_unstable_model_has_the_gain_of_its_equilibrium():
    linear = arx([0, 0.1], [1, -1.02]).linearise()
    assert (linear.gain.item(), linear.settling_time) == (pytest.approx(-5), np.inf)
    assert "it is unstable" in repr(linear)


def test_a_nonlinear_model_that_never_rests_gets_a_warning():
    u, y = dpc.random_steps(300, low=3.2, high=3.5), np.full(300, 0.5)
    for k in range(299):
        y[k + 1] = u[k, 0] * y[k] * (1 - y[k])
    model = dpc.NARMAX(output_lags=1, input_lags=1, degree=3, refine=False).fit(u, y)
    with pytest.warns(UserWarning, match="does not come to rest at u0"):
        model.linearise(3.3)


def test_a_delayed_model_exports_its_dead_time_and_has_a_gain():
    u, pole = dpc.prbs(600, hold=10)[:, 0], np.exp(-0.1)
    y = signal.lfilter(np.r_[np.zeros(46), 0.8 * (1 - pole)], [1, -pole], u)
    model = dpc.Delayed(dpc.Subspace(1), 45).fit(dpc.Record(u, y, dt=1))
    expected = 0.8 * (1 - np.exp(-np.maximum(np.arange(120) - 45, 0) / 10))
    assert_allclose(signal.dstep(model.to_scipy(), n=120)[1][0][:, 0], expected, atol=1e-8)
    assert_allclose(model.gain_, [[0.8]])
    assert not hasattr(dpc.Delayed(dpc.Subspace(1), 45), "gain_")
    network = dpc.Delayed(dpc.ESN(30), 45).fit(u, y)
    assert_array_equal(network.gain_, network.linearise().gain)


def test_a_subspace_model_exports_its_own_matrices():
    model = dpc.Subspace(2, feedthrough=True).fit(*lagged_log(300))
    for system in (model.to_scipy(), model.to_control()):
        assert system.dt is True
        for name in "ABCD":
            assert_array_equal(getattr(system, name), getattr(model, f"{name}_"))


def test_names_that_differ_by_a_dot_stay_apart():
    u = dpc.prbs(300, 4)
    y = signal.lfilter([0, 1], [1, -0.5], u.sum(axis=1))
    record = dpc.Record(u, y, input_names=["F.1", "F_1", "F.1_", "P.2"], output_names=["T.PV"])
    system = dpc.Subspace(1).fit(record).to_control()
    assert system.input_labels == ["F_1_", "F_1", "F_1__", "P_2"]
    assert system.output_labels == ["T_PV"]


@pytest.mark.parametrize("pole", [0.5, 1, 1.02])
def test_the_plot_shows_the_step_response(pole, tmp_path):
    figure = arx([0, 0.1], [1, -pole], dt=3).linearise().plot(tmp_path / "steps.png")
    times, steps = figure.axes[0].lines[-1].get_data()
    assert_allclose(times, 3 * np.arange(len(times)))
    assert_allclose(steps, signal.lfilter([0, 0.1], [1, -pole], np.ones(len(times))), atol=1e-6)
    assert (tmp_path / "steps.png").exists()


def test_bad_input():
    with pytest.raises(ValueError, match="not fitted"):
        dpc.ESN().linearise()
    with pytest.raises(ValueError, match=r"u0 must have shape \(1,\)"):
        arx([0, 0.1], [1, -0.5]).linearise([1, 2])
