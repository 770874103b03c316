"""How well a model explains a log, judged by what the past does not foretell of its errors.

That is fair under drift and feedback: a controller can only react to the past.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from dpcfast._checks import Floats, Indices
from dpcfast.data import Record
from dpcfast.models import ModelMatrix, TransferFunction
from dpcfast.upkeep._alteration import GAIN, SHIFT, STRETCH, altered_path, response_samples

LEAST_READINGS = 20
# The past is the sums of the errors over these ranges of lags.
_OWN_LAGS, _OTHERS_LAGS = np.array([0, 1, 2, 3, 5, 8, 13, 21, 34, 55]), np.array([0, 2, 8, 21])
_READINGS_FOR_A_WEIGHT = 8
_LEAST_NOISE = 1e-3  # of how far an output and its model move
_GROWTHS = 18  # an unstable response is exact to rounding until it has grown by e to this power
_STILL, _FIRST_ROWS = 0.05, 10  # of an input's range in the log
_CLEAR_ONSET = 50.0  # in -2 log likelihood


@dataclass(frozen=True, eq=False)
class Whitener:
    """A filter of one output's readings at `rows`, of which those from the `first` are scored."""

    rows: Indices
    first: int
    taps: Floats

    def whole(self, values: Floats) -> Floats:
        read = values[self.rows]
        return np.convolve(read - read[0], self.taps)[: len(read)]

    def __call__(self, values: Floats) -> Floats:
        scored = self.whole(values)[self.first :]
        return scored - scored.mean()

    def transposed(self, errors: Floats, length: int) -> Floats:
        """So that its product with any signal is that of `errors` with the signal whitened."""
        back = np.convolve(np.r_[np.zeros(self.first), errors][::-1], self.taps)
        placed = np.zeros(length)
        placed[self.rows] = back[: len(self.rows)][::-1]
        placed[self.rows[0]] -= placed.sum()
        return placed


class Evidence:
    """Of a record about alterations of `matrix`. Rows before `start` only set the state.

    `outputs` are those with enough readings. Where one is unstable, it and its paths are filtered
    so that the pole becomes its stable mirror image.
    """

    def __init__(self, matrix: ModelMatrix, record: Record, start: int = 0) -> None:
        self.matrix, self._dt, self.length = matrix, matrix.dt_ or 1, len(record)
        self.u = _held(record.u)
        self.paths = {
            (i, j): matrix[i, j] for i, j in np.ndindex(matrix.gain_.shape) if matrix[i, j]
        }
        times = (response_samples(path, self._dt) for path in self.paths.values())
        self.memory = min(max(times, default=0), self.length // 4)
        is_at_rest = np.ptp(self.u[:_FIRST_ROWS], axis=0) <= _STILL * np.ptp(self.u, axis=0)
        self.first_row = max(start, 1 if is_at_rest.all() else self.memory)
        self._mirrors = [self._mirror(i) for i in range(record.y.shape[1])]
        is_read = ~np.isnan(record.y + record.u.sum(axis=1, keepdims=True))
        self._rows = [np.flatnonzero(each) for each in is_read.T]
        self.y = np.array(
            [
                signal.lfilter(*f, y - y[0])
                for f, y in zip(self._mirrors, _held(record.y).T, strict=True)
            ]
        )
        self._steps: dict[tuple[int, int, float], Floats] = {}
        self._responses: dict[tuple[int, int, float], Floats] = {}
        self._floors = (_LEAST_NOISE * self.y.std(axis=1)) ** 2 + 1e-200

    def _mirror(self, i: int) -> tuple[Floats, Floats]:
        lags = {lag for (o, _), path in self.paths.items() if o == i for lag in path.lags}
        unstable = TransferFunction(1, [lag for lag in lags if np.ravel(lag)[-1] <= 0])
        poles = np.exp(self._dt * np.roots(unstable._polynomials()[1]))
        return np.atleast_1d(np.poly(poles).real), np.atleast_1d(np.poly(0.999 / poles).real)

    def _first(self, i: int) -> int:
        return max(1, int(np.searchsorted(self._rows[i], self.first_row)))

    @property
    def outputs(self) -> list[int]:
        return [
            i for i, rows in enumerate(self._rows) if len(rows) - self._first(i) >= LEAST_READINGS
        ]

    def step(self, i: int, j: int, stretch: float) -> Floats:
        """Of a path with its lags so stretched. It is longer than the log, by the dead time."""
        if (key := (i, j, round(stretch, 6))) not in self._steps:
            path, (above, below) = (
                altered_path(self.paths[i, j], (1, 0, stretch), self._dt),
                self._mirrors[i],
            )
            length = exact = self.length + self.dead_samples(i, j)
            if growth := np.log(np.abs(np.roots(above)).max(initial=1)):
                exact = min(length, self.dead_samples(i, j) + math.ceil(_GROWTHS / growth) + 3)
            stable = signal.lfilter(above, [1], path._step_response(exact, self._dt))
            self._steps[key] = signal.lfilter(
                [1], below, np.pad(stable, (0, length - exact), "edge")
            )
        return self._steps[key]

    def dead_samples(self, i: int, j: int) -> int:
        return int(self.paths[i, j].dead_time / self._dt)

    def response_to(self, u: Floats, i: int, j: int, stretch: float) -> Floats:
        step = self.step(i, j, stretch)
        return signal.fftconvolve(np.diff(u, prepend=u[0]), step)[: len(step)]

    def response(self, i: int, j: int, figures: Floats) -> Floats:
        """Of an altered path to its input in the log, and for its dead time beyond."""
        if (key := (i, j, round(figures[STRETCH], 6))) not in self._responses:
            self._responses[key] = self.response_to(self.u[:, j], i, j, figures[STRETCH])
        return figures[GAIN] * shifted(self._responses[key], int(figures[SHIFT]))

    def replace_input(self, j: int, u: Floats) -> None:
        self.u[:, j] = u
        self._responses = {key: each for key, each in self._responses.items() if key[1] != j}

    def errors(self, table: Floats) -> Floats:
        """(outputs, samples)"""
        errors = self.y.copy()
        for i, j in self.paths:
            errors[i] -= self.response(i, j, table[i, j])[: self.length]
        return errors

    def whitener(self, i: int, errors: Floats | None) -> Whitener:
        """Fitted to the output's errors. Without them, one that only discounts drift."""
        rows, first = self._rows[i], self._first(i)
        if errors is None:
            return Whitener(rows, first, np.array([1, -0.9]))
        lags = _OWN_LAGS[: 1 + max(1, (len(rows) - first) // _READINGS_FOR_A_WEIGHT)]
        weights = _regression(_past(errors[rows], lags)[first:], errors[rows][first:])[0]
        return Whitener(rows, first, np.r_[1, -weights.repeat(np.diff(lags))])

    def costs(self, errors: Floats) -> float:
        """-2 log likelihood. Other outputs' pasts count too, where the log is long
        enough: a load that one output shows first makes the inputs move before the next does."""
        held = _held(
            np.where(
                [np.isin(np.arange(self.length), rows, kind="table") for rows in self._rows],
                errors,
                np.nan,
            ).T
        )
        others = [_past(each, _OTHERS_LAGS) for each in held.T]
        total, outputs = 0.0, self.outputs
        for i in outputs:
            rows, first = self._rows[i], self._first(i)
            room = (len(rows) - first) // _READINGS_FOR_A_WEIGHT
            pasts = [_past(errors[i, rows], _OWN_LAGS[: 1 + max(1, room)])]
            if room > len(_OWN_LAGS) + len(others) * (len(_OTHERS_LAGS) - 1) / 2:
                pasts += [others[k][rows] for k in outputs if k != i]
            left = _regression(np.hstack(pasts)[first:], errors[i, rows[first:]])[1]
            total += len(left) * math.log(left @ left / len(left) + self._floors[i])
        return total

    def onset(self, errors: Floats) -> int | None:
        """If the errors grow at some time, the plant may have changed then. Earlier rows would then
        speak for the old model."""
        sums, counts = np.zeros((2, self.length))
        for i in self.outputs:
            whitener = self.whitener(i, None)
            squares = whitener(errors[i]) ** 2
            sums[whitener.rows[whitener.first :]] += squares / (squares.mean() + self._floors[i])
            counts[whitener.rows[whitener.first :]] += 1
        early, n_early = np.cumsum(sums) + 1e-12, np.cumsum(counts)
        late, n_late = early[-1] - early + 1e-12, n_early[-1] - n_early
        before, after = early / n_early.clip(1), late / n_late.clip(1)
        gains = -n_early * np.log(before) - n_late * np.log(after)
        least = 3 * LEAST_READINGS * len(self.outputs)
        gains[(after < before) | (n_early < least / 3) | (n_late < least)] = 0
        row = int(gains.argmax()) - self.memory
        return (
            row if gains.max() > _CLEAR_ONSET * len(self.outputs) and row > self.first_row else None
        )


def shifted(values: Floats, samples: int) -> Floats:
    return np.concatenate(
        [
            np.zeros(max(samples, 0)),
            values[max(-samples, 0) :],
            np.full(max(-samples, 0), values[-1]),
        ]
    )[: len(values)]


def lagged_products(signal_: Floats, other: Floats, shifts: Indices) -> Floats:
    """Of `other` with the signal delayed by each of the shifts."""
    size = fft.next_fast_len(len(signal_) + len(other), real=True)
    return fft.irfft(fft.rfft(signal_, size).conj() * fft.rfft(other, size), size)[shifts]


def _held(values: Floats) -> Floats:
    """Each missing value is the one before, or else the first."""
    is_known = ~np.isnan(values)
    rows = np.maximum.accumulate(is_known * np.arange(len(values))[:, None], axis=0)
    return np.nan_to_num(np.take_along_axis(values, np.maximum(rows, is_known.argmax(axis=0)), 0))


def _past(values: Floats, lags: Indices) -> Floats:
    sums = np.cumsum(np.r_[np.zeros(lags[-1] + 1), values - values[0]])
    return -np.diff(sums[lags[-1] + np.arange(len(values))[:, None] - lags], axis=1)


def _regression(columns: Floats, target: Floats) -> tuple[Floats, Floats]:
    """The weights and what is left, with a constant."""
    columns, target = columns - columns.mean(axis=0), target - target.mean()
    gram = columns.T @ columns
    gram += np.diag(1e-11 * gram.diagonal() + 1e-200)
    weights = np.linalg.solve(gram, columns.T @ target)
    return weights, target - columns @ weights
