import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import dpcfast as dpc

STEADY_STATES = {
    (12, 128): (0.97111, 0.76704, 132.19),
    (40, 128): (1.8737, 1.0867, 135.63),
    (72, 128): (2.4697, 1.1012, 136.45),
    (132, 128): (3.1684, 0.95356, 136.12),
    (72, 68): (3.7393, 0.70331, 116.10),
    (72, 188): (1.3831, 0.96633, 155.49),
}


@pytest.mark.parametrize("method", ["rk4", "rosenbrock"])
def test_steady_states(method):
    reactor = dpc.plants.VanDeVusse(method=method)
    assert_allclose(reactor.measure(), STEADY_STATES[72, 128], rtol=5e-5)
    for u, y in STEADY_STATES.items():
        assert_allclose(reactor.settle(u), y, rtol=5e-5)


def test_a_transient_matches_the_equations_in_si_units():
    def rates(_, x):
        a, b, kelvins = x
        k1, k3 = 3.575e8 * np.exp(-9758.3 / kelvins), 2511.94 * np.exp(-8560 / kelvins)
        heat = -4200 * k1 * a + 11000 * k1 * b + 41850 * k3 * a**2
        heat += 1120 * 0.215 * (453.15 - kelvins) / 0.01
        return [
            (4500 - a) / 120 - k1 * a - k3 * a**2,
            -b / 120 + k1 * (a - b),
            (393.15 - kelvins) / 120 + heat / (934.2 * 3010),
        ]

    reactor = dpc.plants.VanDeVusse(C_in=4.5, T_in=120)
    units, zero = [1000, 1000, 1], [0, 0, 273.15]
    exact = solve_ivp(
        rates, (0, 200), reactor.state * units + zero, t_eval=range(0, 200, 10), rtol=1e-10
    )
    assert_allclose(reactor.simulate([[30, 180]] * 20), (exact.y.T - zero) / units, rtol=2e-5)


def test_parameters_in_other_units_are_refused():
    with pytest.raises(ValueError, match="T_in must be"):
        dpc.plants.VanDeVusse(T_in=403.15)
