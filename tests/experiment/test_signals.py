import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import max_len_seq

import dpcfast as dpc
from dpcfast.experiment._shift_register import LARGEST_ORDER, maximum_length_bits

SIGNALS = [dpc.prbs, dpc.binary_noise, dpc.random_steps, dpc.multisine]


@pytest.mark.parametrize("signal", SIGNALS)
def test_shape_range_and_seed(signal):
    low, high = np.array([0.02, -7.0]), np.array([0.3, 0.1])
    first, again, other = (signal(997, low=low, high=high, seed=seed) for seed in (1, 1, 2))
    assert first.shape == (997, 2)
    assert ((first >= low) & (first <= high)).all()
    assert (np.ptp(first, axis=0) > 0.8 * (high - low)).all()
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize("order", [3, 6, 10])
def test_prbs_has_the_correlations_of_a_maximum_length_sequence(order):
    period = 2**order - 1
    u = dpc.prbs(period, 3)
    assert set(u.ravel()) == {-1, 1}
    assert_array_equal([u[:, 0] @ np.roll(u[:, 0], lag) for lag in range(1, period)], -1)
    for lag in range(period // 3):
        assert_array_equal(u.T @ np.roll(u, lag, axis=0), (period + 1) * np.eye(3) * (lag == 0) - 1)


@pytest.mark.parametrize("n_samples", [55, 300, 1100])
def test_prbs_channels_are_nearly_uncorrelated_over_part_of_a_period(n_samples):
    correlation = np.corrcoef(dpc.prbs(n_samples, 5).T) - np.eye(5)
    assert np.abs(correlation).max() < 1.5 / np.sqrt(n_samples)


def test_the_shift_register_is_scipys():
    for order in range(2, LARGEST_ORDER + 1):
        assert np.array_equal(maximum_length_bits(order), max_len_seq(order)[0])


def test_prbs_holds_each_bit_and_repeats_at_the_order_given():
    u = dpc.prbs(150, hold=5, order=4)[:, 0]
    assert_array_equal(u, u[::5].repeat(5))
    assert_array_equal(u[:75], u[75:])


def test_binary_noise_has_the_geometric_autocorrelation():
    u = dpc.binary_noise(400_000, 2, switch_probability=0.05)
    for lag in (1, 5, 20):
        assert_allclose(u[lag:].T @ u[:-lag] / len(u), 0.9**lag * np.eye(2), atol=0.02)


def test_random_steps_keep_their_holding_times_and_fill_the_range():
    fixed = dpc.random_steps(1005, hold=100)[:, 0]
    assert_array_equal(np.flatnonzero(np.diff(fixed)) + 1, np.arange(100, 1001, 100))
    varied = dpc.random_steps(50_000, hold=(3, 6))[:, 0]
    assert set(np.diff(np.flatnonzero(np.diff(varied)))) == {3, 4, 5, 6}
    assert_allclose(np.quantile(varied, [0.1, 0.5, 0.9]), [-0.8, 0, 0.8], atol=0.03)


def test_multisine_is_flat_in_its_band_and_channels_share_no_line():
    u = dpc.multisine(1000, 2, band=(0.02, 0.1), period=500)
    assert_allclose(u[:500], u[500:])
    spectrum = np.abs(np.fft.rfft(u[:500], axis=0))
    for channel, lines in enumerate([np.arange(10, 51, 2), np.arange(11, 51, 2)]):
        assert_array_equal(np.flatnonzero(spectrum[:, channel] > 1e-9), lines)
        assert_allclose(spectrum[lines, channel], spectrum[lines[0], channel])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dpc.prbs(0), "n_samples"),
        (lambda: dpc.prbs(10, low=1, high=0), "crossed"),
        (lambda: dpc.prbs(10, 3, low=[0, 0]), r"low must be one number or have shape \(3,\)"),
        (lambda: dpc.prbs(10, 9, order=3), "order must be an integer from 4"),
        (lambda: dpc.binary_noise(10, switch_probability=0), "switch_probability"),
        (lambda: dpc.random_steps(10, hold=(5, 2)), "longest hold"),
        (lambda: dpc.random_steps(10, high=np.inf), "high is inf"),
        (lambda: dpc.multisine(20, 3), "too few for 3"),
        (lambda: dpc.multisine(100, band=(0, 2)), "band must be"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()
