import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc
from tests.polynomials import (
    KNOWN_NOISE,
    KNOWN_TERMS,
    candidates,
    coefficients,
    factors_of,
    known_system,
    plain_forward_regression,
)

PLAIN = {"output_lags": 2, "input_lags": 2, "degree": 2, "centre": False, "refine": False}


@pytest.mark.parametrize(("lags", "degree", "centre"), [(4, 3, False), (3, 2, True), (1, 5, True)])
def test_matches_plain_forward_regression_term_for_term(
    instruction_set, record, lags, degree, centre
):
    noisy = record.y + 0.01 * np.random.default_rng(0).normal(size=record.y.shape)
    record = dpc.Record(record.u, noisy)
    model = dpc.NARMAX(
        output_lags=lags,
        input_lags=lags,
        degree=degree,
        n_terms=15,
        centre=centre,
        cross_outputs=False,
        refine=False,
    ).fit(record)
    for i, output in enumerate(record.output_names):
        signals = dict(zip(record.input_names, record.u.T, strict=True)) | {output: record.y[:, i]}
        signals = {name: values - model.origins_.get(name, 0) for name, values in signals.items()}
        columns, terms = candidates(signals, lags, degree)
        chosen, err = plain_forward_regression(columns, signals[output][lags:], 15)
        assert [factors_of(term.name) for term in model.terms_[output]] == [
            terms[j] for j in chosen
        ]
        assert_allclose([term.err for term in model.terms_[output]], err, rtol=1e-5)
        sizes = np.linalg.norm(columns[:, chosen], axis=0)
        expected = np.linalg.lstsq(columns[:, chosen] / sizes, signals[output][lags:])[0] / sizes
        assert_allclose(list(coefficients(model, output).values()), expected, rtol=1e-5)


@pytest.mark.parametrize("refine", [False, True])
def test_coloured_noise_leaves_no_bias(refine):
    truth, options = KNOWN_TERMS | KNOWN_NOISE, PLAIN | {"refine": refine, "horizon": 3}
    with_noise_terms, without = [], []
    for seed in range(30):
        data = known_system(3000, seed, noise=0.2)
        found = coefficients(dpc.NARMAX(**options, n_terms=4, noise_lags=2).fit(*data))
        assert found.keys() == truth.keys()
        with_noise_terms.append([found[name] - truth[name] for name in truth])
        without.append(coefficients(dpc.NARMAX(**PLAIN, n_terms=4).fit(*data))["y1[k-1]"] - 0.5)
    standard_errors = np.std(with_noise_terms, axis=0) / np.sqrt(30)
    assert (np.abs(np.mean(with_noise_terms, axis=0)) < 3 * standard_errors).all()
    assert standard_errors.max() < 0.005
    assert np.mean(without) > 0.05


def test_nonlinear_noise_terms_are_chosen():
    data = known_system(8000, 0, noise=0.2, colour=(0.5, 0), product=0.5)
    found = coefficients(dpc.NARMAX(**PLAIN, n_terms=4, noise_lags=2, n_noise_terms=2).fit(*data))
    assert found == pytest.approx(
        KNOWN_TERMS | {"e(y1)[k-1]": 0.5, "u1[k-1]*e(y1)[k-1]": 0.5}, abs=0.04
    )


def test_no_lag_crosses_a_gap_or_into_another_experiment(instruction_set):
    (u1, y1), (u2, y2) = known_system(300, 1), known_system(200, 2)
    u1[100], y1[200:203], y2[50] = np.nan, np.nan, np.nan
    model = dpc.NARMAX(**PLAIN, n_terms=4).fit([u1, u2[9:], u2[:1]], [y1, y2[9:], y2[:1] + 5])
    assert coefficients(model) == pytest.approx(KNOWN_TERMS, abs=1e-12)


def test_lags_and_dead_time_of_each_input_and_feedthrough():
    u = np.random.default_rng(0).normal(size=(400, 2))
    y = 2 * u[:, 0] + 3 * np.roll(u[:, 1], 7) - np.roll(u[:, 1], 8) + 4
    model = dpc.NARMAX.fir([0, 1], dead_time=[0, 7], feedthrough=True).fit(u, y)
    assert coefficients(model) == pytest.approx({"u1[k]": 2, "u2[k-7]": 3, "u2[k-8]": -1, "1": 4})


def test_arx_is_least_squares(record):
    model = dpc.NARMAX.arx(3, 3).fit(record.u, record.y[:, 0])
    columns, terms = candidates(
        {"u1": record.u[:, 0], "u2": record.u[:, 1], "y1": record.y[:, 0]}, 3, 1
    )
    expected = dict(zip(terms, np.linalg.lstsq(columns, record.y[3:, 0])[0], strict=True))
    assert {
        factors_of(name): value for name, value in coefficients(model).items()
    } == pytest.approx(expected)


def test_fir_learns_from_sparse_measurements():
    u = np.random.default_rng(0).normal(size=900)
    y = np.where(np.arange(900) % 10 == 0, np.convolve(u, [0, 3, 2, 1])[:900] + 1, np.nan)
    found = coefficients(dpc.NARMAX.fir(3).fit(u, y))
    assert found == pytest.approx({"u1[k-1]": 3, "u1[k-2]": 2, "u1[k-3]": 1, "1": 1})


@pytest.mark.parametrize("n_terms", [6, None])
def test_terms_are_forced_in_and_out(n_terms):
    model = dpc.NARMAX(
        **PLAIN,
        n_terms=n_terms,
        include=["y1[k-5] * u1[k - 3]**3", "1"],
        exclude={"y1": ["y1[k-2]*u1[k-1]"]},
    ).fit(*known_system(500, 0, noise=0.01))
    names = list(coefficients(model))
    assert names[:2] == ["u1[k-3]^3*y1[k-5]", "1"]
    assert "u1[k-1]*y1[k-2]" not in names
    assert "u1[k-1]^2" in names


def test_names_with_any_characters_can_be_written_in_terms():
    u, y = known_system(200, 0)
    record = dpc.Record(u, y, input_names=["FIC*1 [m³/h]"], output_names=["1"])
    model = dpc.NARMAX(**PLAIN, n_terms=4, include="1[k-2]*FIC*1 [m³/h][k-1]").fit(record)
    assert model.terms_["1"][0].coefficient == pytest.approx(-0.25)


def test_selection_stops_at_the_rank_and_says_so():
    u = dpc.prbs(300, 1)[:, 0]  # its square is the constant
    y = np.roll(u, 1) + 0.1 * np.random.default_rng(0).normal(size=300)
    with pytest.warns(UserWarning, match="'y1' has 2 of the 4 terms"):
        model = dpc.NARMAX(output_lags=0, input_lags=1, degree=3, n_terms=4).fit(u, y)
    assert list(coefficients(model)) == ["u1[k-1]", "1"]


@pytest.mark.parametrize("level", [0, 7.5])
def test_a_constant_output_is_modelled_as_one(level):
    u = np.random.default_rng(0).normal(size=100)
    assert_allclose(dpc.NARMAX().fit(u, np.full(100, level)).simulate(-u), level)


U, Y = known_system(200, 0, noise=0.01)


@pytest.mark.parametrize(
    ("options", "u", "y", "message"),
    [
        ({}, np.c_[U, 0 * U], Y, "'u2' is constant"),
        ({}, np.c_[U, 5 - 2 * U], Y, "'u2' duplicates 'u1'"),
        ({}, U, np.where(np.arange(200) % 2, Y, np.nan), "too little data: 0 sample"),
        ({"n_terms": 300, "degree": 3, "input_lags": 8, "output_lags": 8}, U, Y, "300 are needed"),
        (
            {"input_lags": 900, "output_lags": 100, "degree": 9},
            U,
            Y,
            r"too large: 2,\d{3},.* candidate",
        ),
        (
            {"input_lags": [1, 2]},
            U,
            Y,
            r"input_lags must be one number or one for each of \['u1'\]",
        ),
        ({"include": ["x[k-1]"]}, U, Y, r"cannot read the term 'x\[k-1\]'"),
        ({"include": ["u1[k-1]*"]}, U, Y, "cannot read the term"),
        ({"include": ["u1[k]"]}, U, Y, "only with feedthrough"),
        ({"include": ["y1[k]"], "feedthrough": True}, U, Y, "only an input can have no lag"),
        ({"include": {"T": ["1"]}}, U, Y, "names the output 'T'"),
        ({"include": ["1"], "exclude": ["1"]}, U, Y, "in both include and exclude"),
        ({"include": ["1", "y1[k-1]"], "n_terms": 1}, U, Y, "n_terms is 1"),
        ({"include": ["y2[k-1]"], "cross_outputs": False}, U, np.c_[Y, -Y], "needs cross_outputs"),
        ({"include": ["1", "u1[k-1]^2"]}, np.sign(U), Y, r"'u1\[k-1\]\^2' cannot be included"),
    ],
)
def test_bad_data_and_terms_are_refused_by_name(options, u, y, message):
    model = dpc.NARMAX(**options)
    with pytest.raises(ValueError, match=message):
        model.fit(u, y)
    assert not hasattr(model, "terms_")


@pytest.mark.parametrize(
    "options",
    [
        {"degree": 0},
        {"n_terms": "some"},
        {"dead_time": [-1]},
        {"horizon": 0},
        {"include": [1]},
        {"centre": 1},
        {"n_noise_terms": 2},
        {"coordinates": []},
    ],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        dpc.NARMAX(**options)


def test_an_input_and_an_output_of_one_name_are_refused():
    with pytest.raises(ValueError, match="both called 'T'"):
        dpc.NARMAX().fit(dpc.Record(U, Y, input_names=["T"], output_names=["T"]))
