"""One network that does what most good starts agree on, also on inputs outside the log."""

from dataclasses import replace

import numpy as np

from dpcfast._checks import Floats
from dpcfast.models.neural._stretches import Stretches
from dpcfast.models.neural._training import Fit, mean_error, trained

_MOST_LOSS = 1.5  # a good start's error over the best one's
_PIECES, _SHUFFLES = 12, 2
_RIDGE, _ITERATIONS = 1.0, 40
_SETTLING_ROWS = 50


def good_fits(fits: list[Fit]) -> list[Fit]:
    """The best first, and without those that diverged or got stuck."""
    fits = sorted((fit for fit in fits if np.isfinite(fit.error)), key=lambda fit: fit.error)
    if not fits:
        raise ValueError("every start diverged; a free run cannot follow an unstable plant")
    return [fit for fit in fits if fit.error <= _MOST_LOSS * fits[0].error]


@np.errstate(over="ignore", invalid="ignore")
def consensus(fits: list[Fit], data: Stretches, generator: np.random.Generator) -> Fit:
    """Starts that fit a log equally well can differ widely on other inputs, and their median is
    safer than any of them. It has kinks, so the start nearest to it is refitted to it."""
    good = good_fits(fits)
    if len(good) == 1:
        return good[0]

    wider = Stretches.joined([*data.parts(), _new_inputs(data, generator)])
    usual = np.zeros(good[0].network.order)
    widened = [replace(fit, starts=np.vstack([fit.starts, usual])) for fit in good]
    runs = np.array([fit.run(wider)[0] for fit in widened])
    median = np.median(runs, axis=0)
    median[len(data.u) :][:_SETTLING_ROWS] = np.nan
    distances = [mean_error(np.nanmean((run - median) ** 2, axis=0)) for run in runs]
    nearest = int(np.argmin(distances))
    if distances[nearest] < good[0].error / 3:  # they agree to well within their errors
        return good[nearest]

    refit = trained(widened[nearest], wider.with_outputs(median), _RIDGE, _ITERATIONS)
    squares = refit.network.squared_errors(refit.starts[:-1], data).sum(axis=0)
    refit = replace(refit, starts=refit.starts[:-1], variance=squares / data.counts.clip(1))
    return refit if refit.error <= _MOST_LOSS * good[-1].error else good[nearest]


def _new_inputs(data: Stretches, generator: np.random.Generator) -> tuple[Floats, Floats]:
    """The log's inputs backwards, and cut up and shuffled: as brisk and as wide, but new. Then
    some are held, since a controller rests where a log seldom does."""
    pieces = np.array_split(data.u, _PIECES)
    order = np.concatenate([generator.permutation(_PIECES) for _ in range(_SHUFFLES)])
    shuffled = [pieces[i][:: generator.choice([1, -1])] for i in order]
    held = [np.tile(piece.mean(axis=0), (len(piece) // 2, 1)) for piece in pieces if len(piece)]
    u = np.vstack([data.u[::-1], *shuffled, *held])
    return u, np.full((len(u), data.y.shape[1]), np.nan)
