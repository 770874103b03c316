import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from tests.systems import Linear, central_differences


@pytest.mark.parametrize(
    "options",
    [
        {"n_units": 3},
        {"n_units": 37},
        {"n_units": 100, "feedback": True, "feedthrough": True},
        {"n_units": 150, "density": 0.05},
        {"n_units": 83, "density": 0.1, "feedback": True, "feedthrough": True},
    ],
)
@pytest.mark.parametrize(("moves", "inputs"), [(1, [1]), (6, [0, 1]), (7, [0]), (19, [1, 0])])
def test_sensitivities_match_finite_differences(instruction_set, record, options, moves, inputs):
    stepper = dpc.ESN(**options, input_scale=0.7, ridge=0.1).fit(record).stepper()
    plan = record.u[100:125]
    units = stepper.input_span[inputs] / stepper.output_span[:, None, None]
    expected = central_differences(stepper, plan, moves, inputs) * units
    exact, quick = (
        stepper.rollout(plan, moves=moves, inputs=inputs, exact=on) for on in (True, False)
    )
    assert_allclose(exact.sensitivity * units, expected, rtol=0, atol=1e-8)
    assert_allclose(quick.sensitivity * units, expected, rtol=0, atol=1e-5)
    assert_array_equal(quick.y, exact.y)


def test_a_large_readout_keeps_double_precision(record):
    model = dpc.ESN(60, input_scale=0.02, ridge=1e-12).fit(record)
    assert np.linalg.norm(model.readout_) > 1e3
    exact, quick = (
        model.stepper().rollout(record.u[:20], moves=3, exact=on) for on in (True, False)
    )
    assert_array_equal(quick.sensitivity, exact.sensitivity)


@pytest.mark.parametrize("feedback", [False, True])
def test_stepping_equals_batch_and_rollout(record, feedback):
    model = dpc.ESN(30, feedback=feedback, ridge=0.01).fit(record)
    stepper, u = model.stepper(), record.u[:200]
    first, rolled = stepper.output(), stepper.rollout(u).y
    stepped = np.array([stepper.step(row) for row in u])
    assert_array_equal(stepped, rolled)
    assert_allclose(np.vstack([first, stepped[:-1]]), model.simulate(u), rtol=1e-13)


def test_starts_at_rest(model):
    stepper = model.stepper([25, -1])
    assert_allclose(stepper.rollout([[25, -1]] * 50).y - stepper.output(), 0, atol=1e-6)


def test_copies_continue_identically_and_a_refit_does_not_reach_them(record, model):
    refitted = copy.deepcopy(model)
    stepper = refitted.stepper()
    stepper.step([12, 1])
    twins = [pickle.loads(pickle.dumps(stepper)), copy.deepcopy(stepper)]
    refitted.fit(record[:300])
    expected = stepper.step([20, 0])
    for twin in twins:
        assert_array_equal(twin.step([20, 0]), expected)


def test_a_users_stepper_gets_its_step_response_by_finite_differences():
    stepper = Linear(0.8, [[0.2, -1.0]], 3.0)
    rollout = stepper.rollout(np.zeros((10, 2)), moves=3)
    elapsed = np.maximum(np.arange(1, 11)[:, None] - np.arange(3), 0)
    assert_allclose(rollout.sensitivity[:, 0], (1 - 0.8**elapsed)[..., None] * [3, -15], atol=1e-8)
    assert stepper.output() == 0


def test_bad_input_is_named_and_changes_nothing(model):
    stepper = model.stepper()
    before = pickle.dumps(stepper)
    with pytest.raises(ValueError, match=r"u\[0\] is NaN"):
        stepper.step([np.nan, 0])
    with pytest.raises(ValueError, match="moves must be an integer from 0 to 4"):
        stepper.rollout(np.ones((4, 2)), moves=5)
    with pytest.raises(ValueError, match="inputs must be an integer from 0 to 1"):
        stepper.rollout(np.ones((4, 2)), moves=1, inputs=[2])
    assert pickle.dumps(stepper) == before
