"""Reading, writing and logging in, against a server that shares no code with dpcfast."""

import asyncio
import copy
import logging
import re
import socket
import sys
import threading
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from tests.opcua_server import PASSWORD, URI, USER, make_identity, node


def plant_on(server, inputs="u", outputs="y", **options):
    nodes = ([node(name) for name in names] for names in (inputs, outputs))
    return dpc.OpcUaPlant(server.url, *nodes, **{"timeout": 30} | options)


def test_all_tags_are_read_in_one_request(server):
    server.add(u=("Double", 1.5), a=("Float", 2.5), b=("Int16", -3), c=("UInt64", 2**40))
    with plant_on(server, "u", "abc") as plant:
        server.reads()
        assert_array_equal(plant.measure(), [2.5, -3, 2**40])
        assert server.reads() == [["u", "a", "b", "c"]]
        assert plant.applied() == 1.5
        assert plant.is_connected
        assert plant.message == ""
    assert not plant.is_connected
    assert "dpcfast-opcua" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.parametrize(
    ("given", "why"),
    [
        ({"status": "BadSensorFailure"}, "has the status BadSensorFailure"),
        ({"status": "UncertainLastUsableValue"}, "has the status UncertainLastUsableValue"),
        ({"age": 3600}, "is stale"),
        ({"y": np.inf}, "has no number"),
    ],
)
def test_a_value_that_is_not_good_or_is_stale_is_missing(server, given, why):
    server.add(u="Double", y="Double", z=("Double", 7.0))
    with plant_on(server, "u", "yz") as plant:
        server.set(**{"y": 5.0} | given)
        assert_array_equal(plant.measure(), [np.nan, 7])
        assert f"Output 1 (ns=2;s=y) {why}" in plant.message
        server.set(y=6.0, status="GoodClamped")
        assert_array_equal(plant.measure(), [6, 7])
        assert plant.message == ""


def test_only_a_sensor_goes_stale_and_each_has_its_own_age(server):
    server.add(u="Double", y="Double", z="Double")
    server.set(u=1.0, y=2.0, z=3.0, age=3600)
    with plant_on(server, "u", "yz", stale_after=[100, np.inf]) as plant:
        assert_array_equal([*plant.applied(), *plant.measure()], [1, np.nan, 3])


def test_a_time_stamp_from_the_future_goes_stale_too(server):
    server.add(u="Double", y="Double")
    server.set(y=2.0, age=-3600)
    with plant_on(server, stale_after=0.05) as plant:
        plant.measure()
        time.sleep(0.06)
        assert np.isnan(plant.measure())


def test_each_tag_is_written_in_its_own_type(server):
    server.add(a="Double", b="Float", c="Int16", d="Byte", y="Double")
    server.set(b=None)  # its type is then known only from its description
    with plant_on(server, "abcd") as plant:
        plant.apply([0.1, 0.1, -41.6, 255.0])
        assert server.get(*"abcd") == [0.1, float(np.float32(0.1)), -42, 255]
        assert_array_equal(plant.applied(), server.get(*"abcd"))


def test_a_write_that_applies_in_part_is_told_and_read_back(server):
    server.add(a="Double", b="Double", c="Int16", d="Double", y="Double")
    with plant_on(server, "abcd") as plant:
        server.allow_writing("b", False)
        plant.apply([1, 2, 40_000, 4])
        assert "refused input 2 (ns=2;s=b): Bad" in plant.message  # asyncua 2.2 changed the code
        assert "Int16 cannot hold 40000" in plant.message
        assert_array_equal(plant.applied(), [1, 0, 0, 4])


@pytest.mark.parametrize("u", [[np.nan, 1], [1, np.inf], [1], [[1, 2]], None, "12"])
@pytest.mark.parametrize("method", ["apply", "step"])
def test_an_odd_input_is_refused_and_nothing_is_written(server, method, u):
    server.add(a="Double", b="Double", y="Double")
    with plant_on(server, "ab", dt=1) as plant, pytest.raises(ValueError, match=r"^u"):
        getattr(plant, method)(u)
    assert server.writes() == []


def test_a_readback_tag_and_a_namespace_by_its_uri(server):
    server.add(u="Double", position=("Double", 9.0), y="Double")
    with plant_on(server, readback=[f"nsu={URI};s=position"]) as plant:
        plant.apply(3)
        assert (server.get("u"), plant.applied()) == ([3], 9)


def test_opening_names_every_unfit_tag(server):
    server.add(locked="Double", text="String", row=("Double", [1.0, 2.0]), y="Double")
    server.allow_writing("locked", False)
    outputs = [*map(node, ["text", "row", "nothing", "y"]), "y", "i=85", "nsu=urn:no;s=y"]
    plant = dpc.OpcUaPlant(server.url, {"valve": node("locked")}, outputs, heartbeat=node("y"))
    with pytest.raises(ValueError, match=f"cannot use {server.url}") as caught, plant:
        pass
    for problem in [
        "input 'valve' (ns=2;s=locked) may not be written",
        "output 1 (ns=2;s=text) has the type String, not a number",
        "output 2 (ns=2;s=row) is an array",
        "output 3 (ns=2;s=nothing) does not exist",
        "output 5 (y) is no node id",
        "output 6 (i=85) is no variable",
        "output 7 (nsu=urn:no;s=y) is in none of the server's namespaces",
        "the heartbeat (ns=2;s=y) is written, but is also the tag of output 4",
    ]:
        assert problem in str(caught.value)


def test_it_must_be_open_and_cannot_be_copied(server):
    plant = plant_on(server)
    with pytest.raises(RuntimeError, match="use it in a with"):
        plant.measure()
    with pytest.raises(TypeError, match="cannot be copied"):
        copy.copy(plant)


@pytest.mark.parametrize(("listens", "why"), [(False, "no server is"), (True, "did not answer")])
def test_a_server_that_cannot_be_reached_at_first_is_an_error(listens, why):
    with socket.socket() as mute:
        mute.bind(("127.0.0.1", 0))
        if listens:
            mute.listen()
        url, timeout = f"opc.tcp://127.0.0.1:{mute.getsockname()[1]}", 0.1 if listens else 30
        plant = dpc.OpcUaPlant(url, ["i=1"], ["i=2"], timeout=timeout)
        with pytest.raises(ConnectionError, match=why), plant:
            pass


def test_only_a_server_on_this_machine_is_reached_in_the_clear_by_default():
    """Nothing connects before the with statement."""

    def security(host):
        return dpc.OpcUaPlant(f"opc.tcp://{host}", ["i=1"], ["i=2"])._access.security

    assert {security(host) for host in ("127.0.0.1", "localhost:1", "[::1]")} == {"none"}
    assert {security(host) for host in ("192.0.2.1", "127.0.0.1.invalid")} == {"encrypt"}


def test_it_encrypts_with_a_key_that_it_makes_once_and_keeps_private(server):
    server.add(u="Double", y=("Double", 4.0))
    certificates = []
    for _ in range(2):
        with plant_on(server, server_certificate=server.certificate) as plant:
            assert plant.measure() == 4
            assert "SignAndEncrypt" in server.security_modes()
        certificates.append((server.folder / "dpcfast" / "client.der").read_bytes())
    assert certificates[0] == certificates[1]
    assert (server.folder / "dpcfast" / "client-key.pem").stat().st_mode & 0o777 == 0o600


def test_a_wrong_certificate_on_either_side_is_refused(server, tmp_path):
    server.add(u="Double", y="Double")
    other, key = asyncio.run(make_identity(tmp_path, "other"))
    own = {"server_certificate": server.certificate, "certificate": other, "private_key": key}
    with plant_on(server, **own) as plant:
        assert plant.measure() == 0
    server.reads()
    server.trust_clients(False)
    for options, kind, why in [
        ({"server_certificate": other}, ConnectionError, "not the server of .*other.der"),
        ({"server_certificate": key}, ValueError, "other.pem is not a certificate"),
        ({"server_certificate": tmp_path / "no"}, FileNotFoundError, "server_certificate"),
        (own, ConnectionError, "does not trust .*other.der; add that to its list"),
        (own | {"certificate": server.certificate}, ValueError, "other.pem is not the key of"),
        (own | {"security": "sign"}, ConnectionError, 'only "encrypt" and "none"'),
    ]:
        with pytest.raises(kind, match=why), plant_on(server, **options):
            pass
    assert server.reads() == server.writes() == []


def test_an_unknown_server_is_refused_and_its_certificate_set_aside_for_a_person(server):
    with pytest.raises(ConnectionError) as caught, plant_on(server, security="encrypt"):
        pass
    [path] = re.findall(r"not trusted.* give (\S+) as server_certificate", str(caught.value))
    with open(path, "rb") as file:
        assert file.read() == server.certificate.read_bytes()


def test_a_password_comes_from_the_environment_and_reaches_no_log(server, monkeypatch, caplog):
    server.add(u="Double", y="Double")
    caplog.set_level(logging.DEBUG)
    options = {"server_certificate": server.certificate, "user": USER}
    with pytest.raises(ValueError, match="environment variable DPCFAST_PASSWORD"):
        plant_on(server, **options)
    monkeypatch.setenv("DPCFAST_PASSWORD", PASSWORD)
    with plant_on(server, **options) as plant:
        assert plant.measure() == 0
    monkeypatch.setenv("OTHER", "wrong horse")
    refused = plant_on(server, password_env="OTHER", **options)
    with pytest.raises(ConnectionError, match="refused the password of 'anna'") as wrong, refused:
        pass
    with pytest.raises(ValueError, match="password_env names") as misplaced:
        plant_on(server, password_env=PASSWORD, **options)
    with pytest.raises(ValueError, match="url must hold no user") as in_url:
        dpc.OpcUaPlant(f"opc.tcp://anna:{PASSWORD}@127.0.0.1", ["i=1"], ["i=2"])
    assert "ReadRequest" in caplog.text
    shown = [caplog.text, plant, vars(plant), wrong.value, misplaced.value, in_url.value]
    assert "horse" not in repr(shown)
    assert server.writes() == []


def test_an_adaptive_test_learns_from_the_inputs_that_really_reached_the_plant(server, monkeypatch):
    gain, samples = np.array([[2.0, -1.0], [0.5, 1.5]]), []

    def the_plant_settles(seconds):
        samples.append(server.get("a", "b"))
        server.set(**dict(zip("yz", (gain @ samples[-1]).tolist(), strict=True)))
        server.allow_writing("b", len(samples) != 3)

    server.add(a="Float", b="Float", y="Double", z="Double")
    monkeypatch.setattr(time, "sleep", the_plant_settles)
    test = dpc.AdaptiveTest([0, 0], input_variance=1, output_variance=1)
    with plant_on(server, "ab", "yz", dt=1) as plant:
        test.run(plant, noise=1e-3, max_samples=40)
    assert samples[3][1] == samples[2][1]
    assert_allclose(test.record.u, samples, rtol=1e-6)
    assert_allclose(test.estimate.gain, gain, atol=0.01)


def test_step_keeps_to_the_clock(server, monkeypatch):
    server.add(u="Double", y="Double")
    naps = []
    monkeypatch.setattr(time, "sleep", naps.append)
    with plant_on(server, dt=1000) as plant:
        plant.step(1), plant.step(2)
    assert_allclose(naps, [1000, 2000], rtol=0.1)
    with plant_on(server) as plant, pytest.raises(ValueError, match=r"step needs .* dt"):
        plant.step(1)


def test_without_the_extra_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "asyncua", None)
    with pytest.raises(ImportError, match=r"pip install 'dpcfast\[opcua\]'"):
        dpc.OpcUaPlant("opc.tcp://127.0.0.1", ["i=1"], ["i=2"])
