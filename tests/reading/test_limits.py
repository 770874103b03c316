import zipfile

import pytest

import dpcfast as dpc
from dpcfast.reading._limits import MOST


def test_a_file_that_is_too_large_is_refused(tmp_path):
    with open(tmp_path / "log.csv", "wb") as file:
        file.truncate(MOST["bytes"] + 1)
    with pytest.raises(ValueError, match="limit of 2,000,000,000 bytes;"):
        dpc.read_table(tmp_path / "log.csv")


@pytest.mark.parametrize(
    ("line", "count", "message"),
    [("1," * 20_000, 3, "16,384 columns"), ("1", 1001, "1,000 rows")],
    ids=["columns", "rows"],
)
def test_a_table_that_is_too_wide_or_long_is_refused(tmp_path, line, count, message, monkeypatch):
    monkeypatch.setitem(MOST, "rows", 1000)
    (tmp_path / "log.csv").write_text(f"{line}\n" * count)
    with pytest.raises(ValueError, match=message):
        dpc.read_table(tmp_path / "log.csv")


def test_a_workbook_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    monkeypatch.setitem(MOST, "bytes unpacked", 10**5)
    with zipfile.ZipFile(tmp_path / "log.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(10**6))
    with pytest.raises(ValueError, match="100,000 bytes unpacked"):
        dpc.read_table(tmp_path / "log.xlsx")


def test_gaps_cannot_take_a_record_past_the_limit(tmp_path, monkeypatch):
    monkeypatch.setitem(MOST, "rows", 20)
    (tmp_path / "log.csv").write_text("".join(f"{t},1,2\n" for t in (0, 1, 99, 100, 199, 200)))
    with pytest.raises(ValueError, match="evenly spaced, is over the limit of 20 rows"):
        dpc.read_record(tmp_path / "log.csv", [2], [3], time=1)
