import pytest
from numpy.testing import assert_array_equal

from dpcfast.data._matrix import read_matrix


@pytest.mark.parametrize(
    ("text", "inputs", "outputs"),
    [
        ("1.5,-2\n3,4e0\n", None, None),
        ("\ufeff1.5;-2;\r\n\r\n3;4;\r\n;;\r\n", None, None),
        ("a\tb\n1.5\t-2\n3\t4\n", ("a", "b"), None),
        ("x,1.5,-2\ny,3,4\n", None, ("x", "y")),
        (",a,b\nx,1.5,-2\ny,3,4\n", ("a", "b"), ("x", "y")),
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
        ("1,5;2\n3;4\n", "line 1, cell 1: '1,5'"),
        ("1,2\n3\n", "line 2"),
        ("1,2\n,4\n", "line 2, cell 1"),
        ("1,2\n3,?\n", "line 2, cell 2"),
        ("Gains\n1,2\n3,4\n", "line 1"),
        (",b\n1,2\n3,4\n", "name every input"),
    ],
)
def test_a_doubtful_file_is_refused(text, message, tmp_path):
    (tmp_path / "gain.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_matrix(tmp_path / "gain.csv")
