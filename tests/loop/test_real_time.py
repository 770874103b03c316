"""The loop on a plant floor: time, I/O faults, bounded logs and the CSV stream."""

import math
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from dpcfast.loop import _loop
from tests.clocks import Clock
from tests.systems import Linear

SETPOINTS = dpc.random_steps(3000, low=-1, high=1, hold=20)


class Proportional:
    def step(self, y, setpoint):
        return setpoint - 0.5 * y


class Rig:
    """Only `measure` and `apply`. `trouble` maps (method, sample) to a reading or an exception."""

    def __init__(self, trouble=None):
        self.y, self.got, self.trouble = 0.0, [], trouble or {}

    def troubled(self, method, value):
        value = self.trouble.get((method, len(self.got)), value)
        if isinstance(value, BaseException):
            raise value
        return value

    def measure(self):
        return self.troubled("measure", self.y)

    def apply(self, u):
        self.got.append(self.troubled("apply", u))
        self.y = 0.8 * self.y + 0.2 * u[0]
        return True


def paced(monkeypatch, clock, work, n_samples, **options):
    monkeypatch.setattr(_loop, "time", clock)
    starts = []

    def begin(k):
        starts.append(clock.now - 5000)
        clock.now += work(k)

    log = dpc.run_loop(
        Rig(), Proportional(), [1], n_samples=n_samples, before_sample=begin, **options
    )
    return log, np.array(starts)


def test_oversleeping_never_adds_up(monkeypatch):
    log, starts = paced(monkeypatch, Clock(1e-4), lambda k: 3e-4, 10_000, period=1e-3)
    assert_allclose(starts[1:], np.arange(1, 10_000) * 1e-3 + 1e-4, atol=1e-8)
    assert_allclose(log.lateness[1:], 1e-4, atol=1e-8)
    assert log.missed_deadlines == 0


@pytest.mark.parametrize(
    ("catch_up", "expected", "missed"),
    [
        (True, [0, 1, 4.3, 4.4, 4.5, 5], [0, 1, 1, 1, 0, 0]),
        (False, [0, 1, 4.3, 5, 6, 7], [0, 3, 0, 0, 0, 0]),
    ],
)
def test_a_stall_misses_deadlines(monkeypatch, catch_up, expected, missed):
    log, starts = paced(
        monkeypatch, Clock(), lambda k: 3.3 if k == 1 else 0.1, 6, period=1, catch_up=catch_up
    )
    assert_allclose(starts, expected)
    assert list(log.missed) == missed
    assert log.missed_deadlines == log.totals.missed_deadlines == 3


def test_scores_are_their_definitions():
    class Ramp:
        def step(self, y, setpoint):
            return [y[0] + 1, -1]

    log = dpc.run_loop(
        Linear(np.zeros((2, 2)), np.eye(2), np.eye(2)), Ramp(), [[1, np.nan]] * 2 + [[0, 1]] * 2
    )
    assert_array_equal(log.y, [[0, 0], [1, -1], [2, -1], [3, -1]])
    assert (log.iae, log.e_t, log.delta_u) == (1 + 0 + 4 + 5, 2.5, 3)
    late = log.between(2)
    assert (late.iae, late.e_t, late.delta_u, list(late.time)) == (9, 4.5, 2, [2, 3])
    assert_array_equal(
        log.latency_percentiles([50, 100]), [np.median(log.latency), log.latency.max()]
    )
    with pytest.raises(ValueError, match="stop must be an integer from 2 to 4"):
        log.between(2, 9)


@pytest.mark.parametrize("max_rows", [1, 7, 1024, 1500])
def test_a_bounded_log_keeps_the_latest_rows_and_the_totals_of_all(max_rows):
    trouble = {("measure", 5): None, ("measure", 2999): np.inf}
    whole = dpc.run_loop(Rig(trouble), Proportional(), SETPOINTS)
    log = dpc.run_loop(Rig(trouble), Proportional(), SETPOINTS, max_rows=max_rows)
    for name in ("time", "y", "u", "setpoint", "status"):
        assert_array_equal(getattr(log, name), getattr(whole, name)[-max_rows:])
    assert log.delta_u == whole.between(3000 - max_rows).delta_u
    errors = np.delete(np.abs(whole.y - SETPOINTS), [5, 2999])
    totals = log.totals
    assert (totals.n_samples, totals.n_faults) == (3000, 2)
    assert_allclose([totals.iae, totals.e_t], [errors.sum(), errors.mean()])
    assert totals.delta_u == pytest.approx(np.abs(np.diff(whole.u, axis=0)).sum())


def test_a_users_controller_cannot_send_nan_to_the_plant():
    plant = Rig({("measure", 1): np.nan})
    log = dpc.run_loop(plant, Proportional(), [np.nan, 1, 1, np.nan, 1])
    assert list(log.status) == [
        "controller_failed",
        "ok",
        "bad_measurement",
        "controller_failed",
        "ok",
    ]
    assert_array_equal(plant.got, log.u[1:])
    assert_array_equal(log.u[:4, 0], [np.nan, 1, 1, 1])


@pytest.mark.parametrize(("method", "rows"), [("measure", 40), ("apply", 41)])
def test_an_io_error_carries_the_log_and_leaves_the_stream_whole(method, rows, tmp_path):
    whole, path = dpc.run_loop(Rig(), Proportional(), SETPOINTS[:50]), tmp_path / "log.csv"
    with pytest.raises(TimeoutError, match="no answer") as caught:
        dpc.run_loop(
            Rig({(method, 40): TimeoutError("no answer")}), Proportional(), SETPOINTS, csv=path
        )
    log = caught.value.loop_log
    assert (len(log), log.ended_by) == (rows, "error")
    assert_array_equal(log.u[:40], whole.u[:40])
    assert list(log.status[40:]) == ["plant_failed"] * (rows - 40)
    assert_array_equal(pd.read_csv(path, dtype=object)["u1"].astype(float), log.u[:, 0])


def test_an_error_before_any_row_gives_an_empty_log_and_blocks_no_retry(tmp_path):
    with pytest.raises(OSError, match="down") as caught:
        dpc.run_loop(
            Rig({("measure", 0): OSError("down")}), Proportional(), [1], csv=tmp_path / "a"
        )
    assert "0 samples" in repr(caught.value.loop_log)
    assert len(dpc.run_loop(Rig(), Proportional(), [1], csv=tmp_path / "a")) == 1


def test_the_stream_has_every_row_as_it_happens_and_names_stay_text(tmp_path):
    plant, path, lines = Rig({("measure", 3): -np.inf}), tmp_path / "log.csv", []
    plant.input_names, plant.output_names = ["=cmd()"], ["T, °C"]
    log = dpc.run_loop(
        plant,
        Proportional(),
        SETPOINTS[:30],
        csv=path,
        max_rows=5,
        before_sample=lambda k: lines.append(path.read_bytes().count(b"\n")),
    )
    assert lines == [0, *range(2, 31)]
    table = dpc.read_table(path)
    assert list(table)[:5] == ["sample", "timestamp", "T, °C", "'=cmd()", "T, °C_setpoint"]
    assert (table["status"][3], np.isnan(table["T, °C"][3])) == ("bad_measurement", True)
    record = dpc.read_record(path, inputs=["'=cmd()"], outputs=["T, °C"])
    assert_allclose(record.u, plant.got, rtol=1e-15)
    assert pd.Timestamp(table["timestamp"][29]).timestamp() == pytest.approx(
        log.timestamp[-1], abs=1e-5
    )

    before = path.read_bytes()
    with pytest.raises(FileExistsError, match="give another path"):
        dpc.run_loop(plant, Proportional(), [1], csv=path)
    assert path.read_bytes() == before


def test_an_overridden_input_is_what_the_log_and_the_stream_hold(tmp_path):
    class Limited(Rig):
        def apply(self, u):
            super().apply(np.minimum(u, 0.3))

        def applied(self):
            return self.got[-1] if self.got else None

    plant = Limited()
    log = dpc.run_loop(plant, Proportional(), SETPOINTS[:1500], csv=tmp_path / "log.csv")
    assert_array_equal(log.u[:-1], plant.got[:-1])
    assert_allclose(pd.read_csv(tmp_path / "log.csv")["u1"], log.u[:, 0])
    assert log.totals.delta_u == pytest.approx(log.delta_u)


def test_a_real_plant_is_sent_only_the_manipulated_inputs():
    class Loaded(Rig):
        input_names = ("u2",)

        def apply(self, u):
            super().apply(u + 0.4)

    model = Linear(0.8, [[0.2, 0.2]], 1)
    plant, controller = Loaded(), dpc.PNMPC(model, u0=0, disturbances=[0], d0=0)
    log = dpc.run_loop(plant, controller, np.ones(60), disturbances=lambda k: 0.4)
    assert log.input_names == ("u1", "u2")
    assert np.shape(plant.got) == (60, 1)
    assert_allclose(log.u[-1], [0.4, 0.6], atol=1e-4)


def test_an_endless_run_in_a_thread_ends_on_its_event():
    stop, logs = threading.Event(), []

    def live_setpoint(k):
        if k == 24:
            stop.set()
        return k

    thread = threading.Thread(
        target=lambda: logs.append(dpc.run_loop(Rig(), Proportional(), live_setpoint, stop=stop))
    )
    thread.start()
    thread.join()
    assert logs[0].ended_by == "stop"
    assert_array_equal(logs[0].setpoint[:, 0], range(25))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"plant": object()}, "must have measure"),
        ({"controller": print}, "must have step"),
        ({"setpoints": None}, "needs setpoints"),
        ({"setpoints": math.sin, "preview": True}, "preview needs rows"),
        ({"n_samples": 2.5}, "n_samples"),
        ({"max_rows": 0}, "max_rows"),
        ({"resume": True}, "need checkpoint"),
        ({"checkpoint": "state"}, "controller with get_state"),
        ({"csv": True}, "csv must be the path"),
        ({"csv": "same", "checkpoint": "./same"}, "two files"),
        ({"stop": True}, "threading.Event"),
        ({"before_sample": 3}, "before_sample"),
        ({"on_signal": "ignore"}, "on_signal"),
    ],
)
def test_bad_options_touch_neither_plant_nor_disk(arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plant = Rig()
    with pytest.raises(ValueError, match=message):
        dpc.run_loop(
            **({"plant": plant, "controller": Proportional(), "setpoints": [1]} | arguments)
        )
    assert not plant.got
    assert not list(tmp_path.iterdir())
