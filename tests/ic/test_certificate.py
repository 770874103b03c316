import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, null_space

from dpcfast import _core, ic
from dpcfast.ic import _bounds
from tests import gains
from tests.gains import ABSORBER, FCC, FCC_ZEROS, G1, G2, G3, G4

# Panjwani's tables 5-2 and 5-3: the inputs' variances, and their correlations above the diagonal.
FCC_DESIGNS = {
    "D1": (
        [1.5, 0.65, 3, 1.16, 1.34],
        [-0.08, -0.07, 0.24, 0.15, -0.87, 0.49, -0.55, -0.84, 0.59, -0.34],
    ),
    "D2": (
        [1.5, 0.42, 3, 1.5, 1.04],
        [-0.11, 0.002, 0.009, 0.082, -0.71, -0.23, -0.38, 0.33, 0.41, 0.16],
    ),
    "D3": ([1.5, 0.55, 3, 1.5, 1.36], [-0.19, 0.003, -3e-4, 0.14, -0.8, 0, -0.53, 0, 0.6, 0]),
    "I": ([1] * 5, [0] * 10),
}


def fcc_design(name):
    variances, correlations = FCC_DESIGNS[name]
    upper = np.zeros((5, 5))
    upper[np.triu_indices(5, 1)] = correlations
    return (np.eye(5) + upper + upper.T) * np.sqrt(np.outer(variances, variances))


def test_a_close_model_can_fail_where_a_distant_one_holds():
    plant = [[0.878, -0.864], [1.082, -1.096]]
    close, distant = [[0.870, -0.880], [1.092, -1.096]], [[1.054, -0.691], [1.298, -0.877]]
    assert not ic.holds(plant, close)
    assert ic.holds(plant, distant)
    values = ic.eigenvalues(plant, close)
    assert values.prod() == pytest.approx(np.linalg.det(plant) / np.linalg.det(close))
    assert values[0].real < 0 < values[1].real
    assert not ic.holds([[0.1, 0.3], [0.2, 0.6]], [[1, 2], [0.5, 3]])  # a singular plant


@pytest.mark.parametrize(
    ("gain", "published", "exact"),
    [
        (G1, 1.017279, 1.010153),
        (G2, 0.0161706, 0.0140268),
        (G3, 10.73560, 8.986876),
        (G4, 5.493373, 3.093781),
        (FCC, 67.11055, 53.04528),
    ],
)
def test_indices_of_the_published_plants(gain, published, exact):
    proof = ic.certify(gain, np.eye(len(gain)), 1)
    assert f"{proof.published_index:.6g} {proof.index:.6g}" == f"{published:.6g} {exact:.6g}"
    assert proof.exact
    assert proof.holds == bool(proof) == (exact < 1)


@pytest.mark.parametrize(
    ("name", "index"), [("I", 9.452), ("D1", 47.68), ("D2", 9.865), ("D3", 8.495)]
)
def test_bound_and_worst_plant_agree_on_the_fcc_with_its_zeros(name, index):
    proof = ic.certify(FCC, fcc_design(name), 1, known=FCC_ZEROS)
    assert float(f"{proof.index:.4g}") == index
    assert 1 - gains.least_real_part(proof.worst_plant, FCC) == pytest.approx(proof.index, rel=1e-6)
    assert (proof.worst_plant[FCC == 0] == 0).all()


def test_the_published_theorem_for_known_gains_would_certify_a_failing_model():
    information = fcc_design("D1")
    u, sigma, vt = np.linalg.svd(FCC)
    theorem = 0
    for k, free in enumerate(FCC != 0):
        v = vt[k, free]
        spread = v @ np.linalg.solve(information[np.ix_(free, free)], v)
        theorem += np.abs(u[:, k]).sum() / sigma[k] * np.sqrt(spread)
    assert theorem == pytest.approx(18.70, abs=0.005)
    radius = 0.99 / theorem
    proof = ic.certify(FCC, information, radius, known=FCC_ZEROS)
    assert proof.index / radius >= 47.6
    assert not proof.holds
    assert not ic.holds(proof.worst_plant, FCC)
    assert gains.distances(proof.worst_plant, FCC, information, radius).max() <= 1 + 1e-9


def test_absorber_with_equalities_across_rows():
    information = 0.5 * np.eye(2)
    proof = ic.certify(ABSORBER, information, 1, known=gains.ABSORBER_TIES)
    assert (round(proof.index, 3), round(proof.worst_index, 3)) == (7.944, 3.391)
    assert not proof.exact
    spread = gains.covariance(information, gains.ABSORBER_EQUALITIES)
    weight = np.kron(np.eye(2), np.linalg.inv(ABSORBER.T @ ABSORBER))
    assert proof.index**2 == pytest.approx(np.linalg.eigvals(spread @ weight).real.max())


def surface_plants(rng, gain, information, radius, equalities, joint, count=400):
    """Drawn without the library."""
    n = len(gain)
    free = null_space(equalities) if len(equalities) else np.eye(n * n)
    whole = np.kron(np.diag(radius**-2), information)
    axes = free @ np.linalg.inv(np.linalg.cholesky(free.T @ whole @ free)).T
    errors = (rng.normal(size=(count, axes.shape[1])) @ axes.T).reshape(count, n, n)
    sizes = gains.distances(errors, 0, information, radius)
    sizes = sizes.sum(axis=1, keepdims=True) if joint else sizes
    return gain + errors / np.sqrt(np.maximum(sizes, 1e-12))[:, :, None]


@pytest.mark.parametrize("kind", ["none", "zeros", "within", "across"])
@pytest.mark.parametrize("n", range(2, 9))
def test_no_plant_violates_a_certificate_and_the_worst_plant_is_real(n, kind):
    rng = np.random.default_rng([n, len(kind), ord(kind[0])])
    for _ in range(5):
        gain, information, radius, equalities = gains.random_case(rng, n, kind)
        known = gains.known_from(equalities, gain)
        radius /= ic.certify(gain, information, radius, known=known).index

        proof = ic.certify(gain, information, 0.999 * radius, known=known)
        assert proof.holds
        plants = surface_plants(
            rng, gain, information, 0.999 * radius, equalities, known.across_rows
        )
        assert gains.least_real_part(np.r_[plants, [proof.worst_plant]], gain).min() > 0
        rate = ic.violation_rate(
            gain, information, 0.999 * radius, known=known, n_samples=5000, surface=True
        )
        assert rate.violations == 0

        proof = ic.certify(gain, information, 1.001 * radius, known=known)
        assert not proof.holds
        worst = proof.worst_plant
        sizes = gains.distances(worst, gain, information, 1.001 * radius)
        assert (sizes.sum() if known.across_rows else sizes.max()) == pytest.approx(1)
        assert_allclose(equalities @ (worst - gain).ravel(), 0, atol=1e-12)
        assert 1 - gains.least_real_part(worst, gain) == pytest.approx(proof.worst_index, rel=1e-6)
        if kind == "none":
            assert not ic.holds(worst, gain)
            assert gains.exact_index(gain, information, radius) == pytest.approx(1)


@pytest.mark.parametrize("known", [None, FCC_ZEROS])
def test_units_do_not_matter(known):
    inputs, outputs = np.array([1e-6, 1, 1e5, 3, 1e8]), np.array([1e7, 1e-4, 1, 1e-9, 20])
    information = fcc_design("D2")
    rescaled = ic.certify(
        FCC * outputs[:, None] / inputs,
        information * np.outer(inputs, inputs),
        outputs,
        known=known,
    )
    assert rescaled.index == pytest.approx(ic.certify(FCC, information, 1, known=known).index)


def test_a_triangular_plant_with_equally_uncertain_parts_gets_a_tight_bound():
    gain = np.tril(np.ones((4, 4)))
    proof = ic.certify(gain, np.eye(4), 0.5, known=ic.KnownGains.zeros(gain == 0))
    assert proof.index == pytest.approx(0.5, rel=1e-6)  # only the diagonal moves the eigenvalues


def test_known_gains_make_up_for_a_direction_that_was_not_excited():
    proof = ic.certify(
        np.diag([2, 4]), np.ones((2, 2)), 1, known=ic.KnownGains.zeros([[0, 1], [1, 0]])
    )
    assert proof.index == pytest.approx(0.5)
    assert proof.published_index == np.inf


def test_an_index_within_rounding_of_one_proves_nothing():
    assert not ic.certify([[2.0]], [[1.0]], 2 * (1 - 1e-15)).holds
    assert ic.certify(2, 1, 1.999).holds


@pytest.mark.parametrize("n", [1, 2, 7, 13])
def test_gray_code_visits_every_corner(n):
    roots = np.random.default_rng(n).normal(size=(3, n, n))
    values, signs = _core.largest_corners(roots @ roots.transpose(0, 2, 1))
    assert_allclose(values, ((gains.corners(n) @ roots) ** 2).sum(axis=2).max(axis=1), rtol=1e-12)
    assert_allclose(values, ((signs[:, None] @ roots) ** 2).sum(axis=(1, 2)), rtol=1e-12)


def test_a_large_gain_gets_a_sound_bound_that_says_so():
    rng = np.random.default_rng(0)
    blocks = [gains.conditioned(rng, 9, 5) for _ in range(3)]
    exact = np.linalg.norm([gains.exact_index(block, np.eye(9)) for block in blocks])
    proof = ic.certify(block_diag(*blocks), np.eye(27), 1)
    assert not proof.exact
    assert "upper bound" in repr(proof)
    assert 0.9 * exact < proof.worst_index <= exact * (1 + 1e-12)
    assert exact <= proof.index <= exact * np.sqrt(np.pi / 2)


def test_the_relaxed_row_bound_is_sound(monkeypatch):
    rng = np.random.default_rng(1)
    for n in (3, 6, 8):
        gain, information, radius, equalities = gains.random_case(rng, n, "zeros")
        known = gains.known_from(equalities, gain)
        visited = ic.certify(gain, information, radius, known=known).index
        with monkeypatch.context() as patch:
            patch.setattr(_bounds, "_LARGEST_EXACT_BY_ROWS", 0)
            relaxed = ic.certify(gain, information, radius, known=known).index
        assert visited * (1 - 1e-7) <= relaxed <= visited * np.sqrt(np.pi / 2)


def test_a_certificate_keeps_its_own_copy_and_pickles():
    gain = G1.copy()
    proof = ic.certify(gain, np.eye(2), 1)
    gain[:] = 0
    assert not ic.holds(pickle.loads(pickle.dumps(proof)).worst_plant, G1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"gain": np.ones((2, 3))}, "square"),
        ({"gain": [[1, 2], [2, 4]]}, r"singular: .* 1 u\[0\] - 0.5 u\[1\]"),
        ({"gain": [[1, 2], [0, 0]]}, "no input moves output 1"),
        ({"gain": [[0, 2], [0, 1]]}, "input 0 moves no output"),
        ({"gain": [[1, np.nan], [0, 1]]}, r"gain\[0, 1\] is NaN"),
        ({"information": [[1, 2], [2, 4]]}, r"do not excite every direction: u\[0\] - 0.5 u\[1\]"),
        ({"information": np.diag([1, 0])}, r"do not excite every direction: u\[1\]"),
        ({"information": [[1, 2], [2, 1]]}, "negative eigenvalue"),
        ({"information": [[1, 0.5], [0, 1]]}, "symmetric"),
        ({"information": np.eye(3)}, r"shape \(2, 2\)"),
        ({"radius": -1}, "radius must be positive"),
        ({"radius": [1, 2, 3]}, "radius must be one number"),
        ({"known": G1 == 0}, "must be a KnownGains"),
        ({"known": FCC_ZEROS}, "5 × 5"),
        ({"known": ic.KnownGains.zeros([[0, 1], [0, 0]])}, r"gain\[0, 1\] is -86.4, but is known"),
        ({"known": ic.KnownGains.fixed(G1)}, "nothing to test"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        ic.certify(**{"gain": G1, "information": np.eye(2), "radius": 1} | arguments)
