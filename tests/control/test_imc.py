import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from dpcfast.plants import LinearPlant

PLANT = [[0.878, -0.864], [1.082, -1.096]]
CLOSE, DISTANT = [[0.870, -0.880], [1.092, -1.096]], [[1.054, -0.691], [1.298, -0.877]]


def column(gain, **options):
    return LinearPlant.from_lags(gain, 75, dt=4, **options)


def run(model_gain, pole, count):
    controller = dpc.IMC(column(model_gain), u0=[0, 0], pole=pole, model_pole=np.exp(-4 / 75))
    return dpc.run_loop(column(PLANT), controller, np.tile([1, 0], (count, 1)))


def test_with_a_perfect_model_the_outputs_follow_the_filter():
    assert_allclose(run(PLANT, 0.8, 30).y, np.outer(1 - 0.8 ** np.arange(30), [1, 0]), atol=1e-9)


@pytest.mark.parametrize("pole", [0.9, 0.99, 0.999])
def test_the_close_model_is_unstable_however_it_is_detuned(pole):
    errors = np.abs(run(CLOSE, pole, round(3 / (1 - pole))).y - [1, 0]).max(axis=1)
    assert errors[-1] > 1e3
    growth = 1 - (1 - pole) * dpc.ic.eigenvalues(PLANT, CLOSE)[0].real
    assert errors[-1] / errors[-2] == pytest.approx(growth, rel=1e-4)


def test_the_distant_model_reaches_the_setpoint():
    assert_allclose(run(DISTANT, 0.9, 600).y[-1], [1, 0], atol=1e-6)


def test_it_starts_without_a_bump_and_does_not_wind_up():
    plant, model = LinearPlant.from_lags(2, 3, 2, u0=5, y0=80), LinearPlant.from_lags(2.2, 3, 2)
    controller = dpc.IMC(model, u0=5, pole=0.7, u_max=6)
    assert_allclose(controller.gain, [[2.2]])
    log = dpc.run_loop(plant, controller, np.repeat([80, 90, 81], [5, 300, 60]))
    assert_allclose(log.u[:5], 5, atol=1e-6)
    assert log.u.max() == 6
    assert log.u[315] < 6
    assert_allclose(log.y[-1], 81, atol=1e-4)


def test_it_takes_the_gain_of_any_model(model):
    controller = dpc.IMC(model, u0=[20, 0])
    assert_allclose(np.diag(controller.gain), [2, 1500], rtol=0.2)


def test_a_nonlinear_model_leaves_no_offset():
    well = dpc.plants.GasLiftWell()
    target = dpc.plants.GasLiftWell().settle([0.4, 0.5])
    controller = dpc.IMC(well, u0=[0.5, 0.4], pole=0.98, u_min=0.02, u_max=1)
    assert_allclose(
        dpc.run_loop(well, controller, np.tile(target, (2000, 1))).y[-1], target, atol=1e-3
    )


def test_faults_hold_the_input():
    controller = dpc.IMC(column(PLANT), u0=[0, 0])
    u = controller.step([0, 0], [1, 0])
    for y, setpoint, status in [
        (None, [1, 0], "bad_measurement"),
        ([0, np.inf], [1, 0], "bad_measurement"),
        ([0, 0], [1, np.nan], "bad_setpoint"),
    ]:
        assert_array_equal(controller.step(y, setpoint), u)
        assert controller.status == status
    assert (controller.step([0, 0], [1, 0]) != u).all()
    assert controller.status == "ok"
    controller.u_max = -1
    assert (controller.step([0, 0], [1, 0]) <= -1).all()
    with pytest.raises(AttributeError, match="umax"):
        controller.umax = 1


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (column([[1, 2]]), {}, "square model"),
        (column([[1, 2], [2, 4]]), {}, "singular"),
        (LinearPlant(np.eye(2), np.eye(2), np.eye(2)), {}, "does not settle"),
        (PLANT, {}, "stepper"),
        (column(PLANT), {"pole": 1}, "pole must be"),
        (column(PLANT), {"model_pole": [0, 1]}, "model_pole must be"),
        (column(PLANT), {"u_min": 1}, "u0"),
    ],
)
def test_bad_input_names_its_cause(model, options, message):
    with pytest.raises(ValueError, match=message):
        dpc.IMC(model, u0=[0, 0], **options)
