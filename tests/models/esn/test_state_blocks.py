import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc
from dpcfast.models.esn import _state_blocks
from dpcfast.models.esn._state_blocks import HalvesDisagreeError, state_blocks
from tests.systems import lagged_log, reservoir_step

QUICK = {"leak": 0.9, "spectral_radius": 0.7}


@pytest.mark.parametrize(
    ("options", "rows", "is_paired"),
    [
        (QUICK, 2049, True),
        (QUICK, 7001, True),
        ({"leak": 0.3, "spectral_radius": 0.7}, 4000, True),
        (QUICK, 1000, False),
        ({"leak": 0.01}, 7001, False),
        ({"spectral_radius": 3.0}, 7001, False),
    ],
)
def test_every_state_comes_once(instruction_set, options, rows, is_paired):
    reservoir, drive = dpc.Reservoir(2, 37, **options), lagged_log(rows)[0] / 30
    expected = np.vstack([np.zeros(37), reservoir.run(drive[:-1])])
    assert_allclose(expected[-1], reservoir_step(reservoir, expected[-2], drive[-2]), atol=1e-14)
    blocks = [(k, a.copy()) for k, a in state_blocks(reservoir, drive, expected[0], paired=True)]
    assert (_state_blocks._meeting_point(reservoir, drive, expected[0]) is not None) == is_paired
    in_order = np.vstack([states for _, states in sorted(blocks, key=lambda block: block[0])])
    assert_allclose(in_order, expected, atol=1e-13, rtol=0)


def test_a_latched_state_is_not_taken_for_forgotten():
    """One unit with two resting points, which an early pulse moves between."""
    draws = (dpc.Reservoir(1, 1, spectral_radius=2, bias_scale=0, seed=s) for s in range(20))
    reservoir = next(each for each in draws if each.weights[0, 0] > 0)
    drive = np.zeros((4000, 1))
    drive[10:20] = -5 / reservoir.input_weights[0, 0]
    with pytest.raises(HalvesDisagreeError):
        list(state_blocks(reservoir, drive, np.ones(1), paired=True))


@pytest.mark.parametrize("feedback", [False, True])
@pytest.mark.parametrize("wrong_by", [0, 1e-3])
def test_a_fit_is_the_same_in_halves(monkeypatch, feedback, wrong_by):
    u, y = lagged_log(6000)
    y[4000:4100, 0] = y[5500] = np.nan
    middle, found = _state_blocks._meeting_point, []

    def guess(*arguments):
        found.append(middle(*arguments))
        return found[-1] and (found[-1][0], found[-1][1] + wrong_by)

    def fit(find_middle):
        monkeypatch.setattr(_state_blocks, "_meeting_point", find_middle)
        return dpc.ESN(21, **QUICK, ridge=[0.01, 1], feedback=feedback).fit(u, y)

    paired, single = fit(guess), fit(lambda *_: None)
    assert any(found)
    assert_allclose(paired.readout_, single.readout_, atol=1e-8)
    assert paired.validation_error_ == pytest.approx(single.validation_error_)
    assert_allclose(paired.simulate(u[:50], y[:3]), single.simulate(u[:50], y[:3]))
