"""The moves are the exact minimum, whichever route found them."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc
from dpcfast.control.predictive import _general_solvers
from tests.control.predictive.exact_qp import exact_moves
from tests.control.predictive.loops import without_its_own_solver
from tests.systems import Linear, random_system


class ExactLinear(Linear):
    def _linearise(self, plan, starts, inputs, exact):
        """From the step response, which is several times quicker than finite differences."""
        x, response = self.x, np.zeros_like(self.b)
        y, steps = [], [self.c @ response]
        for u in plan:
            x, response = self.a @ x + self.b @ u, self.a @ response + self.b
            y.append(self.c @ x + self.bias)
            steps.append(self.c @ response)
        ages = (np.arange(1, 1 + len(plan))[:, None] - starts).clip(0)
        return np.array(y), np.array(steps)[ages, :, inputs].transpose(0, 2, 1)


def compare_along_a_run(model, controller, setpoints, noise):
    u = controller.model_inputs
    stepper = model.stepper(u)
    for setpoint, upset in zip(setpoints, noise, strict=True):
        applied = controller.step(stepper.output() + upset, setpoint)
        assert controller.status == "ok"
        expected = exact_moves(controller, stepper, u, setpoint)
        assert_allclose((controller.planned_moves - expected) / stepper.input_span, 0, atol=1e-5)
        assert_allclose(applied, u + controller.planned_moves[0], atol=1e-7)
        assert (np.abs(applied - u) <= controller.du_max).all()
        assert ((applied >= controller.u_min) & (applied <= controller.u_max)).all()
        u = applied
        stepper.step(u)


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("route", ["python", "compiled", "osqp", "daqp"])
def test_random_linear_problems_with_limits_that_cannot_all_be_held(seed, route, monkeypatch):
    rng = np.random.default_rng(seed)
    n_inputs, n_outputs = rng.integers(1, 4, size=2)
    a = rng.normal(size=(4, 4))
    a *= rng.uniform(0.5, 0.97) / np.abs(np.linalg.eigvals(a)).max()
    spans = rng.uniform(0.5, 5, n_inputs), rng.uniform(1, 10, n_outputs)
    kind = ExactLinear if seed % 6 else Linear
    model = kind(a, rng.normal(size=(4, n_inputs)), rng.normal(size=(n_outputs, 4)), spans=spans)
    if route != "python":
        ranges = [np.outer(span, [-0.5, 0.5]) for span in spans]
        model = dpc.plants.LinearPlant(a, model.b, model.c, output_range=ranges[1])
    controller = dpc.PNMPC(
        model,
        u0=np.zeros(n_inputs),
        horizon=rng.integers(5, 20),
        moves=rng.integers(1, 6),
        output_weight=rng.choice([0, 1, 10], n_outputs),
        move_weight=rng.choice([0.1, 2], n_inputs),
        # Round numbers make move and input limits bind together, which is the degenerate case.
        u_min=rng.choice([-np.inf, -0.4, 0], n_inputs),
        u_max=rng.choice([np.inf, 0.6], n_inputs),
        du_max=rng.choice([np.inf, 0.2, 0.1], n_inputs),
        y_min=rng.choice([-np.inf, -1, 0.3], n_outputs),
        y_max=rng.choice([np.inf, 0.5], n_outputs),
        solver="daqp" if route == "daqp" else "osqp",
    )
    if route in ("osqp", "daqp"):
        without_its_own_solver(controller)
    else:
        monkeypatch.setattr(_general_solvers, "_SOLVERS", {})
    setpoints = 3 * rng.normal(size=(5, n_outputs)).repeat(5, axis=0)
    compare_along_a_run(model, controller, setpoints, 0.2 * rng.normal(size=setpoints.shape))


SETPOINTS = np.repeat([[365, 1e5], [335, 97_000], [350, 103_000]], 12, axis=0)


def under_every_kind_of_limit(record, solver):
    model = dpc.ESN(45, leak=0.5, ridge=1e-3).fit(record)
    limits = {"u_min": [12, -1], "u_max": [26, 1], "du_max": [2, 0.3]}
    limits |= {"solver": solver, "y_max": [358, np.inf], "y_min": [-np.inf, 99_000]}
    return model, dpc.PNMPC(model, u0=[20, 0], horizon=15, moves=4, limit_weight=10, **limits)


@pytest.mark.parametrize("shortcut", [True, False])
@pytest.mark.parametrize("solver", ["osqp", "daqp"])
def test_an_esn_under_every_kind_of_limit(instruction_set, record, shortcut, solver, monkeypatch):
    model, controller = under_every_kind_of_limit(record, solver)
    calls, solve = [], _general_solvers._SOLVERS[solver]
    monkeypatch.setitem(_general_solvers._SOLVERS, solver, lambda qp: calls.append(1) or solve(qp))
    if not shortcut:
        without_its_own_solver(controller)
    compare_along_a_run(model, controller, SETPOINTS, np.zeros(SETPOINTS.shape))
    assert bool(calls) != shortcut


@pytest.mark.parametrize("solver", ["osqp", "daqp"])
def test_an_unpolished_answer_is_trusted_only_when_it_is_right(record, solver, monkeypatch):
    monkeypatch.setattr(_general_solvers, "_polished", lambda *arguments: False)
    model, controller = under_every_kind_of_limit(record, solver)
    without_its_own_solver(controller)
    stepper, solved = model.stepper([20, 0]), 0
    for setpoint in SETPOINTS:
        u = controller.model_inputs
        applied = controller.step(stepper.output(), setpoint)
        if controller.status == "ok":
            solved += 1
            error = controller.planned_moves - exact_moves(controller, stepper, u, setpoint)
            assert_allclose(error / stepper.input_span, 0, atol=1e-5)
        stepper.step(applied)
    assert solved > len(SETPOINTS) / 2


def test_without_limits_it_is_dynamic_matrix_control_and_needs_no_solver():
    response = 2 * (1 - 0.9 ** np.arange(1, 21))
    g = np.column_stack([np.r_[np.zeros(j), response[: 20 - j]] for j in range(4)])
    reference = np.linspace(0, 1, 20)
    controller = dpc.PNMPC(Linear(0.9, 0.2, 1), u0=0, horizon=20, moves=4, move_weight=0.5)
    controller.step(0, reference)
    expected = np.linalg.solve(g.T @ g + 0.5 * np.eye(4), g.T @ reference)
    assert_allclose(controller.planned_moves[:, 0], expected, atol=1e-8)
    assert_allclose(controller.prediction[:, 0], g @ expected, atol=1e-8)
    assert controller._kernel._live["iterations"] == 0


@pytest.mark.parametrize("seed", range(8))
def test_larger_problems_with_twin_channels_and_changing_limits(instruction_set, seed, monkeypatch):
    monkeypatch.setitem(_general_solvers._SOLVERS, "osqp", None)
    rng, (a, b, c, _) = np.random.default_rng(seed), random_system(8, 4, 5, seed)
    b[:, 3], c[4] = b[:, 0], c[0]
    model = dpc.plants.LinearPlant(a, 0.3 * b, c)
    controller = dpc.PNMPC(model, u0=np.zeros(4), horizon=14, moves=5, u_min=-0.4, u_max=0.6)
    stepper, u = model.stepper(), np.zeros(4)
    for k in range(24):
        if k % 4 == 0:
            low, setpoint = rng.choice([-np.inf, -1, 0.5], 5), 2 * rng.normal(size=5)
            controller.configure(y_min=low, y_max=rng.choice([np.inf, 0.5, 1], 5))
            controller.configure(
                du_max=rng.choice([0, 0.2, np.inf], 4), move_weight=rng.choice([0.1, 1])
            )
        applied = controller.step(stepper.output(), setpoint)
        assert controller.status == "ok"
        assert_allclose(
            controller.planned_moves, exact_moves(controller, stepper, u, setpoint), atol=1e-5
        )
        stepper.step(u := applied)


@pytest.mark.parametrize("seed", range(20))
def test_it_does_not_cycle_where_more_limits_meet_than_it_has_moves(seed):
    """Limits that give way by priority are widened to just where the outputs come to rest."""
    rng = np.random.default_rng(seed)
    plant = dpc.plants.LinearPlant.from_lags(rng.normal(size=(6, 2)), rng.uniform(1, 20, (6, 2)))
    limits = {"u_min": -0.8, "u_max": 0.8, "y_min": -0.3, "y_max": rng.uniform(-0.1, 0.3, 6)}
    # With a bound on the work there is no second solver to hide a cycle.
    mpc = dpc.MPC(plant, u0=[0, 0], limit_priority=[0, 1, 2] * 2, max_iterations=5000, **limits)
    for setpoint in rng.normal(size=(10, 6)).repeat(100, axis=0):
        plant.step(mpc.step(plant.measure() + rng.normal(0, 0.02, 6), setpoint))
        assert mpc.status not in ("iteration_limit", "solver_failed")


@pytest.mark.parametrize("kind", [dpc.PNMPC, dpc.MPC])
def test_a_bound_on_the_work_gives_a_safe_move_and_catches_up(kind):
    plant = dpc.plants.LinearPlant.from_lags([[1, 0.5], [0.3, 1]], 10)
    limits = {"u0": [0, 0], "u_min": -0.5, "u_max": 0.6, "du_max": 0.05, "y_max": [0.5, np.inf]}
    setpoints = np.tile([1.0, 0.4], (200, 1))
    bounded = kind(plant, max_iterations=2, **limits)
    exact, log = (
        dpc.run_loop(copy.copy(plant), c, setpoints) for c in (kind(plant, **limits), bounded)
    )
    assert log.status[0] == "iteration_limit" != log.status[-1]
    assert np.abs(np.diff(log.u, axis=0, prepend=0)).max() <= 0.05
    assert -0.5 <= log.u.min() <= log.u.max() <= 0.6
    assert_allclose(log.y[-1], exact.y[-1], atol=1e-3)
    bounded.step(log.y[-1], [-1, -1])
    assert "max_iterations" in bounded.message
    assert np.abs(bounded.planned_moves[0]).max() <= 0.05


@pytest.mark.parametrize("kind", [dpc.PNMPC, dpc.MPC])
def test_a_long_horizon_runs_and_a_problem_too_large_is_refused(kind):
    plant = dpc.plants.LinearPlant.from_lags(np.eye(5) + 0.1, 10)
    options = {"u0": np.zeros(5), "horizon": 2000, "y_min": -1, "y_max": 0.5}
    controller = kind(plant, **options)
    controller.step(np.zeros(5), np.ones(5))
    assert controller.prediction[-1] == pytest.approx(0.5, abs=1e-6)
    with pytest.raises(ValueError, match=r"too large: horizon=2000 and moves=2000.* GiB"):
        kind(plant, moves=2000, **options)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_set_point_leaves_the_compiled_solver_sound(bad, monkeypatch):
    controller = dpc.PNMPC(dpc.plants.LinearPlant(0.8, 0.2, 1), u0=0, u_max=0.1)
    monkeypatch.setattr(_general_solvers, "_SOLVERS", {})
    assert (controller.step(0, bad), controller.status) == (0, "bad_setpoint")
    assert (controller.step(0, 5), controller.status) == (pytest.approx(0.1), "ok")
