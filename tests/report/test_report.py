import base64
import io

import numpy as np
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose
from scipy import signal

import dpcfast as dpc
from tests.report.pages import Page
from tests.systems import random_system

SYSTEM = random_system(2, 2, 2)
ODD_NAMES = [
    "<script>alert(1)</script>",
    '"><img src=x onerror=alert(2)>',
    "$\\bad{$ 温度",
    "a'\nb",
]


def linear_record(names=("a", "b", "c", "d")):
    u = np.random.default_rng(0).normal(size=(400, 2))
    y = signal.dlsim((*SYSTEM, 1), u)[1]
    return dpc.Record(u, y, dt=2, input_names=names[:2], output_names=names[2:])


def test_the_page_is_whole_and_its_figures_are_right(tmp_path):
    training, test = linear_record().split(0.7)
    test = dpc.Record(test.u, test.y + 0.25, input_names=["a", "b"], output_names=["c", "d"])
    search = dpc.identify(training, families=["subspace"], feedthrough=False, dead_time=0, jobs=1)
    dpc.write_report(tmp_path / "report.html", search, training, test=test)
    page = Page(tmp_path / "report.html")
    assert page.texts("h2") == [
        "Step responses",
        "Gain matrix",
        "In closed loop",
        "Simulated against measured",
        "Residuals",
        "Ranking",
        "Data",
        "In a controller",
    ]
    a, b, c, _ = SYSTEM
    gain = c @ np.linalg.solve(np.eye(2) - a, b)
    run = search.best.simulate(test.u, test.y[:24])
    for i, name in enumerate("cd"):
        gains, (error, _) = page.numbers(name, 3)
        assert_allclose(error, dpc.rmse(test.y[24:], run[24:])[i], rtol=1e-3)
        assert_allclose(gains, gain[i], rtol=2e-3)
    assert f"Condition number: {np.linalg.cond(gain):.3g} " in " ".join(page.texts("p"))
    sources = [e[key] for e in page.elements for key in ("src", "href") if key in e]
    assert len(sources) == 5
    for source in sources:
        png = base64.b64decode(source.removeprefix("data:image/png;base64,"), validate=True)
        assert imread(io.BytesIO(png)).std() > 0.02


def test_names_stay_text_and_the_python_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    record, file = linear_record(ODD_NAMES), "it's <b>.npz"
    model = dpc.NARMAX.arx(2, 2).fit(record)
    model.save(file)
    dpc.write_report("report.html", model, record, model_file=file, title=ODD_NAMES[0])
    page = Page(tmp_path / "report.html")
    assert not page.texts("script") + page.texts("b")
    assert not any("onerror" in element for element in page.elements)
    assert set(ODD_NAMES) <= set(page.texts("td"))
    assert page.texts("h1") == page.texts("title") == ODD_NAMES[:1]
    scope = {}
    exec(page.texts("pre")[-1], scope)
    assert scope["mpc"].status == dpc.Status.OK
    assert (np.abs(scope["u"]) < np.abs(record.u).max()).all()


def test_a_process_model_shows_its_transfer_functions(tmp_path):
    u = np.repeat([0.0, 1.0], [30, 170])
    y = signal.lfilter([0, 0, 0, 0.3], [1, -0.9], u) + np.random.default_rng(0).normal(0, 0.01, 200)
    record = dpc.Record(u, y, input_names=ODD_NAMES[:1])
    model = dpc.ProcessModel().fit(record)
    dpc.write_report(tmp_path / "report.html", model, record)
    page = Page(tmp_path / "report.html")
    assert page.texts("pre")[0] == str(model).strip()
    assert not page.texts("script")
    assert_allclose(page.numbers("y1", 2), [[3]], rtol=0.01)
    assert any("the loop settles" in text for text in page.texts("p"))


def test_an_integrator_has_no_gain(tmp_path):
    u = np.random.default_rng(0).normal(size=300)
    record = dpc.Record(u, signal.lfilter([0, 1], [1, -1], u))
    dpc.write_report(tmp_path / "report.html", dpc.Subspace(1).fit(record), record)
    page = Page(tmp_path / "report.html")
    assert "–" in page.texts("td")
    assert any("does not settle" in text for text in page.texts("p"))


def test_bad_input_writes_nothing(tmp_path, record, model):
    for arguments, message in [
        ((dpc.ESN(), record), "not fitted"),
        (("model.npz", record), "must be a fitted model"),
        ((model, record.u), "record must be a Record"),
        ((model, dpc.Record(record.u[:, 0], record.y)), "must have the model's channels"),
    ]:
        with pytest.raises(ValueError, match=message):
            dpc.write_report(tmp_path / "report.html", *arguments)
    assert not list(tmp_path.iterdir())
