import numpy as np
import pytest
from scipy.signal import lfilter

import dpcfast as dpc
from dpcfast.search._reversal import reverses_its_gain

OPTIONS = {"families": ["subspace", "neural"], "feedthrough": False, "dead_time": 0, "jobs": 1}
U = dpc.random_steps(400, hold=(2, 15), seed=0)
NOISE = np.random.default_rng(0).normal(size=U.shape)


def lag(u):
    return lfilter([0, 0.2], [1, -0.8], u, axis=0)


def test_it_wins_on_a_sensor_that_saturates():
    found = dpc.identify(U, np.tanh(4 * lag(U)) + 0.02 * NOISE, **OPTIONS)
    assert isinstance(found.best, dpc.NeuralStateSpace)
    assert found.best.options["n_starts"] is None
    unseen = dpc.random_steps(500, hold=(2, 15), seed=1)
    assert dpc.rmse(np.tanh(4 * lag(unseen))[30:], found.best.simulate(unseen)[30:]) < 0.03


@pytest.mark.parametrize("noise", [0.02 * NOISE, lfilter([0.02], [1, -0.98], NOISE, axis=0)])
def test_a_linear_plant_costs_it_one_start_and_it_loses(noise):
    found = dpc.identify(U, lag(U) + noise, **OPTIONS)
    assert isinstance(found.best, dpc.Subspace)
    (network,) = [c for c in found.ranking if c.family == "NeuralStateSpace"]
    assert network.model.options["n_starts"] == 1


def test_a_log_too_short_for_it_is_left_to_the_others():
    found = dpc.identify(U[:120], lag(U)[:120] + 0.02 * NOISE[:120], **OPTIONS)
    assert "too little data: order" in found.ranking[-1].failure
    assert isinstance(found.best, dpc.Subspace)


@pytest.mark.parametrize(
    ("steady_state", "is_reversed"),
    [
        (lambda a, b: (a + 0.5 * b, 0.5 * a + b + 0.2 * b**2), False),
        (lambda a, b: (np.tanh(3 * a), b), False),
        # Each of the four gains stays positive, but their determinant does not.
        (lambda a, b: (a + 0.8 * b, a + b + 0.3 * b**2), True),
    ],
)
def test_a_reversal_is_found_in_any_direction(steady_state, is_reversed):
    u = dpc.random_steps(1000, 2, hold=(5, 20))
    record = dpc.Record(u, lag(np.column_stack(steady_state(*u.T))))
    model = dpc.NeuralStateSpace(2, ridge=1, n_starts=3, dead_time=0, jobs=1).fit(record)
    assert reverses_its_gain(model, [record]) == is_reversed
