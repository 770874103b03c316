import argparse
import json
from pathlib import Path

import pandas as pd
import pytest

import dpcfast as dpc
from dpcfast.cli import _classify, main
from tests.plsda.test_plsda import cases

QUICK = ["classify", "cases.csv", "--folds", "4", "--repeats", "1"]


@pytest.fixture(autouse=True)
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, y = cases(variables=3)
    frame = pd.DataFrame(x, columns=list("abc")).assign(leak=y, well=[f"W{i}" for i in range(80)])
    frame.to_csv("cases.csv", index=False)
    return frame


def test_it_reports_the_nested_shares_and_saves_the_model(table, capsys):
    assert main([*QUICK, "--label", "Leak", "--save", "model.npz", "--plot", "model.png"]) == 0
    x, out = table[list("abc")], capsys.readouterr().out
    report = dpc.cross_classify(dpc.PLSDA(folds=4), x, table["leak"], folds=4)
    assert f"right {report.right:.1%}, wrong {report.wrong:.1%}" in out
    assert "Left out 'well', which is text" in out
    assert dpc.load("model.npz").score(x, table["leak"]) > 0.85
    assert Path("model.png").stat().st_size > 10_000
    assert main([*QUICK, "--label", "leak", "--save", "model.npz"]) == 1


def test_gaps_and_constants_are_accounted_for(table, capsys):
    table.loc[3, "a"], table.loc[5, "leak"], table["c"] = None, None, 1
    table.to_csv("cases.csv", index=False)
    assert main([*QUICK, "--label", "leak"]) == 0
    out = capsys.readouterr().out
    assert all(text in out for text in ("1 row(s) with no label", "1 missing cell", "constant: c"))


def test_a_table_with_no_header_keeps_its_first_row(table, capsys):
    table.drop(columns="well").to_csv("cases.csv", index=False, header=False)
    assert main([*QUICK, "--label", "4"]) == 0
    assert "Read 80 cases" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--label", "leek"], "nearest are ['leak']"),
        (["--label", "a"], "must name a few classes"),
        (["--label", "leak", "--variables", "leak"], "both the label"),
        (["--label", "leak", "--variables", "well"], "column 'well'"),
        (["--label", "leak", "--save", "cases.csv", "--force"], "different files"),
    ],
)
def test_bad_input_is_one_line(arguments, message, capsys):
    assert main([*QUICK, *arguments]) == 1
    assert message in capsys.readouterr().err


def test_a_workbook_gives_the_results_of_the_text_file(table):
    table.to_excel("cases.xlsx", index=False, startrow=2)
    parser = argparse.ArgumentParser()
    _classify.add_arguments(parser)
    text, book = (
        json.loads(json.dumps(_classify.run(parser.parse_args([name, *QUICK[2:], "--label=leak"]))))
        for name in ("cases.csv", "cases.xlsx")
    )
    assert (book["cases"], book["variables"], book["saved"]) == (80, ["a", "b", "c"], None)
    assert (book["classes"], book["confusion"]) == (text["classes"], text["confusion"])
