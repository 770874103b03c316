"""OSQP on the controller's QP."""

import ctypes
import functools
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import osqp
from numpy.typing import NDArray
from scipy import sparse

from dpcfast._checks import Floats
from dpcfast.control.predictive._slack_qp import SlackQp

# Tolerance and most iterations. The first stage tells which limits bind, near enough; the second
# is for the rare problem that cannot be polished.
_STAGES = ((1e-3, 60), (1e-9, 10_000))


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


class _Pattern:
    """A dense matrix whose stored entries stay fixed, as OSQP needs, even where they are zero."""

    def __init__(self, dense: Floats, stored: NDArray[np.bool_]) -> None:
        self.dense = dense
        self._columns, self._rows = np.nonzero(stored.T)
        self._positions = self._rows * dense.shape[1] + self._columns

    def values(self) -> Floats:
        return self.dense.take(self._positions)

    def matrix(self) -> sparse.csc_matrix:
        starts = np.searchsorted(self._columns, np.arange(self.dense.shape[1] + 1))
        return sparse.csc_matrix((self.values(), self._rows, starts), shape=self.dense.shape)


class Osqp(SlackQp):
    def _prepare(self) -> None:
        n = self._n_moves
        stored = self._cost != 0
        stored[:n, :n] = np.triu(np.ones((n, n), bool))
        self._sparse_cost = _Pattern(self._cost, stored)
        stored = self._rows != 0
        stored[self._n_hard : self._n_rows, :n] = True
        self._sparse_rows = _Pattern(self._rows, stored)
        self._set_up()

    def _set_up(self) -> None:
        self._stage = tolerance, iterations = _STAGES[0]
        self._solver = osqp.OSQP()
        self._solver.setup(
            self._sparse_cost.matrix(),
            self._gradient,
            self._sparse_rows.matrix(),
            self._lower,
            self._upper,
            eps_abs=tolerance,
            eps_rel=tolerance,
            max_iter=iterations,
            check_termination=10,
            adaptive_rho_interval=20,  # iterations: the answer must not depend on the clock
            polishing=False,  # it can print, and the caller polishes
            verbose=False,
        )

    def _solutions(self) -> Iterator[tuple[Floats, Floats, bool]]:
        self._solver.update(
            q=self._gradient,
            l=self._lower,
            u=self._upper,
            Px=self._sparse_cost.values(),
            Ax=self._sparse_rows.values(),
        )
        # The last solution is usually many steps old, and a NaN in it would never wash out.
        self._solver.warm_start(np.zeros(len(self._gradient)), np.zeros(len(self._lower)))

        for stage in _STAGES:
            tolerance, iterations = stage
            if stage != self._stage:
                self._stage = stage
                self._solver.update_settings(
                    eps_abs=tolerance, eps_rel=tolerance, max_iter=iterations
                )
            result = _solve(self._solver)
            if not np.isfinite(result.x).all():
                break
            solved = result.info.status_val == osqp.SolverStatus.OSQP_SOLVED
            # A solve that runs out of iterations keeps the status of the one before.
            is_accurate = solved and result.info.iter < iterations and stage == _STAGES[-1]
            yield result.x, result.y, is_accurate
        # Whatever made this problem fail must not reach the next.
        n = self._n_moves
        self._cost[:n, :n], self._rows[self._n_hard : self._n_rows, :n] = np.eye(n), 0.0
        self._set_up()
