import numpy as np
import pytest

from dpcfast.ic import KnownGains
from tests.gains import ABSORBER_TIES, FCC_ZEROS


def test_counts_what_is_left_free():
    assert (FCC_ZEROS.n_free, FCC_ZEROS.across_rows) == (14, False)
    assert (ABSORBER_TIES.n_free, ABSORBER_TIES.across_rows) == (2, True)
    assert (FCC_ZEROS & FCC_ZEROS).n_free == 14
    assert KnownGains.zeros(np.zeros((3, 3), bool)).n_free == 9


def test_equalities_that_only_seem_to_cross_rows_are_told_apart():
    tie = KnownGains([[[0.1, 0], [0, 0.3]]], 0.7)
    assert tie.across_rows
    assert not (tie & KnownGains.fixed([[np.nan, np.nan], [np.nan, 2]])).across_rows


def test_a_redundant_equality_is_recognised_through_rounding_and_units():
    a, b = np.array([[0.1, 7e-9, 0, 3e8], [0.3, 0, 1 / 3, 1e8]])
    assert KnownGains([a, b, 0.7 * a - b / 7], [0.1, 0.2, 0.07 - 0.2 / 7]).n_free == 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: KnownGains([[1, -1, 0, 0], [2, -2, 0, 0]], [0, 1]), r"contradict.*equality 1"),
        (
            lambda: KnownGains.fixed([[1]]) & KnownGains.zeros([[True]]),
            r"contradict.*gain\[0, 0\] = 0",
        ),
        (lambda: KnownGains([[0, 0, 0, 0]], 1), "contradict"),
        (lambda: KnownGains([[1, 2, 3]]), "coefficients must have shape"),
        (lambda: KnownGains(np.eye(4), [1, 2]), "values must be"),
        (lambda: KnownGains.zeros([[0.5, 0], [0, 2]]), "mask must hold True"),
        (lambda: KnownGains.zeros(np.zeros((2, 3))), "square"),
        (lambda: FCC_ZEROS & ABSORBER_TIES, "sizes 5 and 2"),
    ],
)
def test_bad_equalities_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
