import copy
import functools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import dpcfast as dpc
from dpcfast import _core
from dpcfast.models.narmax import _equations
from tests.polynomials import known_system, printed_value, step_test

RECORD = step_test(dpc.plants.VanDeVusse(), 30, 20, seed=0)
FIXED = {
    "output_lags": 2,
    "input_lags": 2,
    "degree": 2,
    "n_terms": 12,
    "centre": True,
    "refine": False,
    "cross_outputs": True,
}
VARIANTS = {
    "coupled": {},
    "apart": {"cross_outputs": False, "centre": False, "degree": 3},
    "linear": {"degree": 1, "n_terms": "all"},
    "quartic": {"degree": 4, "output_lags": 1, "input_lags": 1},
    "noise": {"noise_lags": 3, "n_noise_terms": 2},
    "feedthrough": {"feedthrough": True, "centre": False, "include": ["q[k]*Ca[k-1]"]},
    "coordinates": {"coordinates": ["sqrt(q)", "T_K**2/q"], "dead_time": [0, 1]},
}


@functools.cache
def fitted(variant, instruction_set):
    return dpc.NARMAX(**FIXED | VARIANTS[variant]).fit(RECORD)


@pytest.fixture(params=VARIANTS)
def narmax(request, instruction_set):
    return fitted(request.param, instruction_set)


def by_name(u, y):
    q, jacket = u.T
    signals = {"q": q, "T_K": jacket, "(sqrt(q))": np.sqrt(q), "(T_K**2/q)": jacket**2 / q}
    signals |= dict(zip(RECORD.output_names, y.T.copy(), strict=True))
    return signals | {f"e({name})": np.zeros(len(u)) for name in RECORD.output_names}


def plain_run(model, y, start, stop):
    """Filter the measurements up to `start`, and run free from there, by the printed terms."""
    signals = by_name(RECORD.u, y)
    for k in range(model._starting_rows(), stop):
        for name in RECORD.output_names:
            value = printed_value(model, name, signals, k)
            if k >= start or np.isnan(signals[name][k]):
                signals[name][k] = value
            signals[f"e({name})"][k] = signals[name][k] - value
    return np.array([signals[name][start:stop] for name in RECORD.output_names]).T


def test_the_free_run_follows_the_printed_terms(narmax):
    y = narmax.simulate(RECORD.u[:50], RECORD.y[:9])
    assert_allclose(y[:9], RECORD.y[:9])
    assert_allclose(y[9:], plain_run(narmax, RECORD.y, 9, 50), rtol=1e-9)


def test_the_prediction_restarts_from_the_measurements_and_bridges_gaps(narmax):
    y = RECORD.y[:25].copy()
    y[13, 1] = y[20] = np.nan
    expected = [plain_run(narmax, y, start, min(start + 7, 25)) for start in (7, 14, 21)]
    assert_allclose(narmax.predict(RECORD.u[:25], y, horizon=7)[7:], np.vstack(expected), rtol=1e-9)


def test_stepping_equals_the_free_run(narmax):
    u, stepper = RECORD.u[:70], narmax.stepper([60, 120])
    assert_allclose(stepper.output(), narmax.stepper([60, 120]).step([60, 120]), rtol=1e-9)
    rollout, stepped = stepper.rollout(u).y, np.array([stepper.step(row) for row in u])
    assert_allclose(stepped, rollout, rtol=1e-12)
    # With feedthrough a stepper's outputs have the last input in force, and the log's the next.
    is_held = (u[1:] == u[:-1]).all(axis=1) | (not narmax.options["feedthrough"])
    assert_allclose(stepped[:-1][is_held], narmax.simulate(u, u0=[60, 120])[1:][is_held], rtol=1e-9)


def test_sensitivities_match_finite_differences(narmax):
    stepper, plan = narmax.stepper([60, 120]), RECORD.u[15:45]
    stepper.step([70, 140])
    sensitivity = stepper.rollout(plan, moves=3, block=4, inputs=[1, 0]).sensitivity
    for move, column in np.ndindex(3, 2):
        nudge = np.zeros_like(plan)
        nudge[4 * move :, 1 - column] = 1e-3
        slope = (stepper.rollout(plan + nudge).y - stepper.rollout(plan - nudge).y) / 2e-3
        assert_allclose(sensitivity[:, :, move, column], slope, rtol=1e-6, atol=1e-8)


def test_a_saved_or_copied_model_or_stepper_is_the_same(narmax, tmp_path):
    narmax.save(tmp_path / "model.npz")
    for twin in (
        dpc.load(tmp_path / "model.npz"),
        pickle.loads(pickle.dumps(narmax)),
        copy.deepcopy(narmax),
    ):
        assert_array_equal(
            twin.predict(RECORD.u, RECORD.y, 5), narmax.predict(RECORD.u, RECORD.y, 5)
        )
        assert_array_equal(twin.simulate(RECORD.u[:30]), narmax.simulate(RECORD.u[:30]))
        assert (str(twin), twin.options, twin.structure_) == (
            str(narmax),
            narmax.options,
            narmax.structure_,
        )
    stepper = narmax.stepper()
    stepper.step([50, 150])
    twins = [copy.deepcopy(stepper), pickle.loads(pickle.dumps(stepper))]
    assert_array_equal([twin.step([90, 100]) for twin in twins], [stepper.step([90, 100])] * 2)


def test_it_prints_as_an_equation_with_an_err_table():
    u = np.random.default_rng(0).uniform(40, 60, 300)
    record = dpc.Record(
        u,
        100 + 2 * np.roll(u - 50, 1) - 0.25 * np.roll(u - 50, 2) ** 2,
        input_names=["feed"],
        output_names=["T"],
    )
    model = dpc.NARMAX(output_lags=0, input_lags=2, degree=2, n_terms=3, centre=True).fit(record)
    origin = model.origins_["T"]
    equation, where, _, header, first, *_, last = str(model).splitlines()
    assert equation.startswith("T'[k] = 2*feed'[k-1] - 0.25*feed'[k-2]^2 + ")
    assert float(equation.split()[-1]) == pytest.approx(100 - origin)
    assert where == f"where feed' = feed - 50, T' = T - {origin:g}"
    assert header.split() == ["T", "coefficient", "ERR", "%", "sum", "%"]
    assert first.split()[:2] == ["feed'[k-1]", "2"]
    assert last.split()[-1] == "100.0000"


def test_a_diverging_run_says_at_which_sample():
    u, y = known_system(300, 0)
    model = dpc.NARMAX(output_lags=2, input_lags=2, degree=2, n_terms=4, centre=False).fit(u, y)
    wild = np.r_[np.zeros(40), np.full(200, -30.0)]
    with pytest.raises(dpc.DivergenceError, match=r"diverged at sample \d+") as caught:
        model.simulate(wild)
    sample = caught.value.sample
    assert 40 < sample < 60
    assert np.abs(model.simulate(wild[:sample])).max() > 1e5
    with pytest.raises(dpc.DivergenceError, match=f"sample {sample}"):
        model.predict(wild, 0 * wild, horizon=100)
    stepper = model.stepper(0)
    before = [stepper.step(value) for value in wild[: sample - 1]][-1]
    with pytest.raises(dpc.DivergenceError):
        stepper.step(-30)
    assert_array_equal(stepper.output(), before)


def test_runs_shorter_than_the_lags_and_an_integrator_work():
    u = np.random.default_rng(0).normal(0.1, 1, 200)
    y = np.r_[0, 0, 0, np.cumsum(u)[:-3]]
    model = dpc.NARMAX.arx(1, 1, dead_time=2).fit(u, y)
    assert_allclose(model.predict(u[:2], y[:2])[:, 0], y[:2], atol=1e-12)
    assert_allclose(model.simulate(u, y[:1], u0=0)[:, 0], y, atol=1e-8)


@pytest.mark.parametrize("pole", [1, 1.01])
@pytest.mark.parametrize("u0", [1e-3, 1])
def test_only_an_output_with_no_rest_starts_at_its_mean(pole, u0):
    u = np.random.default_rng(0).normal(size=200)
    y = np.c_[lfilter([0, 1], [1, -0.5], u), lfilter([0, 1], [1, -pole], u)]
    assert_allclose(dpc.NARMAX.arx(1, 1).fit(u, y).stepper(u0).output(), [2 * u0, y[:, 1].mean()])


@pytest.mark.parametrize("coordinates", [None, ["log(q)", "T_K/q"]])
def test_pnmpc_controls_the_reactor_on_it(coordinates):
    model = dpc.NARMAX(**FIXED | {"refine": True, "horizon": 20, "coordinates": coordinates}).fit(
        RECORD
    )
    mpc = dpc.PNMPC(
        model,
        u0=[72, 128],
        horizon=20,
        output_weight=[1, 0, 1],
        u_min=[20, 70],
        u_max=[130, 185],
        du_max=10,
    )
    log = dpc.run_loop(dpc.plants.VanDeVusse(), mpc, np.tile([2.0, np.nan, 140], (150, 1)))
    assert set(log.status) == {"ok"}
    assert_allclose(log.y[-1, [0, 2]], [2.0, 140], rtol=1e-4)


@pytest.mark.parametrize("n_samples", [2000, 20_011])
def test_a_long_run_in_lanes_is_exactly_the_plain_run(narmax, n_samples, monkeypatch):
    u = np.resize(RECORD.u, (n_samples, 2))
    quick = [narmax.simulate(u), narmax.simulate(u, RECORD.y[:7])]
    monkeypatch.setattr(_equations, "_LONG_RUN", np.inf)
    assert_array_equal(quick, [narmax.simulate(u), narmax.simulate(u, RECORD.y[:7])])


@pytest.mark.parametrize(
    ("pole", "in_lanes"), [(0.0, True), (0.6, True), (0.95, True), (0.9995, False)]
)
def test_lanes_serve_only_a_model_that_forgets_in_time(instruction_set, pole, in_lanes):
    u = np.random.default_rng(0).normal(size=(9001, 1))
    y = lfilter([0, 1], [1, -pole], u, axis=0)
    model = dpc.NARMAX.arx(1, 1).fit(u, y)
    equations = model._fitted.equations
    kernel, coef = equations.polynomial.kernel, equations.polynomial.coef
    assert kernel.simulate(coef, equations.origins, u, y[:1], None, None, True)[2] == in_lanes
    assert_allclose(model.simulate(u, y[:1]), y, atol=1e-7)


@pytest.mark.parametrize("seed", range(12))
def test_lanes_give_the_plain_run_of_any_stable_polynomial(instruction_set, seed):
    rng = np.random.default_rng(seed)
    inputs, outputs, degree = rng.integers(1, 5, 3)
    counts, rows, memory = rng.integers(0, 7, outputs) + 1, rng.integers(6000, 9000), 1 + 3 * seed
    shape = (counts.sum(), degree)
    channels = rng.integers(1 + inputs + 2 * outputs, size=shape)
    # A constant in each equation: runs that only decay towards zero never agree to the bit.
    channels[counts.cumsum() - 1] = 0
    factors = np.dstack([channels, rng.integers(1, 1 + memory, shape) * (channels > 0)])
    kernel = _core.Polynomial(inputs, counts.tolist(), factors)
    coef, origins = rng.uniform(-0.05, 0.05, counts.sum()), rng.uniform(1, 2, (2, inputs + outputs))
    u, given = rng.uniform(1, 2, (rows, inputs)), rng.uniform(1, 2, (1 + seed**3, outputs))
    quick, plain = (kernel.simulate(coef, origins, u, given, None, None, x) for x in (True, False))
    assert (quick[1:], plain[1:]) == ((-1, True), (-1, False))
    assert_array_equal(quick[0], plain[0])


def test_a_long_run_names_the_sample_at_which_it_diverges():
    u = np.random.default_rng(0).normal(size=(9000, 1))
    model = dpc.NARMAX.arx(1, 1).fit(u, lfilter([0, 1], [1, -0.5], u, axis=0))
    u[7000] = 1e12
    with pytest.raises(dpc.DivergenceError, match="sample 7001"):
        model.simulate(u)
