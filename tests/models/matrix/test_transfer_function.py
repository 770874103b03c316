import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from tests.models.matrix.paths import TF, in_control, random_path, true_step


def assert_same_response(found, expected, tolerance):
    assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("whole", [True, False])
def test_step_responses_match_python_control(whole):
    rng = np.random.default_rng(0)
    for path in (random_path(rng, whole=whole) for _ in range(150)):
        assert_same_response(path.step_response(80, 0.5), true_step(path, 80, 0.5), 1e-9)


def test_equal_lags_and_a_stiff_pair_are_exact():
    t = np.arange(50.0)
    expected = 1 - np.exp(-t / 5) * (1 + t / 5 + t**2 / 50)
    assert_allclose(TF(1, [5, 5, 5]).step_response(50), expected, atol=1e-14)
    assert_allclose(TF(1, [1e7, 1e-9]).step_response(50), -np.expm1(-t / 1e7), rtol=1e-8)


def test_continuous_systems_go_there_and_back():
    rng, points = np.random.default_rng(1), 1j * np.geomspace(0.01, 3, 7)
    for path in (random_path(rng) for _ in range(60)):
        own, scipy = in_control(path), path.to_scipy(pade=0)
        assert_allclose(path.to_control(pade=0)(points), own(points), rtol=1e-10)
        assert_allclose(signal.freqresp(scipy, points.imag)[1], own(points), rtol=1e-10)
        for back in (
            *(TF.from_control(each, dead_time=path.dead_time) for each in (own, control.ss(own))),
            TF.from_scipy(scipy, dead_time=path.dead_time),
            TF.from_scipy((own.num[0][0], own.den[0][0]), dead_time=path.dead_time),
        ):
            assert back.integrators == path.integrators
            assert_same_response(back.step_response(80, 0.5), path.step_response(80, 0.5), 1e-8)


def test_sampled_systems_go_there_and_back():
    rng = np.random.default_rng(2)
    for path in (random_path(rng, whole=k % 2) for k in range(20)):
        expected, sampled = true_step(path, 60, 0.5), path.to_control(dt=0.5)
        found = control.step_response(sampled, np.arange(60) * 0.5).outputs
        assert_same_response(found, expected, 1e-9)
        assert_same_response(signal.dstep(path.to_scipy(dt=0.5), n=60)[1][0][:, 0], expected, 1e-9)
        assert_same_response(TF.from_control(sampled).step_response(60, 0.5), expected, 1e-3)


def test_a_discrete_lag_gets_its_time_constant_and_dead_time():
    pole = np.exp(-2 / 30)
    path = TF.from_scipy(signal.dlti([3 * (1 - pole)], [1, -pole, 0, 0], dt=2))
    assert_allclose([path.gain, *path.lags, path.dead_time], [3, 30, 4], rtol=1e-5)


def test_a_dead_time_is_never_dropped_silently():
    path = TF(2, [10], dead_time=3)
    with pytest.raises(ValueError, match="cannot hold the dead time of 3; give dt="):
        path.to_control()
    expected = control.tf(*control.pade(3, 4)) * control.tf(2, [10, 1])
    assert_allclose(path.to_control(pade=4)(0.7j), expected(0.7j))


def test_it_prints_scales_and_chains():
    path = TF(-0.4, lags=[(10, 0.3), 30], leads=[-8], dead_time=3)
    assert str(path) == "-0.4 (-8 s + 1) e^(-3 s) / ((30 s + 1) (100 s² + 6 s + 1))"
    assert str(TF(2, integrators=True)) == "2 / s"
    assert eval(repr(path), {"TransferFunction": TF}) == path
    assert np.float64(2) * path == path * 2 == -(path / -0.5)
    assert TF(2, [5], dead_time=1) * TF(3, [7], dead_time=2) == TF(6, [5, 7], dead_time=3)
    assert not 0 * path
    assert_allclose(TF(1, [3 + 4j, 3 - 4j]).lags, [(5, 0.6)])
    with pytest.raises(AttributeError):
        path.gain = 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: TF(np.nan), "gain must be a finite number"),
        (lambda: TF(1, leads=[3]), "so add a lag"),
        (lambda: TF(1, [3 + 4j]), "needs its conjugate"),
        (lambda: TF(1, [(1, 2, 3)]), "damping ratio. pairs"),
        (lambda: TF(1, [(-1, 0.5)]), "time constant in lags"),
        (lambda: TF(1, dead_time=-1), "dead_time must be"),
        (lambda: TF(1, [-1e-3]).step_response(5), "overflows within a sample"),
        (lambda: TF(1) / 0, "cannot be divided by 0"),
        (lambda: TF.from_control(control.rss(2, 2, 2)), "one path at a time"),
        (lambda: TF.from_scipy(([1, 0, 0], [1, 1])), "degree"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()
