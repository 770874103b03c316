"""The rule that picks the winner, on made-up scores."""

from types import SimpleNamespace

import numpy as np
import pytest

import dpcfast as dpc
from dpcfast.search import _choice
from dpcfast.search._judge import Verdict, _unforetold

EVEN, LOPSIDED = np.ones(10), np.r_[5.5, np.full(9, 0.5)]


def verdict(score, n=5, distance=0.0, is_linear=True, shares=EVEN, doubt=None):
    model = dpc.Subspace()
    candidate = dpc.Candidate(model=model, error=score, score=score, n_parameters=n, doubt=doubt)
    return Verdict(candidate, model, is_linear, shares, distance=distance)


def place_of_winner(*verdicts, holds_out=True, is_narrow=False):
    judge = SimpleNamespace(holds_out=holds_out, is_narrow=is_narrow, records=[])
    return verdicts.index(_choice.winner(verdicts, judge))


@pytest.fixture(autouse=True)
def reversal(monkeypatch):
    found = SimpleNamespace(reverses=False)
    monkeypatch.setattr(_choice, "reverses_its_gain", lambda *_: found.reverses)
    return found


def test_a_small_model_wins_while_it_stays_near_the_reference():
    reference = verdict(1.0, n=60)
    assert place_of_winner(verdict(1.03, distance=0.3), reference) == 0
    assert place_of_winner(verdict(0.98, distance=1.2), reference) == 1


@pytest.mark.parametrize("is_linear", [True, False])
def test_a_challenger_must_be_better_by_the_margin_and_all_through_the_log(is_linear):
    def wins(score, holder):
        return place_of_winner(holder, verdict(score, 50, 3.0, is_linear)) == 1

    assert wins(0.9, verdict(1.0))
    assert not wins(0.97, verdict(1.0))
    assert not wins(0.9, verdict(1.0, shares=LOPSIDED))


@pytest.mark.parametrize(("score", "place"), [(0.6, 0), (0.4, 1)])
def test_where_it_cannot_be_tested_or_reverses_its_gain_it_must_halve_the_error(
    score, place, reversal
):
    plain, network = verdict(1.0), verdict(score, is_linear=False)
    assert place_of_winner(plain, verdict(score), holds_out=False) == place
    assert place_of_winner(plain, network, is_narrow=True) == place
    reversal.reverses = True
    assert place_of_winner(plain, network) == place


def test_a_candidate_with_a_doubt_wins_only_if_all_have_one():
    assert place_of_winner(verdict(0.1, doubt="signs"), verdict(1.0)) == 1
    assert place_of_winner(verdict(0.1, doubt="signs"), verdict(1.0, doubt="signs")) == 0


def test_the_ranking_says_why_a_better_score_did_not_win():
    verdicts = [verdict(2.0), verdict(0.97), verdict(1.0)]
    found = _choice.ranking(verdicts, verdicts[2])
    assert [each.score for each in found] == [1.0, 0.97, 2.0]
    assert [bool(each.doubt) for each in found] == [False, True, False]


def test_the_score_discounts_slow_errors_and_not_quick_ones():
    white = np.random.default_rng(0).normal(size=4000)
    slow = np.sqrt(2) * np.sin(np.arange(4000) / 300)
    assert _unforetold([white], 4).mean() == pytest.approx(1, rel=0.05)
    assert _unforetold([slow], 4).mean() < 0.1
