"""Operators' tags and edited files, while `dpcfast run` controls a simulated dryer."""

import csv
import threading
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc
from dpcfast.cli import _reloading, main
from dpcfast.loop._linked_wiring import LinkedWiring
from tests.loop.dryer import GAIN, PERIOD, Dryer, wait_until

LOOP = """\
model = "dryer.npz"
[server]
url = "{url}"
security = "none"
timeout = 30
[tags]
heartbeat = "ns=2;s=beat"
status = "ns=2;s=mode"
[inputs.steam]
tag = "ns=2;s=steam"
u_min = {{tag = "ns=2;s=low", bounds = [10, 60]}}
u_max = {{tag = "ns=2;s=high", bounds = [20, 90]}}
du_max = 2
switch = "ns=2;s=steam.on"
settles_tag = "ns=2;s=steam.settles"
at_limit_tag = "ns=2;s=steam.held"
[inputs.fan]
tag = "ns=2;s=fan"
u_min = 10
u_max = 90
du_max = 2
[outputs.heat]
tag = "ns=2;s=heat"
setpoint = "ns=2;s=heat.sp"
settles_tag = "ns=2;s=heat.settles"
[outputs.moisture]
tag = "ns=2;s=moisture"
setpoint = 60
switch = "ns=2;s=moisture.on"
"""
TAGS = {"low": 20.0, "high": 80.0, "steam.settles": 0.0, "heat.settles": 0.0, "wet": 70.0}


def save_model(factor=1.0, lag=8):
    paths = {
        (y, u): dpc.TransferFunction(factor * GAIN[i, j], [lag * PERIOD], dead_time=2 * PERIOD)
        for i, y in enumerate(("heat", "moisture"))
        for j, u in enumerate(("steam", "fan"))
    }
    ranges = {"input_range": (30, 50), "output_range": (50, 70)}
    dpc.ModelMatrix(paths, dt=PERIOD, u0=40, y0=60, **ranges).save("dryer.npz")


class Unit:
    def __init__(self, server, monkeypatch):
        add, switches = server.add, dict.fromkeys(("steam.on", "moisture.on"), ("Boolean", True))
        more = {name: ("Double", value) for name, value in TAGS.items()} | switches
        monkeypatch.setattr(
            server, "add", lambda **tags: add(**tags, **more, **{"steam.held": "Int16"})
        )
        self.dryer, self.server, self.monkeypatch = (
            Dryer(server, monkeypatch, 2),
            server,
            monkeypatch,
        )
        monkeypatch.setattr(_reloading, "_SECONDS_BETWEEN_LOOKS", 0.01)
        Path("loop.toml").write_text(LOOP.format(url=server.url))
        save_model()

    def run(self, n, events, *flags, status=0):
        """An event is a function, or tags to set. It comes before that sample."""
        read, count, apply = LinkedWiring.read_back, iter(range(10**6)), _reloading.Reloader.apply

        def read_back(wiring):
            if callable(event := events.get(next(count), {})):
                event()
            elif event:
                self.server.set(**event)
            read(wiring)

        with self.monkeypatch.context() as patch:
            patch.setattr(LinkedWiring, "read_back", read_back)
            patch.setattr(
                _reloading.Reloader, "apply", lambda r: (setattr(self, "reloader", r), apply(r))
            )
            assert main(["run", "loop.toml", "--write", "--samples", str(n), *flags]) == status
        if not status:
            with open("loop-log.csv") as file:
                self.rows = list(csv.DictReader(file))[-n:]

    def __getitem__(self, name):
        cells = [row[name] for row in self.rows]
        return (
            cells if name in ("status", "changes") else np.array([float(c or "nan") for c in cells])
        )

    def edited(self, change):
        def event():
            if callable(change):
                change()
            else:
                text = Path("loop.toml").read_text()
                assert change[0] in text
                Path("loop.toml").write_text(text.replace(*change))
            wait_until(lambda: self.reloader._edit is not None)

        return event


@pytest.fixture
def unit(server, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    threads = set(threading.enumerate())
    yield Unit(server, monkeypatch)
    wait_until(
        lambda: all("_watch" not in each.name for each in set(threading.enumerate()) - threads)
    )


def test_a_new_limit_is_reached_at_the_allowed_rate_and_the_results_are_written(unit):
    unit.run(160, {2: {"heat.sp": 72.0}, 80: {"high": 45.0}})
    assert unit["steam"][79] > 52
    assert np.abs(np.diff(unit["steam"])).max() <= 2
    assert_allclose([unit["steam"][90:], unit["steam_max"][90:]], 45)
    assert "input_unusable" not in unit["status"]
    assert unit["changes"][80] == "the u_max of input 'steam' went from 80 to 45"
    assert sum(map(bool, unit["changes"])) == 1
    held, *settled = unit.server.get("steam.held", "steam.settles", "heat.settles")
    assert held == 1
    assert_allclose(settled, [45, unit["heat"][-1]], atol=0.1)
    assert np.nanmax(np.abs(unit["heat_error"])) < 0.05


@pytest.mark.parametrize(
    ("tags", "words"),
    [
        ({"high": 95.0}, "outside its bounds of 20 to 90, so 80 stays"),
        ({"high": -9999.0}, "outside its bounds"),
        ({"high": 30.0, "status": "BadSensorFailure"}, "so 80 stays in force"),
        ({"high": 30.0, "low": 50.0}, "cross, at 50 and 30"),
        ({"steam.on": False, "status": "BadNoCommunication"}, "so 1 stays in force"),
    ],
)
def test_a_bad_or_crossed_value_keeps_the_last_good_one(unit, capsys, tags, words):
    unit.run(30, {10: tags, 20: {"high": 80.0, "low": 20.0, "steam.on": True}})
    assert unit["status"] == ["ok"] * 10 + ["bad_setting"] * 10 + ["ok"] * 10
    assert (set(unit["steam_max"]), set(unit["steam_min"])) == ({80}, {20})
    assert words in capsys.readouterr().out


def test_it_does_not_start_without_a_good_value(unit, capsys):
    unit.server.set(high=500.0)
    unit.run(5, {}, status=1)
    assert "needs a first value of each setting" in capsys.readouterr().err
    assert unit.server.writes() == []


def test_an_input_that_is_switched_off_is_not_written_and_returns_with_no_bump(unit):
    def by_hand():
        unit.server.writes()
        unit.server.set(**{"steam.on": False, "steam": 44.0, "moisture.on": False})

    def back():
        assert "steam" not in [name for name, *_ in unit.server.writes()]
        unit.server.set(**{"steam.on": True})

    unit.run(200, {5: by_hand, 150: back})
    assert_allclose(unit["steam"][6:150], 44)
    assert unit["heat"][149] == pytest.approx(60, abs=0.1)  # the fan has made up for it
    assert np.abs(np.diff(unit["steam"][149:153])).max() < 0.5
    assert set(unit["status"][10:]) == {"ok"}


def test_an_output_that_is_switched_off_may_fail(unit):
    def fail():
        unit.dryer.spoil("moisture", lambda y: {"value": y, "status": "BadSensorFailure"})

    unit.run(40, {5: {"moisture.on": False}, 10: fail, 30: {"moisture.on": True}})
    assert unit["status"] == ["ok"] * 30 + ["reading_missing"] * 10
    assert unit["changes"][5] == "output 'moisture' was switched off"


def test_an_edited_file_takes_effect_and_its_checkpoint_resumes(unit):
    wet = 'setpoint = 62\ny_max = {tag = "ns=2;s=wet", bounds = [55, 75]}'
    events = {10: unit.edited(("setpoint = 60", wet)), 90: {"wet": 61.0}}
    unit.run(170, events | {130: unit.edited(("[tags]", "[mpc]\nhorizon = 33\n[tags]"))})
    assert "setpoint of 'moisture' went from 60 to 62" in unit["changes"][11]
    assert_allclose(unit["moisture"][[89, -1]], [62, 61], atol=0.1)
    assert unit.reloader.controller.horizon == 33
    unit.run(5, {})
    assert unit.rows[0]["sample"] == "170"


def test_a_new_model_comes_in_with_no_bump(unit):
    unit.run(140, {2: {"heat.sp": 65.0}, 100: unit.edited(lambda: save_model(1.3, 10))})
    assert "the model is now dryer.npz" in unit["changes"][101]
    assert_allclose(unit.reloader.controller.model.gain_, 1.3 * GAIN)
    assert np.ptp(unit["steam"][95:]) < 0.1


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (("du_max = 2", "du_max = "), "not valid TOML"),
        (("u_max = 90", "u_max = 5"), "above its u_max"),
        (("u_max = 90\n", ""), "no finite u_max"),
        (("s=high", "s=absent"), "does not exist"),
        (("[20, 90]", "[20, 70]"), "outside its bounds"),
        (("setpoint = 60", "setpoint = 60\ny_valid = [0, 50]"), "outside its valid range"),
        (("s=fan", "s=wet"), "tag needs a restart"),
        (lambda: Path("dryer.npz").write_bytes(b"PK"), "dryer.npz"),
    ],
)
def test_a_bad_edit_is_refused_and_the_loop_goes_on(unit, change, words):
    unit.run(60, {5: unit.edited(change), 10: {"heat.sp": 62.0}})
    assert "was refused" in unit["changes"][6]
    assert words in unit["changes"][6]
    assert (set(unit["status"]), round(unit["heat"][-1])) == ({"ok"}, 62)


def test_a_pid_is_steered_and_retuned(unit):
    text = Path("loop.toml").read_text()
    text = (
        text[: text.index("settles_tag")] + '[outputs.heat]\ntag = "ns=2;s=heat"\nsetpoint = 70\n'
    )
    Path("loop.toml").write_text(
        f'controller = "pid"\n{text}[pid]\ngain = 1\nintegral_time = 0.4\n'
    )
    events = {40: {"high": 48.0}, 50: unit.edited(("gain = 1", "gain = -1"))}
    unit.run(80, events | {60: unit.edited(("gain = -1", "gain = 0.5")), 70: {"steam.on": False}})
    assert "opposite signs" in unit["changes"][51]
    assert unit.reloader.controller.gain == 0.5
    assert_allclose(unit["steam"][45:], 48)
    assert unit["status"][70:] == ["manual"] * 10
