import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from tests.systems import Linear, reservoir_step

LOW, HIGH, OUTPUT_RANGE = np.array([-2, -1]), np.array([2, 3]), np.array([(-3, 3), (-2, 4)])
SETPOINTS = dpc.random_steps(600, low=[-0.7, -0.3], high=[0.7, 1], hold=40, seed=5)


def make_plant():
    return Linear(np.diag([0.6, 0.5]), [[0.4, 0.1], [-0.1, 0.5]], np.eye(2))


def make(**options):
    defaults = {"u_min": LOW, "u_max": HIGH, "output_range": OUTPUT_RANGE, "n_units": 45}
    return dpc.InverseController(**({"u0": [0, 0], "delay": 2, "leak": 0.6} | defaults | options))


def plant_log(n_samples=3000):
    u, plant = dpc.random_steps(n_samples, low=LOW, high=HIGH, hold=(1, 10)), make_plant()
    return u, np.vstack([plant.measure(), *map(plant.step, u[:-1])])


def unit(values, low, high):
    return 2 * (values - low) / (high - low) - 1


@pytest.mark.parametrize("options", [{}, {"density": 0.1, "n_units": 101}, {"n_units": 7}])
def test_each_input_is_that_of_the_plain_method(instruction_set, options):
    controller = make(exploration=0, du_max=0.8, forgetting=1.0, **options)
    reservoir, theta = controller.reservoir, controller.readout_.copy()
    log = dpc.run_loop(make_plant(), controller, SETPOINTS[:150])
    y, targets = (unit(values, *OUTPUT_RANGE.T) for values in (log.y, log.setpoint))
    learner = actor = np.zeros(reservoir.n_units)
    covariance, u = 100 * np.eye(len(actor)), np.zeros(2)
    for k in range(len(log)):
        learner = reservoir_step(reservoir, learner, np.r_[y[k - 2 if k >= 2 else k], y[k]])
        if k >= 2:
            gain = covariance @ learner / (1 + learner @ covariance @ learner)
            theta += np.outer(unit(log.u[k - 2], LOW, HIGH) - theta @ learner, gain)
            covariance -= np.outer(gain, learner @ covariance)
        actor = reservoir_step(reservoir, actor, np.r_[y[k], targets[k]])
        wanted = LOW + (theta @ actor + 1) / 2 * (HIGH - LOW)
        assert_allclose(log.u[k], wanted.clip(u - 0.8, u + 0.8).clip(LOW, HIGH), atol=1e-8)
        u = log.u[k]


@pytest.mark.parametrize("logarithmic", [False, True])
def test_the_observer_and_the_logarithm_are_those_of_the_plain_method(logarithmic):
    low, high, warp = np.array([0.1, 0.2]), np.array([2, 3]), np.log if logarithmic else np.array
    controller = make(
        u0=[1, 1],
        u_min=low,
        u_max=high,
        observer_gain=0.3,
        logarithmic=logarithmic,
        exploration=0,
        forgetting=1.0,
    )
    reservoir, theta = controller.reservoir, controller.readout_.copy()
    log = dpc.run_loop(make_plant(), controller, SETPOINTS[:120] + 1.2)
    y, targets = (unit(values, *OUTPUT_RANGE.T) for values in (log.y, log.setpoint))
    u = unit(warp(log.u), warp(low), warp(high))
    learner = actor = np.zeros(reservoir.n_units)
    covariance, miss = 100 * np.eye(len(actor)), np.zeros(2)
    for k in range(len(log)):
        learner = reservoir_step(reservoir, learner, np.r_[y[k - 2 if k >= 2 else k], y[k]])
        if k >= 2:
            gain = covariance @ learner / (1 + learner @ covariance @ learner)
            theta += np.outer(u[k - 2] - theta @ learner, gain)
            covariance -= np.outer(gain, learner @ covariance)
            miss += 0.3 * (u[k - 2] - theta @ learner - miss)
        actor = reservoir_step(reservoir, actor, np.r_[y[k], targets[k]])
        assert_allclose(u[k], (theta @ actor + miss).clip(-1, 1), atol=1e-7)
    assert (np.abs(u) < 0.99).sum() > 20


def make_calm(**options):
    return dpc.InverseController.calm(
        u0=[0, 0], u_min=LOW, u_max=HIGH, output_range=OUTPUT_RANGE, n_units=45, delay=2, **options
    )


def test_the_observer_removes_the_offset_of_a_load_with_learning_off():
    def offset(**options):
        controller, plant, y = make_calm(**options).pretrain(*plant_log()), make_plant(), [0, 0]
        controller.learning = False
        for _ in range(500):
            y = plant.step(controller.step(y, [0.3, 0.5]) + 0.4)
        return np.abs(y - [0.3, 0.5]).max()

    assert offset() < 1e-6
    assert offset(observer_gain=0) > 0.05


def test_the_observer_does_not_wind_up_at_a_limit():
    controller, plant = make_calm().pretrain(*plant_log()), make_plant()
    assert_array_equal(dpc.run_loop(plant, controller, [[2.9, 3.9]], n_samples=1000).u[-1], HIGH)
    assert np.abs(dpc.run_loop(plant, controller, [[0, 0]], n_samples=60).y[-1]).max() < 0.05


def test_a_logarithmic_controller_takes_an_applied_input_of_zero():
    controller = make(u0=[1, 1], u_min=0.1, logarithmic=True, observer_gain=0.1)
    for _ in range(10):
        controller.report_applied([0, -0.5])
        assert (controller.step([1, 1], [1, 1]) >= 0.1).all()
        assert controller.status is dpc.Status.OK


def test_it_learns_within_its_limits():
    log = dpc.run_loop(make_plant(), make(du_max=[0.5, 0.7]), SETPOINTS)
    assert np.abs(log.y - log.setpoint)[319::40].max() < 0.05
    assert ((log.u >= LOW) & (log.u <= HIGH)).all()
    assert (np.abs(np.diff(log.u, axis=0, prepend=0)) <= [0.5, 0.7]).all()


def test_new_limits_bind_at_once_and_bad_ones_change_nothing():
    controller = make(du_max=0.01)
    controller.configure(u_min=[1, 1], u_max=[1.5, 1.5])
    assert_array_equal(controller.step([0, 0], [0, 0]), [1, 1])
    with pytest.raises(ValueError, match="crossed"):
        controller.u_max = 0
    with pytest.raises(AttributeError, match="umax"):
        controller.umax = 2
    assert_array_equal(controller.u_max, [1.5, 1.5])


def test_frozen_it_controls_and_learns_nothing():
    controller = make().pretrain(*plant_log())
    controller.learning, before = False, controller.readout_.copy()
    log = dpc.run_loop(make_plant(), controller, SETPOINTS)
    assert_array_equal(controller.readout_, before)
    assert np.abs(log.y - log.setpoint)[79::40].max() < 0.1


def test_pretraining_is_ridge_regression_within_each_stretch():
    (u, y), controller = plant_log(400), make(forgetting=1.0)
    y[200] = np.nan
    controller.pretrain(u, y)
    scaled, state, rows, targets = unit(y, *OUTPUT_RANGE.T), np.zeros(45), [], []
    for k in np.delete(np.arange(400), 200):
        age = k if k < 200 else k - 201
        then = scaled[k - 2] if k >= 2 and k != 202 else scaled[k]
        state = reservoir_step(controller.reservoir, state, np.r_[then, scaled[k]])
        if age >= 2 + 7:
            rows.append(state)
            targets.append(unit(u[k - 2], LOW, HIGH))
    x = np.array(rows)
    expected = np.linalg.solve(x.T @ x + np.eye(45) / 100, x.T @ targets)
    assert_allclose(controller.readout_, expected.T, atol=1e-8)


@pytest.mark.parametrize("source", ["log", "model", "plant"])
def test_pretrained_it_starts_with_no_bump_and_no_shaking(source):
    controller, untrained = make(), dpc.run_loop(make_plant(), make(), SETPOINTS[:200])
    if source == "log":
        controller.pretrain(*plant_log())
    else:
        model = dpc.ESN(30).fit(*plant_log()) if source == "model" else make_plant()
        controller.pretrain_on(model, 3000)
    log = dpc.run_loop(make_plant(), controller, SETPOINTS[:200])
    assert_array_equal(log.u[0], [0, 0])
    assert log.e_t < untrained.e_t / 2
    assert log.delta_u < untrained.delta_u / 2


def test_a_preview_aims_one_delay_ahead():
    seeing = dpc.run_loop(make_plant(), make(), SETPOINTS, preview=True)
    shifted = dpc.run_loop(make_plant(), make(), SETPOINTS[2:], n_samples=len(SETPOINTS))
    assert_array_equal(seeing.u, shifted.u)


def test_explored_together_the_inputs_move_as_one():
    controller = dpc.InverseController(
        u0=[0, 0], u_min=-1, u_max=1, output_range=(-2, 2), n_units=45, explore_together=True
    )
    log = dpc.run_loop(Linear(0.5, [[0.5, 0.3]], 1), controller, np.full(500, 0.7))
    assert_array_equal(log.u[:, 0], log.u[:, 1])
    assert log.y[-1, 0] == pytest.approx(0.7, abs=0.01)


def test_a_pair_that_spans_a_bad_measurement_teaches_nothing():
    controller, changed = make(), []
    for k, y in enumerate(plant_log(12)[1]):
        before = controller.readout_.copy()
        controller.step([np.nan, y[1]] if k == 6 else y, [0, 0])
        changed.append((controller.readout_ != before).any())
    assert list(np.flatnonzero(~np.array(changed))) == [0, 1, 6, 8]


def test_it_recovers_after_a_long_quiet_spell():
    controller, plant = make(forgetting=0.99).pretrain(*plant_log()), make_plant()
    dpc.run_loop(plant, controller, [[0.2, 0.2]], n_samples=20_000)
    log = dpc.run_loop(plant, controller, SETPOINTS)
    assert not log.faults.any()
    assert np.median(np.abs(log.y - log.setpoint)[39::40]) < 0.05


@pytest.mark.parametrize(
    "options", [{}, {"observer_gain": 0.1, "logarithmic": True, "u0": [1, 1], "u_min": 0.1}]
)
def test_a_saved_or_copied_controller_goes_on_alike(tmp_path, options):
    controller, plant = make(du_max=0.5, output_names=["a", "b"], dt=3, **options), make_plant()
    dpc.run_loop(plant, controller, SETPOINTS[:50])
    controller.save(tmp_path / "controller.npz")
    twins = [
        dpc.load(tmp_path / "controller.npz"),
        pickle.loads(pickle.dumps(controller)),
        copy.deepcopy(controller),
    ]
    expected = dpc.run_loop(copy.deepcopy(plant), controller, SETPOINTS[:100]).u
    for twin in twins:
        assert (twin.output_names, twin.dt) == (("a", "b"), 3)
        assert_array_equal(dpc.run_loop(copy.deepcopy(plant), twin, SETPOINTS[:100]).u, expected)


def test_a_saved_calm_controller_keeps_its_moves():
    """The fixture and what it gave when saved are never regenerated."""
    folder = Path(__file__).parents[2] / "fixtures" / "v1-calm"
    log = dpc.run_loop(make_plant(), dpc.load(folder / "controller.npz"), [[1, 1.5]], n_samples=40)
    assert_allclose(log.u, np.loadtxt(folder / "moves.txt"), atol=1e-7)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make(u0=[5, 0]), "outside its limits"),
        (lambda: make(u_max=np.inf), "u_max"),
        (lambda: make(output_range=(1, 1)), "low below high"),
        (lambda: make(delay=0), "delay"),
        (lambda: make(exploration=-1), "exploration"),
        (lambda: make(observer_gain=2), "observer_gain"),
        (lambda: make(logarithmic=True), "positive u_min"),
        (
            lambda: make(u0=[1, 1], u_min=0.1).set_state(
                make(u0=[1, 1], u_min=0.1, logarithmic=True).get_state()
            ),
            "other scales",
        ),
        (lambda: make(du_max=-1), "du_max"),
        (lambda: make().step([0], [0, 0]), r"y must have shape \(2,\)"),
        (lambda: make().step([0, 0], [0, 0, 0]), "setpoint must have shape"),
        (lambda: make().pretrain(*plant_log(5)), "too little data"),
        (lambda: make().pretrain(np.arange(50), np.arange(50)), "the log has the channels"),
        (lambda: make(dt=60).pretrain(dpc.Record(*plant_log(50), dt=1)), "dt of the log is 1"),
        (lambda: make().set_state(make(seed=1).get_state()), "another reservoir"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
