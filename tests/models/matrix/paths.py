"""Random paths of every form, python-control's version of each, and a small matrix."""

import functools
import operator

import control
import numpy as np

import dpcfast as dpc

TF = dpc.TransferFunction


def random_path(rng, dt=0.5, unstable=0.1, whole=True):
    def factor(share_negative):
        time, sign = 10 ** rng.uniform(-0.3, 1.7), -1 if rng.random() < share_negative else 1
        if rng.random() < 0.35:
            return time * (2 - sign), sign * rng.uniform(0.05, 1.3)
        return sign * time * (10 if sign < 0 else 1)

    while True:
        lags = [factor(unstable) for _ in range(rng.integers(4))]
        leads = [factor(0.3) for _ in range(rng.integers(3))]
        integrators = int(rng.choice([0, 0, 0, 1, 1, 2, -1]))
        orders = [sum(np.size(each) for each in factors) for factors in (lags, leads)]
        if orders[0] + integrators >= orders[1]:
            delay = rng.integers(6) + (0 if whole else rng.choice([0.25, 0.5, 0.75]))
            return TF(rng.normal(), lags, leads, delay * dt, integrators)


def in_control(path):
    """Without the dead time, and built by python-control alone."""

    def product(factors):
        each = ([f[0] ** 2, 2 * f[0] * f[1], 1] if np.ndim(f) else [f, 1] for f in factors)
        return functools.reduce(operator.mul, (control.tf(c, 1) for c in each), control.tf(1, 1))

    ramp = control.tf("s") ** -path.integrators
    return path.gain * product(path.leads) / product(path.lags) * ramp


def true_step(path, n_samples, dt):
    """On a grid that is four times as fine. A sample is taken just before a jump."""
    y = np.array(control.step_response(in_control(path), np.arange(4 * n_samples) * dt / 4).outputs)
    y[0] = 0
    return np.r_[np.zeros(round(4 * path.dead_time / dt)), y][: 4 * n_samples : 4]


def steps_of(model, n_samples, u0=None):
    """(samples, outputs, inputs), from the sample after the step on."""
    stepper = model.stepper(u0)
    plan = np.tile(model._mean_training_input() if u0 is None else u0, (n_samples, 1))
    return stepper.rollout(plan, moves=1).sensitivity[:, :, 0]


def heater():
    paths = {
        ("temp", "valve"): TF(0.8, lags=[25], dead_time=6),
        ("temp", "feed"): TF(-0.4, lags=[30, (10, 0.3)], leads=[-8], dead_time=3),
        ("level", "feed"): TF(0.002, lags=[4.125], integrators=1),
    }
    return dpc.ModelMatrix(
        paths,
        dt=2,
        u0=[40, 12.5],
        y0={"temp": 70, "level": 50},
        input_range={"valve": (0, 100), "feed": (5, 20)},
        output_range=[(50, 90), (0, 100)],
        noise={"temp": 0.1},
    )
