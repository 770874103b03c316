import argparse
import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dpcfast as dpc
from dpcfast.cli import _certify, main
from dpcfast.cli._common import read_log

GAIN = np.array([[1.0, 0], [3, 0.5]])
CERTIFY = ["certify", "log.csv", "--inputs", "a", "b", "--outputs", "x", "y"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_log(noise, delay=0):
    u = dpc.binary_noise(200, 2, switch_probability=0.3)
    y = np.roll(u, delay, axis=0) @ GAIN.T + noise * np.random.default_rng(5).normal(size=u.shape)
    np.savetxt("log.csv", np.c_[u, y], delimiter=",", header="a,b,x,y", comments="")
    return u, y


def test_reports_the_verdict_the_index_and_the_samples_to_go(capsys):
    estimate = dpc.ic.estimate_gain(*write_log(1.0), confidence=0.9, joint=True)
    assert main([*CERTIFY, "--confidence", "0.9", "--joint"]) == 0
    report = capsys.readouterr().out
    assert f"Index: {estimate.certify().index:.4g} (exact)" in report
    assert "NOT PROVEN; the data allow a plant" in report
    assert f"about {estimate.samples_to_go()}," in report


@pytest.mark.parametrize("text", ["?,0\n?,?\n", "-,B,A\ny,?,?\nx,0,?\n"])
def test_known_gains_are_matched_by_name_or_position(text, capsys):
    known = dpc.ic.KnownGains.zeros(GAIN == 0)
    index = dpc.ic.estimate_gain(*write_log(1.0), known=known).certify().index
    Path("known.csv").write_text(text)
    assert main([*CERTIFY, "--known", "known.csv"]) == 0
    report = capsys.readouterr().out
    assert f"Index: {index:.4g} (a bound" in report
    assert "Verdict: HOLDS" in report


def test_a_time_series_read_as_steady_states_is_not_certified(capsys):
    write_log(0.01, delay=1)
    assert main(CERTIFY) == 0
    assert "raise --lags" in capsys.readouterr().out
    assert main([*CERTIFY, "--lags", "1"]) == 0
    assert "Verdict: HOLDS" in capsys.readouterr().out


def test_lags_are_chosen_and_the_assumptions_stand_with_the_verdict(capsys):
    write_log(0.01, delay=7)
    assert main([*CERTIFY, "--lags", "auto"]) == 0
    report = capsys.readouterr().out
    lags = int(re.search(r"Lags chosen from the log: (\d+)", report)[1])
    assert 7 <= lags <= 14
    assert re.search(
        rf"Verdict: HOLDS.*\nThis assumes that:\n.*\n  - it settles within {lags}", report
    )
    with pytest.raises(SystemExit):
        parsed("--lags", "many")


def test_a_gain_that_rounding_made_singular_gets_its_doubt(capsys):
    u = dpc.prbs(63, 2)
    y = np.round(u @ [[0.878, 1.082], [-0.864, -1.096]])
    np.savetxt("log.csv", np.c_[u, y], delimiter=",", header="a,b,x,y", comments="")
    assert main(CERTIFY) == 0
    assert "NOT PROVEN; output 'x' moves in steps of" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("?,0,1\n?,?,?\n", "2 × 3 numbers"),
        ("a,c\n?,0\n?,?\n", "has the names"),
        (",0\n,\n", "? for an unknown"),
    ],
)
def test_known_gains_of_another_plant_are_refused(text, message, capsys):
    write_log(1.0)
    Path("known.csv").write_text(text)
    assert main([*CERTIFY, "--known", "known.csv"]) == 1
    assert message in capsys.readouterr().err


def test_a_name_that_the_terminal_cannot_show_is_escaped(monkeypatch):
    write_log(1.0)
    text = Path("log.csv").read_text().replace("a,b,x,y", "a,b,x,T°")
    Path("log.csv").write_text(text, encoding="utf-8")
    terminal = io.BytesIO()
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(terminal, "ascii", write_through=True))
    assert main([*CERTIFY[:-1], "T°"]) == 0
    assert rb"T\xb0" in terminal.getvalue()


def parsed(*arguments):
    parser = argparse.ArgumentParser()
    _certify.add_arguments(parser)
    return parser.parse_args([*CERTIFY[1:], *arguments])


def test_an_export_with_irregular_steady_states_gives_the_clean_result(capsys):
    u, y = write_log(0.1)
    clean = _certify.run(parsed())
    assert clean["gain"] == dpc.ic.estimate_gain(u, y).gain.tolist()
    minutes = np.random.default_rng(0).integers(1, 90, len(u)).cumsum()
    table = pd.DataFrame(np.c_[u, y], pd.to_datetime(minutes, unit="m"), list("ABXY"))
    table.loc[pd.Timestamp("1971")] = -9999
    table.to_csv("log.csv", sep=";", decimal=",", encoding="utf-16")
    found = json.loads(json.dumps(_certify.run(parsed("--missing", "-9999"))))
    assert (found["gain"], found["holds"]) == (clean["gain"], True)
    assert (found["log"]["rows"], found["log"]["rows_with_missing_values"]) == (201, 1)
    assert "Read 201 rows, 1 with missing values\n  Column 'A': 1 cell" in capsys.readouterr().out
    assert main([*CERTIFY, "--lags", "2"]) == 1
    assert "--resample" in capsys.readouterr().err


def test_an_optional_output_that_is_absent_has_no_values():
    Path("log.csv").write_text("t,a,x\n0,1,2\n2,3,4\n")
    record = read_log(parsed(), ["a"], ["T", "x", "y"], outputs_optional=True)
    np.testing.assert_array_equal(record.y, [[np.nan, 2, np.nan], [np.nan, 4, np.nan]])
    assert (record.output_names, record.dt) == (("T", "x", "y"), 2)
    with pytest.raises(ValueError, match="no column 'b'"):
        read_log(parsed(), ["b"], ["x"], outputs_optional=True)
