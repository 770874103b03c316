"""Choosing the order and the ridge on held-out stretches, and running the starts."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from dpcfast._parallel import Workers, on_one_thread
from dpcfast.models.neural._consensus import consensus, good_fits
from dpcfast.models.neural._starting import linear_start, with_units
from dpcfast.models.neural._stretches import Stretches
from dpcfast.models.neural._training import Fit, mean_error, trained

_RIDGES = (1.0, 10.0)
_HIGHEST_ORDER, _MOST_IDLE_STATES, _LEAST_GAIN = 6, 2, 0.1
_VALUES_A_PARAMETER = 2
_ITERATIONS, _ITERATIONS_FOR_NEXT_RIDGE = 70, 20
_FOLDS = 4
# Starts on a long log differ little, and each costs much: these many rows are run in all.
_ROWS_OF_FOLDS, _ROWS_OF_STARTS = 6000, 12_000
_LEAST_STARTS, _MOST_STARTS = 3, 10


@dataclass(frozen=True)
class Recipe:
    """None stands for what is still to be chosen."""

    order: int | None
    units: int
    ridge: float | None
    starts: int | None
    feedthrough: bool
    seed: int

    def n_parameters(self, order: int, inputs: int, outputs: int) -> int:
        z, blind = order + inputs + 1, (self.units + 1) // 2
        held = 0 if self.feedthrough else blind * inputs + outputs * (inputs + self.units - blind)
        return self.units * z + (order + outputs) * (z + self.units) - held

    def orders(self, data: Stretches) -> list[int]:
        """Those that the data are enough for."""
        (inputs, outputs), values = (data.u.shape[1], data.y.shape[1]), data.counts.sum()
        wanted = [self.order] if self.order else range(lowest_order(outputs), _HIGHEST_ORDER + 1)
        counts = {order: self.n_parameters(order, inputs, outputs) for order in wanted}
        if values < _VALUES_A_PARAMETER * (fewest := counts[wanted[0]]):
            raise ValueError(
                f"too little data: order {wanted[0]} with {self.units} units has {fewest} "
                f"parameters, which need {_VALUES_A_PARAMETER * fewest} output values, and there "
                f"are {values}; use fewer units, or a linear model"
            )
        return [order for order in wanted if values >= _VALUES_A_PARAMETER * counts[order]]

    def generator(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.seed, *purpose])


@dataclass(frozen=True)
class Choice:
    """With its held-out error and a linear model's, if there was anything to choose."""

    order: int
    ridge: float
    error: float | None = None
    linear_error: float | None = None


def lowest_order(outputs: int) -> int:
    return min(max(outputs, 2), 4)


def usual_starts(rows: int) -> int:
    return min(max(_ROWS_OF_STARTS // rows, _LEAST_STARTS), _MOST_STARTS)


def chosen(data: Stretches, recipe: Recipe, workers: Workers) -> Choice:
    """A higher order or a weaker ridge must be clearly better."""
    orders, ridges = recipe.orders(data), _RIDGES if recipe.ridge is None else (recipe.ridge,)
    if len(orders) == len(ridges) == 1:
        return Choice(orders[0], ridges[0])
    n_folds = min(max(_ROWS_OF_FOLDS // len(data.u), 1), _FOLDS)
    best, least, least_linear = (orders[0], ridges[-1]), math.inf, math.inf
    for order in orders:
        if order > best[0] + _MOST_IDLE_STATES:
            break
        trial = partial(_held_out_errors, data, recipe, order, ridges, n_folds)
        by_fold = workers.map(trial, range(n_folds), stage=f"order {order}")
        # Geometric, so that one fold that lies beyond the others' range does not decide alone.
        linear, *errors = np.exp(np.log(by_fold).mean(axis=0)).tolist()
        least_linear = min(least_linear, linear)
        for ridge, error in zip(ridges[::-1], errors[::-1], strict=True):
            if error < (1 - _LEAST_GAIN) * least:
                best, least = (order, ridge), error
    return Choice(*best, *(x if math.isfinite(x) else None for x in (least, least_linear)))


def fitted(data: Stretches, recipe: Recipe, choice: Choice, workers: Workers) -> Fit:
    order, ridge = choice.order, choice.ridge
    linear = on_one_thread(partial(linear_start, order=order, feedthrough=recipe.feedthrough), data)
    starts = range(recipe.starts or usual_starts(len(data.u)))
    generators = [recipe.generator(0, start) for start in starts]
    start = partial(from_a_start, linear, data, recipe.units, ridge)
    fits = workers.map(start, generators, stage="starts")
    return on_one_thread(partial(consensus, data=data, generator=recipe.generator(1)), fits)


def from_a_start(
    linear: Fit, data: Stretches, units: int, ridge: float, generator: np.random.Generator
) -> Fit:
    """A strong ridge does best on a fit that has found its shape under a weak one."""
    fit = trained(with_units(linear, units, generator), data, min(ridge, _RIDGES[0]), _ITERATIONS)
    return trained(fit, data, ridge, _ITERATIONS_FOR_NEXT_RIDGE) if ridge > _RIDGES[0] else fit


@np.errstate(over="ignore", invalid="ignore")
def _held_out_errors(
    data: Stretches, recipe: Recipe, order: int, ridges: tuple[float, ...], n_folds: int, fold: int
) -> list[float]:
    """The linear model's, and one for each ridge. The state runs on through what is held out."""
    n_blocks = _FOLDS * (1 + _FOLDS - n_folds)  # fewer folds must be spread more widely
    blocks = ((~np.isnan(data.y)).cumsum(axis=0) - 1) * n_blocks // data.counts
    is_held = (blocks % _FOLDS == (fold + 1) % _FOLDS) & ~np.isnan(data.y)
    kept = data.with_outputs(np.where(is_held, np.nan, data.y))

    def error_of(fits: list[Fit]) -> float:
        run = np.median([fit.run(kept)[0] for fit in fits], axis=0)
        squares = np.where(is_held, run - data.y, 0) ** 2
        return max(mean_error(squares.sum(axis=0) / is_held.sum(axis=0).clip(1)), 1e-300)

    linear = linear_start(kept, order, recipe.feedthrough)
    generators = [recipe.generator(2, order, fold, start) for start in range(_LEAST_STARTS)]
    fits = [from_a_start(linear, kept, recipe.units, ridges[0], each) for each in generators]
    fits = good_fits(fits)
    errors = [error_of([linear]), error_of(fits)]
    for ridge in ridges[1:]:
        fits = [trained(fit, kept, ridge, _ITERATIONS_FOR_NEXT_RIDGE) for fit in fits]
        errors.append(error_of(good_fits(fits)))
    return errors
