import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc

CLEAN = "time,flow,T °C\n08:00,1.5,20\n08:01,,21\n08:02,2e-1,22.25\n"


def read(tmp_path, content):
    path = tmp_path / "log.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return dpc.read_record(path, ["flow"], ["T °C"])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", "\n\n"),
        CLEAN.replace(",", ";"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", ", "),
        CLEAN.replace("flow", '"FLOW"'),
        CLEAN + ",,\n",
    ],
)
def test_usual_spellings_give_the_same_numbers(tmp_path, content):
    record = read(tmp_path, content)
    assert_array_equal(np.hstack([record.u, record.y]), [[1.5, 20], [np.nan, 21], [0.2, 22.25]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "has no data"),
        ("flow,T °C\n", "has no data"),
        ("1,2\n3,4\n", "expected column names"),
        (CLEAN.encode("latin-1"), "line 1: this is not UTF-8"),
        ("Plant 7\n" + CLEAN, "line 2: 3 cell"),
        (CLEAN.replace("1.5", "1,5"), "line 2: 4 cell"),
        (CLEAN.replace(",", ";").replace("1.5", "1,5"), "'1,5' is not a finite number"),
        (CLEAN.replace("21", "Bad Data"), "line 3, column 'T °C': 'Bad Data'"),
        (CLEAN.replace("21", "inf"), "'inf' is not a finite number"),
        (CLEAN.replace(",,21", ",21"), "line 3: 2 cell"),
        (CLEAN.replace("flow", "flows"), r"no column 'flow'; the nearest are \['flows'\]"),
        (CLEAN.replace("08:01", '"08:01'), "line 3: check the quotation marks"),
        (CLEAN.replace("08:00", '"08:00').replace("08:01", '08:01"'), "line 2: .* swallow"),
        (CLEAN + "Total,1.7,63.25\n", "line 5: the row 'Total' is not a sample"),
        (CLEAN.replace("time", "flow"), "2 columns named 'flow'"),
    ],
)
def test_what_could_be_misread_is_refused_by_name(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_table_keeps_text_columns_as_text(tmp_path):
    read(tmp_path, CLEAN)
    table = dpc.read_table(tmp_path / "log.csv")
    assert list(table["time"]) == ["08:00", "08:01", "08:02"]
    assert_array_equal(table["flow"], [1.5, np.nan, 0.2])


def test_cascaded_tanks_agree_with_pandas(tanks_file):
    table, expected = (
        dpc.read_table(tanks_file),
        pd.read_csv(tanks_file),
    )
    assert list(table.columns) == ["uEst", "uVal", "yEst", "yVal", "Ts"]
    assert_allclose(table, expected[table.columns], rtol=1e-15)
