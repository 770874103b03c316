import copy
import pickle
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from dpcfast.upkeep import _adaptive
from tests.upkeep.loops import GAIN, LIMITS, SETPOINTS, Column, model, strong_steam


def error(log):
    return np.abs(log.y - log.setpoint).mean()


def test_it_ends_as_good_as_an_mpc_on_the_true_model():
    mpc, told = dpc.AdaptiveMPC(original := model(), **LIMITS), []
    mpc.on_change = told.extend
    dpc.run_loop(plant := strong_steam(), mpc, SETPOINTS)
    assert [each.input for each in mpc.changes] == ["steam"]
    assert told == mpc.changes
    assert mpc.original is original
    assert_allclose(mpc.model.gain_, [1, 3] * GAIN, rtol=0.1)
    true = dpc.MPC(model().scale("top", "steam", 3).scale("bottom", "steam", 3), **LIMITS)
    later, best = dpc.run_loop(plant, mpc, SETPOINTS), dpc.run_loop(strong_steam(), true, SETPOINTS)
    assert error(later) < 1.1 * error(best)
    assert set(later.status) == {"ok"}


def test_on_a_sound_plant_it_moves_as_mpc_does():
    logs = [
        dpc.run_loop(Column(), kind(model(), **LIMITS), SETPOINTS)
        for kind in (dpc.MPC, dpc.AdaptiveMPC)
    ]
    assert_array_equal(logs[0].u, logs[1].u)


def test_advice_changes_no_move():
    mpc = dpc.AdaptiveMPC(model(), adapt="advise", **LIMITS)
    logs = [
        dpc.run_loop(strong_steam(), each, SETPOINTS) for each in (mpc, dpc.MPC(model(), **LIMITS))
    ]
    assert_array_equal(logs[0].u, logs[1].u)
    assert mpc.model is mpc.original
    assert_allclose(mpc.proposal.gain_, [1, 3] * GAIN, rtol=0.1)


def test_it_goes_back_when_the_plant_does():
    mpc = dpc.AdaptiveMPC(model(), **LIMITS)
    plant = Column(felt=lambda k, u: u * [1, 3 if k < 200 else 1])
    dpc.run_loop(plant, mpc, np.tile(SETPOINTS, (2, 1)))
    assert [each.is_undoing for each in mpc.changes] == [False, True]
    assert (mpc.model, mpc.proposal) == (mpc.original, None)


@pytest.mark.parametrize("stop", [60, 300])
def test_a_checkpoint_a_copy_and_a_pickle_go_on_alike(stop):
    mpc, plant = dpc.AdaptiveMPC(model(), **LIMITS), strong_steam()
    dpc.run_loop(plant, mpc, SETPOINTS[:stop])
    resumed = dpc.AdaptiveMPC(model(), **LIMITS)
    resumed.set_state(mpc.get_state())
    twins = [resumed, copy.deepcopy(mpc), pickle.loads(pickle.dumps(mpc)), mpc]
    logs = [dpc.run_loop(copy.deepcopy(plant), each, SETPOINTS[stop:]) for each in twins]
    for twin, log in zip(twins, logs, strict=True):
        assert_allclose(log.u, logs[-1].u, atol=1e-9)
        assert twin.changes == mpc.changes != []


def test_a_plain_state_serves_and_a_damaged_one_changes_nothing():
    plain, mpc = dpc.MPC(model(), **LIMITS), dpc.AdaptiveMPC(model(), **LIMITS)
    dpc.run_loop(Column(), plain, SETPOINTS[:50])
    mpc.set_state(plain.get_state())
    assert_array_equal(mpc.model_inputs, plain.model_inputs)
    other = dpc.AdaptiveMPC(model(), **LIMITS)
    dpc.run_loop(strong_steam(), other, SETPOINTS)
    with pytest.raises(ValueError, match="modelled"):
        mpc.set_state(other.get_state() | {"modelled": np.zeros(7)})
    assert (mpc.model, mpc.changes) == (mpc.original, [])


def test_a_paced_loop_goes_on_while_a_refit_is_under_way(monkeypatch):
    release, explain = threading.Event(), _adaptive.explain
    monkeypatch.setattr(_adaptive, "explain", lambda *given: release.wait(60) and explain(*given))
    mpc, plant = dpc.AdaptiveMPC(model(), **LIMITS), strong_steam()
    dpc.run_loop(plant, mpc, SETPOINTS[:200], period=1e-4)
    assert mpc._job.is_alive()
    release.set()
    for setpoints in np.split(SETPOINTS[200:], 21):
        mpc._job.join()
        dpc.run_loop(plant, mpc, setpoints, period=1e-4)
    assert mpc.changes[0].input == "steam"


def test_a_simulated_plant_serves_as_the_model_and_a_new_one_starts_the_record_anew():
    mpc = dpc.AdaptiveMPC(Column().lags, **LIMITS)
    dpc.run_loop(strong_steam(), mpc, SETPOINTS)
    assert mpc.changes[0].gain == pytest.approx(3, rel=0.1)
    mpc.set_model(new := mpc.model)
    assert (mpc.original, mpc.changes) == (new, [])


def test_what_it_refuses(tmp_path):
    with pytest.raises(ValueError, match="adapt must be"):
        dpc.AdaptiveMPC(model(), adapt=True, **LIMITS)
    with pytest.raises(ValueError, match="export an MPC on its model"):
        dpc.export_c(dpc.AdaptiveMPC(model(), **LIMITS), tmp_path / "out")
    with pytest.raises(AttributeError, match="no setting 'umax'"):
        dpc.AdaptiveMPC(model(), **LIMITS).umax = 1
