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


def test_pretraining_halves_the_first_phases_error(untrained):
    record = oil_platform.make_test_log(TASK)
    trained = errors(lambda controller: controller.pretrain(record))
    assert (trained[:, 0] <= untrained[:, 0] / 2).all(), trained
