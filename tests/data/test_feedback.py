"""Telling a log taken in automatic from one taken in manual."""

import numpy as np
import pytest

import dpcfast as dpc
from dpcfast.data._feedback import find_feedback
from examples.feedback_logs import CLOSED, OPEN, closed_loop, open_loop, shares

SEEDS = range(500, 510)


def test_most_closed_loops_are_flagged():
    assert np.mean([shares(closed_loop, kind, SEEDS)[0] for kind in CLOSED]) >= 0.95


def test_few_open_loops_are_flagged_and_none_is_refused():
    flagged, refused = np.mean([shares(open_loop, kind, SEEDS) for kind in OPEN], axis=0)
    assert flagged <= 0.05
    assert refused == 0


@pytest.mark.parametrize(
    ("kind", "share"), [("no excitation", 1), ("set-point steps", 0), ("dither", 0)]
)
def test_only_a_loop_that_nobody_excites_shows_only_its_controller(kind, share):
    assert shares(closed_loop, kind, SEEDS)[1] == share


def test_it_names_the_loop_among_other_channels_and_through_gaps():
    loop = closed_loop("set-point steps", 3)[0]
    rng = np.random.default_rng(0)
    u = np.hstack([dpc.random_steps(len(loop), hold=(5, 30)), loop.u])
    y = np.hstack([rng.normal(size=(len(loop), 1)), loop.y, np.ones((len(loop), 1))])
    u[200:210], y[rng.random(len(y)) < 0.02] = np.nan, np.nan
    names = {"input_names": ["feed", "valve"], "output_names": ["wind", "level", "spare"]}
    assert find_feedback([dpc.Record(u, y, **names)]).loops == (("valve", "level"),)


def test_a_long_log_that_is_in_automatic_only_at_its_end():
    manual = [open_loop("steps", seed)[0] for seed in range(8)]
    parts = [*manual, *(closed_loop("no excitation", 1)[0],) * 4]
    found = find_feedback([dpc.Record(*(np.vstack([vars(p)[x] for p in parts]) for x in "uy"))])
    assert found.inputs == ("u1",)
    assert not found.unexcited


def test_a_noisy_plant_with_no_dynamics_is_no_controller():
    u, noise = np.random.default_rng(0).normal(size=(2, 600))
    for signal in (u, np.sign(u)):
        assert find_feedback([dpc.Record(signal, 2 * signal + 0.02 * noise)]) is None


def test_an_input_that_alternates_at_every_sample():
    u = np.arange(300) % 2
    assert find_feedback([dpc.Record(u, np.random.default_rng(0).normal(size=300))]) is None


def test_a_log_too_short_to_tell():
    assert find_feedback([closed_loop("late", 0)[0][:60]]) is None
