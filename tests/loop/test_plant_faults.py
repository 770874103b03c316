"""Faults of sensors, set-points, servers and networks, and what the plant is told of them."""

import asyncio
import math
import os
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from tests.loop.dryer import PERIOD, Dryer, controller_of, wait_until
from tests.opcua_server import PASSWORD, USER, node
from tests.tcp_proxy import Proxy

both = pytest.mark.parametrize("kind", ["mpc", "pid"])
MISSING = {"mpc": "reading_missing", "pid": "bad_measurement"}


@pytest.fixture
def dryer(server, monkeypatch):
    return Dryer(server, monkeypatch)


@pytest.fixture
def proxy(server):
    with Proxy(server.port) as relay:
        yield relay


def spoiled(dryer, start, stop, quirk, name="heat"):
    return {start: lambda: dryer.spoil(name, quirk), stop: lambda: dryer.spoil(name, None)}


@both
@pytest.mark.parametrize("status", ["GoodLocalOverride", "GoodEdited", "GoodNoData", 0x0700])
def test_a_forced_sensor_is_a_missing_reading(dryer, kind, status):
    events = spoiled(dryer, 5, 25, lambda y: {"value": 58.0, "status": status})
    log = dryer.run(controller_of(kind), 30, events)
    assert log.status.tolist() == ["ok"] * 5 + [MISSING[kind]] * 20 + ["ok"] * 5
    assert_allclose(log.u, 40, atol=0.01)


def test_what_an_operator_enters_may_be_forced_and_a_sensor_may_be_at_its_limit(dryer, server):
    server.set(status="GoodLocalOverride", steam=40.0, on=True, **{"heat.sp": 62.0})
    dryer.quirks["heat"] = lambda y: {"value": y, "status": 0x0600}
    assert set(dryer.run(controller_of("pid"), 5).status) == {"ok"}


@both
@pytest.mark.parametrize("value", [0.0, -9999.0, 600.0])
def test_a_set_point_outside_y_valid_is_not_followed(dryer, server, kind, value):
    events = {
        3: lambda: server.set(**{"heat.sp": value}),
        8: lambda: server.set(**{"heat.sp": 60.0}),
    }
    log = dryer.run(controller_of(kind), 10, events)
    assert log.status.tolist() == ["ok"] * 3 + ["bad_setpoint"] * 5 + ["ok"] * 2
    assert dryer.written("mode") == [1] * 3 + [4] * 5 + [1] * 2 + [0]
    assert_allclose(dryer.written("steam"), [40] * 5, atol=0.01)


@pytest.mark.parametrize(
    ("valid", "value", "why"),
    [
        ([(55, 65)], 70.0, "is 70, outside its valid range of 55 to 65"),
        ([None], -9999.0, "is -9999, which is taken for a fill value"),
        ((0, math.inf), 65535.0, "fill value"),
        ((0, 1e4), 9999.0, None),
        (None, 600.0, None),
    ],
)
def test_a_set_point_has_its_own_range_or_else_is_no_fill_value(dryer, server, valid, value, why):
    server.set(**{"heat.sp": value})
    plant = dryer.plant(**{} if valid is None else {"setpoint_valid": valid})
    log = dryer.run(controller_of("pid", y_valid=None), 1, plant=plant)
    assert log.status == ["bad_setpoint" if why else "ok"]
    assert (why or "") in plant.message


@pytest.mark.parametrize("valid", [(2, 1), [(0, 1)] * 2, [None, None], (0, math.nan), "ab", 3])
def test_an_odd_range_of_set_points_is_refused(dryer, valid):
    with pytest.raises(ValueError, match="setpoint_valid"):
        dryer.plant(setpoint_valid=valid)


def test_a_switch_that_holds_a_fill_value_is_not_on(dryer, server):
    server.set(beat=-9999)
    plant = dryer.plant(switch=node("beat"), heartbeat=None)
    assert dryer.run(controller_of("pid"), 1, plant=plant).status == ["bad_measurement"]
    assert dryer.written("steam") == []


@pytest.mark.parametrize(
    ("value", "options"),
    [(95.0, {}), (-9999.0, {}), (-9999.0, {"y_valid": None}), (61.0, {"frozen_after": 2})],
)
def test_a_reading_that_an_mpc_rejects_is_missing(dryer, value, options):
    dryer.quirks["heat"] = lambda y: {"value": y + 1e-9 * len(dryer.temperatures)}
    log = dryer.run(
        controller_of("mpc", **options), 15, spoiled(dryer, 4, 15, lambda y: {"value": value})
    )
    assert set(log.status[5:]) == {"reading_missing"}
    assert set(dryer.written("mode")[5:15]) == {2}
    assert log.rejected[5:].all()
    assert_array_equal(log.y[5:], value)


def test_a_blind_mpc_hands_the_plant_back_and_takes_it_again_with_no_bump(dryer):
    """While it is blind, a load moves the plant, and the operator accepts where it rests."""

    def upset():
        dryer.load = 5.0
        dryer.server.set(**{"heat.sp": 64.0})

    events = spoiled(dryer, 5, 150, lambda y: {"value": y, "status": "BadSensorFailure"})
    plant = dryer.plant(status=node("healthy"))
    log = dryer.run(controller_of("mpc", sensor_timeout=20), 170, events | {40: upset}, plant)
    assert set(log.status[5:25]) == {"reading_missing"}
    assert set(log.status[25:150]) == {"sensor_lost"}
    assert set(log.status[150:]) == {"ok"}
    assert dryer.written("healthy") == [True] * 25 + [False] * 125 + [True] * 20 + [False]
    assert len(dryer.written("beat")) == 25 + 10 + 20
    assert len(dryer.written("steam")) == 25 + 20
    assert_allclose(log.u, 40, atol=0.05)


def test_after_a_short_stop_an_mpc_goes_on_between_two_results_of_an_analyser(dryer, tmp_path):
    path, options = tmp_path / "state.npz", {"sensor_timeout": 1000}
    dryer.run(controller_of("mpc", **options), 5, checkpoint=path)
    dryer.spoil("heat", lambda y: {"value": y, "status": "BadWaitingForInitialData"})
    os.utime(path, (0, time.time() + 600))
    log = dryer.run(controller_of("mpc", **options), 8, checkpoint=path, resume=True)
    assert set(log.status) == {"reading_missing"}


def test_an_mpc_with_one_output_left_is_still_controlling(server, monkeypatch):
    dryer = Dryer(server, monkeypatch, n=2)
    events = spoiled(dryer, 2, 30, lambda y: {"value": y, "status": "Bad"})
    assert (
        dryer.run(controller_of("mpc", 2, sensor_timeout=5), 20, events).status[-1] == "sensor_lost"
    )
    assert dryer.written("mode") == [1] * 2 + [2] * 18 + [0]

    server.set(**{"moisture.sp": 60.0})
    plant = dryer.plant(setpoints=[60, math.nan])
    dryer.run(controller_of("mpc", 2, sensor_timeout=5), 2, plant=plant)
    assert dryer.written("mode") == [4, 4, 0]


@pytest.mark.parametrize(("options", "beats"), [({}, 12), ({"takeover_after": math.inf}, 20)])
def test_the_heartbeat_stops_in_a_lasting_fault_and_returns_in_manual(dryer, options, beats):
    events = spoiled(dryer, 2, 30, lambda y: {"value": y, "status": "Bad"})
    events[20] = lambda: dryer.server.set(on=False)
    dryer.run(controller_of("pid"), 23, events, dryer.plant(**options))
    assert dryer.written("beat") == list(range(1, beats + 4))


def test_a_valve_that_ignores_every_write_is_not_being_controlled(dryer, server):
    server.set(**{"heat.sp": 70.0})
    events = dict.fromkeys(range(15), lambda: server.set(steam=40.0))
    log = dryer.run(controller_of("mpc"), 17, events)
    assert set(log.status[1:15]) == {"overridden"}
    assert dryer.written("mode") == [1] + [2] * 9 + [4] * 5 + [1, 1, 0]


@both
@pytest.mark.parametrize("stamp", [{"age": 120}, {"age": 7200}, {"stamp": "2020-01-01T00:00Z"}])
def test_a_value_that_changes_is_fresh_whatever_its_stamp(dryer, server, kind, stamp):
    dryer.quirks["heat"] = lambda y: {"value": y + 1e-6 * len(dryer.temperatures), **stamp}
    server.set(heat=60.0, **stamp)
    assert set(dryer.run(controller_of(kind), 5).status) == {"ok"}


def test_a_stamp_that_changes_is_fresh_and_goes_stale_when_it_stops(dryer, server, monkeypatch):
    with dryer.plant() as plant:
        for _ in range(2):
            server.set(heat=60.0, age=120)
            y = plant.measure()
        assert y == 60
        monkeypatch.setattr(time, "monotonic", lambda clock=time.monotonic: clock() + 61)
        assert np.isnan(plant.measure())


@both
@pytest.mark.parametrize("state", ["Failed", "Suspended", "Test", "CommunicationFault"])
def test_a_server_that_is_not_running_gets_no_move_and_no_heartbeat(dryer, server, kind, state):
    plant, said = dryer.plant(), []
    events = {2: lambda: server.set_state(state), 3: lambda: said.append(plant.message)}
    log = dryer.run(
        controller_of(kind), 7, events | {5: lambda: server.set_state("Running")}, plant
    )
    assert log.status.tolist() == ["ok"] * 2 + ["server_fault"] * 3 + ["ok"] * 2
    assert len(dryer.written("steam")) == len(dryer.written("beat")) == 4
    assert dryer.written("mode") == [1, 1, 4, 4, 4, 1, 1, 0]
    assert said == [f"The server is in the state {state}, not Running."]


@pytest.mark.parametrize("is_stated", [True, False])
@pytest.mark.parametrize(("reads", "writes"), [(3, 0), (0, 1), (1, 1)])
def test_requests_are_split_to_the_servers_limits(server, monkeypatch, reads, writes, is_stated):
    dryer = Dryer(server, monkeypatch, n=2)
    server.limit_requests(reads, writes, is_stated)
    log = dryer.run(controller_of("mpc", 2), 3)
    assert set(log.status) == {"ok"}
    assert (dryer.written("beat"), len(dryer.written("fan"))) == ([1, 2, 3], 3)
    assert (server.oversized_requests() == 0) == is_stated


def test_24_sensors_are_read_from_a_server_that_takes_20_in_a_read(server):
    server.add(u="Double", **{f"T{i}": ("Double", float(i)) for i in range(24)})
    server.limit_requests(20, 0, True)
    sensors = [node(f"T{i}") for i in range(24)]
    with dpc.OpcUaPlant(server.url, [node("u")], sensors, read_only=True, timeout=30) as plant:
        assert_array_equal(plant.measure(), range(24))


def test_a_write_that_timed_out_never_lands(dryer, server, proxy):
    plant = dryer.plant(proxy.url, timeout=2, readback=[node("mode")], status=None)
    server.set(mode=40)

    def operator_takes_over():
        server.set(on=False, steam=20.0)
        wait_until(lambda: plant.is_connected)
        proxy.stalled.deliver()

    events = {2: lambda: proxy.stall_at(b"steam"), 3: operator_takes_over}
    log = dryer.run(controller_of("pid"), 5, events, plant)
    assert log.status.tolist() == ["ok", "ok", "link_down", "manual", "manual"]
    assert server.get("steam") == [20]
    # After a reset, the sender's own system drops what it has not yet delivered.
    assert proxy.stalled.was_reset


def test_the_switch_is_read_again_after_a_slow_step(dryer, server):
    class Slow:
        def step(self, y, setpoint):
            dryer.sleep(0.2)
            server.set(on=False)
            return 41.0

    assert dryer.run(Slow(), 1).status == ["manual"]
    assert dryer.written("steam") == []


def test_a_move_from_before_a_long_stall_is_dropped(dryer):
    class Suspended:
        def step(self, y, setpoint):
            dryer.now = dryer._due = dryer.now + 3600
            return 41.0

    assert dryer.run(Suspended(), 1).status == ["late"]
    assert (dryer.written("steam"), dryer.written("mode")) == ([], [4, 0])


@both
def test_slow_replies_make_it_late_but_not_unsteady(dryer, server, proxy, kind):
    def slow_down():
        proxy.before_reply = lambda: dryer.sleep(1.5 * PERIOD)
        server.set(**{"heat.sp": 63.0})

    log = dryer.run(controller_of(kind), 63, {3: slow_down}, dryer.plant(proxy.url))
    assert log.status.tolist() == ["ok"] * 3 + ["late"] * 60
    assert set(dryer.written("mode")[3:-1]) == {2}
    assert max(dryer.temperatures) < 63.7
    assert_allclose(dryer.temperatures[-50:], 63, atol=0.05)


@pytest.mark.parametrize("secure", [False, True])
def test_a_server_with_one_session_is_back_soon_after_a_cut(
    dryer, server, proxy, monkeypatch, secure
):
    """The lost session would last for half an hour."""
    monkeypatch.setenv("DPCFAST_PASSWORD", PASSWORD)
    options = {"server_certificate": server.certificate, "user": USER} if secure else {}
    server.allow_one_more_session()
    with dryer.plant(proxy.url, **options) as plant:
        for _ in range(2):
            proxy.cut()
            plant.measure()
            wait_until(lambda: plant.is_connected, 20)
            assert plant.measure() == 60


def test_a_server_that_takes_only_secure_channels(dryer, server):
    server.refuse_open_channels()
    with dryer.plant(server_certificate=server.certificate) as plant:
        assert plant.measure() == 60
    with pytest.raises(ConnectionError, match="only secure connections; export"), dryer.plant():
        pass


@pytest.mark.parametrize("status", ["BadIdentityTokenRejected", "BadIdentityTokenInvalid"])
def test_a_refused_login_is_not_tried_again_at_once(dryer, server, monkeypatch, status):
    pauses = []

    async def noting(seconds, sleep=asyncio.sleep):
        if plant.message.endswith(f"({status})."):
            pauses.append(seconds)
        await sleep(seconds)

    monkeypatch.setenv("DPCFAST_PASSWORD", PASSWORD)
    with dryer.plant(server_certificate=server.certificate, user=USER) as plant:
        monkeypatch.setattr(asyncio, "sleep", noting)
        server.refuse_logins(status)
        server.drop_clients()
        wait_until(lambda: pauses)
    assert pauses == [30]


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"setpoints": [node("heat")]}, "set-point of output 1 .* is also the tag of output 1"),
        ({"switch": node("heat.sp")}, "the switch .* is also the tag of the set-point"),
        ({"readback": [node("heat")]}, "output 1 .* is also the tag of input 1"),
        ({"disturbances": ["nsu=urn:tests:plant;s=heat"]}, "disturbance 1 .* of output 1"),
        ({"switch": "ns=70000;s=on"}, r"the switch \(ns=70000;s=on\) is no node id"),
        ({"switch": "ns=2;i=5000000000"}, "the switch .* is no node id"),
        ({"switch": "ns=-1;s=on"}, "the switch .* is no node id"),
        ({"switch": "ns=2;g=12"}, "the switch .* is no node id"),
    ],
)
def test_a_tag_with_two_roles_or_an_impossible_id_is_refused(dryer, options, why):
    with pytest.raises(ValueError, match=why), dryer.plant(**options):
        pass


def test_one_output_may_follow_another(server, monkeypatch):
    dryer = Dryer(server, monkeypatch, n=2)
    plant = dryer.plant(setpoints=[node("moisture"), node("heat.sp")])
    assert set(dryer.run(controller_of("mpc", 2), 2, plant=plant).status) == {"ok"}


@pytest.mark.parametrize("has_abstract_sockets", [True, False])
def test_a_second_writer_on_this_machine_is_refused(
    dryer, server, monkeypatch, tmp_path, has_abstract_sockets
):
    if not has_abstract_sockets:
        monkeypatch.setattr("dpcfast._system._HAS_ABSTRACT_SOCKETS", False)
        monkeypatch.setattr("dpcfast._system._LOCK_FOLDER", tmp_path)
    url = server.url.replace("127.0.0.1", "localhost")
    second = dpc.OpcUaPlant(url, ["nsu=urn:tests:plant;s=steam"], [node("heat")], timeout=30)

    def intrude():
        with pytest.raises(ValueError, match="running already"):
            dpc.run_loop(second, controller_of("pid"), [70], period=PERIOD)
        with pytest.raises(ValueError, match="running already"):
            second.apply(50)

    with second:
        dryer.run(controller_of("pid"), 3, {1: intrude})
        assert dryer.written("steam") == [40] * 3
        second.apply(50)
    assert server.get("steam") == [50]


def test_a_loop_on_another_machine_is_known_by_its_heartbeat(dryer, server, monkeypatch):
    def beating(y):
        server.set(beat=len(dryer.temperatures) % 40 + 50)
        return {"value": y}

    log = dryer.run(controller_of("pid"), 20, spoiled(dryer, 3, 8, beating))
    assert log.status.tolist() == ["ok"] * 3 + ["other_writer"] * 15 + ["ok"] * 2
    assert [len(dryer.written(name)) for name in ("steam", "beat", "mode")] == [5, 5, 6]

    dryer.quirks["heat"] = beating
    with pytest.raises(ValueError, match=r"writes to the heartbeat .* is running already"):
        dryer.run(controller_of("pid"), 1)
    assert server.writes() == []


@pytest.mark.parametrize("lag", [None, 3])
def test_a_heartbeat_that_is_reset_or_shown_late_is_our_own(dryer, server, lag):
    events = {k: lambda k=k: server.set(beat=max(k - lag, 0) if lag else 0) for k in range(12)}
    assert set(dryer.run(controller_of("pid"), 12, events).status) == {"ok"}


@pytest.mark.parametrize("kind", ["mpc", "pid", "pnmpc", "imc"])
@pytest.mark.parametrize("gap", ["stop", "link"])
def test_a_load_that_came_and_settled_unseen_makes_no_bump(
    dryer, server, proxy, tmp_path, kind, gap
):
    def upset():
        dryer.load = 5.0
        server.set(**{"heat.sp": 64.0})

    if gap == "stop":
        path = tmp_path / "state.npz"
        dryer.run(controller_of(kind), 20, checkpoint=path)
        upset()
        dryer.sleep(100 * PERIOD)
        os.utime(path, (0, time.time() - 100 * PERIOD))
        log = dryer.run(controller_of(kind), 50, checkpoint=path, resume=True)
    else:
        plant = dryer.plant(proxy.url)
        controller = controller_of(kind, **{"sensor_timeout": 1000} if kind == "mpc" else {})

        def lose():
            proxy.is_open = False
            proxy.cut()
            upset()

        def regain():
            proxy.is_open = True
            wait_until(lambda: plant.is_connected)

        log = dryer.run(controller, 150, {20: lose, 120: regain}, plant).between(120)
    assert set(log.status) == {"ok"}
    assert_allclose(log.u, 40, atol=0.05)
