from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import dpcfast as dpc
from dpcfast.audit import input_doubts
from dpcfast.models._lags import dead_times
from dpcfast.search import _judge
from tests.systems import delayed_plant, heated_tank_log

LINEAR = {"families": ["subspace"], "jobs": 1}
PLAIN = {"feedthrough": False, "dead_time": 0}


def noisy(y, size=0.02):
    return y + size * y.std() * np.random.default_rng(5).normal(size=y.shape)


def lag(u):
    return lfilter([0, 0.2], [1, -0.8], u, axis=0)


@pytest.fixture(scope="module")
def steps():
    return dpc.random_steps(500, low=-1, high=1, hold=(2, 12), seed=0)


def test_a_short_polynomial_wins_on_a_plant_that_is_one(steps):
    found = dpc.identify(steps, noisy(lag(steps**2)), jobs=1, **PLAIN)
    families = {"ProcessModel", "ARX", "Subspace", "NARMAX", "ESN", "NeuralStateSpace"}
    assert {c.family for c in found.ranking} == families
    assert type(found.best).__name__ == found.ranking[0].family == "NARMAX"
    assert found.ranking[0].n_parameters <= 4
    assert found.is_complete
    assert not found.warnings
    u = dpc.random_steps(300, low=-1, high=1, hold=5, seed=1)
    assert dpc.r_squared(lag(u**2)[30:], found.best.simulate(u)[30:]) > 0.999


@pytest.mark.parametrize("horizon", [None, 7])
def test_the_error_is_that_of_stretches_left_out_in_turn(steps, horizon):
    y = noisy(lag(np.tanh(2 * steps)))
    winner = dpc.identify(steps, y, horizon=horizon, **LINEAR, **PLAIN).ranking[0]
    errors = []
    for start in range(0, 500, 100):
        hidden, first = y.copy(), max(0, start - 50)
        hidden[start : start + 100] = np.nan
        model = dpc.Subspace(**winner.model.options).fit(steps, hidden)
        u, measured = steps[first : start + 100], y[first : start + 100]
        known = len(u) // 5
        run = model.predict(u, measured, 7) if horizon else model.simulate(u, measured[:known])
        errors.append((measured - run)[max(known, start - first) :])
    assert_allclose(winner.rmse, np.sqrt(np.mean(np.vstack(errors) ** 2)))
    assert_allclose(winner.error, winner.rmse / y.std())


def test_a_model_above_the_ceiling_is_spared_its_refits(steps, monkeypatch):
    judge = _judge.Judge.of([dpc.Record(steps, noisy(lag(steps)))], None)
    error, refits, refit = judge(dpc.Subspace(1)).candidate.error, [], dpc.Subspace._refitted
    assert replace(judge, ceiling=1.01 * error)(dpc.Subspace(1)).candidate.error == error
    monkeypatch.setattr(dpc.Subspace, "_refitted", lambda *a: refits.append(1) or refit(*a))
    assert "cannot win" in replace(judge, ceiling=error / 2)(dpc.Subspace(1)).candidate.failure
    assert len(refits) < 3


def test_dead_times_and_feedthrough_are_found():
    u = np.random.default_rng(0).normal(size=(1200, 3))
    y = noisy(delayed_plant(u[:, :2]))
    assert dead_times([dpc.Record(u, y)]) == [12, 3, 0]
    best = dpc.identify(u[:, :2], y, **LINEAR).best
    assert (list(best.dead_time_), best.model_.order_) == ([12, 3], 2)
    direct = dpc.identify(u[:, 0], noisy(lag(u[:, 0]) + 0.5 * u[:, 0]), **LINEAR).best
    assert_allclose(direct.D_, 0.5, atol=0.01)


def test_a_dead_time_that_a_nonlinear_plant_hides_from_an_arx_model_is_found():
    record = dpc.Record(*heated_tank_log(1500, 20, seed=1))
    assert dead_times([record]) == [0, 0]
    best = dpc.identify(record, families=["process", "narmax"], feedthrough=False, jobs=1).best
    assert_allclose(best.options["dead_time"], [0, 20], atol=1)


def test_gaps_and_several_experiments(steps):
    u, y = steps.copy(), noisy(lag(steps))
    u[100:104], y[[30, 333]] = np.nan, np.nan
    found = dpc.identify([u[:300], u[320:]], [y[:300], y[320:]], **LINEAR)
    assert_allclose(found.best.gain_, 1, atol=0.02)


def test_sparse_laboratory_values_fall_to_a_family_that_can_use_them():
    u = dpc.random_steps(600, hold=(5, 30), seed=0)
    y = np.where(np.arange(600)[:, None] % 6 == 0, lag(u), np.nan)
    found = dpc.identify(u, y, jobs=1, **PLAIN)
    assert dpc.r_squared(lag(u)[50:], found.best.simulate(u)[50:]) > 0.99
    assert all(c.failure for c in found.ranking if c.family == "Subspace")
    assert not any("repeats" in warning for warning in found.warnings)


def test_a_long_log_is_searched_on_a_sample_and_refitted_whole(monkeypatch):
    monkeypatch.setattr(_judge, "_MOST_ROWS", 600)
    u = np.random.default_rng(0).normal(size=3000)
    y = noisy(lag(u))
    assert sum(map(len, _judge.Judge.of([dpc.Record(u, y)], None).records)) == 600
    found = dpc.identify(u, y, **LINEAR, **PLAIN)
    assert_allclose(found.best.A_, dpc.Subspace(**found.best.options).fit(u, y).A_)


def test_a_spent_budget_still_gives_a_model(steps):
    found = dpc.identify(steps, noisy(lag(steps)), time_budget=1e-9, jobs=1)
    assert (len(found.ranking), found.is_complete) == (1, False)
    assert_allclose(found.best.gain_, 1, atol=0.02)


def test_it_warns_when_nothing_beats_the_mean(steps):
    with pytest.warns(UserWarning, match="explains under 5% of the variance of 'y1'") as caught:
        found = dpc.identify(steps, np.random.default_rng(0).normal(size=500), **LINEAR)
    assert found.warnings == tuple(str(each.message) for each in caught)


def test_poor_inputs_are_named(steps):
    def doubts(*columns):
        return " ".join(input_doubts([dpc.Record(np.column_stack(columns), steps)], True))

    k = np.arange(500)
    assert "'u2' crosses its mean only 1 time" in doubts(steps, noisy(1.0 * (k > 250)))
    assert "'u1' is a single sine" in doubts(np.sin(0.2 * k))
    assert "'u1', 'u3' move together" in doubts(steps, steps[::-1], noisy(-2 * steps))
    assert not doubts(steps, dpc.multisine(500, band=(0.002, 0.03)), dpc.prbs(500, hold=20))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"families": ["lstm"]}, "families must be among"),
        ({"families": []}, "families must be among"),
        ({"horizon": 0}, "horizon must be"),
        ({"time_budget": -1}, "time_budget must be"),
        ({"dead_time": [1, 2]}, "one for each of"),
        ({"feedthrough": "yes"}, "feedthrough must be"),
        ({"jobs": 0}, "jobs must be"),
        ({"dead_time": 499, **LINEAR}, "no model could be fitted: "),
    ],
)
def test_bad_options(steps, options, message):
    with pytest.raises(ValueError, match=message):
        dpc.identify(steps, lag(steps), **options)


def test_bad_data(steps):
    for u, y, message in [
        (steps[:15], lag(steps)[:15], "at least 20 are needed"),
        (steps, 0 * steps, "output 'y1' is constant"),
        (0 * steps, steps, "input 'u1' is constant"),
    ]:
        with pytest.raises(ValueError, match=message):
            dpc.identify(u, y)
