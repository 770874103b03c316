"""Running until it settles."""

import math

import numpy as np

from dpcfast.stepping import run_until_settled


def geometric(ratio):
    x = [1.0]

    def run(samples):
        with np.errstate(over="ignore"):
            rows = x[0] * ratio ** np.arange(samples + 1.0)
        x[0] = rows[-1]
        return rows[:, None]

    return run


def test_it_stops_at_the_first_run_that_stands_still():
    settling = run_until_settled(geometric(0.9), [10] * 100, lambda _: 1e-6)
    # Run n, from 0, moves by 0.9^(10 n) (1 - 0.9^10).
    runs = 1 + math.ceil(math.log(1e-6 / (1 - 0.9**10)) / math.log(0.9**10))
    assert settling.is_settled
    assert len(settling.movements) == runs


def test_a_cycle_an_overflow_and_a_tolerance_of_zero_do_not_settle():
    for ratio, tolerance, runs in [(-1.0, 1e-6, 50), (1e20, 1e-6, 2), (1.0, 0.0, 50)]:
        settling = run_until_settled(geometric(ratio), [10] * 50, lambda _, at=tolerance: at)
        assert not settling.is_settled
        assert len(settling.movements) == runs
