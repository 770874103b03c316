"""From records to a system in the log's units, an output at a time."""

from dataclasses import dataclass, replace

import numpy as np

from dpcfast._checks import Floats
from dpcfast.data import Record
from dpcfast.models.process._data import Data
from dpcfast.models.process._drift import LEAST_ERROR, Drift, likeliest_drift
from dpcfast.models.process._regression import Fit, Paths, Prior, Regression
from dpcfast.models.process._scan import Scans
from dpcfast.models.process._structure import Forms, Search
from dpcfast.models.process._system import DAMPING, DEAD_TIME, FIRST, GAIN, LEAD, SECOND, System

_PLACES = {"dead_time": DEAD_TIME, "first": FIRST, "second": SECOND, "damping": DAMPING}
_ANY_LEVEL = 100.0  # deviations: an integrator may start anywhere
_LEAST_SPREAD = 0.1  # of a state's deviation
_UNKNOWN = 1e50  # a standard error that the data do not bound


@dataclass(frozen=True, eq=False)
class Found:
    """Each output's search, from which a fit to other data can start."""

    system: System
    starts: list[tuple[Paths, bool, Drift]]


def fit_system(
    records: list[Record], priors: list[Prior], forms: Forms, drift: bool, like: Found | None = None
) -> Found:
    u = np.vstack([record.u for record in records])
    mean, size = np.nanmean(u, axis=0), np.nanstd(u, axis=0)
    rows, starts, scans = [], [], Scans()
    for i, prior in enumerate(priors):
        data = Data.of(records, i)
        level, deviation = data.y.mean(), data.y.std() or 1.0
        scaled = (data.u - mean[:, None]) / size[:, None]
        data = replace(data, u=scaled, y=(data.y - level) / deviation)
        longest = min(prior.longest_dead_time, data.longest / 2)
        search = Search(data, replace(prior, longest_dead_time=longest), forms, scans)
        if like and like.starts:
            paths, at_rest, its_drift = like.starts[i]
            search.run_from(paths, at_rest, its_drift if drift else Drift())
        else:
            search.run()
        # The forms are chosen under drift in any case, or paths would be found that only mimic it.
        if not drift and search.regression.drift.variance:
            search.run_from(search.fit.paths, search.fit.at_rest, Drift())
        starts.append((search.fit.paths, search.fit.at_rest, search.regression.drift))
        noisy = _with_drift(search.regression, search.fit)
        values, errors = _parameters(noisy, search.fit)
        for table in (values, errors):
            table[:, GAIN] *= deviation / size
        origin, slope, spread = _operating_point(search.regression.data, search.fit)
        offset = level + deviation * search.fit.shared[0]
        noise_row = _noise(noisy, search.fit) * [deviation, 1, 1]
        rows.append(
            (values, errors, mean + size * origin, slope, spread * size[:, None], offset, noise_row)
        )
    tables = [*map(np.array, zip(*rows, strict=True)), mean]
    return Found(System(*tables), starts)


def _parameters(regression: Regression, fit: Fit) -> tuple[Floats, Floats]:
    """As a row of `System` has them, and their standard errors."""
    nonlinear = regression.parameters(fit.paths, range(len(fit.paths)))
    covariance = regression.covariance(regression.solve(fit.paths, fit.at_rest), nonlinear)
    values = np.zeros((len(fit.paths), DAMPING + 1))
    slopes = np.zeros((*values.shape, len(covariance)))  # of the values, by what was fitted
    for k, (j, name) in enumerate(nonlinear, len(fit.shared)):
        slopes[j, _PLACES[name], k] = 1 if name == "dead_time" else getattr(fit.paths[j], name)
    k = len(fit.shared) - sum(1 + path.has_zero for path in fit.paths if path)
    for j, (path, (gain, weight)) in enumerate(zip(fit.paths, fit.weights, strict=True)):
        if path is None:
            continue
        second = 0.0 if path.integrates else path.second
        lead = weight * (second or 1.0) / gain if gain else 0.0
        values[j] = gain, lead, path.dead_time, path.first, second, path.damping * path.oscillates
        slopes[j, GAIN, k] = 1
        if path.oscillates:
            slopes[j, FIRST] = slopes[j, SECOND]
        if path.has_zero and gain:
            slopes[j, LEAD] = lead * slopes[j, SECOND] / (second or 1.0)
            slopes[j, LEAD, k : k + 2] = -lead / gain, (second or 1.0) / gain
        if path.first > second > 0:
            for table in (values, slopes):
                table[j, [FIRST, SECOND]] = table[j, [SECOND, FIRST]]
        k += 1 + path.has_zero
    with np.errstate(all="ignore"):
        errors = np.sqrt(((slopes @ covariance) * slopes).sum(axis=2))
    return values, np.where(errors < _UNKNOWN, errors, _UNKNOWN)


def _operating_point(data: Data, fit: Fit) -> tuple[Floats, Floats, Floats]:
    """The inputs at which the integrators stand still, and how to guess each state."""
    integrates = np.array([bool(path and path.integrates) for path in fit.paths])
    rates = fit.weights[:, 0] * integrates
    origin = -fit.ramp * rates / (rates @ rates or 1.0)
    slope, spread = np.zeros((2, len(rates), 2))
    for j, (path, u) in enumerate(zip(fit.paths, data.u - origin[:, None], strict=True)):
        if path is None:
            continue
        if path.first > path.second:
            path = replace(path, first=path.second, second=path.first)
        states = path.states(u, data.edges, path.at_rest(u[data.edges[:-1]]))
        slope[j] = (states @ u / (u @ u)).clip(0, 1)
        spread[j] = np.sqrt(((states - np.outer(slope[j], u)) ** 2).mean(axis=1))
        spread[j] = np.maximum(spread[j], _LEAST_SPREAD * states.std(axis=1))
        if path.integrates:
            slope[j, 1], spread[j, 1] = 0, _ANY_LEVEL / (abs(rates[j]) or 1.0)
    return origin, slope, spread


def _with_drift(regression: Regression, fit: Fit) -> Regression:
    """Standard errors and predictions allow for all of it, even where the fit did not."""
    data, errors = regression.data, regression.plain_errors(fit)
    drift = likeliest_drift(errors, data.steps, regression.drift, LEAST_ERROR)
    return Regression(data, regression.prior, drift)


def _noise(regression: Regression, fit: Fit) -> Floats:
    errors, drift = regression.plain_errors(fit), regression.drift
    drift.whiten(errors[None], regression.data.steps)
    deviation = max(np.sqrt(np.mean(errors**2)), LEAST_ERROR)
    return np.array([deviation, drift.time_constant, drift.variance])
