import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import dpcfast as dpc
from dpcfast.plants import ODEPlant


def oscillator(x, u, p):
    return x[1], u[0] - x[0] - 0.2 * x[1]


def oscillator_error(**options):
    plant = ODEPlant(oscillator, x0=[1, 0], u0=0, dt=1, **options)
    exact = [expm(np.array([[0, 1], [-1, -0.2]]) * t)[:, 0] for t in range(10)]
    return np.abs(plant.simulate(np.zeros(10)) - exact).max()


def test_rk4_is_of_fourth_order():
    coarse, fine = (oscillator_error(method="rk4", step_size=h) for h in (0.1, 0.05))
    assert coarse / fine == pytest.approx(16, rel=0.1)


def test_rosenbrock_follows_its_tolerance():
    assert oscillator_error(tolerance=1e-9) < 1e-5 < oscillator_error(tolerance=1e-4) < 0.02


def robertson(x, u, p):
    slow, back, fast = 0.04 * x[0], 1e4 * x[1] * x[2], 3e7 * x[1] ** 2
    return np.array([back - slow, slow - back - fast, fast])


def test_rosenbrock_solves_a_stiff_problem_on_which_rk4_says_it_diverged():
    options = {"x0": [1, 0, 0], "u0": 0, "dt": 40}
    exact = solve_ivp(
        lambda t, x: robertson(x, 0, 0), (0, 40), [1, 0, 0], "Radau", rtol=1e-9, atol=1e-13
    )
    assert_allclose(
        ODEPlant(robertson, **options, tolerance=1e-9).step(0), exact.y[:, -1], rtol=1e-4
    )
    with pytest.raises(dpc.DivergenceError, match="rosenbrock"):
        ODEPlant(robertson, **options, method="rk4").step(0)


def test_rosenbrock_retries_a_step_that_the_equations_refuse():
    plant = ODEPlant(lambda x, u, p: -50 * x[0] if x[0] > 0 else math.nan, x0=1, u0=0, dt=1)
    y = plant.simulate(np.zeros(4))
    assert (y > 0).all()
    assert y[-1] < 1e-6


@pytest.mark.parametrize("method", ["rk4", "rosenbrock"])
def test_divergence_names_the_sample_and_leaves_the_plant(method):
    plant = ODEPlant(lambda x, u, p: [u[0] * x[0] ** 2], x0=1, u0=0, dt=1, method=method)
    with pytest.raises(dpc.DivergenceError, match="at sample 3") as caught:
        plant.simulate([0, 0, 0, 50, 0, 0])
    assert pickle.loads(pickle.dumps(caught.value)).sample == 3
    with pytest.raises(dpc.DivergenceError):
        plant.step(50)
    assert plant.step(0) == 1


def test_a_tank_in_a_few_lines_with_parameters_and_outputs():
    tank = ODEPlant(
        lambda x, u, p: (u[0] - p[0] * math.sqrt(x[0]), 1),
        outputs=lambda x, u, p: 100 * x[0],
        x0=[1, 0],
        u0=0.5,
        dt=1,
        parameters={"outlet": 0.5},
    )
    assert tank.settle(1) == pytest.approx(400, rel=1e-5)
    tank.set_parameters(outlet=1)
    twin = pickle.loads(pickle.dumps(tank))
    assert_array_equal(twin.step(1), tank.step(1))
    assert tank.settle(1) == pytest.approx(100, rel=1e-5)


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (lambda x, u, p: (1.0, 2.0), "gives 2 value"),
        (lambda x, u, p: x[5], "raised IndexError"),
        (lambda x, u, p: np.negative(x, x), "read-only"),
        (lambda x, u, p: np.log(-x), "is NaN"),
        (lambda x, u, p: expm(np.eye(1))[0], "Numba cannot compile rates"),
    ],
)
def test_bad_equations_are_named(rates, message):
    with pytest.raises(ValueError, match=message):
        ODEPlant(rates, x0=1, u0=0, dt=1)


def test_an_index_that_goes_wrong_later_raises():
    plant = ODEPlant(lambda x, u, p: -x[int(u[0])], x0=1, u0=0, dt=1)
    with pytest.raises(IndexError):
        plant.step(1e9)
