"""Taking over a plant at rest: from noisy readings, and again after a gap in the samples."""

import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc
from tests.control.controllers import KINDS, MPC_KINDS, make_controller, make_plant, setpoint
from tests.control.predictive.loops import close_loop, lags

NOISE = 0.1


def noisy_unit():
    return lags([[1.0, 0.5], [0.4, -0.8]], 60, 5)


def test_a_cold_mpc_upsets_the_plant_about_as_little_as_a_warm_one():
    cold, peaks = dpc.MPC(noisy_unit(), u0=[0, 0], noise=NOISE), []
    for seed in range(12):
        rng = np.random.default_rng(seed)

        def sensor(_, y, rng=rng):
            return y + NOISE * rng.normal(size=2)

        warm = copy.copy(cold)
        warm.to_manual()
        close_loop(noisy_unit(), warm, [0, 0], 400, sensor=sensor)
        warm.to_automatic()
        runs = (
            close_loop(noisy_unit(), each, [0, 0], 120, sensor=sensor)
            for each in (copy.copy(cold), warm)
        )
        peaks.append([np.abs(run.y).max() for run in runs])
    from_cold, from_warm = np.mean(peaks, axis=0)
    assert from_cold < 1.3 * from_warm


def test_the_first_bias_is_the_mean_of_the_first_readings():
    mpc = dpc.MPC(noisy_unit(), u0=[0, 0], noise=NOISE)
    mpc.to_manual()
    readings = 3 + NOISE * np.random.default_rng(0).normal(size=(8, 2))
    for y in readings:
        mpc.step(y, [3, 3])
    assert_allclose(mpc.estimate, readings.mean(axis=0))
    assert not mpc.loads.any()


def test_a_real_error_at_the_start_is_acted_on_at_once():
    cold = dpc.MPC(noisy_unit(), u0=[0, 0], noise=NOISE)
    warm = copy.copy(cold)
    close_loop(noisy_unit(), warm, [0, 0], 10)
    assert_allclose(cold.step([0, 0], [1, -1]), warm.step([0, 0], [1, -1]))


@pytest.mark.parametrize("kind", [*KINDS, *MPC_KINDS, "PID"])
def test_a_restart_takes_over_a_plant_that_has_moved_with_no_bump(kind):
    plant = make_plant()
    is_pid = kind == "PID"
    controller = dpc.PID(dpc.PIDSettings(1, 3, 1), u0=0) if is_pid else make_controller(kind)
    close_loop(plant, controller, setpoint(kind, -0.8), 3)
    for _ in range(100):  # a gap, in which an operator makes up for a load
        plant.step(0.5)
    load = 0 if kind == "inverse" else 0.3  # it would have to learn one
    controller.restart(0.5 - load)
    run = close_loop(plant, controller, setpoint(kind), 30, load=load)
    assert_allclose(run.u, 0.5 - load, atol=0.03)
    assert run.statuses == {"ok"}


def test_a_restart_takes_the_disturbances_as_they_are_now():
    plant = lags([[1.0, 0.7]])
    mpc = dpc.MPC(plant, u0=0, disturbances=[1], d0=0)
    mpc.to_manual()
    mpc.restart(-0.35, d0=0.5)
    assert mpc.is_manual
    mpc.to_automatic()
    assert_allclose([mpc.step(0, 0, disturbance=0.5) for _ in range(20)], -0.35, atol=1e-9)
