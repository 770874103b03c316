import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc
from dpcfast.models.narmax._polynomial import Polynomial
from dpcfast.models.narmax._refinement import KStepError
from dpcfast.models.narmax._selection import as_factors
from dpcfast.models.narmax._training import Training
from tests.polynomials import KNOWN_TERMS, coefficients, known_system


@pytest.mark.parametrize("horizon", [1, 7, None])
def test_derivatives_by_the_coefficients_match_finite_differences(instruction_set, horizon):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(700, 2))
    y[300] = np.nan
    training = Training(rng.normal(size=(700, 1)), y, centre=False)
    # The channels are 1, u, y1, y2, e1 and e2.
    first = as_factors([(), ((2, 1),), ((1, 0), (3, 2), (3, 2)), ((4, 1),), ((2, 1), (4, 3))])
    second = as_factors([((2, 2), (3, 1)), ((1, 1),), ((5, 1), (5, 2)), ((3, 1),)])
    model = Polynomial.of(
        training.layout, [(f, rng.uniform(-0.3, 0.3, len(f))) for f in (first, second)]
    )
    usable = training.usable(3, 2)
    error = KStepError(training, usable, usable & (np.arange(700) % 100 < 80), horizon)
    jacobian = np.array(
        [
            (
                error.errors(model.with_coef(model.coef - step))
                - error.errors(model.with_coef(model.coef + step))
            ).ravel()
            / 2e-6
            for step in 1e-6 * np.eye(9)
        ]
    )
    errors = error.errors(model)
    hessian, gradient = error.normal_equations(model, errors, np.ones(2))
    assert_allclose(hessian, jacobian @ jacobian.T, rtol=1e-6, atol=1e-4)
    assert_allclose(gradient, jacobian @ errors.ravel(), rtol=1e-6, atol=1e-4)


@pytest.mark.parametrize("horizon", [100, None])
def test_refinement_removes_the_bias_of_noisy_outputs(horizon):
    u, y = known_system(6000, 0)
    y += 0.3 * np.random.default_rng(1).normal(size=6000)
    options = {
        "output_lags": 2,
        "input_lags": 2,
        "degree": 2,
        "n_terms": 4,
        "include": list(KNOWN_TERMS),
    }
    plain, refined = (
        dpc.NARMAX(**options, refine=flag, horizon=horizon).fit(u, y) for flag in (False, True)
    )
    assert coefficients(plain)["y1[k-1]"] < 0.42
    assert coefficients(refined) == pytest.approx(KNOWN_TERMS, abs=0.02)
    assert refined.structure_["y1"].refined
    assert plain.validation_r_squared_ is None


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("noise", [0, 0.02])
def test_lags_degree_and_term_count_are_found(noise, refine):
    model = dpc.NARMAX(refine=refine).fit(*known_system(1500, 3, noise=noise, colour=(0, 0)))
    assert coefficients(model) == pytest.approx(KNOWN_TERMS, abs=noise / 2 + 1e-8)
    assert model.validation_r_squared_ > 0.99


def test_validation_is_on_rows_that_were_not_fitted():
    u, y = np.random.default_rng(0).normal(size=(2, 120))
    model = dpc.NARMAX(output_lags=0, input_lags=6, degree=2, n_terms=25, horizon=1).fit(u, y)
    assert dpc.r_squared(y[6:], model.predict(u, y)[6:]) > 0.1
    assert model.validation_r_squared_ < 0


def test_a_model_that_runs_away_on_other_inputs_loses():
    """Its training data are slow, and one-step errors never show what a jump would do."""
    u = np.sin(np.arange(600) / 20)
    y = np.tanh(2 * np.roll(u, 3)) + 1e-3 * np.random.default_rng(0).normal(size=600)
    steps = dpc.random_steps(500, low=-1, high=1, hold=20)
    assert np.abs(dpc.NARMAX(horizon=5).fit(u[3:], y[3:]).simulate(steps)).max() < 5


def test_the_search_passes_over_what_is_too_large_or_too_long():
    u, y = known_system(400, 0, noise=0.01)
    chosen = dpc.NARMAX(max_candidates=10).fit(u, y).structure_["y1"]
    assert (chosen.output_lags + chosen.input_lags[0], chosen.degree) < (10, 3)
    y[::6] = np.nan
    assert dpc.NARMAX().fit(u, y).structure_["y1"].output_lags <= 4


def test_outputs_are_coupled_when_that_helps():
    rng = np.random.default_rng(0)
    u, y = rng.normal(size=500), np.zeros((500, 2))
    for k in range(1, 500):  # the second output follows the first, disturbance and all
        y[k] = (
            0.5 * y[k - 1, 0] + u[k - 1] + 0.5 * rng.normal(),
            2 * y[k - 1, 0] + 0.01 * rng.normal(),
        )
    model = dpc.NARMAX(horizon=1, max_lags=2, max_degree=2).fit(u, y)
    assert coefficients(model, "y2") == pytest.approx({"y1[k-1]": 2}, abs=0.01)


def test_a_wild_first_sample_does_not_count_as_explained():
    u, y = np.random.default_rng(0).normal(size=(2, 500))
    y[0] = -100
    assert dpc.NARMAX(max_lags=2).fit(u, y).validation_r_squared_ < 0.05


def test_it_warns_when_no_model_predicts():
    rng, y, u = np.random.default_rng(0), np.zeros(500), np.zeros(500)
    for k in range(499):  # unstable, and logged in closed loop
        u[k] = rng.normal() - y[k]
        y[k + 1] = 1.3 * y[k] + u[k] + 0.01 * rng.normal()
    with pytest.warns(UserWarning, match="try a shorter horizon"):
        dpc.NARMAX.arx(1, 1, centre=None).fit(u, y)
