"""Whether a valve follows its command, judged by one model of a valve that does not.

That valve stays until it is asked to move by more than its `band`, and then makes up the share
`jump` of the band at once: 1 is stiction, and 0 is backlash.

A linear prediction of the output from all its own past and the command's is the yardstick. In a
linear loop, whatever its tuning and its loads, the moves of such a valve can add nothing to that.
Only the past is used, so a controller's answer to the output cannot pass for the plant.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dpcfast import _core
from dpcfast._checks import Floats, Indices
from dpcfast.audit._cycle import time_scale, turns_of

LEAST_SAMPLES = 100
_SAMPLES_IN_A_CYCLE, _MOST_SAMPLES = 100, 3000
_AHEAD = 0.01, 0.03, 0.08  # of a cycle
# In multiples of the time ahead: the edges of the stretches of the past that a prediction uses,
# and the stretches in which a valve's move may show next.
_OUTPUT_PAST = np.array([0, 1, 2, 3, 4, 6, 9, 14, 24])
_COMMAND_PAST = np.array([0, 1, 2, 4, 8, 24])
_MOVES = np.array([(0, 1), (0, 3), (1, 4), (2, 8), (0, 12)])
_ROWS_FOR_A_LAG = 20
_BANDS, _JUMPS = 24, (0, 0.5, 1)
# Evidence is clear if a valve's moves stand out by so many standard errors, and explain this share
# of what the linear prediction leaves. All were set with examples/loop_audits.py.
_CLEAR, _LEAST_SHARE = 4.2, 0.04
_SOME_EVIDENCE, _LEAST_TURNS = 0.85, 3
_MOST_LEFT = 0.92  # by a valve that sticks, in place of the command
_AS_GOOD = 0.03  # of what a valve explains


def stuck_positions(command: Floats, bands: Floats, jumps: Floats, block: int = 1) -> Floats:
    """(valves, samples), or their means over blocks of samples."""
    valves = np.column_stack(np.broadcast_arrays(bands, jumps))
    return _core.valve_positions(np.ascontiguousarray(command), valves, block)


@dataclass(frozen=True)
class Valve:
    """`left` is the share of a sound valve's squared errors that this one leaves."""

    band: float
    jump: float
    left: float

    @property
    def reversal(self) -> float:
        """How far the command must turn back before it moves, as engineers state its band."""
        return self.band * (2 - self.jump)


class ValveTest:
    """Of an unbroken log. `sign` is that of the plant's gain, or 0 if that is not known."""

    def __init__(
        self, op: Floats, pv: Floats, setpoint: Floats | None, period: float | None, sign: float
    ) -> None:
        self._turns, swing = turns_of(op)
        cycle = time_scale(op, period)
        self._block = max(1, round(cycle / _SAMPLES_IN_A_CYCLE))
        self._cycle, self._sign = cycle / self._block, sign
        rows = _liveliest(op, _MOST_SAMPLES * self._block)
        self._command = op[rows]
        self._u, self._y = self._means(op[rows]), self._means(pv[rows])
        self._known = [] if setpoint is None else [self._means(setpoint[rows])]
        widest = np.ptp(self._command)
        self._bands = np.geomspace(0.1 * (swing or widest), widest, _BANDS)

    def _means(self, x: Floats) -> Floats:
        means = x[: len(x) // self._block * self._block].reshape(-1, self._block).mean(axis=1)
        return means - means[0]

    def _positions(self, bands: Floats, jumps: Floats) -> Floats:
        found = stuck_positions(self._command, bands, jumps, self._block)
        return found - found[:, :1]

    def _prediction(self, ahead: float) -> tuple[int, Indices, Floats, list[Floats]]:
        """The samples ahead, the rows, what is to be predicted, and its causes but the valve."""
        step = max(1, round(ahead * self._cycle))
        rows, sums = np.arange(4, len(self._y) - step, step), np.cumsum(self._y)
        edges = step * _OUTPUT_PAST[: max(4, len(rows) // _ROWS_FOR_A_LAG)]
        causes = [np.ones((len(rows), 1)), _past(self._y, rows, np.union1d(edges, [step // 3]))]
        causes += [_past(each, rows, step * _COMMAND_PAST[:4]) for each in self._known]
        # A curved valve or plant is no fault.
        causes.append(_past((self._u - self._u.mean()) ** 2, rows, step * _COMMAND_PAST[:4]))
        return step, rows, (sums[rows + step] - sums[rows]) / step, causes

    def verdict(self) -> tuple[str, Valve | None]:
        """ "sticks", with the valve, or "sound" or "cannot tell"."""
        evidence = self._evidence()
        valve = self._best_valve() if evidence > _SOME_EVIDENCE else None
        is_better = valve is not None and valve.left < _MOST_LEFT
        if is_better and evidence > 1:
            return "sticks", valve
        is_open = is_better or evidence > 1 or self._turns < _LEAST_TURNS
        return "cannot tell" if is_open else "sound", None

    def _evidence(self) -> float:
        """Of the valve whose moves add most to the linear prediction. It is clear if over 1."""
        bands = self._bands
        sharp = self._positions(np.tile(bands, len(_JUMPS)), np.repeat(_JUMPS, len(bands)))
        # Friction varies, so these slip anywhere between the bands on either side.
        slips = (sharp[: _BANDS - 2] - sharp[2:_BANDS]).T * bands[1:-1] / (bands[2:] - bands[:-2])
        valves = np.vstack([sharp, sharp[1 : _BANDS - 1] + slips.T])
        return max(self._evidence_ahead(valves, ahead) for ahead in _AHEAD)

    def _evidence_ahead(self, valves: Floats, ahead: float) -> float:
        step, rows, target, causes = self._prediction(ahead)
        ends = (rows[:, None, None] - step * _MOVES).clip(0)
        own = [_past(self._u, rows, step * _COMMAND_PAST), *self._u[ends].transpose(2, 0, 1)]
        basis = _basis(np.hstack([*causes, *own]))
        errors, spare = target - basis @ (basis.T @ target), len(rows) - basis.shape[1]
        if spare < basis.shape[1] or errors.std() <= 1e-7 * target.std():
            return 0.0
        errors, best = errors / errors.std(), 0.0
        for later, earlier in ends.transpose(1, 2, 0):
            moves = valves[:, later] - valves[:, earlier]
            news = moves - moves @ basis @ basis.T
            energy = (news**2).sum(axis=1) + 1e-5 * (moves**2).sum(axis=1) + 1e-200
            products = news @ errors
            # White's variance, so that a load's step that meets a move by chance counts little.
            left = news * (errors - (products / energy)[:, None] * news)
            variance = np.maximum((left**2).sum(axis=1), energy) * len(rows) / spare
            told = self._sign * products if self._sign else np.abs(products)
            needed = np.maximum(_CLEAR**2 * variance, _LEAST_SHARE * energy * len(rows))
            best = max(best, float((told / np.sqrt(needed)).max()))
        return best

    def _best_valve(self) -> Valve:
        """The one whose position, in place of the command, predicts best."""
        left = self._errors_of_valves()
        bands, jumps = (each.ravel() for each in np.meshgrid(self._bands, np.linspace(0, 1, 5)))
        # The errors are a rugged function, so several of the best are followed.
        for width, kept in ((0.07, 5), (0.025, 3), (0.008, 2), (0.003, 1)):
            best = np.argsort(left(bands, jumps))[:kept]
            across, along = np.mgrid[-1:1:5j, -2:2:5j].reshape(2, -1, 1)
            bands = (bands[best] * (1 + width * across)).ravel()
            jumps = (jumps[best] + width * along).clip(0, 1).ravel()
        band, jump = (each[np.argmin(left(bands, jumps))] for each in (bands, jumps))
        # Large steps show only the slack, and then the simpler valve is taken.
        bands, jumps = np.array([0, band, band * (1 - jump)]), np.array([0, jump, 0])
        sound, *found = left(bands, jumps)
        i = int(found[1] < found[0] + _AS_GOOD * (sound - found[0]))
        return Valve(float(bands[1 + i]), float(jumps[1 + i]), float(found[i] / sound))

    def _errors_of_valves(self) -> Callable[[Floats, Floats], Floats]:
        """From bands and jumps to the squared errors of each valve's own linear prediction."""
        step, rows, target, causes = self._prediction(_AHEAD[1])
        basis = _basis(np.hstack(causes))
        errors = target - basis @ (basis.T @ target)

        def left(bands: Floats, jumps: Floats) -> Floats:
            pasts = _past(self._positions(bands, jumps), rows, step * _OUTPUT_PAST).swapaxes(1, 2)
            pasts -= pasts @ basis @ basis.T
            gram, pull = pasts @ pasts.swapaxes(1, 2), pasts @ errors
            gram += (1e-10 * gram.max(axis=(1, 2))[:, None, None] + 1e-200) * np.eye(pull.shape[1])
            told = (pull * np.linalg.solve(gram, pull[..., None])[..., 0]).sum(axis=1)
            return np.maximum(errors @ errors - told, 1e-200)

        return left


def _liveliest(x: Floats, length: int) -> slice:
    """The stretch of at most that length in which it moves most."""
    if len(x) <= length:
        return slice(None)
    travel = np.cumsum(np.abs(np.diff(x, prepend=x[0])))
    start = int(np.argmax(travel[length:] - travel[:-length]))
    return slice(start, start + length)


def _past(x: Floats, rows: Indices, edges: Indices) -> Floats:
    """(..., rows, stretches): its sums between these lags, up to and with each row."""
    sums = np.cumsum(np.concatenate([np.zeros((*x.shape[:-1], edges[-1] + 1)), x], -1), axis=-1)
    return -np.diff(sums[..., edges[-1] + 1 + rows[:, None] - edges])


def _basis(columns: Floats) -> Floats:
    scaled = columns / (np.linalg.norm(columns, axis=0) + 1e-200)
    vectors, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    return vectors[:, sizes > 1e-6]
