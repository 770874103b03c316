"""`audit_loop` on simulated loops, and on the real ones where they are at hand."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import dpcfast as dpc
from dpcfast.audit import stuck_positions
from examples.loop_audits import real_verdicts, simulated, verdict


def flow_loop(n=1500, band=0.0, gain=0.3, load=0.0, seed=0):
    """A plain loop, written apart from the study's. Its valve jumps to its command."""
    rng, (op, pv), position, y, total = np.random.default_rng(seed), np.zeros((2, n)), 0, 0, 0
    load = load + lfilter([0.02], [1, -0.995], rng.normal(size=n))
    for k in range(n):
        pv[k] = y + rng.normal(0, 0.03)
        total -= gain * pv[k] / 4
        op[k] = total - gain * pv[k]
        position = op[k - 2] if abs(op[k - 2] - position) >= band else position
        y += 0.25 * (1.5 * position + load[k] - y)
    return 40 + op, 60 + pv


def test_the_valve_is_that_of_a_plain_loop():
    command, expected, position = np.random.default_rng(0).normal(size=60).cumsum(), [], None
    for asked in command:
        position = asked if position is None else position
        if abs(asked - position) >= 1.5:
            position = asked - np.sign(asked - position) * 0.6 * 1.5
        expected.append(position)
    found = stuck_positions(command, np.array([1.5]), np.array([0.4]), block=3)
    assert_allclose(found[0], np.reshape(expected, (-1, 3)).mean(axis=1))


@pytest.mark.parametrize("band", [1, 4])
def test_a_sticking_valve_is_named_with_its_band(band):
    found = dpc.audit_loop(*flow_loop(band=band, gain=0.1, load=0.5), 60, dt=2)
    assert (found.valve, found.is_automatic) == ("sticks", True)
    assert found.band == pytest.approx(band, rel=0.3)
    assert "Repair the valve" in repr(found)


def test_a_cycle_from_outside_has_its_period_and_blames_no_valve():
    found = dpc.audit_loop(*flow_loop(load=2 * np.sin(2 * np.pi * np.arange(1500) / 47)), dt=10)
    assert (found.valve, found.band) == ("sound", None)
    assert found.period == pytest.approx(470, rel=0.02)


def test_a_sound_loop_needs_nothing():
    found = dpc.audit_loop(*flow_loop())
    assert (found.period, found.band, found.advice) == (None, None, "Nothing to do.")


@pytest.mark.parametrize("delay", [0, 3])
def test_the_variance_is_harris_index_of_a_known_error(delay):
    error = lfilter([1], [1, -0.8], np.random.default_rng(0).normal(size=20_000))
    found = dpc.audit_loop(50 + 0.1 * error, 5 - error, 5, dt=2, dead_time=2 * delay)
    assert found.variance_ratio == pytest.approx(1 / (1 - 0.64 ** (delay + 1)), rel=0.05)


def test_the_time_in_manual_and_at_a_limit_is_found_with_or_without_the_mode():
    op, pv = flow_loop(2000)
    op[200:600], op[1500:1700] = op[200], 100
    told = dpc.audit_loop(op, pv, is_automatic=(np.arange(2000) - 200) % 2000 >= 400)
    for found in (told, dpc.audit_loop(op, pv)):
        assert_allclose([found.in_manual, found.at_limit], [0.2, 0.1], atol=0.005)


def test_a_step_test_is_in_manual_and_a_coarsely_logged_loop_is_not():
    u = dpc.random_steps(900, low=30, high=50, hold=(20, 60))[:, 0]
    y = lfilter([0, 0, 0.2], [1, -0.8], u - u[0]) + np.random.default_rng(0).normal(0, 0.05, 900)
    assert dpc.audit_loop(u, y).in_manual == 1
    op, pv = flow_loop()
    assert dpc.audit_loop(op.round(1), pv.round(2)).in_manual < 0.05


def test_series_bring_their_sample_time_and_gaps():
    signals = flow_loop(load=2 * np.sin(2 * np.pi * np.arange(1500) / 47))
    table = pd.DataFrame(np.transpose(signals), pd.date_range("2026", periods=1500, freq="min"))
    table = table.drop(table.index[[300, 301, 900]])
    table.iloc[700, 1] = -9999
    assert dpc.audit_loop(table[0], table[1]).period == pytest.approx(47 * 60, rel=0.02)


@pytest.mark.parametrize(
    ("op", "pv", "words"),
    [
        (np.arange(30.0), np.arange(30.0), "too short"),
        (np.arange(300.0), np.ones(300), "never changes"),
        (np.ones(300), np.random.default_rng(0).normal(size=300), "in manual"),
    ],
)
def test_a_log_that_shows_nothing_says_why(op, pv, words):
    found = dpc.audit_loop(op, pv)
    assert found.valve == "cannot tell"
    assert words in found.advice


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((np.ones(200), np.ones(199)), "pv"),
        ((np.ones((200, 2)), np.ones(200)), "op"),
        ((np.full(200, np.nan), np.ones(200)), "no row has both"),
        ((np.ones(200), np.ones(200), "high"), "setpoint"),
        ((np.ones(200), np.ones(200), None, -1), "dt"),
    ],
)
def test_bad_input_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        dpc.audit_loop(*arguments)


def test_units_and_direction_change_no_verdict():
    loop = simulated(4)
    ours, theirs = (
        dpc.audit_loop(loop.op, loop.pv),
        dpc.audit_loop(loop.op / 100, 9e4 - 1e3 * loop.pv),
    )
    assert ours.valve == theirs.valve == "sticks"
    assert theirs.band == pytest.approx(ours.band / 100, rel=0.05)


@pytest.mark.study
def test_nine_in_ten_verdicts_on_simulated_loops_are_right():
    rows = [verdict(seed)[:2] for seed in range(1000, 1500)]
    given = [(f == "sticking") == (v == "sticks") for f, v in rows if v != "cannot tell"]
    assert len(given) >= 375
    assert np.mean(given) >= 0.9


def test_the_real_loops_with_a_diagnosis(data_folder):
    rows = [(sticks, found.valve) for _, sticks, found in real_verdicts(data_folder / "loops")]
    assert np.mean([valve == "sticks" for sticks, valve in rows if sticks]) >= 0.6
    assert sum(valve == "sticks" for sticks, valve in rows if not sticks) <= 1
