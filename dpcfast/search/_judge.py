"""One test for every family: the error on stretches that a fit did not see."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dpcfast._checks import Floats
from dpcfast._errors import DivergenceError
from dpcfast.data._record import Record
from dpcfast.models._model import Model, fit_quietly
from dpcfast.models._replay import MOST_START_ROWS, run_along
from dpcfast.search._ranking import Candidate

_FOLDS = 5
_MOST_ROWS = 20_000  # enough to rank on; the winner is fitted to all
_LEAST_VALUES = 50

Stretch = tuple[int, int, int]  # an experiment, and the first and last rows + 1


def _is_complete(record: Record) -> Any:
    return ~np.isnan(record.u).any(axis=1) & ~np.isnan(record.y).all(axis=1)


def _blocks(records: list[Record], share: float = 1.0) -> list[list[Stretch]]:
    """The usable rows in five consecutive blocks, each cut to its last `share`."""
    places = np.vstack(
        [
            np.column_stack(np.broadcast_arrays(i, np.flatnonzero(_is_complete(record))))
            for i, record in enumerate(records)
        ]
    )
    blocks = []
    for whole in np.array_split(places, _FOLDS):
        owners, rows = whole[round(len(whole) * (1 - share)) :].T
        own = {int(i): rows[owners == i] for i in np.unique(owners)}
        blocks.append([(i, int(its[0]), int(its[-1]) + 1) for i, its in own.items()])
    return blocks


def _without(records: list[Record], block: list[Stretch]) -> list[Record]:
    """The inputs stay, since a model may need them to know its state after the block."""
    kept = list(records)
    for i, start, stop in block:
        record, y = records[i], records[i].y.copy()
        y[start:stop] = np.nan
        names = {"input_names": record.input_names, "output_names": record.output_names}
        kept[i] = Record(record.u, y, dt=record.dt, **names)
    return kept


@dataclass(frozen=True, eq=False)
class Judge:
    """`records` are the data, or five stretches spread over a long log."""

    records: list[Record]
    is_sample: bool
    blocks: list[list[Stretch]]
    deviation: Floats
    horizon: int | None

    @classmethod
    def of(cls, records: list[Record], horizon: int | None) -> "Judge":
        y = np.vstack([record.y[_is_complete(record)] for record in records])
        counts, names = (~np.isnan(y)).sum(axis=0), records[0].output_names
        if counts.min() < _LEAST_VALUES:
            raise ValueError(
                f"too little data: {names[counts.argmin()]!r} has {counts.min()} value(s) in rows "
                f"with every input, and a search needs {_LEAST_VALUES}"
            )
        if (is_constant := np.nanmax(y, axis=0) == np.nanmin(y, axis=0)).any():
            raise ValueError(
                f"output {names[is_constant.argmax()]!r} is constant in the training data, so "
                "there is nothing to explain; leave it out"
            )
        judged = records
        if len(y) > _MOST_ROWS:
            spread = _blocks(records, _MOST_ROWS / len(y))
            sample = [records[i][start:stop] for block in spread for i, start, stop in block]
            judged = sample if _shows_every_channel(sample, records) else records
        return cls(judged, judged is not records, _blocks(judged), np.nanstd(y, axis=0), horizon)

    def __call__(self, model: Model) -> Candidate:
        """An unfitted model's errors, or why it has none."""
        try:
            whole = fit_quietly(model._unfitted(), self.records)
            held_out = self.errors(
                [whole._refitted(_without(self.records, b)) for b in self.blocks]
            )
            # The fit to all five can be unstable where the fits to four were not.
            errors = np.maximum(held_out, self.errors([whole] * _FOLDS))
        except DivergenceError:
            return Candidate(model=model, failure="it diverged")
        except (ValueError, np.linalg.LinAlgError) as error:
            return Candidate(model=model, failure=str(error))
        return Candidate(
            model=model,
            rmse=errors,
            r_squared=1 - (errors / self.deviation) ** 2,
            error=self.score(errors),
            n_parameters=int(whole._n_parameters()),
        )

    def score(self, errors: Floats) -> float:
        return float(np.mean(errors / self.deviation))

    def errors(self, models: list[Model]) -> Floats:
        """Each output's RMSE, with each block run by its own model."""
        parts = []
        for model, block in zip(models, self.blocks, strict=True):
            for i, start, stop in block:
                lead = min(start, MOST_START_ROWS)
                window = self.records[i][start - lead : stop]
                parts.append((window.y - run_along(model, window, self.horizon))[lead:])
        errors = np.vstack(parts)
        if np.isnan(errors).all(axis=0).any():
            raise ValueError("too little data: the stretches between the gaps are too short")
        with np.errstate(over="ignore"):
            return np.sqrt(np.nanmean(errors**2, axis=0))


def _shows_every_channel(sample: list[Record], records: list[Record]) -> bool:
    """An input that moves only now and then can stand still in a sample."""
    some, every = (np.vstack([np.hstack([r.u, r.y]) for r in rs]) for rs in (sample, records))
    if (~np.isnan(some)).sum(axis=0).min() < _LEAST_VALUES:
        return False
    return bool((np.nanstd(some, axis=0) > 0.5 * np.nanstd(every, axis=0)).all())
