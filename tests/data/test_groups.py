import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc
from dpcfast.data._powers import parse, written

PIPE = {"rho": "kg/m^3", "v": "m/s", "D": "L", "mu": "Pa s", "pressure drop": "N/m**2", "n": "1"}


def test_pipe_flow_gives_the_textbook_groups():
    groups = dpc.DimensionlessGroups(PIPE)
    assert list(groups.formulas) == ["mu/(rho v D)", "`pressure drop`/(rho v^2)", "n"]
    other = dpc.DimensionlessGroups(PIPE, repeating=["mu", "v", "D"])
    assert {"rho": 1, "v": 1, "D": 1, "mu": -1} in other.exponents.values()


@pytest.mark.parametrize("seed", range(20))
def test_derived_groups_are_a_basis_of_the_null_space(seed):
    matrix = (
        np.random.default_rng(seed).integers(-2, 3, (4, 7)) * (np.arange(4) <= seed % 4)[:, None]
    )
    dimensions = {
        f"x{i}": "M^{} L^{} T^{} K^{}".format(*column) for i, column in enumerate(matrix.T)
    }
    groups = dpc.DimensionlessGroups(dimensions)
    basis = np.array([[g.get(name, 0) for name in dimensions] for g in groups.exponents.values()])
    assert_allclose(matrix @ basis.T, 0, atol=1e-12)
    assert np.linalg.matrix_rank(basis) == len(basis) == 7 - np.linalg.matrix_rank(matrix)
    again = dpc.DimensionlessGroups(dimensions, groups.formulas)
    assert (again.exponents, again.n_missing, again.redundant) == (groups.exponents, 0, [])


def test_own_groups_are_checked_and_evaluated():
    groups = dpc.DimensionlessGroups(PIPE, {"Re": "rho*v*D/mu", "root": "(mu/rho/v/D)^(1/2)"})
    assert (groups.redundant, groups.n_missing) == (["root"], 2)
    table = {"rho": [1000, 800], "v": [2, np.nan], "D": 0.05, "mu": 1e-3}
    assert_allclose(groups.evaluate(table), [[1e5, 1e5**-0.5], [np.nan, np.nan]])
    with pytest.raises(ValueError, match="'Re' is not defined in row 0"):
        groups.evaluate(table | {"mu": 0})
    with pytest.raises(ValueError, match=r"needs the column\(s\) \['v', 'D', 'mu'\]"):
        groups.evaluate({"rho": [1]})


@pytest.mark.parametrize("text", ["1", "1/a", "a^(2/3) `b c`/(d e^2)"])
def test_formulas_round_trip(text):
    assert written(parse(text)) == text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"groups": ["rho v/mu"]}, "not dimensionless: it has 1/L"),
        ({"groups": ["rho v d/mu"]}, "uses 'd'"),
        ({"groups": ["mu/rho v D"]}, "ambiguous"),
        ({"groups": ["n + 1"]}, r"from '\+ 1' on"),
        ({"groups": ["(n"]}, "brackets"),
        ({"groups": ["n/"]}, "factor is missing"),
        ({"repeating": ["rho", "v", "pressure drop"]}, "independent dimensions"),
        ({"dimensions": {"p": "bar"}}, "uses 'bar'"),
        ({"dimensions": {"x": "L", "t": "T"}}, "no dimensionless group"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        dpc.DimensionlessGroups(**({"dimensions": PIPE} | arguments))
