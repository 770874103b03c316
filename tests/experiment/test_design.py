import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize, stats

import dpcfast as dpc
from dpcfast import design_experiment, ic
from dpcfast.experiment import _criteria, _solver
from tests import gains
from tests.gains import ABSORBER, FCC, FCC_LIMITS, FCC_ZEROS, G1, G2, G3


def usage(design, gain, input_variance=np.inf, output_variance=np.inf):
    """The largest share of a limit."""
    covariance = design.covariance
    outputs = np.diag(gain @ covariance @ gain.T)
    return np.r_[np.diag(covariance) / input_variance, outputs / output_variance].max()


@pytest.mark.parametrize(
    ("gain", "inputs", "outputs", "determinants", "beta", "index"),
    [
        (G1, np.inf, [5, 1], ("6.63e-05", "6.64e-05"), 2.1707, 1.0954),
        (G1, [0.15, 1.5], [5, 5], ("6.08e-05", "6.24e-05"), 2.3479, 1.8443),
        (G2, [4e-6, 8e-6], np.inf, ("2.80e-11", "3.20e-11"), 6.9045, 5.8122),
        (G2, [5e-5, 1e-4], [1, 2], ("2.99e-10", "3.32e-10"), 2.7698, 1.6439),
        (FCC, *FCC_LIMITS.values(), ("1.01e+00", "1.16e+00"), 49.326, 36.951),
        (ABSORBER, 0.5, 0.1, ("2.2e-01", "2.5e-01"), 19.203, 11.388),
    ],
)
def test_published_designs(gain, inputs, outputs, determinants, beta, index):
    limits = {"input_variance": inputs, "output_variance": outputs}
    svd, d, exact = (
        design_experiment(gain, **limits, criterion=name) for name in ("svd", "d", "ic")
    )
    for design, printed in zip((svd, d), determinants, strict=True):
        assert f"{np.linalg.det(design.covariance):.{len(printed) - 6}e}" == printed
    assert gains.published_index(gain, svd.covariance) == pytest.approx(beta, rel=1e-4)
    assert gains.exact_index(gain, exact.covariance) == pytest.approx(index, rel=1e-4)
    assert (svd.published_index, exact.index) == pytest.approx((beta, index), rel=1e-4)
    for design in (svd, d, exact):
        assert usage(design, gain, **limits) == pytest.approx(1, abs=1e-9)


def test_fcc_with_independent_inputs_and_with_its_zeros_known():
    independent = design_experiment(FCC, **FCC_LIMITS, criterion="independent")
    assert round(independent.published_index, 2) == 68.71
    assert_allclose(independent.covariance, np.diag(independent.input_variance))

    design = design_experiment(FCC, **FCC_LIMITS, known=FCC_ZEROS)
    assert round(ic.certify(FCC, design.covariance, 1, known=FCC_ZEROS).index, 2) == 7.72
    assert usage(design, FCC, **FCC_LIMITS) <= 1 + 1e-9
    # No design does better: input 4 alone must find the gain 0.1058.
    assert design.index == pytest.approx(1 / (0.1058 * np.sqrt(1.5)), rel=1e-3)
    assert np.linalg.eigvalsh(design.covariance)[0] > 0.1


# Darby and Nikolaou's limits on the cracker.
CASE_A = {"output_variance": [0.5, 0.47, 0.44, 0.41, 0.38]}
CASE_B = {"input_variance": 0.5, "output_variance": 0.5}


def test_darby_and_nikolaous_cases_rank_the_designs_as_they_report():
    def designs(limits):
        found = [
            design_experiment(FCC, **limits, criterion=name)
            for name in ("svd", "rotated", "independent")
        ]
        assert all(usage(each, FCC, **limits) == pytest.approx(1) for each in found)
        return np.transpose(
            [(each.published_index, np.linalg.det(each.covariance)) for each in found]
        )

    # In A, rotated inputs nearly match the β design, and independent ones are far behind.
    (least, rotated, independent), volumes = designs(CASE_A)
    assert least < rotated < 1.1 * least < independent / 5
    assert volumes[2] < volumes[1] / 100 < volumes[0] / 100
    # In B, the inputs' limits cripple the rotated ones.
    (least, rotated, independent), volumes = designs(CASE_B)
    assert least < independent < 1.2 * least < rotated / 2
    assert volumes[1] < 1e-6 * volumes[2] < 1e-6 * volumes[0]


def largest_volume_by_cvxpy(limits, noise, n_samples):
    cvxpy = pytest.importorskip("cvxpy")
    outputs, inverse = cvxpy.Variable((5, 5), PSD=True), np.linalg.inv(FCC)
    radius = noise * np.sqrt(5 * stats.f.ppf(0.95, 5, n_samples - 6))
    constraints = [
        cvxpy.diag(outputs) <= limits["output_variance"],
        cvxpy.diag(inverse @ outputs @ inverse.T) <= limits.get("input_variance", 1e3),
        *(cvxpy.matrix_frac(radius * s, outputs) <= n_samples - 1 for s in gains.corners(5)[:16]),
    ]
    problem = cvxpy.Problem(cvxpy.Maximize(cvxpy.log_det(outputs)), constraints)
    return np.exp(problem.solve(cvxpy.CLARABEL)) / np.linalg.det(FCC) ** 2


# The determinants are CVXPY's. The length binds in the second and third.
GIVEN_LENGTHS = [
    (CASE_A, 1, 133, 1301.586),
    (CASE_B, 0.15, 1026, 0.00888978),
    (CASE_B, 0.15, 1205, 0.01265764),
    (CASE_B, 0.15, 1390, 0.01307299),
]


@pytest.mark.parametrize(("limits", "noise", "n_samples", "volume"), GIVEN_LENGTHS)
def test_the_d_optimal_design_for_a_given_length(limits, noise, n_samples, volume):
    design = design_experiment(FCC, **limits, criterion="d-ic", noise=noise, n_samples=n_samples)
    assert np.linalg.det(design.covariance) == pytest.approx(volume, rel=1e-4)
    radius = noise * np.sqrt(5 * stats.f.ppf(0.95, 5, n_samples - 6))
    assert gains.exact_index(FCC, (n_samples - 1) * design.covariance, radius) < 1
    assert usage(design, FCC, **limits) <= 1 + 1e-9


@pytest.mark.parametrize(("limits", "noise", "n_samples", "volume"), GIVEN_LENGTHS)
def test_those_determinants_are_cvxpys(limits, noise, n_samples, volume):
    assert largest_volume_by_cvxpy(limits, noise, n_samples) == pytest.approx(volume, rel=1e-4)


def test_a_length_that_is_too_short_is_refused_with_the_shortest():
    with pytest.raises(ValueError, match=r"1025 samples is too short.* about 1026"):
        design_experiment(FCC, **CASE_B, criterion="d-ic", noise=0.15, n_samples=1025)


def test_rotated_inputs_match_misras_table_3():
    design = design_experiment(G1, output_variance=[5, 1], criterion="rotated")
    assert_allclose(G1 @ design.covariance @ G1.T, np.eye(2), atol=1e-9)
    assert f"{np.linalg.det(design.covariance):.2e}" == "1.33e-05"


def amplitude_ratio(design):
    v = np.linalg.svd(G1)[2]
    strong, weak = np.diag(v @ design.covariance @ v.T)
    return np.sqrt(weak / strong)


def test_closed_forms_give_the_published_amplitude_ratios():
    def ratio(criterion, share):
        return amplitude_ratio(
            design_experiment(G1, total_variance=1, output_share=share, criterion=criterion)
        )

    assert (round(ratio("svd", 1)), round(ratio("svd", 0), 1)) == (142, 5.2)
    condition = np.linalg.cond(G1)
    assert (ratio("joint", 1), ratio("joint", 0)) == pytest.approx(
        (condition, condition ** (2 / 3))
    )


@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_the_solver_finds_the_closed_forms(share):
    total = {"total_variance": 2, "output_share": share}
    cost = share * FCC.T @ FCC + (1 - share) * np.eye(5)
    closed = design_experiment(FCC, **total, criterion="svd")
    solved = design_experiment(FCC, **total, input_variance=1e9, criterion="svd")
    assert np.trace(cost @ closed.covariance) == pytest.approx(2)
    assert_allclose(solved.covariance, closed.covariance, atol=1e-4 * closed.covariance.max())
    for criterion, power in (("d", -1), ("a", -0.5), ("e", 0)):
        expected = linalg.fractional_matrix_power(cost, power)
        expected *= 2 / np.trace(cost @ expected)
        found = design_experiment(FCC, **total, criterion=criterion).covariance
        assert_allclose(found, expected, atol=2e-3 * expected.max())


def least_by_slsqp(cost, gain, limits):
    n = len(gain)

    def covariance(x):
        factor = np.zeros((n, n))
        factor[np.tril_indices(n)] = x
        return factor @ factor.T

    def slack(x):
        c = covariance(x)
        return np.r_[
            limits["input_variance"] - np.diag(c),
            limits["output_variance"] - np.diag(gain @ c @ gain.T),
        ]

    return optimize.minimize(
        lambda x: cost(covariance(x)),
        0.2 * np.eye(n)[np.tril_indices(n)],
        method="SLSQP",
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-10, "maxiter": 150},
    ).fun


@pytest.mark.parametrize("criterion", ["d", "a", "e", "ic"])
@pytest.mark.parametrize("kind", ["none", "zeros", "across"])
def test_no_worse_than_a_general_solver(criterion, kind):
    gain, _, _, equalities = gains.random_case(np.random.default_rng(3), 3, kind)
    known, limits = (
        gains.known_from(equalities, gain),
        {"input_variance": [1, 2, 4], "output_variance": 0.2},
    )

    def cost(covariance):
        if criterion == "ic":
            return 2 * np.log(ic.certify(gain, covariance, 1, known=known).index)
        variances = np.linalg.eigvalsh(gains.covariance(covariance, equalities))[-known.n_free :]
        return {
            "d": np.log(variances).mean(),
            "a": np.log(variances.sum()),
            "e": np.log(variances[-1]),
        }[criterion]

    design = design_experiment(gain, **limits, criterion=criterion, known=known)
    assert usage(design, gain, **limits) <= 1 + 1e-9
    # Known gains cost up to 1 % of a variance, to keep every direction excited.
    allowed = 1e-5 if kind == "none" else 0.01
    assert cost(design.covariance) <= least_by_slsqp(cost, gain, limits) + allowed


@pytest.mark.parametrize("seed", range(12))
def test_random_problems_converge_in_any_units_and_ic_is_the_shortest(seed):
    rng = np.random.default_rng(seed)
    n, kind = rng.integers(2, 7), ["none", "zeros", "within", "across"][seed % 4]
    gain, _, noise, equalities = gains.random_case(rng, n, kind)
    inputs, outputs = 10 ** rng.uniform(-4, 4, (2, n))
    units = outputs[:, None] / inputs
    gain, known = gain * units, gains.known_from(equalities / units.ravel(), gain * units)
    limits = {"input_variance": 50 * inputs**2, "output_variance": outputs**2}
    designs = [
        design_experiment(gain, **limits, criterion=name, known=known, noise=noise * outputs)
        for name in ("ic", "svd", "d", "a", "e", "independent", "rotated")
    ]
    assert all(usage(design, gain, **limits) == pytest.approx(1, abs=1e-6) for design in designs)
    assert designs[0].index <= 1.005 * min(design.index for design in designs)


def test_a_very_ill_conditioned_gain_is_solved_like_any_other():
    gain = gains.conditioned(np.random.default_rng(0), 4, 1e9)
    design = design_experiment(gain, output_variance=[1, 2, 3, 4])
    assert design.index == pytest.approx(
        design_experiment(np.eye(4), output_variance=[1, 2, 3, 4]).index, rel=1e-5
    )


@pytest.mark.parametrize("kind", ["none", "zeros"])
def test_adding_corners_in_rounds_equals_taking_all(kind, monkeypatch):
    gain, _, _, equalities = gains.random_case(np.random.default_rng(0), 6, kind)
    options = {
        "input_variance": 30,
        "output_variance": 1,
        "known": gains.known_from(equalities, gain),
    }
    at_once = design_experiment(gain, **options).index
    monkeypatch.setattr(_criteria, "_CORNERS_IN_ROUND", 2)
    assert design_experiment(gain, **options).index == pytest.approx(at_once, rel=1e-3)


@pytest.mark.parametrize(
    ("name", "limits", "ratio"),
    [("high_purity_column", 1, "55.7"), ("wood_berry_column", [2, 1], "2.44")],
)
def test_dynamic_designs_match_misras_tables_4_and_5(name, limits, ratio):
    response = dpc.plants.published(name).impulse_response()
    independent, optimal = (
        design_experiment(response, output_variance=limits, criterion=criterion)
        for criterion in ("independent", "d")
    )
    assert f"{independent.published_index / optimal.published_index:.3g}" == ratio

    autocorrelation = linalg.toeplitz(0.9 ** np.arange(len(response)))
    factor = np.sqrt(np.linalg.inv(autocorrelation).sum())
    beta = gains.published_index(response.sum(axis=0), optimal.covariance)
    assert optimal.published_index == pytest.approx(factor * beta)
    variances = np.einsum(
        "kia,kl,lib,ab->i", response, autocorrelation, response, optimal.covariance
    )
    assert_allclose(optimal.output_variance, variances)
    y = dpc.plants.published(name).simulate(optimal.signals(200_000))
    assert_allclose(y.var(axis=0), limits, rtol=0.05)
    assert (np.abs(y).max(axis=0) <= 1.001 * optimal.output_peak).all()


def test_signals_have_the_designed_covariance_and_peaks():
    design = design_experiment(FCC, **FCC_LIMITS, criterion="d")
    assert_allclose(design.mixing, np.linalg.cholesky(design.covariance), atol=1e-12)
    u = design.signals(1023, u0=[1, 2, 3, 4, 5]) - [1, 2, 3, 4, 5]
    assert_allclose(np.cov(u.T), design.covariance, atol=0.01)
    assert_allclose(np.abs(u).max(axis=0), design.input_peak)
    assert_allclose(np.abs(u @ FCC.T).max(axis=0), design.output_peak)
    assert_allclose(design.signals(10, hold=4), design.signals(3)[[0] * 4 + [1] * 4 + [2] * 2])
    assert_allclose(design.signals(500, seed=3), dpc.prbs(500, 5, seed=3) @ design.mixing.T)


@pytest.mark.parametrize("time_constant", [0, 2])
def test_about_half_of_the_tests_succeed_at_the_predicted_length(time_constant):
    plant, noise = dpc.plants.LinearPlant.from_lags(G3, time_constant), np.array([0.5, 1, 2])
    response = plant.impulse_response()
    design = design_experiment(response, input_variance=9, output_variance=2, noise=noise)
    count, indices = design.samples_needed(), []
    for seed in range(40):
        u = design.signals(count, seed=seed)
        y = plant.simulate(u) + noise * np.random.default_rng([1, seed]).normal(size=u.shape)
        indices.append(ic.estimate_gain(u, y, lags=len(response)).certify().index)
    assert np.median(indices) == pytest.approx(1, abs=0.2)
    assert design.samples_needed(10 * noise) == pytest.approx(100 * design.index**2, rel=0.01)
    assert design.samples_needed(joint=True) > count > design.samples_needed(confidence=0.8)


def test_the_predicted_length_allows_for_a_long_fir_model():
    plant = dpc.plants.published("wood_berry_column")
    response, indices = plant.impulse_response(80), []
    design = design_experiment(response, output_variance=1, noise=1.5)
    for seed in range(15):
        u = design.signals(design.samples_needed(), seed=seed)
        y = plant.simulate(u) + 1.5 * np.random.default_rng([1, seed]).normal(size=u.shape)
        indices.append(ic.estimate_gain(u, y, lags=80).certify().index)
    assert np.median(indices) == pytest.approx(1, abs=0.2)


def test_a_solver_that_stops_early_says_so(monkeypatch):
    monkeypatch.setattr(_solver, "_MOST_STEPS", 2)
    with pytest.warns(RuntimeWarning, match="did not converge"):
        design = design_experiment(FCC, **FCC_LIMITS)
    assert not design.converged
    assert "NOT converged" in repr(design)
    assert usage(design, FCC, **FCC_LIMITS) <= 1 + 1e-9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gain": [[1, 2], [2, 4]]}, "singular"),
        ({"gain": [[1, 2], [2, 4]], "input_variance": None, "output_variance": 1}, "singular"),
        ({"gain": np.ones((2, 3))}, "square"),
        ({"gain": np.ones((5, 2, 3))}, "square"),
        ({"gain": np.eye(15)}, "at most 14 inputs"),
        ({"gain": np.eye(33), "criterion": "d"}, "at most 32 inputs"),
        ({"input_variance": None}, "unbounded"),
        ({"input_variance": [1, np.inf]}, r"unbounded: .* 1 u\[1\]"),
        (
            {"input_variance": None, "output_variance": [1, np.inf]},
            r"unbounded: .* 0.984 u\[0\] \+ 1 u\[1\]",
        ),
        ({"input_variance": [1, 0]}, "input_variance must be positive"),
        ({"output_variance": np.nan}, "output_variance holds NaN"),
        ({"total_variance": 1}, "given together"),
        ({"total_variance": 1, "output_share": 2}, "output_share must be"),
        ({"criterion": "best"}, "criterion must be one of"),
        ({"criterion": "joint"}, "total_variance alone"),
        ({"known": ic.KnownGains.zeros(np.eye(2))}, "contradicts"),
        ({"input_peak": -1}, "input_peak must be positive"),
        ({"output_peak": [1, 2, 3]}, "output_peak must be one number"),
        ({"input_variance": None, "input_peak": [1, np.inf]}, "unbounded"),
        ({"input_peak": 1, "switch_probability": 0.7}, "at most 0.5"),
        ({"criterion": "d-ic", "n_samples": 100}, "needs the test's length"),
        ({"criterion": "d-ic", "n_samples": 1, "noise": 1}, "too short"),
        ({"n_samples": 100}, "n_samples is for"),
        ({"noise": 0}, "noise must be positive"),
        ({"switch_probability": 1}, "switch_probability must be"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        design_experiment(**{"gain": G1, "input_variance": 1} | arguments)
