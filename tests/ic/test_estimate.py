import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import dpcfast as dpc
from dpcfast import ic
from tests import gains
from tests.gains import ABSORBER, ABSORBER_EQUALITIES, ABSORBER_TIES, FCC, FCC_ZEROS, G3


def steady_log(gain, count, noise=0.1, seed=0):
    rng = np.random.default_rng(seed)
    u = rng.normal(size=(count, len(gain)))
    return u, u @ gain.T + noise * rng.normal(size=u.shape)


def distances(estimate, gain):
    return gains.distances(gain, estimate.gain, estimate.information, estimate.radius)


@pytest.mark.parametrize("offset", [False, True])
def test_matches_the_textbook_formulas(offset):
    u, y = steady_log(G3, 40, np.array([0.1, 1, 10]))
    u, y = u + 1e3 * offset, y - 50 * offset
    regressors = np.c_[u, np.ones(40)] if offset else u
    fit, squares, *_ = np.linalg.lstsq(regressors, y)
    degrees, moves = 37 - offset, u - u.mean(axis=0) * offset
    estimate = ic.estimate_gain(u, y, offset=offset, confidence=0.9)
    assert_allclose(estimate.gain, fit[:3].T, rtol=1e-8)
    assert_allclose(estimate.information, moves.T @ moves, rtol=1e-9)
    assert_allclose(estimate.radius**2, squares / degrees * 3 * stats.f.ppf(0.9, 3, degrees))
    variances = np.outer(squares / degrees, np.diag(np.linalg.inv(moves.T @ moves)))
    assert_allclose(estimate.standard_error**2, variances)
    assert estimate.certify().index == pytest.approx(
        gains.exact_index(estimate.gain, estimate.information, estimate.radius)
    )


def test_known_zeros_drop_their_regressors():
    u, y = steady_log(FCC, 30)
    estimate = ic.estimate_gain(u, y, known=FCC_ZEROS, offset=False)
    for i, free in enumerate(FCC != 0):
        fit, (squares,), count, _ = np.linalg.lstsq(u[:, free], y[:, i])
        assert_allclose(estimate.gain[i, free], fit)
        quantile = count * stats.f.ppf(0.95, count, 30 - count)
        assert estimate.radius[i] ** 2 == pytest.approx(squares / (30 - count) * quantile)
    assert (estimate.gain[FCC == 0] == 0).all()


@pytest.mark.parametrize(
    ("equalities", "values"), [(ABSORBER_EQUALITIES, [0, 0]), (np.array([[1.0, 2, 0, 0]]), [0.47])]
)
def test_equalities_match_lagrange_multipliers(equalities, values):
    u, y = steady_log(ABSORBER, 50, np.array([0.05, 0.5]))
    estimate = ic.estimate_gain(u, y, known=ic.KnownGains(equalities, values), offset=False)
    weights = 48 / np.linalg.lstsq(u, y)[1]
    zeros = np.zeros((len(values), len(values)))
    system = np.block([[np.kron(np.diag(weights), u.T @ u), equalities.T], [equalities, zeros]])
    solution = np.linalg.solve(system, np.r_[(u.T @ y * weights).T.ravel(), values])
    assert_allclose(estimate.gain.ravel(), solution[:4])
    again = ic.certify(estimate.gain, estimate.information, estimate.radius, known=estimate.known)
    assert again.index == pytest.approx(estimate.certify().index)


@pytest.mark.parametrize(
    ("gain", "known", "joint"),
    [(G3, None, False), (FCC, FCC_ZEROS, True), (ABSORBER, ABSORBER_TIES, False)],
)
def test_the_set_holds_the_true_gain_as_often_as_it_claims(gain, known, joint):
    inside = []
    for seed in range(300):
        log = steady_log(gain, 30, np.geomspace(0.01, 1, len(gain)), seed)
        sizes = distances(ic.estimate_gain(*log, known=known, confidence=0.8, joint=joint), gain)
        inside.append(
            (sizes.sum() if known is ABSORBER_TIES else sizes.max() if joint else sizes[0]) <= 1
        )
    assert 0.73 < np.mean(inside) < 0.88  # three standard errors, and Bonferroni's 0.815


@pytest.mark.parametrize("feedthrough", [False, True])
def test_an_fir_fit_gives_the_sum_of_its_coefficients(feedthrough):
    rng = np.random.default_rng(0)
    lags = range(1 - feedthrough, 5)
    u = dpc.binary_noise(300, 2)
    regressors = np.hstack([np.roll(u, lag, axis=0) for lag in lags] + [np.ones((300, 1))])
    y = regressors @ rng.normal(size=(regressors.shape[1], 2)) + 0.1 * rng.normal(size=(300, 2))
    estimate = ic.estimate_gain(u, y, lags=4, feedthrough=feedthrough)

    regressors = regressors[4:]
    fit, squares, rank, _ = np.linalg.lstsq(regressors, y[4:])
    summing = np.c_[np.tile(np.eye(2), len(lags)), np.zeros(2)]
    assert_allclose(estimate.impulse_response, fit[:-1].reshape(-1, 2, 2).transpose(0, 2, 1))
    assert_allclose(estimate.gain, (summing @ fit).T)
    spread = summing @ np.linalg.solve(regressors.T @ regressors, summing.T)
    assert_allclose(np.linalg.inv(estimate.information), spread)
    assert_allclose(estimate.noise**2, squares / (296 - rank))
    assert estimate.doubt is None


def test_experiments_have_their_own_offsets_and_gaps_are_left_out():
    plant = dpc.plants.LinearPlant.from_lags(G3, dead_time=2)
    u = [dpc.binary_noise(80, 3, switch_probability=0.4, seed=seed) for seed in (0, 1)]
    y = [plant.simulate(u[0]) + 5, plant.simulate(u[1]) - 70]
    u[0][30, 1] = y[1][10, 0] = np.nan
    estimate = ic.estimate_gain(u, y, lags=3)
    assert_allclose(estimate.gain, G3, atol=1e-10)
    assert estimate.n_samples == 2 * 77 - 3 - 1
    assert estimate.certify().holds


@pytest.mark.parametrize(("lags", "doubted"), [(0, True), (3, True), (40, False)])
def test_dynamics_beyond_the_lags_are_never_certified(lags, doubted):
    u = dpc.binary_noise(6000, 3, switch_probability=0.05)
    y = dpc.plants.LinearPlant.from_lags(G3, time_constant=5).simulate(u)
    y += 0.05 * np.random.default_rng(0).normal(size=y.shape)
    proof = ic.estimate_gain(u, y, lags=lags).certify()
    assert proof.holds != doubted
    assert ("raise lags" in repr(proof)) == doubted


def test_autocorrelated_noise_widens_the_set():
    inside, inside_if_white = [], []
    for seed in range(100):
        u = dpc.binary_noise(600, 2, switch_probability=0.05, seed=seed)
        noise = signal.lfilter(
            [1], [1, -0.8], np.random.default_rng([1, seed]).normal(size=u.shape), axis=0
        )
        estimate = ic.estimate_gain(u, u @ ABSORBER.T + noise)
        inside += list(distances(estimate, ABSORBER) <= 1)
        inside_if_white += list(distances(estimate, ABSORBER) * estimate.colour**2 <= 1)
    assert np.mean(inside) > 0.9
    assert np.mean(inside_if_white) < 0.5


def test_further_samples_bring_the_index_to_one():
    u, y = steady_log(G3, 100_000, noise=6.0)
    early = ic.estimate_gain(u[:10_000], y[:10_000])
    assert not early.certify().holds
    total = 10_000 + early.samples_to_go()
    assert total == pytest.approx(10_000 * early.certify().index ** 2, rel=0.01)
    assert ic.estimate_gain(u[:total], y[:total]).certify().index == pytest.approx(1, abs=0.25)
    assert ic.estimate_gain(u, y).samples_to_go() == 0


def test_known_zeros_need_only_their_own_directions_excited():
    u, _ = steady_log(np.eye(2), 50)
    u[:, 1] = 2 * u[:, 0]
    estimate = ic.estimate_gain(u, u * [3, -1], known=ic.KnownGains.zeros([[0, 1], [1, 0]]))
    assert_allclose(estimate.gain, np.diag([3, -1]))
    assert estimate.certify().holds


U, Y = steady_log(G3, 50)


@pytest.mark.parametrize(
    ("u", "y", "options", "message"),
    [
        (U, Y[:, :2], {}, "3 input.* 2 output"),
        (U[:4], Y[:4], {}, "too little data"),
        (U, Y, {"lags": 20}, "too little data"),
        (U, Y, {"lags": 10**9}, "too little data"),
        (U, Y * np.nan, {}, "too little data: 0 complete"),
        (U, Y * [1, np.nan, 1], {}, "'y2' has no values"),
        (U * [1, 0, 1] + 0.1, Y, {}, r"do not excite every direction: u\[1\] does"),
        (np.c_[U[:, :2], U[:, 0] - U[:, 1]], Y, {}, "do not excite every direction"),
        (U, Y, {"confidence": 95}, "confidence must be"),
        (U, Y, {"lags": -1}, "lags must be"),
        (U, Y, {"known": FCC_ZEROS}, "5 × 5"),
    ],
)
def test_bad_input_names_its_cause(u, y, options, message):
    with pytest.raises(ValueError, match=message):
        ic.estimate_gain(u, y, **options)


def test_an_output_that_never_moves_cannot_be_certified():
    with pytest.raises(ValueError, match="no input moves output 2"):
        ic.estimate_gain(U, Y * [1, 1, 0] + 7).certify()
