"""Large files are read in blocks, on several threads. Here the blocks are made small."""

import csv
import io
import os
import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import dpcfast as dpc
from dpcfast.reading import _blocks
from tests.reading.logs import FEED, LEVEL, TIMES, N, assert_log, gapped, lines, noted, read

NAMES, ROW = "time,feed,level\n", "{t},{u},{y}"


@pytest.fixture(autouse=True, params=[1, 3], ids=["one thread", "three threads"])
def small_blocks(request, monkeypatch):
    monkeypatch.setattr(_blocks, "ROWS", 7)
    monkeypatch.setattr(_blocks, "BYTES", 50)
    monkeypatch.setattr(_blocks, "_cores", lambda: request.param)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_no_row_is_lost_between_blocks(tmp_path, end):
    record = read(tmp_path, (NAMES + lines(ROW)).replace("\n", end).rstrip())
    assert_log(record)
    assert_array_equal(record.time, TIMES)


def test_stamps_of_several_shapes(tmp_path):
    row = "{t.day}.{t.month}.{t.year} {t.hour}:{t.minute}:{t.second},{u},{y}"
    assert_array_equal(read(tmp_path, NAMES + lines(row)).time, TIMES)


def test_durations(tmp_path):
    rows = (f"1 days 00:{k // 12:02}:{k % 12 * 5:02},{FEED[k]},{LEVEL[k]}\n" for k in range(N))
    assert_array_equal(read(tmp_path, NAMES + "".join(rows)).time, 86400 + 5 * np.arange(N))


def test_tags_that_each_block_meets_in_another_order(tmp_path):
    assert_log(read(tmp_path, "time,tag,value\n" + lines("{t},feed,{u}\n{t},level,{y}")))


def test_notes_and_errors_name_the_line_of_the_file(tmp_path):
    start, end = NAMES + lines(ROW, range(25)), lines(ROW, range(26, N))
    record = read(tmp_path, start + lines("{t},{u},Bad", [25]) + end)
    assert_log(record, y=gapped(LEVEL, [25]))
    assert noted(record, "'Bad'", "line 27")
    record = read(tmp_path, (start + lines("{t},{u},Störung", [25]) + end).encode("cp1252"))
    assert noted(record, "Line 27 is not UTF-8")
    with pytest.raises(ValueError, match=r"line 27, column 'level': '<0\.1'"):
        read(tmp_path, start + lines("{t},{u},<0.1", [25]) + end)


def test_cells_of_any_width_are_found_as_by_the_csv_module(tmp_path):
    rng, file = np.random.default_rng(0), io.StringIO()
    numbers = [[f"{x:.{rng.integers(4, 40)}f}" for x in row] for row in rng.normal(size=(300, 4))]
    writer = csv.writer(file)
    writer.writerow(["a", "note", "b", "c", "remark", "d"])
    for a, b, c, d in numbers:
        note, remark = ("x" * rng.integers(70) + ",y" * (rng.random() < 0.2) for _ in range(2))
        writer.writerow([a, note, b, c, remark, d])
    record = read(tmp_path, file.getvalue(), ["d", "a"], "c")
    expected = np.array([list(map(float, row)) for row in numbers])
    assert_array_equal(np.hstack([record.u, record.y]), expected[:, [3, 0, 2]])


def test_a_read_that_comes_up_short_loses_nothing(tmp_path, monkeypatch):
    whole = os.preadv
    monkeypatch.setattr(
        os, "preadv", lambda file, room, at: whole(file, [room[0][: 9 if at == 200 else 50]], at)
    )
    assert_log(read(tmp_path, NAMES + lines(ROW)))


def test_a_named_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_text, args=[NAMES + lines(ROW)], daemon=True)
    writer.start()
    assert_log(dpc.read_record(pipe, "feed", "level"))
    writer.join()


@pytest.mark.parametrize("failing", [0, 200, 400])
def test_a_failure_in_any_block_reaches_the_caller(tmp_path, monkeypatch, failing):
    whole = os.preadv

    def read_block(file, room, at):
        if at == failing:
            raise OSError("the disk failed")
        return whole(file, room, at)

    monkeypatch.setattr(os, "preadv", read_block)
    with pytest.raises(OSError, match="the disk failed"):
        read(tmp_path, NAMES + lines(ROW))
