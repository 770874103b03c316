"""`dpcfast fit` on the logs of a single loop. All are simulated."""

import json

import numpy as np
import pytest
from scipy.signal import lfilter

import dpcfast as dpc
from dpcfast.cli import main
from examples.feedback_logs import closed_loop

FLAGS = ["--inputs", "valve", "--outputs", "temp", "--jobs", "1", "--json"]
QUICK = [*FLAGS, "--models", "process", "--no-report"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def plant(u):
    """Gain 1.5, a lag of 10 samples and a dead time of 4."""
    pole = np.exp(-0.1)
    y = lfilter([0] * 5 + [1.5 * (1 - pole)], [1, -pole], u - u[0])
    return 20 + 1.5 * u[0] + y + 0.02 * np.random.default_rng(len(u)).normal(size=len(u))


def write(name, u, y=None, dt=2):
    table = np.column_stack([dt * np.arange(len(u)), u, plant(u) if y is None else y])
    np.savetxt(name, table, "%.4f", ",", header="time,valve,temp", comments="")


def steps(n, seed=0):
    return dpc.random_steps(n, low=40, high=50, hold=(15, 40), seed=seed)[:, 0]


def fitted(capsys, *arguments, status=0):
    assert main(["fit", *arguments]) == status
    printed = capsys.readouterr()
    return json.loads(printed.out), printed.err


@pytest.mark.parametrize("start", [20, 170])
def test_one_step_is_fitted_whole_and_gives_pid_settings(capsys, folder, start):
    write("log.csv", 40 + 5.0 * (np.arange(220) >= start))
    result, text = fitted(capsys, "log.csv", *FLAGS)
    assert result["test"] == {}
    assert "no hold-out" in result["warnings"][0]
    assert "no hold-out" in (folder / "log-report.html").read_text()
    found = [result["process"][name] for name in ("gain", "time_constant", "dead_time")]
    assert found == pytest.approx([1.5, 20, 8], rel=0.03)
    assert result["pid"]["gain"] == dpc.pid_settings(dpc.load("log.npz")).gain
    assert "integral time" in text


@pytest.mark.parametrize("holdout", ["0.3", "0"])
@pytest.mark.parametrize("seed", range(3))
def test_an_output_that_only_drifts_gets_no_pid_settings(capsys, seed, holdout):
    write("log.csv", steps(400), 70 + np.random.default_rng(seed).normal(0, 0.1, 400).cumsum())
    result, text = fitted(capsys, "log.csv", *FLAGS, "--no-report", "--holdout", holdout)
    assert result["pid"] is None
    assert "There are no PID settings: the model failed its test" in text


def test_another_family_gets_them_from_its_step_response(capsys):
    write("log.csv", steps(400))
    result, text = fitted(capsys, "log.csv", *FLAGS, "--models", "subspace", "--no-report")
    assert result["process"]["dead_time"] == pytest.approx(8, abs=0.3)
    assert "At the mean input, the model has gain 1." in text


def test_a_holdout_of_zero_fits_all_rows(capsys):
    write("log.csv", steps(400))
    result, text = fitted(capsys, "log.csv", *QUICK, "--holdout", "0")
    assert (result["test"], result["warnings"]) == ({}, [])
    assert "with no hold-out" in text


@pytest.mark.parametrize("extra", [["--models", "subspace"], ["--no-tune"]])
def test_a_log_that_shows_only_the_controller_saves_nothing(capsys, folder, extra):
    record = closed_loop("no excitation", 2)[0]
    write("log.csv", record.u, record.y)
    flags = [flag for flag in FLAGS if flag not in ("--jobs", "1")]
    result, _ = fitted(capsys, "log.csv", *flags, *extra, status=1)
    assert "seems to follow" in result["warnings"][0]
    assert "only the controller" in result["error"]
    assert [path.name for path in folder.iterdir()] == ["log.csv"]


def test_a_freeze_in_the_held_out_rows_is_named_and_not_scored(capsys):
    y = plant(u := steps(600))
    y[500:560] = y[499]
    write("log.csv", u, y)
    result, _ = fitted(capsys, "log.csv", *QUICK)
    assert "rows 500 to 559" in result["warnings"][0]
    assert result["test"]["temp"]["rmse"] < 0.03


def test_several_files_are_experiments(capsys):
    write("monday.csv", steps(300))
    write("tuesday.csv", steps(250, seed=1) + 20)
    result, _ = fitted(capsys, "monday.csv", "tuesday.csv", *QUICK)
    log = result["log"]
    assert (log["experiments"], log["rows"] - log["rows_with_missing_values"]) == (2, 550)
    assert dpc.load("monday.npz").gain_ == pytest.approx(1.5, rel=0.01)


@pytest.mark.parametrize(
    ("second", "extra", "message"),
    [
        ("slow.csv", [], "slow.csv: its sample time is 5 s, but that of a.csv is 2 s"),
        ("./a.csv", [], "is given twice"),
        ("absent.csv", [], "absent.csv"),
        ("slow.csv", ["--save", "slow.csv", "--force"], "is the log itself"),
    ],
)
def test_files_that_do_not_go_together(capsys, second, extra, message):
    write("a.csv", steps(300))
    write("slow.csv", steps(300), dt=5)
    assert message in fitted(capsys, "a.csv", second, *QUICK, *extra, status=1)[0]["error"]
