"""MPC with its defaults: what it holds, and what it does with limits and spare inputs."""

import copy
from collections import deque
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import solve_discrete_are
from scipy.optimize import linprog

import dpcfast as dpc
from tests.control.predictive.loops import close_loop, identified, integrator, lags, unstable

NAN, INF = np.nan, np.inf
PLANTS = {
    "lag": lambda gain: lags([[gain]]),
    "large gain": lambda gain: lags([[300 * gain]], 20),
    "small gain": lambda gain: lags([[0.002 * gain]], 20),
    "dead time": lambda gain: lags([[gain]], 10, 60),
    "inverse response": lambda gain: dpc.plants.LinearPlant(
        np.diag([0.95, 0.7]), [[0.1], [0.3]], [[gain, -gain]]
    ),
    "integrator": lambda gain: dpc.plants.LinearPlant(1, 0.05 * gain, 1),
    "unstable": lambda gain: dpc.plants.LinearPlant(1.08, 0.1 * gain, 1),
}


@pytest.mark.parametrize("name", PLANTS)
def test_a_load_leaves_no_offset_though_the_gain_is_a_fifth_off(name):
    setpoint = {"large gain": 100, "small gain": 6e-4}.get(name, 0.3)
    mpc = dpc.MPC(PLANTS[name](1), u0=0, u_min=-1, u_max=1)
    run = close_loop(PLANTS[name](1.2), mpc, setpoint, 900, load=0.1)
    assert_allclose(run.y[-50:], setpoint, rtol=2e-3)
    assert run.statuses == {"ok"}


def test_the_load_on_an_integrator_is_estimated():
    mpc = dpc.MPC(integrator(), u0=0)
    close_loop(integrator(), mpc, 0, 300, load=0.2)
    assert mpc.loads == pytest.approx(0.2, abs=1e-4)


def test_elsewhere_the_load_and_the_bias_explain_it_together():
    mpc = dpc.MPC(unstable(), u0=0)
    close_loop(unstable(), mpc, 0, 300, load=0.2)
    assert mpc.loads + mpc.offset / unstable().gain[0] == pytest.approx(0.2, abs=1e-4)


FAMILIES = [
    dpc.Subspace(4),
    dpc.NARMAX(output_lags=1, input_lags=1, degree=2),
    dpc.ESN(60, leak=0.5),
    dpc.ESN(60, leak=0.5, feedback=True),
    dpc.Delayed(dpc.Subspace(4), 1),
    dpc.NeuralStateSpace(2, ridge=10, n_starts=1),
]


@pytest.mark.parametrize("model", FAMILIES, ids=repr)
def test_every_family_starts_with_no_bump_and_then_tracks(model):
    plant = lags([[1, 0.4], [-0.3, 0.8]], 6, 1, y0=[50, 7])
    mpc = dpc.MPC(identified(model, plant), u0=[0, 0], u_min=-1, u_max=1, du_max=0.2)
    assert_allclose(close_loop(plant, mpc, [50, 7], 10).u, 0, atol=1e-6)
    run = close_loop(plant, mpc, [50.4, 6.8], 300, load=[0.15, -0.1], noise=0.005)
    assert_allclose(run.y[-50:].mean(axis=0), [50.4, 6.8], atol=0.005)
    assert np.abs(np.diff(run.u, axis=0)).max() <= 0.2
    assert run.statuses == {"ok"}


@pytest.mark.filterwarnings("ignore:the model is unstable")
@pytest.mark.parametrize(
    "model",
    [dpc.Subspace(2), dpc.NARMAX(output_lags=2, input_lags=2, degree=2, refine=False)],
    ids=repr,
)
def test_a_fitted_integrator_takes_over_a_plant_at_rest_under_a_load(model):
    u = np.repeat(np.random.default_rng(0).uniform(0.3, 1, (60, 1)) * [1, -1, -1, 1], 8)
    model.fit(u, integrator().simulate(u) + np.random.default_rng(1).normal(0, 1e-4, (len(u), 1)))
    mpc, plant = dpc.MPC(model, u0=-0.2), integrator()
    assert_allclose(close_loop(plant, mpc, 0, 30, load=0.2).u, -0.2, atol=0.01)
    assert_allclose(close_loop(plant, mpc, 0.2, 200, load=0.3).y[-1], 0.2, atol=1e-3)


def exothermic(x, u, p):
    """Its middle steady state, at 0, is unstable."""
    return -x[0] + 3 * np.tanh(x[0] / 2) + u[0]


def test_an_unstable_plants_own_equations_hold_it():
    plant = dpc.plants.ODEPlant(exothermic, x0=[0], u0=[0], dt=0.2)
    run = close_loop(plant, dpc.MPC(plant, u0=0, u_min=-2, u_max=2), 0.5, 200, load=0.2)
    assert_allclose(run.y[-20:], 0.5, atol=1e-3)


def test_the_well_on_its_own_equations_stays_within_its_valves_range():
    well = dpc.plants.GasLiftWell()
    mpc = dpc.MPC(well, u0=well.inputs, du_max=0.2, y_max=[INF, 110])
    log = dpc.run_loop(well, mpc, [188, NAN], n_samples=200)
    assert log.y[-1, 0] == pytest.approx(188, abs=0.1)
    assert log.y[:, 1].max() < 110.3
    assert_array_equal([mpc.u_min, mpc.u_max], [well.input_min, well.input_max])


class Conveyor(dpc.Stepper):
    """As a user might write it, with a queue, a counter and an object of constants."""

    def __init__(self, u0=0.0):
        super().__init__([2], [4])
        self.belt, self.y, self.count = deque([u0] * 7), 2 * u0, 0
        self.constants = {"pole": 0.8, "gain": 2, "name": "belt"}

    def output(self):
        return np.array([self.y])

    measure = output

    def step(self, u):
        self.belt.append(u[0])
        pole, self.count = self.constants["pole"], self.count + 1
        self.y = pole * self.y + (1 - pole) * self.constants["gain"] * self.belt.popleft()
        return self.output()

    def stepper(self, u0=None):
        return type(self)(0.0 if u0 is None else u0[0])


def test_a_users_stepper_gives_the_moves_of_the_same_linear_plant(monkeypatch):
    monkeypatch.setattr(Conveyor, "_is_linear", True)  # so that both filters start settled
    same = lags([[2]], -1 / np.log(0.8), 7, input_range=(-1, 1), output_range=(-2, 2))
    runs = [
        close_loop(Conveyor(), dpc.MPC(model, u0=0, u_min=-1, u_max=1), 0.5, 60, 0.1, 0.01)
        for model in (Conveyor(), same)
    ]
    assert_allclose(runs[0].u, runs[1].u, atol=1e-5)


def test_a_stepper_whose_state_grows_is_refused_with_the_remedy():
    class Logging(Conveyor):
        def step(self, u):
            self.seen = [*getattr(self, "seen", []), u[0]]
            return super().step(u)

    with pytest.raises(ValueError, match="give it get_state"):
        dpc.MPC(Logging(), u0=0)


def test_the_first_move_is_near_that_of_the_infinite_horizon_regulator():
    plant = lags([[1]], 10, input_range=(-0.5, 0.5), output_range=(0, 2))
    pole, weight = np.exp(-0.1), 3.0
    a, b = np.array([[pole, 1 - pole], [0, 1]]), np.array([[1 - pole], [1]])
    p = solve_discrete_are(a, b, np.diag([1 / 4, 0]), weight)
    best = np.linalg.solve(weight + b.T @ p @ b, b.T @ p @ a) @ [0.1, 0.1]
    assert dpc.MPC(plant, u0=0, move_weight=weight).step(0, 0.1) == pytest.approx(best, rel=0.02)


def test_the_prediction_is_what_the_planned_ramps_do():
    plant = lags([[1, 0.4], [-0.3, 0.8]], [[6, 3], [9, 4]], 2)
    mpc = dpc.MPC(plant, u0=[0, 0], du_max=0.03, u_max=0.5, moves=[1, 2, 4, 8], horizon=30)
    mpc.step([0, 0], [1, 0.2])
    moves = np.repeat(mpc.planned_moves / mpc.blocks[:, None], mpc.blocks, axis=0)
    u = np.pad(moves, ((0, 31 - len(moves)), (0, 0))).cumsum(axis=0)
    assert_allclose(mpc.prediction, plant.simulate(u)[1:], atol=1e-9)
    assert (np.abs(moves).max(), u.max()) == pytest.approx((0.03, 0.45), abs=0.05)


def test_the_horizon_follows_the_dead_time_and_the_settling_time_and_is_printed():
    mpc = dpc.MPC(lags([[1]], 40, 100, output_names=["moisture"]), u0=0)
    assert mpc.horizon == pytest.approx(1.5 * (100 + 3 * 40), rel=0.02)
    assert f"horizon: {mpc.horizon} samples" in str(mpc)
    assert "moisture  1     102" in str(mpc)
    with pytest.warns(UserWarning, match="inside the dead time of 'moisture'"):
        dpc.MPC(lags([[1]], 40, 100, output_names=["moisture"]), u0=0, horizon=50)


def test_speed_orders_the_error_and_the_travel():
    runs = [
        close_loop(
            lags([[1]], 30), dpc.MPC(lags([[1]], 30), u0=0, speed=speed), 0.1, 200, noise=0.002
        )
        for speed in (0.5, 1, 2)
    ]
    errors = [np.abs(run.y[:40] - 0.1).sum() for run in runs]
    travel = [np.abs(np.diff(run.u[:, 0])).sum() for run in runs]
    assert errors[0] > 1.4 * errors[1] > 1.4**2 * errors[2]
    assert travel == sorted(travel)


def test_in_its_zone_an_output_is_left_alone_and_at_its_edge_it_is_held():
    plant, mpc = lags([[1]]), dpc.MPC(lags([[1]]), u0=0, y_min=-0.3, y_max=0.3)
    assert_allclose(close_loop(plant, mpc, NAN, 80, load=0.1).u, 0, atol=1e-9)
    run = close_loop(plant, mpc, NAN, 200, load=0.6)
    assert 0.25 < run.y[-1, 0] <= 0.3001
    assert run.statuses == {"ok"}


@pytest.mark.parametrize(("priority", "rest"), [([1, 0], 0.2), ([0, 1], 0.5)])
def test_the_limit_of_higher_priority_is_held_whatever_the_gains(priority, rest):
    """The first asks for u <= 0.2, and the second for u >= 0.5."""
    plant = lags([[0.02], [5]], [[4], [9]], output_range=(0, 2))
    limits = {"y_max": [0.004, INF], "y_min": [-INF, 2.5]}
    mpc = dpc.MPC(plant, u0=0, limit_priority=priority, **limits)
    assert close_loop(plant, mpc, [NAN, NAN], 150).u[-1] == pytest.approx(rest, abs=1e-3)


def test_a_spare_input_goes_to_its_target_with_no_offset():
    plant = lags([[1, 2]], [[3, 12]])
    mpc = dpc.MPC(plant, u0=[0, 0], u_target=[0.1, NAN])
    run = close_loop(plant, mpc, 1, 400, load=[0, 0.05])
    assert_allclose(run.u[-1], [0.1, 0.4], atol=2e-3)
    mpc.configure(u_target=[0.1, 0.1])
    assert close_loop(plant, mpc, 1, 300).y[-1] == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_costs_lead_to_the_optimum_of_the_linear_program(seed):
    rng = np.random.default_rng(seed)
    gain, cost = rng.uniform(0.3, 1.5, (2, 3)) * rng.choice([-1, 1], (2, 3)), rng.uniform(-2, 2, 3)
    plant = lags(gain, rng.uniform(3, 10, (2, 3)))
    mpc = dpc.MPC(plant, u0=[0, 0, 0], u_min=-1, u_max=1, y_max=[INF, 0.4], u_cost=cost)
    run = close_loop(plant, mpc, [0.2, NAN], 500)
    best = linprog(cost, gain[1:], [0.4], gain[:1], [0.2], bounds=(-1, 1))
    assert cost @ run.u[-1] == pytest.approx(best.fun, abs=0.01)
    assert np.abs(run.y[50:, 0] - 0.2).max() < 0.02
    assert run.y[:, 1].max() < 0.41


def test_an_input_goes_out_of_service_and_returns_with_no_bump():
    plant, mpc = lags([[1, 0.5]]), dpc.MPC(lags([[1, 0.5]]), u0=[0, 0])
    held = close_loop(plant, mpc, 0.3, 100).u[-1, 0]
    mpc.in_service = [False, True]
    run = close_loop(plant, mpc, 0.6, 100)
    assert_array_equal(run.u[:, 0], held)
    mpc.report_applied([0.1, run.u[-1, 1]])
    run = close_loop(plant, mpc, 0.6, 150)
    assert_allclose(run.u[-1], [0.1, 1], atol=1e-3)
    mpc.in_service = True
    assert_allclose(close_loop(plant, mpc, 0.6, 50).u, [[0.1, 1]] * 50, atol=1e-3)


def test_previews_and_a_measured_disturbance_are_acted_on_early():
    plant = lags([[1, 1]], 5, [[4, 0]])
    load, setpoints = np.r_[np.zeros(30), np.full(70, 0.3)], np.r_[np.zeros(60), np.full(40, 0.2)]

    def error(preview):
        mpc = dpc.MPC(plant, u0=0, disturbances=[1], d0=0)
        return dpc.run_loop(
            copy.copy(plant), mpc, setpoints, disturbances=load, preview=preview
        ).iae

    assert error(True) < 0.3 * error(False)


def test_a_slow_analyser_is_controlled_between_its_readings():
    def analyser(k, y):
        return np.array([y[0], y[1] if k % 15 == 3 else NAN])

    plant = lags([[1, 0.3], [0.5, 1]], 10)
    mpc = dpc.MPC(lags([[1, 0.3], [0.4, 1.2]], 10), u0=[0, 0])
    run = close_loop(plant, mpc, [0.2, 0.4], 400, load=[0, 0.2], sensor=analyser)
    assert_allclose(run.y[-30:], [[0.2, 0.4]] * 30, atol=2e-3)
    assert run.statuses == {"ok"}


def test_spikes_are_passed_over_and_a_real_jump_is_followed():
    def error(sensor):
        run = close_loop(lags([[1]]), dpc.MPC(lags([[1]]), u0=0), 0.3, 300, 0.1, 0.005, sensor)
        return np.abs(run.y - 0.3).sum(), run.y[-1, 0]

    assert error(lambda k, y: y + (k % 17 == 9) * (-1) ** k * 0.8)[0] < 1.1 * error(None)[0]
    assert error(lambda k, y: y + 4 * (k > 100))[1] == pytest.approx(-3.7, abs=0.02)


def test_a_spike_in_the_very_first_reading_costs_one_move():
    mpc = dpc.MPC(lags([[1]]), u0=0, du_max=0.05)
    run = close_loop(lags([[1]]), mpc, 0, 30, sensor=lambda k, y: y + 2 * (k == 0))
    assert run.u.min() == pytest.approx(-0.05)


@pytest.mark.parametrize("kind", ["esn", "narmax", "subspace", "delayed"])
def test_a_model_saved_with_no_noise_levels_serves(kind):
    model = dpc.load(Path(__file__).parents[2] / "fixtures" / f"v1-{kind}.npz")
    u0 = model.input_scaling_.unscale(np.full(len(model.input_names_), 0.5))
    mpc, plant = dpc.MPC(model, u0=u0), model.stepper(u0)
    assert_allclose(mpc.noise, 0.005 * model.output_scaling_.span)
    setpoint = model.stepper(u0 + 0.1 * model.input_scaling_.span).output()
    for _ in range(600):
        plant.step(mpc.step(plant.output(), setpoint))
    assert_allclose((plant.output() - setpoint) / plant.output_span, 0, atol=2e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"speed": 0}, "speed must be"),
        ({"noise": 0}, "noise must be positive"),
        ({"moves": [2, 2]}, "must start with 1"),
        ({"moves": [1, 50], "horizon": 20}, "add up to at most"),
        ({"moves": []}, "moves must be"),
        ({"u_cost": [1, 0]}, "needs a limit on its cheaper side"),
        ({"u_target": [1, 2, 3]}, "u_target must be one number"),
        ({"in_service": [1, 0.5]}, "True or False"),
        ({"y_valid": (3, 1)}, "y_valid must have low below high"),
        ({"d_valid": (0, 1)}, "d_valid needs disturbances"),
        ({"frozen_after": 1}, "frozen_after must be at least 2"),
        ({"sensor_timeout": 0}, "sensor_timeout must be at least 1"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        dpc.MPC(lags([[1, 1]]), u0=[0, 0], **options)
