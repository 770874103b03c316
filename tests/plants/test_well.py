import copy
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import dpcfast as dpc
from benchmarks.well_equations import well
from dpcfast.plants import GasLiftWell

# (u_ch, u_gs): P_bh, P_tt, w_l, w_g, computed from the equations by a separate prototype.
STEADY_STATES = {
    (0.5, 0.4): (180.46, 107.94, 16.389, 2.1992),
    (1, 1): (158.45, 101.34, 21.578, 4.3183),
    (1, 0.4): (166.69, 96.731, 19.635, 2.5435),
    (1, 0): (194.63, 91.651, 13.051, 0.62641),
    (0.2, 0.4): (207.00, 129.47, 10.134, 1.4178),
    (0.02, 0): (244.06, 131.35, 1.4008, 0.067237),
}
STEPS = dpc.random_steps(300, low=[0.02, 0], high=[1, 1], hold=30)


@pytest.mark.parametrize("method", ["rk4", "rosenbrock"])
@pytest.mark.parametrize("u", STEADY_STATES)
def test_steady_states(method, u):
    assert_allclose(GasLiftWell(flows=True, method=method).settle(u), STEADY_STATES[u], rtol=5e-5)


def test_starts_at_rest():
    assert_allclose(GasLiftWell().simulate([[0.5, 0.4]] * 200) - (180.46, 107.94), 0, atol=0.01)


def test_a_little_gas_lift_gives_the_known_limit_cycle():
    plant = GasLiftWell()
    p_bh = plant.simulate([[1, 0.05]] * 6000)[3000:, 0]
    assert_allclose([p_bh.min(), p_bh.max()], [174.8, 194.6], atol=0.1)
    with pytest.raises(ValueError, match="does not come to rest"):
        plant.settle([1, 0.05])
    assert_array_equal(plant.state, GasLiftWell().state)


@pytest.mark.parametrize("method", ["rk4", "rosenbrock"])
@pytest.mark.parametrize("k_fric", [0, 1])
def test_transients_match_scipy_on_the_plain_equations(method, k_fric):
    plant = GasLiftWell(method=method, k_fric=k_fric)
    x = plant.state
    for u in STEPS:
        x = solve_ivp(lambda t, x, u=u: well(x, u, k_fric)[0], (0, 10), x, "LSODA", rtol=1e-9).y[
            :, -1
        ]
        assert_allclose(plant.step(u), well(x, u, k_fric)[1], atol=0.02)


@pytest.mark.parametrize("method", ["rk4", "rosenbrock"])
def test_violent_moves_stay_physical(method):
    y = GasLiftWell(method=method).simulate(dpc.binary_noise(10_000, low=[0.02, 0], high=1))
    assert ((y > 85) & (y < 260)).all()


@pytest.mark.parametrize("method", ["rk4", "rosenbrock"])
def test_stepping_equals_batch_and_measurements_come_before_inputs(method):
    plant = GasLiftWell(method=method)
    first, batch = plant.measure(), plant.simulate(STEPS)
    assert_array_equal([first, *map(plant.step, STEPS[:-1])], batch)
    assert_array_equal(plant.reset(), first)
    assert_array_equal(plant.simulate(STEPS), batch)


@pytest.mark.parametrize("options", [{}, {"k_fric": 1, "step_size": 0.7, "dt": 4}])
def test_its_own_rk4_equals_the_general_one(options):
    u = np.random.default_rng(0).uniform(0.05, 1, (20, 2)).repeat(10, axis=0)
    own, general = (GasLiftWell(flows=True, **options) for _ in range(2))
    general._rk4_sample = None
    assert_allclose(own.simulate(u), general.simulate(u), rtol=1e-9, atol=1e-9)


def test_parameters_change_mid_run_and_survive_copying():
    plant = GasLiftWell()
    plant.step([0.7, 0.4])
    plant.set_parameters(P_res=240)
    twins = [pickle.loads(pickle.dumps(plant)), copy.deepcopy(plant)]
    expected = plant.step([0.6, 0.5])
    for twin in twins:
        assert_array_equal(twin.step([0.6, 0.5]), expected)
    assert_allclose(plant.settle([0.5, 0.4]), GasLiftWell(P_res=240).settle([0.5, 0.4]), rtol=1e-6)
    assert plant.measure()[0] < 179


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.step([0.5]), r"shape \(2,\)"),
        (lambda p: p.step([0.5, np.nan]), "is NaN"),
        (lambda p: p.step([50, 40]), r"u\[0\] is 50.0, outside its limits 0.02 to 1"),
        (lambda p: p.simulate([[1, 1], [1, -1]]), r"u\[1, 1\] is -1.0"),
        (lambda p: p.set_parameters(P_gs=190, P_res=250e5), "P_res must be"),
        (lambda p: p.set_parameters(depth=3), "no parameter 'depth'"),
        (lambda p: p.reset([-1, 1, 1]), "not finite at the state"),
        (lambda p: GasLiftWell(method="euler"), "method must be"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(call, message):
    plant = GasLiftWell()
    with pytest.raises(ValueError, match=message):
        call(plant)
    assert_array_equal(plant.step([1, 1]), GasLiftWell().step([1, 1]))


def test_a_second_process_compiles_nothing():
    GasLiftWell().step([1, 1])
    code = """
from numba.core import event
from dpcfast.plants import GasLiftWell
with event.install_recorder("numba:compile") as compiled:
    GasLiftWell().step([1, 1])
print(len(compiled.buffer))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "0"
