"""MPC's watch on its loop: swings, margins and health. All plants are simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from tests.control.predictive.loops import LinearPlant, close_loop, integrator, lags
from tests.export.exports import Compiled
from tests.upkeep.loops import LIMITS, SETPOINTS, Column, model, sticking, strong_steam

ONE = {"u0": 0, "u_min": -1, "u_max": 1}


@pytest.mark.parametrize("change", [{"gain": np.array([1, 3])}, {"later": 12}])
def test_a_swing_is_named_and_calmed_unless_that_is_turned_off(change):
    setpoints = np.vstack([SETPOINTS, np.zeros((500, 2))])
    calm, wild = (dpc.MPC(model(), calm=each, **LIMITS) for each in (True, False))
    logs = [dpc.run_loop(Column(**change), mpc, setpoints) for mpc in (calm, wild)]
    assert "oscillating" in logs[0].status
    assert (calm.status, calm.speed) == ("slowed", 1)
    assert f"lowered from 1 to {calm.speed_in_force:g}" in calm.message
    assert np.abs(logs[0].y[-100:]).max() < 0.03 < 0.2 < np.abs(logs[1].y[-100:]).max()
    assert (wild.status, wild.speed_in_force) == ("oscillating", 1)
    assert "keeps swinging" in wild.message


@pytest.mark.parametrize(
    "felt",
    [
        lambda: sticking(0.1),
        lambda: lambda k, u: u + 0.3 * np.sin(k / 12) * (k > 70),
        lambda: lambda k, u: u + np.random.default_rng(k).normal(0, 0.3, 2),
    ],
    ids=["stiction", "from outside", "noise"],
)
def test_other_causes_do_not_lower_the_speed(felt):
    mpcs = [dpc.MPC(model(), calm=each, **LIMITS) for each in (True, False)]
    logs = [dpc.run_loop(Column(felt=felt()), mpc, np.tile(SETPOINTS, (2, 1))) for mpc in mpcs]
    assert_array_equal(logs[0].u, logs[1].u)


def test_an_unstable_plant_keeps_its_gain():
    def plant(gain):
        return LinearPlant([[1.05, gain], [0, 0.5]], [[0], [0.05]], [[1, 0]])

    mpc = dpc.MPC(plant(1), **ONE)
    run = close_loop(plant(1.1 * mpc.margins().gain[0]), mpc, 0.1, 300)
    assert ("oscillating" in run.statuses, mpc.speed_in_force) == (True, 1)


def test_a_new_speed_ends_the_slowing_but_the_same_one_and_a_checkpoint_do_not():
    mpc, resumed = dpc.MPC(model(), speed=1.2, **LIMITS), dpc.MPC(model(), speed=1.2, **LIMITS)
    mpc.speed = 1.1
    dpc.run_loop(Column(gain=np.array([1, 3])), mpc, SETPOINTS)
    mpc.speed = 1.1
    resumed.set_state(mpc.get_state())
    assert resumed.speed_in_force == mpc.speed_in_force < 1
    mpc.speed = 0.5
    assert mpc.speed_in_force == 0.5


def test_the_speed_returns_after_a_long_calm_or_with_a_new_model():
    mpc = dpc.MPC(model(), **LIMITS)
    plant = Column(felt=lambda k, u: u * [1, 3 if k < 600 else 1])
    dpc.run_loop(plant, mpc, SETPOINTS)
    resumed = dpc.MPC(model(), **LIMITS)
    resumed.set_state(mpc.get_state())
    assert resumed.speed_in_force == mpc.speed_in_force < 1
    resumed.set_model(model().scale("bottom", "steam", 3))
    dpc.run_loop(plant, mpc, np.zeros((6000, 2)))
    assert (mpc.status, mpc.speed_in_force, resumed.speed_in_force) == ("ok", 1, 1)


def test_exported_code_calms_itself_alike(tmp_path):
    mpc = dpc.MPC(model(), **LIMITS)
    compiled = Compiled(mpc, tmp_path)
    moves = []
    for controller in (compiled, mpc):
        plant, moves = strong_steam(), [*moves, []]
        for setpoint in SETPOINTS:
            moves[-1].append(controller.step(plant.measure(), setpoint))
            plant.apply(moves[-1][-1])
    assert_allclose(moves[0], moves[1], atol=1e-6)
    assert compiled.status == mpc.status == "slowed"


@pytest.mark.parametrize("factor", [0, -1])
def test_an_input_that_does_not_act_is_named_though_another_makes_up_for_it(factor):
    names = {"input_names": ["big", "small"], "input_range": (-1, 1), "output_range": (-1, 1)}
    mpc = dpc.MPC(lags([[1, 0.8]], **names), u0=[0, 0], u_min=[-0.5, -5], u_max=[0.5, 5])
    plant = lags([[factor, 0.8]])
    assert close_loop(plant, mpc, 0, 50).statuses == {"ok"}
    close_loop(plant, mpc, 0.5, 30)
    assert mpc.status == "model_mismatch"
    assert "may not be moving, or may act the wrong way" in mpc.message


def test_a_quick_output_does_not_wait_for_a_slow_one():
    plant = lags(np.eye(2), [[3, 3], [400, 400]])
    mpc = dpc.MPC(plant, u0=[0, 0], u_min=-1, u_max=1)
    assert mpc.alarm_after[0] == 60 < 1000 < mpc.alarm_after[1]
    close_loop(plant, mpc, [2, 0], 150)
    assert mpc.status == "stuck"
    mpc.alarm_after = 1000
    assert close_loop(plant, mpc, [2, 0], 5).statuses == {"ok"}
    close_loop(plant, mpc, [0, 0], 70, sensor=lambda k, y: [y[0], np.nan])
    assert mpc.status == "sensor_lost"


def test_a_slow_analyser_on_a_slow_plant_is_not_lost():
    plant = lags([[1]], 400)
    slow = close_loop(
        plant, dpc.MPC(plant, **ONE), 0, 700, sensor=lambda k, y: y if k % 200 == 0 else None
    )
    assert slow.statuses == {"ok"}


def test_set_points_that_keep_changing_do_not_hide_that_it_is_stuck():
    plant, mpc = lags([[1]]), dpc.MPC(lags([[1]]), **ONE)
    log = dpc.run_loop(plant, mpc, np.repeat(1.5 * 1.6 ** np.arange(12), 10))
    assert log.status[-1] == "stuck"


@pytest.mark.parametrize("dead_time", [0, 8])
def test_the_margins_are_where_a_simulated_loop_turns_unstable(dead_time):
    def plant(gain=1.0, later=0.0):
        return lags([[gain]], 10, dead_time + later)

    margins = dpc.MPC(plant(), u0=0, frozen_after=3).margins()
    [gain], [later] = margins.gain, margins.dead_time
    for share in (0.93, 1.07):
        for changed in (plant(gain=share * gain), plant(later=share**2 * later)):
            u = close_loop(changed, dpc.MPC(plant(), u0=0, calm=False), 1e-5, 1500).u
            assert (np.ptp(u[-200:]) > 1e-6) == (share > 1)


def test_a_lower_speed_widens_the_margins_and_asking_changes_nothing():
    mpc = dpc.MPC(integrator(), **ONE)
    close_loop(integrator(), mpc, 0.3, 10)
    state, quick = mpc.get_state(), mpc.margins()
    np.testing.assert_equal(mpc.get_state(), state)
    mpc.speed = 0.5
    assert mpc.margins().dead_time > quick.dead_time
    assert "least gain" in repr(quick)


def test_health_shows_a_poor_prediction_and_the_time_at_a_limit():
    plant = lags(np.eye(2))
    mpc = dpc.MPC(plant, u0=[0, 0], u_max=[0.5, 9], y_max=[9, 0.2], noise=0.01)
    close_loop(plant, mpc, [0, 0], 300, noise=[0.01, 0.03])
    assert_allclose(mpc.health.prediction_error, [0.9, 2.7], rtol=0.2)
    close_loop(plant, mpc, [1, 1], 300)
    assert_allclose(mpc.health.input_at_limit, [0.5, 0], atol=0.03)
    assert_allclose(mpc.health.output_at_limit, [0, 0.5], atol=0.03)
    assert "prediction error" in repr(mpc.health)
