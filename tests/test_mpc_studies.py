"""A sample of the studies of MPC in docs/accuracy.md. All the plants are simulated."""

import numpy as np
import pytest

from dpcfast.cli import _demo
from examples import mpc_cases, mpc_plants

pytestmark = pytest.mark.study


@pytest.mark.parametrize("name", ["ph", "unstable", "level"])
def test_it_beats_pi_on_an_identified_model(name, data_folder):
    mpc, pi, spiked, _ = mpc_cases.scores(data_folder.parent / "loops.py", name, seed=3)
    assert (mpc["verdict"], mpc["u_breaches"]) == ("ok", 0)
    assert mpc["iae"] < pi["iae"]
    assert mpc["travel"] < 1.25 * pi["travel"]
    assert spiked["iae"] < 1.2 * mpc["iae"]


@pytest.mark.parametrize("name", mpc_plants.CASES)
def test_it_holds_plants_that_it_was_not_tuned_on(name):
    (error, offset, _, faults), pi = mpc_plants.compare(name, seed=0, families=["subspace"])
    assert (offset < 2, error < pi[0], faults) == (True, True, 0)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_demos_steps_end_at_their_setpoints(seed):
    log = _demo.control(_demo.identify(_demo.excite(seed).split(0.8)[0], seed))
    assert np.abs(log.y - log.setpoint)[299::300, 0].max() < 0.25
