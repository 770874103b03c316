import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import dpcfast as dpc
from tests.reading.logs import FEED, KEPT, LEVEL, TIMES, assert_log, gapped

FRAME = pd.DataFrame({"feed": FEED, "level": LEVEL}, TIMES.rename("when"))
INDEXES = {
    "stamps": FRAME,
    "zone": FRAME.tz_localize("UTC").tz_convert("Asia/Tokyo"),
    "spans": FRAME.set_axis(TIMES - TIMES[0]),
    "periods": FRAME.to_period("s"),
    "nullable": FRAME.convert_dtypes(),
}


@pytest.mark.parametrize("kind", INDEXES)
@pytest.mark.parametrize("order", [1, -1])
def test_a_time_index_gives_the_sample_time_and_the_gaps(kind, order):
    frame = INDEXES[kind].iloc[KEPT[::order]]
    for record in (
        dpc.Record(frame[["feed"]], frame["level"]),
        dpc.read_record(frame, "feed", "level"),
        dpc.read_record(frame.reset_index(), "feed", "level"),
    ):
        assert_log(record, gapped(FEED), gapped(LEVEL))
        assert_array_equal(record.time, 5 * np.arange(30) if kind == "spans" else TIMES)


def test_a_fit_does_not_reach_across_the_holes_of_an_index():
    u = np.repeat(np.random.default_rng(0).normal(size=60), 5)
    index = pd.date_range("2024-01-01", periods=300, freq="2s")
    frame = pd.DataFrame({"u": u, "y": lfilter([0, 0.3], [1, -0.9], u)}, index)
    holed = frame[np.arange(300) % 100 < 70]
    model = dpc.Subspace(order=1).fit(holed[["u"]], holed["y"])
    assert_allclose([model.gain_[0, 0], model.dt_], [3, 2], rtol=1e-3)
    with pytest.warns(UserWarning, match="has gaps"):
        model.simulate(holed[["u"]])
    with pytest.warns(UserWarning, match="steps by 4 s"):
        model.simulate(frame[["u"]][::2])
    with pytest.raises(ValueError, match="different indexes"):
        model.predict(frame[["u"]][1:], frame["y"][:-1])


def test_read_record_takes_tags_states_and_sentinels_from_a_frame():
    frame = FRAME.assign(feed=FEED > 3, level=np.nan_to_num(gapped(LEVEL), nan=-1))
    for table in (frame, frame.melt(ignore_index=False), frame.astype(str)):
        record = dpc.read_record(table, "feed", "level", missing=-1)
        assert_log(record, FEED > 3, gapped(LEVEL))


@pytest.mark.parametrize(
    ("u", "y", "message"),
    [
        (FRAME[["feed"]][:-3], FRAME["level"][3:], "different indexes: row 0"),
        (FRAME[["feed"]][:-3], FRAME["level"], "different indexes: they have 27 and 30"),
        (FRAME.reset_index()[["when", "feed"]], FRAME["level"], "column 'when'"),
        (FEED, INDEXES["zone"].reset_index()["when"], "y has times.*'when'"),
        (FEED[:6], pd.Series(LEVEL[:6], pd.to_timedelta([0, 2, 7, 8, 11, 18], "s")), "read_record"),
    ],
)
def test_frames_that_would_be_misread_are_refused(u, y, message):
    with pytest.raises(ValueError, match=message):
        dpc.Record(u, y)


def test_steady_states_may_come_at_any_times():
    rng = np.random.default_rng(0)
    u = pd.DataFrame(
        rng.normal(size=(20, 2)), pd.to_datetime(rng.integers(10**6, size=20), unit="s")
    )
    y = u @ np.array([[2, 0.5], [1, 3]]) + 1e-6 * rng.normal(size=(20, 2))
    assert_allclose(dpc.ic.estimate_gain(u, y).gain, [[2, 1], [0.5, 3]], atol=1e-5)


def test_a_time_that_is_given_is_kept_row_for_row():
    frame = INDEXES["zone"].iloc[KEPT]
    for time in (frame.index, frame.index.to_series(), list(frame.index)):
        assert_array_equal(dpc.Record(frame[["feed"]], frame["level"], time=time).time, TIMES[KEPT])


@pytest.mark.parametrize(
    "dt", [pd.Timedelta("10s"), np.timedelta64(10**10, "ns"), datetime.timedelta(seconds=10)]
)
def test_dt_may_be_a_time_delta(dt):
    assert dpc.Record(FEED, LEVEL, dt=dt).dt == 10
    record = dpc.read_record(FRAME, "feed", "level", resample=True, dt=dt, max_gap=dt)
    assert_log(record, FEED[::2], LEVEL[::2], dt=10)
