"""Designs and certificates for plants that are not square. All are simulated."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import dpcfast as dpc
from dpcfast.cli import main

TALL = np.array([[1, 0.8], [0.7, 1], [2, -0.3]])


@pytest.mark.parametrize("gain", [TALL, TALL.T])
def test_the_d_optimal_design_is_that_of_a_general_solver(gain):
    design = dpc.design_experiment(gain, output_variance=1, input_variance=2, criterion="d")
    m = gain.shape[1]

    def root(x):
        return np.tril(x.reshape(m, m))

    def room(x):
        return np.r_[1 - ((gain @ root(x)) ** 2).sum(axis=1), 2 - (root(x) ** 2).sum(axis=1)]

    best = optimize.minimize(
        lambda x: -np.log(np.diag(root(x)) ** 2).sum(),
        0.1 * np.eye(m).ravel(),
        constraints={"type": "ineq", "fun": room},
    )
    assert np.linalg.slogdet(design.covariance)[1] == pytest.approx(-best.fun, abs=1e-3)


@pytest.mark.parametrize("criterion", ["d", "a", "e", "independent"])
@pytest.mark.parametrize("gain", [TALL, TALL.T])
def test_the_signals_keep_their_peaks(gain, criterion):
    design = dpc.design_experiment(gain, input_peak=1, output_peak=1.5, criterion=criterion)
    u = design.signals(200)
    assert max(np.abs(u).max(), np.abs(u @ gain.T).max() / 1.5) == pytest.approx(1, abs=1e-3)
    assert np.linalg.matrix_rank(u) == gain.shape[1]
    assert criterion in repr(design)


def test_what_needs_a_certificate_is_refused():
    with pytest.raises(ValueError, match="not square"):
        dpc.design_experiment(TALL, output_variance=1, criterion="ic")
    with pytest.raises(ValueError, match="not square"):
        dpc.design_experiment(TALL, output_variance=1, criterion="d").samples_needed(0.1)


def test_the_command_takes_it(tmp_path, capsys):
    np.savetxt(path := tmp_path / "gain.csv", TALL, delimiter=",")
    save = ["--save", str(tmp_path / "u.csv"), "--json"]
    assert (
        main(
            ["design", str(path), "--output-peak", "1", "--noise", "0.1", "--criterion", "d", *save]
        )
        == 0
    )
    result = json.loads(capsys.readouterr().out)
    assert (len(result["output_peak"]), result["index"]) == (3, None)


@pytest.mark.parametrize("lags", [0, "auto"])
def test_a_square_choice_accounts_for_an_input_that_moved_with_it(lags):
    rng, gain = np.random.default_rng(0), np.array([[1, 2, 0.5], [3, 0, 1], [0.2, -2, 1]])
    u = rng.normal(size=(900, 3)) @ [[1, 0.8, 0], [0, 0.5, 0], [0, 0, 1]]
    y = np.roll(u, int(lags != 0), axis=0) @ gain.T + rng.normal(0, 0.1, (900, 3))
    found = dpc.ic.estimate_gain(u[1:], y[1:], inputs=[0, "u3"], outputs=[0, 2], lags=lags)
    whole = dpc.ic.estimate_gain(u[1:], y[1:], lags=found.lags)
    for name in ("gain", "standard_error"):
        assert_allclose(getattr(found, name), getattr(whole, name)[::2, ::2], rtol=0.02)
    assert_allclose(found.gain, gain[::2, ::2], atol=0.04)
    assert_allclose(found.impulse_response.sum(axis=0), found.gain)
    assert (found.input_names, found.certify().holds) == (("u1", "u3"), True)
