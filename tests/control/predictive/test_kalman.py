"""The filter against the textbook's, and each model's derivatives against differences."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, solve_discrete_are

import dpcfast as dpc
from tests.systems import Linear, random_system

NOISE, LOAD_DRIFT, BIAS_DRIFT = np.array([0.1, 0.2]), np.array([0.02, 0.01]), np.array([0.01, 0.03])


def augmented(a, b, c):
    """On (state, loads, biases). A load's step acts from the sample in which it is taken."""
    n, m, p = len(a), b.shape[1], len(c)
    f = np.block([[a, b, np.zeros((n, p))], [np.zeros((m + p, n)), np.eye(m + p)]])
    walks = np.vstack([np.zeros((n, m + p)), np.eye(m + p)])
    return f, np.hstack([c, np.zeros((p, m)), np.eye(p)]), walks


@pytest.mark.parametrize("kind", ["plant", "own stepper"])
@pytest.mark.parametrize("radius", [0.9, 1.0, 1.03])
def test_it_is_the_textbook_filter_with_readings_missing_at_random(kind, radius):
    a, b, c, _ = random_system(4, 2, 2)
    a *= radius / np.abs(np.linalg.eigvals(a)).max()
    # Spans this wide keep the bound on the variances out of play.
    ranges = {"input_range": (-50, 50), "output_range": (-50, 50)}
    spans = np.full(2, 100.0), np.full(2, 100.0)
    model = dpc.plants.LinearPlant(a, b, c, **ranges)
    model = model if kind == "plant" else Linear(a, b, c, spans=spans)
    drifts = {"load_drift": LOAD_DRIFT, "bias_drift": BIAS_DRIFT}
    mpc = dpc.MPC(model, u0=[0, 0], noise=NOISE, horizon=10, **drifts)

    f, h, walks = augmented(a, b, c)
    q = walks @ np.diag(np.r_[LOAD_DRIFT, BIAS_DRIFT] ** 2) @ walks.T
    rng, truth, mean, covariance = np.random.default_rng(0), np.zeros(8), np.zeros(8), 9 * q
    # On a model known to be linear it starts settled, to within the tolerance of that search.
    for _ in range(2000 * (kind == "plant")):
        gain = covariance @ h.T @ np.linalg.inv(h @ covariance @ h.T + np.diag(NOISE**2))
        covariance = f @ (covariance - gain @ h @ covariance + q) @ f.T
        covariance = (covariance + covariance.T) / 2
    tolerance = 2e-4 if kind == "plant" else 2e-6
    for k in range(150):
        # Two exact readings end the start, in which the biases are means.
        y = h @ truth + NOISE * rng.normal(size=2) * (k > 1)
        y[(rng.random(2) < 0.3) & (k > 1)] = np.nan
        u, read = mpc.step(y, [0.5, -0.3]), ~np.isnan(y)
        spread = h[read] @ covariance @ h[read].T + np.diag(NOISE[read] ** 2)
        gain = covariance @ h[read].T @ np.linalg.inv(spread)
        mean = mean + gain @ (y[read] - h[read] @ mean)
        covariance = covariance - gain @ spread @ gain.T
        assert_allclose(np.r_[mpc.loads, mpc.offset], mean[4:], atol=tolerance)
        assert_allclose(mpc.estimate, h @ mean, atol=tolerance)
        drive = np.r_[b @ u, np.zeros(4)]
        walk = np.r_[LOAD_DRIFT, BIAS_DRIFT] * rng.normal(size=4) * (k > 0)
        truth = f @ (truth + walks @ walk) + drive
        mean, covariance = f @ mean + drive, f @ (covariance + q) @ f.T


def test_its_gain_is_that_of_the_riccati_equation():
    a, b, c = np.array([[1.0]]), np.array([[0.1]]), np.array([[1.0]])
    mpc = dpc.MPC(
        dpc.plants.LinearPlant(a, b, c), u0=0, du_max=0, noise=0.05, load_drift=0.01, bias_drift=0
    )
    for _ in range(300):
        mpc.step(0, 0)
    mpc.step(0.1, 0)
    f, h = np.array([[1, 0.1], [0, 1]]), np.array([[1.0, 0]])
    p = solve_discrete_are(f.T, h.T, f @ block_diag(0, 0.01**2) @ f.T, 0.05**2)
    assert_allclose(np.r_[mpc.estimate, mpc.loads], 0.1 * p[:, 0] / (p[0, 0] + 0.05**2), rtol=1e-3)


MODELS = {
    "subspace": lambda: dpc.Subspace(3, feedthrough=True),
    "esn": lambda: dpc.ESN(30, leak=0.5, ridge=1e-3),
    "esn with feedback": lambda: dpc.ESN(30, ridge=1e-2, feedback=True, feedthrough=True),
    "delayed": lambda: dpc.Delayed(dpc.ESN(20, ridge=1e-3), [3, 0]),
    "neural": lambda: dpc.NeuralStateSpace(2, ridge=1, n_starts=1, feedthrough=True),
    "narmax": lambda: dpc.NARMAX(output_lags=2, input_lags=2, degree=2, dead_time=[2, 0]),
    "narmax with feedthrough": lambda: dpc.NARMAX(output_lags=1, input_lags=2, feedthrough=True),
    "gray box": lambda: dpc.NARMAX(
        output_lags=1, input_lags=1, degree=1, coordinates=["sqrt(feed)", "feed*steam"]
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_models_tangents_are_its_central_differences(name, record):
    stepper = MODELS[name]().fit(record).stepper([18, 0.3])
    rng, size = np.random.default_rng(0), 1e-5
    states = rng.normal(size=(len(stepper._state_vector()), 1))
    up, down = copy.deepcopy(stepper), copy.deepcopy(stepper)
    up._shift_state(size * states[:, 0])
    down._shift_state(-size * states[:, 0])
    for u in record.u[100:112]:
        change = rng.normal(size=2)
        _, states, outputs = stepper._step_with_tangents(u, states, change[:, None])
        y = up.step(u + size * change) - down.step(u - size * change)
        assert_allclose(outputs[:, 0], y / (2 * size), rtol=1e-4, atol=1e-4)
        x = up._state_vector() - down._state_vector()
        assert_allclose(states[:, 0], x / (2 * size), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    "model", [dpc.Delayed(dpc.Subspace(1), 80), dpc.NARMAX.arx(1, 1, dead_time=80)]
)
def test_a_dead_time_adds_nothing_to_the_filters_rank(model):
    u = dpc.random_steps(1500, hold=(5, 40))
    plant = dpc.plants.LinearPlant.from_lags([[2]], 10, 80)
    mpc = dpc.MPC(model.fit(u, plant.simulate(u)), u0=0)
    dpc.run_loop(plant, mpc, np.ones(200))
    assert mpc.get_state()["filter.root"].shape[1] <= 6


def test_the_variances_of_loads_and_biases_stay_bounded():
    mpc = dpc.MPC(Linear(np.eye(1) * 0.8, np.full((1, 2), 0.2), np.eye(1)), u0=[0, 0])
    sizes = []
    for _ in range(3):
        for _ in range(1000):
            mpc.step(0, 0)
        sizes.append(np.linalg.norm(mpc.get_state()["filter.root"]))
    assert sizes[2] < 1.05 * sizes[1]


@pytest.mark.parametrize("noise", [0.02, 0.2])
def test_the_noise_comes_from_the_fit_and_survives_a_file(noise, tmp_path):
    u = dpc.random_steps(2000, hold=(5, 40))
    y = dpc.plants.LinearPlant.from_lags([[2]], 10, 6).simulate(u)
    model = dpc.Subspace(2).fit(u, y + np.random.default_rng(0).normal(0, noise, y.shape))
    model.save(tmp_path / "model.npz")
    found = dpc.MPC(dpc.load(tmp_path / "model.npz"), u0=0).noise
    assert found == dpc.MPC(model, u0=0).noise
    assert 0.9 * noise < found < 2 * noise
