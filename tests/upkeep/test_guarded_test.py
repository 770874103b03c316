"""GuardedTest on simulated plants."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from tests.upkeep.loops import GAIN, NAMES, Column, model

TF = dpc.TransferFunction
LIMITS = {"u0": [0, 0], "u_min": -2, "u_max": 2, "y_min": [-0.4] * 2, "y_max": [0.4] * 2}


def guarded(**options):
    return dpc.GuardedTest(**LIMITS | {"step_size": 1, "settling_time": 50} | NAMES | options)


class Noisy:
    def __init__(self, paths, noise=0.005, load=0.0):
        self.stepper, self.noise, self.load = dpc.ModelMatrix(paths).stepper(), noise, load
        self.rng, self.true = np.random.default_rng(0), []

    def measure(self):
        self.true.append(y := self.stepper.output())
        return y + self.rng.normal(0, self.noise, len(y))

    def apply(self, u):
        self.stepper.step(u + self.load)


@pytest.mark.parametrize("guess", [17, 50, 150])
def test_it_finds_the_plant_within_its_limits_in_few_clean_steps(guess):
    log = dpc.run_loop(Column(), test := guarded(settling_time=guess), n_samples=5000)
    assert (test.done, test.is_certified, log.ended_by) == (True, True, "end")
    assert set(test.grades.ravel()) == {"good"}
    assert np.abs(log.y).max() < 0.42
    moves = np.abs(np.diff(log.u, axis=0, prepend=0))
    assert moves.max() <= 1 + 1e-12
    assert moves[moves.any(axis=1)][0].max() <= 0.125 + 1e-12
    assert moves.any(axis=1).mean() < 0.12
    assert_allclose(log.u[-1], 0, atol=0.05)
    assert_allclose(test.model.linearise().gain, GAIN, atol=0.03)
    assert_array_equal(test.record.u, log.u)


def test_an_ill_conditioned_plant_is_moved_along_its_weak_direction():
    gain = [[1, 0.9], [0.9, 1]]
    plant = Noisy({(f"y{i}", f"u{j}"): TF(gain[i][j], [10], [], 2) for i, j in np.ndindex(2, 2)})
    log = dpc.run_loop(plant, test := guarded(input_names=None, output_names=None), n_samples=5000)
    assert np.std(log.u @ [1, -1]) > 3 * np.std(log.u @ [1, 1])
    assert np.linalg.det(test.model.linearise().gain) == pytest.approx(0.19, rel=0.1)


def test_a_level_with_a_standing_load_stays_in_its_limits_also_afterwards():
    plant = Noisy({("level", "valve"): TF(0.02, [4], [], 3, integrators=1)}, load=0.05)
    test = dpc.GuardedTest(u0=0, step_size=1, y_min=-0.4, y_max=0.4, settling_time=60)
    dpc.run_loop(plant, test, n_samples=5000)
    assert test.done
    assert test.model.to_matrix().gain_ == pytest.approx(0.02, rel=0.1)
    for _ in range(1500):
        plant.apply(test.step(plant.measure()))
    assert np.abs(plant.true).max() < 0.45


def test_more_outputs_than_inputs_and_a_measured_disturbance():
    paths = {("a", "u"): TF(1, [8]), ("b", "u"): TF(-3, [5], [], 4), ("b", "d"): TF(1, [6])}
    plant, feed = Noisy(paths), dpc.random_steps(3000, low=-0.1, high=0.1, hold=(20, 60))
    known = {"disturbances": [1], "d0": 0, "y_max": [np.inf, 0.6], "y_min": [-np.inf, -0.6]}
    test = dpc.GuardedTest(u0=0, step_size=1, settling_time=30, **known)
    for d in feed:
        if not test.done:
            plant.apply(np.r_[test.step(plant.measure(), disturbance=d), d])
    assert np.abs(plant.true)[:, 1].max() < 0.7
    assert_allclose(test.model.linearise().gain, [[1, 0], [-3, 1]], atol=0.06)


def test_one_input_of_a_known_plant_is_tested_again():
    test = guarded(model=model(), step_size=[0, 0.5])
    log = dpc.run_loop(Column(gain=np.array([1, 1.6])), test, n_samples=5000)
    assert not log.u[:, 0].any()
    assert np.abs(log.y).max() < 0.42
    assert_allclose(test.model.gain_, [1, 1.6] * GAIN, rtol=0.05)


def test_it_holds_and_says_why_while_a_limited_output_is_unread():
    dpc.run_loop(plant := Column(), test := guarded(), n_samples=150)
    held = [test.step([np.nan, plant.measure()[1]]) for _ in range(200)]
    assert not np.ptp(held[12:], axis=0).any()
    assert test.status == "bad_measurement"
    assert "'top' has had no good reading" in test.message


def test_it_does_not_start_at_a_limit():
    log = dpc.run_loop(Column(), test := guarded(y_max=[0.001, 1]), n_samples=100)
    assert not log.u.any()
    assert "'top' began at a limit" in test.message


def test_a_pause_takes_the_inputs_back_and_a_length_ends_it():
    dpc.run_loop(plant := Column(), test := guarded(max_samples=400, accuracy=1e-4), n_samples=150)
    assert 0 < test.samples_to_go <= 250
    test.paused = True
    assert_allclose(dpc.run_loop(plant, test, n_samples=100).u[30:], 0, atol=1e-3)
    assert "paused" in repr(test)
    test.paused = False
    dpc.run_loop(plant, test, n_samples=1000)
    assert 400 <= len(test.record) < 410


def test_steps_become_ramps_under_du_max():
    log = dpc.run_loop(Column(), guarded(du_max=0.1), n_samples=400)
    assert np.abs(np.diff(log.u, axis=0)).max() == pytest.approx(0.1)
    assert np.abs(log.y).max() < 0.42


def test_a_state_or_a_copy_goes_on_alike():
    dpc.run_loop(plant := Column(), test := guarded(), n_samples=170)
    (resumed := guarded()).set_state(test.get_state())
    twins = [resumed, copy.copy(test), pickle.loads(pickle.dumps(test))]
    for _ in range(200):
        plant.apply(u := test.step(y := plant.measure()))
        assert_allclose([twin.step(y) for twin in twins], [u] * 3, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"step_size": 0}, "step_size"),
        ({"step_size": [1, 2, 3]}, "step_size"),
        ({"settling_time": 0}, "settling_time"),
        ({"controlled": ["side"]}, "controlled"),
        ({"u0": [3, 0]}, "u0"),
        ({"d0": 1}, "disturbances"),
        ({"model": "column"}, "model"),
    ],
)
def test_odd_options_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        guarded(**options)


@pytest.mark.parametrize("guess", [60, 180, 540])
def test_a_strong_inverse_response_is_not_taken_for_the_gain(guess):
    plant = Noisy({("y", "u"): TF(1, [30, 8], [-40], 1)}, noise=0.002)
    test = dpc.GuardedTest(u0=0, step_size=1, y_min=-0.4, y_max=0.4, settling_time=guess)
    dpc.run_loop(plant, test, n_samples=600)
    assert np.abs(plant.true).max() < 1.5 * 0.4
    assert np.abs(plant.true[len(plant.true) // 2 :]).max() < 0.42
