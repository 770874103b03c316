import copy
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, minimize

import dpcfast as dpc
from tests.systems import Linear

GAIN = np.array([[2.0, 1.0], [-1.0, 1.5]])
BOX = {"u_min": -1, "u_max": 1}


def plant(gain=GAIN):
    return dpc.plants.LinearPlant.from_lags(gain, time_constant=3)


def cost(y, u):
    return -y[:, 0] + 2 * (u**2).sum(axis=1)  # least at rest for u = (0.5, 0.25)


def run(drto, n=60, on=None):
    return dpc.run_loop(on or plant(), drto, n)


@pytest.mark.parametrize(
    "limits", [{}, {"du_max": 0.15}, {"y_max": [0.7, np.inf], "u_max": [1, 0.1]}]
)
def test_a_step_is_the_optimum_that_another_solver_finds(limits):
    drto = dpc.DRTO(
        plant(), cost, u0=[0, 0], horizon=12, moves=3, block=2, move_weight=0, **BOX | limits
    )
    drto.step([0, 0])

    def outcome(moves):
        u = np.cumsum(moves.reshape(3, 2), axis=0).repeat([2, 2, 9], axis=0)
        return plant().simulate(u)[1:], u[:-1]

    y_of_moves, u_of_moves = (np.array(part) for part in zip(*map(outcome, np.eye(6)), strict=True))
    constraints = [
        LinearConstraint(np.eye(6), -drto.du_max[0], drto.du_max[0]),
        LinearConstraint(u_of_moves[:, [0, 2, 4]].reshape(6, -1).T, -1, np.tile(drto.u_max, 3)),
        LinearConstraint(y_of_moves[:, :, 0].T, -9, drto.y_max[0]),
    ]
    hessian = 4 * np.einsum("ikc,jkc->ij", u_of_moves, u_of_moves)
    best = minimize(
        lambda moves: cost(*outcome(moves)).sum(),
        np.zeros(6),
        jac=lambda moves: hessian @ moves - y_of_moves[:, :, 0].sum(axis=1),
        hess=lambda moves: hessian,
        constraints=constraints,
        method="trust-constr",
        options={"gtol": 1e-12, "xtol": 1e-12, "barrier_tol": 1e-12},
    )
    assert drto.converged
    assert_allclose(drto.planned_moves.ravel(), best.x, atol=2e-4)
    assert_allclose(drto.prediction, outcome(best.x)[0], atol=2e-4)
    assert drto.predicted_cost == pytest.approx(best.fun / 12, abs=1e-6)


def test_the_currency_changes_nothing_and_the_move_weight_slows_it():
    runs = [
        run(dpc.DRTO(plant(), lambda y, u, k=k: k * cost(y, u) + 5 * k, u0=[0, 0], **BOX), 20).u
        for k in (1, 1e9, 1e-9)
    ]
    assert_allclose(runs[1:], [runs[0]] * 2, atol=1e-4)
    assert_allclose(runs[0][-1], [0.5, 0.25], atol=0.01)
    slow = run(dpc.DRTO(plant(), cost, u0=[0, 0], move_weight=100, **BOX), 1).u
    assert 0 < slow[0, 0] < runs[0][0, 0] / 2


def test_the_offset_holds_an_output_limit_on_a_plant_that_differs():
    drto = dpc.DRTO(plant(), cost, u0=[0, 0], y_max=[0.8, np.inf], du_max=0.1, **BOX)
    log = run(drto, 80, on=plant(1.3 * GAIN))
    assert log.y[-1, 0] == pytest.approx(0.8, abs=1e-3)
    assert np.abs(np.diff(log.u, axis=0)).max() <= 0.1
    assert set(log.status) == {"ok"}


def test_a_limit_that_cannot_be_held_is_passed_as_little_as_possible():
    log = run(dpc.DRTO(plant(), cost, u0=[0, 0], y_min=[-np.inf, 9], **BOX), 10)
    assert_allclose(log.u, [[-1, 1]] * 10, atol=1e-4)
    assert set(log.status) == {"ok"}


def test_new_input_limits_win_over_du_max():
    drto = dpc.DRTO(plant(), cost, u0=[0, 0], du_max=0.05, **BOX)
    drto.u_max = [-0.5, 1]
    assert_allclose(drto.step([0, 0]), [-0.5, 0.05])
    with pytest.raises(AttributeError, match="no setting 'output_weight'"):
        drto.output_weight = 1


def test_inputs_stay_in_the_training_range_of_any_model(model, record):
    drto = dpc.DRTO(model, lambda y, u: u[:, 0] - u[:, 1], u0=record.u[0], horizon=8, move_weight=0)
    u = drto.step(record.y[0])
    assert_allclose(u, [record.u[:, 0].min(), record.u[:, 1].max()])


def test_a_previewed_disturbance_is_met_in_advance():
    drto = dpc.DRTO(
        plant(),
        lambda y, u: y[:, 0] ** 2,
        u0=0,
        disturbances=[1],
        d0=0,
        horizon=8,
        moves=8,
        move_weight=0,
        **BOX,
    )
    assert drto.step([0, 0], disturbance=[0, 0, 0, 1]) == pytest.approx(0, abs=1e-3)
    assert_allclose(drto.planned_moves[:5, 0], [0, 0, 0, -0.5, 0], atol=5e-3)


def test_faults_hold_the_input_and_the_next_sample_recovers():
    price = [1.0]
    drto = dpc.DRTO(plant(), lambda y, u: price[0] * cost(y, u), u0=[0, 0], du_max=0.1, **BOX)
    u = drto.step([0, 0])
    for y, price[0], status in (
        ([np.nan, 0], 1, "bad_measurement"),
        (None, 1, "bad_measurement"),
        ([0, 0], np.nan, "cost_failed"),
    ):
        assert_array_equal(drto.step(y), u)
        assert (drto.status, drto.converged) == (status, False)
        assert np.isnan(drto.prediction).all()
    price[0] = 1
    assert drto.step([0.1, 0])[0] > u[0]
    assert drto.status == "ok"


def test_it_backs_away_from_where_the_cost_is_undefined():
    log = run(
        dpc.DRTO(
            plant(),
            lambda y, u: -np.log(0.3 - u[:, 0]) - 10 * u[:, 0] + u[:, 1] ** 2,
            u0=[0, 0],
            **BOX,
        ),
        15,
    )
    assert set(log.status) == {"ok"}
    assert_allclose(log.u[-1], [0.2, 0], atol=1e-3)


@pytest.mark.parametrize("log", [np.log, np.vectorize(math.log)])
def test_a_barrier_on_an_output_is_never_crossed(log):
    lag = dpc.plants.LinearPlant.from_lags([[2.0]], time_constant=10)
    drto = dpc.DRTO(lag, lambda y, u: -log(1 - y[:, 0]) - 20 * y[:, 0], u0=0, u_min=0, u_max=1)
    y = run(drto, 100, on=lag).y
    assert y.max() < 1
    assert y[-1] == pytest.approx(0.95, abs=1e-3)


def test_an_output_limit_leads_back_to_where_the_cost_is_defined():
    lag = dpc.plants.LinearPlant.from_lags([[2.0]], time_constant=10)
    lag.settle(1)
    drto = dpc.DRTO(lag, lambda y, u: np.sqrt(1 - y[:, 0]), u0=1, u_min=0, u_max=1, y_max=0.9)
    assert run(drto, 100, on=lag).y[-1] == pytest.approx(0.9, abs=1e-3)


def test_it_backs_away_from_where_the_model_diverges():
    model = dpc.plants.ODEPlant(
        lambda x, u, p: x[0] ** 2 - x[0] + u[0], x0=[0], u0=[0], dt=1, method="rk4"
    )
    drto = dpc.DRTO(model, lambda y, u: (y[:, 0] - 0.4) ** 2, u0=0, u_min=0, u_max=5)
    log = run(drto, 40, on=copy.copy(model))
    assert log.y[-1] == pytest.approx(0.4, abs=1e-3)


def test_a_copy_goes_on_identically():
    drto = dpc.DRTO(plant(), cost, u0=[0, 0], du_max=0.1, **BOX)
    drto.step([0, 0])
    twins = [copy.deepcopy(drto), pickle.loads(pickle.dumps(drto))]
    assert_array_equal([twin.step([0.1, 0]) for twin in twins], [drto.step([0.1, 0])] * 2)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (cost, {}, "u_min and u_max must be finite"),
        (3, BOX, "cost must be a function"),
        (lambda y, u: y[0], BOX, r"each of the 40 rows.*y\[:, i\]"),
        (lambda y, u: None, BOX, "the cost must be"),
        (cost, BOX | {"moves": 3, "block": 20}, "block must be an integer from 1 to 19"),
        (cost, {"u_min": 1, "u_max": 2}, "outside its limits"),
    ],
)
def test_bad_configuration_is_refused_by_name(function, options, message):
    with pytest.raises(ValueError, match=message):
        dpc.DRTO(plant(), function, u0=[0, 0], **options)


def test_a_setpoint_is_refused_and_not_ignored():
    with pytest.raises(ValueError, match="setpoint must be None or NaN"):
        dpc.DRTO(plant(), cost, u0=[0, 0], **BOX).step([0, 0], [1, 1])


def test_a_users_rollout_need_not_take_block():
    class WithoutBlock(Linear):
        def rollout(self, u, *, moves=0, inputs=None, exact=True):
            return super().rollout(u, moves=moves, inputs=inputs, exact=exact)

    def first_inputs(kind):
        model = kind(0.5 * np.eye(2), 0.5 * GAIN, np.eye(2))
        drto = dpc.DRTO(model, cost, u0=[0, 0], horizon=12, moves=3, block=4, **BOX)
        return drto.step([0, 0]), drto.status

    u, status = first_inputs(WithoutBlock)
    assert status is dpc.Status.OK
    assert u[0] > 0.1
    assert_allclose(u, first_inputs(Linear)[0], atol=1e-9)
