import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import dpcfast as dpc
from dpcfast.models.narmax._coordinate import Coordinate

U = np.random.default_rng(0).uniform([0.2, -1], [4, 3], (600, 2))
SMALL = {"max_lags": 1, "max_degree": 2, "horizon": 10}


def lagged(drive, names=("a", "b")):
    y = lfilter([0, 0.4], [1, -0.6], drive) + 1e-3 * np.random.default_rng(1).normal(size=600)
    return dpc.Record(U, y, input_names=names, output_names=["y"])


def test_the_built_in_search_finds_two_changes_and_skips_the_undefined(tmp_path):
    a, b = U.T
    record = lagged(np.log(a) + b**2 / a)
    search = dpc.search_coordinates(record, **SMALL)
    assert search.table[0].coordinates == ("log(a)", "b**2/a")
    assert [trial.score for trial in search.table] == sorted(trial.score for trial in search.table)
    reasons = {trial.coordinates: trial.skipped for trial in search.table}
    assert reasons["a", "b"] is None
    assert "undefined at sample" in reasons["a", "sqrt(b)"]
    assert "changes sign" in reasons["a/b", "b"]
    assert "nan" not in str(search)

    search.best.save(tmp_path / "model.npz")
    model = dpc.load(tmp_path / "model.npz")
    assert dpc.rmse(record.y[1:], model.simulate(U, record.y[:1])[1:]) < 2e-3
    gain = model.stepper([2, 1]).rollout(np.tile([2, 1], (60, 1)), moves=1).sensitivity[-1, 0, 0]
    assert_allclose(gain, [1 / 2 - 1 / 4, 1], atol=2e-3)
    with pytest.raises(ValueError, match=r"'log\(a\)' is undefined at sample 1, where a = -2"):
        model.simulate([[1, 1], [-2, 1]])


def test_the_search_takes_unequal_lags():
    record = dpc.Record(U[:, 0], lagged(np.sqrt(np.roll(U[:, 0], 1))).y)
    search = dpc.search_coordinates(record, max_lags=2, centre=False)
    assert [trial.skipped for trial in search.table] == [None] * 6
    assert [term.name for term in search.best.terms_["y1"]][:2] == ["y1[k-1]", "(sqrt(u1))[k-2]"]


def test_the_users_own_formula_wins_when_it_is_right():
    record = lagged(U[:, 1] * np.exp(-2 / U[:, 0]), names=("T in", "µ"))
    own = [["`T in`", "sin(µ)"], ["µ * exp(-2/`T in`)"], ["`T in`", "2*`T in`"]]
    search = dpc.search_coordinates(record, candidates=own, built_in=False, **SMALL)
    assert search.best.options["coordinates"] == own[1]
    assert len(search.best.terms_["y"]) == 2
    assert "duplicates" in search.table[-1].skipped


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("-a^2/b + 1e-1", lambda a, b: -(a**2) / b + 0.1),
        ("a**b - 2**a * log(b)", lambda a, b: a**b - 2**a * np.log(b)),
        ("(a - 9)**3 * exp(+b)", lambda a, b: (a - 9) ** 3 * np.exp(b)),
        (
            "tanh(a) + sin(b)*cos (a) + sqrt(abs(-b))",
            lambda a, b: np.tanh(a) + np.sin(b) * np.cos(a) + b**0.5,
        ),
    ],
)
def test_formulas_and_their_derivatives_match_numpy(text, function):
    u, coordinate = np.abs(U[:20]) + 0.1, Coordinate(text, ["a", "b"])
    assert_allclose(coordinate.values(u), function(*u.T))
    by_complex_step = [function(*(u + 1e-30j * step).T).imag * 1e30 for step in np.eye(2)]
    record = dpc.Record(u, function(*np.roll(u, 1, axis=0).T), input_names=["a", "b"])
    model = dpc.NARMAX.fir(1, coordinates=[text]).fit(record)
    slopes = [model.stepper(row).rollout([row], moves=1).sensitivity.ravel() for row in u]
    assert_allclose(np.transpose(slopes), by_complex_step, atol=1e-9)


@pytest.mark.parametrize("coordinate", ["sqrt(u1)", "log(u1)"])
@pytest.mark.parametrize("u_min", [0, None])
def test_a_controller_stays_where_the_coordinate_is_defined(u_min, coordinate):
    record = dpc.Record(U[:, 0], lagged(np.sqrt(U[:, 0])).y)
    model = dpc.NARMAX.arx(1, 1, coordinates=[coordinate]).fit(record)
    controller, y = dpc.PNMPC(model, u0=1, u_min=u_min), 1.0
    for setpoint in [-0.5] * 20 + [1.5] * 200:
        y = 0.6 * y + 0.4 * np.sqrt(controller.step(y, setpoint)[0])
        assert controller.status == "ok"
    assert y == pytest.approx(1.5, abs=1e-3)


def test_named_terms_of_a_replaced_input():
    record, options = lagged(np.sqrt(U[:, 0])), {"candidates": [["sqrt(a)"]], "built_in": False}
    search = dpc.search_coordinates(record, exclude=["a[k-1]^2"], **options, **SMALL)
    assert search.table[0].coordinates == ("sqrt(a)",)
    search = dpc.search_coordinates(record, include=["a[k-1]"], **options, **SMALL)
    assert "'a' itself is not among the coordinates" in search.table[1].skipped


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("c + 1", "names 'c', but the inputs are a, b"),
        ("a +", "not a formula"),
        ("print(a)", "not a formula"),
        ("a.real", "not a formula"),
        ("a if 1 else b", "names 'if'"),
        ("[a]", "not a formula"),
        ("a + 9**9**9", "undefined at sample 0"),
        ("2 + 2", "uses no input"),
        ("a - a", "is constant"),
        ("log(b)", r"'log\(b\)' is undefined at sample \d+, where b = -"),
        ("b**-2", "changes sign"),
        ("1/(2*abs(b)**2)", "changes sign"),
        ("-" * 290 + "log(b)", "undefined|not a formula"),
        ("a+" * 200 + "a", "the limit is 300"),
    ],
)
def test_a_bad_coordinate_is_refused_by_name(text, message):
    with pytest.raises(ValueError, match=message):
        dpc.NARMAX(coordinates=[text]).fit(lagged(U[:, 0]))


def test_a_bad_search_is_refused_at_once():
    wide = np.random.default_rng(0).normal(size=(50, 8))
    with pytest.raises(ValueError, match="up to 937 sets of coordinates, and max_trials is 200"):
        dpc.search_coordinates(wide, wide[:, 0])
    with pytest.raises(ValueError, match="whole sets of coordinates"):
        dpc.search_coordinates(U, U[:, 0], candidates=["sqrt(u1)"])
    with pytest.raises(ValueError, match="names 'q'"):
        dpc.search_coordinates(U, U[:, 0], candidates=[["q"]])
