"""What must work on every system. `.ci/foreign-tests` also runs this under Wine and qemu."""

import csv
import os
import platform
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc
from dpcfast import _system
from dpcfast.cli import main
from tests.commands import started, url_of

ROOT = Path(__file__).parents[1]
EXCHANGE = os.environ.get("DPCFAST_EXCHANGE") and Path(os.environ["DPCFAST_EXCHANGE"]).absolute()
PLANT = dpc.ModelMatrix({("y", "u"): dpc.TransferFunction(2, lags=[8], dead_time=3)})


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))


def plant_test():
    u = dpc.random_steps(300, low=-1, high=1, hold=(10, 30), seed=0)
    return u, PLANT.simulate(u, u0=0) + np.random.default_rng(0).normal(0, 0.02, u.shape)


def fit_and_loop(folder, model=None):
    """With no model, it begins the loop. With one, it goes on from the folder's checkpoint."""
    given = model or dpc.ARX().fit(*plant_test())
    mpc, plant = dpc.MPC(given, u0=0, u_min=-1, u_max=1), dpc.plants.LinearPlant.from_lags(2, 8)
    options = {"checkpoint": folder / "loop.npz", "resume": bool(model)}
    return given, dpc.run_loop(plant, mpc, np.ones((20 if model else 10, 1)), **options).u


@pytest.mark.skipif(not EXCHANGE, reason="only beside another system")
def test_an_exchange_of_models_and_checkpoints():
    """Each system leaves its files, and checks those of the others against its own."""
    own = EXCHANGE / f"{platform.system()}-{platform.machine()}"
    own.mkdir(parents=True, exist_ok=True)
    (own / "loop.npz").unlink(missing_ok=True)
    model, _ = fit_and_loop(own)
    model.save(own / "model.npz")
    moves = {}
    for each in EXCHANGE.iterdir():
        Path("loop.npz").write_bytes((each / "loop.npz").read_bytes())
        theirs, moves[each] = fit_and_loop(Path(), dpc.load(each / "model.npz"))
        assert_allclose(theirs.gain_, model.gain_, rtol=1e-9)
    print("Opened the files of", *(each.name for each in moves))
    for each in moves.values():
        assert_allclose(each, moves[own], atol=1e-9)


def test_a_locked_file_can_be_written_and_not_locked_again():
    with open("log", "ab") as first, open("log", "ab") as second:
        assert (_system.lock(first.fileno()), _system.lock(second.fileno())) == (True, False)
        second.write(b"row")
    with open("log", "rb") as third:
        assert (_system.lock(third.fileno()), third.read()) == (True, b"row")


@pytest.mark.study
def test_the_readmes_example():
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[1], names)
    assert names["log"].y[290, 0] == pytest.approx(175, abs=0.1)


def test_fit_audit_serve_and_run_with_a_resume(capsys):
    u, y = plant_test()
    table = np.column_stack([np.arange(len(u)) / 10, u, y])
    np.savetxt(
        "test.csv", table, delimiter=",", header="time,valve,°C", comments="", encoding="utf-8"
    )
    signals = ["--inputs", "valve", "--outputs", "°C"]
    assert (
        main(["fit", "test.csv", *signals, "--jobs", "1", "--save", "m.npz", "--loop", "l.toml"])
        == 0
    )
    assert dpc.load("m.npz").linearise().gain.item() == pytest.approx(2, rel=0.02)

    wave = np.sin(np.arange(2000) / 10)
    table = np.column_stack([np.arange(2000), 40 - wave, 50 + wave])
    np.savetxt("week.csv", table, delimiter=",", header="time,FC1.OP,FC1.PV", comments="")
    assert main(["audit", "week.csv", "--jobs", "1"]) == 0
    assert "FC1" in capsys.readouterr().out

    with started("serve", "m.npz", "--port", "0", "--set", "°C.setpoint=1") as server:
        text = Path("l.toml").read_text("utf-8").replace("opc.tcp://127.0.0.1:4840", url_of(server))
        Path("l.toml").write_text(text, "utf-8")
        for _ in range(2):
            assert main(["run", "l.toml", "--write", "--samples", "30"]) == 0
    assert "Resumed from" in capsys.readouterr().out
    with open("l-log.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 60
    assert float(rows[-1]["°C"]) == pytest.approx(1, abs=0.2)
