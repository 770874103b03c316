"""Limits that the user changed in the constructor win over a checkpoint's."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import dpcfast as dpc
from tests.control.test_screen import KINDS, SETPOINT, make, make_plant


def run(controller, n_samples, tmp_path):
    setpoints = None if isinstance(controller, dpc.DRTO) else [SETPOINT]
    path = tmp_path / "state.npz"
    options = {"n_samples": n_samples, "checkpoint": path, "resume": path.exists()}
    return dpc.run_loop(make_plant(), controller, setpoints, **options)


@pytest.mark.parametrize("kind", KINDS)
def test_a_new_limit_wins_with_one_warning(kind, tmp_path):
    assert run(make(kind), 40, tmp_path).u[-1] > 0.3
    with pytest.warns(UserWarning, match=r"u_max is \[0.2\], and was \[2.0\]"):
        assert run(make(kind, u_max=0.2), 50, tmp_path).u.max() == 0.2
    with warnings.catch_warnings(action="error"):
        assert run(make(kind, u_max=0.2), 60, tmp_path).u.max() == 0.2
    with pytest.warns(UserWarning, match="u_max"):
        assert run(make(kind, u_max=3), 120, tmp_path).u[-1] == pytest.approx(0.4, abs=0.03)


@pytest.mark.parametrize("kind", ["MPC", "PNMPC", "InverseController", "PID"])
def test_an_operators_other_changes_stay(kind):
    first = make(kind)
    first.configure(du_max=0.01, u_min=-0.5)
    second = make(kind, u_max=1)
    with pytest.warns(UserWarning, match="u_max"):
        second.set_state(first.get_state())
    assert_array_equal([second.du_max, second.u_min, second.u_max], [[0.01], [-0.5], [1]])


def test_a_new_limit_that_crosses_an_operators_takes_its_partner_along():
    first, second = make("PNMPC"), make("PNMPC", u_max=0.5)
    first.u_min = 1
    with pytest.warns(UserWarning, match="u_max"):
        second.set_state(first.get_state())
    assert (second.u_min, second.u_max) == (-2, 0.5)


def test_with_a_checkpoint_that_lacks_its_constructors_limits_the_tighter_wins():
    state = make("PNMPC", du_max=0.1).get_state()
    old = {name: value for name, value in state.items() if not name.startswith(("built", "screen"))}
    controller = make("PNMPC", u_max=0.6)
    with pytest.warns(UserWarning, match="u_max"):
        controller.set_state(old)
    assert (controller.u_max, controller.du_max) == (0.6, 0.1)
    assert np.isfinite(controller.step(350, SETPOINT))
