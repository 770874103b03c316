"""The margins of the default tuning, checked by simulating the loop."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc
from dpcfast.control.predictive._pace import loop_margins

TF = dpc.TransferFunction
RANGES = {"dt": 1, "input_range": (-1, 1), "output_range": (-1, 1)}
PATHS = {
    "four lags": TF(1, lags=[10] * 4, dead_time=1),
    "dead time": TF(1, lags=[1], dead_time=40),
    "resonance": TF(1, lags=[(5, 0.05)], dead_time=3),
    "quick level": TF(0.2, lags=[4, 4], dead_time=2, integrators=1),
    "strong": TF(8, lags=[30, 10], dead_time=5),
    "inverse": TF(1, lags=[20, 10], leads=[-40], dead_time=2),
}


def mpc_on(paths, **options):
    model = dpc.ModelMatrix(paths, **RANGES, noise=0.004)
    return dpc.MPC(model, u0=[0] * len(model.input_names_), u_min=-1, u_max=1, **options)


@pytest.mark.parametrize("name", PATHS)
def test_the_defaults_keep_their_margins(name):
    margins = mpc_on({("y", "u"): PATHS[name]}).margins()
    assert margins.gain[0] > 1.69
    assert margins.dead_time[0] > 0.3 * PATHS[name].dead_time


def test_the_transforms_give_the_margins_of_the_simulated_loop():
    paths = {("a", "p"): PATHS["four lags"], ("a", "q"): TF(-0.4, lags=[8], dead_time=7.5)}
    paths |= {("b", "p"): TF(0.01, integrators=1), ("b", "q"): TF(0.02, [5], [], 3, 1)}
    mpc = mpc_on(paths, speed=1)
    gain, _, dead_time = loop_margins(mpc._kernel, mpc._settings)
    simulated = mpc.margins()
    assert_allclose([gain, dead_time], [simulated.gain, simulated.dead_time], rtol=0.02)


def test_a_poorly_known_model_gets_wider_margins_also_from_its_file(tmp_path):
    plant = dpc.ModelMatrix({("y", "u"): PATHS["four lags"]}, **RANGES)
    u = dpc.random_steps(260, 1, low=-0.5, high=0.5, hold=(15, 60), seed=1)
    rng = np.random.default_rng(3)
    y = plant.simulate(u + rng.normal(0, 0.01, u.shape).cumsum(axis=0), u0=[0])
    with pytest.warns(UserWarning, match="."):
        search = dpc.identify(u, y + rng.normal(0, 0.005, u.shape), families=["process"])
    assert search.grades.item() == "poor"
    search.best.save(tmp_path / "model.npz")
    graded, plain = (
        dpc.MPC(each, u0=0, u_min=-1, u_max=1)
        for each in (dpc.load(tmp_path / "model.npz"), search.best.to_matrix())
    )
    assert "for their margins" in str(graded)
    assert graded.margins().gain[0] > 1.05 * plain.margins().gain[0]
