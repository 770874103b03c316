import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from sklearn.cross_decomposition import PLSRegression
from sklearn.utils.estimator_checks import parametrize_with_checks

import dpcfast as dpc

FIXTURES = Path(__file__).parents[1] / "fixtures"


def cases(n=80, variables=8, seed=0):
    """The first variable rises in the class "yes", and the second falls. The rest is noise."""
    rng, y = np.random.default_rng(seed), np.arange(n) % 3 == 0
    x = rng.normal(size=(n, variables))
    x[:, :2] += np.outer(y, [2, -2])
    return x * np.geomspace(1e-3, 1e3, variables), np.where(y, "yes", "no")


@parametrize_with_checks([dpc.PLSDA(), dpc.PLSDA(2, vip_cutoff=(0, 0.8), missing="mean", folds=3)])
def test_scikit_learns_checks(estimator, check):
    assert check(estimator) is None


@pytest.mark.parametrize(("coverage", "priors"), [(1, None), (2, [0.8, 0.2])])
def test_the_posterior_is_that_of_the_thesis(coverage, priors):
    (x, y), new = cases(), cases(20, seed=1)[0]
    pls = PLSRegression(3).fit(x, y == "yes")
    t, fitted = pls.x_scores_, pls.predict(x)
    errors = fitted - (y == "yes")
    msec = sum(((errors[y == c] - errors[y == c].mean()) ** 2).sum() for c in ("no", "yes")) / 76

    def sep(scores):
        return np.sqrt((1 + np.diag(scores @ np.linalg.inv(t.T @ t) @ scores.T)) * msec)

    centre, half = pls.predict(new)[:, None], coverage * sep(pls.transform(new))[:, None]
    mass = norm.cdf(centre + half, fitted, sep(t)) - norm.cdf(centre - half, fitted, sep(t))
    expected = np.column_stack([mass[:, y == c].mean(axis=1) for c in ("no", "yes")]) * (
        priors or 1
    )
    model = dpc.PLSDA(3, coverage=coverage, priors=priors).fit(x, y)
    assert_allclose(model.predict_proba(new), expected / expected.sum(1, keepdims=True), atol=1e-9)
    assert_allclose(model.coef_[1], pls.coef_[0] * x.std(axis=0, ddof=1), atol=1e-12)

    explained = pls.y_loadings_[0] ** 2 * (t**2).sum(axis=0)
    assert_allclose(model.vip_, np.sqrt(8 * pls.x_weights_**2 @ explained / explained.sum()))


def test_a_doubtful_or_far_sample_is_unclassified():
    x, y = cases()
    model = dpc.PLSDA(2).fit(x, y)
    yes, no = x[y == "yes"].mean(axis=0), x[y == "no"].mean(axis=0)
    new = np.array([yes, no, (yes + no) / 2, 1e90 * np.ones(8)])
    assert list(model.classify(new[:3])) == ["yes", "no", None]
    assert model.reliability(new)[2] < 0.55
    assert_allclose(model.predict_proba(new).sum(axis=1), 1)


def test_repeated_selection_is_the_plain_loop_and_finds_the_effects():
    (x, y), columns = cases(150, 30), np.arange(30)
    while (vip := dpc.PLSDA(1).fit(x[:, columns], y).vip_).min() < 0.7:
        columns = columns[vip >= 0.7]
    model = dpc.PLSDA(1, vip_cutoff=0.7).fit(x, y)
    assert list(np.flatnonzero(model.selected_)) == list(columns) == [0, 1]
    assert_array_equal(model.effects_[1], [1, -1] + [0] * 28)
    chosen = dpc.PLSDA(vip_cutoff=[0, 0.7], max_components=3).fit(x, y)
    assert (chosen.vip_cutoff_, chosen.validation_errors_.shape) == (0.7, (3, 2))


def test_cross_validation_finds_the_second_component_that_is_needed():
    rng, y = np.random.default_rng(0), np.arange(100) % 2
    shared = 10 * rng.normal(size=100)
    x = np.column_stack([shared + y, shared]) + 0.05 * rng.normal(size=(100, 2))
    model = dpc.PLSDA().fit(x + [0, 1] * y[:, None] * 3, y)
    assert (model.n_components_, model.validation_errors_[1, 0]) == (2, 0)


def test_a_class_between_two_others_is_not_masked():
    y = np.arange(150) % 3
    x = np.outer(y, [3, 3]) + np.random.default_rng(0).normal(0, 0.5, (150, 2))
    report = dpc.cross_classify(dpc.PLSDA(), x, y, folds=5)
    assert (report.confusion.diagonal() >= 48).all()
    assert report.right + report.wrong + report.unclassified == pytest.approx(1)


def test_selection_on_noise_scores_at_chance_when_nested():
    rng, y = np.random.default_rng(0), np.arange(40) % 2
    model, nested, flattered = dpc.PLSDA(2, vip_cutoff=0.9), [], []
    for x in rng.normal(size=(8, 40, 300)):
        nested.append(dpc.cross_classify(model, x, y).accuracy)
        flattered.append(
            dpc.cross_classify(dpc.PLSDA(2), x[:, model.fit(x, y).selected_], y).accuracy
        )
    assert np.mean(nested) == pytest.approx(0.5, abs=0.1)
    assert np.mean(flattered) > 0.75


def test_sonar(data_folder):
    table = pd.read_csv(data_folder / "sonar.csv", header=None)
    x, y = table.iloc[:, :60], table[60].to_numpy()
    assert dpc.cross_classify(dpc.PLSDA(), x, y, repeats=3).accuracy >= 0.75
    rng = np.random.default_rng(0)
    shuffled = [dpc.cross_classify(dpc.PLSDA(), x, rng.permutation(y)).accuracy for _ in range(5)]
    assert np.mean(shuffled) == pytest.approx(0.5, abs=0.06)


def test_constant_columns_and_missing_cells():
    x, y = cases()
    plain, padded = (
        dpc.PLSDA(2).fit(x, y),
        np.column_stack([x, np.full(80, 0.1), np.full(80, np.nan)]),
    )
    model = dpc.PLSDA(2, missing="mean").fit(padded, y)
    assert_allclose(model.predict_proba(padded), plain.predict_proba(x))
    assert list(model.selected_[-3:]) == [True, False, False]
    padded[0, 0], x[0, 0] = np.nan, x[:, 0].mean()
    assert_allclose(model.predict_proba(padded), plain.predict_proba(x))


def test_separable_and_tiny_sets_are_classified():
    for x, y in (([[0], [1]], "ab"), ([[0, 0], [0, 0], [1, 1], [1, 1]], "aabb")):
        assert list(dpc.PLSDA().fit(x, list(y)).classify(x)) == list(y)


def test_plots_keep_names_as_text(tmp_path):
    x, y = cases(variables=3)
    frame = pd.DataFrame(x, columns=[r"$\oops$", "b", "c"])
    for components in (1, 2):
        model = dpc.PLSDA(components).fit(frame, np.where(y == "yes", r"$\no$", "_x"))
        scores, _, vip = model.plot(tmp_path / "all.png").axes
        assert sum(len(group.get_offsets()) for group in scores.collections) == 80
        assert_allclose([bar.get_width() for bar in vip.patches], np.sort(model.vip_))


def test_a_saved_model_is_the_same_model(tmp_path):
    x, y = cases()
    frame = pd.DataFrame(x, columns=list("abcdefgh"))
    model = dpc.PLSDA(vip_cutoff=np.array([0, 0.8]), max_components=2).fit(frame, y)
    model.save(tmp_path / "model.npz")
    twin = dpc.load(tmp_path / "model.npz")
    assert_array_equal(twin.classify(frame), model.classify(frame))
    assert_allclose(twin.predict_proba(frame), model.predict_proba(frame))
    with pytest.raises(ValueError, match="feature names"):
        twin.predict(frame[list("hgfedcba")])


def test_format_version_1_opens():
    """The fixture and its results are never regenerated."""
    recorded = json.loads((FIXTURES / "v1-plsda-results.json").read_text())
    model = dpc.load(FIXTURES / "v1-plsda.npz")
    assert_allclose(model.predict_proba(recorded["x"]), recorded["probabilities"], atol=1e-9)
    assert list(model.classes_) == ["no", "yes"]


X, Y = cases(20, 3)


@pytest.mark.parametrize(
    ("options", "x", "y", "message"),
    [
        ({}, X, ["a"] * 20, "only one class, 'a'"),
        ({}, X * 0, Y, "every variable is constant"),
        ({}, pd.DataFrame(X * [1, np.nan, 1], columns=list("abc")), Y, "row 0 .* 'b' is NaN"),
        ({"missing": "mean"}, X + np.array([0, 0, np.inf]), Y, "'x3' is inf"),
        ({"n_components": 0}, X, Y, "n_components"),
        ({"vip_cutoff": [-1, 1]}, X, Y, "vip_cutoff"),
        ({"priors": [1, 1, 1]}, X, Y, "priors"),
        ({"missing": "drop"}, X, Y, "missing must be"),
    ],
)
def test_bad_input_is_named_and_leaves_the_model_as_it_was(options, x, y, message):
    model = dpc.PLSDA().fit(X, Y)
    before = model.predict_proba(X)
    with pytest.raises(ValueError, match=message):
        model.set_params(**options).fit(x, y)
    assert_array_equal(model.set_params(**dpc.PLSDA().get_params()).predict_proba(X), before)
