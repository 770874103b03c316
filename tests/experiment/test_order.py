import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from examples import model_order


@pytest.fixture(scope="module")
def column():
    return model_order.compare("2 x 2 column", range(50))


def test_rotated_inputs_reveal_the_order_that_a_prbs_hides(column):
    tests, prbs_models = column
    pairs = zip(tests, prbs_models, strict=True)
    assert sum((test.done, test.order, model.order_) == (True, 2, 1) for test, model in pairs) >= 45


def test_the_inputs_end_along_the_weak_direction_and_within_the_limits(column):
    weak = np.linalg.svd(model_order.column().gain)[2][1]
    for test in column[0]:
        largest = np.linalg.svd(test.mixing)[0][:, 0]
        assert abs(largest @ weak) > 1 - 1e-6
        assert (test.mixing**2).sum(axis=1).max() <= 1e6 * (1 + 1e-9)
        assert np.nanvar(test.record.y, axis=0).max() < 1.2


def test_amplitudes_are_inverse_to_the_singular_values():
    plant = dpc.plants.LinearPlant.from_lags([[2, 1], [1, 1]], time_constant=3)
    test = dpc.OrderTest([0, 0], input_variance=1e3, output_variance=1, initial_variance=0.1)
    response = plant.gain @ test.run(plant, noise=0.01).mixing
    assert_allclose(response.T @ response / (response[:, 0] ** 2).sum(), np.eye(2), atol=0.02)


def test_the_stand_in_has_the_printed_gain_and_fifteen_states():
    plant = model_order.cracker_stand_in()
    assert_allclose(plant.gain, model_order.CRACKER_GAIN, atol=1e-12)
    u = np.random.default_rng(0).normal(size=(1000, 5))
    assert dpc.Subspace().fit(u, plant.simulate(u)).order_ == 15


def test_ask_and_tell_survives_a_pickle_and_a_lost_block():
    plant, test = model_order.column(), dpc.OrderTest([0, 0], input_variance=1, output_variance=1)
    test.tell(np.full(test.ask().shape, np.nan))
    assert test.order is None
    assert "keeping the last inputs" in test.status
    test.tell([plant.step(u) for u in test.ask()])
    twin = pickle.loads(pickle.dumps(test))
    assert_array_equal(twin.ask(), test.ask())
    assert_array_equal(twin.history, [[960, 2]])


@pytest.mark.parametrize(
    "options", [{"growth": 1}, {"horizon": 0}, {"output_variance": 0}, {"initial_variance": 2}]
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        dpc.OrderTest([0, 0], **({"input_variance": 1, "output_variance": 1} | options))
