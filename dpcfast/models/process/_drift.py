"""What the inputs leave unexplained: white noise on top of a first-order drift.

Weighting the errors by it keeps drift and feedback from biasing a fit, and makes its standard
errors and its information criterion hold for coloured residuals.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from dpcfast import _core
from dpcfast._checks import Floats

_SHORTEST, _LONGEST_LOGS = 0.3, 10.0  # its time constant: in samples, and in lengths of the log
_LOG_GROWTHS = (-16.0, 12.0)
# Errors below this share of an output's deviation are rounding, and explain nothing.
LEAST_ERROR = 1e-6


@dataclass(frozen=True)
class Drift:
    """`time_constant` is in samples, and `variance` is a multiple of the white noise's."""

    time_constant: float = 1.0
    variance: float = 0.0

    def whiten(self, table: Floats, steps: Floats) -> float:
        """Each row, in place. `steps` has the samples since the reading before, or an infinity.

        Gives the log-determinant of the readings' covariance.
        """
        return _core.whiten(self.time_constant, self.variance, steps, table, None)

    def estimates(self, errors: Floats, steps: Floats) -> Floats:
        """Of the drift, after each reading."""
        found = np.empty(len(errors))
        _core.whiten(self.time_constant, self.variance, steps, errors[None].copy(), found)
        return found


def misfit(whitened: Floats, log_determinant: float) -> float:
    """-2 log likelihood, up to a constant."""
    count = len(whitened)
    return count * math.log(whitened @ whitened / count + LEAST_ERROR**2) + log_determinant


def likeliest_drift(errors: Floats, steps: Floats, start: Drift, least_noise: float) -> Drift:
    """None at all, unless it earns its two parameters. The white noise counts as at least
    `least_noise`."""

    def drift_at(point: Floats) -> Drift:
        time_constant, growth = np.exp(point).tolist()
        return Drift(time_constant, growth * time_constant / 2)

    def cost(drift: Drift) -> float:
        table = errors[None].copy()
        log_determinant = drift.whiten(table, steps)
        squares = float(table[0] @ table[0])
        variance = max(squares / len(errors), least_noise**2)
        return len(errors) * math.log(variance) + squares / variance + log_determinant

    def cost_at(point: Floats) -> float:
        return cost(drift_at(point))

    length = np.minimum(steps, len(steps))[1:].sum()
    bounds = np.array([np.log([_SHORTEST, _LONGEST_LOGS * max(length, 1)]), _LOG_GROWTHS])
    times = np.linspace(bounds[0, 0], bounds[0, 1], 5)
    grid = [np.array([time, growth]) for time in times for growth in (-8, -4, 0, 4)]
    if start.variance:
        grid.append(np.log([start.time_constant, 2 * start.variance / start.time_constant]))
    best = min(np.clip(grid, *bounds.T), key=cost_at)
    corners = best + np.sign(bounds.mean(axis=1) - best + 1e-9) * np.eye(3, 2)
    options = {"initial_simplex": corners, "xatol": 0.3, "fatol": 0.3}
    found = optimize.minimize(cost_at, best, method="Nelder-Mead", bounds=bounds, options=options)
    earns = found.fun + math.log(len(errors)) < cost(Drift())
    return drift_at(found.x) if earns else Drift()
