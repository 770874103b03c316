import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import dpcfast as dpc
from dpcfast import _memory
from tests.systems import lagged_log


def with_gaps_of_their_own(y):
    y = y.copy()
    y[200, 0] = y[300, 1] = np.nan
    return y


U, Y = lagged_log(3000)
LINEAR = {"degree": 1, "centre": True, "refine": False}
USES = {
    "horizon=100": lambda: dpc.Subspace(2, horizon=100).fit(U, Y),
    "n_units=400 with outputs": lambda: dpc.ESN(400).fit(U, with_gaps_of_their_own(Y)),
    "n_units=401": lambda: dpc.ESN(401, ridge=1.0).fit(U[:200], Y[:200]),
    "n_units=402": lambda: dpc.Reservoir(1, 402),
    "n_units=20 with 50000 input": lambda: dpc.Reservoir(50_000, 20),
    "n_units=100 on 3000 rows": lambda: dpc.Reservoir(2, 100).run(U),
    "among 46,376 candidates": lambda: dpc.NARMAX(
        **LINEAR | {"degree": 4}, output_lags=10, input_lags=10, n_terms=2
    ).fit(U[:200], Y[:200, 0]),
}


@pytest.fixture
def machine(monkeypatch):
    """Sets the bytes that there are."""
    monkeypatch.setattr(_memory, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(_memory, "_is_granted", lambda size: True)
    return lambda size: monkeypatch.setattr(_memory, "_installed", lambda: size)


@pytest.mark.parametrize("named", USES)
def test_what_fits_is_let_in_and_twice_that_is_refused_by_name(machine, named):
    machine(np.inf)
    USES[named]()  # loads the modules
    tracemalloc.start()
    try:
        USES[named]()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    machine(peak)
    USES[named]()
    machine(peak / 2)
    with pytest.raises(ValueError, match=f"{named}.* needs at least .* GB of memory"):
        USES[named]()


def test_the_other_sizes_are_refused_by_name(machine):
    model = dpc.Subspace(2).fit(U, Y)
    machine(100_000)
    with pytest.raises(ValueError, match="n_features=200 with n_outputs=1 needs"):
        dpc.RLS(200)
    with pytest.raises(ValueError, match="max_lag=700 needs at least"):
        model.residual_tests(U, Y, max_lag=700)
    with pytest.raises(ValueError, match=r"choosing 20 terms \(n_terms"):
        dpc.NARMAX(**LINEAR, output_lags=10, input_lags=10, n_terms=20).fit(U, Y)


@pytest.mark.skipif(sys.platform != "linux", reason="it needs a limit on the address space")
def test_a_long_horizon_is_refused_under_a_real_limit():
    script = (
        "import resource; resource.setrlimit(resource.RLIMIT_AS, (6 * 10**9,) * 2)\n"
        "import numpy as np, dpcfast as dpc\n"
        "dpc.Subspace(horizon=5000).fit(*np.random.default_rng(0).normal(size=(2, 40_000)))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "ValueError: horizon=5000 with 2 channels needs at least 9.6 GB" in done.stderr


@pytest.mark.parametrize(
    ("groups", "limits", "expected"),
    [
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": "5000"}, 5000),
        ("4:memory:/docker/x\n0::/", {"memory/memory.limit_in_bytes": "7000"}, 7000),
        ("0::/", {"memory.max": "max"}, 102_400),
    ],
)
def test_a_containers_limit_counts(tmp_path, groups, limits, expected):
    files = {"proc/meminfo": "MemTotal:  100 kB\nSwapTotal:  1 kB\n", "proc/self/cgroup": groups}
    for name, text in (files | {f"sys/fs/cgroup/{k}": v for k, v in limits.items()}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert _memory._installed(tmp_path) == expected + 1024
    assert _memory._installed(tmp_path / "another system") == np.inf
