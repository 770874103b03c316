"""One object with a live state, used from two threads."""

import copy
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import dpcfast as dpc
from tests.robustness.outcomes import numbers_in
from tests.robustness.subjects import (
    CONTROLLERS,
    PLANTS,
    STEPPERS,
    TESTS,
    U0,
    Y0,
    U,
    Y,
    input_of,
    made,
    plant_for,
    sized_for,
)

STATEFUL = ["RLS", "Reservoir", *CONTROLLERS, *PLANTS, *STEPPERS, *TESTS]
CALLS = 30


@pytest.fixture(autouse=True)
def _switching_threads_often():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    yield
    sys.setswitchinterval(before)


def together(*jobs):
    start = threading.Barrier(len(jobs))

    def run(job):
        start.wait()
        return job()

    with ThreadPoolExecutor(len(jobs)) as pool:
        return list(pool.map(run, jobs))


def advance(kind, subject):
    """Always the same call, so that every order of them has the same results."""
    if kind == "RLS":
        return subject.update_many(U[:1], Y[:1])
    if kind in TESTS:
        return subject.tell(Y0)
    if kind in CONTROLLERS:
        return subject.step(sized_for(kind, Y0), None if kind == "DRTO" else sized_for(kind, U0))
    return subject.step(0.9 * input_of(kind))


def state_of(subject):
    if hasattr(subject, "get_state"):
        return numbers_in(subject.get_state()).tobytes()
    return numbers_in(getattr(subject, "record", subject)).tobytes()


@pytest.mark.parametrize("kind", STATEFUL)
def test_two_threads_take_turns(kind):
    def results(subject, count):
        return [numbers_in(advance(kind, subject)).tobytes() for _ in range(count)]

    alone, shared = made(kind), made(kind)
    first, second = together(*[lambda: results(shared, CALLS)] * 2)
    assert sorted(first + second) == sorted(results(alone, 2 * CALLS))
    assert state_of(shared) == state_of(alone)


@pytest.mark.parametrize("kind", STATEFUL)
def test_a_state_or_a_copy_is_taken_between_two_steps(kind):
    def states(subject):
        for _ in range(CALLS + 1):
            yield state_of(subject)
            advance(kind, subject)

    def watch():
        twins = [take(shared) for take in (copy.deepcopy, through_pickle) * 3]
        return [*map(state_of, twins), *(state_of(shared) for _ in range(CALLS))]

    def through_pickle(subject):
        return pickle.loads(pickle.dumps(subject, protocol=0))

    shared = made(kind)
    seen, _ = together(watch, lambda: [advance(kind, shared) for _ in range(CALLS)])
    assert set(seen) <= set(states(made(kind)))


def test_a_change_of_mode_waits_for_the_step_under_way():
    def cost(y, u):
        if is_armed.is_set():
            is_armed.clear()
            operator.start()
            operator.join(0.05)
            modes.append(controller.is_manual)
        return y[:, 0] ** 2

    is_armed, modes = threading.Event(), []
    controller = dpc.DRTO(made("Subspace"), cost, u0=U0, horizon=3)
    operator = threading.Thread(target=controller.to_manual)
    is_armed.set()
    u = controller.step(Y0)
    operator.join()
    assert (modes, controller.status) == ([False], dpc.Status.OK)
    assert_array_equal(controller.step(Y0), u)


@pytest.mark.parametrize("kind", CONTROLLERS)
def test_another_thread_can_take_a_running_loop_to_manual_and_stop_it(kind):
    def operate():
        try:
            controller.to_manual(sized_for(kind, Y0))
            is_manual.set()
            assert has_held.wait(60)
        finally:
            stop.set()

    def before_sample(k):
        if is_manual.is_set() and controller.status is dpc.Status.MANUAL:
            has_held.set()

    controller, (is_manual, has_held, stop) = made(kind), (threading.Event() for _ in range(3))
    options = {"n_samples": np.inf, "stop": stop, "before_sample": before_sample}
    setpoints = None if kind == "DRTO" else [sized_for(kind, U0)]
    log, _ = together(
        lambda: dpc.run_loop(plant_for(kind), controller, setpoints, **options), operate
    )
    assert (log.ended_by, log.status[-1]) == ("stop", "manual")
    assert_array_equal(log.u[-1], sized_for(kind, Y0))


def test_a_step_waits_for_pretraining():
    u, y = np.tile(U, (50, 1)), np.tile(Y, (50, 1))
    shared, step_first, step_last = (made("InverseController") for _ in range(3))
    together(lambda: shared.pretrain(u, y), lambda: shared.step(Y0, U0))
    step_first.step(Y0, U0)
    step_last.pretrain(u, y).step(Y0, U0)
    assert state_of(shared) in (state_of(step_first.pretrain(u, y)), state_of(step_last))


@pytest.mark.parametrize("kind", TESTS)
def test_a_running_test_can_be_watched_but_not_played_by_another_thread(kind):
    class Plant:
        def step(self, u):
            together(lambda: (test.status, test.tell(Y0)))
            return Y0

    test = made(kind)
    with pytest.raises(RuntimeError, match="played by another thread"):
        test.run(Plant())
    assert test.n_samples == 1
