import warnings

import numpy as np
import pytest
from scipy import signal

import dpcfast as dpc
from dpcfast.models._dependence import dependence_doubt

FAMILIES = [
    dpc.ESN(20),
    dpc.Delayed(dpc.ESN(20), 2),
    dpc.Delayed(dpc.Subspace(1, horizon=4), [0, 1, 0, 2]),
    dpc.Subspace(1, horizon=4),
    dpc.NARMAX(output_lags=1, input_lags=1, degree=1),
]


def log(last, n=600):
    """Three independent inputs, and a `last` one made from them."""
    rng = np.random.default_rng(0)
    free = rng.normal(size=(n, 3))
    u = np.column_stack([free, last(free)])
    y = signal.lfilter([0, 0, 0, 1], [1, -0.7], free.sum(axis=1)) + 0.01 * rng.normal(size=n)
    return dpc.Record(u, y, input_names=["a", "b", "c", "d"])


def rounded_sum(free):
    return np.round(50 + 2 * free[:, 0] - free[:, 2], 1)


def doubts(fit, record):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit(record)
    return [warning for warning in caught if "move together" in str(warning.message)]


@pytest.mark.parametrize("model", FAMILIES, ids=repr)
def test_every_family_names_dependent_inputs_once(model):
    (warning,) = doubts(model.fit, log(rounded_sum))
    assert "inputs 'a', 'c', 'd' move" in str(warning.message)
    assert warning.filename == __file__
    assert not doubts(model.fit, log(lambda free: free[:, 0] + free[:, 1] ** 2))


def test_an_exact_copy_is_refused_or_warned_of():
    record = log(lambda free: 3 * free[:, 1])
    with pytest.raises(ValueError, match="'d' duplicates 'b'"):
        dpc.NARMAX().fit(record)
    with pytest.raises(ValueError, match="not persistently exciting"):
        dpc.Subspace().fit(record)
    (warning,) = doubts(lambda data: dpc.tune_esn(data, n_units=10), record)
    assert "inputs 'b', 'd' move" in str(warning.message)


def test_inputs_that_are_one_after_their_dead_times_are_named():
    record = log(lambda free: np.roll(free[:, 0], 3))
    assert len(doubts(dpc.Delayed(dpc.ESN(20), [3, 0, 0, 0]).fit, record)) == 1


def test_one_short_independent_move_in_a_long_log_counts():
    record = log(lambda free: free[:, 0], 100_000)
    assert dependence_doubt([record])
    u = record.u.copy()
    u[1:100, 3] += 30
    assert dependence_doubt([dpc.Record(u, record.y)]) is None


def test_gaps_and_several_experiments_are_taken_together():
    record = log(rounded_sum)
    u = record.u.copy()
    u[::3, 1] = np.nan
    assert "'u1', 'u3', 'u4'" in dependence_doubt([dpc.Record(u, record.y)])
    assert dependence_doubt([record, log(lambda free: 50 + free[:, 1])]) is None
    u[1::3, 0] = u[2::3, 2] = np.nan
    assert dependence_doubt([dpc.Record(u, record.y)]) is None
