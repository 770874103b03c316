"""`dpcfast audit` on exports of simulated loops."""

import csv
import json

import numpy as np
import pandas as pd
import pytest

from dpcfast.audit import find_loops
from dpcfast.cli import main
from tests.audit.test_audit_loop import flow_loop


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="module")
def unit():
    """A sticking valve, a loop that it upsets, a sound loop, and one that is half in manual."""
    sticking = flow_loop(band=3, gain=0.2, load=2)
    wave = np.convolve(sticking[1] - 60, np.hanning(25) / 12, "same")
    loops = {"TIC-7": flow_loop(seed=1), "PIC-9": flow_loop(load=wave, seed=2), "=FIC<1>": sticking}
    loops["LIC-2"] = flow_loop(seed=3)
    loops["LIC-2"][0][:750] = 40
    table = {"time": pd.date_range("2026-03-02", periods=1500, freq="10s")}
    for name, (op, pv) in loops.items():
        table |= {f"{name}.PV": pv, f"{name}.OP": op, f"{name}.SP": 60}
    return pd.DataFrame(table | {"LIC-2.MODE": ["MAN"] * 750 + ["AUTO"] * 750, "TI-4.PV": 20})


def audited(capsys, *arguments, status=0):
    assert main(["audit", *arguments, "--json", "--jobs", "1"]) == status
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("is_long", [False, True])
def test_an_export_is_ranked_and_grouped(unit, capsys, folder, is_long):
    (unit.melt("time", var_name="tag") if is_long else unit).to_csv("unit.csv", index=False)
    result = audited(capsys, "unit.csv")
    first, second, third, last = loops = result["loops"]
    assert [each["loop"] for each in loops] == ["=FIC<1>", "PIC-9", "LIC-2", "TIC-7"]
    assert [each["group"] for each in loops] == [1, 1, None, None]
    assert (first["valve"], last["advice"], third["in_manual"]) == ("sticks", "Nothing to do.", 0.5)
    assert "cycles with =FIC<1>" in second["advice"]
    assert "TI-4.PV" in result["warnings"][0]
    with open("unit-audit.csv") as file:
        assert next(csv.DictReader(file))["loop"] == "'=FIC<1>"
    page = (folder / "unit-audit.html").read_text()
    assert (page.count("<svg"), "<1>" in page, "nan" in page) == (4, False, False)


def test_a_file_for_each_loop_and_columns_of_any_name(capsys):
    for name, band in (("a", 0), ("b", 3)):
        op, pv = flow_loop(band=band, gain=0.1, load=0.5)
        pd.DataFrame({"valve": op, "flow": pv}).to_csv(f"{name}.csv", index=False)
    assert "Give --op and --pv" in audited(capsys, "a.csv", status=1)["error"]
    loops = audited(capsys, "a.csv", "b.csv", "--op", "valve", "--pv", "flow")["loops"]
    assert [(each["loop"], each["valve"]) for each in loops] == [("b", "sticks"), ("a", "sound")]


@pytest.mark.parametrize("codes", [(0, 1), (1, 0), (1, 3)])
def test_a_numbered_mode_is_read_by_what_the_output_does(unit, capsys, codes):
    table = unit.filter(regex="time|LIC").assign(**{"LIC-2.MODE": np.repeat(codes, 750)})
    table.to_csv("unit.csv", index=False)
    assert audited(capsys, "unit.csv")["loops"][0]["in_manual"] == 0.5


def test_a_dead_tag_spoils_no_other_loop(unit, capsys):
    unit.assign(**{"TIC-7.PV": np.nan}).to_csv("unit.csv", index=False)
    advice = {each["loop"]: each["advice"] for each in audited(capsys, "unit.csv")["loops"]}
    assert "No row" in advice["TIC-7"]
    assert "Repair" in advice["=FIC<1>"]


def test_nothing_is_replaced(unit, capsys):
    unit.to_csv("unit.csv", index=False)
    error = audited(capsys, "unit.csv", "--save", "unit.csv", "--force", status=1)["error"]
    assert "different files" in error


@pytest.mark.parametrize(
    ("pv", "op", "loop"),
    [
        ("FIC101.PV", "FIC101.OP", "FIC101"),
        ("fic101_pv", "FIC101_OUT", "fic101"),
        ("FIC101/PID1/PV.CV", "FIC101/PID1/OUT.CV", "FIC101/PID1"),
        ("FIC101PV", "FIC101MV", "FIC101"),
        ("FIC 101:MEAS (t/h)", "FIC 101:CO [%]", "FIC 101"),
        ("PV", "OP", ""),
    ],
)
def test_the_usual_endings(pv, op, loop):
    assert find_loops(["time", "loop", pv, op]) == ({loop: {"pv": pv, "op": op}}, [])
