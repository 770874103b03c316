"""The kinds of log that plants really give. All are simulated."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import dpcfast as dpc
from dpcfast.audit import has_two_levels, is_too_short_to_split, period, without_bad_readings
from dpcfast.search._judge import Judge
from examples.feedback_logs import closed_loop
from examples.step_tests import gain_error

LINEAR = ["process", "subspace"]
STEPS = dpc.random_steps(700, low=-1, high=1, hold=(10, 40), seed=3)[:, 0]


def identified(*data, **options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return dpc.identify(*data, jobs=1, **options)


def noise(n, size, seed=0):
    return size * np.random.default_rng(seed).normal(size=n)


def lag(u, dead_time=2):
    return lfilter([0] * (1 + dead_time) + [0.15], [1, -0.9], u)


@pytest.mark.parametrize("seed", range(200, 206))
def test_one_step_or_pulse_gives_the_gain(seed):
    assert gain_error(seed) < 0.05


def test_a_test_too_short_to_split_says_so():
    u = 1.0 * (np.arange(200) > 120)
    found = identified(u, lag(u) + noise(200, 0.01))
    assert (type(found.best), found.is_held_out) == (dpc.ProcessModel, False)
    assert "no hold-out" in found.warnings[0]


def test_one_step_on_a_plant_that_rings_is_not_forced_into_lags():
    u = 1.0 * (np.arange(300) > 40)
    y = lfilter([0, 0.04], [1, -1.88, 0.92], u)
    best = identified(u, y + noise(300, 0.01)).best
    assert_allclose(best.simulate(u, u0=0)[:, 0], y, atol=0.03)


def test_what_counts_as_too_short():
    def is_short(u):
        return is_too_short_to_split([dpc.Record(u, u)])

    k = np.arange(600)
    assert is_short(1.0 * (k > 500))
    assert is_short(np.clip(k - 100, 0, 30) + noise(600, 0.3))
    assert not is_short(k // 60)
    assert not is_short(STEPS)


def test_a_loop_that_nobody_excites_is_refused():
    record = closed_loop("no excitation", 7)[0]
    with (
        pytest.warns(UserWarning, match="'u1' seems to follow output 'y1'"),
        pytest.raises(ValueError, match="shows only the controller"),
    ):
        dpc.identify(record)
    assert identified(record, families=["subspace"], feedthrough=True).best.D_ != 0


def loop(pole, gain, reset, drift, n=1500):
    """PI on a plant whose steady gain is 0.1 / (1 - pole), under a drifting load."""
    setpoint = dpc.random_steps(n, low=-1, high=1, hold=(40, 120), seed=2)[:, 0]
    load, u, y = lfilter([1], [1, -0.97], noise(n, drift, 1)), np.zeros(n), noise(n, 0.02)
    x = total = 0.0
    for k in range(n):
        y[k] += x + load[k]
        total += (setpoint[k] - y[k]) / reset
        u[k] = gain * (setpoint[k] - y[k] + total)
        x = pole * x + 0.1 * u[k]
    return u, y


@pytest.mark.parametrize("families", [LINEAR, ["subspace"]])
def test_feedback_is_named_and_does_not_bias_the_gain(families):
    u, y = loop(0.9, 2, 10, drift=0.1, n=4000)
    found = identified(u, y, families=families)
    assert "feedback" in found.warnings[0]
    assert_allclose(found.best.gain_, 1, rtol=0.12)
    assert not dpc.Subspace(1).fit(u, y).gain_ > 0.88


def test_an_unstable_plant_is_found_and_held():
    found = identified(*loop(1.08, 4, 25, drift=0))
    assert found.horizon
    assert any("unstable" in warning for warning in found.warnings)
    assert_allclose(found.best.linearise().poles[0], 1.08, atol=0.005)
    mpc, x = dpc.MPC(found.best, u0=0, u_min=-10, u_max=10), 0.0
    for _ in range(200):
        x = 1.08 * x + 0.1 * mpc.step(x, 1)[0]
    assert x == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("load", [0, 0.02])
def test_a_level_is_found_to_integrate(load):
    wander = np.cumsum(noise(700, load, 1))
    y = lfilter([0, 0, 0, 0.05], [1, -1], STEPS + wander) + noise(700, 0.02)
    found = identified(STEPS, y)
    assert found.horizon
    assert "ESN" not in {candidate.family for candidate in found.ranking}
    steps = found.best.simulate(np.ones(40), u0=0) - found.best.simulate(np.zeros(40), u0=0)
    assert steps[32] == pytest.approx(1.5, rel=0.1)


def test_a_long_dead_time_does_not_spoil_the_ranking():
    found = identified(STEPS, lag(STEPS, 48) + noise(700, 0.01), families=LINEAR)
    assert found.ranking[0].rmse < 0.012
    assert_allclose(found.best.linearise().gain, 1.5, rtol=0.01)


def test_a_frozen_stretch_is_named_and_left_out():
    y = lag(STEPS) + noise(700, 0.02)
    y[250:420] = y[249]
    found = identified(STEPS, y, families=["subspace"])
    assert "'y1' is frozen at one value in rows 250 to 419" in found.warnings[0]
    assert_allclose(found.best.gain_, 1.5, rtol=0.02)


@pytest.mark.parametrize(
    ("y", "is_frozen"),
    [
        (np.minimum(lag(STEPS) + noise(700, 0.02), 0.2), False),  # at a limit
        ((lag(STEPS) + noise(700, 0.02)).round(1), False),  # coarse
        (lag(STEPS, 30).round(3), False),  # clean
        (lag(STEPS)[::25].repeat(25), False),  # an analyser
        (np.where(np.arange(700) > 600, -99, lag(STEPS) + noise(700, 0.02)), True),
        (np.where(np.arange(700) < 150, 0.1, lag(STEPS) + noise(700, 0.02)), True),
    ],
)
def test_what_counts_as_frozen(y, is_frozen):
    assert ("frozen" in str(without_bad_readings([dpc.Record(STEPS, y)])[1])) == is_frozen


def test_no_flexible_model_wins_by_following_drift():
    y = lag(STEPS) + lfilter([1], [1, -0.99], noise(700, 0.06, 4)) + noise(700, 0.03)
    found = identified(STEPS, y, feedthrough=False, dead_time=2)
    assert found.best.stepper()._is_linear or found.best.options["degree"] == 1


def test_two_levels_and_repeats_are_noticed():
    binary = dpc.prbs(700, hold=9)[:, 0] + noise(700, 0.005)
    assert has_two_levels([dpc.Record(binary, binary)])
    assert not has_two_levels([dpc.Record(STEPS, STEPS)])
    assert period(STEPS[:, None]) is None
    assert period(np.tile(STEPS[:410], 3)[:, None] + noise((1230, 1), 0.02)) == 410


def test_a_repeated_test_holds_out_every_copy_of_a_stretch():
    u = np.tile(STEPS[:400], 3)
    blocks = Judge.of([dpc.Record(u, lag(u))], None).blocks
    assert blocks[1] == [(0, 80, 160), (0, 480, 560), (0, 880, 960)]


def test_a_model_that_ignores_its_inputs_fails():
    y = np.sin(0.1 * np.arange(700))
    verdict = Judge.of([dpc.Record(STEPS, y)], 5)(dpc.NARMAX(degree=1, n_terms=2, output_lags=2))
    assert "ignores all its inputs" in verdict.candidate.failure
