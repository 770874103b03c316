"""MPC says when it cannot do its job, and names the signal and the cause."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc
from tests.control.predictive.loops import close_loop, integrator, lags, unstable
from tests.systems import Linear

NAN, INF = np.nan, np.inf
NAMES = {"input_names": ["steam"], "output_names": ["T"]}


def heater(gain=1.0, **options):
    return lags([[gain]], **NAMES, **options)


def test_a_setpoint_beyond_a_valves_reach_until_it_is_withdrawn():
    plant, mpc = heater(), dpc.MPC(heater(), u0=0, u_min=-1, u_max=1)
    run = close_loop(plant, mpc, 1.2, 100, noise=0.005)
    assert set(run.status[60:]) == {"stuck"}
    assert "'T' is stuck at" in mpc.message
    assert "set-point of 1.2: 'steam' is at its upper limit" in mpc.message
    assert close_loop(plant, mpc, 0.5, 60).statuses == {"ok"}
    assert mpc.message == ""


@pytest.mark.parametrize(
    ("options", "setpoint", "words"),
    [
        ({"y_max": [INF, 0.1]}, [1, NAN], "the limit on 'y2' stands against it"),
        ({}, [1, -1], "more set-points than inputs"),
        ({"in_service": False}, [1, NAN], "'u1' is out of service"),
        ({"y_min": [0.5, -INF], "u_max": 0.2}, [NAN, NAN], "limit of 0.5: 'u1' is at its upper"),
    ],
)
def test_the_cause_of_being_stuck_is_named(options, setpoint, words):
    mpc = dpc.MPC(lags([[1], [1]]), u0=0, **options)
    close_loop(lags([[1], [1]]), mpc, setpoint, 150)
    assert mpc.status == "stuck"
    assert words in mpc.message


@pytest.mark.parametrize("limits", [{}, {"u_min": -1, "u_max": 1}])
@pytest.mark.parametrize(
    "plant", [heater(-1), heater(0), heater(4, dead_time=6)], ids=["sign", "dead valve", "delay"]
)
def test_a_plant_that_is_not_the_models_is_never_ok(plant, limits):
    mpc = dpc.MPC(heater(), u0=0, **limits)
    run = close_loop(plant.select(), mpc, 0.3, 200)
    assert "ok" not in run.status[100:]
    assert np.isfinite(run.u).all()
    assert "'T'" in mpc.message or run.status[-1] == "bad_setpoint"


def test_a_model_that_no_longer_predicts_is_told_even_at_the_setpoint():
    plant, mpc = heater(), dpc.MPC(heater(), u0=0)
    assert close_loop(plant, mpc, 0, 200, noise=0.005).statuses == {"ok"}
    close_loop(plant, mpc, 0, 200, noise=0.08)
    assert mpc.status == "model_mismatch"
    assert "no longer predicts 'T'" in mpc.message


@pytest.mark.parametrize("fault", [NAN, -9999, 65535])
def test_a_lost_sensor_is_no_longer_chased_while_the_others_go_on(fault):
    plant = lags(np.eye(2))
    mpc = dpc.MPC(plant, u0=[0, 0], sensor_timeout=20)
    close_loop(plant, mpc, [0.2, 0.2], 60)
    lost = close_loop(plant, mpc, [0.2, 0.2], 30, sensor=lambda k, y: [y[0], fault])
    assert list(lost.status) == ["ok"] * 20 + ["sensor_lost"] * 10
    assert mpc.message.startswith("'y2' ")
    lost = close_loop(plant, mpc, [0.5, 0.9], 300, sensor=lambda k, y: [y[0], fault])
    assert_allclose(lost.y[-1], [0.5, 0.2], atol=1e-3)
    back = close_loop(plant, mpc, [0.5, 0.9], 60)
    assert back.statuses == {"ok"}
    assert_allclose(back.y[-1], [0.5, 0.9], atol=1e-3)


def test_an_output_that_nobody_cares_about_may_be_silent():
    plant = lags([[1], [1]])
    run = close_loop(plant, dpc.MPC(plant, u0=0), [0.4, NAN], 200, sensor=lambda k, y: [y[0], NAN])
    assert run.statuses == {"ok"}
    assert run.y[-1, 0] == pytest.approx(0.4)


@pytest.mark.parametrize("make", [integrator, unstable])
def test_a_runaway_model_comes_back_after_a_long_silence(make):
    mpc = dpc.MPC(make(), u0=0, u_min=-1, u_max=1)
    close_loop(make(), mpc, 0.3, 5, load=0.05)
    for _ in range(1500):
        assert abs(mpc.step(None, 0.3)) <= 1
    assert mpc.status == "sensor_lost"
    mpc.report_applied(0)
    assert close_loop(make(), mpc, 0.3, 300).y[-1] == pytest.approx(0.3, abs=1e-3)


def test_a_bad_disturbance_keeps_its_last_value_and_is_told():
    plant = lags([[1, 1]], input_names=["valve", "wind"])
    mpc = dpc.MPC(plant, u0=0, disturbances=["wind"], d0=0)
    close_loop(plant, mpc, 0.5, 20, disturbance=0.2)
    run = close_loop(plant, mpc, 0.7, 100, disturbance=-9999)
    assert (mpc.status, mpc.model_inputs[1]) == ("sensor_lost", 0.2)
    assert "'wind' gives a reading that cannot be true" in mpc.message
    assert run.y[-1] == pytest.approx(0.7, abs=1e-3)


@pytest.mark.parametrize("setpoint", [INF, 1e300])
def test_a_bad_setpoint_holds_the_input(setpoint):
    mpc = dpc.MPC(heater(), u0=0.1)
    assert (mpc.step(0.1, setpoint), mpc.status) == (0.1, "bad_setpoint")


def test_a_model_that_cannot_be_stepped_is_told_and_starts_again():
    class Fragile(Linear):
        broken = False

        def step(self, u):
            if Fragile.broken:
                raise dpc.DivergenceError("gone", 0)
            return super().step(u)

    plant, mpc = Linear(0.8, 0.2, 1), dpc.MPC(Fragile(0.8, 0.2, 1), u0=0, horizon=10)
    before = close_loop(plant, mpc, 1, 3)
    Fragile.broken = True
    during = close_loop(plant, mpc, 1, 3)
    Fragile.broken = False
    after = close_loop(plant, mpc, 1, 80)
    assert (during.statuses, after.statuses) == ({"model_failed"}, {"ok"})
    assert (during.u == before.u[-1]).all()
    assert after.y[-1] == pytest.approx(1, abs=1e-3)


def peaked(x, u, p):
    """Its gain reverses at u = 1."""
    return (2 * u[0] - u[0] ** 2 - x[0]) / 5


@pytest.fixture(scope="module")
def narrow():
    plant = dpc.plants.ODEPlant(peaked, x0=[0.51], u0=[0.3], dt=1, method="rk4")
    u = dpc.random_steps(1500, low=0, high=0.6, hold=(3, 30))
    model = dpc.NARMAX(output_lags=1, input_lags=1, degree=2, input_range=(0, 3))
    return plant, model.fit(u, plant.simulate(u))


def test_a_nonlinear_model_keeps_to_its_tested_inputs_and_says_so(narrow, tmp_path):
    plant, model = narrow
    model.save(tmp_path / "model.npz")
    mpc = dpc.MPC(dpc.load(tmp_path / "model.npz"), u0=0.3, u_min=0, u_max=3)
    assert close_loop(plant.select(), mpc, 0.95, 150).u.max() <= 0.6
    assert mpc.status == "stuck"
    assert "range that the model was tested on" in mpc.message
    bold = dpc.MPC(model, u0=0.3, u_min=0, u_max=3, extrapolate=True)
    assert close_loop(plant.select(), bold, 0.95, 150).y[-1] == pytest.approx(0.95, abs=1e-3)


def test_a_start_outside_the_tested_inputs_is_told_and_makes_no_jump(narrow):
    plant, mpc = narrow[0].select(), dpc.MPC(narrow[1], u0=0.8, du_max=0.01)
    y = plant.settle(0.8)
    assert close_loop(plant, mpc, y, 5).u == pytest.approx(0.8)
    assert mpc.status == "untested_input"
    assert "'u1' is 0.8, outside the range" in mpc.message
    assert close_loop(plant, mpc, 0.6, 200).status[-1] == "ok"


@pytest.mark.parametrize("n_samples", [1500, pytest.param(30_000, marks=pytest.mark.study)])
def test_mixed_faults_raise_nothing_and_break_no_limit(n_samples):
    from examples.mpc_faults import endure

    assert endure(n_samples) == {"broken limits": 0, "recovered": True}
