"""Choosing what the user left open by the k-step error on held-out stretches of the data."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats, Mask
from dpcfast.models.narmax._polynomial import Polynomial
from dpcfast.models.narmax._problem import Problem, Structure
from dpcfast.models.narmax._refinement import KStepError, pruned
from dpcfast.models.narmax._runaway import RunawayTest
from dpcfast.models.narmax._selection import ranked, select_polynomial

_FOLDS = 5
_ROWS_HELD_OUT = 10_000  # enough to validate on: a longer record uses fewer of its folds
_LEAST_ROWS = 10
# The share of the error that each term must save, to stay in ever smaller models.
_WORTHS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3)
_LEAST_TERM_PRICE = 0.005  # the share of the validation error that a term must save
_EXACT = 1e-14  # of an output's variance
_RUNAWAY_PENALTY = 2.0  # times the error, added for a model that runs away in every fold
_SEARCH_TOLERANCE, _FINAL_TOLERANCE = 1e-2, 1e-4
_MOST_FINAL_FITS = 12


@dataclass(frozen=True, eq=False)
class Trial:
    """`errors` is 1 - R² of each output; `score` adds penalties, and lower is better."""

    structure: Structure
    level: int  # of _WORTHS
    errors: Floats | None
    score: float


@dataclass(frozen=True, eq=False)
class Solution:
    problem: Problem
    trial: Trial
    polynomial: Polynomial
    err: Floats


def _counts_to_try(most: int) -> list[int]:
    return sorted({min(2**power, most) for power in range(most.bit_length() + 1)})


class Search:
    def __init__(self, problem: Problem, only: Structure | None = None) -> None:
        self._problem, options = problem, problem.options
        grid = [only] if only else self._grid()
        self._structures = [structure for structure in grid if not self._shortfall(structure)]
        if not self._structures:
            raise ValueError(self._shortfall(grid[0]))
        self._trials: dict[Structure, list[Trial]] = {}
        self._fold_selections: dict[Structure, list[Polynomial]] = {}
        self._runaway_tests: dict[bool, RunawayTest] = {}
        self._is_open = len(self._structures) > 1 or options.n_terms is None

    def _grid(self) -> list[Structure]:
        """The smallest first."""
        problem, options = self._problem, self._problem.options
        names, ladder = problem.data.input_names, _counts_to_try(options.max_lags)
        lags = ladder if options.input_lags is None else [options.input_lags]
        has_named_terms = any(problem.include + problem.exclude)
        centres = [False] if has_named_terms else [True, False]
        return [
            Structure(
                output_lags=output_lags,
                input_lags=tuple(_checks.count_per_channel("input_lags", input_lags, names)),
                degree=degree,
                centre=centre,
                cross_outputs=len(problem.outputs) > 1,
                refined=refined,
            )
            for degree in ([options.degree] if options.degree else range(1, 1 + options.max_degree))
            for input_lags in lags
            for output_lags in (ladder if options.output_lags is None else [options.output_lags])
            for centre in (centres if options.centre is None else [options.centre])
            for refined in ([True, False] if options.refine else [False])
        ]

    def _shortfall(self, structure: Structure) -> str | None:
        problem, limit = self._problem, self._problem.options.max_candidates
        count = problem.n_candidates(structure)
        if count > limit:
            return (
                f"the search is too large: {count:,} candidate terms for each output, and "
                f"max_candidates is {limit:,}; lower the lags or the degree, or raise that limit"
            )
        rows = int(problem.usable(structure).sum())
        wanted = max(problem.wanted_terms(o) or 0 for o in range(len(problem.outputs)))
        needed = count if problem.options.n_terms == "all" else min(wanted, count)
        if rows < max(_LEAST_ROWS, needed):
            return (
                f"too little data: {rows} sample(s) of {', '.join(map(repr, problem.names))} have "
                f"no gap among the lags before them, and {max(_LEAST_ROWS, needed)} are needed"
            )
        return problem.memory_shortfall(structure, rows, needed)

    def _selected(self, structure: Structure, used: Mask) -> tuple[Polynomial, Floats | None]:
        problem = self._problem
        menus = problem.menus(structure, int(used.sum()))
        return select_polynomial(problem.layout, problem.training(structure).table, used, menus)

    def _improved(
        self, structure: Structure, used: Mask, selected: Polynomial, tolerance: float
    ) -> Iterator[Polynomial]:
        """One model, or with an open term count ever smaller ones."""
        problem, options = self._problem, self._problem.options
        if options.n_terms is not None and not structure.refined:
            return iter([selected])
        horizon = options.horizon if structure.refined else 1
        error = KStepError(problem.training(structure), problem.usable(structure), used, horizon)
        fit = error.refined(selected, tolerance)
        if options.n_terms is not None:
            return iter([fit.polynomial])
        return pruned(error, fit, problem.is_kept, _WORTHS, tolerance)

    def _runs_away(self, structure: Structure, polynomial: Polynomial) -> bool:
        if structure.centre not in self._runaway_tests:
            training, data = self._problem.training(structure), self._problem.data
            self._runaway_tests[structure.centre] = RunawayTest(training, data.u, data.coordinates)
        return self._runaway_tests[structure.centre].is_failed_by(polynomial)

    def _folds(self) -> list[Mask]:
        """Of the rows that every structure can use, so that all are judged alike."""
        longest = [s for s in self._structures if s.degree == self._structures[0].degree]
        rows = np.flatnonzero(np.all([self._problem.usable(s) for s in longest], axis=0))
        folds = []
        for part in np.array_split(rows, _FOLDS)[::-1][
            : math.ceil(_FOLDS * _ROWS_HELD_OUT / len(rows))
        ]:
            folds.append(np.zeros(len(self._problem.data.y), bool))
            folds[-1][part] = True
        return folds

    def _validate(self, structure: Structure, folds: list[Mask]) -> list[Trial]:
        problem = self._problem
        training, usable = problem.training(structure), problem.usable(structure)
        judges = [KStepError(training, usable, fold, problem.options.horizon) for fold in folds]
        masks, unrefined = [usable & ~fold for fold in folds], replace(structure, refined=False)
        if unrefined not in self._fold_selections:
            self._fold_selections[unrefined] = [self._selected(structure, m)[0] for m in masks]
        paths = [
            self._improved(structure, used, selected, _SEARCH_TOLERANCE)
            for used, selected in zip(masks, self._fold_selections[unrefined], strict=True)
        ]
        judged = training.table[np.any(folds, axis=0), training.layout.outputs] * training.weights
        variances, n_rows = judged.var(axis=0), int(usable.sum())
        variances[variances < _EXACT] = 1
        price = max(_LEAST_TERM_PRICE, math.log(n_rows) / n_rows) / len(problem.outputs)
        trials: list[Trial] = []
        last: tuple[Polynomial, ...] = ()
        for level, models in enumerate(zip(*paths, strict=True)):
            if models == last:
                trials.append(replace(trials[-1], level=level))
                continue
            last = models
            found = [judge.errors(model) for judge, model in zip(judges, models, strict=True)]
            errors, score = np.full(len(problem.outputs), np.inf), np.inf
            if all(part is not None for part in found):
                errors = np.mean(
                    np.vstack([part for part in found if part is not None]) ** 2, axis=0
                )
                errors /= variances
                runaways = np.mean([self._runs_away(structure, model) for model in models])
                score = np.log(errors + _EXACT).mean() + np.log1p(_RUNAWAY_PENALTY * runaways)
                score += price * np.mean([len(model.coef) for model in models])
            trials.append(Trial(structure, level, errors, float(score)))
            if np.inf > score > min(trial.score for trial in trials) + 1:
                break
        return trials

    def _explore(self) -> list[Trial]:
        """An option at a time, from the highest degree; best first."""
        folds = self._folds()

        def best_of(structures: list[Structure]) -> Structure:
            for structure in structures:
                if structure not in self._trials:
                    self._trials[structure] = self._validate(structure, folds)
            return min(self._trials, key=lambda s: min(trial.score for trial in self._trials[s]))

        def around(centre: Structure, *free: str) -> list[Structure]:
            fixed = [name for name in vars(centre) if name not in free]
            return [
                s
                for s in self._structures
                if all(getattr(s, n) == getattr(centre, n) for n in fixed)
            ]

        def with_equal_lags(centre: Structure) -> list[Structure]:
            options, found = self._problem.options, around(centre, "output_lags", "input_lags")
            if options.output_lags is not None or options.input_lags is not None:
                return found
            return [s for s in found if s.output_lags == s.input_lags[0]] or [centre]

        best = best_of(with_equal_lags(max(self._structures, key=lambda s: s.degree)))
        best = best_of(around(best, "degree"))
        best = best_of(with_equal_lags(best))
        best = best_of(
            [s for s in around(best, "output_lags") if s.output_lags < best.output_lags][-1:]
        )
        best = best_of(around(best, "centre"))
        best_of(around(best, "refined"))
        trials = [trial for found in self._trials.values() for trial in found]
        return sorted(trials, key=lambda trial: (trial.score, -trial.level))

    def _fitted(self, trial: Trial) -> Solution:
        problem, structure = self._problem, trial.structure
        usable = problem.usable(structure)
        selected, err = self._selected(structure, usable)
        path = self._improved(structure, usable, selected, _FINAL_TOLERANCE)
        polynomial = [next(path) for _ in range(trial.level + 1)][-1]
        if err is None or problem.options.n_terms is None:
            menus = problem.menus(structure, int(usable.sum()))
            polynomial, err = ranked(polynomial, problem.training(structure).table, usable, menus)
        return Solution(problem, trial, polynomial, err)

    def unvalidated(self, level: int) -> Solution:
        """The first structure, fitted to all the data."""
        return self._fitted(Trial(self._structures[0], level, None, math.nan))

    def solve(self, *, validate: bool = False) -> Solution:
        """The best structure, fitted to all the data. Where that runs away, the next that does not,
        if it validated nearly as well."""
        if not (self._is_open or validate):
            return self.unvalidated(0)
        trials = self._explore()
        first = self._fitted(trials[0])
        for trial in trials[:_MOST_FINAL_FITS]:
            if trial.score > trials[0].score + math.log1p(_RUNAWAY_PENALTY):
                break
            solution = first if trial is trials[0] else self._fitted(trial)
            if not self._runs_away(trial.structure, solution.polynomial):
                return solution
        return first
