"""Online-learning control of the simulated platform's coupled wells."""

import numpy as np
import pytest

from examples import oil_platform

pytestmark = pytest.mark.study

TASK = oil_platform.TASKS["Coupled wells"]


def errors(prepare):
    """e_T of the first two phases, for each of ten seeds."""
    setpoints = oil_platform.make_setpoints(TASK)[:4000]
    controllers = [prepare(oil_platform.make_controller(TASK, seed)) for seed in range(10)]
    return np.array(
        [oil_platform.scores(oil_platform.run(TASK, c, setpoints))[0] for c in controllers]
    )


@pytest.fixture(scope="module")
def untrained():
    return errors(lambda controller: controller)


def test_every_seed_learns(untrained):
    first, second = untrained.T
    assert (second < first / 2).all(), untrained
    assert np.median(second) <= 0.5, untrained


@pytest.mark.parametrize(
    ("name", "goal"), list(zip(oil_platform.TASKS, (0.023, 1.08, 0.22, 0.40, 0.75), strict=True))
)
def test_the_calm_controller_meets_its_goal_in_the_second_phase(name, goal):
    task = oil_platform.TASKS[name]
    setpoints = oil_platform.make_setpoints(task)[:4000]
    logs = [
        oil_platform.run(task, oil_platform.make_calm(task, seed), setpoints) for seed in range(3)
    ]
    assert np.median([oil_platform.scores(log)[0, 1] for log in logs]) <= 1.1 * goal
    # A set-point can be out of reach for one stair, but not for the next as well.
    assert max(oil_platform.longest_stuck(task, log) for log in logs) < 1.5 * oil_platform.STAIR


def test_pretraining_halves_the_first_phases_error(untrained):
    record = oil_platform.make_test_log(TASK)
    trained = errors(lambda controller: controller.pretrain(record))
    assert (trained[:, 0] <= untrained[:, 0] / 2).all(), trained
