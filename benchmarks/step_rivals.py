"""PNMPC's problem on a linear model, by other means."""

import warnings

import daqp
import numpy as np

import dpcfast as dpc


class LinearRival:
    """The model and PNMPC's offset filter. `like` is a PNMPC with equal weights of 1."""

    def __init__(self, model, like):
        if isinstance(model, dpc.Subspace):
            self.a, self.b, self.c, self.u0 = model.A_, model.B_, model.C_, model.u0_
        else:
            self.a, self.b, self.c, self.u0 = *model.state_space[:3], model.inputs
        stepper, self.like = model.stepper(), like
        self.u_span, self.y_span = stepper.input_span, stepper.output_span
        self.u = like.model_inputs - self.u0
        self.x = np.linalg.solve(np.eye(len(self.a)) - self.a, self.b @ self.u)
        self.offset, self.change = None, 0.0
        self.gain, self.pole = like.offset_gain * (1 - like.offset_filter), like.offset_filter

    def step(self, y, setpoint):
        mismatch = y - self.c @ self.x
        if self.offset is None:
            self.offset = mismatch
        self.change = self.gain * (mismatch - self.offset) + self.pole * self.change
        self.offset = self.offset + self.change
        self.u = self.next_input(setpoint)
        self.x = self.a @ self.x + self.b @ self.u
        return self.u + self.u0


class PrecomputedQp(LinearRival):
    """Condensed once. DAQP keeps its factors and active set, and has the same exact penalty."""

    def __init__(self, model, like):
        super().__init__(model, like)
        (p, order), m, horizon, moves = self.c.shape, len(self.u), like.horizon, like.moves
        # Each scaled output to come, by the state, the input held, the offset and the set-point.
        whole = np.block([[self.a, self.b], [np.zeros((m, order)), np.eye(m)]])
        free, rows = np.zeros((horizon, p, order + m + 2 * p)), np.pad(self.c, ((0, 0), (0, m)))
        for k in range(horizon):
            rows = rows @ whole
            free[k, :, :-p] = np.hstack([rows, np.eye(p)]) / self.y_span[:, None]
        steps = free[:, :, order : order + m] * self.u_span
        g = np.dstack([np.pad(steps, ((j, 0), (0, 0), (0, 0)))[:horizon] for j in range(moves)])
        errors = free.copy()
        errors[:, :, -p:] = -np.diag(1 / self.y_span)
        n, limited = moves * m, np.isfinite(like.y_min) | np.isfinite(like.y_max)
        self.by_gradient = np.tensordot(g, errors, ((0, 1), (0, 1)))

        levels = np.zeros((2, moves, m, free.shape[2]))
        levels[1, :, :, order : order + m] = np.diag(1 / self.u_span)
        self.by_bounds = np.vstack([levels.reshape(2 * n, -1), *free[:, limited]])
        self.lower, self.upper = (
            np.concatenate(
                [*[move / self.u_span] * moves, *[(u - self.u0) / self.u_span] * moves]
                + [(y / self.y_span)[limited]] * horizon
            ).clip(-1e30, 1e30)
            for move, u, y in (
                (-like.du_max, like.u_min, like.y_min),
                (like.du_max, like.u_max, like.y_max),
            )
        )
        matrix = np.vstack([np.kron(np.tri(moves), np.eye(m)), *g[:, limited]])
        hessian = np.tensordot(g, g, ((0, 1), (0, 1))) + np.eye(n)
        soft = np.where(np.arange(len(self.lower)) < 2 * n, 0, 8).astype(np.intc)
        self.qp = daqp.Model()
        self.qp.setup(hessian, np.zeros(n), matrix, self.upper.copy(), self.lower.copy(), soft)
        self.qp.settings = {"primal_tol": 1e-9, "iter_limit": 100_000}
        price = np.full(len(soft), like.limit_weight)
        self.qp.soft_weights(rho_l=1 / price, rho_u=1 / price, w_l=price, w_u=price)

    def next_input(self, setpoint):
        known = np.concatenate([self.x, self.u, self.offset, setpoint])
        shift = self.by_bounds @ known
        self.qp.update(
            f=self.by_gradient @ known, bupper=self.upper - shift, blower=self.lower - shift
        )
        return self.u + self.qp.solve()[0][: len(self.u)] * self.u_span


class DoMpc(LinearRival):
    """do-mpc has no horizon of moves apart from that of the prediction, so later moves are given no
    effect. Its penalty on a limit is linear, which is the same wherever the limit can be held."""

    def __init__(self, model, like):
        super().__init__(model, like)
        with warnings.catch_warnings(action="ignore"):
            import casadi
            import do_mpc

        m, p, system = len(self.u), len(self.c), do_mpc.model.Model("discrete")
        x, u = (
            system.set_variable("_x", name, len(now))
            for name, now in (("x", self.x), ("v", self.u))
        )
        move = system.set_variable("_u", "move", m)
        acts, *_ = [
            system.set_variable("_tvp", *each) for each in (("acts", 1), ("offset", p), ("aim", p))
        ]
        applied = u + acts * move
        system.set_rhs("x", self.a @ x + self.b @ applied)
        system.set_rhs("v", applied)
        system.setup()

        self.mpc = mpc = do_mpc.controller.MPC(system)
        mpc.settings.n_horizon, mpc.settings.t_step = like.horizon, 1
        mpc.settings.supress_ipopt_output()
        x, u, move = system.x["x"], system.x["v"], system.u["move"]
        applied = u + system.tvp["acts"] * move
        y = self.c @ (self.a @ x + self.b @ applied) + system.tvp["offset"]
        cost = casadi.sumsqr((y - system.tvp["aim"]) / self.y_span) + casadi.sumsqr(
            move / self.u_span
        )
        mpc.set_objective(lterm=cost, mterm=casadi.DM(0))
        mpc.set_rterm(move=0)
        for side, du, limit in (
            ("lower", -like.du_max, like.u_min),
            ("upper", like.du_max, like.u_max),
        ):
            mpc.bounds[side, "_u", "move"], mpc.bounds[side, "_x", "v"] = du, limit - self.u0
        for i in np.flatnonzero(np.isfinite(like.y_max)).tolist():
            excess = (y[i] - like.y_max[i]) / self.y_span[i]
            mpc.set_nl_cons(f"y{i}", excess, 0, True, penalty_term_cons=2 * like.limit_weight)
        self.given = mpc.get_tvp_template()
        self.given["_tvp", : like.moves, "acts"] = 1
        mpc.set_tvp_fun(lambda time: self.given)
        mpc.setup()
        mpc.set_initial_guess()

    def next_input(self, setpoint):
        self.given["_tvp", :, "offset"], self.given["_tvp", :, "aim"] = self.offset, setpoint
        return self.u + self.mpc.make_step(np.r_[self.x, self.u]).ravel()
