"""The reference, the grades, and what the user knows. All plants are simulated."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import dpcfast as dpc
from dpcfast.grading import grading_of

U = dpc.random_steps(900, 2, low=-1, high=1, hold=(10, 40), seed=1)
NOISE = np.random.default_rng(0).normal(size=U.shape)


def lag(u):
    return lfilter([0, 0, 0.1], [1, -0.9], u, axis=0)


def identified(*data, **options):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return dpc.identify(*data, jobs=1, **options)


def test_a_good_test_of_a_plain_plant_ends_the_search_early_and_has_no_warning():
    found = dpc.identify(U, lag(U @ [[1, 0.6], [0, -1]]) + 0.02 * NOISE, jobs=1)
    assert [each.family for each in found.ranking] == ["ProcessModel", "ARX"]
    assert found.grades.tolist() == [["good", "none"], ["good", "good"]]
    assert isinstance(found.reference, dpc.ARX)
    assert_allclose(found.reference.gain_, [[1, 0], [0.6, -1]], atol=0.03)
    with pytest.raises(ValueError, match="read-only"):
        found.grades[0, 0] = "poor"


def test_the_advice_names_the_input_and_works_when_followed():
    def search(size):
        u = U * [1, size]
        return identified(u, lag(u @ [1, 8] + 0.03 * NOISE[:, 0].cumsum()) + 0.03 * NOISE[:, 1])

    timid = search(0.008)
    assert timid.grades[0, 1] in ("poor", "none")
    assert timid.grades[0, 0] != "poor"
    [warning] = timid.warnings
    assert "'u2'" in warning
    assert "further" in warning
    assert "'u1'" not in warning
    assert not search(0.15).warnings


def test_a_model_that_leaves_the_bands_is_named():
    y = lag(U[:, 0]) + 0.02 * NOISE[:, 0]
    records = [dpc.Record(U[:, 0], y)]
    assert not grading_of(dpc.Subspace(2).fit(records), records).warnings()
    wrong = grading_of(dpc.Subspace(2).fit(U[:, 0], 0.7 * y), records)
    assert wrong.grades.item() != "good"
    assert "leaves the reference's error band for 'u1' -> 'y1'" in wrong.warnings()[-1]


def test_a_sign_that_the_data_leave_open_is_named():
    u = np.repeat([0, 1, 0, 1, 0, 1, 0, 1.0], 25)
    y = lag(0.3 * u + 0.25 * NOISE[:200, 0].cumsum())
    grading = grading_of(dpc.ARX().fit(u, lag(4 * u)), [dpc.Record(u, y)])
    assert "leave the sign of 'u1' -> 'y1' open" in grading.warnings()[0]


def test_nonlinear_families_are_tried_only_on_evidence_or_when_named():
    def tries_a_curve(y, **options):
        found = identified(U[:400, 0], y[:400] + 0.02 * NOISE[:400, 0], **options)
        return any(each.model.options.get("degree", 1) > 1 for each in found.ranking)

    assert not tries_a_curve(lag(U[:, 0]))
    assert tries_a_curve(lag(U[:, 0]), families=["process", "narmax"])


@pytest.mark.parametrize("families", [["process"], ["arx"], ["process", "arx", "subspace"]])
def test_signs_and_absent_paths_reach_the_winner_and_the_reference(families):
    y = lag(U @ [[1, 0.3], [-0.2, 1]]) + 0.02 * NOISE
    found = identified(U, y, signs=[[None, 1], [0, None]], families=families)
    for gain in (found.best.linearise().gain, found.reference.gain_):
        assert gain[1, 0] == pytest.approx(0, abs=1e-9)
        assert gain[0, 1] >= -1e-9
    assert all(
        "signs" in c.doubt for c in found.ranking if c.family == "Subspace" and not c.failure
    )
    assert any("go against the sign given for 'u2' -> 'y1'" in text for text in found.warnings)


def test_a_family_that_cannot_be_told_and_disagrees_is_warned_of():
    found = identified(U[:, 0], lag(U[:, 0]), families=["subspace"], settling_time=5)
    assert "longer than the settling time given" in found.warnings[0]


def test_periods_are_left_out_by_row_or_by_stamp():
    y = lag(U[:, 0]) + 0.02 * NOISE[:, 0]
    y[300:400] += 3 * U[300:400, 0]
    time = np.datetime64("2024-05-31T00:00") + np.arange(900)
    record = dpc.Record(U[:, 0], y, dt=60, time=time)
    by_row = dpc.identify(record, leave_out=[(300, 399)], jobs=1)
    assert_allclose(by_row.best.gain_, 1, atol=0.01)
    by_stamp = dpc.identify(record, leave_out=[("2024-05-31 05:00", time[399])], jobs=1)
    assert_array_equal(by_stamp.best.gain_, by_row.best.gain_)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"leave_out": (3, 5)}, "list of .first, last. pairs"),
        ({"leave_out": [(50, 20)]}, "no row from 50 to 20"),
        ({"leave_out": [("2024-01-01", "2024-01-02")]}, "the log has no dates"),
        ({"signs": [1, 1, 1]}, "signs must be one number"),
        ({"signs": 2}, "signs must be 1, -1, 0"),
        ({"settling_time": -1}, "settling_time must be"),
    ],
)
def test_bad_knowledge(options, message):
    with pytest.raises(ValueError, match=message):
        dpc.identify(U, lag(U), **options)


def test_a_model_that_goes_on_moving_after_the_reference_is_told():
    records = [dpc.Record(U[:, 0], lag(U[:, 0]) + 0.02 * NOISE[:, 0])]
    slow = lfilter([0, 0.004], [1, -0.998], U[:, 0])
    sound, creeping = (dpc.Subspace(2).fit(U[:, 0], lag(U[:, 0]) + k * slow) for k in (0.02, 1))
    reference = grading_of(sound, records).reference
    assert reference.outlasts(creeping)
    assert not reference.outlasts(sound)
