"""Readings that cannot be true, for every controller."""

import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import dpcfast as dpc

KINDS = ["MPC", "PNMPC", "DRTO", "IMC", "InverseController", "PID"]
SETPOINT = 352.0


def make_plant():
    return dpc.plants.LinearPlant.from_lags([[5]], 4, y0=350, output_range=(340, 360))


def cost(y, u):
    return (y[:, 0] - SETPOINT) ** 2


def make(kind, **options):
    options = {"u0": 0, "u_min": -2, "u_max": 2} | options
    if kind == "InverseController":
        controller = dpc.InverseController(output_range=(340, 360), n_units=30, **options)
        return controller.pretrain_on(make_plant(), 1500)
    if kind == "PID":
        return dpc.PID(dpc.PIDSettings(0.2, 4, 0.5, output_span=20), **options)
    return getattr(dpc, kind)(make_plant(), *[cost] * (kind == "DRTO"), **options)


def inputs(controller, readings):
    setpoint = None if isinstance(controller, dpc.DRTO) else SETPOINT
    return np.array([controller.step(y, setpoint) for y in readings])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("fault", [-9999, 65535, 35_000, 3.5, 0])
def test_it_is_as_if_missing_however_long_it_lasts(kind, fault):
    good, controller = [350.0, 350.4, 351.0], make(kind)
    twin = copy.deepcopy(controller)
    wobble = 0 if fault in (-9999, 65535) else np.linspace(0, 0.01, 120)
    assert_array_equal(
        inputs(controller, [*good, *np.full(120, fault) + wobble]),
        inputs(twin, [*good, *[np.nan] * 120]),
    )
    assert controller.status != "ok"
    assert "'y1' gives a reading that cannot be true" in controller.message
    assert (controller.rejected, twin.rejected) == ([True], [False])
    assert_array_equal(inputs(controller, good), inputs(twin, good))
    assert controller.status == "ok"


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("readings", [[350, 500], [350, 200], np.linspace(350, -3000, 30)])
def test_a_large_real_upset_is_believed(kind, readings):
    controller = make(kind)
    for y in readings:
        inputs(controller, [y])
        assert not controller.rejected.any()


@pytest.mark.parametrize("kind", KINDS)
def test_a_valid_range_and_a_frozen_reading(kind):
    controller = make(kind, y_valid=(0, 400), frozen_after=3)
    for twin in (pickle.loads(pickle.dumps(controller)), controller):
        rejected = []
        for y in (350, 401, 1, 351, 351, np.nan, 351, 351, 351.1):
            inputs(twin, [y])
            rejected.append(int(twin.rejected[0]))
        assert rejected == [0, 1, 0, 0, 0, 0, 1, 1, 0]


def test_a_sentinel_within_the_span_is_told_from_a_signal_that_passes_it():
    plant = dpc.plants.LinearPlant.from_lags([[1e4]], y0=6e4, output_range=(0, 1e5))
    mpc = dpc.PNMPC(plant, u0=0)
    for y, is_rejected in [
        (3e4, False),
        (65535, True),
        (-9999, True),
        (65e3, False),
        (65535, False),
    ]:
        mpc.step(y, 3e4)
        assert mpc.rejected == is_rejected


def test_a_bad_first_reading_does_not_lock_the_good_ones_out():
    mpc = dpc.PNMPC(dpc.plants.LinearPlant.from_lags([[1], [1]]), u0=0, output_weight=[1, 0])
    mpc.step([5000, 5000], [0, np.nan])
    assert list(mpc.rejected) == [True, False]
    mpc.step([0, 0], [0, np.nan])
    assert not mpc.rejected.any()


@pytest.mark.parametrize("kind", ["PNMPC", "DRTO"])
def test_an_output_with_no_weight_and_no_limit_may_be_missing(kind):
    def controller(**limits):
        plant = dpc.plants.LinearPlant.from_lags([[1], [1]], 4, input_range=(-2, 2))
        if kind == "PNMPC":
            return dpc.PNMPC(plant, u0=0, output_weight=[1, 0], **limits), [1, np.nan]
        return dpc.DRTO(plant, lambda y, u: (y[:, 0] - 1) ** 2, u0=0, **limits), None

    (blind, setpoint), (seeing, _) = controller(), controller()
    for y in (0, 0.2, 0.5):
        assert blind.step([y, np.nan], setpoint) == seeing.step([y, y], setpoint) != 0
        assert blind.status == "ok"
    limited, _ = controller(y_max=[np.inf, 5])
    assert (limited.step([0, np.nan], setpoint), limited.status) == (0, "bad_measurement")


def test_the_log_keeps_a_rejected_reading_but_does_not_score_it():
    plant, count = make_plant(), iter(range(100))
    measure = plant.measure
    plant.measure = lambda: [-9999] if next(count) == 30 else measure()
    log = dpc.run_loop(plant, make("MPC"), [SETPOINT], n_samples=40)
    assert (log.y[30, 0], np.flatnonzero(log.rejected)) == (-9999, [30])
    assert log.iae == log.totals.iae == pytest.approx(np.abs(np.delete(log.y, 30) - SETPOINT).sum())
    assert log.between(25, 35).rejected[5]
    assert log.plot().axes[0].get_ylim()[0] > 340


@pytest.mark.parametrize("kind", KINDS)
def test_a_read_back_that_cannot_be_true_is_ignored(kind):
    controller = make(kind)
    for applied, in_force in [(1.5, 1.5), (-9999, 1.5), (np.nan, 1.5), (150, 1.5), (-3, -3)]:
        controller.report_applied(applied)
        assert controller.get_state()["u"] == in_force
