import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from dpcfast.reading._matrix import read_matrix
from dpcfast.reading._options import Dialect


@pytest.mark.parametrize(
    ("text", "inputs", "outputs"),
    [
        ("1.5,-2\n3,4e0\n", None, None),
        ("\ufeff1.5;-2;\r\n\r\n3;4;\r\n;;\r\n", None, None),
        ("1,5;-2\n3;4\n", None, None),
        ("Gains\n1.5,-2\n3,4\n", None, None),
        ("1,5 -2\n3,0 4\n", None, None),
        ("The gains of May\n   a   b\nx  1.5 -2\ny  3    4\n", ("a", "b"), ("x", "y")),
        ("a\tb\n1.5\t-2\n3\t4\n", ("a", "b"), None),
        ("x,1.5,-2\ny,3,4\n", None, ("x", "y")),
        (",a,b\nx,1.5,-2\ny,3,4\n", ("a", "b"), ("x", "y")),
        (",a,b\n,t/h,kg/s\nx,1.5,-2\ny,3,4\n", ("a", "b"), ("x", "y")),
        ("a;b\n[%];bar\n1,5;-2\n3;4\n", ("a", "b"), None),
        ("gain,a,b\nx,1.5,-2\ny,3,4\n", ("a", "b"), ("x", "y")),
    ],
)
def test_names_are_optional(text, inputs, outputs, tmp_path):
    (tmp_path / "gain.csv").write_text(text, encoding="utf-8")
    matrix = read_matrix(tmp_path / "gain.csv")
    assert_array_equal(matrix.values, [[1.5, -2], [3, 4]])
    assert (matrix.input_names, matrix.output_names) == (inputs, outputs)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no data"),
        ("1,500;2\n3;4\n", "line 1, cell 1: '1,500' could have decimals or thousands"),
        ("1,5;2\n3.5;4\n", "line 2, cell 1: '3.5' and '1,5'"),
        ("1,2\n3,Bad\n", "line 2, cell 2"),
        ("1,2\n3\n", "line 2"),
        ("1,2\n,4\n", "line 2, cell 1"),
        ("1,2\n3,?\n", "line 2, cell 2"),
        (",b\n1,2\n3,4\n", "name every input"),
    ],
)
def test_a_doubtful_file_is_refused(text, message, tmp_path):
    (tmp_path / "gain.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_matrix(tmp_path / "gain.csv")


def test_a_workbook_keeps_its_names_and_its_decimal_points(tmp_path):
    pd.DataFrame([[1.234, "2,5"], [3, 4]], list("xy"), list("ab")).to_excel(tmp_path / "gain.xlsx")
    matrix = read_matrix(tmp_path / "gain.xlsx")
    assert_array_equal(matrix.values, [[1.234, 2.5], [3, 4]])
    assert (matrix.input_names, matrix.output_names) == (("a", "b"), ("x", "y"))


@pytest.mark.parametrize(("decimal", "first"), [(",", 1.5), (".", 1500)])
def test_the_decimal_mark_can_be_given(decimal, first, tmp_path):
    (tmp_path / "gain.csv").write_text("1,500;2\n3;4\n")
    matrix = read_matrix(tmp_path / "gain.csv", dialect=Dialect(decimal=decimal))
    assert_array_equal(matrix.values, [[first, 2], [3, 4]])
