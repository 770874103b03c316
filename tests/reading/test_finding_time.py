import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import dpcfast as dpc
from tests.reading.logs import (
    FEED,
    KEPT,
    LEVEL,
    TIMES,
    N,
    assert_log,
    gapped,
    lines,
    noted,
    read,
)

EPOCH = TIMES[0].timestamp()


def assert_gapped(record, dt=5):
    assert_log(record, gapped(FEED), gapped(LEVEL), dt)


@pytest.mark.parametrize(
    ("name", "spelling"),
    [
        ("when", "%a %b %d %H:%M:%S CEST %Y"),
        ("when", "%a %b %d %H:%M:%S %Y"),
        ("when", "%a %b %d %Y %H:%M:%S GMT+0000 (Coordinated Universal Time)"),
        ("when", "%A, %B %d, %Y %I:%M:%S\u202f%p"),
        ("when", "Mo, %d.%m.%Y %H:%M:%S"),
        ("when", "%d.%m.%y,%H:%M:%S"),
        ("when", "%H:%M:%S %d/%b/%Y"),
        ("when", "%I:%M:%S %p %m/%d/%Y"),
        ("when", "%Y-%m-%d-%H:%M:%S"),
        ("when", "%Y-%m-%d_%H-%M-%S"),
        ("when", "%Y_%m_%d_%H_%M_%S"),
        ("when", "%Y-%m-%d-%H.%M.%S.000000"),
        ("when", "%Y-%m-%d %H:%M:%S:000"),
        ("when", "%Y-%m-%d %H:%M:%S +0000 UTC"),
        ("when", "%Y-%m-%dT%H:%M:%S+00:00[Europe/London]"),
        ("when", "%Y-%m-%d %Hh%Mm%Ss"),
        ("when", "%Y-%m-%d %H%M%S"),
        ("when", "%Y%m%d-%H%M%S"),
        ("when", "%Y%m%d%H%M%S"),
        ("when", "%Y%m%dT%H%M%SZ"),
        ("when", "%d/%b/%Y:%H:%M:%S +0000"),
        ("when", "%d%b%Y:%H:%M:%S"),
        ("when", "%b %d, %Y @ %H:%M:%S.000"),
        ("when", "%Y年%m月%d日 %H:%M:%S"),
        ("when", "DT#%Y-%m-%d-%H:%M:%S"),
        ("when", "%d-ao\ufffdt-%Y %H:%M:%S"),
        ("when", "%d aoÃ»t %Y %H:%M:%S"),
        ("Date;Time", "%d/%m/%Y;%H.%M.%S"),
        ("Date;Time", "%Y%m%d;%H%M%S"),
        ("Clock;Day", "%H:%M:%S;%d.%m.%Y"),
        ("Date;Time;Millitm", "%m/%d/%Y;%H:%M:%S;0"),
        ("Date;Hour;Minute;Second", "%Y-%m-%d;%H;%M;%S"),
        ("YYYY;MM;DD;hh;mm;ss", "%Y;%m;%d;%H;%M;%S"),
        ("Tag;Monat;Jahr;Stunde;Minute;Sekunde", "%d;%m;%Y;%H;%M;%S"),
        ("year;doy;hour;min;sec", "%Y;%j;%H;%M;%S"),
        ("from;to;at", "2023-08-21 23:00:00;2023-08-22 02:00:00;%Y-%m-%d %H:%M:%S"),
    ],
)
def test_stamps_are_found_and_read(tmp_path, name, spelling):
    rows = [f"{TIMES[k].strftime(spelling)};{FEED[k]};{LEVEL[k]}\n" for k in KEPT]
    record = read(tmp_path, f"{name};feed;level\n" + "".join(rows))
    assert_gapped(record)
    assert_array_equal(record.time, TIMES - pd.Timedelta(hours=2 * ("CEST" in spelling)))


@pytest.mark.parametrize(
    ("name", "spell"),
    [
        *((name, str) for name in ("Seconds", "Sample Time", "X_Value", "Laufzeit", "x [s]")),
        *((name, lambda s: 1000 * s) for name in ("millis", "ElapsedMs", "Uptime (ms)")),
        ("Relative time [min]", lambda s: s / 60),
        ("ts", lambda s: EPOCH + s),
        ("logged", lambda s: int(EPOCH + s)),
        ("logged", lambda s: int(EPOCH + s) * 10**9),
        ("logged", lambda s: (int(EPOCH + s) + 62_135_596_800) * 10**7),
        ("logged", lambda s: f"{(EPOCH + s) / 86400 + 25569:.8f}"),
        ("Time", lambda s: f"{(EPOCH + s) / 86400 + 719529:.8f}"),
        ("since", lambda s: pd.Timedelta(seconds=86350 + s)),
        ("since", lambda s: pd.Timedelta(seconds=s - 50)),
        ("since", lambda s: datetime.timedelta(seconds=86350 + s)),
        ("since", lambda s: pd.Timedelta(seconds=s).isoformat()),
        ("since", lambda s: f"{s} sec"),
        ("since", lambda s: f"T#{s // 60}m{s % 60}s"),
        ("since", lambda s: f"2.00:{s // 60:02}:{s % 60:02}"),
        ("Time [min]", lambda s: f"{1000 * s} ms"),
        ("Time", lambda s: f"08.{s // 60:02}.{s % 60:02}"),
        ("Time (mm:ss)", lambda s: f"{s // 60}:{s % 60:02}"),
        ("Time", lambda s: f"{(58 + s // 60) % 60:02}:{s % 60:02}.0"),
        ("Minutes since start", lambda s: s / 60),
        ("Time (min.) from start", lambda s: s / 60),
        (
            "when",
            lambda s: f"{pd.Timestamp('2023-12-31 23:59') + pd.Timedelta(seconds=s):%b %d %T}",
        ),
        (
            "when",
            lambda s: f"{pd.Timestamp('2023-02-28 23:59') + pd.Timedelta(seconds=s):%m/%d %T}",
        ),
        ("hour;minute;second", lambda s: f"8;{s // 60};{s % 60}"),
        ("Started;Seconds", lambda s: f"2023-08-21 23:58:00;{s}"),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_other_times_are_found_and_read(tmp_path, name, spell, order):
    rows = [f"{FEED[k]};{LEVEL[k]};{spell(5 * int(k))}\n" for k in KEPT[::order]]
    assert_gapped(read(tmp_path, f"feed;level;{name}\n" + "".join(rows)))


def test_milliseconds_need_no_leading_zeros_after_a_colon(tmp_path):
    text = "time,feed,level\n" + "".join(f"08:00:00:{20 * k},1,{k}\n" for k in range(30))
    assert read(tmp_path, text).dt == 0.02


@pytest.mark.parametrize(
    ("name", "cell"),
    [("Dead time [s]", "{y}"), ("Sample time", "5"), ("Run hours", "{u}"), ("Min", "{y}")],
)
def test_a_signal_that_is_measured_in_time_is_not_the_time(tmp_path, name, cell):
    record = read(tmp_path, f"{name},feed,level\n" + lines(cell + ",{u},{y}"))
    assert_log(record, dt=None)
    assert noted(record, "Found no time")


def test_a_column_that_looks_like_time_and_is_not_used_is_named(tmp_path):
    record = read(tmp_path, "when,Elapsed,feed,level\n" + lines("{t},{s},{u},{y}"))
    assert noted(record, "Did not use 'Elapsed'")
    record = read(tmp_path, "Shift time,feed,level\n" + lines("week {k} early,{u},{y}"))
    assert noted(record, "Could not read 'Shift time'")
    record = read(tmp_path, "x,feed,level\n" + lines("{s},{u},{y}"))
    assert_log(record, dt=None)
    assert noted(record, "'x'", "rises evenly")


def test_a_counter_gives_the_order_and_the_gaps_but_no_sample_time(tmp_path):
    text = "No,feed,level\n" + lines("{k},{u},{y}", KEPT[::-1])
    assert_gapped(read(tmp_path, text), dt=None)
    assert len(read(tmp_path, text, time=False)) == len(KEPT)


@pytest.mark.parametrize(
    "digits",
    [
        pd.date_range("2024-01-20", periods=N).strftime("%Y%m%d"),
        pd.date_range("08:45", periods=N, freq="min").strftime("%H%M"),
    ],
)
def test_the_digits_of_a_date_or_clock_are_no_counter(digits):
    frame = pd.DataFrame({"x": digits, "feed": FEED, "level": LEVEL})
    assert_log(dpc.read_record(frame, "feed", "level"), dt=None)


def test_a_workbooks_durations_are_in_no_other_unit_than_their_own(tmp_path):
    book = openpyxl.Workbook()
    book.active.append([None, "Time [min]", "feed", "level"])
    for k in range(N):
        book.active.append([None, datetime.timedelta(seconds=5 * k), FEED[k], LEVEL[k]])
    book.save(tmp_path / "log.xlsx")
    assert_log(dpc.read_record(tmp_path / "log.xlsx", "feed", "level"))


def test_days_of_office_hours_are_the_same_samples_in_either_order(tmp_path):
    rows = [f"0{day}/03/2024 {9 + k // 6}:{k % 6}0,1,{k}\n" for day in (4, 5) for k in range(12)]
    record = read(tmp_path, "time,feed,level\n" + "".join(rows))
    assert [part.y[:, 0].tolist() for part in record.experiments()] == [list(range(12))] * 2
    assert record.time[-1] == np.datetime64("2024-03-05T10:50")
