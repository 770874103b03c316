import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import dpcfast as dpc
from dpcfast.cli import main

COLUMNS = ["--inputs", "feed", "steam", "--outputs", "T", "P"]
QUICK = ["fit", "log.csv", *COLUMNS, "--units", "60", "--no-tune", "--no-report"]
SEARCH = ["fit", "log.csv", *COLUMNS, "--models", "subspace", "--dead-time", "0", "--jobs", "1"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, record):
    monkeypatch.chdir(tmp_path)
    write(record.u, record.y)
    return tmp_path


def write(u, y):
    np.savetxt("log.csv", np.hstack([u, y]), delimiter=",", header="feed,steam,T,P", comments="")


def reported(capsys, name):
    return map(
        float, re.search(rf"^  {name} +(\S+) +(\S+)", capsys.readouterr().out, re.M).groups()
    )


def test_reports_the_free_run_error_of_rows_it_did_not_fit(record, capsys):
    assert main([*QUICK, "--dt", "2"]) == 0
    training, held_out = record.split(0.7)
    simulated = dpc.ESN(60).fit(training).simulate(held_out.u, held_out.y[:50])
    error, _ = reported(capsys, "T")
    assert error == pytest.approx(dpc.rmse(held_out.y[50:], simulated[50:])[0], rel=1e-3)
    saved = dpc.load("log.npz")
    assert (saved.input_names_, saved.dt_) == (("feed", "steam"), 2)
    assert dpc.r_squared(record.y, saved.simulate(record.u)).min() > 0.95


def test_gaps_in_both_parts_are_bridged(record, capsys):
    u, y = record.u.copy(), record.y.copy()
    u[[400, 1200, 1203]], y[1060] = np.nan, np.nan
    write(u, y)
    assert main(QUICK) == 0
    _, fit = reported(capsys, "P")
    assert fit > 0.9


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--outputs", "level"], "no column 'level'"),
        (["--outputs", "feed"], "named twice"),
        (["--holdout", "30"], "--holdout must be"),
        (["--holdout", "0.99"], "too little data"),
        (["--save", "mine.npz"], "add --force"),
        (["--save", "log.csv", "--force"], "is the log itself"),
        (["--report", "mine.npz"], "add --force"),
        (["--report", "log.csv", "--force"], "must be different files"),
        (["--horizon", "5"], "--horizon is for the search"),
        (["--save", "nowhere/model.npz"], "does not exist"),
    ],
)
def test_errors_are_one_line_and_touch_no_file(folder, capsys, extra, message):
    (folder / "mine.npz").write_text("mine")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main([*QUICK[:-1], *extra]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert message in line
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_force_replaces(folder):
    (folder / "mine.npz").write_text("mine")
    assert main([*QUICK, "--save", "mine.npz", "--force"]) == 0
    assert dpc.load("mine.npz").output_names_ == ("T", "P")


def test_the_search_never_sees_the_held_out_rows_and_the_saved_model_does(record, capsys):
    assert main([*SEARCH, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    training, held_out = record.split(0.7)
    search = dpc.identify(training, families=["subspace"], dead_time=0, jobs=1)
    assert [c["error"] for c in result["ranking"]] == pytest.approx(
        [c.error for c in search.ranking]
    )
    run = search.best.simulate(held_out.u, held_out.y[:50])
    assert result["test"]["P"]["rmse"] == pytest.approx(dpc.rmse(held_out.y[50:], run[50:])[1])
    whole = dpc.Subspace(**search.best.options).fit(record)
    assert dpc.load(result["saved"]).gain_ == pytest.approx(whole.gain_)
    assert result["report"] == "log-report.html"


def test_force_replaces_a_report_but_no_other_page(folder):
    (folder / "log-report.html").write_text("mine")
    assert main([*QUICK[:-1], "--force"]) == 0
    assert (folder / "log-report.html").read_text() == "mine"
    (folder / "log-report-2.html").replace(folder / "log-report.html")
    assert main([*QUICK[:-1], "--force", "--units", "61"]) == 0
    assert "n_units=61" in (folder / "log-report.html").read_text()
    assert not (folder / "log-report-2.html").exists()


def test_warnings_reach_the_terminal_the_json_and_the_page(record, folder, capsys):
    write(record.u[:400], np.random.default_rng(0).normal(size=(400, 2)))
    assert main([*SEARCH, "--json"]) == 0
    printed, words = capsys.readouterr(), "explains under 5% of the variance of"
    assert words in json.loads(printed.out)["warnings"][0]
    assert f"dpcfast: warning: the best model {words} 'T'" in printed.err
    assert words in (folder / "log-report.html").read_text()


@pytest.mark.study
def test_runs_on_the_cascaded_tanks(tanks_file, capsys):
    assert main(["fit", str(tanks_file), "--inputs", "uEst", "--outputs", "yEst"]) == 0
    _, fit = reported(capsys, "yEst")
    assert fit > 0.8
    assert dpc.load("cascaded_tanks.npz").output_names_ == ("yEst",)


def test_what_the_user_knows_reaches_the_model_and_the_grades_are_printed(capsys):
    u = dpc.random_steps(900, 2, hold=(10, 40), seed=1)
    y = lfilter([0, 0.1], [1, -0.9], u @ [[1, 0], [0.5, -1]], axis=0)
    y += np.random.default_rng(0).normal(0, 0.01, y.shape)
    y[200:260] = 3 * u[200:260]
    write(u, y)
    known = ["--no-effect", "feed", "P", "--lowers", "steam", "P", "--leave-out", "200", "259"]
    assert main(["fit", "log.csv", *COLUMNS, *known, "--settling-time", "90", "--json"]) == 0
    printed = capsys.readouterr()
    grades = {"T": {"feed": "good", "steam": "good"}, "P": {"feed": "none", "steam": "good"}}
    assert json.loads(printed.out)["grades"] == grades
    assert re.search(r"^  P +none +good$", printed.err, re.M)
    assert dpc.load("log.npz").gain_ == pytest.approx(np.array([[1, 0.5], [0, -1]]), abs=0.03)
    assert dpc.load("log.npz").options["signs"] == [[None, None], [0, -1]]
    assert "Grades: 3 good, 1 none." in Path("log-report.html").read_text()


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--raises", "T", "feed"], "--raises names 'T', but the inputs are"),
        (["--raises", "feed", "T", "--no-effect", "feed", "T"], "contradicts another flag"),
        (["--leave-out", "today", "5"], "a row of leave_out must be"),
    ],
)
def test_bad_knowledge_is_one_line(capsys, extra, message):
    assert main([*SEARCH, *extra]) == 1
    assert message in capsys.readouterr().err
