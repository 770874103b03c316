"""The well's predictive controller as a skilled user would write it, in scaled variables."""

import numpy as np
import osqp
from scipy import sparse
from scipy.linalg import block_diag

from benchmarks.rivals import aligned

HORIZON, MOVES, INPUTS = 40, 6, 2
N = MOVES * INPUTS


class GemmLinearisation:
    """The state and all sensitivities share one product a step, in place.

    It is split in two to stay on OpenBLAS's small-matrix path, which does not repack W.
    """

    def __init__(self, model):
        reservoir = model.reservoir_
        self.units, self.leak = reservoir.n_units, reservoir.leak
        self.readout, self.intercept = aligned(model.readout_), model.intercept_
        self.w_t = aligned(np.pad(np.column_stack([reservoir.weights, reservoir.input_weights, reservoir.bias]).T, [(0, 1), (0, 4)]))
        self.rows = aligned(np.zeros((HORIZON + 1, 1 + N, len(self.w_t))))
        self.rows[:, 0, self.units + INPUTS] = 1
        for move in range(N):
            self.rows[move // INPUTS :, 1 + move, self.units + move % INPUTS] = 1
        self.net, self.slope = aligned(np.zeros((1 + N, self.w_t.shape[1]))), aligned(np.zeros(self.w_t.shape[1]))

    def __call__(self, state, u):
        rows, net, slope, units, w_t = self.rows, self.net, self.slope, self.units, self.w_t
        rows[0, 0, :units] = state
        rows[:, 0, units : units + INPUTS] = u
        t, changes, halves = net[0], net[1:], (net[:7], net[7:])
        for old, new in zip(rows, rows[1:], strict=False):
            np.dot(old[:7], w_t, halves[0])
            np.dot(old[7:], w_t, halves[1])
            np.tanh(t, t)
            np.multiply(t, t, slope)
            np.subtract(1.0, slope, slope)
            changes *= slope
            net -= old
            net *= self.leak
            np.add(old[:, :units], net[:, :units], new[:, :units])
        y = (rows[1:].reshape(-1, len(w_t))[:, :units] @ self.readout.T).reshape(HORIZON, 1 + N, -1)
        return y[:, 0] + self.intercept, y[:, 1:].transpose(0, 2, 1)


class CasadiLinearisation:
    """Forward-mode derivatives of the rollout."""

    def __init__(self, model, casadi):
        reservoir = model.reservoir_
        state, u, moves = casadi.MX.sym("a", reservoir.n_units), casadi.MX.sym("u", INPUTS), casadi.MX.sym("du", N)
        w, w_in, bias, readout = (casadi.DM(np.array(m)) for m in (reservoir.weights, reservoir.input_weights, reservoir.bias, model.readout_))
        a, applied, outputs = state, u, []
        for k in range(HORIZON):
            if k < MOVES:
                applied = applied + moves[k * INPUTS : (k + 1) * INPUTS]
            a = (1 - reservoir.leak) * a + reservoir.leak * casadi.tanh(w @ a + w_in @ applied + bias)
            outputs.append(readout @ a + np.array(model.intercept_))
        y = casadi.vertcat(*outputs)
        self.function = casadi.Function("linearise", [state, u, moves], [y, casadi.densify(casadi.jacobian(y, moves))])

    def __call__(self, state, u):
        y, g = self.function(state, u, np.zeros(N))
        return y.full().reshape(HORIZON, -1), g.full().reshape(HORIZON, -1, N)


class ReferenceController:
    """Tracks output 0 with output 1 under a soft upper limit, by warm-started OSQP."""

    def __init__(self, model, linearise, like):
        self.model, self.linearise, self.like = model, linearise, like
        reservoir = model.reservoir_
        self.w, self.w_in, self.bias, self.leak = reservoir.weights, reservoir.input_weights, reservoir.bias, reservoir.leak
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
        self.upper = np.r_[np.tile(like.du_max, MOVES), np.ones(N + HORIZON), np.full(HORIZON, 1e30)]
        self.lower = np.r_[-self.upper[:N], -np.ones(N), np.full(HORIZON, -1e30), np.zeros(HORIZON)]
        self.solver = osqp.OSQP()
        self.solver.setup(
            sparse.csc_matrix(cost), self.gradient, sparse.csc_matrix(rows), self.lower, self.upper,
            eps_abs=1e-5, eps_rel=1e-5, polishing=True, verbose=False, check_termination=10,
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
        self.solver.update(q=self.gradient, l=self.lower, u=self.upper, Px=self.cost[self.cost_at], Ax=self.rows[self.rows_at])
        return self.u + self.solver.solve(raise_error=False).x[:INPUTS]

    def apply(self, u):
        self.u = u
        net = self.w @ self.state + self.w_in @ u + self.bias
        self.state = (1 - self.leak) * self.state + self.leak * np.tanh(net)
