"""The compiled network beside a plain NumPy one."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dpcfast import _core
from dpcfast.models.neural._network import Network
from dpcfast.models.neural._states import Observed
from dpcfast.models.neural._stretches import Stretches

# Order, inputs, outputs, units and feedthrough, on both sides of each vector length.
SHAPES = [(1, 1, 1, 0, False), (2, 1, 1, 10, False), (6, 3, 4, 8, True), (9, 2, 1, 17, False)]


def network_of(shape):
    blank = Network.blank(*shape)
    free = blank.free_entries()
    network = blank.moved(free, 0.12 * np.random.default_rng(0).normal(size=len(free)))
    network.m[: shape[0], : shape[0]] -= 0.7 * np.eye(shape[0])
    return replace(network, v=5 * network.v)


def sample(network, x, u):
    z = np.r_[x, u, 1]
    rows = network.m @ np.r_[z, np.tanh(network.v @ z)]
    return x + rows[: len(x)], rows[len(x) :]


def plain_run(network, starts, data):
    outputs = []
    for x, (inputs, _) in zip(starts, data.parts(), strict=True):
        for u in inputs:
            x, y = sample(network, x, u)
            outputs.append(y)
    return np.array(outputs)


def case(shape, lengths=(70, 1, 25)):
    rng = np.random.default_rng(1)
    parts = [(rng.normal(size=(n, shape[1])), rng.normal(size=(n, shape[2]))) for n in lengths]
    data = Stretches.joined(parts)
    data.y[rng.random(data.y.shape) < 0.15] = np.nan
    return network_of(shape), rng.normal(size=(len(lengths), shape[0])), data


def slopes(function, size):
    nudges = 1e-6 * np.eye(size)
    return np.transpose([(function(each) - function(-each)) / 2e-6 for each in nudges])


@pytest.mark.parametrize("shape", SHAPES)
def test_the_free_run_and_its_errors(shape, instruction_set):
    network, starts, data = case(shape)
    expected = plain_run(network, starts, data)
    assert_allclose(network.run(starts, data.u, data.bounds)[0], expected, atol=1e-12)
    squares = np.add.reduceat(np.nan_to_num(data.y - expected) ** 2, data.bounds[:-1])
    assert_allclose(network.squared_errors(starts, data), squares, rtol=1e-10)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_normal_equations_are_those_of_finite_differences(shape, instruction_set):
    network, starts, data = case(shape)
    free, n, is_known = network.free_entries(), shape[0], ~np.isnan(data.y)
    sizes, weights = np.linspace(0.5, 2, len(free)), np.linspace(1, 3, shape[2])

    def run(change):
        moved = network.moved(free, sizes * change[starts.size :])
        first = starts + change[: starts.size].reshape(starts.shape)
        return (moved.run(first, data.u, data.bounds)[0] * weights)[is_known]

    jacobian = slopes(run, starts.size + len(free))
    gram = jacobian.T @ jacobian
    pull = jacobian.T @ ((data.y * weights)[is_known] - run(np.zeros(len(gram))))
    found = network.normal_equations(starts, data, weights, free, sizes, 1)
    close = {"rtol": 1e-6, "atol": 1e-8 * np.abs(gram).max()}
    shared = slice(starts.size, None)
    assert_allclose(found.gram, gram[shared, shared], **close)
    assert_allclose(np.r_[found.own_pull.ravel(), found.pull], pull, **close)
    for i, own in enumerate(found.own_gram):
        rows = slice(i * n, (i + 1) * n)
        assert_allclose(own, np.hstack([gram[rows, rows], gram[rows, shared]]), **close)


def test_a_stride_keeps_the_gradient_and_estimates_the_curvature_on_a_periodic_input():
    network, starts, data = case(SHAPES[1], [40_000])
    data.u[::4] += 3
    free = network.free_entries()
    exact, sampled = (
        network.normal_equations(starts, data, np.ones(1), free, np.ones(len(free)), stride)
        for stride in (1, 4)
    )
    assert_allclose(sampled.pull, exact.pull, rtol=1e-10)
    assert 0 < np.linalg.norm(sampled.gram - exact.gram) < 0.05 * np.linalg.norm(exact.gram)


@pytest.mark.parametrize("shape", SHAPES[1:3])
def test_the_prediction_is_a_textbook_extended_kalman_filters(shape, instruction_set):
    network, (x,), data = case(shape, [30])
    n, p = shape[0], shape[2]
    q, r = np.linspace(0.01, 0.1, n), np.linspace(0.1, 0.3, p)
    found = Observed(network, x[None], q, r).predicted(x, data.u, data.y, 1)
    covariance = np.eye(n)
    for u, y, predicted in zip(data.u, data.y, found, strict=True):
        expected, known = sample(network, x, u)[1], ~np.isnan(y)
        assert_allclose(predicted, expected, atol=1e-7)
        c = slopes(lambda d, x=x, u=u: sample(network, x + d, u)[1], n)[known]
        gain = covariance @ c.T @ np.linalg.inv(c @ covariance @ c.T + np.diag(r[known]))
        x, covariance = x + gain @ (y - expected)[known], covariance - gain @ c @ covariance
        a = slopes(lambda d, x=x, u=u: sample(network, x + d, u)[0], n)
        x, covariance = sample(network, x, u)[0], a @ covariance @ a.T + np.diag(q)


def test_whitening_changes_no_output():
    network, starts, data = case(SHAPES[2], [200])
    y, states = network.run(starts, data.u, data.bounds)
    twin, white = network.whitened(states)
    assert_allclose(twin.run_from(white[0], data.u)[0], y, atol=1e-10)
    assert_allclose(np.cov(white.T), np.eye(6), atol=1e-10)


@pytest.mark.parametrize("bounds", [[0, 70, 71], [0, 71, 70, 96], [1, 70, 71, 96], [0, 70, 71, 97]])
def test_stretches_outside_the_table_are_refused(bounds):
    network, starts, data = case(SHAPES[1])
    with pytest.raises(ValueError, match=r"do not fit|out of range"):
        _core.neural_run(network.v, network.m, starts, data.u, np.array(bounds))
