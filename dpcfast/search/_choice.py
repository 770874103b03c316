"""The winner: a plain one near the reference, unless one is clearly better."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from dpcfast.search._judge import Judge, Verdict
from dpcfast.search._ranking import Candidate
from dpcfast.search._reversal import reverses_its_gain

TIE = 0.02  # scores within this share of each other are a tie
MARGIN, _STANDARD_ERRORS = 0.05, 2.0
_PRICE_OF_SIZE = 0.15  # in distance from the reference, for each e-folding of the parameters
_EXACT = 1e-7


def leader(verdicts: Iterable[Verdict]) -> Verdict | None:
    """The simplest of those that tie with the best."""
    scored = [each for each in verdicts if each.candidate.failure is None]
    limit = max(min((each.candidate.score for each in scored), default=0) * (1 + TIE), _EXACT)
    tied = (each for each in scored if each.candidate.score <= limit)
    return min(tied, key=lambda each: each.candidate.n_parameters, default=None)


def is_clearly_better(challenger: Verdict, holder: Verdict, judge: Judge) -> bool:
    """By a paired test on parts of the log. Where the log cannot expose a flexible model, or the
    model would turn a controller round, it must halve the error."""
    ours, theirs = challenger.candidate, holder.candidate
    halves = ours.error < theirs.error / 2
    if theirs.score <= _EXACT:
        return False
    if not judge.holds_out or (judge.is_narrow and not challenger.is_linear):
        return halves
    gains = (holder.shares - challenger.shares) / 2
    noise = _STANDARD_ERRORS * gains.std(ddof=1) / len(gains) ** 0.5
    if math.log(theirs.score / ours.score) <= max(MARGIN, noise):
        return False
    assert challenger.fitted is not None
    return challenger.is_linear or halves or not reverses_its_gain(challenger.fitted, judge.records)


def winner(verdicts: Iterable[Verdict], judge: Judge) -> Verdict | None:
    scored = [each for each in verdicts if each.candidate.failure is None]
    allowed = [each for each in scored if each.candidate.doubt is None] or scored
    linear = [each for each in allowed if each.is_linear]
    holder = min(
        linear if judge.holds_out else linear[:1],
        key=lambda each: each.distance + _PRICE_OF_SIZE * np.log(each.candidate.n_parameters),
        default=None,
    )
    for challenger in (leader(linear), leader(each for each in allowed if not each.is_linear)):
        if challenger and (holder is None or is_clearly_better(challenger, holder, judge)):
            holder = challenger
    return holder


def ranking(verdicts: Iterable[Verdict], first: Verdict) -> tuple[Candidate, ...]:
    others = sorted((v.candidate for v in verdicts if v is not first), key=lambda c: c.score)
    limit, doubt = first.candidate.score / (1 + TIE), "not clearly better than the winner"
    return first.candidate, *(
        replace(each, doubt=each.doubt or doubt) if each.score < limit else each for each in others
    )
