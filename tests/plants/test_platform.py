import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.optimize import fsolve

import dpcfast as dpc
from dpcfast.plants import Riser, WellsAndRiser

# These tables were computed from the equations by a separate prototype.
# z: P_in, P_top at the steady state, which is unstable from z = 0.05 on.
RISER_AT_REST = {
    0.03: (81.584, 63.268),
    0.04: (75.709, 57.769),
    0.06: (71.242, 53.612),
    0.1: (68.840, 51.387),
    0.2: (67.799, 50.424),
    1: (67.462, 50.113),
}
# z: the lowest and highest P_in, and the period in minutes.
SLUGS = {0.06: (66.4, 80.7, 15.4), 0.1: (62.6, 78.7, 13.7), 1: (60.3, 77.4, 12.1)}
PLATFORM_AT_REST = {
    (0.5, 0.5, 0.4, 0.4, 1): (189.52, 189.52, 102.18, 32.419),
    (1, 1, 0.4, 0.4, 1): (185.02, 185.02, 107.83, 34.786),
    (1, 0.1, 0.4, 0.4, 1): (168.36, 224.74, 91.655, 28.290),
    (1, 1, 1, 1, 1): (187.71, 187.71, 121.22, 35.829),
    (1, 1, 0, 0, 1): (193.18, 193.18, 88.795, 28.070),
    (1, 1, 0, 0, 0.1): (199.33, 199.33, 93.915, 25.030),
}


def rates(plant, x, u):
    result = np.empty(len(x))
    plant._rates(np.array(x, float), np.array(u, float), plant._p, result)
    return result


@pytest.mark.parametrize("z", RISER_AT_REST)
def test_riser_steady_states(z):
    plant = Riser()
    x = plant.state
    for opening in np.geomspace(0.04, z, 40):
        x = fsolve(lambda x, opening=opening: rates(plant, x, [opening]), x)
    assert_allclose(plant.reset(x), RISER_AT_REST[z], rtol=5e-5)


def test_riser_is_stable_just_below_its_limit():
    p_in = Riser().simulate(np.full(3000, 0.045))[:, 0]
    assert np.ptp(p_in[:100]) > 1
    assert np.ptp(p_in[-100:]) < 1e-3


@pytest.mark.parametrize("z", SLUGS)
def test_riser_slugs(z):
    p_in = Riser(dt=6).simulate(np.full(10_000, z))[5000:, 0]
    upward = np.flatnonzero(np.diff((p_in > p_in.mean()).astype(int)) > 0)
    assert_allclose([p_in.min(), p_in.max(), np.diff(upward).mean() / 10], SLUGS[z], atol=0.1)


@pytest.mark.parametrize("u", PLATFORM_AT_REST)
def test_platform_steady_states(u):
    assert_allclose(WellsAndRiser().settle(u), PLATFORM_AT_REST[u], rtol=5e-5)


def test_platform_transients_match_scipy():
    plant = WellsAndRiser()
    twin, x = WellsAndRiser(), plant.state
    for u in dpc.random_steps(30, low=[0.2] * 5, high=[1] * 5, hold=10):
        x = solve_ivp(lambda t, x, u=u: rates(plant, x, u), (0, 60), x, "Radau", rtol=1e-8).y[:, -1]
        assert_allclose(plant.step(u)[:3], twin.reset(x)[:3], atol=0.02)


def test_violent_moves_never_lock_the_platform():
    plant, low = WellsAndRiser(), [0.02, 0.02, 0, 0, 0.02]
    moves = np.vstack(
        [
            dpc.binary_noise(5000, low=low, high=[1] * 5),
            dpc.random_steps(5000, low=[0] * 5, high=[1] * 5, hold=(1, 30)),
        ]
    )
    nominal = (0.5, 0.5, 0.4, 0.4, 1)
    for block in np.split(moves, 10):
        assert np.isfinite([plant.step(u) for u in block]).all()
        assert_allclose(copy.copy(plant).settle(nominal), PLATFORM_AT_REST[nominal], rtol=5e-5)


def test_platform_restarts_after_a_shut_in():
    u = np.repeat([[0, 0, 0, 0, 0], [1, 1, 0.4, 0.4, 1]], 500, axis=0)
    y = WellsAndRiser().simulate(u)
    assert y[499, 3] == 0
    assert_allclose(y[-1], PLATFORM_AT_REST[1, 1, 0.4, 0.4, 1], rtol=5e-5)


def test_a_selection_is_the_whole_plant_with_the_rest_held():
    whole = WellsAndRiser()
    part = whole.select(["z", 0], ["P_in", "P_bh1"], held={"u_gs2": 0.7})
    assert (part.input_names, part.output_names) == (("z", "u_ch1"), ("P_in", "P_bh1"))
    for k, (z, choke) in enumerate(dpc.random_steps(40, low=[0.3, 0.3], high=[1, 1], hold=5)):
        if k == 20:
            part.set_parameters(P_gs2=170)
            assert whole.parameters["P_gs2"] == 200
            whole.set_parameters(P_gs2=170)
        assert_array_equal(part.step([z, choke]), whole.step([choke, 0.5, 0.4, 0.7, z])[[2, 0]])
    before = part.measure()
    part.simulate([[1, 1]] * 5)
    assert_array_equal(part.measure(), before)
    assert_array_equal(part.reset(), WellsAndRiser().measure()[[2, 0]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inputs": ["choke"]}, "names 'choke', but the inputs are"),
        ({"outputs": []}, "at least one"),
        ({"inputs": ["z", 4]}, "distinct"),
        ({"inputs": ["z"], "held": {"z": 1}}, "both selected and held"),
        ({"inputs": ["z"], "held": {"u_gs1": 2}}, "outside its limits"),
    ],
)
def test_a_bad_selection_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        WellsAndRiser().select(**arguments)
