"""A plant test that is saved while it runs."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from tests.gains import ABSORBER, ABSORBER_TIES

FIXTURES = Path(__file__).parents[1] / "fixtures"
NAMED = {"u0": [1, 2], "input_variance": 0.5, "input_names": ["a", "b"], "seed": 7}
TESTS = {
    "steady": lambda: dpc.AdaptiveTest(**NAMED, known=ABSORBER_TIES, joint=True, criterion="d"),
    "dynamic": lambda: dpc.AdaptiveTest(**NAMED, lags=4, output_variance=[1, np.inf]),
    "peaks": lambda: dpc.AdaptiveTest(**NAMED, input_peak=[0.6, np.inf], output_peak=0.5),
    "order": lambda: dpc.OrderTest(**NAMED, output_variance=1, horizon=2, block=30, input_peak=1),
}


def play(test, count, seed):
    for noise in np.random.default_rng(seed).normal(0, 0.5, (count, 2)):
        test.tell(ABSORBER @ test.ask()[0] + noise)


@pytest.mark.parametrize("told", [0, 7, 65])
@pytest.mark.parametrize("kind", TESTS)
def test_a_loaded_test_goes_on_with_the_same_inputs(kind, told, tmp_path):
    test = TESTS[kind]()
    play(test, told, 0)
    test.tell([np.nan, 0], u=[1, 2])
    test.save(tmp_path / "test.npz")
    loaded = dpc.load(tmp_path / "test.npz")
    assert (repr(loaded), loaded.input_names) == (repr(test), ("a", "b"))
    assert_array_equal(loaded.history, test.history)
    if told == 65 and kind == "order":
        assert_array_equal(loaded.model.gain_, test.model.gain_)
    elif told == 65:
        assert_allclose(loaded.estimate.gain, test.estimate.gain)
        assert_allclose(loaded.design.mixing, test.design.mixing)
    for each in (test, loaded):
        play(each, 40, 1)
    assert_allclose(loaded.record.u, test.record.u, rtol=1e-9)
    assert_allclose(loaded.record.y, test.record.y, atol=1e-9)


@pytest.mark.parametrize("name", ["adaptive", "adaptive-dynamic", "order"])
def test_a_pickle_of_the_first_release_can_be_saved(name, tmp_path):
    folder = FIXTURES / "v1-plant-tests"
    pickle.loads((folder / f"{name}.pickle").read_bytes()).save(tmp_path / "test.npz")
    test = dpc.load(tmp_path / "test.npz")
    with np.load(folder / "results.npz") as results:
        test.tell(results[f"{name}_y"])
        assert_allclose(test.ask(), results[f"{name}_next"], atol=1e-5)


@pytest.mark.parametrize("kind", TESTS)
def test_files_of_format_version_1_go_on_as_they_did(kind):
    """The fixtures and what they gave when saved are never regenerated."""
    folder = FIXTURES / "v1-saved-tests"
    test = dpc.load(folder / f"{kind}.npz")
    with np.load(folder / "results.npz") as results:
        assert_array_equal(test.ask(), results[f"{kind}_pending"])
        test.tell(results[f"{kind}_y"])
        if kind == "peaks":  # several sets of points are equally good, and rounding picks one
            assert 0.3 < np.abs(test.ask()[:, 0] - 1).max() <= 0.6
        else:
            assert_allclose(test.ask(), results[f"{kind}_next"], atol=1e-4)
