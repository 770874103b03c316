"""A controller's QP, assembled from its definition in NumPy and solved by DAQP."""

import daqp
import numpy as np
from scipy.linalg import block_diag


def exact_moves(controller, stepper, u, setpoint):
    """For the step that `controller` just made from `u`; `stepper` is in the state before it."""
    horizon, moves = controller.horizon, controller.moves
    u_span, y_span = np.tile(stepper.input_span, moves), np.tile(stepper.output_span, horizon)
    rollout = stepper.rollout(np.tile(u, (horizon, 1)), moves=moves)
    g = rollout.sensitivity.reshape(len(y_span), -1) * u_span / y_span[:, None]
    free = (rollout.y + controller.offset).ravel()
    error = np.nan_to_num(free - np.resize(setpoint, len(free))) / y_span
    q, r = np.tile(controller.output_weight, horizon), np.tile(controller.move_weight, moves)
    penalty = controller.limit_weight * max(q.max(), r.max())

    n, slacks = len(r), np.eye(len(q))
    hessian = block_diag(g.T @ (q[:, None] * g) + np.diag(r), penalty * slacks)
    gradient = np.r_[g.T @ (q * error), np.full(len(q), penalty)]
    sums = np.kron(np.tril(np.ones((moves, moves))), np.eye(len(u)))
    rows = np.block([[sums, np.zeros((n, len(q)))], [g, -slacks], [g, slacks]])
    largest, unlimited = np.tile(controller.du_max, moves) / u_span, np.full(len(q), np.inf)
    upper = np.r_[
        largest,
        unlimited,
        np.tile(controller.u_max - u, moves) / u_span,
        (np.tile(controller.y_max, horizon) - free) / y_span,
        unlimited,
    ]
    lower = np.r_[
        -largest,
        np.zeros(len(q)),
        np.tile(controller.u_min - u, moves) / u_span,
        -unlimited,
        (np.tile(controller.y_min, horizon) - free) / y_span,
    ]
    bounds = np.clip([upper, lower], -1e30, 1e30)
    x, _, flag, _ = daqp.solve(hessian, gradient, rows, *bounds, primal_tol=1e-10)
    assert flag == 1
    return (x[:n] * u_span).reshape(moves, -1)
