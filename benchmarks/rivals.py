"""What the baselines and peers share."""

import importlib
import importlib.util
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg.blas import daxpy, ddot, dgemv, dger, dsymv, dsyr


@dataclass
class Rival:
    """`must_reach` is the least speed-up allowed, and `run` is None for a peer not installed."""

    name: str
    run: object
    must_reach: float | None = None


def peer(name):
    """The module, or None where it is not installed."""
    return importlib.import_module(name) if importlib.util.find_spec(name) else None


def aligned(values):
    """A C-ordered copy that starts on a cache line, as BLAS likes it."""
    values = np.asarray(values, dtype=float)
    memory = np.empty(values.size + 8)
    start = -memory.ctypes.data % 64 // 8
    result = memory[start : start + values.size].reshape(values.shape)
    result[...] = values
    return result


class BlasRls:
    """dsymv and dsyr on one triangle, in place. P is `scale` times it, so forgetting is free."""

    def __init__(self, n, outputs, forgetting, covariance):
        self.p, self.scale, self.forgetting = aligned(covariance * np.eye(n)).T, 1.0, forgetting
        self.coef, self.gain = aligned(np.zeros((outputs, n))), aligned(np.zeros(n))

    def update(self, x, y):
        gain = dsymv(self.scale, self.p, x, 0.0, self.gain, overwrite_y=True)
        share = 1 / (self.forgetting + ddot(x, gain))
        error = dgemv(-1.0, self.coef.T, x, 1.0, y, trans=True)
        dger(share, gain, error, a=self.coef.T, overwrite_a=True)
        dsyr(-share / self.scale, gain, a=self.p, overwrite_a=True)
        self.scale /= self.forgetting


class NumpyReservoir:
    """One gemv a step, in place: W, W_in and b are one matrix whose rows fill whole cache lines."""

    def __init__(self, reservoir):
        self.units, self.leak = reservoir.n_units, reservoir.leak
        parts = np.column_stack([reservoir.weights, reservoir.input_weights, reservoir.bias])
        self.matrix = aligned(np.pad(parts.T, [(0, -length % 8) for length in parts.T.shape]))

    def run(self, u):
        """Row k is the state before u[k]; there is one row more than in u."""
        units, leak, matrix = self.units, self.leak, self.matrix
        rows = np.zeros((len(u) + 1, len(matrix)))
        rows[:-1, units : units + u.shape[1]] = u
        rows[:, units + u.shape[1]] = 1
        states, net = rows[:, :units], aligned(np.zeros(matrix.shape[1]))
        for row, old, new in zip(rows, states, states[1:], strict=False):
            np.dot(row, matrix, net)
            np.tanh(net, net)
            np.multiply(old, 1 - leak, new)
            daxpy(net, new, units, leak)
        return states


def reservoirpy_twin(reservoir):
    """A ReservoirPy node with the same weights."""
    weights = reservoir.weights
    return peer("reservoirpy.nodes").Reservoir(
        W=aligned(weights) if weights.all() else sparse.csr_array(weights),
        Win=np.array(reservoir.input_weights),
        bias=np.array(reservoir.bias),
        lr=reservoir.leak,
    )
