"""Fitting a network to the errors of its free run."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import fft
from scipy.linalg import lapack

from dpcfast._checks import Floats
from dpcfast.models._levenberg_marquardt import LevenbergMarquardt
from dpcfast.models.neural._network import Network, NormalEquations
from dpcfast.models.neural._stretches import Stretches

_ROUND = 10  # iterations between two looks at the errors' sizes
_LEAST_GAIN = 0.01  # of a round
# While the errors are still large, the full ridge would silence the units for good. So in the first
# rounds it is at most these shares of the outputs' squared weights.
_FIRST_RIDGES = (0.03, 0.03, 0.1, 0.3)
# How often the linear part's time constant fits into the longest stretch. A slower state would be a
# clock, by which the fit could learn a drift by heart.
_LEAST_SETTLINGS, _LEAST_SETTLINGS_WITHOUT_UNITS = 15, 3
_VALUES_AN_UNKNOWN = 12  # that estimate JᵀJ
_FIRST_STATE = 0.25  # the weight that holds it near the usual states, which have variance 1
_MOST_TRIES = 20
_MOST_IMBALANCE = 20  # or an output that is fitted exactly would freeze the fit of the others
_MOST_LAGS, _MOST_ROWS_FOR_LAGS, _LEAST_VARIANCE = 100, 8192, 1e-14


@dataclass(frozen=True, eq=False)
class Fit:
    """`starts` is each stretch's first state, `steps` the size of each state's usual step, and
    `variance` each output's mean squared error."""

    network: Network
    starts: Floats
    steps: Floats
    variance: Floats

    @property
    def error(self) -> float:
        return mean_error(self.variance)

    def run(self, data: Stretches) -> tuple[Floats, Floats]:
        return self.network.run(self.starts, data.u, data.bounds)


def mean_error(variance: Floats) -> float:
    """The outputs' RMS errors, averaged; infinite for a run that diverged."""
    return float(np.sqrt(variance).mean()) if np.isfinite(variance).all() else np.inf


@np.errstate(over="ignore", invalid="ignore")
def trained(fit: Fit, data: Stretches, ridge: float, iterations: int) -> Fit:
    """The ridge acts on the weights into and out of the units, and leaves the linear part free."""
    search = _Search(fit, data)
    network = fit.network
    first_ridges = _FIRST_RIDGES if network.units and not network.uses_its_units else ()
    for i in range(iterations // _ROUND if np.isfinite(search.squares).all() else 0):
        weights = _weights(data.y - search.network.run(search.starts, data.u, data.bounds)[0])
        is_early = i < len(first_ridges)
        search.set_weights(
            weights, min(ridge, first_ridges[i] / np.mean(weights**-2)) if is_early else ridge
        )
        before = search.cost
        is_stuck = not all(search.descend() for _ in range(_ROUND))
        if not is_early and (is_stuck or search.cost > before * (1 - _LEAST_GAIN)):
            break
    variance = search.squares / data.counts.clip(1)
    return replace(fit, network=search.network, starts=search.starts, variance=variance)


def _weights(errors: Floats) -> Floats:
    """Each output's. Errors that are alike from sample to sample hold less news, and weigh less."""
    is_known = ~np.isnan(errors)
    known = np.where(is_known, errors, 0)
    variance = np.maximum((known**2).sum(axis=0) / is_known.sum(axis=0).clip(1), _LEAST_VARIANCE)
    part = known[is_known.any(axis=1)][:_MOST_ROWS_FOR_LAGS]
    lags = min(_MOST_LAGS, len(part) // 4)
    length = fft.next_fast_len(len(part) + lags, real=True)
    products = fft.irfft(np.abs(fft.rfft(part, length, axis=0)) ** 2, length, axis=0)
    correlations = products[1 : lags + 1] / np.maximum(products[0], 1e-300)
    weights = 1 / np.sqrt(variance * (1 + 2 * (correlations**2).sum(axis=0)))
    return np.minimum(weights, _MOST_IMBALANCE * weights.min())


class _Search:
    """The unknowns are the free entries of V and M, those of M_x in units of their state's step."""

    def __init__(self, fit: Fit, data: Stretches) -> None:
        network = self.network = fit.network
        self.starts, self._data, self._counts = fit.starts, data, data.counts
        self.squares = network.squared_errors(fit.starts, data).sum(axis=0)
        n, free = network.order, network.free_entries()
        rows, columns = np.indices(network.m.shape)

        def of_unknowns(in_v: float, in_m: Any) -> Floats:
            return np.r_[np.full(network.v.size, in_v), in_m.ravel()][free]

        self._free = free
        self._sizes = of_unknowns(1, np.r_[fit.steps, np.ones(len(network.m) - n)][rows])
        self._is_weight = of_unknowns(1, columns >= network.v.shape[1])
        self._is_pole = of_unknowns(0, (rows < n) & (columns < n))
        self._stride = max(1, int(self._counts.sum()) // (_VALUES_AN_UNKNOWN * len(free)))
        settlings = _LEAST_SETTLINGS if network.units else _LEAST_SETTLINGS_WITHOUT_UNITS
        self._most_radius = max(1 - settlings / np.diff(data.bounds).max(), network.radius)
        self._method = LevenbergMarquardt(1e-2, rise=4, fall=3, tries=_MOST_TRIES, least=1e-15)
        # More damping for the poles alone, so that the rest can move along their limit.
        self._pole_damping = 0.0

    def set_weights(self, weights: Floats, ridge: float) -> None:
        self._weights, self._penalty = weights, ridge * self._is_weight
        self.cost = self._cost_of(self.network, self.starts, self.squares)

    def descend(self) -> bool:
        """One step, unless none lowers the cost."""
        equations = self.network.normal_equations(
            self.starts, self._data, self._weights, self._free, self._sizes, self._stride
        )
        equations.pull[:] -= self._penalty * self._unknowns(self.network)
        equations.own_pull[:] -= _FIRST_STATE * self.starts
        better = self._method.step(self.cost, lambda damping: self._trial(equations, damping))
        if better:
            self.cost, (self.network, self.starts, self.squares) = better
        self._pole_damping = self._pole_damping / 3 if better else 0.0
        return bool(better)

    def _trial(
        self, equations: NormalEquations, damping: float
    ) -> tuple[float, tuple[Network, Floats, Floats]] | None:
        scale = float(self._counts @ self._weights**2)
        # A first state acts on few samples, so its share of JᵀJ is smaller.
        added_own = _FIRST_STATE + damping * scale / (100 * len(self.starts))
        for _ in range(_MOST_TRIES):
            added = self._penalty + (damping + self._pole_damping * self._is_pole) * scale
            if not (change := _solved(equations, added, added_own)):
                break
            network = self.network.moved(self._free, self._sizes * change[0])
            if network.radius <= self._most_radius:
                starts = self.starts + change[1]
                squares = network.squared_errors(starts, self._data).sum(axis=0)
                return self._cost_of(network, starts, squares), (network, starts, squares)
            self._pole_damping = 10 * max(self._pole_damping, damping)
        return None

    def _unknowns(self, network: Network) -> Floats:
        return network.entries[self._free] / self._sizes

    def _cost_of(self, network: Network, starts: Floats, squares: Floats) -> float:
        held = self._penalty @ self._unknowns(network) ** 2 + _FIRST_STATE * np.vdot(starts, starts)
        return float(squares @ self._weights**2 + held)


def _solved(
    equations: NormalEquations, added: Floats, added_own: float
) -> tuple[Floats, Floats] | None:
    """The first states are eliminated, so that many stretches cost no more than their rows."""
    gram, pull, own_gram, own_pull = equations
    n = own_pull.shape[1]
    try:
        inverse = np.linalg.inv(own_gram[:, :, :n] + added_own * np.eye(n))
    except np.linalg.LinAlgError:
        return None
    cross = own_gram[:, :, n:]
    through = (inverse @ cross).reshape(-1, len(pull))
    reduced = gram - cross.reshape(-1, len(pull)).T @ through
    reduced.flat[:: len(pull) + 1] += added
    *_, change, failure = lapack.dposv(reduced.T, pull - own_pull.ravel() @ through, overwrite_a=1)
    if failure or not np.isfinite(change).all():
        return None
    return change, (inverse @ (own_pull - cross @ change)[:, :, None])[:, :, 0]
