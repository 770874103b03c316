import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from dpcfast import ic
from tests.gains import FCC, FCC_LIMITS, FCC_ZEROS, G1, G3

LinearPlant = dpc.plants.LinearPlant


def test_it_stops_at_the_first_certificate_and_its_log_gives_the_same():
    u0 = np.arange(5.0)
    test = dpc.AdaptiveTest(u0, **FCC_LIMITS, known=FCC_ZEROS)
    test.run(LinearPlant.from_lags(FCC, u0=u0, y0=300), noise=0.6)
    assert test.done
    assert ic.holds(FCC, test.estimate.gain)
    samples, indices = test.history.T
    assert_array_equal(samples, np.arange(55, test.n_samples + 1, 10))
    assert test.certificate.index == indices[-1] < 1 <= indices[:-1].min()
    assert ic.estimate_gain(test.record, known=FCC_ZEROS).certify().index == indices[-1]
    later = test.record.u[55:] - u0
    assert (later.var(axis=0) < 1.2 * np.array(FCC_LIMITS["input_variance"])).all()
    assert ((later @ FCC.T).var(axis=0) < 1.5 * np.array(FCC_LIMITS["output_variance"])).all()


def test_redesign_certifies_an_ill_conditioned_column_where_prbs_cannot():
    def run(criterion):
        test = dpc.AdaptiveTest(
            [0, 0], input_variance=1, output_variance=1, initial_variance=4e-5, criterion=criterion
        )
        return test.run(LinearPlant.from_lags(G1), noise=0.5, max_samples=400)

    assert run("ic").done
    baseline = run("independent")
    assert not baseline.done
    assert baseline.n_samples == 400


def test_a_dynamic_plant_is_tested_with_binary_noise():
    test = dpc.AdaptiveTest([0, 0, 0], input_variance=4, output_variance=1, lags=10, block=25)
    test.run(LinearPlant.from_lags(G3, 1.5, 1), noise=0.5)
    assert test.done
    assert test.design.switch_probability == 0.05
    assert np.abs((test.estimate.gain - G3) / test.estimate.standard_error).max() < 4
    assert_allclose(ic.estimate_gain(test.record, lags=10).gain, test.estimate.gain)


def test_telling_by_rows_or_blocks_or_after_pickling_is_the_same():
    noise = np.random.default_rng(0).normal(size=(73, 3))
    whole, single = (
        dpc.AdaptiveTest([0, 0, 0], input_variance=1, output_variance=1) for _ in range(2)
    )
    while whole.n_samples < 73:
        u = whole.ask()
        assert_array_equal(u, whole.ask())
        whole.tell(u @ G3.T + noise[whole.n_samples :][: len(u)])
    for row in noise:
        single.tell(G3 @ single.ask()[0] + row)
        single = pickle.loads(pickle.dumps(single))
    assert_allclose(single.ask(), whole.ask(), atol=1e-6)


def test_overridden_inputs_and_missed_outputs_are_respected():
    test = dpc.AdaptiveTest([0, 0, 0], input_variance=1)
    applied = np.clip(test.ask(), -0.5, 1)
    y = applied @ G3.T
    y[3, 1] = np.nan
    test.tell(y, u=applied)
    assert test.estimate.n_samples == 32
    assert_allclose(test.estimate.gain, G3)


def test_inputs_that_a_controller_overrides_are_doubted():
    test = dpc.AdaptiveTest([0], input_variance=1, initial_samples=300)
    y = np.random.default_rng(0).normal(size=(300, 1)).cumsum(axis=0)
    test.tell(y, u=-2 * y)
    assert "feedback" in test.status
    assert not test.done


def test_useless_data_keep_the_test_going_and_say_why():
    test = dpc.AdaptiveTest([0, 0], input_variance=1)
    test.tell(np.full_like(test.ask(), np.nan))
    assert "too little data" in test.status
    test.tell(test.ask() * [1, 0])
    assert "no input moves output 1" in test.status
    assert not test.done
    assert_array_equal(np.abs(test.ask()), np.ones((10, 2)))


def test_a_refused_answer_loses_nothing():
    test = dpc.AdaptiveTest([0, 0], input_variance=1)
    asked = test.ask()
    for y, u in [(np.ones((23, 2)), None), ([1, 2, 3], None), ([1, np.inf], None), ([1, 2], asked)]:
        with pytest.raises(ValueError, match="y"):
            test.tell(y, u=u)
    assert test.n_samples == 0
    assert_array_equal(test.ask(), asked)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"input_variance": np.inf}, "input_variance"),
        ({"initial_variance": 2}, "initial_variance"),
        ({"criterion": "joint"}, "total_variance"),
        ({"confidence": 2}, "confidence"),
        ({"known": FCC_ZEROS}, "5 × 5"),
        ({"block": 0}, "block"),
        ({"u0": np.zeros(15)}, "at most 14"),
    ],
)
def test_bad_options_are_refused_before_the_plant_is_touched(options, message):
    with pytest.raises(ValueError, match=message):
        dpc.AdaptiveTest(**{"u0": [0, 0], "input_variance": 1} | options)
