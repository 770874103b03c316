import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc

CLEAN = "time,flow,T °C\n08:00,1.5,20\n08:01,,21\n08:02,2e-1,22.25\n"


def read(tmp_path, content, **options):
    path = tmp_path / "log.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return dpc.read_record(path, ["flow"], ["T °C"], **options)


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
        CLEAN.encode("latin-1"),
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-32"),
        "Plant 7\n" + CLEAN,
        "Plant 7; unit 2, north\nExported,2024-01-31\n\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace(",", ";").replace("1.5", "1,5"),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace(",,", ",Bad Data,"),
        CLEAN.replace(",,", ",#DIV/0!,"),
        CLEAN.replace(",,", ",[-11059] No Good Data For Calculation,"),
        CLEAN.replace(",,", ",NaN,").replace(",", "   "),
        CLEAN.replace("C\n", "C\nh,kg/s,°C\n"),
        CLEAN.replace("time,", "Tag,FI101,TI102\ntime,"),
        CLEAN.replace("T °C", "t°c"),
        CLEAN + "Total,1.7,63.25\n",
        CLEAN + "\nMin,0.2,20\nMax,1.5,22.25\nEnd of export\n",
        CLEAN + "08:03,1",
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
        ("1,2\n3,4\n", r"no column 'flow'; it has \['1', '2'\]"),
        (bytes(range(256)) * 9, "this is not text"),
        (b"\xd0\xcf\x11\xe0 and so on", "damaged or is not an xls workbook"),
        ("flow,T °C\n1,5,2,5\n1,6,2,7\n", r"line 2: 4 cell.* 2 name.*--separator"),
        (",0,1\n0,5,6\n1,7,8\n", r"could be names or a sample.*header=True \(--header\)"),
        (CLEAN.replace("1.5", "1,5"), "line 2: 4 cell"),
        ("flow;T °C\n1,234;5\n987;6\n", r"line 2, column 'flow': '1,234'.*decimal=.*--decimal"),
        ("flow;T °C\n987;5,5\n1.234;6\n", "line 3, column 'flow': '1.234' could have"),
        ('flow,T °C\n"1,234",5.5\n', "'1,234' could have"),
        ("flow;T °C\n1,5;5\n2.5;6\n", "line 3.*different decimal marks"),
        (CLEAN.replace("21", "21 K"), "line 3, column 'T °C': '21 K'.*--missing"),
        (CLEAN.replace("21", "(21)"), "is not a finite number"),
        (CLEAN.replace("21", "2_1"), "is not a finite number"),
        ("flow,T °C\nlow,1\nhigh,2\n", "nor is any other cell"),
        (CLEAN.replace("21", "inf"), "'inf' is not a finite number"),
        (CLEAN.replace(",,21", ",21"), "line 3: 2 cell"),
        (CLEAN.replace("flow", "flows"), r"no column 'flow'; the nearest are \['flows'\]"),
        (CLEAN.replace("08:01", '"08:01'), "line 3: check the quotation marks"),
        (CLEAN.replace("08:00", '"08:00').replace("08:01", '08:01"'), "line 2: .* swallow"),
        (CLEAN.replace("time", "flow"), "2 columns named 'flow'"),
    ],
)
def test_what_could_be_misread_is_refused_by_name(tmp_path, content, message):
    with pytest.raises(ValueError, match=message) as caught:
        read(tmp_path, content)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["1,234", "987"], {"decimal": ","}, [1.234, 987]),
        (["1,234", "987"], {"decimal": "."}, [1234, 987]),
        (["1.234", "987"], {"decimal": ","}, [1234, 987]),
        (["1.234", "987"], {}, [1.234, 987]),
        (["1,234", "0,987"], {}, [1.234, 0.987]),
        (["1.234", "1.234,5"], {}, [1234, 1234.5]),
        (["1.234", "1.234.567"], {}, [1234, 1234567]),
        (["1,234", "1,234.5"], {}, [1234, 1234.5]),
        (["1\u00a0234,5", "−2,5E-1"], {}, [1234.5, -0.25]),
        (["-9999,0", "888,8", "1,5"], {"missing": [-9999, "888,80"]}, [np.nan, np.nan, 1.5]),
        (["inf", "<0.1", "2"], {"missing": ["INF", "<0.1"]}, [np.nan, np.nan, 2]),
        (["1", "2;3", "4"], {"skip_bad_rows": True}, [1, np.nan, 4]),
        (["1", "2\0\0", "4"], {}, [1, np.nan, 4]),
    ],
)
def test_numbers_are_read_as_the_column_or_the_options_say(tmp_path, cells, options, expected):
    text = "flow;T °C\n" + "".join(f"{cell};7\n" for cell in cells)
    assert_array_equal(read(tmp_path, text, **options).u[:, 0], expected)


def test_the_account_tells_what_was_dropped_or_assumed(tmp_path):
    text = "Plant 7\nflow,T °C\nkg/s,K\n1,Bad Data\n-9999,3\nTotal,3\n"
    notes = read(tmp_path, text.encode("cp1252")).notes
    words = (
        "Windows-1252",
        "'Plant 7'",
        "'kg/s K'",
        "'Total'",
        "kept '-9999'",
        "'Bad Data'",
        "no time",
    )
    assert len(notes) == len(words)
    assert all(word in note for word, note in zip(words, notes, strict=True))
    assert read(tmp_path, "flow,T °C\n1,2\n", time=False).notes == ()


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("1,2,3\n4,5,6\n", {}, {"1": [1, 4], "2": [2, 5], "3": [3, 6]}),
        ("The fourth run\n1.5 2\n4 5\n", {"header": False}, {"1": [1.5, 4], "2": [2, 5]}),
        ("08:00;Bad Data\n08:01;2,5\n", {}, {"1": ["08:00", "08:01"], "2": [np.nan, 2.5]}),
        ("400,410\n4,5\n", {"header": True}, {"400": [4], "410": [5]}),
        ("a,b\n1,2\nc,d\n4,5\n", {"skip_rows": 2}, {"c": [4], "d": [5]}),
        ("well,2024\nA,4\nB,5\n", {}, {"well": ["A", "B"], "2024": [4, 5]}),
        ("u,y\n-,-\n1,2\n", {}, {"u": [1], "y": [2]}),
        ("Run\n1.5,2\n", {}, {"1": [1.5], "2": [2]}),
        ("Run\nu y\n1 234\n2 345\n", {}, {"u": [1, 2], "y": [234, 345]}),
        ("# u y\n1 2\n3 4\n", {}, {"u": [1, 3], "y": [2, 4]}),
        ("u\n1.5\n\n3\n", {}, {"u": [1.5, np.nan, 3]}),
        ("u\n1,5\n3,5\n", {"decimal": ","}, {"u": [1.5, 3.5]}),
        ("u,note\n1,a;b\n2,c;d\n", {}, {"u": [1, 2], "note": ["a;b", "c;d"]}),
        ("ř,b\n1,2\n".encode("cp1250"), {"encoding": "cp1250"}, {"ř": [1], "b": [2]}),
    ],
)
def test_tables_with_and_without_names(tmp_path, text, options, expected):
    (tmp_path / "log.txt").write_bytes(text if isinstance(text, bytes) else text.encode())
    table = dpc.read_table(tmp_path / "log.txt", **options)
    pd.testing.assert_frame_equal(table, pd.DataFrame(expected), check_dtype=False)


def test_positions_count_from_one_and_tell_equal_names_apart(tmp_path):
    (tmp_path / "log.csv").write_text("a,Value,Value\n1,2,3\n4,5,6\n")
    record = dpc.read_record(tmp_path / "log.csv", 1, [2, "3"])
    assert_array_equal(np.hstack([record.u, record.y]), [[1, 2, 3], [4, 5, 6]])
    assert record.output_names == ("Value (2)", "Value (3)")
    with pytest.raises(ValueError, match="positions count from 1 to 3"):
        dpc.read_record(tmp_path / "log.csv", [0], [1])


@pytest.mark.parametrize(
    "options",
    [
        *({name: "x"} for name in ("decimal", "separator", "encoding", "sheet", "header")),
        *({name: "x"} for name in ("time_unit", "day_first", "timezone", "repeated", "resample")),
        {"quality": "x"},
        {"value_column": 0},
        {"skip_rows": -1},
        {"missing": [None]},
        {"max_gap": 5},
        {"dt": 0},
        {"time": []},
    ],
)
def test_options_are_checked(tmp_path, options):
    with pytest.raises(ValueError, match=rf"\b{next(iter(options))}( must|=)"):
        read(tmp_path, CLEAN, **options)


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
