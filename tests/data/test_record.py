import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc


def test_holds_read_only_copies_with_one_column_for_a_flat_array():
    u = np.arange(10.0)
    record = dpc.Record(u, pd.Series(range(10), name="T"), dt=4)
    u[0] = 99
    assert (record.u.shape, record.u[0, 0], len(record)) == ((10, 1), 0, 10)
    assert (record.input_names, record.output_names) == (("u1",), ("T",))
    assert not record.y.flags.writeable


def test_split_keeps_order_names_and_sample_time(record):
    first, rest = record.split(0.7)
    assert (len(first), len(rest)) == (1050, 450)
    assert_array_equal(np.vstack([first.y, rest.y]), record.y)
    assert (rest.dt, rest.input_names) == (2.0, ("feed", "steam"))


def test_masked_and_nullable_values_become_gaps():
    masked = np.ma.masked_equal([1.0, -999.0, 3.0], -999)
    record = dpc.Record(masked, pd.DataFrame({"a": pd.array([1, 2, None]), "b": [1.0, 2, 3]}))
    assert_array_equal(record.u[:, 0], [1, np.nan, 3])
    assert_array_equal(record.y[:, 0], [1, 2, np.nan])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dpc.Record([1, 2], [1]), "2 and 1 rows"),
        (lambda: dpc.Record([1j], [1]), "complex"),
        (lambda: dpc.Record([[1, 2], [3]], [1, 2]), "rectangular"),
        (lambda: dpc.Record([1], [1], time=[0, 1]), "time must have shape"),
        (lambda: dpc.Record([1], [1], notes="text"), "notes must be"),
        (lambda: dpc.Record([1], [1], dt=0), "dt must be"),
        (lambda: dpc.Record([[1, 2]], [1], input_names=["a", "a"]), "2 distinct"),
        (lambda: dpc.Record([1, 2], [1, 2]).split(0.1), "too little data"),
        (lambda: dpc.Record([1, 2], [1, 2]).split(70), "fraction"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_training_data_are_scaled_to_the_unit_range_and_back(record, model):
    scaled = model.output_scaling_.scale(record.y)
    assert_allclose([scaled.min(axis=0), scaled.max(axis=0)], [[0, 0], [1, 1]])
    assert_allclose(model.output_scaling_.unscale(scaled), record.y)


def test_experiments_end_at_more_than_ten_empty_rows_and_keep_time_and_notes():
    u = np.ones(60)
    u[5:15] = u[20:31] = u[45:] = np.nan
    first, second = dpc.Record(u, u, dt=2, time=2.0 * np.arange(60), notes=["a"]).experiments()
    assert (len(first), len(second), second.dt, second.notes) == (20, 14, 2, ("a",))
    assert_array_equal(second.time, np.arange(62, 90, 2))
    assert len(dpc.Record(np.ones(60), u).experiments()) == 1


def test_a_pickled_record_is_equal_and_still_read_only():
    time = np.arange(3).astype("M8[s]")
    copy = pickle.loads(pickle.dumps(dpc.Record([1, 2, 3], [4, 5, 6], time=time, notes=["a"])))
    assert_array_equal(copy.time, time)
    assert (copy.notes, copy.y[2, 0]) == (("a",), 6)
    assert not any(array.flags.writeable for array in (copy.u, copy.y, copy.time))
