"""Choosing an ESN's options from its training data."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from dpcfast.data import Record, as_records, stretches
from dpcfast.models._model import fit_quietly
from dpcfast.models.esn._esn import ESN

Options = dict[str, Any]

_CHOICES: dict[str, tuple[Any, ...]] = {
    "leak": (0.02, 0.05, 0.1, 0.2, 0.4, 0.7, 1.0),
    "input_scale": (0.1, 0.2, 0.5, 1.0, 2.0, 4.0),
    "spectral_radius": (0.5, 0.7, 0.9, 0.999),
    "bias_scale": (0.1, 0.3, 1.0),
    "feedback": (False, True),
    "feedback_scale": (0.05, 0.2, 0.5, 1.0, 2.0),
}
_SPREAD_TRIALS = 24
_SHORTEST_FREE_RUN = 40


def tune_esn(u: Any, y: Any = None, **fixed: Any) -> ESN:
    """The fitted ESN that cross-validates best on this data, judged as `ESN` judges ridges.

    The data come as for `ESN.fit`. The search covers leak, input_scale, spectral_radius,
    bias_scale, feedback, feedback_scale and ridge; any option of `ESN` given as a keyword stays as
    given. It costs up to 47 fits.
    """
    records = as_records(u, y)
    if isinstance(ESN(**fixed).options["ridge"], float):
        fixed["ridge"] = [fixed["ridge"]]

    def ranks(cases: list[Options]) -> list[float]:
        return [fit_quietly(ESN(**options), records)._trained().rank for options in cases]

    return ESN(**promising_options(records, fixed, ranks)[0]).fit(records)


def _is_too_broken_for_feedback(records: list[Record]) -> bool:
    """Between close gaps a network that only repeats its last measurement would validate best."""
    measured = sum(int((~np.isnan(record.y)).any(axis=1).sum()) for record in records)
    lengths = [rows.stop - rows.start for record in records for rows in stretches(record.y)]
    return 2 * sum(length for length in lengths if length >= _SHORTEST_FREE_RUN) < measured


def promising_options(
    records: list[Record], fixed: Options, ranks: Callable[[list[Options]], list[float]]
) -> list[Options]:
    """All that were tried, the lowest rank first. `ranks` may leave out the last of its cases."""
    if _is_too_broken_for_feedback(records):
        fixed = {"feedback": False} | fixed
    start = ESN(**fixed).options
    free = {name: values for name, values in _CHOICES.items() if name not in fixed}
    tried: list[tuple[Options, float]] = []

    def attempt(cases: list[Options]) -> None:
        new: list[Options] = []
        for options in cases:
            if not options["feedback"]:
                options["feedback_scale"] = start["feedback_scale"]
            if options not in new and all(options != old for old, _ in tried):
                new.append(options)
        tried.extend(zip(new, ranks(new), strict=False))
        tried.sort(key=lambda pair: pair[1])

    # The options interact, so first spread trials over all of them, each value about equally often.
    rng = np.random.default_rng(start["seed"])
    spread = {
        name: rng.permutation(np.resize(values, _SPREAD_TRIALS)) for name, values in free.items()
    }
    trials = [{name: spread[name][i].item() for name in free} for i in range(_SPREAD_TRIALS)]
    attempt([start | changes for changes in [{}, *trials]])
    for name, values in free.items():
        attempt([best | {name: value} for best, _ in tried[:1] for value in values])
    return [options for options, _ in tried]
