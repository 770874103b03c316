import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from dpcfast import _core, ic
from dpcfast.ic import _sampling
from dpcfast.ic._uncertainty import UncertaintySet
from tests import gains
from tests.gains import FCC, G1


def at_index(index, gain, information=None, known=None):
    information = np.eye(len(gain)) if information is None else information
    return gain, information, index / ic.certify(gain, information, 1, known=known).index


@pytest.mark.parametrize(
    ("gain", "index", "rate", "last_digit"),
    [
        (G1, 1.5, 0.0278, 1e-4),
        (G1, 2, 0.0864, 1e-4),
        (FCC, 1.5, 0.00014, 1e-5),
        (FCC, 2, 0.0066, 1e-4),
    ],
)
def test_rates_of_the_published_plants(gain, index, rate, last_digit):
    found = ic.violation_rate(*at_index(index, gain))
    # The reference is a rounded count of a million samples too.
    assert abs(found.rate - rate) < 3 * np.sqrt(2 * rate / 1e6) + last_digit / 2
    interval = stats.binomtest(found.violations, 10**6).proportion_ci()
    assert found.interval == pytest.approx(interval, rel=1e-6)


@pytest.mark.parametrize("gain", [G1, FCC])
def test_no_violation_below_an_index_of_one(gain):
    found = ic.violation_rate(*at_index(0.9999, gain), surface=True)
    assert found.violations == 0
    assert found.interval == (0, pytest.approx(1 - 0.025**1e-6))


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13])
def test_verdicts_agree_with_lapack_sample_by_sample(n, instruction_set):
    rng, count, violations = np.random.default_rng(n), 301, 0
    cases = [
        (at_index(index, gains.conditioned(rng, n, condition)), None)
        for condition, index in [(2, 4), (1e3, 3), (1e8, 3), (1e4, 1e3), (1e7, 1e6)]
    ]
    for kind in ("zeros", "within", "across")[: 3 * (n > 1)]:
        gain, information, _, equalities = gains.random_case(rng, n, kind)
        known = gains.known_from(equalities, gain)
        cases.append((at_index(6, gain, information, known), known))
    for case, known in cases:
        plants = ic.sample_plants(*case, known=known, n_samples=count, seed=n)
        expected = gains.least_real_part(plants, case[0]) <= 0
        sampler = _sampling.Sampler(UncertaintySet.checked(*case, known), False, n)
        assert_array_equal(sampler.violates(0, count), expected)
        assert_array_equal(sampler.violates(37, 50), expected[37:87])
        violations += expected.sum()
    assert 0.1 < violations / (count * len(cases)) < 0.9


@pytest.mark.parametrize(("condition", "index"), [(10, 4), (1e7, 1e6)])
def test_threads_change_nothing(condition, index, monkeypatch):
    monkeypatch.setattr(_sampling, "_ENTRIES_IN_CHUNK", 25 * 333)
    case = at_index(index, gains.conditioned(np.random.default_rng(0), 5, condition))
    expected = (gains.least_real_part(ic.sample_plants(*case, n_samples=5003), case[0]) <= 0).sum()
    for threads in (1, 2, 3, 64):
        assert ic.violation_rate(*case, n_samples=5003, threads=threads).violations == expected
    assert ic.violation_rate(*case, n_samples=5003, seed=1).violations != expected


def test_routh_decides_ordinary_samples_and_hands_on_doubtful_ones(instruction_set):
    def undecided(directions, counts, on_surface):
        kernel = _core.PlantSampler(directions, counts, False, on_surface, [1, 2, 3, 4])
        return np.mean(kernel.judge(0, 2000) == _core.UNDECIDED)

    rng = np.random.default_rng(0)
    assert undecided(rng.normal(size=(25, 5)) / 2, [5] * 5, False) == 0
    rank_one = np.outer(rng.normal(size=25), rng.normal(size=5))
    assert undecided(1e6 * rank_one, [5] * 5, False) > 0.2
    assert undecided(np.full((9, 3), 1e300), [3] * 3, False) > 0.2  # overflow


@pytest.mark.parametrize("n", [1, 2, 5])
def test_rows_are_uniform_and_independent(n, instruction_set):
    def draw(**options):
        return ic.sample_plants(np.eye(n), np.eye(n), 1, n_samples=50_000, **options) - np.eye(n)

    points = draw()
    lengths = np.linalg.norm(points, axis=2, keepdims=True)
    assert lengths.max() <= 1
    assert stats.kstest(lengths.ravel() ** n, "uniform").pvalue > 1e-3
    marginal = stats.beta((n + 1) / 2, (n + 1) / 2, loc=-1, scale=2)
    slanted = points @ np.ones(n) / np.sqrt(n)
    for coordinate in (points[:, 0, 0], points[:, -1, -1], slanted[:, 0]):
        assert stats.kstest(coordinate, marginal.cdf).pvalue > 1e-3
    flat = points.reshape(len(points), -1)
    features = np.hstack([flat[1:], flat[:-1], lengths[1:, :, 0]])
    assert np.abs(np.corrcoef(features.T) - np.eye(features.shape[1])).max() < 5 / np.sqrt(
        len(flat)
    )
    assert_allclose(draw(surface=True), points / lengths, atol=1e-5)


def test_tied_rows_fill_one_ellipsoid():
    information = np.array([[2.0, 0.5], [0.5, 1]])
    plants = ic.sample_plants(
        gains.ABSORBER, information, 1, known=gains.ABSORBER_TIES, n_samples=50_000
    )
    expected = gains.covariance(information, gains.ABSORBER_EQUALITIES) / 4  # dimension + 2
    assert_allclose(np.cov(plants.reshape(-1, 4).T), expected, atol=0.02 * expected.max())


def test_sample_numbers_beyond_32_bits_do_not_repeat():
    kernel = _core.PlantSampler(np.ones((1, 1)), [1], False, False, [0, 0, 0, 0])
    assert len(np.unique(kernel.draw(np.array([5, 5 + 2**32, 5 + 2**40], np.uint64)))) == 3


def test_memory_is_held_for_one_chunk_only():
    tracemalloc.start()
    try:
        ic.violation_rate(*at_index(2, G1), n_samples=10)
        tracemalloc.reset_peak()
        before, _ = tracemalloc.get_traced_memory()
        ic.violation_rate(*at_index(2, G1), n_samples=4 * 10**6, threads=1)
        assert tracemalloc.get_traced_memory()[1] - before < 10**6
    finally:
        tracemalloc.stop()


def test_study_shows_where_the_published_test_is_conservative(tmp_path):
    study = ic.conservatism(gains.G4, indices=[0.99, 2], n_samples=50_000)
    assert study.ratio == pytest.approx(5.493373 / 3.093781)
    assert study.published_index[0] > 1.7
    assert study.rate[0] == 0
    assert (
        study.rate[1]
        == ic.violation_rate(gains.G4, np.eye(4), study.radius[1], n_samples=50_000).rate
        > 0
    )
    assert 0.7 < np.abs(study.eigenvalues.real - 1).max() <= 1
    study.plot(tmp_path / "study.png")
    assert (tmp_path / "study.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    "option", [{"n_samples": 0}, {"threads": 0}, {"seed": -1}, {"surface": "no"}, {"confidence": 1}]
)
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        ic.violation_rate(G1, np.eye(2), 1, **option)
