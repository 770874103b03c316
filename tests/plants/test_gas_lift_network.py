import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import dpcfast as dpc

NAMES = ["P_wh1", "P_wh2", "P_bh1", "P_bh2", "P_rh", "P_m", "w_to", "w_tg"]
STEADY_STATES = {
    (0, 0): (45.765, 49.406, 105.87, 106.12, 23.390, 35.215, 65.105, 7.1948),
    (1, 1): (48.668, 51.963, 102.78, 104.24, 24.513, 34.333, 68.588, 9.5694),
    (3, 3): (53.808, 56.742, 101.11, 103.47, 26.277, 34.086, 70.288, 13.750),
    (1, 4): (48.435, 58.777, 102.48, 103.54, 25.774, 33.884, 69.285, 12.649),
    (8, 8): (63.938, 66.598, 103.97, 106.65, 29.593, 35.392, 66.066, 23.283),
}


@pytest.mark.parametrize("method", ["rk4", "rosenbrock"])
def test_steady_states_and_their_mass_balances(method):
    network = dpc.plants.GasLiftNetwork(method=method)
    for u, expected in STEADY_STATES.items():
        y = dict(zip(network.output_names, network.settle(u), strict=True))
        assert_allclose([y[name] for name in NAMES], expected, rtol=5e-5)
        assert y["w_po1"] + y["w_po2"] == pytest.approx(y["w_to"])
        assert y["w_pg2"] == pytest.approx(u[1] + 0.12 * y["w_po2"], rel=1e-5)


@pytest.mark.parametrize(("slip", "best"), [(1, (3.3411, 2.5464)), (1.5, (5.3724, 4.6422))])
def test_the_economic_optimum(slip, best):
    """The second is that of Krishnamoorthy's own code."""
    network = dpc.plants.GasLiftNetwork(slip=slip)
    found = minimize(
        lambda u: 0.5 * u @ u - network.settle(u)[10] ** 2,
        [4, 4],
        method="Nelder-Mead",
        options={"xatol": 1e-4},
    )
    assert_allclose(found.x, best, atol=5e-4)


def test_violent_moves_agree_on_both_integrators():
    u = dpc.binary_noise(150, low=[0, 0], high=[8, 8], switch_probability=0.2)
    runs = [
        dpc.plants.GasLiftNetwork(method=method).simulate(u) for method in ("rk4", "rosenbrock")
    ]
    assert np.abs(runs[0] - runs[1]).max() < 0.01
