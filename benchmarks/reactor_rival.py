"""A compiled real-time iteration for the reactor: CasADi's generated C, and DAQP.

It is PNMPC's own problem, so it makes the same moves. One call of C moves the state on, predicts,
takes exact sensitivities a sample at a time, and condenses the QP.
"""

import copy
import ctypes
import subprocess

import casadi as ca
import daqp
import numpy as np

from dpcfast.plants import _reactor as reactor

SUBSTEPS, FAR = 5, 1e30


def rates(x, u, feed):
    a, b, temperature = x.nz[0], x.nz[1], x.nz[2]
    absolute = temperature + reactor.KELVIN
    first = reactor.FIRST_ORDER_RATE * ca.exp(-reactor.FIRST_ORDER_ACTIVATION / absolute)
    second = reactor.SECOND_ORDER_RATE * ca.exp(-reactor.SECOND_ORDER_ACTIVATION / absolute)
    flows = ca.vertcat(first * a, first * b, second * a * a)
    heat = ca.dot(ca.DM(reactor.HEATS_RELEASED), flows)
    heat += reactor.JACKET_CONDUCTANCE * (u[1] - temperature)
    return (1 / reactor.HOUR) * ca.vertcat(
        u[0] * (feed["C_in"] - a) - flows[0] - flows[2],
        flows[0] - flows[1] - u[0] * b,
        u[0] * (feed["T_in"] - temperature) + heat * (1 / reactor.HEAT_CAPACITY),
    )


def one_sample(plant):
    """The next state, and with it its derivatives by the state and the inputs."""
    start, u, h = ca.SX.sym("x", 3), ca.SX.sym("u", 2), plant.dt / SUBSTEPS
    x = start
    for _ in range(SUBSTEPS):
        k = [rates(x, u, plant.parameters)]
        for reach in (h / 2, h / 2, h):
            k.append(rates(x + reach * k[-1], u, plant.parameters))
        x = x + h / 6 * (k[0] + 2 * (k[1] + k[2]) + k[3])
    slopes = ca.densify(ca.jacobian(x, ca.vertcat(start, u)))
    return [
        ca.Function(name, [start, u], results, {"cse": True})
        for name, results in (("plain", [x]), ("sloped", [x, slopes]))
    ]


def condensed(plant, like):
    """From the model's state and the filter's, the reading and the set-point, to the QP."""
    plain, sloped = one_sample(plant)
    u_span, y_span, n = plant.stepper().input_span, plant.stepper().output_span, 2 * like.moves

    # A stage carries the state, its sensitivities, and the sums for the Hessian and the gradient.
    x, s, hessian, gradient, u, error, started = (
        ca.SX.sym("v", *shape) for shape in ([3], [3, n], [n, n], [n], [2], [3], [2, n])
    )
    after, slopes = sloped(x, u)
    next_s = slopes[:, :3] @ s + slopes[:, 3:] @ started
    scale = np.sqrt(like.output_weight) / y_span
    g = ca.sparsify(ca.DM(np.diag(scale))) @ next_s
    sums = hessian + g.T @ g, gradient + g.T @ ((after + error) * scale)
    stage = ca.Function(
        "stage",
        [x, s, hessian, gradient, u, error, started],
        [after, next_s, *sums, after[2], next_s[2, :].T / y_span[2]],
        {"cse": True},
    )

    given = ca.MX.sym("given", 17)
    x, offset, change, u, y, setpoint = ca.vertsplit(given, [0, 3, 6, 9, 11, 14, 17])
    x = plain(x, u)
    pole = like.offset_filter
    change = like.offset_gain * (1 - pole) * (y - x - offset) + pole * change
    offset = offset + change
    carried = [x, ca.DM.zeros(3, n), ca.DM(np.diag(np.tile(like.move_weight, like.moves)))]
    carried, temperatures, rows = [*carried, ca.DM.zeros(n)], [], []
    for k in range(like.horizon):
        started = np.kron(np.arange(like.moves) <= k, np.diag(u_span))
        *carried, temperature, row = stage(*carried, u, offset - setpoint, started)
        temperatures.append(temperature), rows.append(row)
    lower, upper = (
        ca.vertcat(np.tile(move / u_span, like.moves), ca.repmat((limit - u) / u_span, like.moves))
        for move, limit in ((-like.du_max, like.u_min), (like.du_max, like.u_max))
    )
    room = (like.y_max[2] - offset[2] - ca.vertcat(*temperatures)) / y_span[2]
    qp = [
        *carried[2:],
        ca.horzcat(np.kron(np.tri(like.moves), np.eye(2)).T, *rows),
        ca.vertcat(upper, room),
        ca.vertcat(lower, np.full(like.horizon, -FAR)),
    ]
    results = [ca.densify(each) for each in (ca.vertcat(x, offset, change), *qp)]
    return ca.Function("condensed", [given], results)


def compiled(function, folder):
    generator = ca.CodeGenerator("iteration.c")
    generator.add(function)
    source, library = generator.generate(f"{folder}/"), folder / "iteration.so"
    flags = ["-O3", "-march=native", "-fno-math-errno", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, source, "-o", library, "-lm"], check=True)
    return ctypes.CDLL(str(library)).condensed


class RealTimeIteration:
    """`like` is a PNMPC whose largest weight is 1, with an upper limit on the temperature."""

    def __init__(self, plant, like, folder):
        self.plant, self.like, self.function = plant, like, condensed(plant, like)
        self.run, self.span = compiled(self.function, folder), plant.stepper().input_span
        self.low, self.high = like.u_min, like.u_max

    def started(self):
        new, function = copy.copy(self), self.function
        new.given = np.r_[self.plant.stepper(self.like.model_inputs).output(), np.zeros(14)]
        new.u, new.y, new.setpoint = np.split(new.given[9:], [2, 5])
        new.u[:], new.qp = self.like.model_inputs, None
        new.results = [np.zeros(function.size_out(i)[::-1]).squeeze() for i in range(6)]
        new.arguments = (
            (ctypes.c_void_p * function.sz_arg())(new.given.ctypes.data),
            (ctypes.c_void_p * function.sz_res())(*(each.ctypes.data for each in new.results)),
            (ctypes.c_longlong * function.sz_iw())(),
            (ctypes.c_double * function.sz_w())(),
            0,
        )
        return new

    def step(self, y, setpoint):
        self.y[:], self.setpoint[:] = y, setpoint
        if self.qp is None:
            self.given[3:6] = y - self.given[:3]
        self.run(*self.arguments)
        self.given[:9], hessian, gradient, rows, upper, lower = self.results
        if self.qp is None:
            self.set_up(hessian, gradient, rows, upper, lower)
        else:
            self.qp.update(H=hessian, f=gradient, A=rows, bupper=upper, blower=lower)
        self.u += self.qp.solve()[0][:2] * self.span
        np.minimum(np.maximum(self.u, self.low), self.high, out=self.u)  # against rounding
        return self.u.copy()

    def set_up(self, hessian, gradient, rows, upper, lower):
        soft = np.where(np.arange(len(upper)) < 2 * len(gradient), 0, 8).astype(np.intc)
        self.qp, price = daqp.Model(), np.full(len(soft), self.like.limit_weight)
        self.qp.setup(hessian, gradient, rows, upper, lower, soft)
        self.qp.settings = {"primal_tol": 1e-9}
        self.qp.soft_weights(rho_l=1 / price, rho_u=1 / price, w_l=price, w_u=price)
