"""The weighting that stays true under feedback. All the logs are simulated."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc

A, B = np.array([[0.9, 0.1], [0.0, 0.7]]), np.array([[0.3, 0.0], [0.1, 0.5]])
K = np.array([[0.6, 0.0], [0.2, 0.4]])


def logged(feedback, noise=0.3, d=0.0, n=100_000):
    rng, x, rows = np.random.default_rng(0), np.zeros(2), []
    for dither, e in zip(
        0.3 * rng.normal(size=(n, 2)), noise * rng.normal(size=(n, 2)), strict=True
    ):
        u = dither - feedback * (x + e)
        rows.append([u, x + e + d * u])
        x = A @ x + B @ u + K @ e
    return np.swapaxes(rows, 0, 1)


def test_it_is_consistent_where_the_others_are_biased():
    u, y = logged(feedback=1.0)
    model, gain = dpc.Subspace(weighting="arx").fit(u, y), np.linalg.solve(np.eye(2) - A, B)
    assert_allclose(model.poles_, [0.9, 0.7], atol=0.02)
    assert_allclose(model.gain_, gain, atol=0.3)
    assert_allclose(model.C_ @ model.K_, K, atol=0.05)
    assert np.abs(dpc.Subspace(2, stable=True).fit(u, y).gain_ - gain).max() > 1


@pytest.mark.parametrize("d", [0.0, 0.4])
def test_a_clean_log_gives_the_plant_exactly(d):
    u, y = logged(feedback=0, noise=0, d=d, n=600)
    model = dpc.Subspace(weighting="arx", feedthrough=bool(d)).fit(u, y)
    assert_allclose(model.poles_, [0.9, 0.7], atol=1e-6)
    assert_allclose(model.simulate(u, u0=[0, 0]), y, atol=1e-5)
