import datetime

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal

import dpcfast as dpc

DAY = datetime.date(2024, 1, 31)
LOG = [
    ["Plant 7"],
    [],
    [None, "Date", "Time", "u", "y"],
    [None, DAY, datetime.time(8, 0), 1.234, "2,5"],
    [None, DAY, datetime.time(8, 1), "#N/A", 3.125],
    [None, DAY, datetime.time(8, 2), 4, "4,5"],
]


def save(path, **rows_by_sheet):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in rows_by_sheet.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_the_sheet_with_numbers_is_read_whatever_the_suffix(tmp_path):
    record = dpc.read_record(save(tmp_path / "log.csv", Notes=[["Read me"]], Log=LOG), "u", "y")
    assert_array_equal(np.hstack([record.u, record.y]), [[1.234, 2.5], [np.nan, 3.125], [4, 4.5]])
    assert (record.dt, record.time[0]) == (60, np.datetime64("2024-01-31T08:00"))


def test_one_of_several_tables_must_be_chosen(tmp_path):
    path = save(tmp_path / "log.xlsx", May=LOG, June=[["a"], [1], [2]])
    with pytest.raises(ValueError, match=r"\['May', 'June'\].*--sheet"):
        dpc.read_table(path)
    with pytest.raises(ValueError, match="no sheet 'July'"):
        dpc.read_table(path, sheet="July")
    for sheet in ("june", 2):
        assert list(dpc.read_table(path, sheet=sheet)["a"]) == [1, 2]


def test_a_workbook_that_is_cut_short_is_named_as_damaged(tmp_path):
    path = save(tmp_path / "log.xlsx", Log=LOG)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match="is damaged"):
        dpc.read_table(path)


@pytest.mark.parametrize("has_error", [True, False])
def test_a_note_says_that_resampling_bridges_an_error_in_an_xls_file(tmp_path, has_error):
    book = pytest.importorskip("xlwt").Workbook()
    sheet = book.add_sheet("log", cell_overwrite_ok=True)
    for i, row in enumerate([("time", "u", "y"), *((k, k % 3, k * k) for k in range(30))]):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    if has_error:
        sheet.row(8).set_cell_error(2, "#N/A!")
    book.save(tmp_path / "log.xls")
    record = dpc.read_record(tmp_path / "log.xls", inputs=["u"], outputs=["y"], resample=True)
    assert any("Line 9" in note and "#N/A" in note for note in record.notes) == has_error
