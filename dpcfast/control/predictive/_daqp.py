"""DAQP, a dual active-set solver, on the controller's QP."""

from collections.abc import Iterator

import daqp
import numpy as np

from dpcfast._checks import Floats
from dpcfast.control.predictive._slack_qp import SlackQp

_SOLVED = 1


class Daqp(SlackQp):
    def _prepare(self) -> None:
        # Most slacks are zero. Told so, DAQP need not find it out one slack an iteration.
        self._first_guess = np.zeros(len(self._rows), np.intc)
        self._first_guess[self._n_rows :] = 3  # active, at the lower bound

    def _solutions(self) -> Iterator[tuple[Floats, Floats, bool]]:
        problem = self._cost, self._gradient, self._rows, self._upper, self._lower
        x, _, outcome, details = daqp.solve(*problem, self._first_guess.copy(), primal_tol=1e-9)
        if outcome == _SOLVED and np.isfinite(x).all():
            yield x, details["lam"], True
