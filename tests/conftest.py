import gc
from pathlib import Path

import pytest

import dpcfast as dpc
from dpcfast import _core
from tests.clocks import Clock
from tests.systems import lagged_log


def pytest_configure():
    """The libraries make a million objects, which the collector need not visit again and again."""
    gc.set_threshold(50_000)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(params=["baseline", "avx2", "avx512"])
def instruction_set(request):
    """Objects made during the test run on each set of kernels in turn."""
    if request.param not in _core.supported_instruction_sets():
        pytest.skip(f"this processor has no {request.param}")
    before = _core.instruction_set()
    _core.select_instruction_set(request.param)
    yield request.param
    _core.select_instruction_set(before)


@pytest.fixture(scope="session")
def data_folder():
    path = Path(__file__).parents[2] / "shared" / "data"
    if not path.exists():
        pytest.skip("the benchmark data are not in ../shared/data")
    return path


@pytest.fixture(scope="session")
def tanks_file(data_folder):
    return data_folder / "cascaded_tanks.csv"


@pytest.fixture(scope="session")
def record():
    return dpc.Record(
        *lagged_log(1500), dt=2.0, input_names=["feed", "steam"], output_names=["T", "P"]
    )


@pytest.fixture(scope="session")
def model(record):
    return dpc.ESN(n_units=45, leak=0.5, ridge=1e-4).fit(record)


@pytest.fixture(scope="session")
def _plain_server(tmp_path_factory):
    from tests.opcua_server import PlainServer

    server = PlainServer(tmp_path_factory.mktemp("server"))
    yield server
    server.kill()


@pytest.fixture
def server(_plain_server, monkeypatch):
    """An OPC UA server with no tags. The certificates that dpcfast makes stay in its folder."""
    monkeypatch.setenv("XDG_CONFIG_HOME", str(_plain_server.folder))
    _plain_server.add()
    return _plain_server


@pytest.fixture
def clock(monkeypatch):
    """`run_loop` keeps its pace by this, so no sample is late and none waits."""
    clock = Clock()
    monkeypatch.setattr("dpcfast.loop._loop.time", clock)
    return clock
