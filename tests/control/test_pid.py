"""The PID controller. tests/control/test_screen.py and test_resuming.py cover it too."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

import dpcfast as dpc

SETTINGS = dpc.PIDSettings(1.5, 24, 3, dt=2)
FOLDER = Path(__file__).parents[1] / "fixtures" / "v1-pid"


def make_plant():
    return dpc.plants.LinearPlant.from_lags([[2]], 20, dead_time=4, dt=2, u0=40, y0=70)


def make_pid(settings=SETTINGS, **options):
    return dpc.PID(settings, **{"u0": 40, "u_min": 0, "u_max": 100} | options)


def run(plant, pid, setpoint, n_samples):
    return dpc.run_loop(plant, pid, [setpoint], n_samples=n_samples)


def test_it_is_the_ideal_form_with_a_filtered_derivative_on_the_measurement():
    y, setpoint = np.random.default_rng(0).normal(size=(2, 50)) * (np.arange(50) > 0)
    pid = dpc.PID(SETTINGS, u0=40)
    pi = signal.cont2discrete(([24, 1], [24, 0]), 2, "bilinear")
    derivative = signal.cont2discrete(([3, 0], [0.3, 1]), 2, "backward_diff")
    expected = signal.dlsim(pi, setpoint - y)[1] - signal.dlsim(derivative, y)[1]
    assert_allclose(
        [pid.step(*pair) for pair in zip(y, setpoint, strict=True)], 40 + 1.5 * expected
    )


def test_it_starts_with_no_bump_however_far_the_set_point_is():
    pid = make_pid(dpc.PIDSettings(20, 1e4))
    assert pid.step(20, 200) == pytest.approx(40, abs=0.2)
    assert pid.status == "ok"


def test_without_integral_action_it_is_proportional():
    pid = make_pid(dpc.PIDSettings(-2, np.inf))
    assert_array_equal([pid.step(y, 70)[0] for y in (70, 71, 71, 200, 70)], [40, 42, 42, 100, 40])


@pytest.mark.parametrize("settings", [SETTINGS, dpc.PIDSettings(0.01, 1, dt=2)])
def test_a_limit_is_reached_and_winds_nothing_up(settings):
    def recovery(samples_at_limit):
        plant, pid = make_plant(), make_pid(settings, u_max=50)
        assert run(plant, pid, 120, samples_at_limit).u[-1] == 50
        return run(plant, pid, 80, 300)

    brief, long = recovery(300), recovery(1500)
    assert_allclose(long.u, brief.u, atol=1e-6)
    assert long.u[1] < 50
    assert long.y[-1] == pytest.approx(80, abs=0.01)


def test_a_slow_valve_winds_nothing_up():
    """The valve's slow return makes a level overshoot even with no integral action."""

    def levels(integral_time):
        pid, level, pipe = make_pid(dpc.PIDSettings(5, integral_time), du_max=1), [50.0], [40.0] * 5
        for k in range(600):
            pipe.append(pid.step(level[-1], 50 if k == 0 else 70)[0])
            level.append(level[-1] + 0.02 * (pipe[-6] - 40))
        assert np.abs(np.diff(pipe)).max() == pytest.approx(1)
        return level

    assert max(levels(40)) < max(levels(np.inf)) + 0.5
    assert levels(40)[-1] == pytest.approx(70, abs=0.01)


def test_a_mistyped_set_point_leaves_no_trace():
    pid = make_pid()
    assert [pid.step(70, setpoint)[0] for setpoint in (70, 7000, 70)] == [
        40,
        100,
        pytest.approx(40),
    ]


def test_a_stuck_valve_winds_nothing_up():
    plant, pid = make_plant(), make_pid()
    for _ in range(500):
        pid.step(plant.measure(), 75)
        pid.report_applied(40)
    log = run(plant, pid, 75, 200)
    assert log.y.max() < 76
    assert log.y[-1] == pytest.approx(75)


def test_manual_follows_the_operator_and_returns_with_no_bump():
    plant, pid = make_plant(), make_pid()
    run(plant, pid, 75, 5)
    pid.to_manual(60)
    assert set(run(plant, pid, 75, 5).status) == {"manual"}
    pid.report_applied(55)
    assert_array_equal(run(plant, pid, 75, 5).u, 55)
    pid.to_automatic()
    log = run(plant, pid, 75, 200)
    assert log.u[0] - 55 == pytest.approx(1.5 * (75 - log.y[0]) / 24)  # half a sample's integral
    assert log.y[-1] == pytest.approx(75)


@pytest.mark.parametrize("limits", [{}, {"u_min": None, "u_max": None}])
@pytest.mark.parametrize("bad", [None, np.nan, np.inf, 1e30, -9999])
def test_a_bad_reading_or_set_point_holds_the_input(bad, limits):
    plant, pid = make_plant(), make_pid(**limits)
    held = run(plant, pid, 75, 6).u[-1]
    for _ in range(3):
        assert (pid.step(bad, 75), pid.status) == (held, "bad_measurement")
        assert "The inputs are held" in pid.message
    for setpoint in (np.nan, -np.inf, 1e30):
        assert (pid.step(plant.measure(), setpoint), pid.status) == (held, "bad_setpoint")
    assert run(plant, pid, 75, 200).y[-1] == pytest.approx(75)


def test_it_controls_on_every_other_reading():
    plant, pid = make_plant(), make_pid()
    for k in range(400):
        y = plant.step(pid.step(plant.measure() if k % 2 else np.nan, 75))
    assert y == pytest.approx(75)


def test_with_no_limits_and_no_span_any_real_jump_is_believed():
    pid = dpc.PID(dpc.PIDSettings(1e4, 10), u0=0)
    for y in (0, 5, -300):
        pid.step(y, 0)
        assert pid.status == "ok"


def test_an_overflow_holds_the_input():
    pid = dpc.PID(dpc.PIDSettings(1e100, 1e-100, 1e100), u0=1)
    assert (pid.step(5, 6), pid.status) == (1, "solver_failed")


def test_a_new_limit_acts_at_once_and_a_misspelt_one_is_refused():
    pid = make_pid(du_max=1)
    pid.u_max = 30
    assert pid.step(70, 75) == 30
    with pytest.raises(AttributeError, match="no setting 'umax'"):
        pid.umax = 20
    with pytest.raises(ValueError, match="crossed"):
        pid.configure(u_min=35)
    assert pid.u_min == 0


def test_a_state_goes_only_to_a_pid_with_the_same_settings():
    with pytest.raises(ValueError, match="other settings"):
        make_pid(dpc.PIDSettings(1.6, 24, 3, dt=2)).set_state(make_pid().get_state())


def test_a_checkpoint_of_format_version_1_resumes_as_it_ran(tmp_path):
    """It was written during a ramp at an operator's du_max, and is never regenerated."""
    path = shutil.copy(FOLDER / "pid-checkpoint.npz", tmp_path)
    log = dpc.run_loop(make_plant(), make_pid(), [85], n_samples=40, checkpoint=path, resume=True)
    assert log.first_sample == 6
    assert_allclose(log.u[:, 0], json.loads((FOLDER / "inputs.json").read_text()), rtol=1e-9)


def test_the_settings_print_their_form_and_unit():
    assert str(SETTINGS) == (
        "PID for y1 by u1: gain 1.5, integral time 24, derivative time 3 "
        "(ideal form, sample time 2)"
    )
    assert str(dpc.PIDSettings(-2, 5)) == (
        "PI for y1 by u1: gain -2, integral time 5 samples (ideal form)"
    )


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: dpc.PIDSettings(0, 1), "gain must not be zero"),
        (lambda: dpc.PIDSettings(1, 0), "integral_time"),
        (lambda: dpc.PIDSettings(1, 1, -1), "derivative_time"),
        (lambda: dpc.PIDSettings(1, 1, dt=0), "dt"),
        (lambda: dpc.PID((1, 2), u0=0), "settings must be a PIDSettings"),
        (lambda: make_pid(u0=101), "outside its limits"),
        (lambda: make_pid().step([1, 2], 1), "y must have shape"),
        (lambda: run(make_plant(), make_pid(dpc.PIDSettings(1, 1, dt=1)), 70, 1), "dt is 2"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
