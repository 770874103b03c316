"""Fitting one output for a given form, by variable projection.

The gains, the zeros, the offset and the initial states are linear, and come from least squares.
Levenberg and Marquardt's method moves the dead times and the logarithms of the lags around that.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import lapack

from dpcfast._checks import Floats
from dpcfast.models._levenberg_marquardt import LevenbergMarquardt
from dpcfast.models._residuals import correlation_time
from dpcfast.models.process._data import Data
from dpcfast.models.process._drift import Drift, misfit
from dpcfast.models.process._path import NO_LAG, Path

Paths = tuple[Path | None, ...]  # for each input; None has no effect
Parameter = tuple[int, str]  # an input, and a field of its path

SHORTEST_LAG = 0.05  # samples
_LONGEST_LAG = 5.0  # times the longest stretch
_DAMPINGS = 0.01, 0.99
_NUDGE = 1e-6
_MOST_STEPS = 40
_RIDGE = 1e-13
_LEAST_INDEPENDENT = 20  # errors, however smooth they are


@dataclass(frozen=True, eq=False)
class Prior:
    """For each input: the gain's sign and the dead time, NaN where they are not known."""

    signs: Floats
    dead_times: Floats
    longest_dead_time: float
    longest_lag: float = math.inf


@dataclass(frozen=True, eq=False)
class Fit:
    """`shared` has the offset, the ramp that an integrator needs, and then each path's gain and the
    weight of its zero. `starts` has, for each stretch, the weights of the free responses.
    """

    paths: Paths
    at_rest: bool
    shared: Floats
    starts: Floats
    errors: Floats  # whitened
    misfit: float
    columns: tuple[Floats, Floats]  # those of `shared` and of `starts`, whitened

    @property
    def weights(self) -> Floats:
        """(inputs, 2): each path's gain, and the weight of its zero."""
        weights = np.zeros((len(self.paths), 2))
        weights[_is_weighted(self.paths)] = self.shared[1 + _integrates(self.paths) :]
        return weights

    @functools.cached_property
    def independent_share(self) -> float:
        """Of each error, in independent ones: one over their correlation time."""
        return min(
            1.0, max(1 / correlation_time(self.errors), _LEAST_INDEPENDENT / len(self.errors))
        )

    @property
    def ramp(self) -> float:
        return float(self.shared[1]) if _integrates(self.paths) else 0.0


def _integrates(paths: Paths) -> bool:
    return any(path and path.integrates for path in paths)


def _is_weighted(paths: Paths) -> np.ndarray:
    return np.array([[bool(path), bool(path and path.has_zero)] for path in paths])


_identity = functools.cache(np.eye)


def _solved(gram: Floats, right: Floats) -> Floats:
    """For one system or a stack of them. The ridge settles columns that repeat each other."""
    ridge = (_RIDGE * gram + 1e-200) * _identity(gram.shape[-1])
    if gram.ndim == 2 and len(gram):  # NumPy's checks take longer than so small a solve
        return lapack.dgesv(gram + ridge, right)[2]
    return np.asarray(np.linalg.solve(gram + ridge, right), float)


class Regression:
    def __init__(self, data: Data, prior: Prior, drift: Drift) -> None:
        self.data, self.prior, self.drift = data, prior, drift
        self._steps, edges = data.steps, data.reading_edges
        self._stretches = [slice(*pair) for pair in itertools.pairwise(edges.tolist())]
        ages = data.rows - np.repeat(data.edges[:-1], np.diff(edges))
        self._fixed = np.array([np.ones(len(ages)), ages, data.y])
        self._log_determinant = drift.whiten(self._fixed, self._steps)
        self._has_signs = not np.isnan(prior.signs).all()
        self._last: dict[int, tuple[tuple[Path, bool], Floats]] = {}

    def for_one_input(self, fit: Fit, j: int) -> "Regression":
        """Of what the other paths of `fit` leave of the output, which is far quicker to fit."""
        is_own = np.zeros((len(fit.paths), 2), bool)
        is_own[j] = True
        shared = fit.shared.copy()
        shared[1 + _integrates(fit.paths) :][is_own[_is_weighted(fit.paths)]] = 0
        counts = [0 if p is None else (p.first != NO_LAG) + (not p.integrates) for p in fit.paths]
        owners = np.repeat([-1, *range(len(counts))], [_integrates(fit.paths), *counts])
        starts = fit.starts * (owners[: fit.starts.shape[1]] != j)
        left = self.plain_errors(replace(fit, shared=shared, starts=starts))
        return Regression(replace(self.data, y=left), self.prior, self.drift)

    def _new_columns(self, j: int, path: Path, at_rest: bool) -> Floats:
        table = path.columns(self.data.u[j], self.data.edges, self.data.rows, at_rest)
        self.drift.whiten(table, self._steps)
        return table

    def _path_columns(self, j: int, path: Path, at_rest: bool) -> Floats:
        if j not in self._last or self._last[j][0] != (path, at_rest):
            self._last[j] = (path, at_rest), self._new_columns(j, path, at_rest)
        return self._last[j][1]

    def _columns(self, paths: Paths, at_rest: bool) -> tuple[Floats, Floats]:
        """An integrator's level is unknown in each stretch, even one that starts at rest."""
        integrates = _integrates(paths)
        shared, own = [self._fixed[: 1 + integrates]], [self._fixed[: int(integrates)]]
        for j, path in enumerate(paths):
            if path:
                table = self._path_columns(j, path, at_rest)
                shared.append(table[: 1 + path.has_zero])
                own.append(table[1 + path.has_zero :])
        if integrates:
            shared[0] = shared[0] * [[0.0], [1.0]]
        return np.concatenate(shared), np.concatenate(own)

    def _without_starts(self, own: Floats, table: Floats) -> tuple[Floats, Floats]:
        """What the initial states cannot explain of each row, and their weights for it."""
        if not len(own):
            return table, np.zeros((len(self._stretches), 0, len(table)))
        parts = [(own[:, rows], table[:, rows]) for rows in self._stretches]
        weights = _solved(
            np.array([a @ a.T for a, _ in parts]), np.array([a @ b.T for a, b in parts])
        )
        left = [b - w.T @ a for (a, b), w in zip(parts, weights, strict=True)]
        return np.concatenate(left, axis=1), weights

    def solve(self, paths: Paths, at_rest: bool) -> Fit:
        """Its misfit is infinite if a gain has the wrong sign."""
        shared, own = self._columns(paths, at_rest)
        table, starts = self._without_starts(own, np.concatenate([shared, self._fixed[-1:]]))
        gram = table[:-1] @ table.T
        coefficients = _solved(gram[:, :-1], gram[:, -1])
        signed = np.concatenate([-coefficients, [1]])
        errors = signed @ table
        found = misfit(errors, self._log_determinant)
        fit = Fit(paths, at_rest, coefficients, starts @ signed, errors, found, (shared, own))
        if not self._has_signs or not (fit.weights[:, 0] * self.prior.signs < 0).any():
            return fit
        return replace(fit, misfit=math.inf)

    def plain_errors(self, fit: Fit) -> Floats:
        """Measured less modelled, not whitened."""
        shared, own = Regression(self.data, self.prior, Drift())._columns(fit.paths, fit.at_rest)
        parts = zip(fit.starts, self._stretches, strict=True)
        free = np.concatenate([weights @ own[:, rows] for weights, rows in parts])
        return self.data.y - fit.shared @ shared - free

    def parameters(self, paths: Paths, inputs: Iterable[int]) -> list[Parameter]:
        """The nonlinear ones of these inputs' paths."""
        return [
            (j, name)
            for j in inputs
            if (path := paths[j])
            for name, is_free in (
                ("dead_time", np.isnan(self.prior.dead_times[j])),
                ("first", path.first != NO_LAG and not path.oscillates),
                ("second", not path.integrates),
                ("damping", path.oscillates),
            )
            if is_free
        ]

    def _bounds(self, parameters: list[Parameter]) -> Floats:
        lags = np.log([SHORTEST_LAG, min(self.prior.longest_lag, _LONGEST_LAG * self.data.longest)])
        others = {"dead_time": (0, self.prior.longest_dead_time), "damping": np.log(_DAMPINGS)}
        return np.array([others.get(name, lags) for _, name in parameters]).T

    def slopes(self, fit: Fit, parameters: list[Parameter]) -> Floats:
        """The fitted output's derivatives by the dead times and the lags' logarithms."""
        slopes = np.empty((len(parameters), len(fit.errors)))
        (shared, own), values = fit.columns, _values(fit.paths, parameters) + _NUDGE
        first, free = 1 + _integrates(fit.paths), int(_integrates(fit.paths))
        places = {}  # of each path's columns among `shared` and `own`
        for j, path in enumerate(fit.paths):
            if path:
                n_free = 0 if fit.at_rest else (path.first != NO_LAG) + (not path.integrates)
                places[j] = (
                    slice(first, first := first + 1 + path.has_zero),
                    slice(free, free := free + n_free),
                )
        for slope, parameter, value in zip(slopes, parameters, values[:, None], strict=True):
            j = parameter[0]
            nudged: Any = _moved(fit.paths, [parameter], value)[j]
            table, (weighted, freed) = self._new_columns(j, nudged, fit.at_rest), places[j]
            slope[:] = fit.shared[weighted] @ (table[: 1 + nudged.has_zero] - shared[weighted])
            for weights, rows in zip(
                fit.starts[:, freed], self._stretches * (not fit.at_rest), strict=False
            ):
                slope[rows] += weights @ (table[1 + nudged.has_zero :, rows] - own[freed, rows])
        return slopes / _NUDGE

    def refined(
        self,
        paths: Paths,
        at_rest: bool,
        inputs: Iterable[int],
        tolerance: float,
        goal: float = math.inf,
    ) -> Fit:
        """With these inputs' paths moved, until a step lowers the misfit by under `tolerance`, or
        by too little to reach `goal`."""
        parameters = self.parameters(paths, inputs)
        if parameters and self.prior.longest_lag < math.inf:
            within = _values(paths, parameters).clip(*self._bounds(parameters))
            paths = _moved(paths, parameters, within)
        fit = self.solve(paths, at_rest)
        if not parameters or fit.misfit == math.inf:
            return fit
        method = LevenbergMarquardt(1e-3, rise=10, fall=10, tries=5, least_after_failure=1e-3)
        for _ in range(_MOST_STEPS):
            if not (better := method.step(fit.misfit, self._trials(fit, parameters))):
                break
            gain, fit = fit.misfit - better[0], better[1]
            if gain < max(tolerance, (fit.misfit - goal) / _MOST_STEPS):
                break
        return fit

    def _trials(
        self, fit: Fit, parameters: list[Parameter]
    ) -> Callable[[float], tuple[float, Fit]]:
        """From a damping to the fit that a step with it leads to."""
        (shared, own), (low, high) = fit.columns, self._bounds(parameters)
        table, _ = self._without_starts(own, np.concatenate([shared, self.slopes(fit, parameters)]))
        # NumPy's product of an array with itself is slower, on so few rows.
        gram, n = table @ table.copy().T, len(shared)
        curvature = gram[n:, n:] - gram[n:, :n] @ _solved(gram[:n, :n], gram[:n, n:])
        gradient, point = table[n:] @ fit.errors, _values(fit.paths, parameters)
        is_free = np.where(gradient > 0, point < high - 1e-9, point > low + 1e-9)
        curvature, gradient = curvature * np.outer(is_free, is_free), gradient * is_free
        sizes = np.abs(curvature.diagonal()) + 1e-9 * (fit.errors @ fit.errors)

        def trial(damping: float) -> tuple[float, Fit]:
            step = _solved(curvature + np.diag(damping * sizes), gradient)
            # A lag that hardly matters yet would be thrown to one of its bounds.
            step = np.where(low < 0, step.clip(-1.5, 1.5), step)
            paths = _moved(fit.paths, parameters, (point + step).clip(low, high))
            found = self.solve(paths, fit.at_rest)
            return found.misfit, found

        return trial

    def covariance(self, fit: Fit, parameters: list[Parameter]) -> Floats:
        """Of `fit.shared` and then the parameters."""
        shared, own = fit.columns
        table, _ = self._without_starts(own, np.concatenate([shared, self.slopes(fit, parameters)]))
        freedom = max(1, len(fit.errors) - len(table) - fit.starts.size)
        return _solved(table @ table.T, np.eye(len(table))) * (fit.errors @ fit.errors / freedom)


def _values(paths: Paths, parameters: list[Parameter]) -> Floats:
    found = ((getattr(paths[j], name), name) for j, name in parameters)
    return np.array([value if name == "dead_time" else math.log(value) for value, name in found])


def _moved(paths: Paths, parameters: list[Parameter], values: Floats) -> Paths:
    changes: dict[int, dict[str, Any]] = {}
    for (j, name), value in zip(parameters, values.tolist(), strict=True):
        changes.setdefault(j, {})[name] = value if name == "dead_time" else math.exp(value)
        if name == "second" and (path := paths[j]) and path.oscillates:
            changes[j]["first"] = changes[j]["second"]
    return tuple(
        replace(path, **changes[j]) if path and j in changes else path
        for j, path in enumerate(paths)
    )
