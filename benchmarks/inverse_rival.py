"""The inverse controller's step in NumPy and BLAS, in place."""

import numpy as np
from scipy.linalg.blas import daxpy

from benchmarks.rivals import BlasRls, NumpyReservoir, aligned


class BlasInverse:
    """Every range is [-1, 1], so it has no scaling to do. It is told each applied input.

    The two states move by one gemm, or by two gemv: which is quicker depends on the BLAS.
    """

    def __init__(self, controller, forgetting, covariance, *, gemm):
        reservoir = NumpyReservoir(controller.reservoir)
        n, p = reservoir.units, len(controller.output_names)
        self.matrix, self.leak, self.gemm = reservoir.matrix, reservoir.leak, gemm
        self.rows = aligned(np.zeros((2, len(self.matrix))))
        self.rows[:, n + 2 * p] = 1
        self.net = aligned(np.zeros((2, self.matrix.shape[1])))
        self.learner, self.actor = self.rows[:, :n]
        self.drives = [row[n + i * p : n + (i + 1) * p] for row in self.rows for i in (0, 1)]
        self.pairs = list(zip(self.rows, self.net, self.rows[:, :n], strict=True))
        self.rls = BlasRls(n, len(controller.input_names), forgetting, covariance)
        self.rls.coef[:] = controller.readout_
        self.past, self.k, self.n = [None] * controller.delay, 0, n

    def step(self, y, setpoint, applied):
        slot = self.k % len(self.past)
        past, self.past[slot], self.k = self.past[slot], (y, applied), self.k + 1
        then, now, start, target = self.drives
        then[:], now[:], start[:], target[:] = past[0] if past else y, y, y, setpoint
        if self.gemm:
            np.dot(self.rows, self.matrix, self.net)
        else:
            for row, net, _ in self.pairs:
                np.dot(row, self.matrix, net)
        np.tanh(self.net, self.net)
        for _, net, state in self.pairs:
            state *= 1 - self.leak
            daxpy(net, state, self.n, self.leak)
        if past:
            self.rls.update(self.learner, past[1])
        u = self.rls.coef @ self.actor
        return np.minimum(np.maximum(u, -1, out=u), 1, out=u)
