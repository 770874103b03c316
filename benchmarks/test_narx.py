import copy
import pickle
import subprocess
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc
from benchmarks.limits import limit, multiplying, on_avx2
from benchmarks.rivals import Rival, aligned, peer
from tests.polynomials import coefficients, factors_of, monomials

LAGS, DEGREE, TERMS = 4, 3, 15
NAMES = ("u1", "u2", "y1")
TERM_LIST = monomials(NAMES, LAGS, DEGREE)
OPTIONS = {"output_lags": LAGS, "input_lags": LAGS, "degree": DEGREE, "n_terms": TERMS}


def simulated(n):
    """A mild system outside the model class, so that every chosen term explains something."""
    rng = np.random.default_rng(0)
    u, y = rng.uniform(-1, 1, (n, 2)), rng.normal(0, 0.01, n)
    for k in range(LAGS, n):
        y[k] += 0.4 * y[k - 1] - 0.2 * y[k - 2] * u[k - 1, 1] + 0.3 + 0.1 * y[k - 3] * y[k - 4]
        y[k] += 0.5 * np.tanh(u[k - 1, 0] + 0.7 * u[k - 3, 1] - 0.5 * u[k - 4, 0] * u[k - 2, 1])
    return u, y


def fit(u, y):
    return dpc.NARMAX(**OPTIONS, centre=False, refine=False).fit(u, y)


class NumpySelection:
    """Forms the candidates in place with one product each, then downdates them by gemv."""

    def __init__(self, n):
        self.candidates = aligned(np.ones((len(TERM_LIST), n - LAGS)))
        place = {term: j for j, term in enumerate(TERM_LIST)}
        self.recipes = [(place[term[:-1]], *term[-1]) for term in TERM_LIST[1:]]

    def select(self, u, y):
        signals, rows, target = (
            dict(zip(NAMES, [*u.T.copy(), y], strict=True)),
            self.candidates,
            y[LAGS:],
        )
        for row, (parent, name, lag) in zip(rows[1:], self.recipes, strict=True):
            np.multiply(rows[parent], signals[name][LAGS - lag : -lag], row)
        squares, products = np.vecdot(rows, rows), rows @ target
        basis, chosen = np.empty((TERMS, len(target))), []
        for i, q in enumerate(basis):
            chosen.append(int(np.argmax(products**2 / squares)))
            q[:] = rows[chosen[-1]] - (basis[:i] @ rows[chosen[-1]]) @ basis[:i]
            q /= np.sqrt(q @ q)
            if i < TERMS - 1:
                along = rows @ q
                squares -= along**2
                products -= along * (q @ target)
                squares[chosen[-1]] = np.inf
        coef = np.linalg.solve(basis @ rows[chosen].T, basis @ target)
        return {TERM_LIST[j]: value for j, value in zip(chosen, coef, strict=True)}


def fastcan_fit(u, y):
    """It always has a constant, which it does not count."""
    options = {"include_zero_delay": [False, False], "verbose": 0}
    return peer("fastcan.narx").make_narx(u, y, TERMS - 1, LAGS, DEGREE, **options).fit(u, y)


def test_selection(race, timed):
    u, y = simulated(10_000 if timed else 2000)
    baseline, has_fastcan = NumpySelection(len(y)), peer("fastcan") is not None
    race(
        "NARX selection, 15 of 455 terms, 10 000 samples",
        lambda: fit(u, y),
        [
            Rival("NumPy, downdating by gemv", lambda: baseline.select(u, y), 1.7),
            Rival("fastcan", (lambda: fastcan_fit(u, y)) if has_fastcan else None, 12),
            *on_avx2(lambda: lambda: fit(u, y)),
            limit("the sweeps' arithmetic", multiplying(2 * (TERMS + 1) * len(TERM_LIST) * len(y))),
        ],
    )
    model = fit(u, y)
    ours = {factors_of(name): value for name, value in coefficients(model).items()}
    assert ours == pytest.approx(baseline.select(u, y), rel=1e-8)
    if has_fastcan:
        theirs = fastcan_fit(u, y).predict(u, y_init=y[:LAGS])
        assert_allclose(model.simulate(u, y[:LAGS])[:, 0], theirs, atol=1e-8)


def numba_run(model):
    """The model's own equation, written out and compiled."""
    reading = {"u1": "u[k - {}, 0]", "u2": "u[k - {}, 1]", "y1": "y[k - {}]"}
    terms = [
        " * ".join([repr(value), *(reading[name].format(lag) for name, lag in factors_of(term))])
        for term, value in coefficients(model).items()
    ]
    terms.sort(key=lambda term: "y[k - 1]" in term)
    scope = {}
    exec(f"def run(u, y):\n for k in range({LAGS}, len(y)):\n  y[k] = {' + '.join(terms)}", scope)
    return numba.njit(fastmath=True)(scope["run"])


def test_free_run(race, timed):
    u, y = simulated(10_000 if timed else 2000)
    model, start, result = fit(u, y), y[:LAGS], y.copy()
    compiled, theirs = numba_run(model), fastcan_fit(u, y) if peer("fastcan") else None
    repeats = range(10)

    def runs_of(model):
        return lambda: [model.simulate(u, start) is None for _ in repeats]

    race(
        "NARX free run, 15 terms, 10 000 samples",
        runs_of(model),
        [
            Rival(
                "Numba, compiled for this equation", lambda: [compiled(u, result) for _ in repeats]
            ),
            Rival(
                "fastcan",
                theirs and (lambda: [theirs.predict(u, y_init=start) for _ in repeats]),
                200,
            ),
            *on_avx2(lambda: runs_of(copy.deepcopy(model))),
        ],
        calls=len(repeats),
    )
    assert_allclose(model.simulate(u, start)[:, 0], result, atol=1e-12)


def peak_bytes(u, y):
    """In a new process, since the kernel's own memory is not Python's to trace."""
    script = f"""
import pickle, sys, dpcfast as dpc
u, y = pickle.load(sys.stdin.buffer)
model = dpc.NARMAX(**{OPTIONS}, centre=False, refine=False).fit(u[:200], y[:200])
def kilobytes(field):
    return int(dict(line.split(":") for line in open("/proc/self/status"))[field].split()[0])
before = kilobytes("VmRSS")
model.fit(u, y)
print(1024 * (kilobytes("VmHWM") - before))"""
    return int(subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps((u, y))))


def test_ten_times_the_data(race, report, timed):
    u, y = simulated(100_000 if timed else 10_000)
    short = len(y) // 10
    race(
        "NARX selection, 100 000 samples",
        lambda: fit(u, y),
        [Rival("ten fits of 10 000", lambda: [fit(u[:short], y[:short]) for _ in range(10)], 0.8)],
        rounds=7,
    )
    if timed and sys.platform == "linux":
        columns = peak_bytes(u, y) / y.nbytes
        report(f"    peak memory of {columns:.0f} columns, must stay under {4 * TERMS}")
        assert columns < 4 * TERMS  # the candidates would be 455
