"""A simulated dryer behind the plain server, which moves on by a clock that the test owns."""

import time

import numpy as np

import dpcfast as dpc
from dpcfast.loop import _loop
from tests.clocks import Clock
from tests.opcua_server import node

PERIOD, LOW, HIGH, MOVE, VALID = 0.05, 10, 90, 2, (40, 85)
GAIN = np.array([[0.8, 0.2], [-0.2, 0.6]])
INPUTS, OUTPUTS = ("steam", "fan"), ("heat", "moisture")


def lags(n):
    times = {"time_constant": 8 * PERIOD, "dead_time": 2 * PERIOD, "dt": PERIOD}
    return dpc.plants.LinearPlant.from_lags(GAIN[:n, :n], **times, u0=40, y0=60)


def controller_of(kind, n=1, **options):
    limits = {"u0": [40] * n, "u_min": LOW, "u_max": HIGH, "du_max": MOVE, "y_valid": VALID}
    if kind == "pid":
        return dpc.PID(dpc.PIDSettings(1.5, 8 * PERIOD, dt=PERIOD), **limits | options)
    if kind == "pnmpc":
        return dpc.PNMPC(lags(n), **limits | options)
    if kind == "imc":
        return dpc.IMC(lags(n), u0=limits["u0"], u_min=LOW, u_max=HIGH)
    return dpc.MPC(lags(n), **limits | options)


class Dryer(Clock):
    """`quirks` has, for an output, a function from its true value to what `server.set` is given."""

    def __init__(self, server, monkeypatch, n=1):
        super().__init__()
        monkeypatch.setattr(_loop, "time", self)
        self.server, self.simulation, self.load, self.quirks = server, lags(n), 0.0, {}
        self.valves = 40.0
        self.inputs, self.outputs = INPUTS[:n], OUTPUTS[:n]
        self.temperatures, self._due = [], self.now + PERIOD / 4
        tags = dict.fromkeys(self.inputs, ("Double", 40.0))
        tags |= {f"{name}{end}": ("Double", 60.0) for name in self.outputs for end in ("", ".sp")}
        server.add(**tags, on=("Boolean", True), beat="Int16", mode="Int16", healthy="Boolean")

    def sleep(self, seconds):
        self.now += seconds
        while self._due <= self.now:
            self._due += PERIOD
            tags = np.array(self.server.get(*self.inputs))
            self.valves = np.where(tags > 0, tags, self.valves)  # 0 is a fault of the tag alone
            self.y = self.simulation.step(self.valves + self.load).tolist()
            self.temperatures.append(self.y[0])
            self.publish()

    def publish(self):
        values = dict(zip(self.outputs, self.y, strict=True))
        for name, quirk in self.quirks.items():
            if given := quirk(values.pop(name)):
                self.server.set(**{name: given.pop("value")}, **given)
        self.server.set(**values)

    def plant(self, url=None, **options):
        own = {"switch": node("on"), "heartbeat": node("beat"), "status": node("mode")}
        own |= {"setpoints": [node(f"{name}.sp") for name in self.outputs], "timeout": 600}
        nodes = ([node(name) for name in names] for names in (self.inputs, self.outputs))
        return dpc.OpcUaPlant(url or self.server.url, *nodes, dt=PERIOD, **own | options)

    def run(self, controller, n_samples, events=None, plant=None, **options):
        """`events` has a function for some samples' numbers."""

        def before_sample(k):
            if event := (events or {}).get(k):
                event()

        with plant or self.plant() as opened:
            log = dpc.run_loop(
                opened, controller, n_samples=n_samples, before_sample=before_sample, **options
            )
        self.writes = self.server.writes()
        return log

    def spoil(self, name, quirk):
        self.quirks = {name: quirk} if quirk else {}
        self.publish()

    def written(self, name):
        return [offered for tag, _, offered in self.writes if tag == name]


def wait_until(is_so, seconds=60):
    deadline = time.monotonic() + seconds
    while not is_so():
        assert time.monotonic() < deadline
        time.sleep(0.01)
