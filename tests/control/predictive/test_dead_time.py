"""The filter on long dead times, against the textbook's on a chain of states for each."""

import copy
import functools
import re

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag

import dpcfast as dpc
from tests.control.predictive.loops import close_loop, lags

NOISE, LOAD_DRIFT, BIAS_DRIFT = 0.02, 0.002, 0.001


def unit(n, longest):
    rng = np.random.default_rng(longest)
    gain, times = 0.4 * rng.normal(size=(n, n)) + np.eye(n), rng.uniform(5, 30, (n, n))
    return gain, times, rng.integers(0, longest + 1, (n, n))


class Textbook:
    """Its state is a lag for each path, the past loads on each input, the loads and the biases."""

    def __init__(self, gain, times, dead_times):
        n, depth, poles = len(gain), dead_times.max() + 1, np.exp(-1 / times).ravel()
        shift = np.eye(depth, k=-1)
        shift[0, 0] = 1  # the newest is the load
        self.f = block_diag(np.diag(poles), *[shift] * n, np.eye(n))
        self.loads, self.biases = n * n + depth * np.arange(n), np.arange(-n, 0)
        for path, (i, j) in enumerate(np.ndindex(n, n)):
            self.f[path, self.loads[j] + dead_times[i, j]] = gain[i, j] * (1 - poles[path])
        self.h = np.zeros((n, len(self.f)))
        self.h[:, : n * n], self.h[:, -n:] = np.kron(np.eye(n), np.ones(n)), np.eye(n)
        self.q = np.zeros(len(self.f))
        self.q[self.loads], self.q[self.biases] = LOAD_DRIFT**2, BIAS_DRIFT**2
        self.mean, self.covariance = np.zeros(len(self.f)), np.zeros(self.f.shape)
        self.f = sparse.csr_array(self.f)
        for _ in range(600 + 2 * depth):
            self.step(np.zeros(n))

    def step(self, y):
        self.mean = self.f @ self.mean
        self.covariance = self.f @ (self.f @ (self.covariance + np.diag(self.q))).T
        h = self.h[read := ~np.isnan(y)]
        spread = h @ self.covariance @ h.T + NOISE**2 * np.eye(len(h))
        gain = np.linalg.solve(spread, h @ self.covariance).T
        self.mean = self.mean + gain @ (y[read] - h @ self.mean)
        self.covariance = self.covariance - gain @ spread @ gain.T
        self.covariance = (self.covariance + self.covariance.T) / 2
        return self.h @ self.mean


@functools.cache
def settled_textbook(longest):
    return Textbook(*unit(3, longest))


GAPS = {
    "none": lambda k, rng: [False] * 3,
    "an analyser": lambda k, rng: [k % 5 > 0, False, False],
    "at random": lambda k, rng: rng.random(3) < 0.3,
    "an outage": lambda k, rng: [50 < k < 150, False, 100 < k < 180],
}


@pytest.mark.parametrize("gaps", GAPS)
@pytest.mark.parametrize(
    ("longest", "tolerance"),
    [(8, 1e-6), (40, 1e-6), pytest.param(200, 1e-3, marks=pytest.mark.study)],
)
def test_its_estimates_are_the_textbook_filters(longest, tolerance, gaps):
    """The tolerance is in the noise's standard deviations."""
    plant = lags(*unit(3, longest))
    textbook = copy.copy(settled_textbook(longest))
    drifts = {"load_drift": LOAD_DRIFT, "bias_drift": BIAS_DRIFT}
    mpc = dpc.MPC(plant, u0=[0, 0, 0], noise=NOISE, **drifts)
    mpc.to_manual()
    for _ in range(2):
        mpc.step([0, 0, 0], [0, 0, 0])
    rng, truth, worst = np.random.default_rng(0), 0 * textbook.q, 0
    for k in range(300):
        truth = textbook.f @ (truth + textbook.q**0.5 * rng.normal(size=len(truth)))
        y = textbook.h @ truth + NOISE * rng.normal(size=3)
        y[GAPS[gaps](k, rng)] = np.nan
        mpc.step(y, [0, 0, 0])
        worst = max(worst, np.abs(mpc.estimate - textbook.step(y)).max())
    assert worst < tolerance * NOISE


@pytest.mark.parametrize("gaps", [False, True])
def test_a_loop_with_a_dead_time_of_800_samples_settles_after_a_load(gaps):
    def make():
        return lags([[1.0, 0.3], [-0.4, 0.8]], 60, [[800, 500], [300, 650]])

    def analyser(k, y):
        return np.where([gaps and k % 5 > 0, False], np.nan, y)

    run = close_loop(make(), dpc.MPC(make(), u0=[0, 0]), [0.3, 0], 9000, 0.1, sensor=analyser)
    assert np.abs(run.y[-1000:] - [0.3, 0]).max() < 0.003
    assert run.y[:, 0].max() < 0.5


def test_a_checkpoint_in_a_gap_resumes_to_the_last_bit():
    first, second = (dpc.MPC(lags(*unit(3, 150)), u0=[0, 0, 0]) for _ in range(2))
    readings = NOISE * np.random.default_rng(0).normal(size=(160, 3))
    readings[np.arange(160) % 5 > 0, 0] = np.nan
    for y in readings[:83]:
        first.step(y, [1, 0, 0])
    second.set_state(first.get_state())
    for y in readings[83:]:
        assert (first.step(y, [1, 0, 0]) == second.step(y, [1, 0, 0])).all()


def test_a_dead_time_that_would_take_minutes_is_refused_with_advice_that_works():
    gain, times, dead_times = unit(6, 8000)
    with pytest.raises(ValueError, match=r"dead times of about \d{4} samples") as refusal:
        dpc.MPC(lags(gain, times, dead_times), u0=np.zeros(6))
    longer = int(re.search(r"sample time (\d+) times as long", str(refusal.value))[1])
    mpc = dpc.MPC(lags(gain, times, dead_times, dt=longer), u0=np.zeros(6))
    assert mpc.step(np.zeros(6), np.ones(6)).any()
