"""Training a reservoir's read-out, with the ridge chosen by blocked cross-validation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from dpcfast._checks import Floats
from dpcfast._memory import require_memory
from dpcfast.data import stretches
from dpcfast.models._model import SHORTEST_EXPERIMENT
from dpcfast.models.esn._network import Network, settle
from dpcfast.models.esn._reservoir import Reservoir
from dpcfast.models.esn._ridge import RidgeSums
from dpcfast.models.esn._state_blocks import HalvesDisagreeError, state_blocks

Experiment = tuple[Floats, Floats]  # scaled u and y, with NaN in the gaps

_FOLDS = 5
_ANCHORS = 64
_LONGEST_DEFAULT_WASHOUT = 100
_DEFAULT_RIDGES = [float(f"1e{power}") for power in range(-8, 4)]
# Each tenfold cut of the ridge below 1 must earn 7 % of error. Light ridges often validate well
# by luck, and give rough gains that a controller then acts on.
_PREFERENCE_FOR_RIDGE = 0.03
# Bounds the time that judging a feedback network by its free run takes.
_FREE_RUN_SAMPLES_IN_FOLD = 2000


@dataclass(frozen=True)
class Training:
    """What fitting an ESN learns."""

    network: Network
    ridge: float
    washout: int
    validation_error: float | None
    mean_input: Floats
    rest: Floats  # the state settled at the mean input
    anchors: Floats  # states spread over the training data
    rank: float = np.inf  # what the choice of ridge minimised; for searches, and not saved


@dataclass
class _Fold:
    sums: RidgeSums
    runs: list[tuple[Floats, Floats, Floats]] = field(default_factory=list)  # state, u, y

    def keep_for_free_run(self, state: Floats, u: Floats, y: Floats) -> None:
        room = _FREE_RUN_SAMPLES_IN_FOLD - sum(len(run[1]) for run in self.runs)
        if room > 0:
            self.runs.append((state.copy(), u[:room], y[:room]))


@dataclass(frozen=True)
class TrainingData:
    """The unbroken segments of the experiments, and how much of each one's start to discard."""

    segments: list[Experiment]
    washout: int

    @classmethod
    def of(
        cls, experiments: list[Experiment], feedback: bool, washout: int | None
    ) -> "TrainingData":
        # Without feedback the state does not depend on y, so a missing output breaks nothing.
        segments = [
            (u[rows], y[rows])
            for u, y in experiments
            for rows in stretches(np.hstack([u, y]) if feedback else u)
        ]
        longest = max((len(u) for u, _ in segments), default=0)
        if washout is None:
            washout = min(_LONGEST_DEFAULT_WASHOUT, longest // 10)
        data = cls([(u, y) for u, y in segments if len(u) > washout], washout)
        counts = sum((~np.isnan(y[washout:])).sum(axis=0) for _, y in data.segments)
        if np.min(counts) < SHORTEST_EXPERIMENT:
            raise ValueError(
                f"too little data: output {np.argmin(counts)} keeps {np.min(counts)} samples after "
                f"a washout of {washout} in each of {len(segments)} unbroken stretch(es), the "
                f"longest of {longest} samples; at least {SHORTEST_EXPERIMENT} are needed"
            )
        return data

    def usable_rows(self, y: Floats) -> np.ndarray:
        return self.washout + np.flatnonzero(~np.isnan(y[self.washout :]).all(axis=1))

    def output_groups(self) -> list[list[int]]:
        """The outputs, grouped by where their gaps are."""
        groups: dict[bytes, list[int]] = {}
        for output, gaps in enumerate(np.vstack([np.isnan(y) for _, y in self.segments]).T):
            groups.setdefault(gaps.tobytes(), []).append(output)
        return list(groups.values())

    @property
    def count(self) -> int:
        return sum(len(self.usable_rows(y)) for _, y in self.segments)


def _accumulate(
    reservoir: Reservoir, data: TrainingData, feedthrough: bool, n_folds: int, *, paired: bool
) -> tuple[list[_Fold], Floats]:
    """One teacher-forced pass: the sums of each fold of consecutive samples, and the anchors."""
    n_inputs, groups = data.segments[0][0].shape[1], data.output_groups()
    n_features = reservoir.n_units + feedthrough * n_inputs
    folds = [_Fold(RidgeSums(n_features, groups)) for _ in range(n_folds)]
    total, seen = data.count, 0
    anchor_spacing = -(-total // _ANCHORS)
    anchors = []

    def run(state: Floats, drive: Floats) -> None:
        reservoir._kernel.run(drive, state, None)

    for u, y in data.segments:
        drive = np.hstack([u, y]) if reservoir.n_inputs > n_inputs else u
        usable = data.usable_rows(y)
        edges = -(-np.arange(n_folds + 1) * total // n_folds) - seen
        shares = zip(folds, np.split(usable, edges[1:-1].clip(0)), strict=True)
        spans = [(fold, rows[0], rows[-1] + 1) for fold, rows in shares if len(rows)]
        anchor_rows = usable[-seen % anchor_spacing :: anchor_spacing]
        anchors.append(np.empty((len(anchor_rows), reservoir.n_units)))
        seen += len(usable)
        rest = settle(run, np.zeros(reservoir.n_units), drive[0])
        for top, states in state_blocks(reservoir, drive, rest, paired=paired):
            bottom = top + len(states)
            inside = (top <= anchor_rows) & (anchor_rows < bottom)
            anchors[-1][inside] = states[anchor_rows[inside] - top]
            for fold, first, stop in spans:
                if top <= first < bottom:
                    fold.keep_for_free_run(states[first - top], u[first:stop], y[first:stop])
                if (start := max(first, top)) < (end := min(stop, bottom)):
                    more_features = u[start:end, : feedthrough * n_inputs]
                    fold.sums.add(states[start - top : end - top], more_features, y[start:end])
    return folds, np.vstack(anchors)


def _validation_errors(
    reservoir: Reservoir,
    n_inputs: int,
    folds: list[_Fold],
    ridges: Sequence[float],
    ranks_of: Callable[[Floats], Floats],
) -> Floats:
    """Each ridge's free-run RMS error over the folds, each predicted from the others.

    It may be too low for a ridge that is not next to the best: runs stop once they cannot matter.
    """
    others = ([f.sums for f in folds if f is not fold] for fold in folds)
    solved = [RidgeSums.total(sums).solve(ridges) for sums in others]
    squared = np.zeros(len(ridges))
    if reservoir.n_inputs == n_inputs:
        for fold, solutions in zip(folds, solved, strict=True):
            squared += [fold.sums.squared_error(solution) for solution in solutions]
        return np.sqrt(squared / sum(fold.sums.n_values for fold in folds))

    # With feedback the sums know only the one-step error, which favours unstable read-outs.
    values = sum(y.size for fold in folds for _, _, y in fold.runs)
    n_run = np.zeros(len(ridges), int)
    while True:
        best = int(ranks_of(errors := np.sqrt(squared / values)).argmin())
        near = [i for i in range(len(ridges)) if abs(i - best) <= 1 and n_run[i] < len(folds)]
        if not near:
            return errors
        i = min(near, key=lambda each: n_run[each])
        network = Network(reservoir, n_inputs, solved[n_run[i]][i])
        for state, u, y in folds[n_run[i]].runs:
            squared[i] += np.sum((network.free_run(state.copy(), u) - y) ** 2)
        n_run[i] += 1


def _ranks(preference: Floats, errors: Floats, *, is_smoothed: bool) -> Floats:
    """A good ridge between bad neighbours is a fluke, or on the edge of instability."""
    if is_smoothed:
        errors = np.convolve(np.r_[errors[0], errors, errors[-1]], np.full(3, 1 / 3), "valid")
    return errors * preference


def _n_folds(ridge: float | Sequence[float] | None) -> int:
    return 1 if isinstance(ridge, float) else _FOLDS


def require_memory_to_train(
    n_units: int, data: TrainingData, ridge: float | Sequence[float] | None
) -> None:
    n_groups = len(data.output_groups())
    # Each fold and their total keep sums for each group. W and the solution take three more.
    n_squares = (_n_folds(ridge) + 1) * n_groups + 3
    cause = f" with outputs that have {n_groups} patterns of gaps" * (n_groups > 1)
    require_memory(f"n_units={n_units}{cause}", n_squares * n_units**2)


def train(
    reservoir: Reservoir,
    data: TrainingData,
    ridge: float | Sequence[float] | None,
    feedthrough: bool,
) -> Training:
    n_inputs = data.segments[0][0].shape[1]
    n_folds = _n_folds(ridge)
    try:
        folds, anchors = _accumulate(reservoir, data, feedthrough, n_folds, paired=True)
    except HalvesDisagreeError:
        folds, anchors = _accumulate(reservoir, data, feedthrough, n_folds, paired=False)
    everything = RidgeSums.total([fold.sums for fold in folds])

    validation_error, rank = None, np.inf
    if not isinstance(ridge, int | float):
        # Below the floor, the errors taken from the sums would be mostly rounding.
        floor = 100 * everything.noise_floor()
        candidates = sorted(np.maximum(_DEFAULT_RIDGES, floor).tolist() if ridge is None else ridge)
        preference = np.clip(candidates, floor, 1.0) ** -_PREFERENCE_FOR_RIDGE
        ranks_of = partial(_ranks, preference, is_smoothed=ridge is None)
        errors = _validation_errors(reservoir, n_inputs, folds, candidates, ranks_of)
        ranks = ranks_of(errors)
        best = int(ranks.argmin())
        ridge, validation_error, rank = candidates[best], float(errors[best]), float(ranks[best])

    network = Network(reservoir, n_inputs, everything.solve([ridge])[0])
    mean_input = np.vstack([u for u, _ in data.segments]).mean(axis=0)
    rest = network.settled(anchors.mean(axis=0), mean_input)
    return Training(network, ridge, data.washout, validation_error, mean_input, rest, anchors, rank)
