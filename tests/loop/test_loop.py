import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from dpcfast.loop import _loop
from tests.systems import Linear


class Proportional:
    def step(self, y, setpoint):
        return 0.5 * (setpoint - y)


def test_each_row_is_a_measurement_and_the_input_that_answered_it():
    log = dpc.run_loop(Linear(0, 1, 1), Proportional(), [1, 1, 2])
    assert_array_equal(np.hstack([log.y, log.u]), [[0, 0.5], [0.5, 0.25], [0.25, 0.875]])
    assert_array_equal(log.time, [0, 1, 2])
    assert (log.latency > 0).all()


def test_period_paces_to_absolute_times(monkeypatch):
    class Clock:
        now = 100.0

        def monotonic(self):
            return self.now

        perf_counter = monotonic

        def sleep(self, seconds):
            self.now += seconds

    class Slow(Linear):
        def measure(self):
            times.append(clock.now - 100)
            clock.sleep(0.7 if len(times) == 2 else 0.1)
            return self.output()

    clock, times = Clock(), []
    monkeypatch.setattr(_loop, "time", clock)
    dpc.run_loop(Slow(0, 1, 1), Proportional(), np.ones(5), period=0.5)
    assert_allclose(times, [0, 0.5, 1.2, 1.5, 2.0])


def test_a_dropout_shows_in_the_log_and_its_plot_where_names_stay_text(tmp_path):
    class Flaky(Linear):
        readings = iter([0, None, np.nan, 0.2, 0.4])

        def measure(self):
            return next(self.readings)

    plant = Flaky(0.8, 0.2, 1)
    plant.output_names = (r"cost in $\oops$",)
    log = dpc.run_loop(plant, dpc.PNMPC(Linear(0.8, 0.2, 1), u0=0, y_max=2), np.ones(5))
    assert list(log.status) == ["ok", "bad_measurement", "bad_measurement", "ok", "ok"]
    figure = log.plot(tmp_path / "loop.png")
    assert (tmp_path / "loop.png").read_bytes().startswith(b"\x89PNG")
    assert [axis.get_ylabel() for axis in figure.axes] == [r"cost in $\oops$", "u1"]
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert labels == ["measured", "set-point", "limit", "applied", "held after a fault"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"setpoints": np.ones((5, 2))}, r"setpoints must have shape \(samples, 1\)"),
        ({"setpoints": []}, "has none"),
        ({"setpoints": [1], "period": 0}, "period"),
        ({"setpoints": [1], "disturbances": [1, 2]}, "disturbances has 2 rows"),
    ],
)
def test_bad_input_is_named_before_the_plant_is_touched(arguments, message):
    plant = Linear(0, 1, 1)
    with pytest.raises(ValueError, match=message):
        dpc.run_loop(plant, Proportional(), **arguments)
    assert plant.measure() == 0


def test_a_model_with_another_sample_time_or_channel_order_is_refused(record):
    controller = dpc.PNMPC(dpc.plants.GasLiftWell(), u0=[0.5, 0.4])
    with pytest.raises(ValueError, match="dt is 60, but the model's is 10"):
        dpc.run_loop(dpc.plants.GasLiftWell(dt=60), controller, [[180, 108]])
    swapped = dpc.ESN(10).fit(dpc.Record(record.u, record.y, input_names=["u_gs", "u_ch"]))
    with pytest.raises(ValueError, match="the model takes them as"):
        dpc.run_loop(dpc.plants.GasLiftWell(), dpc.PNMPC(swapped, u0=[20, 0]), [[180, 108]])


def test_one_flat_row_serves_for_several_outputs_and_disturbances():
    plant = dpc.plants.LinearPlant.from_lags([[1, 0, 1, 0], [0, 1, 0, 1]], 3)
    controller = dpc.PNMPC(plant, u0=[0, 0], disturbances=[2, 3], d0=[0, 0])
    log = dpc.run_loop(plant, controller, [1, 2], disturbances=[0.25, 0.5], n_samples=50)
    assert log.u[-1] == pytest.approx([0.75, 1.5, 0.25, 0.5])
