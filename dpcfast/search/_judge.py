"""One test for every family: the error on stretches that a fit did not see."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import signal

from dpcfast._checks import Floats
from dpcfast._errors import DivergenceError
from dpcfast.audit import FOLDS, LEAST_VALUES, has_two_levels, period
from dpcfast.data import Record
from dpcfast.models import SHORTEST_EXPERIMENT, Model, fit_quietly, run_along, start_rows
from dpcfast.search._ranking import Candidate

_MOST_ROWS = 20_000  # enough to rank on; the winner is fitted to all
_SHORTEST_PERIOD = FOLDS * LEAST_VALUES  # that can be split
_PARTS = 10  # of the log, for the paired test
_POLES = np.array([0, 0.4, 0.7, 0.9, 0.97])  # of the filters that stand for an error's past
_MASKING = 4.0  # times the errors' variance
_LEAST_EFFECT = 1e-9  # deviations

Stretch = tuple[int, int, int]  # an experiment, and the first and last rows + 1


def _is_complete(record: Record) -> Any:
    return ~np.isnan(record.u).any(axis=1) & ~np.isnan(record.y).all(axis=1)


def _blocks(records: list[Record], share: float = 1.0, cycle: int = 0) -> list[list[Stretch]]:
    """The usable rows in five consecutive blocks, each cut to its last `share`.

    If the inputs repeat, a block is a fifth of every `cycle`, so that no fit sees a copy of it.
    """
    places = np.vstack(
        [
            np.column_stack(np.broadcast_arrays(i, np.flatnonzero(_is_complete(record))))
            for i, record in enumerate(records)
        ]
    )
    order = np.arange(len(places))
    folds = order % (cycle or len(places)) * FOLDS // (cycle or len(places))
    cuts = 1 + np.flatnonzero(np.diff(folds))
    blocks: list[list[Stretch]] = [[] for _ in range(FOLDS)]
    for fold, whole in zip(folds[np.r_[0, cuts]], np.split(places, cuts), strict=True):
        owners, rows = whole[round(len(whole) * (1 - share)) :].T
        own = {int(i): rows[owners == i] for i in np.unique(owners)}
        blocks[fold] += [(i, int(its[0]), int(its[-1]) + 1) for i, its in own.items()]
    return blocks


def _without(records: list[Record], block: list[Stretch]) -> list[Record]:
    """The inputs stay, since a model may need them to know its state after the block."""
    kept = list(records)
    for i, start, stop in block:
        record, y = kept[i], kept[i].y.copy()
        y[start:stop] = np.nan
        names = {"input_names": record.input_names, "output_names": record.output_names}
        kept[i] = Record(record.u, y, dt=record.dt, **names)
    return kept


@dataclass(frozen=True, eq=False)
class Verdict:
    """`fitted` is the candidate's fit to all that was judged, and `distance` how far that is from
    the reference. `shares` has the score's square in each part of the log, over that in the whole.
    `surprise` is the error that its own past does not foretell at all."""

    candidate: Candidate
    fitted: Model | None = None
    is_linear: bool = True
    shares: Floats = field(default_factory=lambda: np.ones(_PARTS))
    surprise: float = math.inf
    distance: float = math.inf


@dataclass(frozen=True, eq=False)
class Judge:
    """`records` are the data, or a sample of a long log.

    Unless `holds_out`, a model is scored on the rows that it was fitted to. `is_narrow` says that
    the held-out rows are too like the others to expose a model that has learned them by heart.
    The score is the plain error unless it `discounts_drift`. It is from the one-step errors, which
    alone are fair there, if the plant `runs_away` or the log `has_feedback`. A model gets no score
    once its error must be above `ceiling`.
    """

    records: list[Record]
    is_sample: bool
    blocks: list[list[Stretch]]
    deviation: Floats
    horizon: int | None
    holds_out: bool
    is_narrow: bool
    discounts_drift: bool
    runs_away: bool = False
    has_feedback: bool = False
    ceiling: float = math.inf

    @classmethod
    def of(cls, records: list[Record], horizon: int | None, holds_out: bool = True) -> "Judge":
        y = np.vstack([record.y[_is_complete(record)] for record in records])
        counts, names = (~np.isnan(y)).sum(axis=0), records[0].output_names
        if counts.min() < (least := LEAST_VALUES if holds_out else SHORTEST_EXPERIMENT):
            raise ValueError(
                f"too little data: {names[counts.argmin()]!r} has {counts.min()} value(s) in rows "
                f"with every input, and a search needs {least}"
            )
        if (is_constant := np.nanmax(y, axis=0) == np.nanmin(y, axis=0)).any():
            raise ValueError(
                f"output {names[is_constant.argmax()]!r} is constant in the training data, so "
                "there is nothing to explain; leave it out"
            )
        cycle = period(np.vstack([record.u[_is_complete(record)] for record in records])) or 0
        judged = _sample(records, len(y), cycle) if holds_out else records
        is_narrow = not holds_out or 0 < cycle < _SHORTEST_PERIOD or has_two_levels(records)
        blocks = _blocks(judged, cycle=cycle if cycle >= _SHORTEST_PERIOD else 0)
        deviation, is_sample = np.nanstd(y, axis=0), judged is not records
        discounts = holds_out and horizon is None
        return cls(judged, is_sample, blocks, deviation, horizon, holds_out, is_narrow, discounts)

    def __call__(self, model: Model) -> Verdict:
        """A model's errors, or why it has none. One that is fitted already is not fitted again."""
        unfitted = model._unfitted()
        try:
            whole = model if model._channels else fit_quietly(model._unfitted(), self.records)
            if self._ignores_its_inputs(whole):
                raise ValueError("the model that fits best ignores all its inputs")
            folds: Iterable[Model] = [whole] * FOLDS
            runs = self._runs(folds, self.horizon)
            # The fit to all five blocks can be unstable where the fits to four are not.
            seen = self._score(_rmse(np.vstack(runs)))
            if self.holds_out:
                refits, folds = itertools.tee(
                    whole._refitted(_without(self.records, b)) for b in self.blocks
                )
                runs = self._runs(refits, self.horizon)
            errors = _rmse(np.vstack(runs))
            masking = _MASKING if self.discounts_drift else None
            if self.discounts_drift and (self.runs_away or self.has_feedback):
                runs, masking = self._runs(folds, 1), 0.0
        except DivergenceError:
            return Verdict(Candidate(model=unfitted, failure="it diverged"))
        except (ValueError, np.linalg.LinAlgError) as error:
            return Verdict(Candidate(model=unfitted, failure=str(error)))
        squares = self._squares(runs, masking)
        worse = max(1.0, seen / max(self._score(errors), 1e-300))
        candidate = Candidate(
            model=unfitted,
            rmse=worse * errors,
            r_squared=1 - (worse * errors / self.deviation) ** 2,
            error=worse * self._score(errors),
            score=_typical(squares) * (1 if masking == 0 else worse),
            n_parameters=int(whole._n_parameters()),
        )
        shares, surprise = (squares / squares.mean(axis=0)).mean(axis=1), self._squares(runs, 0)
        return Verdict(candidate, whole, whole._is_linear, shares, _typical(surprise))

    def error_of(self, fitted: Model) -> float:
        return self._score(_rmse(np.vstack(self._runs([fitted] * FOLDS, self.horizon))))

    def _squares(self, runs: list[Floats], masking: float | None) -> Floats:
        """(parts, outputs): mean squares in deviations."""
        found = []
        for i, deviation in enumerate(self.deviation):
            errors = [run[~np.isnan(run[:, i]), i] / deviation for run in runs]
            squares = (
                np.concatenate(errors) ** 2 if masking is None else _unforetold(errors, masking)
            )
            found.append(
                [
                    part.mean()
                    for part in np.array_split(
                        np.resize(squares, max(len(squares), _PARTS)), _PARTS
                    )
                ]
            )
        return np.transpose(found) + 1e-300

    def _score(self, errors: Floats) -> float:
        return float(np.mean(errors / self.deviation))

    def _ignores_its_inputs(self, model: Model) -> bool:
        low, high = model._fitted_channels().tested.T
        shares = np.random.default_rng(0).uniform(size=(2, 2 + model._starting_rows(), len(low)))
        first, second = (model.simulate(low + (high - low) * share) for share in shares)
        return bool((np.abs(first - second) <= _LEAST_EFFECT * self.deviation).all())

    def _runs(self, models: Iterable[Model], horizon: int | None) -> list[Floats]:
        """The errors in each block, run by its own model."""
        runs = []
        for model, block in zip(models, self.blocks, strict=True):
            parts = [np.empty((0, len(self.deviation)))]
            for i, start, stop in block:
                lead = min(start, start_rows(model, horizon))
                window = self.records[i][start - lead : stop]
                parts.append((window.y - run_along(model, window, horizon))[lead:])
            runs.append(np.vstack(parts))
            if self.ceiling < math.inf:
                self._require_hope(np.vstack(runs))
        if np.isnan(np.vstack(runs)).all(axis=0).any():
            raise ValueError("too little data: the stretches between the gaps are too short")
        return runs

    def _require_hope(self, errors: Floats) -> None:
        """Even if the blocks still to come had no error at all."""
        squares = np.nansum(errors**2, axis=0)
        least = self._score(np.sqrt(squares / sum(map(len, self.records))))
        if least > self.ceiling:
            raise ValueError(f"it cannot win, with an error of at least {least:.2g}")


def _unforetold(runs: list[Floats], masking: float) -> Floats:
    """The squares of what the earlier errors do not foretell of each, if they are seen through
    white noise of `masking` times their variance. Without it a model could win on the quickest
    wiggles alone. A slow drift is foretold in any case."""
    errors, pasts = np.concatenate(runs), []
    for run in filter(len, runs):
        filtered = [signal.lfilter([0, 1 - a], [1, -a], run - run[0]) + run[0] for a in _POLES]
        pasts.append(np.transpose(filtered) * (np.arange(len(run)) > 0)[:, None])
    past, variance = np.vstack(pasts), np.mean(errors**2) + 1e-300
    noise = (masking + 1e-10) * variance * np.outer(1 - _POLES, 1 - _POLES)
    noise /= 1 - np.outer(_POLES, _POLES)
    is_kept = past.any(axis=1) | (not past.any())
    past, errors = past[is_kept], errors[is_kept]
    weights = np.linalg.solve(past.T @ past + len(past) * noise, past.T @ errors)
    return (errors - past @ weights) ** 2 + weights @ noise @ weights


def _typical(squares: Floats) -> float:
    """The geometric mean over the outputs, so that none outweighs the others."""
    return float(np.exp(np.log(squares.mean(axis=0)).mean() / 2))


def _rmse(errors: Floats) -> Floats:
    """Of each output; 0 for one that has no values."""
    with np.errstate(over="ignore"):
        return np.sqrt(np.nansum(errors**2, axis=0) / (~np.isnan(errors)).sum(axis=0).clip(1))


def _sample(records: list[Record], n_rows: int, cycle: int) -> list[Record]:
    """Of a long log: five stretches spread over it, or its first few cycles."""
    most = math.ceil(_MOST_ROWS / cycle) * cycle if cycle else _MOST_ROWS
    if n_rows <= most:
        return records
    if cycle:
        firsts = np.cumsum([0, *map(len, records[:-1])]).tolist()
        sample = [
            r[: most - first] for r, first in zip(records, firsts, strict=True) if first < most
        ]
    else:
        spread = _blocks(records, most / n_rows)
        sample = [records[i][start:stop] for block in spread for i, start, stop in block]
    return sample if _shows_every_channel(sample, records) else records


def _shows_every_channel(sample: list[Record], records: list[Record]) -> bool:
    """An input that moves only now and then can stand still in a sample."""
    some, every = (np.vstack([np.hstack([r.u, r.y]) for r in rs]) for rs in (sample, records))
    if (~np.isnan(some)).sum(axis=0).min() < LEAST_VALUES:
        return False
    return bool((np.nanstd(some, axis=0) > 0.5 * np.nanstd(every, axis=0)).all())
