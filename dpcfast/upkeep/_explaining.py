"""The search for what explains a model's errors: changed paths, a load, or a sticking valve."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dpcfast._checks import Floats, Indices
from dpcfast.audit import stuck_positions
from dpcfast.data import Record
from dpcfast.models import ModelMatrix
from dpcfast.upkeep._alteration import SHIFT, STRETCH, combined, matters
from dpcfast.upkeep._evidence import Evidence, Whitener, lagged_products, shifted

# In -2 log likelihood: what any explanation must gain, and each of its figures.
_CLEAR, _FOR_A_FIGURE = 40.0, 12.0
_SHARE_FOR_A_FIGURE = 0.03  # of the gain, since no model is exact
_AS_GOOD = 0.85  # of a change's gain: a load or a valve that does so well is the likelier cause
_MOST_ROUNDS, _INPUTS_STUDIED = 8, 3
_STRETCHES = 1.5 ** np.arange(-3, 4), 1.5 ** np.arange(-1, 1.1, 0.5), 1.1 ** np.arange(-1, 2)
_BANDS = np.geomspace(0.02, 0.5, 12)  # of an input's range in the log


@dataclass(frozen=True, eq=False)
class Explanation:
    """`errors` are what it leaves. It has an altered `table`, or else is no change of the plant."""

    gain: float
    errors: Floats
    input: int
    table: Floats | None = None
    positions: Floats | None = None  # of a valve that sticks


@dataclass(frozen=True, eq=False)
class Findings:
    """The `table` holds from the row `since`. `sticking` lists inputs."""

    table: Floats
    since: int
    sticking: list[int]


def explain(matrix: ModelMatrix, table: Floats, record: Record, start: int = 0) -> Findings:
    """The errors of the matrix so altered: from the time that they grew, or else all of them."""
    evidence = Evidence(matrix, record, start)
    if evidence.outputs and (onset := evidence.onset(evidence.errors(table))) is not None:
        found = _Explainer(Evidence(matrix, record, onset), table).findings()
        if found.sticking or not np.array_equal(found.table, table):
            return found
    return _Explainer(evidence, table).findings()


class _Scan:
    """For each of some outputs and shifts, the sums that give the best factor on a response."""

    def __init__(self, shifts: Indices) -> None:
        self.shifts, self._sums = shifts, list[Floats]()

    def add(self, whitener: Whitener, target: Floats, response: Floats, now: Floats) -> None:
        """The response is to explain `target`, in place of what leaves the errors `now`."""
        wanted, left, rows = whitener(target), whitener(now), whitener.rows
        products = lagged_products(response, whitener.transposed(wanted, len(target)), self.shifts)
        # Shifting only moves some of its energy past the ends of the scored rows.
        energy = np.r_[0, np.cumsum(whitener.whole(response) ** 2)]
        ends = np.searchsorted(rows, [[rows[whitener.first]], [rows[-1] + 1]] - self.shifts)
        squares = np.diff(energy[ends], axis=0)[0]
        if (own := squares[self.shifts == 0]).any():  # whose mean is taken off
            squares = squares * (whitener(response) ** 2).sum() / own
        fixed = np.array([[wanted @ wanted], [left @ left + 1e-300], [len(left)]])
        self._sums.append(
            np.vstack([products, squares + 1e-9 * squares.max() + 1e-100, fixed + 0 * products])
        )

    def gains(self, factors: Floats | None, members: slice = slice(None)) -> tuple[Floats, Floats]:
        """In -2 log likelihood for each shift, and the common factor: the best unless given."""
        products, squares, total, now, count = np.transpose(self._sums[members], (1, 0, 2))
        least = np.maximum(total - products**2 / squares, 1e-3 * now)
        if factors is None:
            factors = (products * count / least).sum(axis=0) / (squares * count / least).sum(axis=0)
        left = np.maximum(total - 2 * factors * products + factors**2 * squares, least)
        return (count * np.log(now / left)).sum(axis=0), factors


class _Explainer:
    def __init__(self, evidence: Evidence, table: Floats) -> None:
        self._evidence, self._first, self._table = evidence, table, table
        self._errors = evidence.errors(table)
        self._outputs, self._sticking = evidence.outputs, list[int]()
        self._cost = evidence.costs(self._errors)
        self._moves = np.ptp(evidence.u, axis=0)

    def findings(self) -> Findings:
        for _ in range(_MOST_ROUNDS * bool(self._outputs)):
            changes = [change for j in self._suspects() for change in self._changes(j)]
            best = max(changes, key=lambda each: each.gain, default=None)
            if best is None or best.gain < _CLEAR:
                break
            rival = max(self._rivals(best.input), key=lambda each: each.gain)
            self._accept(rival if rival.gain > _AS_GOOD * best.gain else best)
        return Findings(self._table_that_matters(), self._evidence.first_row, self._sticking)

    def _accept(self, found: Explanation) -> None:
        self._errors, self._cost = found.errors, self._evidence.costs(found.errors)
        self._table = self._table if found.table is None else found.table
        if found.positions is not None:
            self._evidence.replace_input(found.input, found.positions)
            self._sticking.append(found.input)

    def _table_that_matters(self) -> Floats:
        """Paths that changed together stay together."""
        evidence, table = self._evidence, self._first.copy()
        is_large = matters(evidence.matrix, self._first, self._table, self._moves)
        for j in np.flatnonzero(is_large.any(axis=0)).tolist():
            without = self._table.copy()
            without[:, j] = self._first[:, j]
            errors = self._errors + evidence.errors(without) - evidence.errors(self._table)
            # What was found later may explain as much.
            if j not in self._sticking and -self._gain(errors) > _CLEAR:
                table[:, j] = self._table[:, j]
        return table

    def _gain(self, errors: Floats) -> float:
        return self._cost - self._evidence.costs(errors)

    def _acted_on(self, j: int) -> list[int]:
        return [i for i in self._outputs if (i, j) in self._evidence.paths]

    def _suspects(self) -> list[int]:
        inputs = [j for j in np.flatnonzero(self._moves).tolist() if self._acted_on(j)]
        if len(inputs) <= _INPUTS_STUDIED:
            return inputs

        def promise(j: int) -> float:
            outputs = self._acted_on(j)
            scan = self._scan(j, outputs, self._table, self._errors, 1, is_first=True)
            return sum(scan.gains(None, slice(k, k + 1))[0].max() for k in range(len(outputs)))

        return sorted(inputs, key=promise)[-_INPUTS_STUDIED:]

    def _scan(
        self,
        j: int,
        outputs: list[int],
        table: Floats,
        errors: Floats,
        stretch: float,
        is_first: bool,
    ) -> _Scan:
        """Of the paths as `table` has them, which leave these errors, stretched further."""
        evidence = self._evidence
        sooner = min(evidence.dead_samples(i, j) + int(table[i, j, SHIFT]) for i in outputs)
        later = min(max(4 * evidence.memory, 20), (evidence.length - evidence.first_row) // 3)
        scan = _Scan(np.arange(-max(sooner, 0), later + 1))
        for i in outputs:
            now = evidence.response(i, j, table[i, j])[: evidence.length]
            response = evidence.response(i, j, table[i, j] * [1, 1, stretch])
            whitener = evidence.whitener(i, None if is_first else errors[i])
            scan.add(whitener, errors[i] + now, response, self._errors[i])
        return scan

    def _changes(self, j: int) -> Iterator[Explanation]:
        """Of all the input's paths alike, and of the one that promises most."""
        outputs = self._acted_on(j)
        yield self._explanation(j, outputs, self._figures(j, outputs))
        if len(outputs) > 1:
            scan = self._scan(j, outputs, self._table, self._errors, 1, is_first=True)
            gains = [scan.gains(None, slice(k, k + 1))[0].max() for k in range(len(outputs))]
            figures = self._figures(j, one := [outputs[np.argmax(gains)]])
            alone = self._explanation(j, one, figures)
            yield replace(alone, gain=alone.gain - _FOR_A_FIGURE)
            yield self._explanation(j, outputs, figures)

    def _altered(self, j: int, outputs: list[int], figures: Floats) -> tuple[Floats, Floats]:
        """The table with these paths changed further, and the errors that it leaves."""
        evidence, table, errors = self._evidence, self._table.copy(), self._errors.copy()
        table[outputs, j] = combined(table[outputs, j], figures)
        for i in outputs:
            new, old = (evidence.response(i, j, each[i, j]) for each in (table, self._table))
            errors[i] -= (new - old)[: evidence.length]
        return table, errors

    def _explanation(self, j: int, outputs: list[int], figures: Floats) -> Explanation:
        table, errors = self._altered(j, outputs, figures)
        gain = self._gain(errors)
        price = max(_FOR_A_FIGURE, _SHARE_FOR_A_FIGURE * gain)
        return Explanation(gain - price * (_n_figures(figures[None])[0] - 1), errors, j, table)

    def _figures(self, j: int, outputs: list[int]) -> Floats:
        """On finer and finer grids, with the errors whitened anew each time."""
        so_far, table, errors = np.array([1.0, 0, 1]), self._table, self._errors
        for level, stretches in enumerate(_STRETCHES):
            options = []
            for stretch in {*stretches.tolist(), 1 / so_far[STRETCH]}:
                scan = self._scan(j, outputs, table, errors, stretch, is_first=not level)
                for fixed in (None, np.full(len(scan.shifts), 1 / so_far[0])):
                    gains, factors = scan.gains(fixed)
                    steps = np.column_stack(np.broadcast_arrays(factors, scan.shifts, stretch))
                    options.append(np.column_stack([gains, combined(so_far, steps)]))
            gains, figures = np.hsplit(np.vstack(options), [1])
            prices = _n_figures(figures) * max(_FOR_A_FIGURE, _SHARE_FOR_A_FIGURE * gains.max())
            is_possible = (np.abs(np.log(figures[:, STRETCH])) < 2) & (np.abs(figures[:, 0]) < 30)
            so_far = figures[np.argmax(np.where(is_possible, gains[:, 0] - prices, -np.inf))]
            so_far = np.where(np.isclose(so_far, 1), 1, so_far)
            so_far[0] = so_far[0] or 1e-6
            table, errors = self._altered(j, outputs, so_far)
        return so_far

    def _rivals(self, j: int) -> Iterator[Explanation]:
        """A step of a load on any input, or on an output that j acts on; and j's valve sticking."""
        evidence, length = self._evidence, self._evidence.length
        loads = [
            {i: self._step(i, k) for i in self._acted_on(k)} for k in range(len(self._moves))
        ] + [{i: np.ones(length)} for i in self._acted_on(j)]
        whiteners = {i: evidence.whitener(i, self._errors[i]) for i in self._outputs}
        found = []
        for steps in filter(None, loads):
            scan = _Scan(np.arange(1, length))
            for i, step in steps.items():
                scan.add(whiteners[i], self._errors[i], np.r_[0, step[1:]], self._errors[i])
            gains, sizes = scan.gains(None)
            found.append((gains.max(), int(gains.argmax()) + 1, sizes[gains.argmax()], steps))
        for _, time, size, steps in sorted(found, key=lambda each: each[0])[-2:]:
            errors = self._errors.copy()
            for i, step in steps.items():
                errors[i] -= size * shifted(np.r_[0, step[1:]], time)[:length]
            yield Explanation(self._gain(errors), errors, j)
        if j not in self._sticking:
            yield from self._sticking_valves(j)

    def _step(self, i: int, j: int) -> Floats:
        gain, shift, stretch = self._table[i, j]
        return gain * shifted(self._evidence.step(i, j, stretch), int(shift))

    def _sticking_valves(self, j: int) -> Iterator[Explanation]:
        """The best of a grid of bands, and then of a finer one about it."""
        evidence, bands = self._evidence, _BANDS * self._moves[j]
        whiteners = {i: evidence.whitener(i, None) for i in self._acted_on(j)}

        def left(positions: Floats) -> Floats:
            errors = self._errors.copy()
            for i in whiteners:
                gain, shift, stretch = self._table[i, j]
                lost = evidence.response_to(evidence.u[:, j] - positions, i, j, stretch)
                errors[i] += gain * shifted(lost, int(shift))[: evidence.length]
            return errors

        def cost(errors: Floats) -> float:
            return sum(np.log((w(errors[i]) ** 2).sum() + 1e-300) for i, w in whiteners.items())

        for closer in (1.17 ** np.linspace(-1, 1, 17), 1.01 ** np.linspace(-1, 1, 9), None):
            both = np.tile(bands, 2), np.repeat([0.0, 1.0], len(bands))
            valves = stuck_positions(evidence.u[:, j], *both)
            errors = [left(each) for each in valves]
            best = int(np.argmin([*map(cost, errors)]))
            bands = bands if closer is None else both[0][best] * closer
        yield Explanation(self._gain(errors[best]), errors[best], j, positions=valves[best])


def _n_figures(figures: Floats) -> Floats:
    """A reversed gain counts twice: a swing half a period late looks the same."""
    return (~np.isclose(figures, [1, 0, 1])).sum(axis=1) + 1.0 * (figures[:, 0] < 0)
