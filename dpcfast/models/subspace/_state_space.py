"""A linear system in deviations from its operating point, and ways to run it."""

from dataclasses import dataclass

import numpy as np

from dpcfast import _checks, _core
from dpcfast._checks import Floats
from dpcfast._errors import diverged_at
from dpcfast.data import stretches

_ROWS_IN_BLOCK = 4096
_MOST_START_ROWS = 2000
_MOST_GROWTH = 1e6
INTEGRATING = 1e-9  # a singular value of I - A below this is an integrator


def propagate(a: Floats, x: Floats, drive: Floats) -> Floats:
    """The states before each row of `drive`, under x ← A x + drive. It advances `x`."""
    _core.run_linear(a.T, x[None], drive[:, None])
    return drive


def require_bounded(y: Floats, first_sample: int = 0) -> Floats:
    if not _core.is_within(y, _checks.LARGEST):
        raise diverged_at(first_sample + int((np.abs(y) <= _checks.LARGEST).all(axis=1).argmin()))
    return y


@dataclass(frozen=True, eq=False)
class StateSpace:
    """x ← A x + B u + K e and y = C x + D u + e.

    A state is guessed to be `state_mean` + `state_spread` times unit noise, and each output to be
    `output_error` from the free run.
    """

    a: Floats
    b: Floats
    c: Floats
    d: Floats
    k: Floats
    state_mean: Floats
    state_spread: Floats
    output_error: Floats

    def rest(self, u: Floats) -> Floats:
        """An integrator has no rest, and starts where it was on average."""
        lag = np.eye(len(self.a)) - self.a
        left, values, right = np.linalg.svd(lag)
        inverse = np.divide(1, values, out=np.zeros_like(values), where=values > INTEGRATING)
        return self.state_mean + right.T @ (inverse * ((self.b @ u - lag @ self.state_mean) @ left))

    def free_run(self, x: Floats, u: Floats) -> Floats:
        """It advances `x`, and may overflow."""
        y = np.empty((len(u), len(self.c)))
        with np.errstate(over="ignore", invalid="ignore"):
            for first in range(0, len(u), _ROWS_IN_BLOCK):
                rows = slice(first, first + _ROWS_IN_BLOCK)
                y[rows] = propagate(self.a, x, u[rows] @ self.b.T) @ self.c.T + u[rows] @ self.d.T
        return y

    def initial_state(self, u: Floats, y: Floats) -> Floats:
        """The likeliest, given the first outputs. Where these say little it stays a usual one."""
        n, count = len(self.a), min(len(y), _MOST_START_ROWS)
        effects = np.zeros((count, len(self.c), n))
        _core.run_linear(self.a, self.c / self.output_error[:, None], effects)
        with np.errstate(invalid="ignore"):
            sizes = np.abs(effects).max(axis=(1, 2))
            count = int(np.logical_and.accumulate(sizes <= _MOST_GROWTH * sizes[:n].max()).sum())
        errors = (y[:count] - self.free_run(self.state_mean.copy(), u[:count])) / self.output_error
        is_known = ~np.isnan(errors)
        rows = np.vstack([effects[:count][is_known] @ self.state_spread, np.eye(n)])
        shift = np.linalg.lstsq(rows, np.r_[errors[is_known], np.zeros(n)])[0]
        return self.state_mean + self.state_spread @ shift

    def filtered_states(self, x: Floats, u: Floats, y: Floats) -> Floats:
        """Each from the outputs before it. A row with a missing output corrects nothing."""
        states, done, corrected = u @ self.b.T, 0, self.a - self.k @ self.c
        for rows in stretches(y):
            propagate(self.a, x, states[done : rows.start])
            states[rows] += (y[rows] - u[rows] @ self.d.T) @ self.k.T
            propagate(corrected, x, states[rows])
            done = rows.stop
        propagate(self.a, x, states[done:])
        return states

    def predict(self, u: Floats, y: Floats, horizon: int) -> Floats:
        horizon = min(horizon, len(u))
        with np.errstate(over="ignore", invalid="ignore"):
            starts = self.filtered_states(self.initial_state(u, y[:1]), u, y)[::horizon].copy()
            drive = np.pad(u @ self.b.T, ((0, -len(u) % horizon), (0, 0)))
            states = drive.reshape(len(starts), horizon, -1).swapaxes(0, 1).copy()
            _core.run_linear(self.a.T, starts, states)
            return (states @ self.c.T).swapaxes(0, 1).reshape(len(drive), -1)[
                : len(u)
            ] + u @ self.d.T
