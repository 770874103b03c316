"""A fitted process model in the log's units, with times in samples, and ways to run it."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from dpcfast._checks import MOST_LAGS, Floats, Mask
from dpcfast.data import Arrays, stored
from dpcfast.models.process._drift import Drift
from dpcfast.models.process._path import INTEGRATOR, Path

_MOST_START_ROWS = 2000
# Of the errors' variance. A model's errors are smoother than any drift, and a state fitted to their
# every turn would be wild.
_LEAST_WHITE_SHARE = 0.02
_NEVER_FADES = 1e9  # samples
# The last axis of `System.parameters` and `System.standard_errors`.
GAIN, LEAD, DEAD_TIME, FIRST, SECOND, DAMPING = range(6)


@dataclass(frozen=True, eq=False)
class System:
    """Each output is its `offset` plus its paths, which see the inputs less their `origin`.

    A path without a gain is absent, and one without a second lag integrates. One with a
    damping ratio oscillates, and has its time constant as both lags.

    At the start of a
    log a path's two states are guessed to be `state_slope` times its first input, give or take
    `state_spread`. `noise` has each output's deviation, and its drift's time constant and variance.
    """

    parameters: Floats  # (outputs, inputs, 6)
    standard_errors: Floats
    origin: Floats  # (outputs, inputs)
    state_slope: Floats  # (outputs, inputs, 2)
    state_spread: Floats
    offset: Floats  # (outputs,)
    noise: Floats  # (outputs, 3)
    mean_input: Floats

    @classmethod
    def restore(cls, arrays: Arrays, p: int, m: int) -> Self:
        shapes = [(p, m, None), (p, m, None), (p, m), (p, m, 2), (p, m, 2), (p,), (p, 3), (m,)]
        named = zip(fields(cls), shapes, strict=True)
        tables = [stored(arrays, f"process.{part.name}", *shape) for part, shape in named]
        if {table.shape[2] for table in tables[:2]} - {DAMPING, DAMPING + 1}:
            raise ValueError("its paths have the wrong number of parameters")
        # Earlier files have no damping ratios.
        tables[:2] = (
            np.dstack([table, np.zeros((p, m))])[..., : DAMPING + 1] for table in tables[:2]
        )
        system = cls(*tables)
        times = system.parameters[..., DEAD_TIME:]
        if not (times.min() >= 0 and times[..., 0].max() <= MOST_LAGS):
            raise ValueError("a lag or a dead time is out of range")
        first, second, damping = system.parameters[system.parameters[..., DAMPING] > 0, FIRST:].T
        if (damping >= 1).any() or (first != second).any() or not first.all():
            raise ValueError("a path that oscillates is out of range")
        if system.noise[:, :2].min() <= 0 or system.noise.min() < 0:
            raise ValueError("its noise is not positive")
        return system

    def export(self) -> Arrays:
        return {f"process.{part.name}": getattr(self, part.name) for part in fields(self)}

    @property
    def integrates(self) -> Mask:
        return (self.parameters[..., GAIN] != 0) & (self.parameters[..., SECOND] == 0)

    @cached_property
    def paths(self) -> dict[tuple[int, int], Path]:
        return {
            (i, j): Path(dead_time, first, second or INTEGRATOR, damping=damping or 1.0)
            for i, row in enumerate(self.parameters.tolist())
            for j, (gain, _, dead_time, first, second, damping) in enumerate(row)
            if gain
        }

    @cached_property
    def weights(self) -> Floats:
        """(outputs, inputs, 2): of each state in its output."""
        gain, lead, second = (self.parameters[..., k] for k in (GAIN, LEAD, SECOND))
        quick = gain * lead / np.where(second > 0, second, 1)
        return np.stack([quick, gain - quick * (second > 0)], axis=2)

    def rest(self, u: Floats) -> Floats:
        """The states. An integrator has no rest, and starts where it was on average."""
        return np.stack([u - self.origin, (u - self.origin) * ~self.integrates], axis=2)

    def free_run(self, x: Floats, u: Floats, past: Floats) -> Floats:
        """`past` has the inputs before `u`; earlier ones equal its first row."""
        y, inputs = np.tile(self.offset, (len(u), 1)), np.vstack([past, u])
        edges = np.array([len(past), len(inputs)])
        for (i, j), path in self.paths.items():
            states = path.states(inputs[:, j] - self.origin[i, j], edges, x[i, j][None])
            y[:, i] += self.weights[i, j] @ states
        return y

    def step_responses(self, length: int) -> Floats:
        """(samples, outputs, inputs), from the sample of the step on."""
        steps, u = np.zeros((length, *self.origin.shape)), np.r_[0.0, np.ones(length)]
        for (i, j), path in self.paths.items():
            states = path.states(u, np.array([1, len(u)]), np.zeros((1, 2)))
            steps[:, i, j] = self.weights[i, j] @ states
        return steps

    def initial_state(self, u: Floats, y: Floats, past: Floats) -> Floats:
        """The likeliest, given the first outputs. Where these say little it stays a usual one."""
        y = y[:_MOST_START_ROWS]
        x = self.state_slope * (past[-1] - self.origin)[..., None]
        errors, edges = y - self.free_run(x, u[: len(y)], past), np.array([0, len(y)])
        for i, own in enumerate(errors.T):
            rows = np.flatnonzero(~np.isnan(own))
            paths = {j: path for (output, j), path in self.paths.items() if output == i}
            if not paths or not len(rows):
                continue
            effects = [
                self.weights[i, j] @ path.states(np.zeros(len(y)), edges, start[None])
                for j, path in paths.items()
                for start in np.diag(self.state_spread[i, j])
            ]
            deviation, time_constant, variance = self.noise[i].tolist()
            white = 1 + _LEAST_WHITE_SHARE * variance * min(1, len(y) / time_constant)
            table = np.ascontiguousarray(
                np.array([*effects, own])[:, rows] / deviation / white**0.5
            )
            Drift(time_constant, variance / white).whiten(table, np.diff(rows, prepend=-np.inf))
            regressors = np.vstack([table[:-1].T, np.eye(len(effects))])
            shift = np.linalg.lstsq(regressors, np.r_[table[-1], np.zeros(len(effects))])[0]
            x[i, list(paths)] += shift.reshape(-1, 2) * self.state_spread[i, list(paths)]
        return x

    def predict(self, u: Floats, y: Floats, horizon: int) -> Floats:
        """The free run, plus the drift as it was estimated at each restart."""
        predicted = self.free_run(self.initial_state(u, y[:1], u[:1]), u, u[:1])
        samples, horizon = np.arange(len(u)), min(horizon, len(u))
        for i, errors in enumerate((y - predicted).T):
            rows, drift = np.flatnonzero(~np.isnan(errors)), Drift(*self.noise[i, 1:].tolist())
            if self.integrates[i].any():  # an error in its level stays
                growth = max(drift.variance / drift.time_constant, 1e-4)
                drift = Drift(_NEVER_FADES, growth * _NEVER_FADES)
            estimates = drift.estimates(errors[rows], np.diff(rows, prepend=-np.inf))
            latest = np.searchsorted(rows, samples - samples % horizon) - 1
            later, latest = samples[latest >= 0], latest[latest >= 0]
            fading = np.exp((rows[latest] - later) / drift.time_constant)
            predicted[later, i] += estimates[latest] * fading
        return predicted
