import csv
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc
from dpcfast.cli import main

COMMAND = ["simulate", "model.npz", "log.csv"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, record, model):
    monkeypatch.chdir(tmp_path)
    model.save("model.npz")
    write("P,steam,T,feed", record.y[:, 1], record.u[:, 1], record.y[:, 0], record.u[:, 0])
    return tmp_path


def write(header, *columns):
    np.savetxt("log.csv", np.column_stack(columns), delimiter=",", header=header, comments="")


@pytest.mark.parametrize("horizon", [None, 10])
def test_it_finds_the_columns_by_name_and_scores_the_run(record, model, capsys, horizon):
    assert main([*COMMAND, "--json", *(["--horizon", "10"] if horizon else [])]) == 0
    result = json.loads(capsys.readouterr().out)
    u, y = record.u, record.y
    expected = (model.predict(u, y, 10) if horizon else model.simulate(u, y[:50]))[50:]
    assert_allclose(result["scores"]["P"]["rmse"], dpc.rmse(y[50:], expected)[1])
    saved = dpc.read_table(result["saved"])
    assert list(saved) == ["feed", "steam", "T", "P", "T simulated", "P simulated"]
    assert_allclose(saved.to_numpy()[50:], np.hstack([u[50:], y[50:], expected]), rtol=1e-12)


def test_inputs_alone_under_other_names_that_stay_text(record, model):
    write("=1+1,@cmd", *record.u.T)
    assert main([*COMMAND, "--inputs", "=1+1", "@cmd", "--save", "run.csv"]) == 0
    with open("run.csv") as file:
        header, *rows = csv.reader(file)
    assert header == ["'=1+1", "'@cmd", "T simulated", "P simulated"]
    assert_allclose(np.array(rows, float)[:, 2:], model.simulate(record.u), rtol=1e-12)


def test_time_stamps_are_kept(record):
    stamps = np.datetime64("2024-03-01T00:00:00") + 2 * np.arange(100)
    with open("log.csv", "w") as file:
        rows = [[str(stamp), *u] for stamp, u in zip(stamps, record.u.tolist(), strict=False)]
        csv.writer(file).writerows([["time", "feed", "steam"], *rows])
    assert main(COMMAND) == 0
    again = dpc.read_record("log-simulated.csv", ["feed"], ["T simulated"])
    assert np.array_equal(again.time, stamps)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ([*COMMAND, "--dt", "5"], "5 s apart, and the model's 2 s"),
        ([*COMMAND, "--inputs", "feed"], "must name a column for each of"),
        ([*COMMAND, "--outputs", "T", "level"], "no column 'level'"),
        ([*COMMAND, "--save", "rls.npz"], "add --force"),
        ([*COMMAND, "--save", "model.npz", "--force"], "must be different files"),
        (["simulate", "log.csv", "model.npz"], "damaged or not a dpcfast file"),
        (["simulate", "rls.npz", "log.csv"], "not a dynamic model"),
        (["simulate", "none.npz", "log.csv"], "none.npz: No such file"),
    ],
)
def test_errors_are_one_line_and_touch_no_file(folder, capsys, command, message):
    dpc.RLS(2).save("rls.npz")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main(command) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert message in line
    assert main([*command, "--json"]) == 1
    assert message in json.loads(capsys.readouterr().out)["error"]
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_wrong_flag_and_a_fault_of_ours_are_one_line_too(capsys, monkeypatch):
    with pytest.raises(SystemExit, match="2"):
        main([*COMMAND, "--horizon", "far"])
    monkeypatch.setattr(dpc, "load", lambda path: {}[path])
    assert main(COMMAND) == 1
    usage, fault = capsys.readouterr().err.splitlines()
    assert "invalid int value" in usage
    assert "unexpected KeyError" in fault
