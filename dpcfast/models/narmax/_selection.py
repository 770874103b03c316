"""Choosing each output's terms by their error reduction ratios, noise terms included."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpcfast._checks import Floats, Indices, Mask
from dpcfast.models.narmax._ols import select
from dpcfast.models.narmax._polynomial import Layout, Polynomial, padded
from dpcfast.models.narmax._training import Windows

# Dependent to this share of its length, a term would only add coefficients that cancel.
_DEPENDENCE = 1e-8
_RESELECTIONS, _MOST_REESTIMATES, _SETTLED = 5, 50, 1e-4

Variable = tuple[int, int]  # a channel and a lag
Monomial = tuple[Variable, ...]  # sorted, and empty for the constant


def n_monomials(n_variables: int, degree: int) -> int:
    return math.comb(n_variables + degree, degree)


@functools.lru_cache(maxsize=8)
def _combinations(n_variables: int, degree: int) -> Indices:
    """Lowest degree first; variable 0 is the constant."""
    combinations = itertools.combinations_with_replacement(range(1 + n_variables), degree)
    return np.fromiter(itertools.chain.from_iterable(combinations), np.int64).reshape(-1, degree)


def as_factors(monomials: Sequence[Monomial], degree: int = 1) -> Indices:
    degree = max(degree, *map(len, monomials), 1)
    rows = [((0, 0),) * (degree - len(monomial)) + monomial for monomial in monomials]
    return np.array(rows, np.int64).reshape(-1, degree, 2)


def as_monomial(factors: Indices) -> Monomial:
    return tuple(sorted((channel, lag) for channel, lag in factors.tolist() if channel))


def is_among(factors: Indices, monomials: Sequence[Monomial]) -> Mask:
    wanted = set(monomials)
    if not wanted:
        return np.zeros(len(factors), bool)
    return np.array([as_monomial(term) in wanted for term in factors], bool)


def monomials_of(
    variables: Sequence[Variable], degree: int, exclude: Sequence[Monomial]
) -> Indices:
    factors = np.array([(0, 0), *variables], np.int64)[_combinations(len(variables), degree)]
    return factors[~is_among(factors, exclude)]


@dataclass(frozen=True, eq=False)
class Menu:
    """What one output's equation may hold: `n_terms` of the `forced` and the `candidates`, and
    `n_noise_terms` of the `noise_candidates`."""

    forced: Indices
    candidates: Indices
    n_terms: int
    noise_candidates: Indices
    n_noise_terms: int


@dataclass(frozen=True, eq=False)
class Equation:
    factors: Indices
    coef: Floats
    err: Floats


def regress(
    table: Floats, channel: int, used: Mask, forced: Sequence[Indices], free: Indices, n_free: int
) -> Equation:
    """All of `forced` that are independent, and then the best `n_free` of `free`."""
    degree = max(part.shape[1] for part in (*forced, free))
    factors = np.concatenate([padded(part, degree) for part in (*forced, free)])
    width, n_forced = table.shape[1], len(factors) - len(free)
    codes, candidates = np.unique(factors @ [1, width], return_inverse=True)
    found = select(
        table,
        table[:, channel].copy(),
        used,
        np.column_stack([codes % width, codes // width]),
        candidates.reshape(-1, degree),
        n_terms=n_forced + n_free,
        n_forced=n_forced,
        tolerance=_DEPENDENCE,
    )
    # A forced term that was skipped leaves no room for another free one.
    count = np.count_nonzero(found.columns < n_forced) + n_free
    if count < len(found.columns):
        return regress(table, channel, used, [factors[found.columns[:count]]], free[:0], 0)
    return Equation(factors[found.columns], found.coef, found.err)


def select_polynomial(
    layout: Layout, table: Floats, used: Mask, menus: Sequence[Menu]
) -> tuple[Polynomial, Floats | None]:
    """The model, and its terms' ERR unless there are noise terms."""
    channels = range(layout.outputs.start, layout.outputs.stop)
    has_noise = any(menu.n_noise_terms for menu in menus)
    # Spare terms stand in for the noise model at first, and leave residuals that are nearly white.
    equations = [
        regress(
            table,
            channel,
            used,
            [menu.forced],
            menu.candidates,
            menu.n_terms - len(menu.forced) + 2 * menu.n_noise_terms,
        )
        for channel, menu in zip(channels, menus, strict=True)
    ]
    polynomial = _assembled(layout, equations)
    if not has_noise:
        return polynomial, np.concatenate([equation.err for equation in equations])

    table, steps = table.copy(), Windows.over(used, 1)
    fitted = np.zeros((len(steps.rows), layout.n_outputs))
    for round_ in range(_MOST_REESTIMATES):
        before = fitted.copy()
        polynomial.kernel.predict(polynomial.coef, table, steps.edges, fitted, None, None)
        residuals = table[used, layout.outputs] - fitted
        table[used, layout.residuals] = residuals
        if round_ and np.linalg.norm(fitted - before) <= _SETTLED * np.linalg.norm(residuals):
            break
        equations = [
            _reselected(layout, table, channel, used, menu, equation, round_)
            for channel, menu, equation in zip(channels, menus, equations, strict=True)
        ]
        polynomial = _assembled(layout, equations)
    return _with_stable_noise(polynomial, table, used), None


def _assembled(layout: Layout, equations: Sequence[Equation]) -> Polynomial:
    return Polynomial.of(layout, [(equation.factors, equation.coef) for equation in equations])


def _reselected(
    layout: Layout, table: Floats, channel: int, used: Mask, menu: Menu, last: Equation, round_: int
) -> Equation:
    """The noise terms given the others, then the others given them; later, only coefficients."""
    if round_ >= _RESELECTIONS:
        return regress(table, channel, used, [last.factors], last.factors[:0], 0)
    noise = menu.noise_candidates
    if menu.n_noise_terms < len(noise):
        process = last.factors[~layout.is_noise(last.factors)][: menu.n_terms]
        both = regress(table, channel, used, [process], noise, menu.n_noise_terms).factors
        noise = both[layout.is_noise(both)]
    n_free = menu.n_terms - len(menu.forced)
    return regress(table, channel, used, [menu.forced, noise], menu.candidates, n_free)


def _with_stable_noise(polynomial: Polynomial, table: Floats, used: Mask) -> Polynomial:
    """Least squares can give noise terms whose residuals, worked out recursively, run away."""
    residuals, coef = polynomial.layout.residuals, polynomial.coef.copy()
    expected = np.linalg.norm(table[:, residuals])
    for _ in range(100):
        is_finite = polynomial.kernel.filter(coef, table, used, None) < 0
        if is_finite and np.linalg.norm(table[:, residuals]) <= 2 * expected + 1e-9:
            break
        coef[polynomial.layout.is_noise(polynomial.factors)] *= 0.9
    return polynomial.with_coef(coef)


def ranked(
    polynomial: Polynomial, table: Floats, used: Mask, menus: Sequence[Menu]
) -> tuple[Polynomial, Floats]:
    """The same model with its terms in the order that selection would take them, and their ERR."""
    layout, table = polynomial.layout, table.copy()
    polynomial.kernel.filter(polynomial.coef, table, used, None)
    order, err = [], []
    for output, menu in enumerate(menus):
        terms, channel = np.flatnonzero(polynomial.owner == output), layout.outputs.start + output
        factors = polynomial.factors[terms]
        noise = layout.is_noise(factors)
        process = regress(table, channel, used, [menu.forced], factors[~noise], len(terms)).factors
        both = regress(table, channel, used, [process], factors[noise], len(terms))
        shares = dict(zip(map(as_monomial, both.factors), both.err, strict=True))
        places = {as_monomial(term): place for term, place in zip(factors, terms, strict=True)}
        for monomial in shares | places:
            if monomial in places:
                order.append(places[monomial])
                err.append(shares.get(monomial, 0.0))
    return polynomial.subset(np.array(order, np.int64)), np.array(err)
