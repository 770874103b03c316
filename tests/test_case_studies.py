"""Structures come from the training records alone. The reactor's and network's are simulated."""

import numpy as np
import pytest

from examples import drto, identify_accuracy, narmax_accuracy

pytestmark = pytest.mark.study


@pytest.fixture(scope="module")
def reactor_model(data_folder):
    return narmax_accuracy.fit(data_folder, "reactor")


@pytest.fixture(scope="module")
def network_model(data_folder):
    return narmax_accuracy.fit(data_folder, "network")


def test_reactor_prediction(reactor_model, data_folder):
    scores = narmax_accuracy.r_squared(reactor_model, data_folder, "reactor")
    assert (scores >= [0.985, 0.90, 0.995]).all(), scores


def test_network_prediction(network_model, data_folder):
    scores = narmax_accuracy.r_squared(network_model, data_folder, "network")
    assert scores.shape == (12,)
    assert scores.min() >= 0.95, scores


def test_silverbox_free_run(data_folder):
    _, errors = narmax_accuracy.silverbox(data_folder)
    assert (np.array(list(errors.values())) <= [0.30, 0.45, 0.30]).all(), errors


def test_reactor_drto_is_as_good_as_first_principles_and_settles(reactor_model):
    (log, cost), (ideal_log, ideal) = drto.run_reactor(reactor_model), drto.run_reactor(None)
    assert cost == pytest.approx(ideal, rel=0.03)
    # The jacket temperatures at which Cb peaks, for each flow.
    for end, peak in ((50, 167.1), (100, 111.0), (150, 141.4)):
        assert np.ptp(log.u[end - 10 : end, 1]) < 0.2
        assert ideal_log.u[end - 1, 1] == pytest.approx(peak, abs=1)


def test_network_drto_gains_most_of_the_way(network_model):
    log, share = drto.run_network(network_model)
    assert share >= 0.9
    assert np.ptp(log.u[-20:], axis=0).max() < 0.01


@pytest.mark.parametrize(
    ("case", "limits"),
    [
        ("tanks", [0.32]),
        ("drives", [0.095, 0.115]),
        ("silverbox", [0.30, 0.45, 0.30]),
        # A plain ARX model's errors.
        ("exchanger", [0.430]),
        ("furnace", [np.mean([1.11, 1.04, 1.05, 0.335, 0.486, 0.739])]),
        ("heating", [7.45]),
        ("debutanizer", [0.134]),
        ("dryer", [np.mean([2.64, 0.669, 0.952])]),
    ],
)
def test_identify_with_its_defaults(data_folder, case, limits):
    _, errors = identify_accuracy.score(data_folder, case)
    assert (errors < limits).all(), errors
