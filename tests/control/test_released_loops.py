"""Controllers give the moves of release 24c19c6: new, from its checkpoints and from its pickles."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc
from tests.control.released import FAMILIES, KINDS, SAMPLES, SAVED_AT, make, step

FOLDER = Path(__file__).parents[1] / "fixtures" / "v1-controllers"


@pytest.fixture(scope="module")
def saved():
    with np.load(FOLDER / "loops.npz") as file:
        return dict(file)


@pytest.fixture(scope="module")
def models():
    return {family: dpc.load(FOLDER / f"{family}.npz") for family in FAMILIES}


def assert_same_moves(controller, saved, kind, first):
    moves = [step(controller, k, saved[f"{kind}/y"][k]) for k in range(first, SAMPLES)]
    # DRTO's optimiser stops early, and PNMPC takes an ESN's slopes in single precision.
    is_rough = kind.startswith("DRTO") or kind == "PNMPC on esn"
    assert_allclose(moves, saved[f"{kind}/u"][first:], rtol=0, atol=1e-2 if is_rough else 1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_a_new_controller_gives_the_released_moves(kind, saved, models):
    assert_same_moves(make(kind, models), saved, kind, 0)


@pytest.mark.parametrize("kind", KINDS)
def test_a_released_checkpoint_resumes(kind, saved, models):
    controller, prefix = make(kind, models), f"{kind}/state/"
    controller.set_state({n.removeprefix(prefix): saved[n] for n in saved if n.startswith(prefix)})
    assert_same_moves(controller, saved, kind, SAVED_AT)


@pytest.mark.parametrize("kind", KINDS)
def test_a_released_pickle_goes_on_and_pickles_again(kind, saved):
    controller = pickle.loads(saved[f"{kind}/pickle"].tobytes())
    assert_same_moves(pickle.loads(pickle.dumps(controller)), saved, kind, SAVED_AT)
    controller.set_state(controller.get_state())
    assert_same_moves(controller, saved, kind, SAVED_AT)


@pytest.mark.parametrize("kind", ["MPC on process", "tuned MPC on subspace", "PNMPC on esn"])
def test_a_released_pickle_takes_a_model_as_a_new_controller_does(kind, saved, models):
    old, new = pickle.loads(saved[f"{kind}/pickle"].tobytes()), make(kind, models)
    for controller in (old, new):
        controller.set_model(models["narmax"])
    assert (old.horizon, old.moves) == (new.horizon, new.moves)
    for name, value in new.get_state().items():
        if name.startswith("tuning.") and name != "tuning.du_max":
            assert_allclose(old.get_state()[name], value, err_msg=name)


@pytest.mark.parametrize("kind", ["MPC on process", "PID"])
def test_a_released_pickle_exports(kind, saved, models, tmp_path):
    old, new = pickle.loads(saved[f"{kind}/pickle"].tobytes()), make(kind, models)
    sizes = [dpc.export_c(c, tmp_path / str(id(c)), quiet=True).memory_bytes for c in (old, new)]
    assert sizes[0] == sizes[1]


def test_a_released_pickle_of_a_rollout_opens(saved, models):
    rollout = pickle.loads(saved["rollout/pickle"].tobytes())
    expected = models["process"].stepper([50, 50, 10]).rollout(np.tile([55, 50, 10], (4, 1)))
    assert_allclose(rollout.y, expected.y)
