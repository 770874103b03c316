import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import dpcfast as dpc
from dpcfast.models.esn import _spectral_radius
from tests.systems import reservoir_step

DRIVE = np.random.default_rng(0).normal(size=(40, 3))


@pytest.mark.parametrize("units", [1, 5, 16, 37, 83, 100, 300])
@pytest.mark.parametrize("density", [1.0, 0.5, 0.1, 0.01])
def test_matches_numpy(instruction_set, units, density):
    reservoir = dpc.Reservoir(3, units, leak=0.7, density=density, input_scale=[1, 0.1, 3])
    state = np.zeros(units)
    for drive, found in zip(DRIVE, reservoir.run(DRIVE), strict=True):
        state = reservoir_step(reservoir, state, drive)
        assert_allclose(found, state, rtol=0, atol=1e-13)


def test_tanh_is_good_to_a_few_last_places(instruction_set):
    reservoir = dpc.Reservoir(1, 19, leak=1, spectral_radius=0, bias_scale=0, input_scale=1)
    sizes = np.r_[0, np.logspace(-200, 90, 300), np.linspace(0, 25, 5000)]
    expected = np.tanh(np.outer(sizes, reservoir.input_weights))
    assert_allclose(reservoir.run(sizes), expected, rtol=1e-15, atol=0)


@pytest.mark.parametrize("density", [1.0, 0.1])
def test_weights_are_normal_with_the_radius_and_density_asked_for(density):
    weights = dpc.Reservoir(1, 200, spectral_radius=0.9, density=density).weights
    assert np.abs(np.linalg.eigvals(weights)).max() == pytest.approx(0.9, rel=1e-12)
    assert_array_equal(np.count_nonzero(weights, axis=1), 200 * density)
    values = weights[weights != 0]
    assert stats.kstest(values / values.std(), "norm").pvalue > 0.01


@pytest.mark.parametrize("density", [1.0, 0.08, 0.01])
def test_the_radius_is_lapacks_for_any_seed(density):
    for seed in range(25):
        weights = dpc.Reservoir(1, 100 + seed, density=density, seed=seed).weights
        assert np.abs(np.linalg.eigvals(weights)).max() == pytest.approx(0.999, rel=1e-12)


def test_a_doubtful_radius_is_left_to_lapack(monkeypatch):
    monkeypatch.setattr(_spectral_radius, "_SQUARINGS", 0)
    weights = dpc.Reservoir(1, 150).weights
    assert np.abs(np.linalg.eigvals(weights)).max() == pytest.approx(0.999, rel=1e-12)


def test_the_seed_decides_the_weights():
    first, again, other = (dpc.Reservoir(1, 20, seed=seed).weights for seed in (3, 3, 4))
    assert_array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize("density", [1.0, 0.05])
def test_stepping_equals_batch_and_run_is_pure(instruction_set, density):
    reservoir = dpc.Reservoir(3, 70, density=density)
    stepped = [reservoir.step(drive) for drive in DRIVE]
    assert_array_equal(reservoir.run(DRIVE), stepped)
    assert_array_equal(reservoir.run(DRIVE[10:], state=stepped[9]), stepped[10:])
    assert_array_equal(reservoir.state, stepped[-1])
    reservoir.reset()
    assert_array_equal(reservoir.step(DRIVE[0]), stepped[0])


def test_a_decaying_state_skips_denormals_and_leaves_the_callers_arithmetic_alone(instruction_set):
    reservoir = dpc.Reservoir(1, 20, spectral_radius=0.3, bias_scale=0)
    states = np.abs(reservoir.run(np.r_[1.0, np.zeros(2000)]))
    assert states[-1].max() < 1e-300
    assert not ((states > 0) & (states < np.finfo(float).tiny)).any()
    assert np.array([1e-300])[0] * 1e-15 > 0


def test_copies_continue_identically(tmp_path):
    reservoir = dpc.Reservoir(3, 50, density=0.1, seed=None)
    reservoir.step(DRIVE[0])
    reservoir.save(tmp_path / "r.npz")
    twins = [
        dpc.load(tmp_path / "r.npz"),
        pickle.loads(pickle.dumps(reservoir)),
        copy.deepcopy(reservoir),
    ]
    expected = reservoir.step(DRIVE[1])
    for twin in twins:
        assert_array_equal(twin.step(DRIVE[1]), expected)


def test_bad_input_is_named_and_changes_nothing():
    reservoir = dpc.Reservoir(2, 10)
    state = reservoir.step([1, 2])
    with pytest.raises(ValueError, match=r"u\[1\] is NaN"):
        reservoir.step([1, np.nan])
    with pytest.raises(ValueError, match=r"shape \(samples, 2\), got \(40, 3\)"):
        reservoir.run(DRIVE)
    assert_array_equal(reservoir.state, state)
    assert reservoir.run(np.empty((0, 2))).shape == (0, 10)


@pytest.mark.parametrize(
    "option",
    [
        {"n_units": 0},
        {"n_units": 2.5},
        {"leak": 0},
        {"density": 1.5},
        {"seed": -1},
        {"spectral_radius": np.nan},
        {"input_scale": [1, 2, 3]},
    ],
)
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        dpc.Reservoir(2, **option)
