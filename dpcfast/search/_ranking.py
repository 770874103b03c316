"""What a search found, and the order in which it puts its candidates."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from dpcfast._checks import Floats
from dpcfast.models import Delayed, Model

TIE = 0.02  # errors within this share of each other are a tie
_EXACT = 1e-7  # and so are any two below this
_MOST_SHOWN = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """An unfitted `model`, and each output's `rmse` and `r_squared` on held-out stretches.

    `error` is the mean over the outputs of RMSE / standard deviation: 1 is as good as the mean.
    `failure` says why there is none, and `doubt` why the model may not win in spite of its error.
    """

    model: Model
    rmse: Floats | None = None
    r_squared: Floats | None = None
    error: float = math.inf
    n_parameters: int = 0
    failure: str | None = None
    doubt: str | None = None

    @property
    def family(self) -> str:
        """ "ProcessModel", "Subspace", "NARMAX", "ESN" or "NeuralStateSpace"."""
        model = self.model
        return (model.options["model"] if isinstance(model, Delayed) else model)._kind


def ranked(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Each place goes to the simplest of those that tie with the best one left. The first goes
    to one without a doubt."""
    left, order = sorted(candidates, key=lambda candidate: candidate.error), list[Candidate]()
    while left:
        field = [c for c in left if order or c.doubt is None] or left
        limit = max(field[0].error * (1 + TIE), _EXACT)
        tied = (c for c in field if c.error <= limit)
        order.append(min(tied, key=lambda c: (c.n_parameters, c.family != "ProcessModel")))
        left.remove(order[-1])
    return order


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Identification:
    """`best` is the head of the `ranking`, fitted to the data.

    `horizon` is that of the errors, and None for the free run. `is_complete` is False if the time
    budget cut the search short. `warnings` repeats those that `identify` gave. `is_held_out` is
    False if the test was too short to split, so that the errors are those of the fit itself.
    """

    best: Model
    ranking: tuple[Candidate, ...]
    horizon: int | None
    is_complete: bool
    warnings: tuple[str, ...]
    is_held_out: bool = True

    def __repr__(self) -> str:
        lines = [f"{'error':>9}  parameters  model"]
        for candidate in self._leaders():
            lines.append(
                f"{candidate.error:9.4g}  {candidate.n_parameters:10}  {candidate.model!r}"
                + (f"  ({candidate.doubt})" if candidate.doubt else "")
            )
        ahead = f", by the error {self.horizon} samples ahead" if self.horizon else ""
        return "\n".join([*lines, f"of {len(self.ranking)} candidates{ahead}"])

    def _leaders(self) -> list[Candidate]:
        """The first few, and the best of each family."""
        scored = [candidate for candidate in self.ranking if candidate.failure is None]
        firsts = {candidate.family: candidate for candidate in reversed(scored)}.values()
        return [c for i, c in enumerate(scored) if i < _MOST_SHOWN - len(firsts) or c in firsts]
