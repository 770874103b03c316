"""`pid_settings` beside the published rules, and in closed loop on the true plants."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import dpcfast as dpc
from dpcfast.models import reduced_path

pytestmark = pytest.mark.filterwarnings("ignore:the model is unstable")
S = control.tf("s")


class Plant:
    """A continuous transfer function behind a hold, and whole samples of dead time."""

    def __init__(self, continuous, delay=0, dt=1.0):
        sampled, self.delay, self.dt = control.c2d(continuous, dt), delay, dt
        self.a, b = sampled.den[0][0], sampled.num[0][0]
        self.b = np.r_[np.zeros(delay + len(self.a) - len(b)), b]
        self.state = np.zeros(len(self.b) - 1)

    def measure(self):
        return self.state[0]

    def apply(self, u):
        self.state = signal.lfilter(self.b, self.a, u, zi=self.state)[1]

    def fitted(self, model=None, noise=0.0):
        u = dpc.prbs(1000, hold=9)[:, 0]
        y = signal.lfilter(self.b, self.a, u)
        y += noise * y.std() * np.random.default_rng(0).normal(size=len(y))
        model = model or dpc.Delayed(dpc.Subspace(len(self.a) - 1), self.delay)
        return model.fit(dpc.Record(u, y, dt=self.dt))

    def peak_sensitivity(self, settings):
        """Of the continuous PID that the settings describe, sampled by python-control."""
        z = np.exp(1j * np.geomspace(1e-4, np.pi, 3000))
        action = control.c2d(1 + 1 / (settings.integral_time * S), self.dt, "bilinear")(z)
        if time := settings.derivative_time:
            action += control.c2d(time * S / (time / 10 * S + 1), self.dt, "backward_diff")(z)
        response = np.polyval(self.b[::-1], 1 / z) / np.polyval(self.a[::-1], 1 / z)
        return np.abs(1 / (1 + settings.gain * action * response)).max()


def numbers(settings):
    return settings.gain, settings.integral_time, settings.derivative_time


# With dt = 2 and five samples of dead time, θ = τc = 11. The last is (40 / 44, 40, 20) in series,
# and its speed takes back the tenth by which τc is lengthened for the derivative's filter.
@pytest.mark.parametrize("model", [None, dpc.ProcessModel()], ids=["Delayed", "ProcessModel"])
@pytest.mark.parametrize(
    ("continuous", "options", "expected"),
    [
        (-2 / (30 * S + 1), {}, (-30 / 44, 30, 0)),
        (2 / (30 * S + 1), {"speed": 0.5}, (30 / 66, 30, 0)),
        (2 / (120 * S + 1), {}, (120 / 44, 88, 0)),
        (0.01 / S, {}, (100 / 22, 88, 0)),
        (2 / (40 * S + 1) / (8 * S + 1), {}, (44 / 60, 44, 0)),
        (2 / (40 * S + 1) / (20 * S + 1), {"derivative": False}, (50 / 84, 50, 0)),
        (2 / (40 * S + 1) / (20 * S + 1), {"speed": 1.1}, (60 / 44, 60, 40 / 3)),
    ],
)
def test_the_settings_are_those_of_the_rules(model, continuous, options, expected):
    settings = dpc.pid_settings(Plant(continuous, 5, dt=2).fitted(model), **options)
    assert_allclose(numbers(settings), expected, rtol=0.01)
    assert settings.dt == 2


KINDS = {
    "long lag": lambda lag, r: (1 / (4 * lag * S + 1), r.integers(1, 6)),
    "long dead time": lambda lag, r: (1 / (lag / 30 * S + 1), r.integers(10, 40)),
    "no dead time": lambda lag, r: (1 / (lag * S + 1), 0),
    "two lags": lambda lag, r: (1 / (lag * S + 1) / (lag / 2 * S + 1), r.integers(6)),
    "inverse response": lambda lag, r: (
        (1 - r.uniform(0.2, 2) * lag * S) / (lag * S + 1) / (lag / 3 * S + 1),
        r.integers(6),
    ),
    "lead": lambda lag, r: (
        (1 + r.uniform(0.1, 3) * lag * S) / (lag * S + 1) / (lag / 3 * S + 1),
        r.integers(6),
    ),
    "integrating": lambda lag, r: (1 / (50 * S) / (lag / 4 * S + 1), r.integers(10)),
}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", KINDS)
def test_the_default_loop_on_a_noisy_fit_is_robust_and_settles(kind, seed):
    rng = np.random.default_rng(seed)
    dt = rng.choice([0.1, 1, 30])
    continuous, delay = KINDS[kind](rng.uniform(4, 30) * dt, rng)
    plant = Plant(rng.choice([-1, 1]) * 10 ** rng.uniform(-2, 2) * continuous, delay, dt)
    settings = dpc.pid_settings(plant.fitted(noise=0.01))
    assert 1.1 < plant.peak_sensitivity(settings) < 1.9
    log = dpc.run_loop(plant, dpc.PID(settings, u0=0), [0, 1], n_samples=600)
    assert set(log.status) == {"ok"}
    assert log.y.max() < (1.45 if kind == "integrating" else 1.3)
    assert_allclose(log.y[-100:], 1, atol=0.02)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("model", [dpc.Subspace(), dpc.NARMAX(), dpc.ESN(100, leak=0.2)], ids=repr)
def test_every_family_serves_for_a_plant_of_high_order(model):
    plant = Plant(3 / (4 * S + 1) ** 4)
    assert 1.3 < plant.peak_sensitivity(dpc.pid_settings(plant.fitted(model, 0.01))) < 2


@pytest.mark.parametrize(
    ("continuous", "expected"),
    [
        (3 * (1 - 20 * S) / (50 * S + 1) / (12 * S + 1), (3, 50, 12, -20, 6, False)),
        (3 * (1 + 90 * S) / (50 * S + 1) / (12 * S + 1), (3, 50, 12, 90, 6, False)),
        (3 / (20 * S + 1) ** 2, (3, 20, 20, 0, 6, False)),
        (-0.02 / S / (12 * S + 1), (-0.02, 12, 0, 0, 6, True)),
    ],
)
def test_a_reduction_recovers_a_plant_of_its_own_form(continuous, expected):
    found = reduced_path(Plant(continuous, 3, dt=2).fitted())
    assert_allclose(list(vars(found).values()), expected, rtol=0.01)


def test_an_integrator_fitted_as_slightly_unstable_is_tuned_as_one():
    exact, growing = (Plant(0.01 / (S - pole), 4).fitted() for pole in (0, 1e-4))
    assert_allclose(numbers(dpc.pid_settings(growing)), numbers(dpc.pid_settings(exact)), rtol=0.01)


def test_a_noisy_sensor_lowers_the_gain():
    plant = Plant(1 / (3 * S + 1) / (10 * S + 1))
    quiet, noisy = (dpc.pid_settings(plant.fitted(noise=noise)) for noise in (0, 0.5))
    assert noisy.gain < 0.7 * quiet.gain


def test_a_nonlinear_model_is_tuned_for_its_operating_point():
    u = dpc.random_steps(500, low=1, high=5)[:, 0]
    model = dpc.NARMAX(output_lags=1, input_lags=1).fit(u, signal.lfilter([0, 1], [1, -0.9], u**2))
    low, high = (dpc.pid_settings(model, u0=u0).gain for u0 in (2, 4))
    assert low == pytest.approx(2 * high)


def test_one_loop_of_several_is_chosen_by_name_or_position():
    u = dpc.prbs(500, 2, hold=4)
    y = dpc.plants.LinearPlant.from_lags([[1, -4], [0, 2]], 5).simulate(u)
    model = dpc.Subspace(2).fit(dpc.Record(u, y, input_names=["a", "b"], output_names=["T", "P"]))
    settings = dpc.pid_settings(model, input="b", output=0)
    assert_allclose(numbers(settings), (5 / -4 / 2.5, 5, 0), rtol=1e-3)
    assert (settings.input_name, settings.output_name, settings.dt) == ("b", "T", None)
    for options, cause in [
        ({}, r"give input= as one of \['a', 'b'\]"),
        ({"input": 0}, "give output="),
        ({"input": "c", "output": 0}, "input names 'c'"),
        ({"input": "a", "output": "P"}, "from 'a' to 'P' has next to no steady-state gain"),
    ]:
        with pytest.raises(ValueError, match=cause):
            dpc.pid_settings(model, **options)


@pytest.mark.parametrize(
    ("continuous", "cause"),
    [
        (1 / (100 * S - 1), "is unstable"),
        (1e-3 / S**2, "integrates twice"),
        (1 / (25 * S**2 + 2 * S + 1), "oscillates strongly"),
        (10 * S / (10 * S + 1) / (2 * S + 1), "no steady-state gain"),
    ],
)
def test_a_plant_that_the_rules_cannot_serve_is_refused(continuous, cause):
    with pytest.raises(ValueError, match=cause):
        dpc.pid_settings(Plant(continuous).fitted())


def test_too_much_speed_is_warned_of_or_refused():
    with pytest.warns(UserWarning, match="peak sensitivity of 3"):
        dpc.pid_settings(Plant(1 / (80 * S + 1), 8).fitted(), speed=50)
    with pytest.raises(ValueError, match="speed=100 makes the loop unstable"):
        dpc.pid_settings(Plant(1 / (80 * S + 1) / (20 * S + 1)).fitted(), speed=100)


def test_bad_input():
    with pytest.raises(ValueError, match="not fitted"):
        dpc.pid_settings(dpc.Subspace())
    with pytest.raises(ValueError, match="model must be a fitted dpcfast model"):
        dpc.pid_settings(dpc.plants.VanDeVusse())
    with pytest.raises(ValueError, match="speed must be"):
        dpc.pid_settings(Plant(1 / (S + 1)).fitted(), speed=0)
