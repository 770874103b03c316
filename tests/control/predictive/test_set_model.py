"""A running controller takes a new model, and goes on like one that had it all along."""

import copy
import functools
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from tests.control.predictive.loops import close_loop, identified, integrator, lags, unstable

LIMITS = {"u0": [0, 0], "u_min": -1.5, "u_max": 1.5}
SETPOINT, LOAD = np.array([0.5, -0.3]), np.array([0.1, -0.15])


def make_plant(**options):
    return lags([[1.0, 0.4], [-0.3, 0.8]], [[12, 7], [9, 15]], 3, **options)


@functools.cache
def fitted(family):
    models = {
        "process": dpc.ProcessModel,
        "subspace": lambda: dpc.Subspace(8),
        "narmax": lambda: dpc.NARMAX(output_lags=2, input_lags=5, degree=2),
        "esn": lambda: dpc.ESN(40, ridge=1e-4),
    }
    return identified(models[family](), make_plant())


def make(kind, model, **options):
    if kind == "DRTO":
        return dpc.DRTO(model, lambda y, u: ((y - SETPOINT) ** 2).sum(axis=1), **LIMITS)
    return getattr(dpc, kind)(model, **LIMITS | options)


def upset(controller, at_rest):
    """It ends a few samples into a load and a step of the set-points."""
    plant, is_drto = make_plant(), isinstance(controller, dpc.DRTO)
    close_loop(plant, controller, None if is_drto else [0, 0], at_rest, noise=0.005)
    setpoint = None if is_drto else SETPOINT
    close_loop(plant, controller, setpoint, 9, load=LOAD, noise=0.005)
    return plant, setpoint


@pytest.mark.parametrize("at_rest", [30, 1500], ids=["young", "older than its history"])
@pytest.mark.parametrize(
    ("kind", "family"),
    [*(("MPC", each) for each in ("process", "subspace", "narmax", "esn")), ("PNMPC", "esn")],
)
def test_the_same_model_changes_no_move_in_the_middle_of_an_upset(kind, family, at_rest):
    controller = make(kind, fitted(family))
    plant, setpoint = upset(controller, at_rest)
    twin, twins_plant = copy.deepcopy((controller, plant))
    controller.set_model(copy.deepcopy(fitted(family)))
    moves, expected = (
        close_loop(*loop, setpoint, 60, load=LOAD, noise=0.005).u
        for loop in ((plant, controller), (twins_plant, twin))
    )
    assert_allclose(moves, expected, atol=1e-9)


@pytest.mark.parametrize("family", ["process", "subspace"])
def test_a_history_that_starts_in_mid_run_is_enough(family):
    controller = make("MPC", fitted(family))
    plant, setpoint = upset(controller, 10)
    close_loop(plant, controller, -setpoint, 995, load=-LOAD, noise=0.005)
    close_loop(plant, controller, setpoint, 9, load=LOAD, noise=0.005)
    twin = copy.copy(controller)
    for other in ("esn", family):
        controller.set_model(fitted(other))
    y = plant.measure()
    assert_allclose(controller.step(y, setpoint), twin.step(y, setpoint), atol=1e-4)


@pytest.mark.parametrize("kind", ["MPC", "PNMPC", "DRTO"])
@pytest.mark.parametrize(("old", "new"), [("esn", "process"), ("process", "narmax")])
def test_the_estimates_are_those_of_a_controller_that_watched_all_along(kind, old, new):
    controller, watcher, plant = make(kind, fitted(old)), make(kind, fitted(new)), make_plant()
    watcher.to_manual()
    rng, setpoint = np.random.default_rng(0), None if kind == "DRTO" else SETPOINT
    for k in range(40):
        y = plant.measure() + 0.005 * rng.normal(size=2)
        y[0] = np.nan if k % 7 == 3 else y[0]
        u = controller.step(y, setpoint) * (0.5 if k == 20 else 1)
        watcher.step(y, setpoint)
        for each in (controller, watcher):
            each.report_applied(u)
        plant.step(u + LOAD)
    controller.set_model(fitted(new))
    watcher.to_automatic()
    assert controller.model is fitted(new)
    assert controller.horizon == watcher.horizon
    assert_allclose(controller.offset, watcher.offset, atol=1e-12)
    if fitted(new).stepper()._is_linear and kind != "DRTO":  # others start from their last plan
        y = plant.measure()
        assert_allclose(controller.step(y, setpoint), watcher.step(y, setpoint), atol=1e-9)


@pytest.mark.parametrize("plant", [integrator, unstable])
def test_a_plant_with_no_rest_keeps_its_load(plant):
    mpc, running = dpc.MPC(plant(), u0=0, u_min=-3, u_max=3), plant()
    close_loop(running, mpc, 0.4, 1500, load=0.2)
    u = mpc.model_inputs
    for model in (lags([[1.0]]), plant()):
        mpc.set_model(model)
    assert_allclose(close_loop(running, mpc, 0.4, 50, load=0.2).u, np.tile(u, (50, 1)), atol=1e-3)


def test_what_was_named_stays_and_the_rest_is_chosen_again():
    slow = lags([[2.0, 0.4], [-0.3, 0.8]], 40, 10)
    mpc = make("MPC", fitted("process"), speed=2, moves=5, y_valid=(-5, 5))
    mpc.configure(noise=0.02, du_max=0.1)
    mpc.to_manual([0.2, 0.1])
    mpc.step([0, 0], SETPOINT)
    mpc.set_model(slow)
    new = make("MPC", slow, speed=2, moves=5, noise=0.02, du_max=0.1)
    assert str(mpc) == str(new).replace(" samples of 1,", " samples,")  # it keeps its own dt
    assert_array_equal([mpc.du_max, mpc.u_max], [[0.1, 0.1], [1.5, 1.5]])
    assert_array_equal(mpc.step([6, 0], SETPOINT), [0.2, 0.1])
    assert (mpc.status, mpc.rejected.tolist()) == ("manual", [True, False])


def test_a_checkpoint_keeps_what_was_named_and_the_recent_samples():
    first, second = make("MPC", fitted("process")), make("MPC", fitted("process"))
    first.move_weight = 3
    plant, setpoint = upset(first, 30)
    second.set_state(first.get_state())
    for each in (first, second):
        each.set_model(fitted("subspace"))
    assert str(second) == str(first)
    assert_array_equal(second.move_weight, [3, 3])
    assert_array_equal(
        second.step(plant.measure(), setpoint), first.step(plant.measure(), setpoint)
    )

    third = make("MPC", fitted("subspace"))
    third.set_state(first.get_state())
    assert_array_equal(third.step([0, 0], setpoint), first.step([0, 0], setpoint))


def test_a_checkpoint_keeps_its_tuning_where_a_new_controller_would_choose_another():
    first, second = make("MPC", fitted("esn")), make("MPC", fitted("esn"), u0=[0.8, -0.8])
    assert not np.allclose(first.move_weight, second.move_weight, rtol=1e-3)
    second.set_state(first.get_state())
    assert_array_equal(second.move_weight, first.move_weight)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (lambda: lags([[1.0, 0.4]]), r"channels \['y1'\], but the controller \['level', 'temp'\]"),
        (lambda: make_plant(output_names=["temp", "level"]), "channels"),
        (lambda: make_plant(output_names=["flow", "temp"]), "channels"),
        (lambda: make_plant(dt=2), "the dt of the model is 2, but the controller's is 1"),
        (dpc.Subspace, "not fitted|fit"),
        (lambda: "unit.npz", "stepper"),
    ],
)
def test_a_model_that_does_not_fit_changes_nothing(model, cause):
    mpc = make("MPC", make_plant(output_names=["level", "temp"], dt=1))
    upset(mpc, 5)
    before, shown = mpc.get_state(), str(mpc)
    with pytest.raises(ValueError, match=cause):
        mpc.set_model(model())
    assert str(mpc) == shown
    for name, value in mpc.get_state().items():
        assert_array_equal(value, before[name])


def test_a_model_without_names_takes_the_controllers():
    mpc = make("MPC", make_plant(output_names=["level", "temp"], dt=1))
    mpc.set_model(fitted("process"))
    assert (mpc.output_names, mpc.dt) == (("level", "temp"), 1)


class Slow:
    """A model whose set-up lasts until the loop has made more steps."""

    def __init__(self):
        self.is_asked, self.may_answer = threading.Event(), threading.Event()

    def stepper(self, u0=None):
        self.is_asked.set()
        assert self.may_answer.wait(60)
        return fitted("process").stepper(u0)

    def _traits(self):
        return fitted("process")._traits()


def test_the_loop_goes_on_while_another_thread_sets_the_model_up():
    mpc, slow = make("MPC", fitted("process")), Slow()
    plant, setpoint = upset(mpc, 10)
    thread = threading.Thread(target=mpc.set_model, args=[slow])
    thread.start()
    assert slow.is_asked.wait(60)
    close_loop(plant, mpc, setpoint, 5, load=LOAD)
    mpc.configure(speed=0.5, u_max=1.2)
    twin, twins_plant = copy.deepcopy((mpc, plant))
    slow.may_answer.set()
    moves = []
    while thread.is_alive() or len(moves) < 100:
        moves += [*close_loop(plant, mpc, setpoint, 1, load=LOAD).u]
    assert (mpc.model, mpc.speed, mpc.u_max[0]) == (slow, 0.5, 1.2)
    expected = close_loop(twins_plant, twin, setpoint, len(moves), load=LOAD).u
    assert_allclose(moves, expected, atol=0.04)
