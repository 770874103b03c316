import bz2
import datetime
import gzip
import io
import lzma
import pickle
import sqlite3
import sys
import tarfile
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

import dpcfast as dpc
from dpcfast.reading._limits import MOST
from tests.reading.logs import FEED, LEVEL, TIMES, N, assert_log, lines, noted, read

FRAME = pd.DataFrame({"time": TIMES, "feed": FEED, "level": LEVEL})
TEXT = ("time,feed,level\n" + lines("{t},{u},{y}")).encode()


def written(write, *arguments, **options):
    file = io.BytesIO()
    write(file, *arguments, **options)
    return file.getvalue()


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def xls():
    xlwt = pytest.importorskip("xlwt")
    book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd hh:mm:ss")
    sheet = book.add_sheet("log")
    for i, row in enumerate([FRAME.columns, *FRAME.itertuples(index=False)]):
        for j, value in enumerate(row):
            sheet.write(i + 2, j + 1, value, *[style] * isinstance(value, datetime.datetime))
    return written(book.save)


def ods():
    pytest.importorskip("odf")
    return written(FRAME.to_excel, engine="odf", index=False)


def parquet():
    pytest.importorskip("pyarrow")
    return written(FRAME.set_index("time").tz_localize("UTC").to_parquet)


def matlab():
    variables = {"t": 5.0 * np.arange(N), "feed": FEED[:, None], "level": LEVEL, "gain": [1, 2]}
    return written(savemat, variables, do_compression=True)


MAKERS = {
    "xls": xls,
    "ods": ods,
    "parquet": parquet,
    "mat": matlab,
    "gzip": lambda: gzip.compress(TEXT),
    "bzip2": lambda: bz2.compress(TEXT),
    "xz": lambda: lzma.compress(TEXT),
    "zip": lambda: zipped({"a/log.csv": TEXT, "README.txt": "hi", "__MACOSX/._log.csv": "\0"}),
    "zipped xlsx": lambda: zipped({"log.xlsx": written(FRAME.to_excel, index=False)}),
}


@pytest.mark.parametrize("kind", MAKERS)
def test_a_format_is_told_by_its_content_and_so_is_its_damage(tmp_path, kind):
    content = MAKERS[kind]()
    record = read(tmp_path, content)
    assert_log(record)
    assert_array_equal(record.time, 5 * np.arange(N) if kind == "mat" else TIMES)
    with pytest.raises(ValueError, match="is damaged"):
        read(tmp_path, content[: len(content) // 2])


@pytest.mark.parametrize("kind", sorted(set(MAKERS) - {"xls"}))
def test_the_limit_holds_once_unpacked(tmp_path, kind, monkeypatch):
    monkeypatch.setitem(MOST, "bytes unpacked", 500)
    with pytest.raises(ValueError, match="500 bytes unpacked"):
        read(tmp_path, MAKERS[kind]())


def test_repeated_cells_count_before_they_are_made(tmp_path):
    rows = (
        '<table:table-row table:number-rows-repeated="1000000"><table:table-cell '
        'table:number-columns-repeated="90" {}/></table:table-row></table:table>'
    )

    def ending_in(cell):
        with zipfile.ZipFile(io.BytesIO(ods())) as book:
            members = {name: book.read(name).decode() for name in book.namelist()}
        members["content.xml"] = members["content.xml"].replace("</table:table>", rows.format(cell))
        return zipped(members)

    assert_log(read(tmp_path, ending_in("")))
    with pytest.raises(ValueError, match="30,000,000 cells in a sheet"):
        read(tmp_path, ending_in('office:value-type="float" office:value="1"'))


def test_parquet_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(ValueError, match=r"pip install 'dpcfast\[parquet\]'"):
        read(tmp_path, b"PAR1\x15\x04")


def test_matlab_matrices_and_structures_give_columns(tmp_path):
    run = {"time": 5.0 * np.arange(N), "values": np.column_stack([FEED, LEVEL])}
    content = written(savemat, {"run": run, "a": np.arange(4), "b": np.ones(4)})
    record = read(tmp_path, content, "run.values(:,1)", 3)
    assert_log(record)
    assert noted(record, "['a', 'b']", "sheet=")
    assert_array_equal(read(tmp_path, content, "b", "a", sheet="a").y[:, 0], range(4))


def tar():
    file = io.BytesIO()
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("log.csv"))
    return file.getvalue()


def database():
    with sqlite3.connect(":memory:") as connection:
        connection.execute("create table log (x)")
        return connection.serialize()


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: FRAME.to_json(orient="records", date_format="iso"), "JSON"),
        (lambda: FRAME.to_html(), "HTML"),
        (lambda: FRAME.to_xml(parser="etree"), "XML"),
        (lambda: pickle.dumps(FRAME), "pickle"),
        (lambda: written(np.save, FEED), "NumPy"),
        (lambda: written(np.savez, FEED), "NumPy"),
        (lambda: b"MATLAB 7.3 MAT-file" + bytes(600), "-v7"),
        (lambda: b"\x89HDF\r\n" + bytes(99), "HDF5"),
        (lambda: b"TDSm" + bytes(99), "TDMS"),
        (lambda: zipped({"a.csv": TEXT, "b.csv": TEXT}), r"2 tables \['a.csv', 'b.csv'\]"),
        (lambda: gzip.compress(gzip.compress(TEXT)), "archive in an archive"),
        (tar, "tar archive"),
        (database, "SQLite"),
    ],
)
def test_another_format_is_refused_by_its_name(tmp_path, make, name):
    with pytest.raises(ValueError, match=name) as caught:
        read(tmp_path, make())
    assert "encoding" not in str(caught.value)


def test_a_formula_with_no_saved_value_is_noted(tmp_path):
    book = openpyxl.Workbook()
    for row in (["feed", "level"], [1, 2], [3, "=A3*2"], [5, 6]):
        book.active.append(row)
    record = read(tmp_path, written(book.save))
    assert_array_equal(record.y[:, 0], [2, np.nan, 6])
    assert noted(record, "1 formula(s) have no saved value", "B3")


@pytest.mark.parametrize("mode", ["r", "rb"])
def test_an_open_file_is_read_and_left_open(tmp_path, mode):
    (tmp_path / "log.csv").write_bytes(TEXT)
    with open(tmp_path / "log.csv", mode) as file:
        assert_log(dpc.read_record(file, "feed", "level"))
        assert not file.closed
    assert_log(dpc.read_record(io.StringIO(TEXT.decode()), "feed", "level"))
    with pytest.raises(TypeError, match="an open file or a DataFrame, got int"):
        dpc.read_record(0, "feed", "level")
