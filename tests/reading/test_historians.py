import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from tests.reading.logs import (
    FEED,
    KEPT,
    LEVEL,
    LOST,
    TIMES,
    N,
    assert_log,
    gapped,
    lines,
    noted,
    read,
)

CHANGES = [0, 10, 20]


@pytest.mark.parametrize(
    ("names", "row"),
    [
        ("tag,time,value", "{tag},{{t}},{value}"),
        ("DateTime,TagName,Value,vValue,Quality", "{{t}},{tag},{value},{value},0"),
        ("tagpath,intvalue,floatvalue,dataintegrity,t_stamp", "{tag},,{value},192,{{s}}"),
        (",result,table,_time,_value,_field,_measurement", ",,0,{{t}},{value},{tag},plant"),
        ("Date,Time,Millitm,Tagname,Value,Status", "{{t:%m/%d/%Y,%H:%M:%S}},0,{tag},{value},"),
        ("a,b,c,unit", "{{t}},{tag},{value},kg"),
        ("Timestamp,Point,Min,Avg,Max", "{{t}},{tag},0,{value},99"),
        ("", "{tag},{{t}},{value}"),
    ],
)
@pytest.mark.parametrize("layout", ["by time", "by tag", "on change", "newest first"])
def test_a_row_for_each_tag_is_read_by_the_tags_names(tmp_path, names, row, layout):
    feed, level, other = (
        row.format(tag=tag, value=value)
        for tag, value in (("Feed", "{u}"), ("level", "{y}"), ("mode", "auto"))
    )
    body = {
        "by time": lines(f"{feed}\n{other}\n{level}"),
        "by tag": lines(level) + lines(other) + lines(feed),
        "on change": lines(feed, CHANGES) + lines(level),
        "newest first": lines(level, range(N)[::-1]) + lines(feed, CHANGES[::-1]),
    }[layout]
    record = read(tmp_path, f"{names}\n{body}")
    assert_log(record)
    assert record.input_names == ("Feed",)


def test_what_is_unclear_of_tags_is_refused_with_the_remedy(tmp_path):
    text = "tag,time,raw,scaled\n" + lines("feed,{t},{k},{u}\nlevel,{t},{s},{y}")
    with pytest.raises(ValueError, match=r"\['raw', 'scaled'\]; give value_column="):
        read(tmp_path, text)
    assert_log(read(tmp_path, text, value_column="scaled"))
    with pytest.raises(ValueError, match=r"no tag 'levle'; the nearest are \['level'\]"):
        read(tmp_path, text, outputs="levle", value_column="scaled")
    with pytest.raises(ValueError, match=r"has the tags \['feed', 'level'\]"):
        read(tmp_path, text, "flow", "height")
    apart = "tag,time,value\n" + lines("level,{t},{y}", range(15)) + lines("feed,{t},{u}", [20, 25])
    with pytest.raises(ValueError, match="no value of 'feed' during those of 'level'"):
        read(tmp_path, apart)


@pytest.mark.parametrize("resample", [False, True])
def test_the_rows_of_several_devices_are_not_taken_for_one(tmp_path, resample):
    text = "time,skid,feed,level\n" + lines("{t},east,{u},{y}\n{t},west,{y},{u}")
    with pytest.raises(ValueError, match=r"\['east', 'west'\] in column 'skid'"):
        read(tmp_path, text, resample=resample)


def test_a_tags_lost_samples_are_gaps_and_its_late_stamps_are_on_time(tmp_path):
    late = "".join(f"feed,{TIMES[k] + pd.Timedelta('40ms')},{FEED[k]}\n" for k in range(N))
    text = "tag,time,value\n" + late + lines("level,{t},{y}", KEPT)
    assert_log(read(tmp_path, text), y=gapped(LEVEL))


def test_a_tag_that_begins_after_midnight_is_not_put_before_it(tmp_path):
    text = "tag,time,value\n" + lines("feed,{t:%T},{u}", [25]) + lines("level,{t:%T},{y}")
    record = read(tmp_path, text.replace("level", "Level", 1))
    assert_log(record, u=gapped(FEED, range(25)))
    assert noted(record, "'feed' begins 25 sample(s) late")


def test_irregular_tags_are_held_and_interpolated(tmp_path):
    times = np.cumsum(np.random.default_rng(0).uniform(1, 9, 60)).round(3)
    text = "tag,t,value\nfeed,0,1\nfeed,100,2\n" + "".join(
        f"level,{t},{3 * t:.4f}\n" for t in times
    )
    record = read(tmp_path, text, dt=5)
    assert_allclose(record.time, np.arange(times[0], times[-1], 5))
    assert_allclose(record.y[:, 0], 3 * record.time)
    assert_array_equal(record.u[:, 0], 1 + (record.time >= 100))


def test_summer_time_that_only_one_tag_shows_needs_the_zone(tmp_path):
    times = pd.date_range("2024-03-31 00:00", periods=N, freq="10min", tz="Europe/Oslo")
    rows = [f"level,{t:%F %T},{y}\n" for t, y in zip(times, LEVEL, strict=True)]
    text = "tag,time,value\n" + "".join(
        rows + [f"feed,{times[k]:%F %T},{FEED[k]}\n" for k in CHANGES]
    )
    with pytest.raises(ValueError, match="timezone="):
        read(tmp_path, text)
    assert_log(read(tmp_path, text, timezone="Europe/Oslo"), dt=600)


@pytest.mark.parametrize(
    ("names", "pair"),
    [
        ("feed time,feed,level time,level", "{t},{v}"),
        ("t1,feed,t2,level", "{t},{v}"),
        ("Time,feed,Time,level", "{s},{v}"),
        ("feed,Stamp,level,Stamp", "{v},{t}"),
        ("Date,Time,feed,Date,Time,level", "{t:%d.%m.%Y,%H:%M:%S},{v}"),
        ("feed,,level,", "{t},{v}"),
        ("feed,,,level,,\nTime,Value,Quality,Time,Value,Quality", "{t},{v},192"),
        ("feed Time,feed ValueY,level Time,level ValueY", "{t},{v}"),
    ],
)
@pytest.mark.parametrize("inputs", [range(0, N, 2), CHANGES])
def test_signals_with_stamps_of_their_own_are_aligned(tmp_path, names, pair, inputs):
    left = lines(pair.replace("{v}", "{u}"), inputs).splitlines()
    left += ["," * left[0].count(",")] * (N - len(left))
    right = lines(pair.replace("{v}", "{y}")).splitlines()
    text = names + "\n" + "".join(f"{a},{b}\n" for a, b in zip(left, right, strict=True))
    assert_log(read(tmp_path, text))
    assert_log(read(tmp_path, text, resample=True, dt=5))
    if "level time" in names:
        assert_log(read(tmp_path, text, time="level time"))


def test_a_few_stamps_in_a_long_file_are_found(tmp_path):
    times = pd.date_range("2024-01-13", periods=2000, freq="h")
    left = ["2024-01-13 00:00:00,1", "2024-01-15 00:00:00,2"] + [","] * 1998
    text = "".join(f"{a},{t},{k}\n" for k, (a, t) in enumerate(zip(left, times, strict=True)))
    record = read(tmp_path, "t1,feed,t2,level\n" + text)
    assert_log(record, 1 + (np.arange(2000) >= 48), range(2000), 3600)


def test_a_date_of_calibration_is_not_the_next_signals_time(tmp_path):
    text = lines("{t},{u},2023-01-20 10:00,{y}", range(9)) + lines(
        "{t},{u},2023-08-21 10:00,{y}", range(9, N)
    )
    assert_log(read(tmp_path, "time,feed,calibrated,level\n" + text))


def test_rows_may_get_shorter_where_a_tag_has_ended(tmp_path):
    rests = [f",{TIMES[k]},{FEED[k]}" for k in CHANGES] + [""] * (N - len(CHANGES))
    rows = [f"{t},{y}{rest}\n" for t, y, rest in zip(TIMES, LEVEL, rests, strict=True)]
    assert_log(read(tmp_path, "time,level,time,feed\n" + "".join(rows)))


@pytest.mark.parametrize("options", [{}, {"resample": True}, {"time": False}])
@pytest.mark.parametrize("empty", ["", "null"])
def test_an_input_that_is_logged_on_change_is_held(tmp_path, options, empty):
    feed = np.repeat([2.0, 7.5], [3, N - 3])
    rows = [f"{TIMES[k]},{feed[k] if k in (0, 3) else empty},{LEVEL[k]}\n" for k in range(N)]
    record = read(tmp_path, "time,feed,level\n" + "".join(rows), **options)
    assert_log(record, u=feed, dt=None if "time" in options else 5)


def test_a_change_may_have_a_row_of_its_own(tmp_path):
    rows = [(5 * k, "", LEVEL[k]) for k in range(N)] + [(5 * k - 2, FEED[k], "") for k in CHANGES]
    text = "".join(f"{t},{u},{y}\n" for t, u, y in sorted(rows))
    assert_log(read(tmp_path, "time,feed,level\n" + text))


def test_an_outage_of_an_input_is_not_held(tmp_path):
    rows = [f"{TIMES[k]},{'' if 5 <= k < 25 else FEED[k]},{LEVEL[k]}\n" for k in range(N)]
    assert_log(read(tmp_path, "time,feed,level\n" + "".join(rows)), u=gapped(FEED, range(5, 25)))


@pytest.mark.parametrize(
    ("names", "row", "good", "bad", "is_for_the_row"),
    [
        ("feed,Quality,level,Quality", "{u},{good},{y},{mark}", "Good", "Bad", False),
        ("Q,feed,Q,level", "{good},{u},{mark},{y}", "192", "24", False),
        ("feed,level,feed_q,level_q", "{u},{y},{good},{mark}", "0", "1", False),
        ("level.Status,feed,level", "{mark},{u},{y}", "OK", "Comm Fail", False),
        ("feed,level,level StatusCode", "{u},{y},{mark}", "0x00000000", "0x80050000", False),
        ("feed,level,level Questionable", "{u},{y},{mark}", "False", "True", False),
        ("feed,level,Valid", "{u},{y},{mark}", "1", "0", True),
        ("feed,level,x", "{u},{y},{mark}", "Good", "UncertainLastUsableValue", True),
    ],
)
def test_a_quality_column_makes_gaps(tmp_path, names, row, good, bad, is_for_the_row):
    text = f"time,{names}\n" + "".join(
        f"{TIMES[k]},"
        + row.format(u=FEED[k], y=LEVEL[k], good=good, mark=bad if k in LOST else good)
        + "\n"
        for k in range(N)
    )
    record = read(tmp_path, text)
    assert_log(record, gapped(FEED) if is_for_the_row else FEED, gapped(LEVEL))
    assert noted(record, "'level'", "3 value(s)", bad, "quality=False")
    assert_log(read(tmp_path, text, quality=False))


def test_a_tags_quality_makes_gaps(tmp_path):
    rows = [
        f"level,{TIMES[k]},{LEVEL[k] * (k not in LOST)},{int(k not in LOST)}\n" for k in range(N)
    ]
    text = "VarName,TimeString,VarValue,Validity\n" + "".join(rows) + lines("feed,{t},{u},1")
    assert_log(read(tmp_path, text), y=gapped(LEVEL))


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("quality", LEVEL),
        ("feed status", FEED > 3),
        ("State", ["Heating", "Error", "Cooling"] * 10),
        ("pump status", ["OK", "OK", "Fault"] * 10),
    ],
)
def test_a_column_that_is_not_of_the_datas_quality_makes_no_gaps(tmp_path, name, cells):
    frame = pd.DataFrame({"time": TIMES, "feed": FEED, "level": LEVEL, name: cells})
    assert_log(read(tmp_path, frame.to_csv(index=False)))


@pytest.mark.parametrize(
    ("on", "off"), [("ON", "OFF"), ("True", "false"), ("OPEN", "Closed"), ("1", "Off")]
)
def test_states_are_one_and_zero(tmp_path, on, off):
    cells = ["Bad" if k in LOST else on if FEED[k] > 3 else off for k in range(N)]
    text = "Skid 4\nfeed,level\n" + "".join(f"{u},{y}\n" for u, y in zip(cells, LEVEL, strict=True))
    assert_log(read(tmp_path, text), u=gapped(FEED > 3), dt=None)


def test_a_state_among_other_numbers_is_a_gap(tmp_path):
    assert_array_equal(read(tmp_path, "feed,level\n40,1\nOFF,2\n50,3\n").u[:, 0], [40, np.nan, 50])


@pytest.mark.parametrize("units", [("%", " °C"), (" m3/h", "mm"), ("\u00a0kg/s", " deg C")])
@pytest.mark.parametrize("mark", ".,")
def test_a_unit_in_every_cell_is_dropped_and_noted(tmp_path, units, mark):
    body = lines("{{u}}{};{{y}}{}".format(*units)).replace(".", mark)
    record = read(tmp_path, "Skid 4\nfeed;level\n" + body)
    assert_log(record, dt=None)
    assert noted(record, "'level'", repr(units[1].strip()))


def test_units_that_change_are_refused(tmp_path):
    with pytest.raises(ValueError, match=r"line 4.*'1.1 kW' is not in 'W'") as caught:
        read(tmp_path, "feed,level\n800 W,1\n900 W,2\n1.1 kW,3\n")
    assert "missing" not in str(caught.value)


@pytest.mark.parametrize(
    ("value", "rows"), [(-200, [4, 9]), (0, [4, 5]), (850, [4, 9]), (32767, [4])]
)
def test_a_likely_sentinel_is_named(tmp_path, value, rows):
    frame = pd.DataFrame({"time": TIMES, "feed": FEED * (np.arange(N) % 9 > 1), "level": LEVEL})
    frame.loc[rows, "level"] = value
    notes = [note for note in read(tmp_path, frame.to_csv(index=False)).notes if "missing=" in note]
    assert len(notes) == 1
    assert f"missing={value}" in notes[0]


def test_resampling_to_a_long_interval_filters_and_adds_no_delay():
    t = np.arange(1201.0)
    u, ripple = (t >= 615) * 4.0, np.cos(2 * np.pi * t / 6)  # which would alias to a constant 1
    frame = pd.DataFrame({"t": t, "u": u + ripple, "y": t / 100 + ripple})
    record = dpc.read_record(frame, "u", "y", resample=True, dt=60)
    assert_allclose(record.y[:, 0], np.arange(21) * 0.6, atol=1e-9)
    assert_allclose(record.u[:-1, 0], [0] * 10 + [3] + [4] * 9, atol=1e-9)
    assert noted(record, "aliasing")
