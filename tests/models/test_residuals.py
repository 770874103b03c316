import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc
from tests.polynomials import KNOWN_TERMS, known_system


def true_terms(**options):
    return dpc.NARMAX(
        output_lags=2,
        input_lags=2,
        degree=2,
        n_terms=4,
        include=list(KNOWN_TERMS),
        refine=False,
        **options,
    )


def failed(model, u, y):
    return {
        test.name for test in model.fit(u, y).residual_tests(u, y).correlations if not test.passed
    }


def test_the_right_model_rarely_fails():
    model = true_terms(noise_lags=2).fit(*known_system(20_000, 0, noise=0.1))
    passed = [
        model.residual_tests(*known_system(1000, seed, noise=0.1)).passed for seed in range(1, 101)
    ]
    assert sum(passed) >= 90


def test_each_fault_trips_its_own_test():
    assert "e × e" in failed(true_terms(), *known_system(3000, 0, noise=0.1))
    white = known_system(3000, 0, noise=0.1, colour=(0, 0))
    assert failed(true_terms(), *white) == set()
    assert "e × u1" in failed(dpc.NARMAX.arx(1, 1), *white)
    assert "e × u1²" in failed(dpc.NARMAX.arx(2, 2), *white)
    assert "e × e u1" in failed(
        true_terms(), *known_system(3000, 0, noise=0.1, colour=(0, 0), product=0.6)
    )


def test_values_are_the_plain_correlations(tmp_path):
    u, y = known_system(2000, 0, noise=0.1)
    model = dpc.NARMAX.arx(1, 1).fit(u, y)
    errors, tests = y - model.predict(u, y)[:, 0], model.residual_tests(u, y, max_lag=3)
    expected = [np.corrcoef(errors[3:], u[3 - lag : len(u) - lag])[0, 1] for lag in range(4)]
    assert_allclose(tests.correlations[1].values, expected, atol=3e-3)
    assert "e × u1 is" in repr(tests)
    assert len(tests.plot(tmp_path / "tests.png").axes) == 5


def test_any_model_gaps_and_binary_inputs_serve(model, record):
    u, y = np.where(record.u > record.u.mean(axis=0), 1.0, -1.0), record.y.copy()
    u[700], y[300:310, 0] = np.nan, np.nan
    assert all(np.isfinite(test.values).all() for test in model.residual_tests(u, y).correlations)
    with pytest.raises(ValueError, match="too little data"):
        model.residual_tests(record[:130])
