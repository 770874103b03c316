from functools import partial

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import dpcfast as dpc
from benchmarks.limits import limit, on_avx2, reading
from benchmarks.rivals import NumpyReservoir, Rival, peer, reservoirpy_twin


@pytest.fixture
def u(timed):
    return np.random.default_rng(0).random((10_000 if timed else 100, 2))


def reservoirpy_run(reservoir, u):
    if not peer("reservoirpy"):
        return None
    node = reservoirpy_twin(reservoir)
    assert_allclose(node.run(u), reservoir.run(u), atol=1e-12)
    return lambda: node.run(u)


def test_dense(race, u):
    reservoir = dpc.Reservoir(2, 300)
    baseline = NumpyReservoir(reservoir)
    assert_allclose(baseline.run(u)[1:], reservoir.run(u), atol=1e-12)
    race(
        "Reservoir step, 300 dense",
        lambda: reservoir.run(u),
        [
            Rival("NumPy loop", lambda: baseline.run(u), 2),
            Rival("ReservoirPy", reservoirpy_run(reservoir, u), 2.5),
            *on_avx2(lambda: partial(dpc.Reservoir(2, 300).run, u)),
            limit("reading W", reading(4 * 300**2, len(u))),
        ],
        calls=len(u),
    )


# With fastmath the row sums become gathers, which is slower.
@numba.njit
def csr_run(values, columns, starts, input_weights, bias, leak, u, states):
    for k in range(len(u)):
        old = states[k]
        for i in range(len(bias)):
            net = bias[i] + input_weights[i, 0] * u[k, 0] + input_weights[i, 1] * u[k, 1]
            for entry in range(starts[i], starts[i + 1]):
                net += values[entry] * old[columns[entry]]
            states[k + 1, i] = (1 - leak) * old[i] + leak * np.tanh(net)
    return states[1:]


def test_sparse(race, u):
    reservoir = dpc.Reservoir(2, 300, density=0.1)
    w = sparse.csr_array(reservoir.weights)
    arguments = (
        w.data,
        w.indices.astype(np.uint32),
        w.indptr.astype(np.uint32),
        reservoir.input_weights.copy(),
        reservoir.bias,
        reservoir.leak,
        u,
    )

    def baseline():
        return csr_run(*arguments, np.zeros((len(u) + 1, 300)))

    assert_allclose(baseline(), reservoir.run(u), atol=1e-12)

    run_rclib = None
    if rclib := peer("rclib"):
        # It cannot be given weights, so it draws its own of the same size and density.
        theirs = rclib._rclib.RandomSparseReservoir(300, 0.999, 0.1, reservoir.leak, 0.2, True)
        rows = list(u[:, None])

        def run_rclib():
            return [theirs.advance(row) for row in rows]

    race(
        "Reservoir step, density 0.1",
        lambda: reservoir.run(u),
        [
            Rival("Numba CSR", baseline),
            Rival("rclib", run_rclib, 2),
            Rival("ReservoirPy", reservoirpy_run(reservoir, u), 2),
            *on_avx2(lambda: partial(dpc.Reservoir(2, 300, density=0.1).run, u)),
            limit("reading W", reading(8 * w.nnz, len(u))),
        ],
        calls=len(u),
    )
