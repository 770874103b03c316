import copy
import pickle

import numpy as np
import osqp
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from tests.control.predictive.loops import without_its_own_solver
from tests.systems import Linear

LAG = Linear(0.8, 0.2, 1)


def constant(value, samples=80):
    return np.tile(np.array(value, float), (samples, 1))


def test_removes_the_offset_from_a_wrong_model():
    log = dpc.run_loop(Linear(0.85, 0.21, 1, bias=0.7), dpc.PNMPC(LAG, u0=0), constant(2, 150))
    assert log.y[-1] == pytest.approx(2, abs=1e-6)


def test_offset_follows_the_filter_equations():
    controller = dpc.PNMPC(LAG, u0=0, du_max=0, offset_gain=0.4, offset_filter=0.25)
    offset = change = 0.0
    for y in (0, 1, 1, -2, 0.5):
        change = 0.4 * 0.75 * (y - offset) + 0.25 * change
        offset += change
        assert controller.step(y, 0) == 0
        assert controller.offset == pytest.approx(offset)


def test_takes_over_a_plant_at_rest_without_a_bump(model):
    controller = dpc.PNMPC(model, u0=[17, 0.5])
    far_from_the_model = [380, 9e4]
    for _ in range(20):
        assert_allclose(
            controller.step(far_from_the_model, far_from_the_model), [17, 0.5], atol=1e-8
        )


def test_an_output_limit_wins_over_the_setpoint():
    log = dpc.run_loop(LAG.stepper(), dpc.PNMPC(LAG, u0=0, y_max=0.6), constant(1))
    assert log.y.max() <= 0.6 + 1e-8
    assert log.y[-1] == pytest.approx(0.6, abs=1e-6)


def test_returns_inside_a_limit_that_dead_time_makes_impossible_at_first():
    delayed = Linear([[0, 0, 0], [1, 0, 0], [0, 0.2, 0.8]], [[1], [0], [0]], [[0, 0, 1]])
    log = dpc.run_loop(
        delayed.stepper([1]), dpc.PNMPC(delayed, u0=1, y_max=0.5, du_max=0.3), constant(1)
    )
    assert (log.status == "ok").all()
    assert log.y[10:].max() <= 0.5 + 1e-8


def test_preview_moves_ahead_of_the_setpoint_and_tracks_better():
    setpoints = np.r_[np.zeros(40), np.ones(40)]
    late, early = (
        dpc.run_loop(LAG.stepper(), dpc.PNMPC(LAG, u0=0, horizon=10), setpoints, preview=on)
        for on in (False, True)
    )
    assert abs(late.u[39, 0]) < 1e-9 < 0.3 < early.u[39, 0]
    assert dpc.mse(setpoints, early.y) < 0.5 * dpc.mse(setpoints, late.y)


def test_a_measured_disturbance_is_cancelled_before_it_shows():
    plant = Linear(0.8, [[0.4, 0.2]], 1)
    load = np.r_[np.zeros(10), np.ones(30)]
    controller = dpc.PNMPC(plant, u0=0, disturbances=["u1"], d0=0, move_weight=0)
    log = dpc.run_loop(plant.stepper(), controller, constant(0, 40), disturbances=load)
    assert_allclose(log.u, np.c_[load, -2 * load], atol=1e-5)
    assert np.abs(log.y).max() < 1e-6


def test_disturbance_preview_helps_a_slow_actuator():
    plant, load = Linear(0.8, [[0.2, 0.2]], 1), np.r_[np.zeros(20), np.ones(30)]

    def worst(preview):
        controller = dpc.PNMPC(plant, u0=0, disturbances=[1], d0=0, du_max=0.15, horizon=10)
        log = dpc.run_loop(
            plant.stepper(), controller, constant(0, 50), disturbances=load, preview=preview
        )
        return np.abs(log.y).max()

    assert worst(True) < 0.6 * worst(False)


def test_limits_and_weights_change_while_running():
    plant, controller = LAG.stepper(), dpc.PNMPC(LAG, u0=0, du_max=0.1)

    def final(setpoint):
        return dpc.run_loop(plant, controller, constant(setpoint)).y[-1, 0]

    assert final(1) == pytest.approx(1, abs=1e-6)
    controller.y_max = 0.7
    assert final(1) == pytest.approx(0.7, abs=1e-6)
    controller.configure(y_max=None, u_max=0.2)
    assert controller.step(plant.measure(), 1) == 0.2
    controller.configure(u_max=None, output_weight=0)
    assert controller.step(plant.measure(), 1) == pytest.approx(0.2)
    with pytest.raises(ValueError, match="read-only"):
        copy.deepcopy(controller).u_max[0] = 5


def test_a_plant_serves_as_its_own_model():
    well = dpc.plants.GasLiftWell()
    controller = dpc.PNMPC(
        well,
        u0=well.inputs,
        output_weight=[1, 0],
        u_min=well.input_min,
        u_max=1,
        du_max=0.2,
        y_max=[np.inf, 110],
    )
    log = dpc.run_loop(well, controller, constant([188, np.nan], 150))
    assert log.y[-1, 0] == pytest.approx(188, abs=0.05)
    assert log.y[:, 1].max() < 110.1


def limited(model):
    return dpc.PNMPC(
        model, u0=[20, 0], u_min=[10, -2], u_max=[30, 2], du_max=[1, 0.2], y_max=[360, np.inf]
    )


@pytest.mark.parametrize(
    ("y", "setpoint", "status"),
    [
        ([np.nan, 1e5], [355, 1e5], "bad_measurement"),
        ([350, -np.inf], [355, 1e5], "bad_measurement"),
        ([1e300, 1e5], [355, 1e5], "bad_measurement"),
        (None, [355, 1e5], "bad_measurement"),
        ([350, 1e5], [np.nan, 1e5], "bad_setpoint"),
        ([350, 1e5], [355, 1e300], "bad_setpoint"),
    ],
)
def test_a_bad_sample_holds_the_input_and_the_next_good_one_recovers(model, y, setpoint, status):
    controller, plant = limited(model), model.stepper([20, 0])
    u = controller.step(plant.output(), [355, 1e5])
    for _ in range(3):
        plant.step(u)
        assert_array_equal(controller.step(y, setpoint), u)
        assert controller.status == status
        assert np.isnan(controller.prediction).all()
    for _ in range(100):
        u = controller.step(plant.step(u), [355, 1e5])
        assert controller.status is dpc.Status.OK
    assert_allclose(plant.output(), [355, 1e5], rtol=1e-4)


@pytest.mark.parametrize("bad", [np.nan, 1e30])
def test_a_bad_disturbance_holds_the_input_and_its_last_value(bad):
    controller = dpc.PNMPC(Linear(0.8, [[0.2, 0.2]], 1), u0=0, disturbances=[1], d0=0.5)
    assert controller.step(0, 1, disturbance=bad) == 0
    assert (controller.status, controller.model_inputs[1]) == ("bad_measurement", 0.5)
    assert controller.step(0, 1, disturbance=0.5) > 0


@pytest.mark.parametrize("poison", [np.nan, 2.1e9])
def test_a_failed_qp_holds_the_input_and_the_next_step_recovers(model, monkeypatch, poison):
    solve = osqp.OSQP.solve

    def failing(solver, **options):
        result = solve(solver, **options)
        result.x, result.info.status_val = np.full_like(result.x, poison), 3
        solver.warm_start(result.x)
        return result

    controller, twin = limited(model), limited(model)
    with monkeypatch.context() as patch:
        patch.setattr(osqp.OSQP, "solve", failing)
        patch.setattr("dpcfast.control.predictive._general_solvers._polished", lambda *_: False)
        without_its_own_solver(controller)
        assert_array_equal(controller.step([350, 1e5], [400, 2e5]), [20, 0])
    assert controller.status == "solver_failed"
    assert_allclose(
        controller.step([350, 1e5], [400, 2e5]), twin.step([350, 1e5], [400, 2e5]), atol=1e-6
    )
    assert controller.status == "ok"


@pytest.mark.parametrize("fault", ["NaN", "exception"])
def test_a_model_that_blows_up_is_restarted(fault):
    class Fragile(Linear):
        broken = False

        def step(self, u):
            if Fragile.broken and fault == "exception":
                raise dpc.DivergenceError("gone", 0)
            return super().step(u * (np.nan if Fragile.broken else 1))

    plant, controller = LAG.stepper(), dpc.PNMPC(Fragile(0.8, 0.2, 1), u0=0, horizon=10)
    before = dpc.run_loop(plant, controller, constant(1, 3))
    Fragile.broken = True
    during = dpc.run_loop(plant, controller, constant(1, 3))
    Fragile.broken = False
    after = dpc.run_loop(plant, controller, constant(1))
    assert (during.status == "model_failed").all()
    assert (during.u == before.u[-1]).all()
    assert (after.status == "ok").all()
    assert after.y[-1] == pytest.approx(1, abs=1e-5)


def test_copies_continue_identically_and_nothing_is_printed(model, capfd):
    controller, rng = limited(model), np.random.default_rng(0)
    samples = [350, 1e5] + rng.normal(size=(60, 2, 2)) * [10, 2000]
    for y, setpoint in samples[:20]:
        controller.step(y, setpoint)
    twins = [pickle.loads(pickle.dumps(controller)), copy.deepcopy(controller)]
    for y, setpoint in samples[20:]:
        expected = controller.step(y, setpoint)
        for twin in twins:
            assert_allclose(twin.step(y, setpoint), expected, rtol=0, atol=1e-12)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"u0": [1]}, r"u0 must have shape \(2,\)"),
        ({"u0": [np.nan, 0]}, r"u0\[0\] is NaN"),
        ({"u_max": 5}, r"u0\[0\] is 20.0, outside"),
        ({"u_min": [0, 1], "u_max": [30, -1]}, r"crossed: u_min\[1\] is 1 and u_max\[1\] is -1"),
        ({"y_min": np.inf}, "crossed: y_min"),
        ({"y_max": [np.nan, 1]}, "y_max holds NaN"),
        ({"du_max": -1}, "du_max must be at least 0"),
        ({"output_weight": [1, 1, 1]}, "output_weight must be one number"),
        ({"output_weight": 0, "move_weight": 0}, "all zero"),
        ({"horizon": 5, "moves": 6}, "moves must be an integer from 1 to 5"),
        ({"offset_filter": 1}, "offset_filter"),
        ({"disturbances": ["wind"]}, "names 'wind'"),
        ({"disturbances": [0, 1]}, "leave an input"),
        ({"disturbances": [1], "u0": 20}, "d0"),
    ],
)
def test_bad_options_are_named(model, options, message):
    with pytest.raises(ValueError, match=message):
        dpc.PNMPC(model, **{"u0": [20, 0]} | options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.step([1, 2, 3], [1, 2]), r"y must have shape \(2,\)"),
        (lambda c: c.step([1, 2], 5), "setpoint must have shape"),
        (lambda c: c.step([1, 2], [1, 2], disturbance=1), "it has 0"),
        (lambda c: c.configure(du_max=5, u_min=40), "crossed"),
        (lambda c: c.step(pd.Series({"P": 1e5, "T": 350}), [1, 2]), "the model takes them as"),
        (lambda c: c.configure(horizon=3), "cannot change"),
    ],
)
def test_bad_calls_are_named_and_change_nothing(model, call, message):
    controller = limited(model)
    before = pickle.dumps(controller)
    with pytest.raises(ValueError, match=message):
        call(controller)
    assert pickle.dumps(controller) == before


def test_a_plant_as_model_starts_at_rest_even_if_it_was_not():
    y = dpc.plants.GasLiftWell(P_res=220).settle([0.5, 0.4])
    controller = dpc.PNMPC(dpc.plants.GasLiftWell(P_res=220), u0=[0.5, 0.4])
    assert_allclose(controller.step(y, y), [0.5, 0.4], atol=1e-6)


def test_a_misspelt_limit_is_refused():
    with pytest.raises(AttributeError, match="no setting 'umax'"):
        dpc.PNMPC(LAG, u0=0).umax = 1


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        (dpc.plants.LinearPlant.from_lags([[1]], 10, 45), "ends inside the dead time"),
        (dpc.plants.LinearPlant(np.diag([0.99, 0.95]), [[0.02], [0.1]], [[1, -0.9]]), "inverse"),
        (dpc.plants.LinearPlant(1, 0.02, 1), "integrates"),
        (dpc.plants.LinearPlant(0.9999, 0.02, 1), "integrates"),
        (dpc.plants.LinearPlant(1.1, 0.02, 1), "unstable"),
    ],
)
def test_a_plant_that_it_cannot_hold_is_warned_of(plant, words):
    with pytest.warns(UserWarning, match=f"{words}.*use MPC"):
        dpc.PNMPC(plant, u0=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("time_constant", "dead_time"), [(0, 0), (10, 30), (150, 5)])
def test_a_plant_that_it_can_hold_is_not(time_constant, dead_time):
    plant = dpc.plants.LinearPlant.from_lags([[1]], time_constant, dead_time)
    assert dpc.PNMPC(plant, u0=0).step(0, 1) > 0
