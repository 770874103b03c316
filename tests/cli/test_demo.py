import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc
from dpcfast.cli import _demo, main


@pytest.fixture(scope="module")
def well_data():
    return _demo.excite(seed=0).split(0.8)


@pytest.fixture(scope="module", params=[1.0, 0.1], ids=["dense", "sparse"])
def well_model(well_data, request):
    return _demo.identify(well_data[0], seed=0, density=request.param)


@pytest.fixture(scope="module")
def log(well_model):
    return _demo.control(well_model)


def test_model_of_the_well_validates(well_data, well_model):
    training, validation = well_data
    assert (len(training), len(validation)) == (40_000, 10_000)
    error = (well_model.simulate(validation.u) - validation.y) / [100, 60]
    assert (np.mean(error**2, axis=0) <= 2e-3).all()


def test_control_of_the_well_meets_setpoints_and_limits(log):
    assert (log.status == "ok").all()
    assert_allclose(log.y[299::300, 0], [175, 168, 185, 195, 172], rtol=0, atol=0.25)
    assert log.y[:, 1].max() <= 110.5
    assert ((log.u >= [0.02, 0]) & (log.u <= 1)).all()
    assert np.abs(np.diff(log.u, axis=0, prepend=[[0.5, 0.4]])).max() <= 0.2


def test_single_precision_sensitivities_do_not_change_pnmpcs_loop(well_model, monkeypatch):
    def inputs():
        well = dpc.plants.GasLiftWell()
        limits = {"u_min": well.input_min, "u_max": well.input_max, "y_max": [np.inf, 110]}
        pnmpc = dpc.PNMPC(well_model, u0=well.inputs, du_max=0.2, output_weight=[1, 0], **limits)
        return dpc.run_loop(well, pnmpc, np.repeat([[175, 100], [185, 100]], 300, axis=0)).u

    in_single = inputs()
    monkeypatch.setattr(well_model._trained().network, "suits_float", False)
    difference = np.abs(inputs() - in_single).max()
    assert 0 < difference < 1e-5


def test_command_reports_and_plots_without_overwriting(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dpcfast-demo.png").write_text("mine")
    assert main(["demo"]) == 0
    report = capsys.readouterr().out
    assert re.search(
        r"model error .*\d.*tracking error .*\d.*median [\d.]+ ms, 99th", report, re.DOTALL
    )
    assert (tmp_path / "dpcfast-demo.png").read_text() == "mine"
    assert (tmp_path / "dpcfast-demo-2.png").read_bytes().startswith(b"\x89PNG")
