"""Identification, against a yardstick that follows the machine's speed."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import dpcfast as dpc
from benchmarks.rivals import Rival
from dpcfast.cli import main

SHARED = Path(__file__).parents[2] / "shared"
FREE_RUNS = 1000
ALONE = {"jobs": 1, "progress": False}

pytestmark = [
    pytest.mark.skipif(not SHARED.exists(), reason="the benchmark data are not in ../shared"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]


@pytest.fixture(scope="module")
def reactor():
    table = np.loadtxt(SHARED / "data" / "cstr.dat")[:5000]
    return dpc.Record(table[:, 1], table[:, 2:])


@pytest.fixture(scope="module")
def fleet():
    return runpy.run_path(str(SHARED / "fleet.py"))


@pytest.fixture
def beside_yardstick(race, timed, reactor):
    """`before` is the time that an earlier release took, in yardsticks."""
    network = dpc.ESN(100, feedback=True).fit(reactor)

    def yardstick():
        for _ in range(FREE_RUNS if timed else 1):
            network.simulate(reactor.u)

    def run(title, work, before, speed_up):
        found = []
        rival = Rival(f"{FREE_RUNS} free runs of 100 ESN units", yardstick, speed_up / before)
        race(title, lambda: found.append(work()), [rival], rounds=1)
        return found[0]

    return run


@pytest.fixture
def unit(fleet, timed):
    case = fleet["make"]("unit_10x20" if timed else "column")
    return case.log(), case


def gain_error(model, case):
    """In spans, since the signals' units differ by factors of thousands."""
    truth, scale = case.gain(), case.y_unit[:, None] / case.u_span
    return np.linalg.norm((model.gain_ - truth) / scale) / np.linalg.norm(truth / scale)


def test_on_a_reactor(beside_yardstick, reactor, timed):
    record, options = (reactor, {}) if timed else (reactor[:1000], {"families": ["subspace"]})
    found = beside_yardstick(
        "identify, 5000 rows", lambda: dpc.identify(record, **ALONE, **options), 22.6, 4
    )
    assert found.ranking[0].error < (0.011 if timed else 0.5)


# The times below are those of commit 24c19c6.
def test_a_whole_unit(beside_yardstick, unit):
    found = beside_yardstick("identify, 10 × 20", lambda: dpc.identify(*unit[0], **ALONE), 128, 10)
    assert gain_error(found.best, unit[1]) < 0.05


def test_a_process_model(beside_yardstick, unit):
    model = beside_yardstick(
        "ProcessModel, 10 × 20", lambda: dpc.ProcessModel().fit(*unit[0]), 20.7, 5
    )
    assert gain_error(model, unit[1]) < 0.05


def test_an_arx_model_with_its_bands(beside_yardstick, unit):
    """Beside that commit's ProcessModel. The aim of 20 times is not met."""

    def fit():
        model = dpc.ARX().fit(*unit[0])
        return model, model.gain_interval()

    model, _ = beside_yardstick("ARX, 10 × 20", fit, 20.7, 10)
    assert gain_error(model, unit[1]) < 0.1


def test_an_update(beside_yardstick, fleet, timed):
    """Beside that commit's ProcessModel."""
    case = fleet["make"]("unit_10x20" if timed else "column")
    model, (u, y) = dpc.ProcessModel().fit(*case.log()), case.new_log("changed")
    update = beside_yardstick(
        "update_model, 10 × 20", lambda: dpc.update_model(model, u[:2000], y[:2000]), 20.7, 20
    )
    assert update.changes[0].input == f"u{case.trouble('changed')[1] + 1}"


def test_single_loops(beside_yardstick, fleet, timed):
    cases = [fleet["make"](kind, 100) for kind in list(fleet["KINDS"])[: 8 if timed else 1]]
    logs = [case.log() for case in cases]
    found = beside_yardstick(
        "identify, eight single loops",
        lambda: [dpc.identify(*log, **ALONE) for log in logs],
        11.2,
        5,
    )
    assert all(each.grades.item() != "poor" for each in found)


def test_the_command_on_tennessee_eastman(beside_yardstick, timed, tmp_path):
    """The aim of 6 times is not met: half of the time goes to the report."""
    log = SHARED / "data" / "tennessee" / "te_test.csv"
    names = log.read_text().partition("\n")[0].split(",")
    inputs, outputs = (names[1:9], names[9:]) if timed else (names[1:2], names[15:16])
    arguments = ["fit", str(log), "--inputs", *inputs, "--outputs", *outputs, "--jobs", "1"]
    arguments += ["--save", str(tmp_path / "te.npz"), "--force"]
    arguments += [] if timed else ["--no-report", "--models", "arx"]
    assert beside_yardstick("dpcfast fit, 8 × 12", lambda: main(arguments), 30.4, 4.5) == 0
