"""A trained network's state: at rest, from the first outputs, and filtered along a log."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import optimize

from dpcfast import _core
from dpcfast._checks import Floats
from dpcfast.models.neural._network import Network
from dpcfast.models.neural._stretches import Stretches
from dpcfast.models.neural._training import Fit, mean_error
from dpcfast.stepping import run_until_settled

_ANCHORS, _MOST_START_ROWS, _MOST_FILTERED_ROWS = 48, 200, 4000
_STEP_SHARES = 10.0 ** np.arange(-6, 2)  # of a state's squared step, tried as its noise
_SETTLING_RUNS, _AT_REST = [2**power for power in range(8, 18)], 1e-12
_LEAST_VARIANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Observed:
    """A network, with what its training showed of its states.

    They have mean 0 and variance 1, and `anchors` are some that it passed. The variances are
    those of a Kalman filter.
    """

    network: Network
    anchors: Floats
    step_variance: Floats
    output_variance: Floats

    @classmethod
    @np.errstate(over="ignore", invalid="ignore")
    def of(cls, fit: Fit, data: Stretches) -> Self:
        network, states = fit.network.whitened(fit.run(data)[1])
        anchors = states[np.linspace(0, len(states) - 1, _ANCHORS).astype(int)]
        steps = (np.diff(states, axis=0) ** 2).mean(axis=0)
        variance = np.maximum(fit.variance, _LEAST_VARIANCE)
        filters = [cls(network, anchors, share * steps, variance) for share in _STEP_SHARES]
        rows = slice(_MOST_FILTERED_ROWS)
        u, y = max(data.parts(), key=lambda part: np.count_nonzero(~np.isnan(part[1])))
        u, y = u[rows], y[rows]
        x = filters[0].first_state(u, y)

        def one_step_error(observed: Self) -> float:
            errors = np.where(np.isnan(y), 0, y - observed.predicted(x, u, y, 1))
            return mean_error((errors**2).mean(axis=0))

        return min(filters, key=one_step_error)

    @np.errstate(over="ignore", invalid="ignore")
    def rest(self, u: Floats) -> Floats:
        """Where the mean state settles; or where it has got to, if it cycles or drifts."""
        x = np.zeros(self.network.order)

        def last_two_states(samples: int) -> Floats:
            states = self.network.run_from(x, np.tile(u, (samples, 1)))[1][-2:]
            x[:] = states[-1]
            return states

        run_until_settled(
            last_two_states, _SETTLING_RUNS, lambda last: _AT_REST * max(1, np.abs(last).max())
        )
        return x

    @np.errstate(over="ignore", invalid="ignore")
    def first_state(self, u: Floats, y: Floats) -> Floats:
        """The likeliest, given the first outputs. Where these say little it stays a usual one."""
        y = y[:_MOST_START_ROWS]
        u, is_known, weights = u[: len(y)], ~np.isnan(y), self.output_variance**-0.5

        def errors(x: Floats) -> Floats:
            misses = ((y - self.network.run_from(x, u)[0]) * weights)[is_known]
            return np.nan_to_num(np.r_[misses, x], nan=1e100).clip(-1e100, 1e100)

        # Outputs can hide a state's sign, so the search starts from the best of many.
        best = min(self.anchors, key=lambda x: np.square(errors(x)).sum())
        return optimize.least_squares(errors, best, method="lm").x

    def predicted(self, x: Floats, u: Floats, y: Floats, horizon: int) -> Floats:
        """Free runs of `horizon` samples, each from the filter's state. They may overflow."""
        network, whole = self.network, np.array([0, len(u)])
        variances = np.ones(network.order), self.step_variance, self.output_variance
        states = _core.neural_filter(network.v, network.m, x[None], u, whole, y, *variances)
        horizon = min(horizon, len(u))
        return network.run(states[::horizon], u, np.r_[0 : len(u) : horizon, len(u)])[0]
