import numpy as np
from scipy.integrate import solve_ivp

import dpcfast as dpc
from benchmarks.rivals import Rival
from benchmarks.well_equations import well
from dpcfast.cli import _demo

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


def test_simulation(race, timed):
    plant = dpc.plants.GasLiftWell()
    u = _demo.excite(seed=0, n_samples=50_000 if timed else 300).u
    results = []
    race(
        "Well simulation, 50 000 samples",
        lambda: plant.simulate(u),
        [Rival("SciPy solve_ivp", lambda: results.append(scipy_simulation(plant.state, u)), 50)],
        rounds=3,
    )
    assert np.abs(results[0] - plant.simulate(u)).max() < 2 * LARGEST_ERROR
