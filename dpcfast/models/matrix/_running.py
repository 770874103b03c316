"""A matrix of paths, sampled, and ways to run it. Signals are in deviations from `u0` and `y0`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dpcfast._checks import Floats
from dpcfast.models._model import Channels
from dpcfast.models._path_stepper import PathModelStepper
from dpcfast.models.matrix._form import Form
from dpcfast.models.subspace._state_space import StateSpace
from dpcfast.stepping import SampledPath

# Before a log begins, each input is taken to have made moves of ages 1, 2, 4 and so on.
_AGES, _MOST_GROWTH = 24, 20.0
_MODEL_ERROR = 0.01  # of what the inputs do to an output: no reading is followed more closely
_ANY_LEVEL = 1e3  # errors: an integrator may start anywhere
_LOAD_DRIFT, _BIAS_DRIFT, _FILTER_STEPS = 0.01, 0.3, 200


@dataclass(frozen=True, eq=False)
class Row:
    """The paths to one output. Their `states` count from its first.

    `at_rest` is (states, inputs), and `level` the state that an integrator's level lies in.
    """

    paths: list[SampledPath]
    at_rest: Floats
    level: int | None

    @classmethod
    def of(cls, output: int, forms: Mapping[int, Form], n_inputs: int, dt: float) -> Self:
        """Paths add their integrators, or equal unstable poles, into the same states. Apart, two
        of them could grow without bound while their sum stood still."""
        paths, rests, shared, order, level = [], [], dict[tuple, np.ndarray](), 0, None
        for j, form in forms.items():
            path = form._sampled(dt)
            is_new = path.unsettled not in shared
            n_own = len(path.weights) - path.n_shared
            added = order + np.arange(n_own + is_new * path.n_shared)
            states = np.r_[added[:n_own], shared.setdefault(path.unsettled, added[n_own:])]
            order += len(added)
            level = int(states[n_own]) if form.integrators > 0 else level
            paths.append(SampledPath(output, j, path.dead_time, path.rows, path.weights, states))
            rests.append(path.at_rest)
        at_rest = np.zeros((order, n_inputs))
        for each, rest in zip(paths, rests, strict=True):
            at_rest[each.states, each.input] = rest
        return cls(paths, at_rest, level)

    def arriving(self, u: Floats, past: Floats) -> Floats:
        """For each path, the newer and the older input that act during each sample.

        `past` has the inputs before `u`; earlier ones equal its first row.
        """
        whole, now = np.vstack([past, u]), len(past) + np.arange(len(u))
        ages = [(path.delay + older, path.input) for path in self.paths for older in (0, 1)]
        delays, inputs = np.array(ages, np.int64).reshape(-1, 2).T
        return whole[(now[:, None] - delays).clip(0), inputs]

    def system(self, rest: Floats) -> StateSpace:
        """From `arriving` to the output, at rest at these inputs. Its last state is a bias."""
        n = len(self.at_rest) + 1
        a, b, c = np.eye(n), np.zeros((n, 2 * len(self.paths))), np.ones((1, n))
        for k, path in enumerate(self.paths):
            a[np.ix_(path.states, path.states)] = path.rows[:, :-2]
            b[path.states, 2 * k : 2 * k + 2], c[0, path.states] = path.rows[:, -2:], path.weights
        mean = np.r_[self.at_rest @ rest, 0]
        d, no_filter = np.zeros((1, b.shape[1])), np.zeros((n, 1))
        return StateSpace(a, b, c, d, no_filter, mean, np.zeros((n, n)), np.ones(1))

    def in_mid_log(self, rest: Floats, moves: Floats, noise: float, first: float) -> StateSpace:
        """With a guess of its state, after unknown inputs that moved by about `moves`, and before
        the `first` reading."""
        system = self.system(rest)
        changes, power, step = [], system.a, self._drive(system, moves)
        for _ in range(_AGES):
            changes.append(power @ step)
            if np.abs(np.linalg.eigvals(power[:-1, :-1])).max(initial=0) > _MOST_GROWTH:
                break
            step, power = step + power @ step, power @ power
        spread, mean = np.hstack([self._drive(system, moves), *changes]), system.state_mean
        if self.level is not None:
            spread = spread[:, : len(self.paths) * (1 + _AGES // 3)]  # its ramp never ends
        error = max(noise, _MODEL_ERROR * float(np.linalg.norm(system.c @ spread)), 1e-150)
        if self.level is not None:
            level = np.eye(len(mean))[self.level]
            spread = np.column_stack([spread, _ANY_LEVEL * error * level])
            mean = mean + level * np.nan_to_num(first - system.c[0] @ mean)
        root = np.linalg.qr(np.vstack([spread.T, system.state_spread]), mode="reduced").R.T
        return replace(system, state_mean=mean, state_spread=root, output_error=np.array([error]))

    def with_filter(self, system: StateSpace, moves: Floats) -> StateSpace:
        """A Kalman filter's, for loads on the inputs and a drifting bias."""
        (error,), a, c = system.output_error, system.a, system.c
        bias = np.eye(len(a))[-1] * error
        noise = np.column_stack([_LOAD_DRIFT * self._drive(system, moves), _BIAS_DRIFT * bias])
        covariance = drift = noise @ noise.T
        for _ in range(_FILTER_STEPS):
            gain = a @ covariance @ c.T / (c @ covariance @ c.T + error**2)
            closed = a - gain @ c
            covariance = closed @ covariance @ closed.T + drift + error**2 * gain @ gain.T
        spread = system.state_spread + np.diag(_ANY_LEVEL * bias)
        return replace(system, k=gain, state_spread=spread)

    def _drive(self, system: StateSpace, moves: Floats) -> Floats:
        """(states, paths): what a move of each input does in its first sample."""
        return (system.b[:, ::2] + system.b[:, 1::2]) * moves[[path.input for path in self.paths]]


def longest_dead_time(rows: list[Row]) -> int:
    return math.ceil(max((path.dead_time for row in rows for path in row.paths), default=0))


class MatrixStepper(PathModelStepper):
    """Its x has the states of one output's paths after another's."""

    def __init__(
        self, rows: list[Row], origin: tuple[Floats, Floats], channels: Channels, u: Floats
    ) -> None:
        super().__init__(channels)
        (u0, self._y0), self._paths, first = origin, list[SampledPath](), 0
        for row in rows:
            self._paths += [
                replace(path, states=first + path.states, origin=u0[path.input])
                for path in row.paths
            ]
            first += len(row.at_rest)
        self._start_at_rest(u, np.concatenate([row.at_rest @ (u - u0) for row in rows]))

    def _paths_and_level(self) -> tuple[list[SampledPath], Floats]:
        return self._paths, self._y0
