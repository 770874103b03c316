"""A loop's log on a disk that fills or hangs, and in the hands of logrotate."""

import os
import threading

import numpy as np
import pandas as pd
import pytest

import dpcfast as dpc
from dpcfast.loop import _disk_worker
from dpcfast.loop._log_file import LogFile

needs_a_full_device = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="no /dev/full")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.csv"


def run(path, n_samples, events=None, **options):
    plant = dpc.plants.LinearPlant.from_lags([[1]], 5)
    pid = dpc.PID(dpc.PIDSettings(1, 5), u0=0)

    def before_sample(k):
        if event := (events or {}).get(k):
            event()

    options |= {"n_samples": n_samples, "before_sample": before_sample}
    return dpc.run_loop(plant, pid, [1], csv=path, **options)


def samples(path):
    return pd.read_csv(path)["sample"].tolist()


def test_the_log_rotates_under_its_cap_and_keeps_the_latest_rows(path):
    sizes = []

    def measure():
        sizes.append(sum(part.stat().st_size for part in path.parent.iterdir()))

    run(path, 600, dict.fromkeys(range(600), measure), csv_megabytes=0.02)
    parts = [path.with_name(f"log.{n}.csv") for n in range(9, 0, -1)] + [path]
    assert set(path.parent.iterdir()) == set(parts)
    assert 18_000 < max(sizes) <= 20_000
    kept = [sample for part in parts for sample in samples(part)]
    assert kept == list(range(600 - len(kept), 600))


def test_a_log_behind_a_link_rotates_on_its_own_disk(path):
    (disk := path.parent / "disk").mkdir()
    path.symlink_to(disk / "big.csv")
    run(path, 50, csv_megabytes=0.02)
    assert set(path.parent.iterdir()) == {path, disk}
    assert samples(disk / "big.1.csv")[-1] + 1 == samples(path)[0]


def test_with_no_cap_it_never_rotates(path):
    run(path, 600)
    assert (list(path.parent.iterdir()), len(samples(path))) == ([path], 600)


@pytest.mark.parametrize("period", [None, 30])
@pytest.mark.parametrize("act", ["empty", "move", "delete"])
def test_a_log_that_is_emptied_or_taken_away_starts_again_with_its_header(path, clock, act, period):
    event = {
        "empty": lambda: os.truncate(path, 0),
        "move": lambda: path.rename(path.with_suffix(".old")),
        "delete": path.unlink,
    }[act]
    run(path, 8, {5: event}, period=period)
    assert samples(path) == [5, 6, 7]
    run(path, 2, append=True)
    assert samples(path) == [5, 6, 7, 0, 1]


def test_rows_that_lost_their_header_are_set_aside(path):
    run(path, 3)
    rows = path.read_bytes().partition(b"\n")[2]
    path.write_bytes(rows)
    run(path, 2, append=True)
    assert samples(path) == [0, 1]
    assert path.with_name("log.1.csv").read_bytes() == rows


def test_a_torn_header_is_completed(path):
    path.write_bytes(b"sample,time")
    run(path, 2, append=True)
    assert samples(path) == [0, 1]


def test_a_file_of_another_kind_that_takes_the_logs_place_is_left_alone(path):
    with pytest.warns(RuntimeWarning, match="not this loop's log"):
        assert len(run(path, 5, {2: lambda: path.write_text("a,b\n1,2\n")})) == 5
    assert path.read_text() == "a,b\n1,2\n"


def test_two_loops_cannot_share_a_log(path):
    def second():
        with pytest.raises(ValueError, match="running already"):
            run(path, 1, append=True)

    run(path, 4, {2: second})
    assert samples(path) == [0, 1, 2, 3]


@needs_a_full_device
def test_a_full_disk_warns_once_and_the_log_goes_on_when_there_is_room(path):
    path.symlink_to("/dev/full")
    with pytest.warns(RuntimeWarning, match="log.csv: No space left.*the loop goes on") as caught:
        log = run(path, 8, {6: path.unlink})
    assert (len(log), len(caught), len(log.write_errors)) == (8, 1, 1)
    assert samples(path) == [6, 7]


def test_a_mistake_in_a_path_stops_a_new_run_but_not_a_resumed_one(tmp_path):
    options = {"path": tmp_path / "gone" / "log.csv", "checkpoint": tmp_path / "state.npz"}
    with pytest.raises(FileNotFoundError):
        run(n_samples=2, **options)
    run(None, 2, checkpoint=options["checkpoint"])
    with pytest.warns(RuntimeWarning, match="cannot write the CSV file"):
        assert len(run(n_samples=4, resume=True, **options)) == 2


def test_a_disk_that_hangs_holds_up_no_sample(path, clock, monkeypatch):
    append, is_free = LogFile.append, threading.Event()
    monkeypatch.setattr(LogFile, "append", lambda *given: is_free.wait(60) and append(*given))
    monkeypatch.setattr(_disk_worker, "_MOST_WAITING", 20)
    with pytest.warns(RuntimeWarning, match="does not keep up"):
        log = run(path, 30, {29: is_free.set}, period=1e-3)
    assert len(log) == 30
    assert samples(path)[:20] == list(range(20))


@pytest.mark.parametrize("cap", [0, -1, np.nan, "1", [1, 2]])
def test_an_odd_cap_is_refused(path, cap):
    with pytest.raises(ValueError, match="csv_megabytes"):
        run(path, 1, csv_megabytes=cap)
