"""Designs within hard limits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, spatial

import dpcfast as dpc
from dpcfast import design_experiment, ic
from tests import gains
from tests.gains import FCC, G1, G3

LinearPlant = dpc.plants.LinearPlant
CRITERIA = ("ic", "svd", "d", "a", "e", "independent", "rotated")


@pytest.mark.parametrize("seed", range(14))
def test_signals_reach_a_limit_and_never_pass_one(seed):
    rng = np.random.default_rng(seed)
    n, kind = rng.integers(2, 4), ["none", "zeros", "within", "across"][seed % 4]
    gain, _, noise, equalities = gains.random_case(rng, n, kind)
    inputs, outputs = 10 ** rng.uniform(-3, 3, (2, n))
    units = outputs[:, None] / inputs
    lags = (rng.uniform(0.5, 3, (n, n)), rng.integers(0, 4, (n, n))) if seed % 2 else ()
    plant = LinearPlant.from_lags(gain * units, *lags)
    inputs, u0 = inputs * rng.uniform(1, 20, n), 100 * inputs
    design = design_experiment(
        plant.impulse_response() if lags else plant.gain,
        input_peak=inputs,
        output_peak=outputs,
        criterion=CRITERIA[seed % 7],
        known=gains.known_from(equalities / units.ravel(), gain * units),
        noise=noise * outputs,
    )
    moves = design.signals(20_000, u0=u0, seed=seed) - u0
    shares = np.abs(np.c_[moves / inputs, plant.simulate(moves) / outputs]).max(axis=0)
    promised = np.r_[design.input_peak / inputs, design.output_peak / outputs]
    assert 0.8 < shares.max() <= 1
    assert 0.99 < promised.max() <= 1
    assert (shares <= promised + 2e-3).all()
    whitened = np.linalg.solve(design.mixing, moves.T)
    assert_allclose(whitened @ whitened.T / len(moves), np.eye(n), atol=0.25 if lags else 0.03)


def vertices(gain, input_peak, output_peak):
    faces = np.vstack([np.eye(len(gain)) / input_peak, gain / output_peak])
    halves = np.c_[np.vstack([faces, -faces]), -np.ones(2 * len(faces))]
    return spatial.HalfspaceIntersection(halves, np.zeros(len(gain))).intersections


@pytest.mark.parametrize(("gain", "limits"), [(G1, (1, 5)), (G3, (1, 1)), (FCC, (1.5, 0.6))])
def test_no_signal_within_the_limits_has_a_larger_determinant(gain, limits):
    """By Kiefer and Wolfowitz's theorem, that is so if no allowed point has a leverage above n."""
    design = design_experiment(gain, input_peak=limits[0], output_peak=limits[1], criterion="d")
    whitened = np.linalg.solve(design.mixing, vertices(gain, *limits).T)
    assert (whitened**2).sum(axis=0).max() == pytest.approx(len(gain), rel=2e-3)


def test_no_signal_within_the_limits_gives_a_shorter_test():
    points = vertices(G3, 1, 1)
    found = optimize.minimize(
        lambda x: x[-1],
        np.r_[np.full(len(points), 1 / len(points)), 100],
        method="SLSQP",
        bounds=[(1e-9, None)] * (len(points) + 1),
        constraints=[
            {"type": "eq", "fun": lambda x: x[:-1].sum() - 1},
            {"type": "ineq", "fun": lambda x: x[-1] - corner_variances(points, x[:-1])},
        ],
    )
    design = design_experiment(G3, input_peak=1, output_peak=1)
    assert design.index**2 == pytest.approx(found.fun, rel=2e-3)


def corner_variances(points, shares):
    z = np.linalg.solve(G3, gains.corners(3).T)
    return (z * np.linalg.solve(points.T * shares @ points, z)).sum(axis=0)


def test_independent_inputs_get_the_largest_amplitudes():
    design = design_experiment(G3, input_peak=0.5, output_peak=[1, 2, 3], criterion="independent")
    found = optimize.minimize(
        lambda t: -np.log(t).sum(),
        np.full(3, 0.01),
        bounds=[(1e-6, 0.5)] * 3,
        constraints={"type": "ineq", "fun": lambda t: [1, 2, 3] - np.abs(G3) @ t},
    )
    assert_allclose(design.mixing, np.diag(found.x), rtol=2e-3)


def test_a_peak_that_does_not_bind_costs_nothing():
    free = design_experiment(G1, output_variance=1)
    design = design_experiment(G1, output_variance=1, input_peak=1.01 * free.input_peak)
    assert design.index == pytest.approx(free.index, rel=5e-3)
    assert (design.output_variance <= 1 + 1e-9).all()


def test_a_short_test_still_plays_the_direction_that_it_needs_least():
    design = design_experiment(G1, input_peak=1, noise=0.5)
    u = design.signals(design.samples_needed())
    y = u @ G1.T + 0.1 * np.random.default_rng(0).normal(size=u.shape)
    assert len(u) < 20
    assert ic.estimate_gain(u, y).certify().holds


@pytest.mark.parametrize("time_constant", [0, [[1, 2, 3]] * 3])
def test_a_given_length_is_met_within_hard_limits(time_constant):
    response = LinearPlant.from_lags(G3, time_constant).impulse_response()
    options = {"input_peak": 1, "output_peak": 1, "noise": 2}
    shortest, best = (design_experiment(response, **options, criterion=c) for c in ("ic", "d"))
    count = (shortest.samples_needed() + best.samples_needed()) // 2
    design = design_experiment(response, **options, criterion="d-ic", n_samples=count)
    assert design.samples_needed() <= count < best.samples_needed()
    assert np.linalg.det(shortest.covariance) < np.linalg.det(design.covariance)
    assert design.output_peak.max() <= 1


@pytest.mark.parametrize("lags", [0, 10])
def test_an_adaptive_test_keeps_hard_limits(lags):
    plant = LinearPlant.from_lags(G3, 1.5 * bool(lags))
    test = dpc.AdaptiveTest(
        [0, 0, 0],
        input_variance=np.inf,
        input_peak=[1, 2, 1],
        output_peak=1.5,
        initial_variance=0.01,
        lags=lags,
        block=40,
    ).run(plant, noise=0.1 if lags else 0.25)
    assert test.done
    assert len(test.history) > 1
    assert (np.abs(test.record.u) <= [1, 2, 1]).all()
    assert test.design.output_peak.max() <= 1.5
    assert ic.holds(G3, test.estimate.gain)


def test_an_order_test_keeps_hard_limits():
    plant = LinearPlant.from_lags(G1 / 100, 2)
    test = dpc.OrderTest(
        [0, 0], input_variance=1e4, output_variance=1, input_peak=3, output_peak=0.5,
        initial_variance=0.05, horizon=4, block=200,
    ).run(plant, noise=0.005, max_samples=1200)  # fmt: skip
    assert 2 < np.abs(test.record.u).max() <= 3
    assert np.nanmax(np.abs(test.record.y[-200:])) < 0.55


@pytest.mark.parametrize(
    "call",
    [
        lambda: design_experiment(G1, input_peak=1).signals(10**13),
        lambda: dpc.prbs(10**13),
        lambda: dpc.multisine(10, period=10**13),
        lambda: dpc.AdaptiveTest([0, 0], input_variance=1, block=10**13),
        lambda: dpc.AdaptiveTest([0, 0], input_variance=1, lags=10**5),
        lambda: dpc.OrderTest([0, 0], input_variance=1, output_variance=1, block=10**13),
    ],
)
def test_a_size_that_cannot_fit_in_memory_is_refused(call):
    with pytest.raises(ValueError, match=r"of memory|the limit is"):
        call()
