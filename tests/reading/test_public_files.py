import numpy as np
import pytest
from numpy.testing import assert_array_equal

import dpcfast as dpc


@pytest.mark.parametrize(
    ("name", "shape", "dt"),
    [
        ("cascaded_tanks.csv", (1024, 5), None),
        ("silverbox.csv", (131072, 2), None),
        ("heat_exchanger.dat", (4000, 3), None),
        ("glass_furnace.dat", (1247, 10), None),
        ("tclab_mimo.csv", (599, 7), 1),
        ("reactor_train.csv", (1000, 6), 10),
        ("reactor_test.csv", (1000, 6), 10),
        ("network_train.csv", (2500, 15), 120),
        ("network_test.csv", (2500, 15), 120),
    ],
)
def test_clean_files_agree_with_numpy(data_folder, name, shape, dt):
    layout = {"delimiter": ",", "skiprows": 1} if name.endswith(".csv") else {}
    columns = [1, 2] if shape[1] > 2 else [0, 1]
    expected = np.loadtxt(data_folder / name, usecols=columns, **layout)
    record = dpc.read_record(data_folder / name, columns[0] + 1, columns[1] + 1)
    assert_array_equal(np.hstack([record.u, record.y]), expected)
    assert (dpc.read_table(data_folder / name).shape, record.dt) == (shape, dt)


def test_sonar_has_no_names_and_a_label(data_folder):
    table = dpc.read_table(data_folder / "sonar.csv")
    assert table.shape == (208, 61)
    assert table["61"].value_counts().to_dict() == {"M": 111, "R": 97}


def test_the_historian_export(data_folder, tmp_path):
    path = data_folder / "messy_pi_historian.csv"
    table = dpc.read_table(path)
    assert (table.shape, table["2"].count(), table["2"][0]) == ((46415, 2), 46355, 43.25)
    assert "60 cell(s) of 'Bad Data'" in table.attrs["notes"][-1]

    # It has one signal, and a record needs two.
    lines = path.read_text().splitlines()[:-2]
    (tmp_path / "two.csv").write_text("".join(f"{line};1\n" for line in lines))
    record = dpc.read_record(tmp_path / "two.csv", [3], [2])
    assert (record.dt, record.time[-1]) == (300, np.datetime64("2013-12-05T23:59"))
    assert any(note.startswith("1 repeated time stamp") for note in record.notes)
    assert "of up to 54.08 h" in "\n".join(record.notes)
    assert record.y[record.time == np.datetime64("2013-11-20T16:04")].tolist() == [[40.68662643]]


def test_the_solar_controller_export(data_folder):
    path, sentinels = data_folder / "messy_solar_controller.csv", [888.8, -88.8, -999.9, -9999]
    table = dpc.read_table(path, missing=sentinels)
    assert table.shape == (1435, 28)
    assert list(np.flatnonzero(table.isna().all())) == [5, 6, 7, 8, 9]
    record = dpc.read_record(path, "Drehzahl Relais 1 [%]", "temperatur sensor 1 [°C]")
    assert (record.dt, len(record), np.isnan(record.y).sum(), record.y[0, 0]) == (60, 1440, 5, 20.7)
    assert "Dropped 1 damaged row(s), the first on line 221" in record.notes
