"""The stepper of lags and dead times, against SciPy and against commit 24c19c6."""

import gzip
import json
import pickle
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import dpcfast as dpc
from dpcfast.stepping import sample_path
from tests.stepping.path_loops import FIRST, FOLDER, KINDS, MODELS, SETPOINTS, controller, plant

pytestmark = pytest.mark.filterwarnings("ignore:the model's 'y2' integrates")


@pytest.mark.parametrize("order", [1, 2, 7])
@pytest.mark.parametrize("size", [1e-6, 1, 300])
def test_sampling_matches_the_matrix_exponential(order, size):
    rng = np.random.default_rng(order)
    system = size * (0.3 * rng.normal(size=(order, order + 1)) - np.eye(order, order + 1))
    whole, late = (linalg.expm(t * np.pad(system, ((0, 1), (0, 0))))[:-1] for t in (1, 0.7))
    expected = np.column_stack([whole[:, :-1], late[:, -1], whole[:, -1] - late[:, -1]])
    assert_allclose(sample_path(system, 5.3), expected, rtol=1e-10, atol=1e-13)


def test_a_slow_lag_keeps_its_digits_beside_a_fast_one():
    rows = sample_path(np.array([[-1e9, 0, 1e9], [1e-6, -1e-6, 0]]), 0)
    assert rows[1, 2] == pytest.approx(-np.expm1(-1e-6 * (1 - 1e-9)), rel=1e-12)


def test_shifted_dead_times_step_as_a_chain_of_states_does(instruction_set):
    lags, rng = plant(), np.random.default_rng(0)
    chain = dpc.plants.LinearPlant(*lags.state_space, u0=lags.inputs, y0=lags.measure())
    steppers = lags.stepper([1, 2]), chain.stepper([1, 2])
    assert [each._recipe().maker for each in steppers] == ["path_model", "linear_model"]
    n = len(steppers[0]._state_vector())
    for held in (1, 4, 20):
        plan = np.repeat(rng.normal(size=(20 // held, 2)), held, axis=0)
        own, expected = (each.rollout(plan, moves=3) for each in steppers)
        assert_allclose(own.y, expected.y, atol=1e-12)
        assert_allclose(own.sensitivity, expected.sensitivity, atol=1e-12)
        directions = rng.normal(size=(n, 5)), rng.normal(size=(2, 5))
        own, expected = (each._step_with_tangents(plan[0], *directions) for each in steppers)
        assert_allclose(np.concatenate(own, None), np.concatenate(expected, None), atol=1e-12)
        assert_allclose(*(each._state_vector() for each in steppers), atol=1e-12)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("model", MODELS)
def test_controllers_checkpoints_and_pickles_give_the_released_moves(model, kind, tmp_path):
    name = f"{model}-{kind}".lower()
    moves = np.array(json.loads((FOLDER / "moves.json").read_text())[name])

    path = shutil.copy(FOLDER / f"{name}-checkpoint.npz", tmp_path)
    log = dpc.run_loop(plant(), controller(model, kind), SETPOINTS, checkpoint=path, resume=True)
    assert_allclose(log.u, moves[FIRST:], atol=1e-8)

    pair = pickle.loads(gzip.decompress((FOLDER / f"{name}.pickle.gz").read_bytes()))
    assert_allclose(dpc.run_loop(*pair, SETPOINTS[FIRST:]).u, moves[FIRST:], atol=1e-8)
