"""`dpcfast test`, on the tutorial's simulated column."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc
from dpcfast.cli import main
from tests.cli.test_run import DOCS, column
from tests.commands import started, url_of
from tests.loop.dryer import GAIN, PERIOD, Dryer

LOOP = """\
period = {period}
[server]
url = "{url}"
security = "none"
timeout = 30
[tags]
switch = "ns=2;s=on"
[test]
settling_time = 1.5
[inputs.steam]
tag = "ns=2;s=steam"
u_min = 10
u_max = 90
step_size = 8
[outputs.heat]
tag = "ns=2;s=heat"
setpoint = 61
y_min = 57
y_max = 63
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))


@pytest.fixture
def dryer(server, monkeypatch):
    Path("loop.toml").write_text(LOOP.format(url=server.url, period=PERIOD))
    dryer, noise = Dryer(server, monkeypatch), np.random.default_rng(0)
    dryer.quirks = {"heat": lambda y: {"value": y + noise.normal(0, 0.02)}}
    return dryer


def run_test(capsys, *flags, status=0):
    assert main(["test", "loop.toml", "--json", *flags]) == status
    return json.loads(capsys.readouterr().out)


def test_it_writes_only_when_told_and_survives_a_stop_and_a_pause(dryer, server, capsys):
    run_test(capsys)
    assert server.writes() == []
    assert not run_test(capsys, "--write", "--samples", "100")["done"]
    server.set(on=False)
    server.writes()
    run_test(capsys, "--write", "--samples", "20")
    assert server.writes() == []
    server.set(on=True)
    result = run_test(capsys, "--write", "--samples", "5000")
    assert (result["done"], result["grades"]) == (True, {"heat": {"steam": "good"}})
    assert np.abs(np.subtract(dryer.temperatures, 60)).max() < 3.3
    assert_allclose(dpc.load("loop-tested.npz").linearise().gain, GAIN[0, 0], rtol=0.03)
    assert main(["run", "loop-tested.toml", "--write", "--samples", "80"]) == 0
    assert dryer.temperatures[-1] == pytest.approx(61, abs=0.1)


def test_a_test_that_was_broken_off_can_be_fitted_as_it_stands(dryer, capsys):
    assert "no test to finish" in run_test(capsys, "--finish", status=1)["error"]
    run_test(capsys, "--write", "--samples", "150")
    assert Path(run_test(capsys, "--finish")["report"]).exists()


@pytest.mark.parametrize("key", ["settling_time", "step_size", "u_max", "period"])
def test_a_missing_key_is_named(dryer, server, capsys, key):
    path = Path("loop.toml")
    path.write_text(re.sub(f"{key} = .*", "", path.read_text()))
    assert key in run_test(capsys, "--write", status=1)["error"]
    assert server.writes() == []


@pytest.mark.study
def test_the_tutorial_goes_from_serve_through_test_to_run():
    """As printed, but for free ports."""
    page = (DOCS / "tutorial.md").read_text(encoding="utf-8")
    serve, test, run = map(shlex.split, re.findall("^    dpcfast (.*)", page, re.M)[:3])
    with started(*serve, "--port", "0") as job:
        text = re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1]
        Path("column.toml").write_text(text.replace("opc.tcp://127.0.0.1:4840", url_of(job)))
        assert main(test) == 0
        assert main([*run[:-1], "0", "--samples", "200"]) == 0
    assert np.abs([column(y, "column-test-log.csv") for y in ("top", "bottom")]).max() < 1.3
    assert column("top", "column-tested-log.csv")[-30:].mean() == pytest.approx(0.5, abs=0.05)
