import numba
import numpy as np
from scipy.integrate import solve_ivp

import dpcfast as dpc
from benchmarks.limits import limit
from benchmarks.rivals import Rival
from benchmarks.well_equations import well
from dpcfast.cli import _demo
from dpcfast.plants._well import well_balance

# The loosest decade of tolerance as accurate as our RK4. RK45 takes as long, and LSODA longer.
METHOD, TOLERANCE = "RK23", 1e-6
LARGEST_ERROR = 0.02  # bar


def scipy_simulation(x, inputs):
    y = np.empty((len(inputs), 2))
    for k, u in enumerate(inputs):
        y[k] = well(x, u)[1]
        x = solve_ivp(
            lambda t, x, u=u: well(x, u)[0], (0, 10), x, METHOD, rtol=TOLERANCE, first_step=10
        ).y[:, -1]
    return y


@numba.njit(error_model="numpy", fastmath={"contract"})
def chain(x, count):
    """The equations alone, each evaluation waiting for the last as it must."""
    for _ in range(count):
        a, b, c = well_balance(x, 0.6, 0.3, (250e5, 200e5, 90e5), 0.0)[0]
        x = (x[0] + a, x[1] + b, x[2] + c)
    return x


def test_simulation(race, timed):
    plant = dpc.plants.GasLiftWell()
    u = _demo.excite(seed=0, n_samples=50_000 if timed else 300).u
    results = []
    race(
        "Well simulation, 50 000 samples",
        lambda: plant.simulate(u),
        [
            Rival("SciPy solve_ivp", lambda: results.append(scipy_simulation(plant.state, u)), 50),
            limit("the equations' latency", lambda: chain(tuple(plant.state), 40 * len(u))),
        ],
        rounds=3,
    )
    assert np.abs(results[0] - plant.simulate(u)).max() < 2 * LARGEST_ERROR
