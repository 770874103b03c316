"""Stopping a loop, by any means, and going on."""

import json
import math
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from dpcfast.loop import _checkpoint
from tests.control.controllers import KINDS, MPC_KINDS, make_controller, make_plant, setpoint
from tests.loop.platform_loop import platform_run
from tests.systems import Linear

SETPOINTS = dpc.random_steps(60, low=-1, high=1, hold=7)
ROOT = Path(__file__).parents[2]


@pytest.fixture
def files(tmp_path):
    return {"csv": tmp_path / "log.csv", "checkpoint": tmp_path / "state.npz"}


def run(kind="inverse", plant=None, **options):
    targets = SETPOINTS * setpoint(kind, 1)
    return dpc.run_loop(plant or make_plant(), make_controller(kind), targets, **options)


@pytest.mark.parametrize("kind", KINDS + MPC_KINDS)
def test_a_resumed_run_is_the_unbroken_one(kind, files):
    whole = run(kind)
    run(kind, n_samples=23, **files)
    rest = run(kind, resume=True, **files)
    assert rest.first_sample == 23
    assert_array_equal(rest.u, whole.u[23:])
    assert rest.totals.n_samples == 60
    assert (rest.totals.iae, rest.totals.delta_u) == pytest.approx((whole.iae, whole.delta_u))
    assert_array_equal(pd.read_csv(files["csv"], converters={"u1": float})["u1"], whole.u[:, 0])
    assert len(run(kind, resume=True, **files)) == 0


def start_run(kind, files, rows, **options):
    """Another process, once it has streamed `rows` rows."""
    arguments = {name: str(path) for name, path in files.items()} | options
    code = (
        "from tests.loop.platform_loop import platform_run\n"
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"print(platform_run({kind!r}, **{arguments!r}).ended_by)"
    )
    child = subprocess.Popen(
        [sys.executable, "-c", code], cwd=ROOT, stdout=subprocess.PIPE, text=True
    )
    while not files["csv"].exists() or files["csv"].read_bytes().count(b"\n") <= rows:
        assert child.poll() is None
        time.sleep(0.002)
    return child


@pytest.mark.parametrize("kind", ["inverse", "PNMPC"])
def test_sigkill_twice_and_resume_gives_the_inputs_of_an_unbroken_run(kind, files):
    whole = platform_run(kind)
    for rows, resume in ((60, False), (250, True)):
        with start_run(kind, files, rows, period=0.01, checkpoint_every=1, resume=resume) as child:
            child.kill()
        assert child.returncode == -signal.SIGKILL
    rest = platform_run(kind, resume=True, **files)
    assert 0 < rest.first_sample < 600
    assert_array_equal(rest.u, whole.u[rest.first_sample :])
    table = pd.read_csv(files["csv"], converters={"u_ch1": float, "u_ch2": float})
    assert set(table["sample"]) == set(range(600))
    assert_array_equal(table[["u_ch1", "u_ch2"]], whole.u[table["sample"]])


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_ends_a_long_wait_cleanly(name, files):
    with start_run("inverse", files, 1, period=3600) as child:
        child.send_signal(getattr(signal, name))
        assert child.communicate(timeout=60)[0].strip() == name
    assert child.returncode == 0
    assert platform_run("inverse", resume=True, n_samples=3, **files).first_sample == 1


@pytest.fixture
def ctrl_c():
    """A test run in the background starts with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def signalling(*numbers):
    """A plant that gets these signals in the middle of sample 9."""
    plant, count = make_plant(), iter(range(10**6))
    step = plant.step

    def interrupted(u):
        for number in numbers if next(count) == 9 else ():
            signal.raise_signal(number)
        return step(u)

    plant.step = interrupted
    return plant


@pytest.mark.parametrize(
    ("number", "raised"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)]
)
def test_a_plain_run_finishes_the_sample_and_then_ends_the_program(number, raised, ctrl_c):
    with pytest.raises(raised) as caught:
        run(plant=signalling(number))
    assert list(caught.value.loop_log.status) == ["ok"] * 10
    for options in ({"on_signal": "return"}, {"n_samples": math.inf}):
        log = run(plant=signalling(number), **options)
        assert (len(log), log.ended_by) == (10, number.name)


def test_a_second_signal_breaks_out_of_the_sample(ctrl_c):
    with pytest.raises(KeyboardInterrupt) as caught:
        run(plant=signalling(signal.SIGINT, signal.SIGINT), on_signal="return")
    assert caught.value.loop_log.status[-1] == "plant_failed"


def test_a_programs_own_handler_is_left_to_it():
    seen = []
    before = signal.signal(signal.SIGTERM, lambda number, frame: seen.append(number))
    try:
        assert run(plant=signalling(signal.SIGTERM)).ended_by == "end"
    finally:
        signal.signal(signal.SIGTERM, before)
    assert seen == [signal.SIGTERM]


@pytest.mark.parametrize("method", ["measure", "step"])
def test_an_io_error_leaves_a_checkpoint_to_go_on_from(method, files):
    plant, count = make_plant(), iter(range(100))
    works = getattr(plant, method)

    def failing(*u):
        if next(count) == 35:
            raise ConnectionError("link down")
        return works(*u)

    setattr(plant, method, failing)
    with pytest.raises(ConnectionError):
        run(plant=plant, checkpoint_every=10, **files)
    rest = run(resume=True, **files)
    assert rest.first_sample == 35 if method == "measure" else 10 <= rest.first_sample <= 35
    assert_array_equal(rest.u, run().u[rest.first_sample :])


def test_a_real_plant_is_taken_over_where_it_now_is(files):
    class Real:
        def measure(self):
            return 0.0

        def applied(self):
            return self.u

        def apply(self, u):
            self.u = u

    plant = Real()
    for plant.u, end, resume in ((0, 20, False), (-1.5, 21, True)):
        controller = dpc.PNMPC(Linear(0.7, 0.3, 1), u0=0, du_max=0.1)
        log = dpc.run_loop(plant, controller, [1], n_samples=end, resume=resume, **files)
    assert log.u[0, 0] == pytest.approx(-1.4)


def test_a_failing_disk_keeps_the_last_checkpoint_and_the_loop(files, monkeypatch):
    def break_disk(k):
        if k == 0:
            monkeypatch.setattr(os, "fsync", lambda file: os.close(-1))

    with pytest.warns(RuntimeWarning, match="cannot write the checkpoint"):
        log = run(checkpoint=files["checkpoint"], checkpoint_every=5, before_sample=break_disk)
    monkeypatch.undo()
    assert (len(log), len(log.write_errors)) == (60, 1)
    assert_array_equal(run(checkpoint=files["checkpoint"], resume=True).u, log.u)


def test_a_slow_disk_holds_up_no_sample(files, monkeypatch):
    write, reached = _checkpoint.Checkpoint.write, []

    def slow(checkpoint, snapshot):
        for _ in range(3000):
            if len(reached) in (0, 60):
                break
            time.sleep(0.01)
        written_at.append(len(reached))
        write(checkpoint, snapshot)

    written_at = []
    monkeypatch.setattr(_checkpoint.Checkpoint, "write", slow)
    run(checkpoint_every=1, before_sample=reached.append, **files)
    assert set(written_at) == {0, 60}


def test_a_torn_last_line_spoils_no_new_row(files):
    run(n_samples=5, **files)
    files["csv"].write_bytes(files["csv"].read_bytes() + b"5,20")
    run(resume=True, **files)
    assert list(pd.read_csv(files["csv"]).dropna()["sample"]) == list(range(60))


def test_a_wrong_start_is_refused_and_loses_nothing(files, tmp_path):
    with pytest.raises(FileNotFoundError, match="no checkpoint"):
        run(resume=True, **files)
    run(n_samples=5, **files)
    other, saved = tmp_path / "other.csv", tmp_path / "saved.npz"
    other.write_text("a,b\n1,2\n")
    make_controller("inverse").save(saved)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for error, message, call in [
        (FileExistsError, "resume=True", lambda: run(**files)),
        (ValueError, "cannot resume from", lambda: run("IMC", resume=True, **files)),
        (ValueError, "not this loop's log", lambda: run(resume=True, **files | {"csv": other})),
        (ValueError, "not a dpcfast file", lambda: run(resume=True, checkpoint=other)),
        (ValueError, "not a checkpoint", lambda: run(resume=True, checkpoint=saved)),
        (ValueError, "is a checkpoint", lambda: dpc.load(files["checkpoint"])),
    ]:
        with pytest.raises(error, match=message):
            call()
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("kind", KINDS)
def test_checkpoints_of_format_version_1_resume(kind, tmp_path):
    """The fixtures, with their models and what they gave when saved, are never regenerated."""
    name = kind.split()[-1].lower()
    folder = ROOT / "tests" / "fixtures" / "v1-loops"
    shutil.copy(folder / f"{name}-checkpoint.npz", tmp_path / "state.npz")
    saved = dpc.load(folder / f"{name}.npz") if name in ("esn", "narmax", "inverse") else None
    controller = saved if name == "inverse" else make_controller(kind, saved)
    log = dpc.run_loop(
        make_plant(),
        controller,
        [setpoint(kind, -0.4)],
        n_samples=15,
        checkpoint=tmp_path / "state.npz",
        resume=True,
    )
    assert (log.first_sample, log.totals.n_samples) == (5, 15)
    assert_allclose(log.u[:, 0], json.loads((folder / "inputs.json").read_text())[name], atol=1e-4)


def test_an_inverse_controller_of_format_version_1_opens(instruction_set):
    folder = ROOT / "tests" / "fixtures" / "v1-loops"
    log = dpc.run_loop(make_plant(), dpc.load(folder / "inverse.npz"), np.full(10, 0.5))
    assert_allclose(
        log.u[:, 0], json.loads((folder / "inputs.json").read_text())["saved"], atol=1e-8
    )


@pytest.mark.parametrize("kind", MPC_KINDS)
def test_mpc_checkpoints_of_format_version_1_resume(kind, tmp_path):
    name, folder = kind.split()[-1].lower(), ROOT / "tests" / "fixtures" / "v1-mpc"
    path = shutil.copy(folder / f"{name}-checkpoint.npz", tmp_path / "state.npz")
    saved = None if name == "plant" else dpc.load(folder / f"{name}.npz")
    options = {"n_samples": 25, "checkpoint": path, "resume": True}
    log = dpc.run_loop(make_plant(), make_controller(kind, saved), [-0.4], **options)
    assert log.first_sample == 10
    assert_allclose(log.u[:, 0], json.loads((folder / "inputs.json").read_text())[name], atol=1e-4)
