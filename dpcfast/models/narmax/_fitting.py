"""From records and options to one model of all outputs."""

import contextlib
import itertools
import warnings
from dataclasses import dataclass

import numpy as np

from dpcfast._checks import Floats
from dpcfast.data import Record, Scaling
from dpcfast.models.narmax._coordinate import Coordinate
from dpcfast.models.narmax._equations import Equations
from dpcfast.models.narmax._notation import channel_labels, written
from dpcfast.models.narmax._options import Options
from dpcfast.models.narmax._polynomial import Layout, Polynomial
from dpcfast.models.narmax._problem import Data, Problem, Structure, read_terms
from dpcfast.models.narmax._search import Search, Solution
from dpcfast.models.narmax._selection import as_monomial
from dpcfast.models.narmax._training import joined

_MOST_OUTPUTS_TRIED_TOGETHER = 4  # the cost of refining them grows with the cube
_USELESS = 3.0  # 1 - R²
_DUPLICATE = 1e-12  # 1 - |correlation|


@dataclass(frozen=True, eq=False)
class Fitted:
    """`validation` is each output's 1 - R², if anything was validated."""

    equations: Equations
    err: Floats
    structures: list[Structure]
    validation: Floats | None
    score: float = np.nan
    levels: tuple[int, ...] = ()  # of thinning, for each search; not saved


def data_of(records: list[Record], texts: list[str] | None) -> Data:
    first, u = records[0], joined([record.u for record in records])
    coordinates = [Coordinate(text, first.input_names) for text in texts or first.input_names]
    if both := sorted(set(first.input_names) & set(first.output_names)):
        raise ValueError(f"an input and an output are both called {both[0]!r}; rename one")
    parts = []
    for i, record in enumerate(records):
        try:
            parts.append(np.array([each.values(record.u, gaps=True) for each in coordinates]).T)
        except ValueError as error:
            raise ValueError(f"experiment {i}: " * (len(records) > 1) + str(error)) from None
    for coordinate in coordinates:
        coordinate.require_no_pole(u)
    values = joined(parts)
    _require_distinct(values, coordinates)
    y = joined([record.y for record in records])
    return Data(coordinates, u, values, y, first.input_names, first.output_names)


def _require_distinct(values: Floats, coordinates: list[Coordinate]) -> None:
    columns = np.array(values.T, order="C")
    if (gaps := np.isnan(columns)).any():
        columns = columns.compress(~gaps.any(axis=0), axis=1)
    if columns.size == 0:
        raise ValueError("too little data: no sample has a value of every input")
    for column, coordinate in zip(columns, coordinates, strict=True):
        low, high = column.min(), column.max()
        if high - low <= 1e-14 * max(-low, high):
            raise ValueError(f"{coordinate.text!r} is constant in the training data; leave it out")
        column -= column.mean()
        column /= high - low
    products = columns @ columns.T
    correlations = np.abs(products) / np.sqrt(np.outer(products.diagonal(), products.diagonal()))
    for i, j in itertools.combinations(range(len(columns)), 2):
        if correlations[i, j] > 1 - _DUPLICATE:
            raise ValueError(
                f"{coordinates[j].text!r} duplicates {coordinates[i].text!r} in the training data, "
                "up to scale and offset, so their effects cannot be told apart; leave one out"
            )


def _groupings(data: Data, options: Options, like: Fitted | None) -> list[list[Search]]:
    """The ways to fit the outputs that are to be compared: each alone, all together, or both."""
    include, exclude = (
        read_terms(name, getattr(options, name), data, options.feedthrough)
        for name in ("include", "exclude")
    )
    labels, p = channel_labels(data.coordinates, data.output_names), len(data.output_names)
    first_output, cross = 1 + len(data.coordinates), options.cross_outputs
    for output, (forced, barred) in enumerate(zip(include, exclude, strict=True)):
        for term in forced:
            if term in barred:
                raise ValueError(f"{written(term, labels)!r} is in both include and exclude")
            if any(first_output <= channel != first_output + output for channel, _ in term):
                if options.cross_outputs is False:
                    raise ValueError(
                        f"including {written(term, labels)!r} for {data.output_names[output]!r} "
                        "needs cross_outputs"
                    )
                cross = True

    def searches(groups: list[list[int]]) -> list[Search]:
        return [
            Search(
                Problem(data, options, group, include, exclude),
                like.structures[group[0]] if like else None,
            )
            for group in groups
        ]

    cross = like.structures[0].cross_outputs if like else cross
    if cross:
        return [searches([list(range(p))])]
    groupings = [searches([[output] for output in range(p)])]
    if cross is None and 1 < p <= _MOST_OUTPUTS_TRIED_TOGETHER and options.output_lags != 0:
        with contextlib.suppress(ValueError):  # too large, or too few rows with every output
            groupings.append(searches([list(range(p))]))
    return groupings


def fit_equations(
    records: list[Record], options: Options, *, validate: bool = False, like: Fitted | None = None
) -> Fitted:
    """With `validate` there is a score even if nothing is open. `like` lends its structures."""
    data = data_of(records, options.coordinates)
    groupings = _groupings(data, options, like)
    solved = [
        [search.solve(validate=validate or len(groupings) > 1) for search in searches]
        for searches in groupings
    ]
    scores = [float(np.mean([solution.trial.score for solution in found])) for found in solved]
    solutions = solved[int(np.argmin(scores))]
    for solution in solutions:
        _check_terms(solution)
    structures = [s.trial.structure for s in solutions for _ in s.problem.outputs]
    errors = [s.trial.errors for s in solutions if s.trial.errors is not None]
    return Fitted(
        _merged(solutions, data),
        np.concatenate([solution.err for solution in solutions]),
        structures,
        np.concatenate(errors) if len(errors) == len(solutions) else None,
        min(scores),
        tuple(solution.trial.level for solution in solutions),
    )


def refit_equations(records: list[Record], options: Options, like: Fitted) -> Fitted:
    """With the structures and the thinning of `like`, and no search."""
    data = data_of(records, options.coordinates)
    searches = zip(_groupings(data, options, like)[0], like.levels, strict=True)
    solutions = [search.unvalidated(level) for search, level in searches]
    err = np.concatenate([solution.err for solution in solutions])
    return Fitted(_merged(solutions, data), err, like.structures, None)


def _means(signals: Floats) -> Floats:
    mean = np.nanmean if np.isnan(signals).any() else np.mean  # which is five times as quick
    return np.array([mean(column) for column in signals.T])


def _check_terms(solution: Solution) -> None:
    """Say where the data could not carry what was asked for."""
    problem, layout = solution.problem, solution.problem.layout
    labels = channel_labels(problem.data.coordinates, problem.names)
    menus = None
    for output, name in enumerate(problem.names):
        factors, _ = solution.polynomial.equation(output)
        chosen = {as_monomial(term) for term in factors[~layout.is_noise(factors)]}
        if missing := [term for term in problem.include[output] if term not in chosen]:
            raise ValueError(
                f"{written(missing[0], labels)!r} cannot be included for {name!r}: on these data "
                "it is zero, or a combination of the included terms before it"
            )
        wanted = problem.wanted_terms(output)
        if problem.options.n_terms == "all":
            menus = menus or problem.menus(solution.trial.structure, 0)
            wanted = menus[output].n_terms
        if wanted and len(chosen) < wanted:
            warnings.warn(
                f"{name!r} has {len(chosen)} of the {wanted} terms asked for: there are no more "
                "independent candidates on these data, or the fit is already exact",
                stacklevel=6,
            )
    errors = solution.trial.errors
    if errors is not None and errors.max() > _USELESS:
        warnings.warn(
            f"every model of {problem.names[errors.argmax()]!r} diverged on held-out data, or did "
            "far worse than the mean; try a shorter horizon or a lower degree",
            stacklevel=6,
        )


def _merged(solutions: list[Solution], data: Data) -> Equations:
    """A coordinate has a channel for each origin that some output measures it from."""
    m, p = len(data.coordinates), len(data.output_names)
    trainings = [s.problem.training(s.trial.structure) for s in solutions]
    keys = [
        list(zip(range(m), t.coordinate_scaling.low, t.coordinate_scaling.span, strict=True))
        for t in trainings
    ]
    channels = list(dict.fromkeys(key for own in keys for key in own))
    equations = []
    for solution, own in zip(solutions, keys, strict=True):
        renumbered = solution.problem.channels + len(channels) - m
        renumbered[: 1 + m] = [0, *(1 + channels.index(key) for key in own)]
        for output in range(len(solution.problem.outputs)):
            factors, coef = solution.polynomial.equation(output)
            equations.append((np.stack([renumbered[factors[..., 0]], factors[..., 1]], -1), coef))
    positions, origins, sizes = zip(*channels, strict=True)
    return Equations(
        [data.coordinates[i] for i in positions],
        Scaling(np.array(origins), np.array(sizes)),
        Scaling(
            np.concatenate([training.output_scaling.low for training in trainings]),
            np.concatenate([training.output_scaling.span for training in trainings]),
        ),
        Polynomial.of(Layout(len(channels), p), equations),
        _means(data.u),
        _means(data.y),
    )
