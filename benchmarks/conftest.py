"""Speed targets as ratios within one run.

Without --benchmark-enable each workload runs once at a small size, and only results are checked.
"""

import statistics
import time

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import dpcfast as dpc

ROUNDS = 15
REPEATS_AFTER_A_MISS = 2
ROWS = pytest.StashKey[list]()


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def readable(duration):
    scale, unit = (1, "s") if duration >= 1 else (1e3, "ms") if duration >= 1e-3 else (1e6, "µs")
    return f"{duration * scale:.3g} {unit}"


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture
def timed(benchmark):
    return benchmark.enabled


@pytest.fixture
def report(request):
    return request.config.stash.setdefault(ROWS, []).append


@pytest.fixture
def race(benchmark, report):
    """Time `ours` against each rival, for `calls` units of work a run.

    All take turns in every round, and the ratio is the median over the rounds: on a shared machine
    the speed drifts too much for times taken seconds apart to be compared. A row that misses a
    target is measured again before it fails, and every measurement is printed.
    """

    def run(workload, ours, rivals, *, calls=1, rounds=ROUNDS):
        present = [rival for rival in rivals if rival.run]
        times = {rival.name: [] for rival in present}

        def rivals_turn():
            for rival in present:
                times[rival.name].append(seconds(rival.run))

        def measured_again():
            for _ in range(rounds):
                rivals_turn()
                yield seconds(ours)

        def missed_targets(title, our_times):
            report(f"{title}: {readable(statistics.median(our_times) / calls)}")
            missed = []
            for rival in rivals:
                if not rival.run:
                    report(f"    {rival.name:<36} not installed, so not checked")
                    continue
                theirs = times[rival.name][-rounds:]
                ratio = statistics.median(t / o for t, o in zip(theirs, our_times, strict=True))
                benchmark.extra_info[rival.name] = ratio
                duration = readable(statistics.median(theirs) / calls)
                line = f"    {rival.name:<36} {duration:>9} {ratio:7.2f}×"
                if rival.must_reach:
                    line += f"  must reach {rival.must_reach:g}×"
                    if ratio < rival.must_reach:
                        missed.append(line.strip())
                        line += "  MISSED"
                report(line)
            return missed

        benchmark.pedantic(ours, setup=rivals_turn, rounds=rounds, warmup_rounds=1)
        if not benchmark.enabled:
            return
        missed = missed_targets(workload, benchmark.stats.stats.data)
        for _ in range(REPEATS_AFTER_A_MISS):
            if missed:
                missed = missed_targets(f"{workload}, measured again", list(measured_again()))
        assert not missed

    return run


def pytest_terminal_summary(terminalreporter, config):
    if rows := config.stash.get(ROWS, []):
        blas = sorted(
            {pool.get("architecture", pool["internal_api"]) for pool in threadpool_info()}
        )
        terminalreporter.section(
            f"speed-ups: {dpc.instruction_set()} kernels, BLAS {', '.join(blas)}"
        )
        for row in rows:
            terminalreporter.line(row)
