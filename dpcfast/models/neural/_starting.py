"""Where a fit starts: a linear model refined on the free run, with units that do nothing yet."""

from dataclasses import replace

import numpy as np

from dpcfast.data import Record
from dpcfast.models.neural._network import Network
from dpcfast.models.neural._stretches import Stretches
from dpcfast.models.neural._training import Fit, trained
from dpcfast.models.subspace._identification import Options, identify_linear

_HORIZONS = (20, 8)
_ITERATIONS = 20
_TIME_CONSTANTS = (30, 3)  # samples, of the slowest and the fastest lag of a blind start


def linear_start(data: Stretches, order: int, feedthrough: bool) -> Fit:
    """A subspace model needs unbroken outputs and may be poor, so a few plain lags compete."""
    networks = [*_subspace(data, order, feedthrough), _lags(data, order, feedthrough)]
    starts, unknown = np.zeros((data.n_stretches, order)), np.full(data.y.shape[1], np.inf)
    fits = [_rescaled(Fit(each, starts, np.ones(order), unknown), data) for each in networks]
    refined = [trained(fit, data, 0, _ITERATIONS) for fit in fits]
    return _rescaled(min(refined, key=lambda fit: fit.error), data)


def with_units(linear: Fit, units: int, generator: np.random.Generator) -> Fit:
    z = linear.network.v.shape[1]
    v = generator.normal(scale=(z - 1) ** -0.5, size=(units, z))
    v[:, -1] = generator.uniform(-1, 1, units)
    m = np.pad(linear.network.m, ((0, 0), (0, units)))
    network = replace(linear.network, v=np.zeros_like(v), m=m)
    free = network.free_entries()
    in_v = free[free < v.size]
    return replace(linear, network=network.moved(in_v, v.ravel()[in_v]))


def _subspace(data: Stretches, order: int, feedthrough: bool) -> list[Network]:
    records = [Record(u, y) for u, y in data.parts()]
    for horizon in _HORIZONS:
        try:
            found = identify_linear(records, Options(order, horizon, "moesp", feedthrough, True))
        except (ValueError, np.linalg.LinAlgError):
            continue
        a, b, c, d = (getattr(found.system, name) for name in "abcd")
        m = np.block(
            [
                [a - np.eye(order), b, -b @ found.u0[:, None]],
                [c, d, (found.y0 - d @ found.u0)[:, None]],
            ]
        )
        return [Network(np.empty((0, m.shape[1])), m, order, feedthrough)]
    return []


def _lags(data: Stretches, order: int, feedthrough: bool) -> Network:
    inputs, rates = data.u.shape[1], 1 / np.geomspace(*_TIME_CONSTANTS, order)
    network = Network.blank(order, inputs, data.y.shape[1], 0, feedthrough)
    network.m[:order, :order] = -np.diag(rates)
    mixing = np.random.default_rng(0).normal(size=(order, inputs))
    network.m[:order, order:-1] = rates[:, None] * mixing
    return network


def _rescaled(fit: Fit, data: Stretches) -> Fit:
    network, states = fit.network.whitened(fit.run(data)[1])
    steps = np.delete(np.diff(states, axis=0), data.bounds[1:-1] - 1, axis=0)
    sizes = np.sqrt((steps**2).mean(axis=0)).clip(1e-4)
    return Fit(network, states[data.bounds[:-1]], sizes, fit.variance)
