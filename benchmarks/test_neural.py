import json
import os
import statistics
import subprocess
import tracemalloc
from pathlib import Path

import numpy as np

import dpcfast as dpc
from benchmarks.conftest import readable, seconds
from dpcfast.models.neural._starting import linear_start, with_units
from dpcfast.models.neural._undelayed import standardised

PEER = Path(__file__).parents[1] / "build" / "jax-sysid"
ONE_START = {"order": 3, "ridge": 1, "n_starts": 1, "dead_time": 0, "jobs": 1, "progress": False}
SLACK, MUST_REACH = 1.05, 5


def well_log(n_samples):
    u = dpc.random_steps(n_samples, low=[0.2, 0.2], high=[1, 1], hold=(10, 60))
    y = dpc.plants.GasLiftWell().simulate(u)
    return dpc.Record(u, y + 0.02 * y.std(axis=0) * np.random.default_rng(0).normal(size=y.shape))


def training_error(model, record):
    errors = dpc.rmse(record.y, model.simulate(record.u, record.y[:200])) / record.y.std(axis=0)
    return np.sqrt(np.mean(errors**2))


def peers_time(model, record, target, folder):
    """On the same network, from the same start. Finding that start counts only against us."""
    data = standardised([record])[0]
    start = with_units(linear_start(data, 3, False), 10, model._recipe.generator(0, 0))
    network = start.network
    is_free = np.isin(np.arange(len(network.entries)), network.free_entries())
    v_mask, m_mask = np.split(is_free, [network.v.size])
    sizes = {
        "v_mask": v_mask.reshape(network.v.shape),
        "m_sizes": m_mask.reshape(network.m.shape) * np.r_[start.steps, 1, 1][:, None],
    }
    case = {"u": data.u, "y": data.y, "v": network.v, "m": network.m, "x0": start.starts[0]}
    np.savez(folder / "case.npz", **case, **sizes, target=target)
    script = Path(__file__).with_name("jax_sysid_rival.py")
    one_thread = {"XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false"}
    command = [PEER / "bin" / "python", script, folder / "case.npz"]
    printed = subprocess.check_output(command, env=os.environ | one_thread, text=True)
    return json.loads(printed.splitlines()[-1])


def test_time_to_the_same_training_error(benchmark, report, timed, tmp_path):
    record, model = well_log(2000 if timed else 600), dpc.NeuralStateSpace(**ONE_START)
    benchmark.pedantic(lambda: model.fit(record), rounds=9, warmup_rounds=1)
    error = training_error(model, record)
    assert error < 0.025
    if not timed:
        return
    ours = statistics.median(benchmark.stats.stats.data)
    report(f"Neural state space, one start, to an error of {error:.4f}: {readable(ours)}")
    if not (PEER / "installed").exists():
        report(f"    {'jax-sysid':<36} not installed, so not checked")
        return
    theirs = peers_time(model, record, SLACK * error, tmp_path)
    ratio = theirs["seconds"] / ours
    report(
        f"    {'jax-sysid, less its compiling':<36} {readable(theirs['seconds']):>9} {ratio:7.2f}×"
        f"  must reach {MUST_REACH}×, with {theirs['iterations']} iterations still too few"
    )
    assert ratio >= MUST_REACH


def test_ten_times_the_rows(benchmark, report, timed):
    def cost(n_samples):
        record = well_log(n_samples)
        duration = seconds(lambda: dpc.NeuralStateSpace(**ONE_START).fit(record))
        tracemalloc.start()
        model = dpc.NeuralStateSpace(**ONE_START).fit(record)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert training_error(model, record) < 0.04
        return duration, peak / (record.u.nbytes + record.y.nbytes)

    sizes = (20_000, 200_000) if timed else (500, 600)
    (short, _), (long, copies) = benchmark.pedantic(lambda: list(map(cost, sizes)), rounds=1)
    if timed:
        report(f"Neural state space, {sizes[1]} rows: {long:.3g} s, {long / short:.3g}× a tenth")
        report(f"    peak memory {copies:.1f}× the data's, at most 10; a Jacobian would be 75×")
        assert long < 20 * short
        assert copies < 10
