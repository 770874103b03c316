"""Random mixtures of faults, with the loop's promises checked at every sample.

What was written is taken from the server's own record, and what is at fault from the script.
"""

import os
from collections import Counter

import numpy as np
import pytest

import dpcfast as dpc
from dpcfast.loop import _scan
from dpcfast.loop.opcua import _connection
from tests.loop.dryer import HIGH, LOW, MOVE, PERIOD, Dryer, controller_of, wait_until
from tests.tcp_proxy import Proxy

SAMPLES_TO_RESUME, SAMPLES_AFTER_ANOTHER_WRITER, SAMPLES_UNTIL_STALE = 2, 10, 5
CONTROLLING = {"ok", "stuck", "model_mismatch"}
BAD_READINGS = {
    "bad": lambda y: {"value": y, "status": "BadSensorFailure"},
    "uncertain": lambda y: {"value": y + 3, "status": "UncertainSensorNotAccurate"},
    "forced": lambda y: {"value": 58.0, "status": "GoodLocalOverride"},
    "out of range": lambda y: {"value": 99.0},
    "fill value": lambda y: {"value": -9999.0},
}
SENSORS = BAD_READINGS | {
    "dead": lambda y: None,
    "clock behind": lambda y: {"value": y, "age": 120},
}
HARMLESS = {"clock behind", "log moved", "log emptied", "new set-point", "load"}
OTHERS = ["switch off", "switch bad", "set-point", "refused", "valve bad", "valve moved"]
OTHERS += ["server", "link", "slow", "another writer"]
KINDS = sorted({*SENSORS, *HARMLESS, *OTHERS})


class Script:
    """`active` maps each fault to its first and last samples, and to what ends it."""

    def __init__(self, dryer, proxy, plant, csv, seed, mean_gap):
        self.dryer, self.server, self.proxy, self.plant = dryer, dryer.server, proxy, plant
        self.csv, self.random, self.mean_gap = csv, np.random.default_rng(seed), mean_gap
        self.active, self.played, self.samples = {}, Counter(), []
        self.deck, self.sound_from, self.has_unseen_beat = [], 0, False

    def pick(self, choices):
        return choices[self.random.integers(len(choices))]

    def __call__(self, k):
        self.note_writes()
        for kind, (_, last, end) in list(self.active.items()):
            if k > last:
                del self.active[kind]
                end()
        if self.random.random() < 1 / self.mean_gap:
            self.deck = self.deck or self.random.permutation(KINDS).tolist()
            kind = self.deck.pop()
            if kind not in self.active and (end := self.begin(kind)):
                length = self.pick([1, 2, 5, 12, 3 * self.mean_gap])
                self.active[kind] = k, k + length - 1, end
                self.played[kind] += 1
        if "another writer" in self.active:
            self.server.set(beat=(self.server.get("beat")[0] + 36) % 100 + 1)
            self.has_unseen_beat = True
        if self.active.keys() - HARMLESS:
            self.sound_from = max(self.sound_from, k + 1 + SAMPLES_TO_RESUME)
        if self.has_unseen_beat and not self.active.keys() & {"link", "server"}:
            self.sound_from, self.has_unseen_beat = k + SAMPLES_AFTER_ANOTHER_WRITER, False
        is_dead = "dead" in self.active and k - self.active["dead"][0] > SAMPLES_UNTIL_STALE + 1
        self.samples.append(
            {
                "faults": set(self.active),
                "is_unusable": is_dead
                or bool(self.active.keys() & {*BAD_READINGS, "server", "link"}),
                "is_sound": k >= self.sound_from,
            }
        )

    def note_writes(self):
        if self.samples:
            self.samples[-1] |= {"writes": self.server.writes(), "message": self.plant.message}

    def begin(self, kind):
        """It gives the function that ends the fault, or None if that cannot begin now."""
        dryer, server, proxy = self.dryer, self.server, self.proxy
        output, valve = self.pick(dryer.outputs), self.pick(dryer.inputs)
        setpoint = f"{output}.sp"
        if kind in SENSORS:
            if output in dryer.quirks:
                return None
            dryer.quirks[output] = SENSORS[kind]
            dryer.publish()
            return lambda: (dryer.quirks.pop(output), dryer.publish())
        if kind.startswith("switch"):
            if self.active.keys() & {"switch off", "switch bad"}:
                return None
            server.set(**{"on": False} if kind == "switch off" else {"on": True, "status": "Bad"})
            return lambda: server.set(on=True)
        match kind:
            case "set-point":
                server.set(**{setpoint: self.pick([0.0, -9999.0, 600.0])})
                return lambda: server.set(**{setpoint: 60.0})
            case "refused":
                server.allow_writing(valve, False)
                return lambda: server.allow_writing(valve, True)
            case "valve bad":
                server.set(**self.pick([{valve: 0.0}, {valve: 40.0, "status": "Uncertain"}]))
                return lambda: server.set(**{valve: 40.0})
            case "server":
                server.set_state(self.pick(["Failed", "Suspended", "Test", "CommunicationFault"]))
                return lambda: server.set_state("Running")
            case "link":
                if "refused" in self.active:
                    return None
                proxy.is_open = False
                proxy.cut()
                wait_until(lambda: not self.plant.is_connected)
                return self.reconnect
            case "slow":
                proxy.before_reply = lambda: self.plant.is_connected and dryer.sleep(1.5 * PERIOD)
                return lambda: setattr(proxy, "before_reply", lambda: None)
            case "new set-point" if "set-point" not in self.active:
                server.set(**{setpoint: self.random.uniform(52, 68)})
            case "load":
                dryer.load = self.random.uniform(-4, 4)
            case "valve moved" if "valve bad" not in self.active:
                server.set(**{valve: self.random.uniform(30, 50)})
            case "log moved" if self.csv.exists():
                self.csv.replace(self.csv.with_suffix(".old"))
            case "log emptied" if self.csv.exists():
                os.truncate(self.csv, 0)
        return lambda: None

    def reconnect(self):
        for valve in self.dryer.inputs:  # a loop does not connect to a valve that it may not write
            self.server.allow_writing(valve, True)
        self.proxy.is_open = True
        wait_until(lambda: self.plant.is_connected)


def play(server, monkeypatch, tmp_path, kind, n_samples, seed, mean_gap):
    n = 2 if kind == "mpc" else 1
    dryer, csv = Dryer(server, monkeypatch, n), tmp_path / "log.csv"
    monkeypatch.setattr(_scan, "time", dryer)
    monkeypatch.setattr(_connection, "_LONGEST_PAUSE", 0.1)
    controller = controller_of(kind, n, **{"sensor_timeout": 20} if kind == "mpc" else {})
    with Proxy(server.port) as proxy:
        plant = dryer.plant(proxy.url, stale_after=SAMPLES_UNTIL_STALE * PERIOD, timeout=3600)
        script = Script(dryer, proxy, plant, csv, seed, mean_gap)
        with plant:
            log = dpc.run_loop(
                plant, controller, n_samples=n_samples, before_sample=script, csv=csv
            )
        script.note_writes()

    for k, (status, sample) in enumerate(zip(log.status, script.samples, strict=True)):
        where = f"sample {k} is {status}: {sample}"
        moves = [each for each in sample["writes"] if each[0] in dryer.inputs]
        modes = [offered for tag, _, offered in sample["writes"] if tag == "mode"][:1]
        assert len(moves) == len({tag for tag, *_ in moves}), where
        for _, before, offered in moves:
            assert LOW <= offered <= HIGH, where
            assert abs(offered - before) <= MOVE + 1e-9, where
        if sample["faults"] & {"switch off", "switch bad", "server", "set-point"}:
            assert not moves, where
        if sample["is_unusable"]:
            assert status != "ok", where
        if sample["is_sound"]:
            assert (status in CONTROLLING, len(moves)) == (True, n), where
        if modes and k < n_samples - 1:
            assert (modes == [1]) == (status == "ok"), where
            assert moves or modes[0] in (3, 4), where
    assert script.played.keys() == set(KINDS)
    assert sum(sample["is_sound"] for sample in script.samples) > n_samples / 10
    assert not log.write_errors


@pytest.mark.parametrize("kind", ["mpc", "pid"])
def test_a_short_mixture(server, monkeypatch, tmp_path, kind):
    play(server, monkeypatch, tmp_path, kind, 700, seed=0, mean_gap=10)


@pytest.mark.study
@pytest.mark.parametrize("kind", ["mpc", "pid"])
def test_20_000_samples(server, monkeypatch, tmp_path, kind):
    play(server, monkeypatch, tmp_path, kind, 20_000, seed=1, mean_gap=15)
