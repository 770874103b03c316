"""The gray box: a search over changes of the inputs' coordinates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._parallel import Workers, on_one_thread, without_user_warnings
from dpcfast.data import Record, as_records
from dpcfast.models._model import Channels
from dpcfast.models.narmax._coordinate import Coordinate, quoted
from dpcfast.models.narmax._fitting import Fitted, fit_equations
from dpcfast.models.narmax._narmax import NARMAX
from dpcfast.models.narmax._options import Options

_OF_ONE = ("sqrt({x})", "log({x})", "1/{x}", "{x}**2", "exp({x}/{span:g})")
_OF_TWO = ("{x}/{other}", "{x}*{other}", "{x}**2/{other}")


@dataclass(frozen=True, eq=False, kw_only=True)
class CoordinateTrial:
    """`r_squared` is each output's, on held-out data. `score` ranks it, lowest first: the mean of
    log(1 - R²), plus penalties for terms and for running away. `skipped` says why there is none."""

    coordinates: tuple[str, ...]
    r_squared: Floats | None = None
    score: float = np.inf
    skipped: str | None = None


@dataclass(frozen=True, eq=False, repr=False)
class CoordinateSearch:
    """`best` is fitted in the coordinates that head the `table`, and takes the physical inputs."""

    best: NARMAX
    table: tuple[CoordinateTrial, ...]

    def __repr__(self) -> str:
        names = [", ".join(trial.coordinates) for trial in self.table]
        width = max(map(len, [*names, "coordinates"]))
        header = "".join(f" {'R² ' + name:>10}" for name in self.best.output_names_)
        lines = [f"{'coordinates':<{width}} {'score':>7}{header}"]
        for name, trial in zip(names, self.table, strict=True):
            result = f"skipped: {trial.skipped}"
            if trial.r_squared is not None:
                result = f"{trial.score:7.3f}" + "".join(
                    f" {value:10.4f}" for value in trial.r_squared
                )
            lines.append(f"{name:<{width}} {result}")
        return "\n".join(lines)


def _changes(i: int, channels: Channels) -> list[str]:
    """The built-in formulas that may take input i's place."""
    names = [quoted(name) for name in channels.input_names]
    x, span = names.pop(i), float(f"{channels.inputs.span[i]:.2g}")
    return [form.format(x=x, span=span) for form in _OF_ONE] + [
        form.format(x=x, other=other) for other in names for form in _OF_TWO
    ]


def _trial(
    records: list[Record], options: Options, like: Fitted, coordinates: tuple[str, ...]
) -> CoordinateTrial:
    changed = replace(options, coordinates=list(coordinates))
    try:
        with without_user_warnings:
            fitted = fit_equations(records, changed, validate=True, like=like)
    except ValueError as error:
        return CoordinateTrial(coordinates=coordinates, skipped=str(error))
    assert fitted.validation is not None
    return CoordinateTrial(
        coordinates=coordinates, r_squared=1 - fitted.validation, score=fitted.score
    )


def _checked_candidates(candidates: Any, names: tuple[str, ...]) -> list[tuple[str, ...]]:
    are_lists = isinstance(candidates, list | tuple) and (
        len(names) == 1 or not any(isinstance(each, str) for each in candidates)
    )
    if not are_lists or not all(
        map(len, sets := [_checks.texts("candidates", each) for each in candidates])
    ):
        raise ValueError(
            "candidates must be a list of whole sets of coordinates, such as "
            f"[{[f'sqrt({quoted(names[0])})', *names[1:]]}], got {candidates!r}"
        )
    return [tuple(Coordinate(text, names).text for text in each) for each in sets]


def search_coordinates(
    u: Any,
    y: Any = None,
    *,
    candidates: Sequence[Sequence[str]] = (),
    built_in: bool = True,
    max_trials: int = 200,
    jobs: int | None = None,
    progress: bool | None = None,
    **options: Any,
) -> CoordinateSearch:
    """Rank changes of the inputs' coordinates by how well a `NARMAX(**options)` validates in them.

    All are tried with the lags and degree that suit the plain inputs. The winner then gets a search
    of its own. The data come as for `fit`.

    Parameters
    ----------
    candidates
        Your own sets of formulas, such as `[["q", "T_K**2/q"]]`.
    built_in
        Whether to replace an input x by √x, log x, 1/x, x² or exp(x / its span), or with another
        input z by x/z, x z or x²/z. The best change is kept, and the other inputs are tried again.
    max_trials
        A search that could take more is refused.
    jobs, progress
        As for `run_many`.
    """
    if "coordinates" in options:
        raise ValueError("the search chooses the coordinates; give yours as candidates")
    records: list[Record] = as_records(u, y)
    settings, channels = NARMAX(**options)._options, Channels.of(records, None, None)
    plain = channels.input_names
    own = _checked_candidates(candidates, plain)
    unchanged = list(range(len(plain))) if _checks.flag("built_in", built_in) else []
    most = 1 + len(own) + len(_changes(0, channels)) * len(unchanged) * (len(unchanged) + 1) // 2
    if most > _checks.integer("max_trials", max_trials):
        raise ValueError(
            f"the search is too large: up to {most:,} sets of coordinates, and max_trials is "
            f"{max_trials:,}; give your own candidates with built_in=False, or raise that limit"
        )

    trials: dict[tuple[str, ...], CoordinateTrial] = {}

    # The winner's own fit gives the warnings that matter.
    with without_user_warnings, Workers(jobs, progress, "model") as workers:
        black_box = on_one_thread(partial(fit_equations, records, validate=True), settings)

        def attempt(sets: list[tuple[str, ...]]) -> None:
            new = [each for each in dict.fromkeys(sets) if each not in trials]
            found = workers.map(
                partial(_trial, records, settings, black_box), new, stage="gray box"
            )
            trials.update(zip(new, found, strict=True))

        attempt([plain, *own])  # the plain ones again, so that all are judged on the same rows
        leader = plain
        while unchanged:
            changes = {
                (*leader[:i], text, *leader[i + 1 :]): i
                for i in unchanged
                for text in _changes(i, channels)
            }
            attempt(list(changes))
            best = min(changes, key=lambda coordinates: trials[coordinates].score)
            if trials[best].score >= trials[leader].score:
                break
            leader = best
            unchanged.remove(changes[best])

    table = tuple(
        sorted(trials.values(), key=lambda trial: (trial.skipped is not None, trial.score))
    )
    chosen = None if table[0].coordinates == plain else list(table[0].coordinates)
    return CoordinateSearch(NARMAX(**options, coordinates=chosen).fit(records), table)
