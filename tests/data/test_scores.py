import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc


def test_worked_example_with_a_gap_and_a_constant_output():
    measured = [[1, 5], [3, 5], [np.nan, 5], [5, 5]]
    predicted = [[2, 5], [3, 5], [99, 7], [4, 5]]
    assert_allclose(dpc.mse(measured, predicted), [2 / 3, 1])
    assert_allclose(dpc.rmse(measured, predicted), [np.sqrt(2 / 3), 1])
    assert_allclose(dpc.r_squared(measured, predicted), [0.75, np.nan])


def test_a_flat_array_is_one_channel_and_never_broadcast():
    assert dpc.rmse([1, 2, 3], [[1], [2], [3]]) == 0


@pytest.mark.parametrize(
    ("measured", "predicted", "message"),
    [([1, 2], [1], "one shape"), ([1, 2], [1, np.nan], "is NaN"), ([], [], "too little data")],
)
def test_bad_input_is_named(measured, predicted, message):
    with pytest.raises(ValueError, match=message):
        dpc.rmse(measured, predicted)
