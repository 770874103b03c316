"""OSQP and DAQP, for a step whose answer the compiled solver cannot verify."""

import ctypes
import functools
import signal
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import daqp
import numpy as np
import osqp
from scipy import sparse

from dpcfast._checks import Floats

_INFINITY = 1e30
# The first tolerance tells which limits bind, near enough; the second is for the rare problem that
# cannot be polished.
_TOLERANCES, _MOST_ITERATIONS = (1e-3, 1e-9), (60, 10_000)
# Iterations times the matrix's entries, which keeps a large problem to a part of a second.
_MOST_OSQP_WORK, _MOST_DAQP_WORK, _MOST_POLISH_WORK = 3e7, 1e8, 1e9
_DAQP_SOLVED, _DAQP_SOFT = 1, 8

# OSQP keeps the handler of Ctrl-C that it displaces in one global variable.
_ONE_SOLVE_AT_A_TIME = threading.Lock()


@functools.cache
def _interrupt_flag(library: str) -> Callable[[], int] | None:
    return getattr(ctypes.CDLL(library), "osqp_is_interrupted", None)


def _solve(solver: Any) -> Any:
    """OSQP takes Ctrl-C for itself while it solves, so pass it on to the program.

    Its status misses one that comes in the last iteration, and its own flag does not.
    """
    flag = _interrupt_flag(solver.ext.__file__)
    while True:
        with _ONE_SOLVE_AT_A_TIME:
            result = solver.solve(raise_error=False)
            stopped = flag() if flag else result.info.status_val == osqp.SolverStatus.OSQP_SIGINT
        if not stopped:
            return result
        signal.raise_signal(signal.SIGINT)


@dataclass(frozen=True)
class _Qp:
    """That of csrc/kernels/predictive/soft_qp.hpp, with only the rows that have a bound."""

    hessian: Floats
    gradient: Floats
    matrix: Floats
    lower: Floats
    upper: Floats
    price: Floats
    stiffness: Floats

    @property
    def is_soft(self) -> Any:
        return np.isfinite(self.price)

    def iterations(self, work: float, most: int) -> int:
        return int(min(most, max(_MOST_ITERATIONS[0], work / max(self.matrix.size, 1))))

    def sides(self, x: Floats, forces: Floats) -> Floats:
        """A bound is taken to bind where its force exceeds the distance to it."""
        pushed = self.matrix @ x + forces
        sides = 1.0 * (pushed > self.upper) - (pushed < self.lower)
        return sides * (1 + (np.abs(forces) > self.price))


# The moves, the rows' forces, and whether they are accurate.
_Estimates = Iterator[tuple[Floats, Floats, bool]]


def _by_osqp(qp: _Qp) -> _Estimates:
    """With a slack for each soft bound, and a row that keeps it from being negative."""
    (n_rows, n), below, above = qp.matrix.shape, qp.lower > -_INFINITY, qp.upper < _INFINITY
    rows = np.r_[np.flatnonzero(qp.is_soft & below), np.flatnonzero(qp.is_soft & above)]
    signs = np.where(np.arange(len(rows)) < np.count_nonzero(qp.is_soft & below), 1.0, -1.0)
    slacks = sparse.csc_matrix((signs, (rows, np.arange(len(rows)))), shape=(n_rows, len(rows)))
    blocks = [[sparse.csc_matrix(qp.matrix), slacks], [None, sparse.identity(len(rows))]]
    solver = osqp.OSQP()
    solver.setup(
        sparse.block_diag([np.triu(qp.hessian), sparse.diags(qp.stiffness[rows])], format="csc"),
        np.r_[qp.gradient, qp.price[rows]],
        sparse.bmat(blocks, format="csc"),
        np.r_[qp.lower, np.zeros(len(rows))],
        np.r_[qp.upper, np.full(len(rows), _INFINITY)],
        check_termination=10,
        adaptive_rho_interval=20,  # iterations: the answer must not depend on the clock
        polishing=False,  # it can print, and the caller polishes
        verbose=False,
    )
    for tolerance, most in zip(_TOLERANCES, _MOST_ITERATIONS, strict=True):
        iterations = qp.iterations(_MOST_OSQP_WORK, most)
        solver.update_settings(eps_abs=tolerance, eps_rel=tolerance, max_iter=iterations)
        result = _solve(solver)
        solved = result.info.status_val == osqp.SolverStatus.OSQP_SOLVED
        # A solve that runs out of iterations keeps the status of the one before.
        is_accurate = solved and result.info.iter < iterations and tolerance == _TOLERANCES[-1]
        yield result.x[:n], result.y[:n_rows], is_accurate


def _by_daqp(qp: _Qp) -> _Estimates:
    solver, senses = daqp.Model(), (_DAQP_SOFT * qp.is_soft).astype(np.intc)
    problem = (np.array(each) for each in (qp.hessian, qp.gradient, qp.matrix, qp.upper, qp.lower))
    if solver.setup(*problem, senses)[0] < 0:
        return
    solver.settings = {"primal_tol": 1e-9, "iter_limit": qp.iterations(_MOST_DAQP_WORK, 10_000)}
    give, price = 1 / np.where(qp.is_soft, qp.stiffness, 1), np.where(qp.is_soft, qp.price, 0)
    solver.soft_weights(rho_l=give, rho_u=give, w_l=price, w_u=price)
    x, _, outcome, details = solver.solve()
    yield x, details["lam"], outcome >= _DAQP_SOLVED


_SOLVERS = {"osqp": _by_osqp, "daqp": _by_daqp}


def checked_solver(solver: Any) -> str:
    if not isinstance(solver, str) or solver not in _SOLVERS:
        raise ValueError(f"solver must be one of {list(_SOLVERS)}, got {solver!r}")
    return solver


def rescue(planner: Any, solver: str) -> bool:
    """Write the planner's x. Each estimate is polished until it meets the KKT conditions. Where
    that fails, the solver's own answer serves only if it converged at its tightest tolerance."""
    _, state, results = planner.fields()
    live = state | results
    n, width = len(live["held"]), len(live["x"])
    # The moves' own rows are always kept, so that there are some.
    has_bound = np.isfinite(live["lower"]) | np.isfinite(live["upper"])
    rows = np.flatnonzero(has_bound | (np.arange(len(has_bound)) < n))
    qp = _Qp(
        live["hessian"].reshape(-1, width)[:n, :n],
        live["gradient"][:n],
        live["matrix"].reshape(-1, width)[rows, :n],
        *(live[name][rows].clip(-_INFINITY, _INFINITY) for name in ("lower", "upper")),
        *(live[name][rows] for name in ("price", "stiffness")),
    )
    try:
        for x, forces, is_accurate in _SOLVERS[solver](qp):
            if not np.isfinite(np.r_[x, forces]).all():
                break
            live["binding"][:] = 0
            live["binding"][rows] = qp.sides(x, forces)
            if _polished(planner, qp.iterations(_MOST_POLISH_WORK, 10_000)):
                return True
            if is_accurate:
                live["x"][:], live["binding"][:], live["factors_key"][...] = 0, 0, 0
                live["x"][:n] = x
                return True
    except (osqp.OSQPException, RuntimeError, ValueError):  # they refuse a problem so
        pass
    return False


def _polished(planner: Any, most_iterations: int) -> bool:
    return planner.solve_from_sides(most_iterations)
