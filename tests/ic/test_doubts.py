"""Logs that break a certificate's assumptions: the set must cover the plant, or say why not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import dpcfast as dpc
from dpcfast import ic
from examples import certificates as logs
from examples.certificates import (
    COLUMN,
    KINDS,
    WOOD_BERRY,
    binary,
    open_loop,
    ramp,
    response,
    white,
)

NO_DOUBT = ("white", "slow", "slow under white")


def estimate(kind, seed=0, **options):
    u, y, _ = KINDS.get(kind, kind)(np.random.default_rng(seed))
    return ic.estimate_gain(u, y, **{"lags": 30} | options)


def slow_tail(rng):
    u = binary(rng)
    tail = 0.2 * lfilter([0, 0.01], [1, -0.99], u, axis=0)
    return u, response(u) + tail + 0.05 * white(rng), COLUMN + 0.2 * np.eye(2)


def weak_walk(rng):
    noise = 0.1 * white(rng) + 0.001 * white(rng).cumsum(axis=0)
    return logs.FOUR_STEPS, response(logs.FOUR_STEPS, WOOD_BERRY) + noise, WOOD_BERRY


def quiet(rng):
    """Here the 0.25 % of the response that 30 lags leave out is over a standard error."""
    return open_loop(binary(rng), 0.01 * white(rng))


@pytest.mark.parametrize(
    ("kind", "advice"),
    [
        ("ramp", "move each input up and back down"),
        ("random walk", "move each input up and back down"),
        ("dead time", "'y1' still responds to 'u1' about 7"),
        (lambda rng: open_loop(binary(rng), 0.05 * white(rng), 800), "raise lags"),
        (slow_tail, "raise lags"),
        ("rounded to 0.2", "steps of 0.2"),
        (lambda rng: open_loop(binary(rng), 0.02 * white(rng), step=0.37), "steps of 0.37"),
        ("closed loop", "'u1' and 'u2' seem to follow the outputs"),
    ],
)
def test_a_doubt_names_its_cause_and_stops_the_certificate(kind, advice):
    for seed in range(3):
        proof = estimate(kind, seed).certify()
        assert advice in str(proof)
        assert not proof.holds


@pytest.mark.parametrize("lags", [0, "auto"])
def test_a_closed_loop_is_doubted_whatever_the_lags(lags):
    assert estimate("closed loop", lags=lags).doubt


def test_a_proportional_controller_is_not_taken_for_a_plant_without_dynamics():
    y = logs.slow(np.random.default_rng(0))
    assert "feedback" in ic.estimate_gain(-2 * y, y).doubt


@pytest.mark.parametrize("noise", [0, 0.03, 0.5])
def test_steady_states_are_not_taken_for_feedback_or_rounding(noise):
    u = dpc.prbs(400, 2)
    y = u @ WOOD_BERRY.T + noise * white(np.random.default_rng(0), 400)
    assert ic.estimate_gain(u, y).certify().holds


@pytest.mark.parametrize("kind", [KINDS["slow under white"], weak_walk, quiet])
def test_the_set_covers_the_plant_without_a_doubt_in_most_logs(kind):
    outside, doubts, _, false = logs.study(kind, range(25))
    assert outside <= 8
    assert doubts < 60
    assert false == 0


@pytest.mark.study
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_log_is_covered_or_doubted(kind):
    outside, doubts, _, false = logs.study(KINDS[kind], range(100 if kind in NO_DOUBT else 20))
    assert outside <= 8
    assert false <= 1
    assert kind != "white" or doubts <= 5


def test_the_widening_is_that_of_the_true_noise_covariance():
    found, exact = [], []
    lag = np.abs(np.subtract.outer(*[np.arange(1000)] * 2))
    covariance = (np.eye(1000) + 0.25 * 0.95**lag) / 1.25
    for seed in range(8):
        rng = np.random.default_rng(seed)
        u = binary(rng)
        found.append(ic.estimate_gain(u, u @ COLUMN.T + white(rng) + 0.5 * logs.slow(rng)).colour)
        basis = np.linalg.qr(u - u.mean(axis=0))[0]
        exact.append(np.linalg.norm(basis.T @ covariance @ basis, 2) ** 0.5)
    assert np.median(found) == pytest.approx(1.05 * np.median(exact), rel=0.15)


def test_each_experiment_gets_its_own_trend_across_gaps():
    rng = np.random.default_rng(0)
    u = [rng.normal(size=(count, 2)) for count in (90, 60)]
    time = np.r_[0:90, 0:60][:, None]
    others = np.hstack([np.repeat(np.eye(2), (90, 60), axis=0) * each for each in (1, time)])
    regressors = np.c_[np.vstack(u), others]
    y = regressors @ rng.normal(size=(6, 2)) + 0.1 * white(rng, 150)
    y[20:40] = np.nan
    found, kept = ic.estimate_gain(u, [y[:90], y[90:]]), ~np.isnan(y[:, 0])
    fit, squares, *_ = np.linalg.lstsq(regressors[kept], y[kept])
    assert found.has_trend
    assert_allclose(found.gain, fit[:2].T)
    assert_allclose(found.noise**2, squares / (130 - 6))


def test_a_drift_does_not_spoil_a_test_with_many_moves():
    found = estimate(lambda rng: open_loop(binary(rng), 0.02 * white(rng) + 3 * ramp(rng)))
    assert found.certify().holds
    assert_allclose(found.gain, COLUMN, atol=0.005)


def test_one_large_step_is_certified_but_a_ramp_is_not():
    time, noise = np.arange(300.0), 0.01 * np.random.default_rng(0).normal(size=300)
    assert ic.estimate_gain(time > 100, 2.0 * (time > 100) + noise).certify().holds
    assert "drift" in ic.estimate_gain(time, 2 * time + noise).doubt


def test_rounding_that_cannot_change_the_verdict_widens_the_set():
    u = dpc.prbs(500, 2)
    found = ic.estimate_gain(u, np.round(u @ WOOD_BERRY.T, 1))
    errors = found.gain - WOOD_BERRY
    assert found.certify().holds
    assert (np.einsum("ij,jk,ik->i", errors, found.information, errors) < found.radius**2).all()


def test_noise_that_dithers_the_rounding_raises_no_doubt():
    assert estimate(lambda rng: open_loop(binary(rng), 0.15 * white(rng), step=0.2)).doubt is None


def test_a_response_in_the_same_row_asks_for_feedthrough():
    rng = np.random.default_rng(0)
    u = binary(rng)
    y = response(u) - 0.4 * u + 0.05 * white(rng)
    assert "set feedthrough" in ic.estimate_gain(u, y, lags=30).doubt
    assert ic.estimate_gain(u, y, lags=30, feedthrough=True).certify().holds


@pytest.mark.parametrize(("dead_time", "least", "most"), [(0, 25, 60), (70, 95, 160)])
def test_lags_are_chosen_to_cover_the_response(dead_time, least, most):
    found = estimate(lambda rng: open_loop(binary(rng), 0.02 * white(rng), dead_time), lags="auto")
    assert least <= found.lags == len(found.impulse_response) <= most
    assert found.certify().holds
    assert_allclose(found.gain, COLUMN, atol=0.01)


def test_steady_states_get_no_lags_and_an_integrator_gets_a_doubt():
    rng = np.random.default_rng(0)
    u, noise = binary(rng, 400), 0.05 * white(rng, 400)
    assert ic.estimate_gain(u, u @ WOOD_BERRY.T + noise, lags="auto").lags == 0
    assert ic.estimate_gain(u, lfilter([0, 0.1], [1, -1], u, axis=0) + noise, lags="auto").doubt
    with pytest.raises(ValueError, match="or 'auto'"):
        ic.estimate_gain(u, u, lags="best")


def test_lags_are_not_chosen_beyond_an_early_step():
    u = (np.arange(400) >= 20)[:, None] * 1.0
    y = lfilter([0, 0.02], [1, -0.98], u, axis=0) + 0.01 * np.random.default_rng(0).normal(
        size=u.shape
    )
    found = ic.estimate_gain(u, y, lags="auto")
    assert found.lags < 20
    assert found.doubt
