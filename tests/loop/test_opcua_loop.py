"""Loops on a plant whose server and operator misbehave.

The simulated plant takes one step before each sample, so no result depends on the clock. Limits
are checked on the server's own record of what it was offered.
"""

import csv
import math
import os
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from dpcfast.loop.opcua import _connection
from tests.opcua_server import PASSWORD, USER, node

pytestmark = pytest.mark.usefixtures("clock")

DT, LOW, HIGH, MOVE = 1e-4, 10.1, 79.9, 2.1  # single precision holds none of the limits
GAIN = np.array([[0.8, 0.3], [-0.2, 0.6]])


class Rig:
    """A PID has the first input and output; an MPC has both."""

    def __init__(self, server, kind, u0=40, types="Float", du_max=MOVE, **options):
        n = 1 if kind == "pid" else 2
        self.server, self.inputs, self.outputs, self.du_max = server, "ab"[:n], "yz"[:n], du_max
        model, self.simulation = (
            dpc.plants.LinearPlant.from_lags(GAIN[:n, :n], 5 * DT, dt=DT, u0=40, y0=50)
            for _ in range(2)
        )
        limits = {"u0": [u0] * n, "u_min": LOW, "u_max": HIGH, "du_max": du_max}
        self.controller = (
            dpc.PID(dpc.PIDSettings(1.5, 5 * DT, dt=DT), **limits)
            if kind == "pid"
            else dpc.MPC(model, **limits)
        )
        self.u, self.types, self.writes, self.is_up = [40] * n, types, [], True
        self.valves = self.u
        server.add(**self.tags())
        nodes = ([node(name) for name in names] for names in (self.inputs, self.outputs))
        self.plant = dpc.OpcUaPlant(server.url, *nodes, **{"timeout": 30} | options)

    def tags(self):
        y = self.simulation.measure().tolist()
        found = {name: (self.types, u) for name, u in zip(self.inputs, self.u, strict=True)}
        found |= {name: ("Double", each) for name, each in zip(self.outputs, y, strict=True)}
        own = {"on": ("Boolean", True), "sp": ("Double", 55.0), "beat": "SByte", "tick": "Boolean"}
        return found | own | {"code": "Int16", "text": "String", "healthy": "Boolean"}

    def advance(self):
        if self.is_up:
            self.u = self.server.get(*self.inputs)
            self.writes += self.server.writes()
        # -9999 is a fault of the tag: the valve stays where it was.
        self.valves = np.where(np.equal(self.u, -9999), self.valves, np.clip(self.u, 0, 100))
        y = self.simulation.step(self.valves).tolist()
        if self.is_up:
            self.server.set(**dict(zip(self.outputs, y, strict=True)))

    def run(self, n_samples, event=lambda k: None, setpoint=55, **options):
        def before_sample(k):
            self.advance()
            event(k)

        targets = [[setpoint] * len(self.outputs)] if np.isscalar(setpoint) else setpoint
        with self.plant:
            log = dpc.run_loop(
                self.plant,
                self.controller,
                targets,
                period=DT,
                n_samples=n_samples,
                before_sample=before_sample,
                **options,
            )
        self.writes += self.server.writes()
        for name, before, offered in self.writes:
            if name in self.inputs:
                assert LOW <= offered <= HIGH
                assert abs(offered - before) <= (self.du_max or math.inf) + 1e-12
        return log

    def written(self, name):
        return [offered for tag, _, offered in self.writes if tag == name]


both = pytest.mark.parametrize("kind", ["mpc", "pid"])


@both
def test_it_makes_the_moves_of_a_loop_on_the_simulation_itself(server, kind):
    direct = Rig(server, kind)
    expected = dpc.run_loop(direct.simulation, direct.controller, [[55] * len(direct.u)] * 40)
    rig = Rig(server, kind, types="Double")
    log = rig.run(40, lambda k: k == 1 and server.reads())
    assert_allclose(log.u, expected.u, atol=1e-9)
    assert set(log.status) == {"ok"}
    assert len(server.reads()) == 39


@both
def test_rounding_to_the_type_of_a_tag_passes_no_limit(server, kind):
    rig = Rig(server, kind)
    rig.run(30, setpoint=200)
    assert rig.written("a")[-1] == pytest.approx(HIGH, abs=1e-4)


def test_moves_of_under_one_count_add_up_on_a_tag_of_whole_numbers(server):
    rig = Rig(server, "mpc", types="Int16")
    rig.controller.speed = 0.3
    log = rig.run(80, setpoint=52)
    assert np.abs(np.diff(log.wanted[20:], axis=0)).max() < 0.5
    assert_allclose(log.y[-20:].mean(axis=0), 52, atol=0.3)
    assert_array_equal(log.u, log.u.round())
    with pytest.raises(ValueError, match="whole numbers, so du_max must be at least 1"):
        Rig(server, "pid", types="Int16", du_max=0.5).run(1)


@both
def test_a_server_that_is_killed_and_comes_back_with_other_values(server, kind):
    """Meanwhile an operator has moved the first input, and the plant has settled there."""
    rig = Rig(server, kind)

    def event(k):
        if k == 40:
            server.kill()
            rig.is_up, rig.u[0] = False, 20.0
        if k == 140:
            server.start(**rig.tags())
            while not rig.plant.is_connected:
                time.sleep(0.01)
            rig.is_up = True

    log = rig.run(200, event)
    assert set(log.status[40:140]) == {"link_down"}
    assert set(log.status[140:]) == {"ok"}
    assert np.isnan(log.y[40:140]).all()
    assert np.ptp(log.wanted[40:140], axis=0).max() < 1e-5
    assert 20 < log.u[140, 0] <= 20 + MOVE
    assert_allclose(log.y[-1], 55, atol=0.05)


@pytest.mark.parametrize(
    ("change", "why"), [("trust_clients", "does not trust"), ("accept_password", "the password")]
)
def test_a_certificate_or_a_password_that_is_refused_on_reconnecting(
    server, monkeypatch, change, why
):
    monkeypatch.setenv("DPCFAST_PASSWORD", PASSWORD)
    monkeypatch.setattr(_connection, "_PAUSE_AFTER_A_BAD_LOGIN", 0.1)
    rig = Rig(server, "mpc", server_certificate=server.certificate, user=USER)

    def event(k):
        if k in (3, 20):
            getattr(server, change)(k == 20)
        if k == 3:
            server.drop_clients()
        while k == 3 and why not in rig.plant.message:
            time.sleep(0.01)
        while k == 20 and not rig.plant.is_connected:
            time.sleep(0.01)

    log = rig.run(30, event)
    assert log.status.tolist() == ["ok"] * 3 + ["link_down"] * 17 + ["ok"] * 10
    assert len(rig.written("a")) == 13


def test_a_frozen_server(server):
    rig, stop, marks = Rig(server, "mpc", timeout=2), threading.Event(), {}

    def event(k):
        if k == 3:  # in the middle of a ramp
            server.freeze()
            rig.is_up = False
        if k == 30:
            marks["message"] = rig.plant.message
            server.thaw()
            marks["writes"], rig.is_up = server.writes(), True
        while k >= 30 and not rig.plant.is_connected:
            time.sleep(0.01)
        if k > 80 and np.abs(rig.simulation.measure() - 55).max() < 0.05:
            stop.set()

    try:
        log = rig.run(400, event, stop=stop)
    finally:
        server.thaw()
    assert set(log.status[3:30]) == {"link_down"}
    assert "did not answer within 2 s" in marks["message"]
    assert marks["writes"] == []
    assert log.ended_by == "stop"


@pytest.mark.parametrize("status", ["BadSensorFailure", "UncertainSensorNotAccurate"])
@pytest.mark.parametrize(
    ("kind", "expected"), [("mpc", "reading_missing"), ("pid", "bad_measurement")]
)
def test_a_plausible_value_that_is_not_good_moves_nothing(server, kind, expected, status):
    log = Rig(server, kind).run(90, lambda k: 60 <= k < 80 and server.set(y=53.0, status=status))
    assert np.isnan(log.y[60:80, 0]).all()
    assert set(log.status[60:80]) == {expected}
    assert np.ptp(log.u[59:], axis=0).max() < 0.05


@both
def test_a_refused_write_winds_nothing_up(server, kind):
    rig = Rig(server, kind, status=node("code"))
    log = rig.run(120, lambda k: k in (0, 60) and server.allow_writing("a", k == 60))
    assert set(log.status[:61]) == {"write_refused"}
    assert_array_equal(log.u[:61, 0], 40)
    assert rig.written("code")[59] == (2 if kind == "mpc" else 4)
    if kind == "mpc":  # the other input goes to the least squares of both errors
        spans = rig.controller._design.output_span
        best = np.linalg.lstsq(GAIN[:, 1:] / spans[:, None], 5 / spans)[0]
        assert log.u[59, 1] == pytest.approx(40 + best.item(), abs=0.05)
        assert rig.controller.in_service.all()
    assert set(log.status[65:]) == {"ok"}
    assert log.y[60:, 0].max() < 55.5
    assert_allclose(log.y[-1], 55, atol=0.05)


@both
def test_it_goes_on_from_an_operators_move(server, kind):
    log = Rig(server, kind).run(120, lambda k: k == 50 and server.set(a=70.0))
    assert log.status[49:52].tolist() == ["ok", "overridden", "ok"]
    assert log.u[49, 0] == 70
    assert 70 - MOVE <= log.u[50, 0] < 70
    assert_allclose(log.y[-1], 55, atol=0.05)


@both
@pytest.mark.parametrize(
    "given", [{"a": 0.0}, {"a": -9999.0}, {"a": 41.0, "status": "UncertainInitialValue"}]
)
def test_an_input_that_is_far_outside_its_limits_or_unknown_is_left_alone(server, kind, given):
    rig = Rig(server, kind)

    def event(k):
        if k == 5:
            server.set(**given)
        if k == 8:
            assert len(rig.written("a")) == 5
            server.set(a=LOW - 1)

    log = rig.run(12, event)
    assert log.status[4:9].tolist() == ["ok", *["input_unusable"] * 3, "ok"]
    assert len(rig.written("b")) == (12 if kind == "mpc" else 0)
    assert rig.controller.u_min[0] == LOW


@both
def test_the_switch_stops_all_writes_and_the_return_has_no_bump(server, kind):
    """With no du_max to hide one: the plant is then at rest, and its set-points are its outputs."""
    rig = Rig(server, kind, du_max=None, switch=node("on"))
    targets = np.full(len(rig.u), 55.0)

    def event(k):
        if k == 20:
            server.set(on=False, a=25.0)
        if k == 100:
            assert len(rig.written("a")) == 20
            server.set(on=True)
        if 20 <= k <= 100:
            targets[:] = rig.simulation.measure()

    log = rig.run(110, event, lambda k: targets)
    assert set(log.status[20:100]) == {"manual"}
    assert set(log.status[100:]) == {"ok"}
    assert np.ptp(log.u[99:], axis=0).max() < 1e-3
    assert not rig.controller.is_manual


@pytest.mark.parametrize(("tag", "status"), [("on", "bad_measurement"), ("sp", "bad_setpoint")])
def test_a_bad_switch_or_set_point_holds_the_inputs(server, tag, status):
    rig = Rig(server, "mpc", switch=node("on"), setpoints=[node("sp"), 50])
    values = {tag: {"on": True, "sp": 55.0}[tag]}
    events = {3: "BadNoCommunication", 6: "Good"}
    log = rig.run(50, lambda k: k in events and server.set(status=events[k], **values), None)
    assert log.status[2:7].tolist() == ["ok", status, status, status, "ok"]
    assert len(rig.written("a")) == 47
    assert_allclose(log.y[-1], [55, 50], atol=0.05)


@pytest.mark.parametrize(
    ("beat", "status", "beats", "statuses"),
    [
        ("beat", "code", [1, 2, 3, 4], [1, 3, 4, 1, 0]),
        ("tick", "healthy", [True, False, True, False], [True, False, False, True, False]),
        ("beat", "text", [1, 2, 3, 4], ["ok", "manual", "bad_measurement", "ok", "stopped"]),
    ],
)
def test_the_heartbeat_and_the_status_suit_their_tags(server, beat, status, beats, statuses):
    rig = Rig(server, "pid", switch=node("on"), heartbeat=node(beat), status=node(status))
    rig.run(4, lambda k: server.set(on=k != 1, **({"y": math.nan} if k == 2 else {})))
    assert (rig.written(beat), rig.written(status)) == (beats, statuses)


def test_the_status_says_stopped_after_an_error_and_the_heartbeat_wraps(server):
    rig = Rig(server, "pid", heartbeat=node("beat"), status=node("text"))
    with pytest.raises(ZeroDivisionError):
        rig.run(200, lambda k: 1 / (k - 130))
    assert server.get("beat", "text") == [30, "stopped"]


@both
def test_a_read_only_plant_gets_advice_in_the_log_and_no_write(server, kind, tmp_path):
    tags = {"switch": node("on"), "heartbeat": node("beat"), "status": node("text")}
    rig = Rig(server, kind, read_only=True, **tags)
    server.set(on=False)
    server.allow_writing("a", False)
    log = rig.run(100, csv=tmp_path / "log.csv")
    with rig.plant:
        rig.plant.apply(rig.u)
    assert rig.writes == server.writes() == []
    assert set(log.status) == {"advising"}
    assert not log.faults.any()
    assert_array_equal(log.u, 40)
    assert (log.wanted[:, 0] > 40).all()
    assert (log.wanted <= 40 + MOVE + 1e-12).all()
    with open(tmp_path / "log.csv") as file:
        assert [float(row["u1_wanted"]) for row in csv.DictReader(file)] == list(log.wanted[:, 0])


@both
def test_a_wrong_u0_makes_no_bump(server, kind):
    log = Rig(server, kind, u0=70, du_max=None).run(20, setpoint=50)
    assert_allclose(log.u, 40, atol=0.05)


@both
def test_an_old_checkpoint_makes_no_bump(server, kind, tmp_path):
    """It was written in the middle of a ramp. Since then the plant has been put back at rest."""
    path = tmp_path / "state.npz"
    Rig(server, kind).run(4, checkpoint=path)
    os.utime(path, (0, 0))
    log = Rig(server, kind).run(24, setpoint=50, checkpoint=path, resume=True)
    assert log.first_sample == 4
    assert_allclose(log.u, 40, atol=0.05)


def test_a_measured_disturbance_is_fed_forward_unless_its_change_was_not_seen(server):
    model = dpc.plants.LinearPlant.from_lags(
        [[0.5, 1.0]], 5 * DT, dt=DT, input_names=["feed", "valve"]
    )
    mpc = dpc.MPC(model, u0=0, disturbances=["feed"], d0=0)
    server.add(a="Double", d="Double", y="Double")
    tags = {"valve": node("a")}, [node("y")]
    with dpc.OpcUaPlant(server.url, *tags, disturbances=[node("d")], dt=DT, timeout=30) as plant:
        log = dpc.run_loop(plant, mpc, [0] * 4, before_sample=lambda k: server.set(d=1.0 + k // 3))
    assert log.input_names == ("feed", "valve")
    assert_array_equal(log.u[:, 0], [1, 1, 1, 2])
    assert_allclose(log.u[:3, 1], 0, atol=0.005)
    assert log.u[3, 1] == server.get("a")[0] < -0.1


def test_a_loop_that_does_not_fit_the_plant_is_refused_before_any_write(server):
    rig, pid = Rig(server, "mpc"), dpc.PID(dpc.PIDSettings(1, 1, dt=DT), u0=40)
    swapped = dpc.OpcUaPlant(server.url, {"u2": node("b"), "u1": node("a")}, ["ns=2;s=y"] * 2)
    with rig.plant, swapped:
        for plant, controller, period, why in [
            (rig.plant, rig.controller, None, "needs period"),
            (rig.plant, pid, DT, r"the plant has 2 input\(s\), but the controller 1"),
            (swapped, rig.controller, DT, "the model takes them as"),
        ]:
            with pytest.raises(ValueError, match=why):
                dpc.run_loop(plant, controller, [[55, 55]], period=period)
        assert server.writes() == []
        with pytest.warns(UserWarning, match="the period is 0.001 s, but"):
            dpc.run_loop(rig.plant, rig.controller, [[55, 55]], period=1e-3)
