import numpy as np
import pytest
from scipy.signal import lfilter

import dpcfast as dpc


def slow_plant(seed):
    u = dpc.random_steps(5000, hold=(10, 80), seed=seed)
    return u, lfilter([0, 0.01], [1, -0.99], np.sin(3 * u), axis=0)


def test_beats_the_defaults_on_new_data_and_keeps_what_was_fixed():
    fixed = {"n_units": 30, "feedback": False, "bias_scale": 0.7, "ridge": 1e-4}
    tuned, default = dpc.tune_esn(*slow_plant(0), **fixed), dpc.ESN(**fixed).fit(*slow_plant(0))
    u, y = slow_plant(1)
    assert dpc.rmse(y, tuned.simulate(u, y[:20])) < 0.5 * dpc.rmse(y, default.simulate(u, y[:20]))
    assert (tuned.options["bias_scale"], tuned.options["feedback"], tuned.ridge_) == (
        0.7,
        False,
        1e-4,
    )


@pytest.mark.study
def test_cascaded_tanks_tuned_on_the_training_record_alone(tanks_file):
    training = dpc.read_record(tanks_file, ["uEst"], ["yEst"])
    test = dpc.read_record(tanks_file, ["uVal"], ["yVal"])
    models = [dpc.tune_esn(training, seed=seed) for seed in range(5)]
    errors = [dpc.rmse(test.y[50:], m.simulate(test.u, test.y[:50])[50:])[0] for m in models]
    print("test RMSE in V:", np.round(errors, 3))
    assert np.median(errors) <= 0.45


def test_sparse_outputs_rule_out_feedback():
    u, y = (signal[:1500] for signal in slow_plant(0))
    sparse = np.where(np.arange(1500)[:, None] % 8 == 0, y, np.nan)
    model = dpc.tune_esn(u, sparse, n_units=30)
    assert dpc.r_squared(y[300:], model.simulate(u)[300:]) > 0.95
