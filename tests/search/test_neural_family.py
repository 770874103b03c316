from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import lfilter

import dpcfast as dpc
from dpcfast.search import _standing
from dpcfast.search._judge import Verdict

OPTIONS = {"families": ["subspace", "neural"], "feedthrough": False, "dead_time": 0, "jobs": 1}
U = dpc.random_steps(400, hold=(2, 15), seed=0)
NOISE = np.random.default_rng(0).normal(size=U.shape)


def lag(u):
    return lfilter([0, 0.2], [1, -0.8], u, axis=0)


def test_it_wins_on_a_sensor_that_saturates():
    found = dpc.identify(U, np.tanh(4 * lag(U)) + 0.02 * NOISE, **OPTIONS)
    assert isinstance(found.best, dpc.NeuralStateSpace)
    assert found.best.options["n_starts"] is None
    unseen = dpc.random_steps(500, hold=(2, 15), seed=1)
    assert dpc.rmse(np.tanh(4 * lag(unseen))[30:], found.best.simulate(unseen)[30:]) < 0.03


@pytest.mark.parametrize("noise", [0.02 * NOISE, lfilter([0.02], [1, -0.98], NOISE, axis=0)])
def test_a_linear_plant_costs_it_one_start_and_it_loses(noise):
    found = dpc.identify(U, lag(U) + noise, **OPTIONS)
    assert isinstance(found.best, dpc.Subspace)
    (network,) = [c for c in found.ranking if c.family == "NeuralStateSpace"]
    assert network.model.options["n_starts"] == 1


def test_a_log_too_short_for_it_is_left_to_the_others():
    found = dpc.identify(U[:120], lag(U)[:120] + 0.02 * NOISE[:120], **OPTIONS)
    assert "too little data: order" in found.ranking[-1].failure
    assert isinstance(found.best, dpc.Subspace)


@pytest.mark.parametrize(
    ("linear", "reservoir", "held_out", "seen", "winner"),
    [
        (0.30, 0.9, 0.25, 0.1, "NeuralStateSpace"),
        (0.30, 0.9, 0.26, 0.1, "Subspace"),
        (0.95, 0.99, 0.51, 0.1, "Subspace"),
        (0.30, 0.18, 0.20, 0.05, "NeuralStateSpace"),
        (0.30, 0.15, 0.20, 0.05, "ESN"),
        (0.30, 0.18, 0.20, 0.19, "ESN"),
    ],
)
def test_how_much_better_it_must_be(linear, reservoir, held_out, seen, winner, monkeypatch):
    monkeypatch.setattr(_standing, "reverses_its_gain", lambda *_: False)
    assert ranking(linear, reservoir, held_out, seen)[0].family == winner


@pytest.mark.parametrize(("reservoir", "winner"), [(0.2, "Subspace"), (0.14, "ESN")])
def test_a_network_that_reverses_the_gain_must_halve_the_error(reservoir, winner, monkeypatch):
    monkeypatch.setattr(_standing, "reverses_its_gain", lambda *_: True)
    found = ranking(0.3, reservoir, 0.22, 0.2)
    assert found[0].family == winner
    assert winner == "ESN" or all("changes sign" in c.doubt for c in found[1:])


@pytest.mark.parametrize(
    ("steady_state", "is_reversed"),
    [
        (lambda a, b: (a + 0.5 * b, 0.5 * a + b + 0.2 * b**2), False),
        (lambda a, b: (np.tanh(3 * a), b), False),
        # Each of the four gains stays positive, but their determinant does not.
        (lambda a, b: (a + 0.8 * b, a + b + 0.3 * b**2), True),
    ],
)
def test_a_reversal_is_found_in_any_direction(steady_state, is_reversed):
    u = dpc.random_steps(1000, 2, hold=(5, 20))
    record = dpc.Record(u, lag(np.column_stack(steady_state(*u.T))))
    model = dpc.NeuralStateSpace(2, ridge=1, n_starts=3, dead_time=0, jobs=1).fit(record)
    assert _standing.reverses_its_gain(model, [record]) == is_reversed


@pytest.mark.parametrize(
    ("reservoir", "first_start", "goes_on"),
    [(0.1, 0.9, True), (0.29, 0.9, False), (0.01, 0.03, False), (0.01, 0.012, True)],
)
def test_when_the_whole_fit_is_worth_its_time(reservoir, first_start, goes_on):
    assert standing(0.3, reservoir, first_start, 0).leaves_room_for_a_neural_model() == goes_on


def ranking(*errors):
    return standing(*errors).result()[0]


def standing(linear, reservoir, held_out, seen):
    errors = {dpc.Subspace(): linear, dpc.ESN(): reservoir, dpc.NeuralStateSpace(): held_out}
    trials = [
        _standing.Trial({}, None, Verdict(dpc.Candidate(model=model, error=e), model, e, seen))
        for model, e in errors.items()
    ]
    judge = SimpleNamespace(holds_out=True, is_narrow=False, records=[])
    return _standing.Standing(trials, judge)
