"""What a search found."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from dpcfast._checks import Floats
from dpcfast.grading import Grading
from dpcfast.models import ARX, Model

_MOST_SHOWN = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class Candidate:
    """An unfitted `model`, and each output's `rmse` and `r_squared` on held-out stretches.

    `error` is the mean over the outputs of RMSE / standard deviation: 1 is as good as the mean.
    `score` is the like with slow drift discounted, by which candidates are compared. `failure` says
    why there are none, and `doubt` why the model did not win in spite of its score.
    """

    model: Model
    rmse: Floats | None = None
    r_squared: Floats | None = None
    error: float = math.inf
    score: float = math.inf
    n_parameters: int = 0
    failure: str | None = None
    doubt: str | None = None

    @property
    def family(self) -> str:
        """ "ProcessModel", "ARX", "Subspace", "NARMAX", "ESN" or "NeuralStateSpace"."""
        return self.model._family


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
    _grading: Grading | None = None

    @property
    def reference(self) -> ARX | None:
        """The `ARX` model of the same data, whose error bands the grades come from."""
        return self._grading.reference.model if self._grading else None

    @property
    def grades(self) -> Any:
        """For each path of `best`, as (outputs, inputs): "good", "fair", "poor" or "none"."""
        return self._grading.grades if self._grading else None

    def __repr__(self) -> str:
        lines = [f"{'score':>9}  {'error':>9}  parameters  model"]
        for each in self._leaders():
            lines.append(
                f"{each.score:9.4g}  {each.error:9.4g}  {each.n_parameters:10}  {each.model!r}"
                + (f"  ({each.doubt})" if each.doubt else "")
            )
        ahead = f", with the error {self.horizon} samples ahead" if self.horizon else ""
        return "\n".join([*lines, f"of {len(self.ranking)} candidates{ahead}"])

    def _leaders(self) -> list[Candidate]:
        """The first few, and the best of each family."""
        scored = [candidate for candidate in self.ranking if candidate.failure is None]
        firsts = {candidate.family: candidate for candidate in reversed(scored)}.values()
        return [c for i, c in enumerate(scored) if i < _MOST_SHOWN - len(firsts) or c in firsts]
