import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import dpcfast as dpc
from dpcfast.cli import main
from tests.models.matrix.paths import TF, heater, random_path

TYPED = """\
output,input,gain,dead time,lag 1,lag 1 damping,operating point,low,high,sample time
temp,valve,0.8,6,25,,,,,2
temp,feed,-0.45,,10,0.3,,,,
,valve,,,,,40,0,100,
,feed,,,,,12.5,,,
temp,,,,,,70,,,
"""
EXPECTED = dpc.ModelMatrix(
    {("temp", "valve"): TF(0.8, [25], dead_time=6), ("temp", "feed"): TF(-0.45, [(10, 0.3)])},
    dt=2,
    u0=[40, 12.5],
    y0=70,
    input_range={"valve": (0, 100)},
)


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, encoding="utf-8", **options):
    with open("typed.csv", "w", encoding=encoding, newline="") as file:
        file.write(text)
    return dpc.ModelMatrix.read_table("typed.csv", **options)


@pytest.mark.parametrize("name", ["paths.csv", "paths.xlsx"])
@pytest.mark.parametrize("dt", [0.5, None])
def test_a_model_goes_to_the_table_and_back_unchanged(name, dt):
    rng = np.random.default_rng(0)
    inputs, outputs = ["=1+1", 'a, "b"; c', "101", "-x"], ["Δp (bar)", "1.5", "gain", "unused"]
    paths = {(y, u): random_path(rng, whole=False) for y in outputs[:3] for u in inputs}
    matrix = dpc.ModelMatrix(
        paths,
        dt=dt,
        output_names=outputs[::-1],
        u0=rng.normal(size=4),
        y0=1e9 * rng.normal(size=4),
        input_range={"101": (-1 / 3, 1.234)},
        noise=[0, 1e-12, 0.1, 2],
    )
    matrix.write_table(name)
    assert dpc.ModelMatrix.read_table(name).options == matrix.options


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    matrix = heater().rename({"temp": "=1+1"})
    matrix.write_table("paths.csv")
    matrix.write_table("paths.xlsx")
    assert "\n'=1+1,valve,0.8,6," in (tmp_path / "paths.csv").read_text()
    row = openpyxl.load_workbook("paths.xlsx").active[2]
    assert [(cell.value, cell.data_type) for cell in row[:3:2]] == [("=1+1", "s"), (0.8, "n")]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TYPED, "utf-8-sig"),
        (TYPED.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), "cp1252"),
        (TYPED.replace(",", "\t"), "utf-16"),
        ("Heater,\n\n" + TYPED.replace(",", " , ") + ",,,\n", "utf-8"),
        (TYPED.replace("gain,dead time,lag 1,", "Gain,Dead_Time (s),Lag,"), "utf-8"),
        (TYPED.replace("\n", ",notes\n"), "utf-8"),
        ("\n".join(line.rstrip(",") for line in TYPED.splitlines()), "utf-8"),
    ],
)
def test_it_reads_a_table_as_people_save_it(text, encoding):
    assert read(text, encoding).options == EXPECTED.options


def test_an_accent_is_the_same_however_it_is_encoded():
    text = TYPED.replace("temp", "te\u0301mp").replace("te\u0301mp", "t\xe9mp", 1)
    assert read(text).output_names_ == ("t\xe9mp",)


def test_the_manual_s_table_can_be_pasted():
    page = (Path(__file__).parents[3] / "docs" / "matrix.md").read_text(encoding="utf-8")
    matrix = read(page[page.index("| output | input") :].partition("\n\n")[0])
    assert matrix["temp", "feed"] == TF(-2, [(10, 0.3)])


def test_the_least_table_has_three_columns():
    assert read("output,input,gain\ny,u,2\n", dt=5)["y", "u"] == TF(2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.8", "O.8", "row 2, column 'gain': 'O.8' is not a plain number"),
        ("0.8", "", "row 2, column 'gain': it is empty"),
        ("0.8", "nan", "row 2, column 'gain'"),
        ("25", "25 min", "row 2, column 'lag 1'"),
        (",6,", ",-6,", "row 2, column 'dead time'"),
        (",6,", ",60000,", "row 2: .* dead time of 30000 samples"),
        ("10,0.3", ",0.3", "row 3, column 'lag 1': it is empty"),
        ("temp,feed", "temp,valve", "row 3, column 'input': an earlier row"),
        ("temp,feed", "Temp,feed", "row 3, column 'output': 'Temp' is none of the outputs"),
        ("temp,feed", ",feed", "row 3, column 'output': it is empty"),
        ("0,100", "0,", "row 4, column 'high': it is empty"),
        ("0,100", "100,0", "row 4, column 'high': it must be above"),
        ("12.5,,,", "12.5,,,3", "row 5, column 'sample time'"),
        ("25,,,,,2", "25,,9,,,2", "row 2, column 'operating point'"),
        ("0.8", "0,8", "row 2, column 11: '2' has no title"),
        ("-0.45", '"-0,45"', "different decimal marks"),
        ("dead time", "dead time (min)", "no unit is converted"),
        ("dead time", "deadtine", "row 1: there is no column 'deadtine'"),
        ("low", "lag1", "two columns"),
        (",,2\n", ",,\n", "has no sample time"),
        ("gain", "K", "no table of paths"),
    ],
)
def test_a_bad_cell_is_named(old, new, message):
    with pytest.raises(ValueError, match=message):
        read(TYPED.replace(old, new, 1))


def test_the_command_takes_a_model_through_an_edited_table(tmp_path, capsys):
    heater().save("unit.npz")
    assert main(["model", "unit.npz"]) == 0
    assert "temp / valve = 0.8 e^(-6 s) / (25 s + 1)" in capsys.readouterr().out
    assert (tmp_path / "unit-steps.png").exists()
    table, saved = tmp_path / "unit-paths.csv", (tmp_path / "unit.npz").read_bytes()
    table.write_text(table.read_text().replace("0.8", "1.6"))

    assert main(["model", table.name, "--save", "unit.npz"]) == 1
    assert "add --force" in capsys.readouterr().err
    assert (tmp_path / "unit.npz").read_bytes() == saved
    assert main(["model", table.name, "--save", "unit.npz", "--force", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["gain"][0] == [1.6, -0.4]
    assert dpc.load("unit.npz").options == heater().scale("temp", "valve", 2).options

    assert main(["model", "unit.npz"]) == 0
    assert "1.6" in table.read_text()
    assert (tmp_path / "unit-paths-2.csv").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--u0", "1"], "is a table, so leave out --u0"),
        (["--save", "typed.csv", "--force"], "named twice"),
        (["--table", "paths.xls"], "name a .csv or .xlsx"),
    ],
)
def test_the_command_refuses_and_writes_nothing(flags, message, tmp_path, capsys):
    (tmp_path / "typed.csv").write_text(TYPED)
    assert main(["model", "typed.csv", *flags]) == 1
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["typed.csv"]
