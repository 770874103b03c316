import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc

NAN = np.nan


@pytest.fixture
def read(tmp_path):
    """A log of the given times, whose input and output count its rows."""

    def read(times, name="time", **options):
        rows = "".join(f"{time};{i};{i}\n" for i, time in enumerate(times))
        (tmp_path / "log.csv").write_text(f"{name};u;y\n{rows}", encoding="utf-8")
        return dpc.read_record(tmp_path / "log.csv", ["u"], ["y"], **options)

    return read


def stamps(start, n, step="min", spelling="%Y-%m-%d %H:%M:%S", zone=None):
    return list(pd.date_range(start, periods=n, freq=step, tz=zone).strftime(spelling))


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M:%S,000",
        "%d/%m/%y %H:%M",
        "%y-%m-%d %H:%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%d-%b-%y %H:%M:%S",
        "%a, %d %B %Y %H:%M GMT",
        "%b %d, %Y %I:%M %p",
        "%Y%m%d%H%M%S",
        "%Y%m%d_%H%M",
        "%d.%m.%Y;%H:%M",
    ],
)
def test_usual_spellings_give_the_same_times(read, spelling):
    name = "Date;Clock" if ";" in spelling else "time"
    record = read(stamps("2024-01-30 11:00", 30, "30min", spelling), name)
    assert_array_equal(record.time, pd.date_range("2024-01-30 11:00", periods=30, freq="30min"))
    assert record.dt == 1800


@pytest.mark.parametrize(
    ("name", "times", "options", "dt"),
    [
        ("time", ["23:59:58", "23:59:59", "00:00:00"], {}, 1),
        ("time", ["12:58", "12:59", "1:00"], {}, 60),
        ("time", ["0858", "0859", "0900"], {}, 60),
        ("time", ["59:58", "59:59", "00:00"], {}, None),
        ("Time [min]", [0, 0.5, 1], {}, 30),
        ("time_ms", [0, 20, 40], {}, 0.02),
        ("clock", [0, 2, 4], {"time": "clock", "time_unit": "h"}, 7200),
        ("timestamp", [1.7e12, 1.7e12 + 500, 1.7e12 + 1000], {}, 0.5),
        ("time", [45322 + k / 1440 for k in range(3)], {}, 60),
        ("time", [0, 1, 2], {"dt": 4}, 4),
        ("time", stamps("2024-01-01", 3), {"dt": 1}, 1),
        ("time", [0, 1, 7], {"time": False}, None),
        ("T", [0, 1, 7], {}, None),
        ("time", [5, 9, 2], {}, None),
        ("calibrated", ["2020-05-16", "2020-01-14", "2020-09-01"], {}, None),
        ("time", [5, 6, 7], {"missing": 7}, 1),
        ("date", ["2024-01-31"] * 3, {}, None),
        ("time", ["early", "noon", "late"], {}, None),
    ],
)
def test_evenly_spaced_rows_stay_as_they_are(read, name, times, options, dt):
    record = read(times, name, **options)
    assert_array_equal(record.u[:, 0], [0, 1, 2])
    assert record.dt == dt


@pytest.mark.parametrize(
    ("times", "options", "expected", "note"),
    [
        ([0, 1, 2, 5, 6], {}, [0, 1, 2, NAN, NAN, 3, 4], "2 sample(s) are missing"),
        ([0, 1, 2, 1e15, 1e15 + 1], {}, [0, 1, 2, *[NAN] * 11, 3, 4], "1 long gap"),
        ([0, 1, 1, 2, 3], {}, [0, 2, 3, 4], "kept the last"),
        ([0, 1, 1, 2, 3], {"repeated": "first"}, [0, 1, 3, 4], "kept the first"),
        ([0, 1, 1, 2, 3], {"repeated": "mean"}, [0, 1.5, 3, 4], "kept the mean"),
        ([3, 2, 1, 0], {}, [3, 2, 1, 0], "newest first"),
        ([0, 1, 3, 2, 4, 5], {}, [0, 1, 3, 2, 4, 5], "Sorted"),
        ([0, 1, 2, 3.6, 4, 5, 6, 7, 8], {}, range(9), "off by up to 60%"),
        ([round(1.5 * k) for k in range(40)], {}, range(40), "Sample time 1.5 s"),
        ([0, 1, "", 3, 4], {}, range(5), "Placed 1 row"),
        ([0, 1, "", 2, 3], {}, [0, 1, 3, 4], "Dropped 1 row"),
        ([0, 1, 2, 3, 0, 1, 2], {}, [0, 1, 2, 3, *[NAN] * 11, 4, 5, 6], "starts again"),
        (stamps("2024-01-01 0:0:20", 20, "10s", "%Y-%m-%d %H:%M"), {}, range(20), "coarser"),
    ],
)
def test_gaps_repeats_and_disorder_are_settled_and_noted(read, times, options, expected, note):
    record = read(times, **options)
    assert_array_equal(record.u[:, 0], expected)
    assert note in "\n".join(record.notes)
    assert (record.time[1:] > record.time[:-1]).all()


@pytest.mark.parametrize("step", [0.1, 1, 12, 15, 300])
@pytest.mark.parametrize("jitter", [0.001, 0.02, 0.3])
def test_jittered_logs_of_one_plant_get_one_sample_time(read, step, jitter):
    for seed in range(2):
        times = step * (np.arange(200) + np.random.default_rng(seed).uniform(-jitter, jitter, 200))
        record = read(times)
        assert (record.dt, len(record)) == (step, 200)


@pytest.mark.parametrize("lost", [1, 2, 5, 10, 19, 22])
def test_one_missing_sample_is_never_taken_for_jitter(read, lost):
    assert np.isnan(read(np.delete(np.arange(24), lost)).u[lost, 0])


def test_an_order_of_day_and_month_that_could_change_the_samples_must_be_given(read):
    times = stamps("2024-02-01 23:57", 8, spelling="%d/%m/%Y %H:%M")
    assert "only then are the rows evenly spaced" in read(times).notes[0]
    assert "either order gives the same" in read(times[:3]).notes[0]
    del times[5]
    assert "month first puts weeks between" in read(times).notes[0]
    with pytest.raises(ValueError, match=r"line 2.*'01/02/2024'.*True \(--day-first\)"):
        read(["01/02/2024", "02/02/2024", "03/02/2024", "05/02/2024"])
    assert len(read(times, day_first=True).experiments()) == 1
    assert len(read(times, day_first=False).experiments()) == 2


@pytest.mark.parametrize("start", ["2024-03-30 23:00", "2024-10-26 23:00"])
@pytest.mark.parametrize("step", ["10min", "h"])
def test_a_change_of_summer_time_is_no_gap_and_no_repeat(read, start, step):
    times = stamps(start, 40, step, zone="Europe/Oslo")
    assert_array_equal(read(times).u[:, 0], range(40))
    with_offsets = read(stamps(start, 40, step, "%Y-%m-%d %H:%M%z", "Europe/Oslo"))
    del times[35]
    with pytest.raises(ValueError, match=r"jumps by an hour.*timezone= \(--timezone\)"):
        read(times)
    record = read(times, timezone="Europe/Oslo")
    assert_array_equal(record.u[:, 0], [*range(35), NAN, *range(35, 39)])
    assert_array_equal(record.time, with_offsets.time)


def test_an_hour_lost_on_another_day_is_a_gap(read):
    times = stamps("2024-03-19 23:00", 40, "10min")
    assert np.isnan(read(times[:18] + times[24:]).u).sum() == 6


@pytest.mark.parametrize(
    ("times", "options", "message"),
    [
        (
            [0, 1, 3.5, 4, 5.6, 9],
            {},
            r"line 5.*irregular.*resample=True \(--resample\) with dt= \(--dt\)$",
        ),
        ([*range(30), *range(30, 400, 20)], {}, "line 33.*irregular"),
        ([0, 0, 1, 2, 2, 2, 2, 3, 3, 4], {}, "line 3.* repeats"),
        (["13/01/2024", "14/01/2024", "01/15/2024"], {}, "line 4.*one order"),
        (["13/01/2024", "14/01/2024"], {"day_first": False}, "line 2.*is not month first"),
        (["2024-02-27", "2024-02-28", "2024-02-31"], {}, "line 4.*--skip-bad-rows"),
        (stamps("2024-01-01", 6) + stamps("2024-01-01 0:03", 6), {}, "line 8.*goes back"),
        (stamps("2024-03-31 01:59", 3), {"timezone": "Europe/Oslo"}, "line 3.*does not exist"),
        (["early", "late"], {"time": "time"}, "is not a time"),
        ([0, 1, 2], {"resample": True, "dt": 1e-300}, "over the limit.*larger dt"),
    ],
)
def test_doubtful_times_are_refused_with_the_line_and_the_remedy(read, times, options, message):
    with pytest.raises(ValueError, match=message):
        read(times, **options)


def test_overlapping_exports_give_each_sample_once(tmp_path):
    rows = [f"{time},{i},{i}\n" for i, time in enumerate(stamps("2024-01-01", 12))]
    (tmp_path / "log.csv").write_text("".join(["time,u,y\n", *rows[:9], "time,u,y\n", *rows[3:]]))
    assert_array_equal(dpc.read_record(tmp_path / "log.csv", "u", "y").u[:, 0], range(12))


def test_rows_that_are_all_written_twice_count_once(tmp_path):
    (tmp_path / "log.csv").write_text("t,u,y\n" + "".join(f"{i},{i},0\n" * 2 for i in range(9)))
    assert_array_equal(dpc.read_record(tmp_path / "log.csv", "u", "y").u[:, 0], range(9))


def test_resampling_holds_inputs_interpolates_outputs_and_bridges_no_bad_value(tmp_path):
    text = "time,u,y\n0,1,0\n1.5,2,\n2.5,,5\n4,3,8\n5.5,3,Bad\n7,4,14\n100,5,1\n101,6,2\n"
    (tmp_path / "log.csv").write_text(text)
    record = dpc.read_record(tmp_path / "log.csv", "u", "y", resample=True, dt=1)
    first, second = record.experiments()
    assert_array_equal(first.u[:, 0], [1, 1, 2, 2, 3, 3, 3, 4])
    assert_allclose(first.y[:, 0], [0, 2, 4, 6, 8, NAN, NAN, 14])
    assert_array_equal(second.time, [100, 101])
    assert (
        len(dpc.read_record(tmp_path / "log.csv", "u", "y", resample=True, dt=1, max_gap=99)) == 102
    )


def test_a_table_has_stamps_on_request(read, tmp_path):
    read(["01/02/2024 08:00", "01/02/2024 08:01"])
    table = dpc.read_table(tmp_path / "log.csv", day_first=False)
    assert table["time"][1] == pd.Timestamp("2024-01-02 08:01")
