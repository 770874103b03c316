import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import dpcfast as dpc
from dpcfast.report import _closed_loop, _plots
from dpcfast.report._report import Report
from dpcfast.report._steps import opposed_gains, step_responses
from tests.report.pages import Page
from tests.systems import lagged_log

U = dpc.random_steps(900, low=[-1, -1], high=[1, 1], hold=(5, 40), seed=1)
A, B = U.T


@pytest.fixture(autouse=True)
def no_hurry(monkeypatch):
    monkeypatch.setattr(_closed_loop, "_SECONDS", math.inf)


def lag(u, gain=1.0, pole=0.8, dead_time=0):
    return lfilter([0] * (1 + dead_time) + [gain * (1 - pole)], [1, -pole], u)


def logged(u, *outputs):
    y = np.column_stack(outputs)
    return dpc.Record(u, y + 1e-3 * y.std(axis=0) * np.random.default_rng(0).normal(size=y.shape))


def held_by_feedback(pole, gain=0.1):
    """The input and output of y ← pole y + gain u under proportional control."""
    y = lfilter([0, 0.2], [1, 0.2 - pole], A + 0.3 * B)
    return 0.2 / gain * (A + 0.3 * B - y), y


def arx(**options):
    return dpc.NARMAX.arx(1, 1, **options)


class Written:
    """The report on `model`, whose rival is the unfitted `other` fitted to `other_record`."""

    def __init__(self, tmp_path, monkeypatch):
        self._path, self._monkeypatch, plot = (
            tmp_path / "report.html",
            monkeypatch,
            _plots.loop_plot,
        )

        def spy(runs, *rest):
            self.runs = list(runs.values())
            return plot(runs, *rest)

        monkeypatch.setattr(_plots, "loop_plot", spy)

    def __call__(self, model, record, other=None, other_record=None, other_error=0.11):
        model, search = model.fit(record), None
        if other is not None:
            ranking = (
                dpc.Candidate(model=model._unfitted(), error=0.1),
                dpc.Candidate(model=dpc.ESN(), failure="it diverged"),
                dpc.Candidate(model=other, error=other_error),
            )
            search = dpc.Identification(
                best=model, ranking=ranking, horizon=None, is_complete=True, warnings=()
            )
        if other_record is not None:
            self._monkeypatch.setattr(_closed_loop, "rival", lambda *_: other.fit(other_record))
        report = Report("A title", model, model, record, None, search, ["a doubt from before"])
        doubts = report.write(self._path, "model.npz")
        self.page = Page(self._path)
        self.text = " ".join(element["text"] for element in self.page.elements)
        assert sum(e.get("class") == "warning" for e in self.page.elements) == 1 + len(doubts)
        return doubts


@pytest.fixture
def written(tmp_path, monkeypatch):
    return Written(tmp_path, monkeypatch)


def test_the_loops_shown_are_those_of_the_two_plants(written):
    assert written(dpc.Subspace(1), logged(A, lag(A, 2)), arx(), logged(A, lag(A, 3))) == []
    for (y, setpoint, u), gain in zip(written.runs, (2, 3), strict=True):
        assert_allclose(y[:, 0], lag(u[:, 0] - A.mean(), gain), atol=5e-3)
        assert_allclose(y[-1], setpoint[-1], rtol=0.03)
        assert setpoint.min() < -0.2 < 0.2 < setpoint.max()


def level_and_flow():
    u, level = held_by_feedback(1.0)
    return logged(u, level, lag(u))


SOUND = {
    "more outputs": (dpc.Subspace(2), logged(A, lag(A), lag(A, -2, 0.9)), arx()),
    "more inputs": (dpc.Subspace(1), logged(U, lag(A - B)), arx()),
    "dead time": (
        dpc.Delayed(dpc.Subspace(1), 210),
        logged(A, lag(A, dead_time=210)),
        arx(dead_time=210),
    ),
    "integrator": (dpc.Subspace(1), logged(*held_by_feedback(1.0)), arx()),
    "level and flow": (dpc.Subspace(2), level_and_flow(), arx()),
    "unstable": (dpc.Subspace(1), logged(*held_by_feedback(1.1)), arx()),
    "nonlinear": (dpc.ESN(45, leak=0.5), dpc.Record(*lagged_log(1500)), dpc.Subspace(2)),
}


@pytest.mark.parametrize("kind", SOUND)
def test_sound_models_reach_their_set_points_within_the_logs_range(written, kind):
    model, record, other = SOUND[kind]
    assert written(model, record, other) == []
    assert written.text.count("loop settles") == 2
    y, setpoint, u = written.runs[0]
    spans = np.ptp(record.y, axis=0)
    step = np.abs(setpoint / spans).max()
    assert 0.01 < step < 0.5
    assert np.abs((y[-1] - setpoint[-1]) / spans).max() < 0.1 * step
    assert (record.u.min(axis=0) <= u.min(axis=0)).all()
    assert (u.max(axis=0) <= record.u.max(axis=0)).all()


@pytest.mark.parametrize("pole", [0.9, 1.0, 1.1])
def test_opposite_gains_are_warned_of(written, pole):
    records = [logged(*held_by_feedback(pole, gain)) for gain in (0.1, -0.1)]
    sign, loop = written(dpc.Subspace(1), records[0], arx(), records[1])
    assert "best NARMAX model disagree on a gain's sign: here 'u1' raises 'y1'" in sign
    assert "does not settle" in loop


def test_signs_count_only_where_they_matter():
    def opposed(first, second):
        return opposed_gains(
            *(step_responses(arx().fit(dpc.Record(U, y)), np.zeros(2)) for y in (first, second))
        )

    assert opposed(lag(A - 0.5 * B), lag(A + 0.5 * B)) == [(0, 1, False)]
    assert opposed(lag(A - 0.02 * B), lag(A + 0.02 * B)) == []
    # Their steady gains are opposite, yet both are as good as the same integrator.
    assert opposed(*(lfilter([0, 1], [1, -pole], A + B) for pole in (0.9999, 1.0001))) == []


def test_a_loop_that_swings_is_warned_of(written):
    late = logged(A, lag(A, 2.5, dead_time=12))
    (doubt,) = written(dpc.Subspace(1), logged(A, lag(A)), arx(dead_time=12), late)
    assert "with the best NARMAX model as the plant" in doubt
    assert "keeps swinging" in doubt


def test_a_far_worse_rival_is_named_and_not_run(written):
    wrong = logged(A, lag(-A))
    assert written(dpc.Subspace(1), logged(A, lag(A)), arx(), wrong, other_error=0.6) == []
    assert len(written.runs) == 1
    assert "the NARMAX, fits so much worse" in written.text


def test_without_a_rival_there_is_one_loop(written):
    record = logged(A, lag(A))
    for other, words in [(None, "no search"), (dpc.Subspace(2), "no usable model of another")]:
        assert written(dpc.Subspace(1), record, other) == []
        assert len(written.runs) == 1
        assert words in written.text
    assert written(dpc.Subspace(1), record, arx(dead_time=2000)) == []  # it cannot be fitted
    assert "no usable model of another" in written.text


def test_a_failure_in_the_loop_leaves_the_rest_of_the_page(written, monkeypatch):
    def broken(*_, **__):
        raise KeyError("<b>")

    monkeypatch.setattr(_closed_loop, "MPC", broken)
    (doubt,) = written(dpc.Subspace(1), logged(A, lag(A)))
    assert "could not be simulated" in doubt
    assert {"Gain matrix", "In a controller"} <= set(written.page.texts("h2"))
    assert not written.page.texts("b")


def test_running_out_of_time_is_said_and_is_no_warning(written, monkeypatch):
    monkeypatch.setattr(_closed_loop, "_SECONDS", -1.0)
    assert written(dpc.Subspace(1), logged(A, lag(A))) == []
    assert "too large to simulate" in written.text
    monkeypatch.setattr(_closed_loop, "_is_too_large", lambda *_: False)
    assert written(dpc.Subspace(1), logged(A, lag(A))) == []
    assert "not judged" in written.text


@pytest.mark.parametrize("pole", [1.02, 1.1, 4.0])
def test_an_unstable_step_response_is_a_short_stretch(pole):
    y = lfilter([0, 0.1], [1, -0.5], A)
    u = A + (0.5 - pole) * y / 0.1
    steps = step_responses(arx().fit(u, y), np.zeros(1))
    assert steps.is_unstable
    assert np.isnan(steps.gain).all()
    exact = lfilter([0, 0.1], [1, -pole], np.ones(len(steps.up)))
    assert_allclose(steps.up[:, 0, 0], exact, rtol=1e-3, atol=1e-9)
    assert 0.05 * np.ptp(u) * exact[-2] < np.ptp(y) < 0.5 * np.ptp(u) * exact[-1]


def test_a_long_dead_time_does_not_pass_for_a_gain_of_zero():
    model = dpc.Delayed(dpc.Subspace(1), 250).fit(A, lag(A, 2, dead_time=250))
    assert_allclose(step_responses(model, np.zeros(1)).gain, 2, rtol=1e-3)
