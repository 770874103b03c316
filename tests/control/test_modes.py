"""What all controllers promise: faults, manual mode, overridden inputs and state."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from tests.control.controllers import KINDS, MPC_KINDS, make_controller, make_plant, setpoint

every_kind = pytest.mark.parametrize("kind", KINDS + MPC_KINDS)


def run(kind, plant, controller, n_samples, value=0.5):
    return dpc.run_loop(plant, controller, [setpoint(kind, value)], n_samples=n_samples)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("bad", [None, np.nan, np.inf, -np.inf, 1e30, [None]])
def test_a_bad_measurement_holds_the_input_and_teaches_nothing(kind, bad):
    plant, controller = make_plant(), make_controller(kind)
    held = run(kind, plant, controller, 6).u[-1]
    before = controller.get_state()
    for _ in range(5):
        assert_array_equal(controller.step(bad, setpoint(kind)), held)
        assert controller.status == "bad_measurement"
        plant.step(held)
    learned = [name for name in before if name.startswith(("rls.", "filter"))]
    assert learned
    for name in learned:
        assert_array_equal(controller.get_state()[name], before[name])
    log = run(kind, plant, controller, 200)
    assert not log.faults.any()
    assert log.y[-1, 0] == pytest.approx(0.5, abs=0.01)


@every_kind
def test_manual_gives_its_input_and_returns_with_no_bump(kind):
    plant, controller = make_plant(), make_controller(kind)
    run(kind, plant, controller, 20, value=-1)
    controller.to_manual(0.5)
    manual = run(kind, plant, controller, 100, value=-1)
    assert set(manual.status) == {"manual"}
    assert_array_equal(manual.u, 0.5)
    assert controller.is_manual
    assert not manual.faults.any()

    controller.to_automatic()
    automatic = run(kind, plant, controller, 100)
    assert set(automatic.status) == {"ok"}
    assert abs(automatic.u[0, 0] - 0.5) < 1e-3
    assert_allclose(automatic.u, 0.5, atol=0.1)


@every_kind
def test_manual_holds_and_then_follows_an_operator(kind):
    plant, controller = make_plant(), make_controller(kind)
    last = run(kind, plant, controller, 5).u[-1]
    with pytest.raises(ValueError, match="outside its limits"):
        controller.to_manual(3)
    assert not controller.is_manual
    controller.to_manual()
    assert_array_equal(run(kind, plant, controller, 2).u[-1], last)
    controller.report_applied(-1)
    assert_array_equal(run(kind, plant, controller, 2).u, -1)


@every_kind
def test_an_override_leaves_the_state_that_giving_that_input_would(kind):
    plant, overridden, manual = make_plant(), make_controller(kind), make_controller(kind)
    y = plant.measure()
    for u in dpc.random_steps(30, low=-1, high=1, hold=3):
        overridden.step(y, setpoint(kind))
        overridden.report_applied(u)
        manual.to_manual(u)
        manual.step(y, setpoint(kind))
        y = plant.step(u)
    ours, theirs = overridden.get_state(), manual.get_state()
    followed = [n for n in ours if n.startswith(("model", "filter.", "rls.", "to_come", "past_"))]
    assert followed
    for name in [*followed, "u"]:
        assert_array_equal(ours[name], theirs[name], name)


@every_kind
def test_a_stuck_valve_winds_nothing_up(kind):
    class Stuck:
        def __init__(self):
            self.plant, self.is_stuck = make_plant(), True
            self.measure, self.applied = self.plant.measure, lambda: self.plant.inputs

        def apply(self, u):
            self.plant.step(0.1 if self.is_stuck else u)

    plant, controller = Stuck(), make_controller(kind)
    assert_array_equal(run(kind, plant, controller, 300).u[:-1], 0.1)
    plant.is_stuck = False
    log = run(kind, plant, controller, 200)
    assert log.y.max() < 0.6
    assert log.y[-1, 0] == pytest.approx(0.5, abs=0.02)


@every_kind
def test_a_new_controller_goes_on_from_a_state(kind):
    plant, controller, twin = make_plant(), make_controller(kind), make_controller(kind)
    run(kind, plant, controller, 7)
    if kind != "IMC":
        controller.du_max = 0.01
    state = controller.get_state()
    fresh = twin.get_state()
    with pytest.raises(ValueError, match="signature"):
        twin.set_state({name: value for name, value in state.items() if name != "signature"})
    for name, value in twin.get_state().items():
        assert_array_equal(value, fresh[name])
    twin.set_state(state)
    expected = run(kind, copy.copy(plant), controller, 30, value=-1).u
    assert_array_equal(run(kind, plant, twin, 30, value=-1).u, expected)
