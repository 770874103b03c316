import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc
from tests.polynomials import plain_forward_regression


@pytest.mark.parametrize(("rows", "width"), [(7, 3), (33, 40), (257, 19), (1001, 130)])
def test_matches_plain_forward_regression(instruction_set, rows, width):
    rng = np.random.default_rng(rows)
    x = (
        rng.normal(size=(rows, width))
        @ rng.normal(size=(width, width))
        * 10.0 ** rng.integers(-9, 9, width)
    )
    y, count = rng.normal(size=rows), min(width, 25)
    found = dpc.forward_regression(x, y, count)
    chosen, err = plain_forward_regression(x, y, count)
    assert found.columns.tolist() == chosen
    assert_allclose(found.err, err, rtol=1e-7)
    unit = x[:, chosen] / np.linalg.norm(x[:, chosen], axis=0)
    assert_allclose(x[:, chosen] @ found.coef, unit @ np.linalg.lstsq(unit, y)[0], atol=1e-9)
    assert found.err.sum() + found.unexplained == pytest.approx(1)


def with_condition_1e10(seed):
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(rng.normal(size=shape))[0] for shape in [(500, 20), (20, 20)])
    x = left * np.logspace(0, -10, 20) @ right
    assert np.linalg.cond(x) == pytest.approx(1e10, rel=0.01)
    return x, left, rng


@pytest.mark.parametrize("seed", range(5))
def test_coefficients_are_accurate_at_a_condition_of_1e10(instruction_set, seed):
    x, _, rng = with_condition_1e10(seed)
    coef = rng.normal(size=20)
    found = dpc.forward_regression(x, x @ coef)
    assert len(found.columns) == 20
    assert_allclose(found.coef, coef[found.columns], atol=2e-5)  # 10 × condition × rounding


@pytest.mark.parametrize("seed", range(5))
def test_the_choice_is_right_at_a_condition_of_1e10(instruction_set, seed):
    """The target lies along the weak directions too, where downdated norms are all rounding."""
    x, left, rng = with_condition_1e10(seed)
    y = left @ rng.normal(size=20) + 0.01 * rng.normal(size=500)
    chosen, err = plain_forward_regression(x, y, 20, np.longdouble)
    found = dpc.forward_regression(x, y)
    assert found.columns.tolist() == chosen
    assert_allclose(found.err, err, atol=1e-5)


def test_dependent_columns_are_skipped_and_the_first_of_equals_wins(instruction_set):
    rng = np.random.default_rng(0)
    a, b, c, y = rng.normal(size=(4, 100))
    found = dpc.forward_regression(np.c_[0 * a, a, 3 * a, b, -b, c, c], y + 5 * a + 3 * b + c)
    assert found.columns.tolist() == [1, 3, 5]


def test_it_stops_at_the_rank_an_exact_fit_or_a_small_err():
    x = np.random.default_rng(1).normal(size=(50, 8))
    assert len(dpc.forward_regression(x[:3], [1, 2, 3]).columns) == 3
    assert dpc.forward_regression(x, 3 * x[:, 6] + x[:, 2]).columns.tolist() == [6, 2]
    assert dpc.forward_regression(x, 30 * x[:, 6] + x[:, 2], min_err=0.01).columns.tolist() == [6]
    assert len(dpc.forward_regression(x, np.zeros(50)).columns) == 0


def test_a_zero_in_the_pivot_reflects():
    found = dpc.forward_regression([[0, 0], [0, 1], [2, 0]], [1, 3, 8])
    assert_allclose(found.coef, [4, 3])


def test_included_columns_come_first_and_gaps_are_left_out():
    x = np.random.default_rng(2).normal(size=(60, 5))
    y = 1e-90 * (x[:, 4] + 0.1 * x[:, 0])
    x[0, 1] = y[7] = np.nan
    found = dpc.forward_regression(1e90 * x, y, 3, include=[0, 2])
    assert found.columns.tolist() == [0, 2, 4]
    assert_allclose(1e180 * found.coef, [0.1, 0, 1], atol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((np.eye(3), [1, 2]), {}, "one row for each"),
        ((np.eye(3), [1, 2, 3], 4), {}, "n_terms must be an integer from 1 to 3"),
        ((np.eye(3), [1, np.inf, 3]), {}, r"y\[1, 0\] is inf"),
        ((np.eye(3), [np.nan] * 3), {}, "no complete row"),
        ((np.eye(3), [1, 2, 3]), {"include": [3]}, "include must be"),
        ((np.ones((3, 2)), [1, 2, 3]), {"include": [0, 1]}, "column 1 cannot be included"),
    ],
)
def test_bad_input_is_refused_by_name(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        dpc.forward_regression(*arguments, **options)
