import argparse
import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from dpcfast.cli import _design, main
from tests.gains import FCC, FCC_LIMITS, FCC_ZEROS, G1

COLUMN = ["design", "column.csv", "--output-variance", "5", "1"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("column.csv").write_text(",reflux,steam\ntop,87.8,-86.4\nbottom,108.2,-109.6\n")


def test_writes_the_librarys_signals_and_a_plot_without_overwriting(capsys):
    Path("column-signals.csv").write_text("mine")
    assert main([*COLUMN, "--noise", "2", "--u0", "3", "4", "--seed", "7"]) == 0
    design = dpc.design_experiment(G1, output_variance=[5, 1], noise=2)
    assert f"length: {design.samples_needed()} samples" in capsys.readouterr().out
    table = dpc.read_table("column-signals-2.csv")
    assert list(table) == ["reflux", "steam"]
    assert_allclose(table, design.signals(2 * design.samples_needed(), u0=[3, 4], seed=7))
    assert Path("column-signals-2.png").stat().st_size > 10_000
    assert Path("column-signals.csv").read_text() == "mine"


def test_the_saved_signals_keep_hard_limits_through_the_dynamics():
    limits = ["--input-peak", "0.2", "0.3", "--output-peak", "4", "--u0", "3", "4"]
    lags = ["--time-constant", "3", "5", "4", "2", "--dead-time", "1"]
    assert main(["design", "column.csv", *limits, *lags, "--samples", "3000"]) == 0
    moves = dpc.read_table("column-signals.csv").to_numpy() - [3, 4]
    y = dpc.plants.LinearPlant.from_lags(G1, [[3, 5], [4, 2]], 1).simulate(moves)
    assert (np.abs(moves) <= [0.2, 0.3]).all()
    assert 3.6 < np.abs(y).max() <= 4


def test_a_length_that_is_too_short_is_refused_and_writes_nothing(capsys):
    command = [*COLUMN, "--criterion", "d-ic", "--noise", "5"]
    assert main(command) == 1
    assert "needs --samples" in capsys.readouterr().err
    assert main([*command, "--samples", "50"]) == 1
    needed = re.search(r"too short.* about (\d+)", capsys.readouterr().err)[1]
    assert not Path("column-signals.csv").exists()
    assert main([*command, "--samples", needed]) == 0
    assert len(dpc.read_table("column-signals.csv")) == int(needed)


def test_known_zeros_reach_the_design(capsys):
    np.savetxt("fcc.csv", FCC, delimiter=",")
    limits = [
        word
        for name, values in FCC_LIMITS.items()
        for word in ("--" + name.replace("_", "-"), *map(str, values))
    ]
    assert main(["design", "fcc.csv", *limits, "--known-zeros"]) == 0
    index = dpc.design_experiment(FCC, **FCC_LIMITS, known=FCC_ZEROS).index
    assert f"Index {index:.4g}" in capsys.readouterr().out


def test_a_dynamic_test_is_certified_as_the_command_advises(capsys):
    assert main([*COLUMN, "--time-constant", "3", "--dead-time", "1", "--noise", "1"]) == 0
    lags = re.search(r"--lags (\d+)", capsys.readouterr().out)[1]
    u = dpc.read_table("column-signals.csv").to_numpy()
    y = dpc.plants.LinearPlant.from_lags(G1, 3, 1).simulate(u)
    y += 0.5 * np.random.default_rng(0).normal(size=y.shape)
    np.savetxt("log.csv", np.c_[u, y], delimiter=",", header="L,V,top,bottom", comments="")
    assert (
        main(
            [
                "certify",
                "log.csv",
                "--inputs",
                "L",
                "V",
                "--outputs",
                "top",
                "bottom",
                "--lags",
                lags,
            ]
        )
        == 0
    )
    assert "Verdict: HOLDS" in capsys.readouterr().out


def test_names_stay_text_in_a_spreadsheet():
    Path("column.csv").write_text('=SUM(A1),"$x^$;=y"\n87.8,-86.4\n108.2,-109.6\n')
    assert main([*COLUMN, "--samples", "3"]) == 0
    header = Path("column-signals.csv").read_text().splitlines()[0]
    assert header == '"\'=SUM(A1)","$x^$;=y"'
    assert_array_equal(
        np.shape(list(csv.reader(Path("column-signals.csv").read_text().splitlines()))), (4, 2)
    )


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--output-variance", "1", "inf"], "unbounded"),
        (["--output-variance", "1", "2", "3"], "output_variance must be"),
        (["--save", "column.csv"], "add --force"),
        (["--save", "column.csv", "--force"], "named twice"),
        (["--save", "a.png", "--plot", "a.png"], "named twice"),
        (["--plot", "a.doc"], "--plot must end"),
        (["--time-constant", "1", "2"], "takes 1 or 4 numbers"),
        (["--noise", "1e5"], "would take about"),
        (["--criterion", "x"], "criterion must be"),
    ],
)
def test_errors_are_one_line_and_write_nothing(extra, message, capsys):
    assert main([*COLUMN, *extra]) == 1
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1
    assert [path.name for path in Path().iterdir()] == ["column.csv"]


def test_the_results_name_the_files_written_from_a_gain_with_decimal_commas():
    Path("gain.csv").write_text("Gains\n;a;b\nx;2,000;0\ny;0;4,000\n")
    parser = argparse.ArgumentParser()
    _design.add_arguments(parser)
    options = parser.parse_args(["gain.csv", "--output-variance", "1", "--decimal", ","])
    found = json.loads(json.dumps(_design.run(options)))
    assert found["input_variance"] == pytest.approx([1 / 4, 1 / 16], rel=1e-3)
    assert dpc.read_table(found["saved"]).shape == (found["samples"], 2)
    assert Path(found["plot"]).exists()
