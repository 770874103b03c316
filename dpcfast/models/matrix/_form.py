"""The mathematics of one path: its polynomials, its state space and its step response."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.models.matrix import _factors
from dpcfast.models.matrix._factors import Factor, Factors, order_of
from dpcfast.models.subspace._state_space import propagate
from dpcfast.stepping import HELD_INPUT, in_samples, sample_path

_INTEGRATOR = None  # among the lags of a chain
_LONGEST_SWING = 20  # radians of a lasting swing that count as its decay time


class Sampled(NamedTuple):
    """A path as `SampledPath` takes it, and its state `at_rest` under a unit input.

    Its last `n_shared` states are those that never settle. Paths to one output that have the same
    `unsettled` factors can add theirs together.
    """

    dead_time: float
    rows: Floats
    weights: Floats
    at_rest: Floats
    n_shared: int
    unsettled: tuple[Factor | None, ...]


@dataclass(frozen=True)
class Form:
    """The figures of a `TransferFunction`, unchecked."""

    gain: float
    lags: Factors = ()
    leads: Factors = ()
    dead_time: float = 0.0
    integrators: int = 0

    @property
    def _relative_order(self) -> int:
        return order_of(self.lags) + self.integrators - order_of(self.leads)

    @property
    def _is_bounded(self) -> bool:
        """Whether its response never grows faster than an integrator's."""
        return all(map(_factors.is_stable, self.lags))

    def _duration(self, dt: float) -> float:
        """Of the part of its step response that is worth seeing."""
        times = [
            min(_factors.decay_time(lag), _LONGEST_SWING * _factors.time_of(lag))
            for lag in self.lags
        ]
        growing = [
            time for time, lag in zip(times, self.lags, strict=True) if not _factors.is_stable(lag)
        ]
        if growing:
            return self.dead_time + max(3 * min(growing), 3 * dt)
        leads = sum(map(_factors.time_of, self.leads)) if self.integrators > 0 else 0
        lasting = 3 * max(times, default=0) + 1.5 * sum(sorted(times)[-3:]) + 2 * leads
        return (1.2 + (self.integrators > 0)) * self.dead_time + max(lasting, 10 * dt)

    def _polynomials(self) -> tuple[Floats, Floats]:
        above, below = self.gain * _factors.polynomial(self.leads), _factors.polynomial(self.lags)
        powers = max(-self.integrators, 0), max(self.integrators, 0)
        return np.pad(above, (0, powers[0])), np.pad(below, (0, powers[1]))

    def _stretched(self, ratio: float) -> Self:
        """The same response, with time counted in units that are `ratio` times smaller."""
        return replace(
            self,
            gain=self.gain / ratio**self.integrators,
            lags=_factors.stretched(self.lags, ratio),
            leads=_factors.stretched(self.leads, ratio),
            dead_time=self.dead_time * ratio,
        )

    def _checked_dt(self, value: float) -> float:
        """One at which it can be sampled."""
        dt = _checks.number("dt", _checks.seconds(value), least=1e-30, most=1e30)
        with np.errstate(all="ignore"):
            try:
                sizes = np.abs(np.concatenate(self._sampled(dt)[1:4], axis=None))
            except np.linalg.LinAlgError:
                sizes = np.array(np.inf)
        if not (sizes <= _checks.LARGEST).all():
            raise ValueError(f"{self} overflows within a sample of {dt:g}; check its times' unit")
        return dt

    def _sampled(self, dt: float) -> Sampled:
        stable = [lag for lag in self.lags if _factors.is_stable(lag)]
        unsettled = (
            *(lag for lag in self.lags if not _factors.is_stable(lag)),
            *[_INTEGRATOR] * self.integrators,
        )
        leads = [*map(_factors.coefficients, self.leads), *[[1.0, 0.0]] * -self.integrators]
        system, c, d = _chain([*stable, *unsettled], leads, dt)
        n, weights = order_of(stable), self.gain * c
        system = _in_output_coordinates(system, weights, n, _companion(unsettled, dt))
        weights[n:] = np.eye(1, len(c) - n)

        at_rest = np.zeros(len(c))
        at_rest[:n] = np.linalg.solve(system[:n, :n], -system[:n, -1])
        # An integrator has no rest, and starts at 0.
        at_rest[n:] = np.linalg.lstsq(system[n:, n:-1], -system[n:] @ np.r_[at_rest, 1])[0]
        dead_time = in_samples(self.dead_time, dt)
        rows = sample_path(system, dead_time)
        if d:
            rows = np.vstack(
                [np.insert(HELD_INPUT, [0] * len(c), 0), np.pad(rows, ((0, 0), (1, 0)))]
            )
            weights, at_rest = np.r_[self.gain * d, weights], np.r_[1, at_rest]
        return Sampled(dead_time, rows, weights, at_rest, len(c) - n, unsettled)

    @np.errstate(over="ignore", invalid="ignore")
    def _step_response(self, n_samples: int, dt: float) -> Floats:
        path, y = self._sampled(dt), np.zeros(n_samples)
        if (moving := n_samples - int(path.dead_time)) > 0:
            drive = np.tile(path.rows[:, -2:].sum(axis=1), (moving, 1))
            drive[0] = path.rows[:, -2]
            y[-moving:] = (
                propagate(path.rows[:, :-2], np.zeros(len(drive[0])), drive) @ path.weights
            )
        return y


def of_polynomials(above: Floats, below: Floats) -> Form:
    """Both have the highest power of s first. Only exact zeros count as roots at 0."""
    if not above.any():
        return Form(0.0)
    top, bottom = np.trim_zeros(above, "b"), np.trim_zeros(below, "b")
    return Form(
        float(top[-1] / bottom[-1]),
        lags=_factors.of_roots(np.roots(bottom)),
        leads=_factors.of_roots(np.roots(top)),
        integrators=(len(below) - len(bottom)) - (len(above) - len(top)),
    )


def _in_samples(coefficients: list[float], dt: float) -> Floats:
    return coefficients / dt ** np.arange(len(coefficients))[::-1]


def _denominator(lag: Factor | None, dt: float) -> Floats:
    return _in_samples([1.0, 0.0] if lag is _INTEGRATOR else _factors.coefficients(lag), dt)


def _chain(
    lags: list[Factor | None], leads: list[list[float]], dt: float
) -> tuple[Floats, Floats, float]:
    """[a, b], c and d, in samples, of the lags in series.

    Each lead acts as soon as the lags before it allow, which keeps it beside lags of its own size.
    """
    order = sum(len(_denominator(lag, dt)) - 1 for lag in lags)
    system = np.zeros((order, order + 1))
    output = np.eye(order + 1)[-1]  # [c, d] of the chain so far
    waiting, first, smoothness = list(leads), 0, 0
    for lag in lags:
        below = _denominator(lag, dt)
        if len(below) == 2:
            system[first] = output / below[0]
            system[first, first] -= below[1] / below[0]
        else:  # the second state is τ times the first one's slope
            rate = below[0] ** -0.5
            system[first, first + 1], system[first + 1] = rate, rate * output
            system[first + 1, first : first + 2] = -rate, -below[1] * rate**2
        output = np.eye(order + 1)[first]
        first, smoothness = first + len(below) - 1, smoothness + len(below) - 1
        while waiting and len(waiting[0]) - 1 <= smoothness:
            above = _in_samples(waiting.pop(0), dt)
            derivative, output = output, above[-1] * output
            for coefficient in above[-2::-1]:
                derivative = derivative[:-1] @ system
                output += coefficient * derivative
            smoothness -= len(above) - 1
    return system, output[:-1], float(output[-1])


def _companion(lags: tuple[Factor | None, ...], dt: float) -> Floats:
    below = np.ones(1)
    for lag in lags:
        below = np.convolve(below, _denominator(lag, dt))
    matrix = np.eye(len(below) - 1, k=1)
    matrix[-1:] = -below[:0:-1] / below[0]
    return matrix


def _in_output_coordinates(system: Floats, c: Floats, first: int, companion: Floats) -> Floats:
    """The states from `first` on become their share of the output and its free derivatives, so
    that their equations no longer depend on the gain and the leads."""
    rows, block = [c[first:]], system[first:, first:-1]
    for _ in block[1:]:
        rows.append(rows[-1] @ block)
    changed = system.copy()
    changed[first:] = np.array(rows) @ system[first:]
    changed[first:, first:-1] = companion
    return changed
