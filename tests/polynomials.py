"""Plain NumPy references and simulated records for the polynomial models."""

import itertools
import re

import numpy as np

import dpcfast as dpc


def plain_forward_regression(columns, target, n_terms, dtype=float):
    """Gram-Schmidt on every candidate, twice over, at every step."""
    columns, residual = columns.astype(dtype), target.astype(dtype)
    total, chosen, err = residual @ residual, [], []
    for _ in range(n_terms):
        squares = (columns**2).sum(axis=0)
        squares[chosen] = np.inf
        reductions = (residual @ columns) ** 2 / squares
        chosen.append(int(reductions.argmax()))
        err.append(float(reductions.max() / total))
        q = columns[:, chosen[-1]] / np.sqrt(squares[chosen[-1]])
        for _ in range(2):
            columns, residual = columns - np.outer(q, q @ columns), residual - q * (q @ residual)
    return chosen, err


def monomials(names, lags, degree):
    """Each as its sorted (name, lag) factors."""
    variables = sorted((name, lag) for name in names for lag in range(1, lags + 1))
    counts = range(degree + 1)
    return [term for n in counts for term in itertools.combinations_with_replacement(variables, n)]


def candidates(signals, lags, degree):
    """All monomials' columns from row `lags` on, and the monomials."""
    n, terms = len(next(iter(signals.values()))), monomials(signals, lags, degree)
    columns = np.ones((len(terms), n - lags))
    for column, term in zip(columns, terms, strict=True):
        for name, lag in term:
            column *= signals[name][lags - lag : n - lag]
    return columns.T, terms


def factors_of(name):
    found = re.findall(r"\*?(.+?)'?\[k-?(\d*)\](?:\^(\d))?", name)
    return tuple(
        sorted(
            f for signal, lag, power in found for f in [(signal, int(lag or 0))] * int(power or 1)
        )
    )


def printed_value(model, output, signals, k):
    """Row k of an output by the model's public terms alone; `signals` are by name."""
    origins = model.origins_
    return origins.get(output, 0) + sum(
        term.coefficient
        * np.prod(
            [signals[name][k - lag] - origins.get(name, 0) for name, lag in factors_of(term.name)]
        )
        for term in model.terms_[output]
    )


KNOWN_TERMS = {"y1[k-1]": 0.5, "u1[k-2]": 0.8, "u1[k-1]^2": 0.3, "u1[k-1]*y1[k-2]": -0.25}
KNOWN_NOISE = {"e(y1)[k-1]": 0.6, "e(y1)[k-2]": 0.3}


def known_system(n, seed, *, noise=0.0, colour=(0.6, 0.3), product=0.0):
    rng = np.random.default_rng(seed)
    u, e, y = rng.uniform(-1, 1, n), noise * rng.normal(size=n), np.zeros(n)
    for k in range(2, n):
        y[k] = 0.5 * y[k - 1] + 0.8 * u[k - 2] + 0.3 * u[k - 1] ** 2 - 0.25 * u[k - 1] * y[k - 2]
        y[k] += e[k] + colour[0] * e[k - 1] + colour[1] * e[k - 2] + product * u[k - 1] * e[k - 1]
    return u, y


def step_test(plant, n_steps, hold, seed):
    """Random steps over the whole range, with noise of 1 % of each output's range."""
    u = dpc.random_steps(
        n_steps * hold, low=plant.input_min, high=plant.input_max, hold=hold, seed=seed
    )
    y = plant.simulate(u)
    y += 0.01 * np.ptp(y, axis=0) * np.random.default_rng(seed).normal(size=y.shape)
    names = {"input_names": plant.input_names, "output_names": plant.output_names}
    return dpc.Record(u, y, dt=plant.dt, **names)


def coefficients(model, output="y1"):
    return {term.name: term.coefficient for term in model.terms_[output]}
