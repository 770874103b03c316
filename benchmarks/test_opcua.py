"""A loop's cycle and its memory over OPC UA, against a server on the same machine."""

import asyncio
import sys

import numpy as np
import pytest
from asyncua import Client, ua

import dpcfast as dpc
from benchmarks.memory import MemoryWatch
from benchmarks.rivals import Rival
from tests.clocks import Clock
from tests.opcua_server import PlainServer, node

INPUTS, OUTPUTS = [f"u{i}" for i in range(10)], [f"y{i}" for i in range(20)]
FULL_SPEED = 1e-6  # as a period


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    server = PlainServer(tmp_path_factory.mktemp("server"))
    server.add(**dict.fromkeys(INPUTS + OUTPUTS, "Float"), beat="Int16")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CONFIG_HOME", str(server.folder))
        yield server
    server.kill()


@pytest.fixture(autouse=True)
def _full_speed(monkeypatch):
    """By this clock no sample waits, and none is late."""
    monkeypatch.setattr("dpcfast.loop._loop.time", Clock())


def plant_on(server, **options):
    nodes = list(map(node, INPUTS)), list(map(node, OUTPUTS))
    return dpc.OpcUaPlant(server.url, *nodes, timeout=30, stale_after=np.inf, **options)


def make_mpc():
    gain = np.random.default_rng(0).normal(size=(len(OUTPUTS), len(INPUTS)))
    model = dpc.plants.LinearPlant.from_lags(gain, 5 * FULL_SPEED, dt=FULL_SPEED)
    return dpc.MPC(model, u0=np.zeros(len(INPUTS)), u_min=-1, u_max=1, du_max=0.1)


def run(plant, mpc, n_samples, **options):
    log = dpc.run_loop(
        plant, mpc, np.zeros((1, 20)), n_samples=n_samples, period=FULL_SPEED, **options
    )
    assert (log.totals.n_samples, log.totals.n_faults) == (n_samples, 0)


@pytest.mark.parametrize("security", ["none", "encrypt"])
def test_cycle(race, timed, server, security):
    """The rival only reads the same tags and writes the inputs, in the clear and with no thread."""
    cycles, mpc, client = 100 if timed else 2, make_mpc(), Client(server.url, timeout=30)
    nodes = [client.get_node(node(name)) for name in INPUTS + OUTPUTS]

    async def bare():
        for _ in range(cycles):
            await client.read_attributes(nodes)
            await client.write_values(
                nodes[:10], [ua.DataValue(ua.Variant(0.0, ua.VariantType.Float))] * 10
            )

    plant = plant_on(server, security=security, server_certificate=server.certificate)
    with plant, asyncio.Runner() as runner:
        runner.run(client.connect())
        race(
            f"OPC UA cycle of an MPC with 20 outputs and 10 inputs, security {security}",
            lambda: run(plant, mpc, cycles),
            [Rival("asyncua's bare read and write", lambda: runner.run(bare()), must_reach=0.4)],
            calls=cycles,
        )
        runner.run(client.disconnect())


@pytest.mark.skipif(sys.platform != "linux", reason="reads the resident size from /proc")
def test_memory_is_flat(benchmark, report, timed, server, tmp_path):
    """From the first tenth of the run to its end: encrypted, with a heartbeat and both files."""
    n_samples = 100_000 if timed else 20
    watch = MemoryWatch(n_samples)
    files = {"csv": tmp_path / "log.csv", "checkpoint": tmp_path / "state.npz"}
    options = files | {"checkpoint_every": 997, "max_rows": 1, "before_sample": watch}
    with plant_on(server, server_certificate=server.certificate, heartbeat=node("beat")) as plant:
        benchmark.pedantic(lambda: run(plant, make_mpc(), n_samples, **options), rounds=1)
    files["csv"].unlink()
    if timed:
        watch.require_flat(report, "OPC UA cycles")
