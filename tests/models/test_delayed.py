import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import dpcfast as dpc
from tests.systems import central_differences, delayed_plant

INNER = [dpc.Subspace(2), dpc.ESN(40, leak=0.5, ridge=1e-4, feedback=True)]


@pytest.fixture(scope="module")
def log():
    u = np.random.default_rng(0).normal(size=(600, 2))
    return u, delayed_plant(u)


def test_a_delayed_linear_plant_is_recovered(log):
    model = dpc.Delayed(dpc.Subspace(2), [12, 3]).fit(*log)
    assert_allclose(model.model_.poles_, [0.9, 0.6], atol=1e-8)
    u = np.random.default_rng(1).normal(size=(100, 2))
    assert_allclose(model.simulate(u, u0=[0, 0]), delayed_plant(u), atol=1e-8)
    # The inputs before the log are unknown, and their effect fades as 0.9^k.
    assert_allclose(model.predict(*log, horizon=5)[100:], log[1][100:], atol=1e-6)


def test_no_input_is_carried_across_a_gap():
    first, second = np.random.default_rng(0).normal(size=(2, 400, 1))
    u = np.vstack([first[200:], [[np.nan]], second[200:]])
    y = [lfilter([0] * 9 + [1], [1, -0.5], part, axis=0)[200:] for part in (first, second)]
    model = dpc.Delayed(dpc.Subspace(1), 8).fit(u, np.vstack([y[0], [[0]], y[1]]))
    assert_allclose(model.model_.gain_, 2, atol=1e-8)


@pytest.mark.parametrize("inner", INNER)
@pytest.mark.parametrize("dead_time", [0, [12, 3], [0, 40]])
def test_stepping_equals_batch_and_sensitivities_are_right(log, inner, dead_time):
    model, u = dpc.Delayed(inner, dead_time).fit(*log), log[0][:60]
    stepper = model.stepper()
    stepped = [stepper.output(), *(stepper.step(row) for row in u[:-1])]
    assert_allclose(stepped, model.simulate(u), atol=1e-10)
    for inputs in ([0, 1], [1]):
        found = stepper.rollout(u[:15], moves=6, inputs=inputs).sensitivity
        assert_allclose(found, central_differences(stepper, u[:15], 6, inputs), atol=1e-6)


@pytest.mark.parametrize("inner", INNER)
def test_saving_pickling_and_state_continue_identically(log, inner, tmp_path):
    model, u = dpc.Delayed(inner, [12, 3]).fit(*log), log[0][:30]
    model.save(tmp_path / "model.npz")
    stepper = model.stepper()
    stepper.step(u[0])
    for twin in (dpc.load(tmp_path / "model.npz"), pickle.loads(pickle.dumps(model))):
        assert_array_equal(twin.simulate(u), model.simulate(u))
        resumed = twin.stepper([1, 1])
        resumed.set_state(stepper.get_state())
        assert_array_equal(resumed.rollout(u).y, stepper.rollout(u).y)
    assert not hasattr(inner, "input_names_")


def test_a_controller_on_it_reaches_the_set_point(log):
    model = dpc.Delayed(dpc.Subspace(2), [12, 3]).fit(*log)
    controller, u = dpc.PNMPC(model, u0=[0, 0], horizon=40), np.zeros((120, 2))
    for k in range(len(u)):
        u[k] = controller.step(delayed_plant(u[: k + 1])[-1], [1.5])
    assert_allclose(delayed_plant(u)[-20:], 1.5, atol=1e-2)


def test_bad_input(log):
    with pytest.raises(ValueError, match="a NARMAX has a dead_time option"):
        dpc.Delayed(dpc.NARMAX(), 3)
    with pytest.raises(ValueError, match="dead_time must be an integer from 0"):
        dpc.Delayed(dpc.Subspace(), -1)
    with pytest.raises(ValueError, match="one for each of"):
        dpc.Delayed(dpc.Subspace(), [1, 2, 3]).fit(*log)
    with pytest.raises(ValueError, match="600 samples for a dead time of 700"):
        dpc.Delayed(dpc.Subspace(), 700).fit(*log)


def test_the_file_of_format_version_1_opens(log):
    model = dpc.load(Path(__file__).parents[1] / "fixtures" / "v1-delayed.npz")
    assert_allclose(model.simulate(log[0], u0=[0, 0]), log[1], atol=1e-8)
