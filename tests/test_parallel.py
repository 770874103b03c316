import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info, threadpool_limits

import dpcfast as dpc
from dpcfast._parallel import on_one_thread, without_user_warnings
from dpcfast.cli import main
from tests.systems import lagged_log


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as started:
        yield started


@pytest.fixture(scope="module")
def small():
    u, y = lagged_log(300)
    return dpc.Record(u[:, 0], y[:, 0] - 3 * u[:, 1].mean())


def test_run_many_keeps_the_order_and_uses_other_processes():
    found = dpc.run_many(lambda seed: (dpc.prbs(20, seed=seed), os.getpid()), range(6), jobs=2)
    assert np.array_equal([x for x, _ in found], [dpc.prbs(20, seed=seed) for seed in range(6)])
    assert os.getpid() not in {pid for _, pid in found}


def test_run_many_shows_progress_and_passes_errors_on(capsys):
    assert dpc.run_many(abs, [-1, 2], progress=True) == [1, 2]
    assert "/2" in capsys.readouterr().err
    with pytest.raises(ValueError, match="n_samples must be"):
        dpc.run_many(dpc.prbs, [10, -1], jobs=2)
    with pytest.raises(ValueError, match="cases must be a list"):
        dpc.run_many(abs, 10)


def blas_threads():
    """A peer of the benchmarks brings a BLAS that was built without threads."""
    pools = [pool for pool in threadpool_info() if pool.get("threading_layer") != "disabled"]
    return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}


def overlapped(within, look):
    """What the second of two threads sees once the first, which came in before it, has left."""
    first_is_in, second_is_in = threading.Event(), threading.Event()

    def first():
        first_is_in.set()
        assert second_is_in.wait(60)

    def second():
        second_is_in.set()
        leaving.result(60)
        return look()

    with ThreadPoolExecutor(2) as pool:
        leaving = pool.submit(within, first)
        assert first_is_in.wait(60)
        return pool.submit(within, second).result()


def test_overlapping_threads_hold_blas_to_one_and_then_restore_it():
    on_one_thread(abs, 0)  # loads every BLAS
    before = threadpool_limits(2)
    try:
        on_one_thread(abs, 0)  # gives up this thread's sole right to set limits
        assert overlapped(lambda work: on_one_thread(lambda _: work(), 0), blas_threads) == {1}
        assert blas_threads() == {2}
    finally:
        with before:
            pass


def test_overlapping_threads_stay_quiet_and_then_restore_the_filters():
    def quietly(work):
        with without_user_warnings:
            return work()

    with warnings.catch_warnings(action="error"):
        before = list(warnings.filters)
        overlapped(quietly, lambda: warnings.warn("a trial's doubt", stacklevel=1))
        assert warnings.filters == before


def test_the_threading_backend_leaves_blas_and_the_filters_as_they_were():
    def careless(work):
        with warnings.catch_warnings(action="ignore"):
            return work()

    on_one_thread(abs, 0)
    with threadpool_limits(2), joblib.parallel_config("threading", n_jobs=2):
        before = list(warnings.filters)
        assert dpc.run_many(lambda _: overlapped(careless, blas_threads), range(4)) == [{1}] * 4
        assert (blas_threads(), warnings.filters) == ({2}, before)


def ranking(found):
    return [(repr(c.model), c.error, c.n_parameters) for c in found.ranking]


def test_a_dask_cluster_gives_the_serial_ranking(cluster, small):
    options = {"families": ["subspace", "narmax", "esn"], "feedthrough": False}
    serial = dpc.identify(small, jobs=1, **options)
    with Client(cluster) as client, joblib.parallel_config("dask"):
        spread = dpc.identify(small, **options)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert ranking(spread) == ranking(serial)
    assert np.array_equal(spread.best.simulate(small.u), serial.best.simulate(small.u))
    assert len(done) == 2
    assert min(done.values()) > 0


def test_the_gray_box_gives_one_table_everywhere(cluster, small):
    def table(**how):
        found = dpc.search_coordinates(small, output_lags=1, input_lags=1, degree=1, **how)
        return [(trial.coordinates, trial.score) for trial in found.table]

    with Client(cluster), joblib.parallel_config("dask"):
        on_dask = table()
    assert on_dask == table(jobs=1) == table(jobs=2)


def test_fit_takes_a_clusters_address(cluster, small, tmp_path, monkeypatch):
    def executed():
        with Client(cluster) as client:
            return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    monkeypatch.chdir(tmp_path)
    np.savetxt("log.csv", np.hstack([small.u, small.y]), delimiter=",", header="u,y", comments="")
    before, flags = executed(), ["--models", "subspace", "--no-report", "--cluster"]
    command = ["fit", "log.csv", "--inputs", "u", "--outputs", "y", *flags]
    assert main([*command, cluster.scheduler_address]) == 0
    assert executed() > before
