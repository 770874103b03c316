"""A PID that is retuned as it runs, that has no integral action, or that cannot control."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from tests.control.predictive.loops import close_loop, lags

LIMITS = {"u_min": 0, "u_max": 100}


def oven(u0=0, dead_time=10, time_constant=200):
    return lags([[2.5]], time_constant, dead_time, dt=1, u0=u0, y0=20)


def make(gain=4, integral_time=80, derivative_time=0, u0=0, **limits):
    settings = dpc.PIDSettings(gain, integral_time, derivative_time, dt=1)
    return dpc.PID(settings, u0=u0, **LIMITS | limits)


def test_new_settings_act_on_the_changes_from_then_on():
    pid, plant = make(derivative_time=3), oven()
    run = close_loop(plant, pid, 30, 25)
    pid.settings = new = dpc.PIDSettings(1.5, 40, dt=1)
    errors = 30 - np.r_[run.y[-1], (later := close_loop(plant, pid, 30, 40)).y[:, 0]]
    # The velocity form of a trapezoidal PI. The first move still has the old integral's last term.
    moves = 1.5 * (np.diff(errors) + (errors[1:] + errors[:-1]) / 2 / 40)
    assert_allclose(np.diff(later.u[:, 0]), moves[1:])
    assert_allclose(later.u[0] - run.u[-1], moves[0], atol=4 / 80 * errors[0] / 2)
    assert pid.settings == new


def test_a_retuned_pid_resumes_and_copies_with_its_own_tuning():
    pid, resumed = make(), make()
    close_loop(oven(), pid, 30, 25)
    pid.configure(gain=2, derivative_time=4)
    resumed.set_state(pid.get_state())
    copied = copy.copy(pid)
    assert resumed.settings == copied.settings == dpc.PIDSettings(2, 80, 4, dt=1)
    assert resumed.step(25, 30) == copied.step(25, 30) == pid.step(25, 30)


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("gain", 0, "gain must not be zero"),
        ("integral_time", None, "integral_time"),
        ("settings", (1, 2), "PIDSettings"),
        ("settings", dpc.PIDSettings(1, 2, dt=5), "dt"),
        ("settings", dpc.PIDSettings(1, 2), "dt"),
    ],
)
def test_bad_settings_change_nothing(name, value, cause):
    pid = make()
    with pytest.raises(ValueError, match=cause):
        setattr(pid, name, value)
    assert pid.settings == make().settings


@pytest.mark.parametrize("samples_in_manual", [0, 5])
def test_without_integral_action_it_acts_on_the_error_that_it_starts_with(samples_in_manual):
    pid, plant = make(integral_time=np.inf), oven()
    pid.to_manual()
    for _ in range(samples_in_manual):
        pid.step(20, 60)
    pid.to_automatic()
    run = close_loop(plant, pid, 60, 1500)
    assert_allclose(run.y[-1], 20 + 40 * 10 / 11, rtol=1e-4)  # the loop's gain is 10
    assert run.statuses == {"ok"}


@pytest.mark.parametrize("by_hand", [None, 16])
def test_without_integral_action_it_still_returns_from_manual_with_no_bump(by_hand):
    pid, plant = make(integral_time=np.inf), oven()
    close_loop(plant, pid, 60, 1500)
    pid.to_manual(by_hand)  # 16 removes the offset
    held = close_loop(plant, pid, 60, 3000).u[-1]
    pid.to_automatic()
    assert_allclose(close_loop(plant, pid, 60, 50).u[:, 0], held[0], atol=1e-3)


@pytest.mark.parametrize("limits", [{}, {"u_min": None, "u_max": None}])
def test_a_wrong_sign_is_named_and_a_retune_mends_it(limits):
    pid, plant = make(-4, u0=50, **limits), oven(50)
    close_loop(plant, pid, 25, 480)
    assert pid.status == "stuck"
    assert "'y1' is stuck" in pid.message
    assert "wrong sign" in pid.message
    if not limits:
        pid.gain = 4
        assert_allclose(close_loop(plant, pid, 25, 2000).y[-1], 25, atol=0.01)
        assert pid.status == "ok"


@pytest.mark.parametrize("integral_time", [80, np.inf])
@pytest.mark.parametrize(("setpoint", "limit"), [(400, "upper"), (5, "lower")])
def test_a_set_point_out_of_reach_is_named(setpoint, limit, integral_time):
    pid, plant = make(integral_time=integral_time), oven()
    close_loop(plant, pid, setpoint, 1500, noise=0.2)
    assert pid.status == "stuck"
    assert f"set-point of {setpoint}: 'u1' is at its {limit} limit" in pid.message
    assert "out of reach" in pid.message
    resumed = make(integral_time=integral_time)
    resumed.set_state(pid.get_state())
    assert_array_equal(resumed.step(plant.measure(), setpoint), pid.step(plant.measure(), setpoint))
    assert resumed.status == "stuck"
    assert close_loop(plant, pid, 100, 1500).status[-1] == "ok"


@pytest.mark.parametrize(("dead_time", "time_constant"), [(10, 200), (300, 5), (2, 2000), (0, 1)])
def test_a_sound_loop_is_never_stuck_however_hard_it_is_driven(dead_time, time_constant):
    plant = oven(0, dead_time, time_constant)
    wait = 2 * dead_time + 2  # SIMC's rules
    pid = make(time_constant / 2.5 / wait, min(time_constant, 4 * wait))
    for setpoint, load in [(250, 0), (30, 0), (120, 30), (120, -40)]:
        samples = 12 * dead_time + 4 * time_constant + 100
        assert close_loop(plant, pid, setpoint, samples, load, noise=0.2).statuses == {"ok"}
