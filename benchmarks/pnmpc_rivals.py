"""The well's predictive controller as a skilled user would write it, in scaled variables."""

import numpy as np
import osqp
from scipy import sparse
from scipy.linalg import block_diag

from benchmarks.rivals import aligned

HORIZON, MOVES, INPUTS = 40, 6, 2
N = MOVES * INPUTS
BLAS = "classic"  # the fastest of CasADi's products


class GemmLinearisation:
    """The state and all sensitivities share one product a step, in place and in whole cache lines.

    A row is (state, inputs, 1), and the matrix has the read-out as further columns. The product is
    split in two to stay on OpenBLAS's small-matrix path, which does not repack the matrix.
    """

    def __init__(self, model):
        reservoir = model.reservoir_
        self.units = units = reservoir.n_units
        matrix = np.zeros((units + 4, units + 4))
        matrix[:units, :-1] = np.column_stack(
            [reservoir.weights, reservoir.input_weights, reservoir.bias]
        )
        matrix[units : units + 2, :units] = model.readout_
        matrix[units : units + 2, units + INPUTS] = model.intercept_
        self.matrix = aligned(matrix.T)
        self.leak = aligned(np.r_[np.full(units, reservoir.leak), np.zeros(4)])
        self.rows, self.net = aligned(np.zeros((2, 1 + N, units + 4)))
        self.kept = aligned(np.tile(1 - self.leak, (1 + N, 1)))
        self.slope, self.y = aligned(self.leak), np.empty((HORIZON + 1, 1 + N, 2))

    def __call__(self, state, u):
        rows, net, slope, units, y = self.rows, self.net, self.slope, self.units, self.y
        rows[:] = 0
        rows[0, :units], rows[0, units : units + INPUTS], rows[0, units + INPUTS] = state, u, 1
        t, changes, outputs = net[0], net[1:], net[:, units : units + 2]
        halves = (rows[:7], net[:7]), (rows[7:], net[7:])
        for k in range(HORIZON + 1):
            if k < MOVES:
                rows[1 + k * INPUTS, units] = rows[2 + k * INPUTS, units + 1] = 1
            for half, product in halves:
                np.dot(half, self.matrix, product)
            y[k] = outputs
            np.tanh(t, t)
            np.multiply(t, t, slope)
            np.subtract(1.0, slope, slope)
            slope *= self.leak
            t *= self.leak
            changes *= slope
            rows *= self.kept
            rows += net
        return y[1:, 0], y[1:, 1:].transpose(0, 2, 1)


class CasadiLinearisation:
    """The same recursion as a CasADi function on its BLAS products.

    Leaving the derivatives to `casadi.jacobian` is many times slower.
    """

    def __init__(self, model, casadi):
        reservoir, leak = model.reservoir_, model.reservoir_.leak
        matrices = reservoir.weights, reservoir.input_weights, reservoir.bias, model.readout_
        w, w_in, bias, readout = (casadi.MX(casadi.DM(np.array(m))) for m in matrices)
        state, u = casadi.MX.sym("a", reservoir.n_units), casadi.MX.sym("u", INPUTS)
        both, outputs = casadi.horzcat(state, casadi.DM.zeros(reservoir.n_units, N)), []
        for k in range(HORIZON):
            started = np.tile(np.eye(INPUTS), MOVES) * (np.arange(N) // INPUTS <= k)
            net = casadi.mtimes(w, both, BLAS) + casadi.mtimes(
                w_in, casadi.horzcat(u, started), BLAS
            )
            t = casadi.tanh(net[:, 0] + bias)
            both = (1 - leak) * both + leak * casadi.horzcat(t, net[:, 1:] * (1 - t * t))
            outputs.append(casadi.mtimes(readout, both, BLAS))
        self.function = casadi.Function("linearise", [state, u], [casadi.vertcat(*outputs)])
        self.intercept = model.intercept_

    def __call__(self, state, u):
        y = self.function(state, u).full().reshape(HORIZON, -1, 1 + N)
        return y[:, :, 0] + self.intercept, y[:, :, 1:]


class ReferenceController:
    """Tracks output 0 with output 1 under a soft upper limit, by warm-started OSQP."""

    def __init__(self, model, linearise, like, tolerance):
        self.model, self.linearise, self.like = model, linearise, like
        reservoir = model.reservoir_
        self.w, self.w_in, self.bias, self.leak = (
            reservoir.weights,
            reservoir.input_weights,
            reservoir.bias,
            reservoir.leak,
        )
        self.y_max = model.output_scaling_.scale(like.y_max)[1]
        self.move_cost = np.diag(np.tile(like.move_weight, MOVES))
        penalty = like.limit_weight * like.move_weight.max()

        slacks, sums = np.eye(HORIZON), np.kron(np.tri(MOVES), np.eye(INPUTS))
        cost = block_diag(np.triu(np.ones((N, N))) + np.eye(N), penalty * slacks)
        rows = block_diag(np.vstack([np.eye(N), sums, np.ones((HORIZON, N))]), slacks)
        rows[2 * N : 2 * N + HORIZON, N:] = -slacks
        self.cost, self.rows = cost, rows
        self.cost_at, self.rows_at = np.nonzero(cost.T)[::-1], np.nonzero(rows.T)[::-1]
        self.gradient = np.r_[np.zeros(N), np.full(HORIZON, penalty)]
        self.upper = np.r_[
            np.tile(like.du_max, MOVES), np.ones(N + HORIZON), np.full(HORIZON, 1e30)
        ]
        self.lower = np.r_[-self.upper[:N], -np.ones(N), np.full(HORIZON, -1e30), np.zeros(HORIZON)]
        self.solver = osqp.OSQP()
        self.solver.setup(
            sparse.csc_matrix(cost),
            self.gradient,
            sparse.csc_matrix(rows),
            self.lower,
            self.upper,
            eps_abs=tolerance,
            eps_rel=tolerance,
            polishing=True,
            verbose=False,
            check_termination=10,
            check_dualgap=False,
        )

    def start(self, state, u):
        self.state, self.u, self.offset, self.change = state, u, None, 0.0

    def step(self, y, setpoint):
        scaling = self.model.output_scaling_
        mismatch = scaling.scale(y) - (self.model.readout_ @ self.state + self.model.intercept_)
        self.offset = mismatch if self.offset is None else self.offset
        self.change = 0.21 * (mismatch - self.offset) + 0.3 * self.change
        self.offset = self.offset + self.change

        free, g = self.linearise(self.state, self.u)
        free = free + self.offset
        self.cost[:N, :N] = g[:, 0].T @ g[:, 0] + self.move_cost
        self.gradient[:N] = g[:, 0].T @ (free[:, 0] - scaling.scale(setpoint)[0])
        self.rows[2 * N : 2 * N + HORIZON, :N] = g[:, 1]
        self.upper[2 * N : 2 * N + HORIZON] = self.y_max - free[:, 1]
        self.upper[N : 2 * N].reshape(MOVES, -1)[:] = self.like.u_max - self.u
        self.lower[N : 2 * N].reshape(MOVES, -1)[:] = self.like.u_min - self.u
        self.solver.update(
            q=self.gradient,
            l=self.lower,
            u=self.upper,
            Px=self.cost[self.cost_at],
            Ax=self.rows[self.rows_at],
        )
        return self.u + self.solver.solve(raise_error=False).x[:INPUTS]

    def apply(self, u):
        self.u = u
        net = self.w @ self.state + self.w_in @ u + self.bias
        self.state = (1 - self.leak) * self.state + self.leak * np.tanh(net)
