import copy
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import dpcfast as dpc
from dpcfast.models import run_along
from tests.export.exports import Compiled
from tests.models.matrix.paths import TF, heater, random_path, steps_of, true_step


def convolved(matrix, u):
    """The free run from rest at the operating point, by python-control's step responses."""
    moves, y = np.diff(u, axis=0, prepend=matrix.u0_[None]), np.tile(matrix.y0_, (len(u), 1))
    for i, j in np.ndindex(matrix.gain_.shape):
        if matrix[i, j]:
            step = true_step(matrix[i, j], len(u), matrix.dt_)
            y[:, i] += np.convolve(moves[:, j], step)[: len(u)]
    return y


@pytest.mark.parametrize("seed", range(8))
def test_it_simulates_and_steps_as_python_control_does(seed, instruction_set):
    rng = np.random.default_rng(seed)
    paths = {(y, u): random_path(rng, whole=seed % 2) for y in "yz" for u in "abc"}
    matrix = dpc.ModelMatrix(paths, dt=0.5, u0=[1, -2, 30], y0=[5, 100])
    u = matrix.u0_ + np.repeat(rng.normal(size=(12, 3)), 5, axis=0)
    expected, stepper = convolved(matrix, u), matrix.stepper()
    tolerance = {"rtol": 0, "atol": 1e-9 * np.abs(expected).max()}
    assert_allclose(matrix.simulate(u), expected, **tolerance)
    assert_allclose(stepper.rollout(u[:-1]).y, expected[1:], **tolerance)
    assert_allclose([stepper.step(row) for row in u[:-1]], expected[1:], **tolerance)


def test_it_rests_at_any_input():
    paths = {("y", "a"): TF(2, [5, (3, 0.4)], [7], 1.5), ("y", "b"): TF(-3, [-40], [2])}
    matrix = dpc.ModelMatrix(paths, u0=[1, 2], y0=10)
    assert_allclose(matrix.simulate(np.tile([2, 4], (30, 1)), u0=[2, 4]), 10 + 2 - 6)
    assert_allclose(matrix.to_matrix([2, 4]).y0_, 6)


def test_the_example_of_one_loop_is_controlled_in_any_units():
    def run(size):
        path = TF(0.8 / size, lags=[25], dead_time=6)
        matrix = dpc.ModelMatrix({("temp", "valve"): path}, dt=2, u0=40 * size, y0=70)
        plant = dpc.plants.LinearPlant.from_lags(0.9 / size, 28, 7, dt=2, u0=40 * size, y0=70)
        limits = {"u0": 40 * size, "u_min": 0, "u_max": 100 * size}
        controllers = dpc.MPC(matrix, **limits), dpc.PID(dpc.pid_settings(matrix), **limits)
        return [dpc.run_loop(copy.copy(plant), c, np.full(150, 80.0)).y for c in controllers]

    assert_allclose(np.array(run(1))[:, -1], 80, atol=0.01)
    assert_allclose(run(1e4), run(1), atol=1e-4)


def test_pid_settings_are_those_of_the_same_process_model():
    u = dpc.random_steps(300, hold=(10, 30))
    y = dpc.plants.LinearPlant.from_lags(2, 12, 3.4).simulate(u)
    process = dpc.ProcessModel().fit(u, y)
    own, expected = (dpc.pid_settings(each) for each in (process.to_matrix(), process))
    assert_allclose([own.gain, own.integral_time], [expected.gain, expected.integral_time])


def test_an_unstable_output_with_a_measured_disturbance_is_held_for_good():
    """Each path's own copy of the pole would overflow, while their sum stood still."""
    paths = {("y", "u"): TF(-1, [-10], dead_time=1), ("y", "d"): TF(-0.5, [-10, 3])}
    matrix = dpc.ModelMatrix(paths, dt=1, input_range=(-3, 3), output_range=(-3, 3))
    plant, mpc = matrix.stepper(), dpc.MPC(matrix, u0=0, disturbances=["d"], d0=0)
    for _ in range(3000):
        plant.step([*mpc.step(plant.output(), 0, disturbance=1), 1])
    assert mpc.status is dpc.Status.OK
    assert_allclose(plant.output(), 0, atol=1e-6)


@pytest.mark.parametrize("has_ranges", [True, False])
def test_it_joins_a_log_in_the_middle(has_ranges):
    matrix, rng = heater(), np.random.default_rng(0)
    u = matrix.u0_ + dpc.random_steps(700, low=[-20, -5], high=[20, 5], hold=(5, 30))
    y = matrix.simulate(u) + 0.05 * rng.normal(size=(700, 2))
    if not has_ranges:
        matrix = matrix.with_options(input_range=None, output_range=None, noise=0)
    record = dpc.Record(u[300:], y[300:], dt=2)
    for horizon in (None, 1, 10):
        errors = run_along(matrix, record, horizon) - record.y
        assert np.sqrt(np.mean(errors[100:] ** 2)) < 0.07  # the noise is 0.05


def test_its_prediction_follows_an_unstable_plant_and_a_wrong_level():
    matrix = dpc.ModelMatrix({("y", "u"): TF(-1, [-10], dead_time=1)}, dt=1)
    plant, rng, rows = matrix.stepper(), np.random.default_rng(0), []
    for setpoint in np.repeat(rng.normal(size=30), 20):
        y = plant.output() + 0.01 * rng.normal()
        rows.append([3 * (setpoint - y[0]), y[0]])
        plant.step(rows[-1][0])
    u, y = np.transpose(rows)
    assert np.abs(matrix.predict(u, y + 4, 5)[150:, 0] - y[150:] - 4).max() < 0.1


def test_edits_return_a_new_matrix():
    matrix, before = heater(), heater().options
    typed = TF(0.5, [9])
    edited = matrix.replace("level", "valve", typed).scale("temp", "valve", 1.5).remove(0, "feed")
    assert_allclose(edited.gain_, [[1.2, 0], [0.5, 0.002]])
    assert matrix.replace("temp", "feed", None).options == matrix.remove("temp", "feed").options
    assert matrix.options == before

    part = edited.select(inputs=["feed", "valve"], outputs=["level"]).rename({"valve": "FC1"})
    assert (part.input_names_, part["level", "FC1"]) == (("feed", "FC1"), typed)
    assert_array_equal([part.u0_, part.input_scaling_.span], [[12.5, 40], [15, 100]])
    assert_array_equal(matrix.with_options(u0={"feed": 10}).u0_, [40, 10])
    coarse = steps_of(matrix.with_options(dt=4), 10)
    assert_allclose(coarse, steps_of(matrix, 20)[1::2], atol=1e-12)


def test_merging_takes_paths_and_new_signals_from_a_fitted_model():
    u = dpc.random_steps(400, 2, hold=(10, 30))
    y = dpc.plants.LinearPlant.from_lags([[0.9, 3]], 20, dt=4).simulate(u)
    names = {"input_names": ["valve", "steam"], "output_names": ["temp"]}
    merged = heater().merge(dpc.Subspace(1).fit(dpc.Record(u, y, dt=4, **names)))
    assert merged.input_names_ == ("valve", "feed", "steam")
    assert_allclose(merged.gain_, [[0.9, -0.4, 3], [0, 0.002, 0]], rtol=1e-5)
    assert_allclose([*merged["temp", "steam"].lags, merged.dt_], [20, 2], rtol=1e-4)
    assert_allclose(merged.u0_, [40, 12.5, u[:, 1].mean()])


def test_it_survives_saving_and_copying(tmp_path):
    matrix = heater()
    matrix.save(tmp_path / "unit.npz")
    for twin in (dpc.load(tmp_path / "unit.npz"), pickle.loads(pickle.dumps(matrix))):
        assert twin.options == matrix.options
    assert dpc.ModelMatrix(**matrix.options).options == matrix.options


def test_it_shows_interaction():
    def of(gain, **options):
        paths = {(f"y{i}", f"u{j}"): TF(each, [9]) for (i, j), each in np.ndenumerate(gain)}
        return dpc.ModelMatrix(paths, **options)

    wood_berry = of([[12.8, -18.9], [6.6, -19.4]], input_range=(0, 2), output_range=(0, 10))
    assert_allclose(wood_berry.scaled_gain_, wood_berry.gain_ / 5)
    assert_allclose(wood_berry.relative_gains_[0], [2.01, -1.01], atol=0.005)
    assert not wood_berry.collinear_outputs()

    gain = np.array([[87.8, -86.4], [108.2, -109.6]])
    ((*pair, condition),) = of(gain).collinear_outputs()
    assert pair == ["y0", "y1"]
    assert condition == pytest.approx(np.linalg.cond(gain / np.hypot(*gain.T)[:, None]))
    assert "y0 and y1" in str(of(gain))
    assert "35.07" in str(of(gain))
    assert "singular" in str(of([[1, 2], [2, 4]]))
    # Beside an integrator, a path that settles has no say in the long run.
    assert_allclose(
        heater().replace("level", "valve", TF(5, [3])).relative_gains_, np.eye(2), atol=1e-12
    )


def test_the_plot_has_each_step_response(tmp_path):
    matrix = heater().rename({"temp": "a $ \\b $"})
    panels = np.reshape(matrix.plot(tmp_path / "steps.png").axes, (2, 2))
    assert panels[0, 0].lines[-1].get_ydata()[-1] == pytest.approx(0.8 * 100, rel=0.02)
    assert panels[1, 0].texts[0].get_text() == "no path"


def test_an_exported_controller_moves_as_in_python(tmp_path):
    options = {"u0": [40, 12.5], "u_min": [0, 5], "u_max": [100, 20]}
    python, plant = dpc.MPC(heater(), **options), heater().scale("temp", "valve", 1.2).stepper()
    compiled = Compiled(python, tmp_path)
    for _ in range(60):
        u = python.step(plant.output(), [75, 51])
        assert_allclose(compiled.step(plant.output(), [75, 51]), u, atol=1e-7)
        plant.step(u)
    assert abs(plant.output()[0] - 75) < 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda m: m["tmp", "valve"], r"output names 'tmp', but the outputs are \['temp'"),
        (lambda m: m.replace("temp", "valve", 3), "must be a TransferFunction or None"),
        (lambda m: m.rename({"valve": "feed"}), "distinct"),
        (lambda m: m.rename({"pump": "p"}), "names 'pump'"),
        (lambda m: m.select(inputs=[]), "at least one"),
        (lambda m: m.with_options(u0={"pump": 1}), "u0 names 'pump'"),
        (lambda m: m.with_options(dt=1e-3), "from 'valve' to 'temp' has a dead time of 6000"),
        (lambda m: m.merge(m.with_options(dt=None)), "in samples"),
        (lambda m: m.fit([1], [1]), "is not fitted"),
        (lambda m: m.plot(reference=m), "error bands"),
        (lambda m: dpc.ModelMatrix({"temp": TF(1)}), "two names"),
        (lambda m: dpc.ModelMatrix({}), "at least one input"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make(heater())
