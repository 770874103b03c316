"""An exported controller beside Python's, each in its own closed loop on a simulated plant."""

import functools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from tests.export.exports import Compiled

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NAMES = {"input_names": ["valve", "pump", "feed"], "output_names": ["level", "heat"]}
SPAN = 60
LINEAR = ("process", "delayed subspace", "arx")
MODELS = {
    "process": lambda: dpc.ProcessModel(),
    "delayed subspace": lambda: dpc.Delayed(dpc.Subspace(3), [1, 0, 0]),
    "arx": lambda: dpc.ARX(8, dead_time=[1, 0, 0]),
    "narmax": lambda: dpc.NARMAX(
        output_lags=2, input_lags=2, degree=2, coordinates=["sqrt(valve)", "pump", "feed"]
    ),
    "neural": lambda: dpc.NeuralStateSpace(
        order=2, dead_time=[1, 0, 0], ridge=10, n_starts=1, jobs=1, progress=False
    ),
    "esn": lambda: dpc.ESN(24, leak=0.5, spectral_radius=0.8, ridge=1e-3),
    "sparse esn": lambda: dpc.ESN(60, leak=0.5, spectral_radius=0.8, density=0.05, ridge=1e-3),
}


class Plant:
    def __init__(self, inputs):
        self.y = self._rest(inputs)

    def _rest(self, inputs):
        valve, pump, feed = inputs
        return np.array([10 * np.sqrt(valve) - 0.3 * pump + feed, 0.2 * valve + 0.6 * pump + 300])

    def step(self, inputs):
        self.y = self.y + [0.15, 0.3] * (self._rest(inputs) - self.y)
        return self.y


@functools.cache
def fitted(kind):
    u = dpc.random_steps(1200, low=[20, 20, 5], high=[80, 80, 15], hold=(3, 25))
    plant = Plant(u[0])
    y = np.array([plant.y, *map(plant.step, u[:-1])])
    noise = np.random.default_rng(0).normal(0, 0.05, y.shape)
    return MODELS[kind]().fit(dpc.Record(u, y + noise, dt=1, **NAMES))


def make_controller(kind, model, u0=(50, 50), d0=10, **options):
    limits = {"u_min": 20, "u_max": 80, "du_max": 3, "y_max": [np.inf, 345]}
    own = {"sensor_timeout": 8} if kind == "MPC" else {"horizon": 20}
    given = {"u0": u0, "disturbances": ["feed"], "d0": d0, "frozen_after": 4}
    return getattr(dpc, kind)(fitted(model), **given | limits | own | options)


def troubled_loop(controller, u0=(50, 50), d0=10):
    """The inputs and the statuses."""
    plant, rng, rows = Plant([*u0, d0]), np.random.default_rng(1), []
    level = plant.y
    for k in range(160):
        y, feed = plant.y + rng.normal(0, 0.05, 2), d0 + 2.0 * (k > 30)
        y[0] = np.nan if 40 <= k < 55 else -9999 if k == 60 else 61 if 70 <= k < 76 else y[0]
        setpoint = np.array([np.inf, 0]) if k == 90 else level + np.array([6, 9]) * (5 < k < 120)
        measured = np.nan if k == 100 else 1e9 if k == 101 else feed
        u = controller.step(None if k == 20 else y, setpoint, disturbance=[measured])
        rows.append((u, controller.status))
        if 10 <= k < 14:
            controller.report_applied([u[0] - 2, [np.nan, -9999, u[1], u[1]][k - 10]])
        plant.step([u[0] - 2 * (10 <= k < 14), u[1], feed])
    inputs, statuses = zip(*rows, strict=True)
    return np.array(inputs), list(statuses)


def assert_same_loops(compiled, python, *start):
    (u, statuses), (expected, own) = troubled_loop(compiled, *start), troubled_loop(python, *start)
    assert statuses == own
    # PNMPC's sensitivities of an ESN are single: Python's own instruction sets differ as much.
    is_single = isinstance(python, dpc.PNMPC) and isinstance(python.model, dpc.ESN)
    tolerance = 1e-5 if is_single else 1e-8
    assert_allclose(u, expected, rtol=0, atol=tolerance * SPAN)
    return u, set(statuses)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", ["MPC", "PNMPC"])
def test_it_moves_and_reports_as_in_python_and_starts_from_any_input(kind, model, tmp_path):
    compiled = Compiled(make_controller(kind, model), tmp_path)
    u, statuses = assert_same_loops(compiled, make_controller(kind, model))
    assert {"ok", "bad_setpoint", "sensor_lost" if kind == "MPC" else "bad_measurement"} <= statuses
    assert np.abs(np.diff(u[14:], axis=0)).max() <= 3
    assert np.ptp(u, axis=0).min() > 3

    start = np.array([35.0, 42]), 7.0
    assert compiled.start(start[0], [start[1]]) == "ok"
    if kind == "MPC" and model not in LINEAR:
        # Python would tune it for the new point, so the two differ. It must make no bump.
        y = Plant([*start[0], start[1]]).y
        moves = [compiled.step(y + 1e-9 * k, y, [start[1]]) for k in range(10)]
        assert_allclose(moves, [start[0]] * 10, atol=1e-6 * SPAN)
    else:
        assert_same_loops(compiled, make_controller(kind, model, *start), *start)

    compiled.reset()
    assert_array_equal(troubled_loop(compiled)[0], u)


def test_a_start_from_values_that_cannot_be_true_changes_nothing(tmp_path):
    def make():
        return make_controller("MPC", "process", d_valid=(0, 20), u_target=[np.nan, 40])

    compiled = Compiled(make(), tmp_path)
    inputs = [([0, 50], [10]), ([np.nan, 50], [10]), ([50, -9999], [10])]  # u_min is 20
    for u, d in [*inputs, ([50, 50], [21]), ([50, 50], None)]:
        assert compiled.start(u, d) == "bad_measurement"
    assert_same_loops(compiled, make())
    assert compiled.start([81, 50], [10]) == "ok"  # a valve may stand beyond a limit
    assert compiled.step(None, None, [10])[0] == 80


def test_it_has_the_present_tuning_and_nothing_else_of_a_controller_that_has_run(tmp_path):
    changes = {"u_max": 60, "speed": 1.5, "y_min": [60, -np.inf], "limit_priority": [0, 1]}
    used = make_controller("MPC", "process")
    troubled_loop(used)
    used.configure(**changes)
    used.to_manual([30, 30])
    state = used.get_state()
    compiled, new = Compiled(used, tmp_path), make_controller("MPC", "process")
    np.testing.assert_equal(used.get_state(), state)
    new.configure(**changes)
    assert assert_same_loops(compiled, new)[0].max() == 60


def test_a_model_whose_state_is_lost_restarts_as_in_python(tmp_path):
    def make():
        return make_controller("MPC", "narmax", y_valid=(-1e9, 1e9), frozen_after=None, y_max=None)

    def loop(controller):
        plant, rows = Plant([50, 50, 10]), []
        for k in range(60):
            shift = 1e6 * (k >= 25)  # as if the transmitter had been given other units
            u = controller.step(plant.y + shift, [70 + shift, 338 + shift], disturbance=[10])
            rows.append(u), plant.step([*u, 10])
        return np.array(rows), controller.status

    (u, status), (expected, _) = loop(Compiled(make(), tmp_path)), loop(make())
    assert_allclose(u, expected, rtol=0, atol=1e-6 * SPAN)
    assert (status, np.abs(u[24] - 50).min() > 1) == ("ok", True)


def test_an_integrating_plant_starts_with_no_bump_at_another_throughput(tmp_path):
    names = {"input_names": ["inflow", "outflow"], "input_range": (0, 100), "output_range": (0, 9)}
    system = [[1, 0.02], [0, 0.8]], [[0, -0.02], [0.2, 0]], [1, 0]
    tank = dpc.plants.LinearPlant(*system, u0=40, y0=5, **names)
    compiled = Compiled(dpc.MPC(tank, u0=40, disturbances=["outflow"], d0=40), tmp_path)
    assert compiled.start([70], [70]) == "ok"
    tank = dpc.plants.LinearPlant(*system, u0=70, y0=3, **names)
    for _ in range(100):
        u = compiled.step(tank.measure(), [3], [70])
        assert (u[0], compiled.status) == (pytest.approx(70, abs=0.05), "ok")
        tank.step([*u, 70])


def test_a_step_that_cannot_be_verified_holds_the_inputs_and_says_so(tmp_path):
    controller = make_controller("PNMPC", "process")
    controller._kernel.write(cycling_iterations=0)  # as if the solver cycled
    compiled, y = Compiled(controller, tmp_path), Plant([50, 50, 10]).y
    assert_array_equal(compiled.step(y, y + 30, [10]), 50)
    assert compiled.status == "solver_failed"
    assert controller.step(y, y + 30, disturbance=10)[0] == pytest.approx(53)  # by OSQP


def test_max_iterations_bounds_the_work(tmp_path):
    compiled = Compiled(make_controller("MPC", "process", max_iterations=1), tmp_path)
    assert compiled.export.most_iterations == 1
    u, statuses = troubled_loop(compiled)
    assert {"ok", "iteration_limit"} <= set(statuses)
    assert np.abs(np.diff(u[14:], axis=0)).max() <= 3
    assert 20 <= u.min() < 55 < u.max() <= 80


def test_a_pid_moves_and_reports_as_in_python(tmp_path):
    def make(u0):
        return dpc.PID(dpc.PIDSettings(1.5, 24, 3, dt=2), u0=u0, u_min=0, u_max=60, du_max=4)

    def loop(pid, u0):
        plant, rows = dpc.plants.LinearPlant.from_lags([[2]], 20, 4, dt=2, u0=u0, y0=70), []
        for k in range(200):
            y = {20: None, 30: [-9999]}.get(k, plant.measure())
            u = pid.step(y, [np.nan if k == 40 else 150 if 50 < k < 120 else 75])
            rows.append((u[0], pid.status))
            if 5 < k < 12:
                pid.report_applied(u := [u0])
            plant.step(u)
        return zip(*rows, strict=True)

    compiled = Compiled(make(40), tmp_path)
    for u0 in (40, 25):
        (u, statuses), (expected, own) = loop(compiled, u0), loop(make(u0), u0)
        assert_allclose(u, expected, rtol=1e-12)
        assert (statuses, max(u)) == (own, 60)
        assert set(statuses) == {"ok", "bad_measurement", "bad_setpoint"}
        assert compiled.start([25]) == "ok"
