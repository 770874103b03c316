"""The loop against the clock, and its memory. The plants are simulated."""

import copy
import gc
import sys

import numpy as np
import pytest

import dpcfast as dpc
from benchmarks.memory import MemoryWatch
from dpcfast.cli import _demo


class Lags:
    """Next to no work, so that what is timed is the controller and the loop."""

    def __init__(self):
        self.y = np.zeros(2)

    def measure(self):
        return self.y

    def apply(self, u):
        self.y = 0.7 * self.y + 0.3 * u


class Idle:
    """Shows what the machine's scheduler misses by itself."""

    def step(self, y, setpoint):
        return setpoint


def make_inverse(n_units=300):
    return dpc.InverseController(
        u0=[0, 0], u_min=-1, u_max=1, output_range=[(-1, 1)] * 2, n_units=n_units
    )


def steps(n_samples):
    return dpc.random_steps(n_samples, low=[-0.5, -0.5], high=[0.5, 0.5], hold=100)


@pytest.fixture
def pace(benchmark, report):
    def run(name, plant, controller, setpoints, period, **options):
        gc.collect()
        log = benchmark.pedantic(
            lambda: dpc.run_loop(
                plant, controller, setpoints, period=period, catch_up=False, **options
            ),
            rounds=1,
        )
        assert not log.faults.any()
        if benchmark.enabled:
            median, high, worst = 1e3 * log.latency_percentiles()
            report(f"{name} at {1 / period:g} Hz, {len(log)} samples")
            report(
                f"    latency: median {median:.3g}, 99 % {high:.3g}, worst {worst:.3g} ms; "
                f"99 % start within {1e3 * np.percentile(log.lateness, 99):.3g} ms; "
                f"{log.missed_deadlines} missed deadlines"
            )
            assert median / 1e3 < period

    return run


@pytest.mark.parametrize("case", ["No controller", "Inverse control", "Inverse control with files"])
def test_at_1_khz(pace, timed, case, tmp_path):
    files = {}
    if "files" in case:
        files = {
            "csv": tmp_path / "log",
            "checkpoint": tmp_path / "state",
            "checkpoint_every": 1000,
        }
    controller = Idle() if case == "No controller" else make_inverse()
    pace(case, Lags(), controller, steps(20_000 if timed else 20), 1e-3, **files)


def test_pnmpc_at_100_hz(pace, timed):
    model = _demo.identify(_demo.excite(seed=0).split(0.8 if timed else 0.1)[0], seed=0)
    limits = {"u_min": [0.02, 0], "u_max": 1, "du_max": 0.2, "y_max": [np.inf, 110]}
    controller = dpc.PNMPC(model, u0=[0.5, 0.4], output_weight=[1, 0], move_weight=2, **limits)
    p_bh = dpc.random_steps(2000 if timed else 5, low=165, high=195, hold=100)
    setpoints = np.column_stack([p_bh, np.full(len(p_bh), np.nan)])
    dpc.run_loop(dpc.plants.GasLiftWell(), copy.deepcopy(controller), setpoints[:2])  # compiles
    pace("PNMPC", dpc.plants.GasLiftWell(), controller, setpoints, 1e-2)


@pytest.mark.parametrize("case", ["No controller", "MPC on a linear 2 × 2 model"])
def test_at_5_khz(pace, timed, case):
    model = dpc.plants.LinearPlant(0.7 * np.eye(2), 0.3 * np.eye(2), np.eye(2))
    limits = {"u_min": -1, "u_max": 1, "du_max": 0.1, "y_max": [np.inf, 0.3]}
    controller = Idle() if case == "No controller" else dpc.MPC(model, u0=[0, 0], **limits)
    setpoints = np.minimum(steps(100_000 if timed else 20), [1, 0.3])
    pace(case, Lags(), controller, setpoints, 2e-4)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the resident size from /proc")
def test_memory_is_flat(benchmark, report, timed, tmp_path):
    """From the first tenth of the run to its end, with a stream and checkpoints."""
    n_samples, targets = 1_000_000 if timed else 1000, steps(5000)
    watch = MemoryWatch(n_samples)
    log = benchmark.pedantic(
        lambda: dpc.run_loop(
            Lags(),
            make_inverse(),
            lambda k: targets[k % len(targets)],
            n_samples=n_samples,
            max_rows=n_samples // 100,
            csv=tmp_path / "log.csv",
            checkpoint=tmp_path / "state.npz",
            checkpoint_every=n_samples // 100 + 7,
            before_sample=watch,
        ),
        rounds=1,
    )
    (tmp_path / "log.csv").unlink()
    assert (log.totals.n_samples, log.totals.n_faults) == (n_samples, 0)
    if timed:
        watch.require_flat(report, "steps")
