import copy
import pickle
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc


def regression(samples, features, outputs=2, seed=0):
    rng = np.random.default_rng(seed)
    x, truth = rng.normal(size=(samples, features)), rng.normal(size=(outputs, features))
    return x, x @ truth.T + 0.1 * rng.normal(size=(samples, outputs)), truth


def batch(x, y, forgetting, p0, start=None):
    """The weighted least-squares problem that RLS solves, by orthogonal factorisation."""
    n, features = x.shape
    weights = np.sqrt(forgetting ** np.arange(n)[::-1])[:, None]
    prior = np.sqrt(forgetting**n / p0)
    rows = np.vstack([weights * x, prior * np.eye(features)])
    start = np.zeros((y.shape[1], features)) if start is None else start
    coef = np.linalg.lstsq(rows, np.vstack([weights * y, prior * start.T]))[0].T
    return coef, np.linalg.inv(rows.T @ rows)


@pytest.mark.parametrize("features", [1, 2, 7, 16, 33, 300])
@pytest.mark.parametrize("forgetting", [1.0, 0.999, 0.98])
def test_equals_the_batch_solution(instruction_set, features, forgetting):
    x, y, _ = regression(700, features)
    rls = dpc.RLS(features, n_outputs=2, forgetting=forgetting)
    rls.update_many(x, y)
    coef, covariance = batch(x, y, forgetting, 1e3)
    assert_allclose(rls.coef_, coef, rtol=0, atol=1e-8)
    assert_allclose(rls.covariance_, covariance, rtol=0, atol=1e-8)


def test_prior_counts_while_samples_are_few(instruction_set):
    x, y, truth = regression(5, 13)
    rls = dpc.RLS(13, n_outputs=2, forgetting=0.9, initial_covariance=0.5, initial_coef=-truth)
    rls.update_many(x, y)
    assert_allclose(rls.coef_, batch(x, y, 0.9, 0.5, -truth)[0], atol=1e-12)


def test_stays_accurate_on_features_of_very_different_size():
    x, y, _ = regression(500, 6)
    sizes = np.logspace(-1, 8, 6)
    rls = dpc.RLS(6, n_outputs=2, initial_covariance=1e12)
    rls.update_many(x * sizes, y)
    assert_allclose(rls.coef_ * sizes, np.linalg.lstsq(x, y)[0].T, atol=1e-8)


def test_stepping_equals_batch_and_errors_come_before_the_update(instruction_set):
    x, y, _ = regression(60, 11)
    one, many = (dpc.RLS(11, n_outputs=2, forgetting=0.95) for _ in range(2))
    for features, target, error in zip(x, y, many.update_many(x, y), strict=True):
        assert_allclose(error, target - one.predict(features), atol=1e-10)
        one.update(features, target)
        assert_array_equal(one.error_, error)
    assert_array_equal(one.coef_, many.coef_)
    assert_array_equal(one.error_, many.error_)


@pytest.mark.parametrize("quiet", ["constant", "zero", "faint noise"])
def test_survives_a_million_quiet_samples_and_learns_again(instruction_set, quiet):
    x, y, truth = regression(200, 12)
    rls = dpc.RLS(12, n_outputs=2, forgetting=0.98)
    rls.update_many(x, y)
    rng = np.random.default_rng(1)
    point = x[0] * np.logspace(-4, 0, 12) * (quiet != "zero")
    rest = point + (quiet == "faint noise") * 1e-9 * rng.normal(size=(10_000, 12))
    targets = rest @ truth.T + 1e-3 * rng.normal(size=(10_000, 2))
    for _ in range(100):
        rls.update_many(rest, targets)
    assert_allclose(rls.predict(point), truth @ point, atol=1e-3)
    assert np.trace(rls.covariance_) <= 12 * 1e7 * (1 + 1e-12)

    x, y, changed = regression(400, 12, seed=2)
    rls.update_many(x, y)
    assert_allclose(rls.coef_, changed, atol=0.1)


@pytest.mark.parametrize("features", [5, 26, 31, 45, 77])
def test_a_capped_update_equals_biermans_recursion(instruction_set, features):
    x, y, _ = regression(150, features)
    x[:, ::4] = 0
    forgetting, cap = 0.99, 2.0
    u, d = np.eye(features), np.ones(features)
    for row in x:
        alpha, gain = forgetting, np.zeros(features)
        for j, f in enumerate(row @ u):
            before, alpha = alpha, alpha + d[j] * f * f
            u[:, j], gain = u[:, j] - f / before * gain, gain + d[j] * f * u[:, j]
            d[j] = min(d[j] * before / (alpha * forgetting), cap / (u[:, j] @ u[:, j]))
    rls = dpc.RLS(
        features, n_outputs=2, forgetting=forgetting, initial_covariance=1, max_covariance=cap
    )
    rls.update_many(x, y)
    assert_allclose(np.diag(rls.covariance_)[::4], cap)
    assert_allclose(rls.covariance_, u * d @ u.T, atol=1e-12)


@pytest.mark.parametrize("n", [7, 37])
def test_the_cap_acts_at_the_same_sample_whatever_came_before(instruction_set, n):
    """A fresh copy takes every norm, and the original skips them while far from the cap."""
    x, y, _ = regression(900, n)
    x[100:400, 2] = x[600:, 5] = 0
    settings = {"n_outputs": 2, "forgetting": 0.9, "initial_covariance": 1, "max_covariance": 1e4}
    running, copied = dpc.RLS(n, **settings), dpc.RLS(n, **settings)
    largest = []
    for features, target in zip(x, y, strict=True):
        copied = copy.copy(copied)
        copied.update(features, target)
        running.update(features, target)
        assert_array_equal(running.covariance_, copied.covariance_)
        largest.append(running.covariance_.max())
    assert_array_equal(running.coef_, copied.coef_)
    assert_allclose([largest[399], largest[-1], max(largest)], 1e4, rtol=1e-3)
    assert_allclose(largest[599], batch(x[400:600], y[400:600], 0.9, 1)[1].max(), rtol=1e-4)


def test_a_dead_feature_does_not_stop_the_others_forgetting():
    x, _, _ = regression(20_000, 4)
    x[:, 1] = 0
    rls = dpc.RLS(4, forgetting=0.95, max_covariance=1e3)
    rls.update_many(x, x @ [1, 0, 2, 3])
    rls.update_many(x[:400], x[:400] @ [-1, 0, 5, 0])
    assert_allclose(rls.coef_, [[-1, 0, 5, 0]], atol=1e-6)


def test_takes_lists_integers_float32_and_strided_arrays():
    plain, odd = dpc.RLS(3), dpc.RLS(3)
    values = np.array([1.0, 2.0, 4.0])
    others = [values.astype(dtype) for dtype in (np.float32, np.int64, ">f8")]
    for x in ([1, 2, 4], values.repeat(2)[::2], pickle.loads(pickle.dumps(values)), *others):
        plain.update(values, np.array([3.0]))
        odd.update(x, 3)
    assert_array_equal(odd.coef_, plain.coef_)
    assert odd.predict(values).shape == (1,)
    assert odd.predict([values] * 5).shape == (5, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda rls: rls.update(np.ones(4), np.ones(2)), r"x must have shape \(3,\), got \(4,\)"),
        (lambda rls: rls.update(np.ones(3), np.ones(1)), r"y must have shape \(2,\)"),
        (lambda rls: rls.update(np.array([1, np.nan, 1]), np.ones(2)), r"x\[1\] is NaN"),
        (lambda rls: rls.update(np.ones(3), np.array([1, np.inf])), r"y\[1\] is inf"),
        (lambda rls: rls.update(np.full(3, 1e200), np.ones(2)), r"x\[0\] is 1e\+200"),
        (lambda rls: rls.update(["a", "b", "c"], [1, 2]), "real numbers"),
        (lambda rls: rls.update_many(np.ones((2, 3)), [[1, 1], [1, np.nan]]), r"y\[1, 1\] is NaN"),
        (lambda rls: rls.update_many(np.ones((3, 3)), np.ones((2, 2))), "got 3 and 2 rows"),
    ],
)
def test_bad_samples_are_named_and_change_nothing(call, message):
    rls = dpc.RLS(3, n_outputs=2)
    rls.update([1, 2, 3], [4, 5])
    before = pickle.dumps(rls)
    with pytest.raises(ValueError, match=message):
        call(rls)
    assert pickle.dumps(rls) == before


@pytest.mark.parametrize(
    "option",
    [
        {"forgetting": 0},
        {"forgetting": 1.1},
        {"initial_covariance": -1},
        {"n_outputs": 0},
        {"max_covariance": 1},
        {"initial_coef": [1, 2]},
    ],
)
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        dpc.RLS(3, **option)


def test_copies_continue_identically(tmp_path):
    x, y, _ = regression(80, 19)
    rls = dpc.RLS(19, n_outputs=2, forgetting=0.97)
    rls.update_many(x[:40], y[:40])
    rls.save(tmp_path / "rls.npz")
    twins = [dpc.load(tmp_path / "rls.npz"), pickle.loads(pickle.dumps(rls)), copy.deepcopy(rls)]
    errors = rls.update_many(x[40:], y[40:])
    for twin in twins:
        assert_array_equal(twin.update_many(x[40:], y[40:]), errors)


def test_a_second_thread_is_refused_or_waits_its_turn():
    x, y, _ = regression(4000, 200)
    shared, alone = dpc.RLS(200, n_outputs=2), dpc.RLS(200, n_outputs=2)
    worker = threading.Thread(target=shared.update_many, args=(x, y))
    worker.start()
    refusals = set()
    while worker.is_alive():
        try:
            shared.update(np.zeros(200), np.zeros(2))
        except RuntimeError as error:
            refusals.add(str(error))
    alone.update_many(x, y)
    assert refusals <= {"this RLS is being updated by another thread"}
    assert_allclose(shared.coef_, alone.coef_, atol=1e-12)
