"""What `dpcfast fit` makes of logs that show more than their plant. All but one are simulated."""

import json

import numpy as np
import pytest
from scipy.signal import lfilter

import dpcfast as dpc
from dpcfast.audit import screened
from dpcfast.cli import main
from examples.loop_audits import simulated

GAIN, LAG, DELAY = -1.7, 14, 3
STEPS = dpc.random_steps(700, low=30, high=45, hold=(40, 80), seed=4)[:, 0]


def plant(u, before=None):
    rest, pole = u[0] if before is None else before, np.exp(-1 / LAG)
    y = lfilter([0] * (DELAY + 1) + [GAIN * (1 - pole)], [1, -pole], u - rest)
    return 210 + y + np.random.default_rng(1).normal(0, 0.05, len(u))


@pytest.fixture
def fit(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(u, y, *flags, time=None, setpoint=0):
        time = np.arange(len(u)) if time is None else time
        table = np.column_stack(np.broadcast_arrays(time, u, y, setpoint))
        np.savetxt("log.csv", table, "%.4f", ",", header="time,OP,PV,SP", comments="")
        return fitted("log.csv", *flags)

    def fitted(path, *flags, names=("OP", "PV")):
        common = ["--inputs", names[0], "--outputs", names[1], "--jobs", "1", "--no-report"]
        main(["fit", str(path), *common, "--json", "--models", "process", "arx", *flags])
        result = json.loads(capsys.readouterr().out)
        return result | {"said": " ".join(result["warnings"])}

    run.file = fitted
    return run


def assert_is_the_plant(result):
    found = [result["process"][name] for name in ("gain", "time_constant", "dead_time")]
    assert found == pytest.approx([GAIN, LAG, DELAY], rel=0.06, abs=0.0)
    assert result["pid"]["gain"] < 0


def test_wild_readings_are_named_and_left_out(fit):
    y = plant(STEPS)
    y[[70, 333, 334, 650]] = 0, 260, 275, 150
    assert_is_the_plant(result := fit(STEPS, y))
    assert "rows 70, 333 to 334, 650 (counted" in result["said"]


@pytest.mark.parametrize(("end", "share"), [(np.minimum, 0.75), (np.maximum, 0.2)])
def test_a_sensor_at_the_end_of_its_range_is_not_believed(fit, end, share):
    limit = np.quantile(y := plant(STEPS), share).round()
    assert_is_the_plant(result := fit(STEPS, end(y, limit)))
    assert f"limit of {limit:g}" in result["said"]


def test_an_analysers_repeats_are_dropped(fit):
    assert_is_the_plant(result := fit(STEPS, plant(STEPS)[::7].repeat(7)))
    assert "analyser" in result["said"]


def test_one_step_of_a_noisy_measured_input_is_fitted_whole(fit):
    u = 20 + 3.0 * (np.arange(260) >= 55)
    assert_is_the_plant(result := fit(u + np.random.default_rng(2).normal(0, 0.1, 260), plant(u)))
    assert "no hold-out" in result["said"]


def test_a_step_at_the_first_time_stamp(fit):
    y = plant(u := np.full(150, 48.0), before=40)
    assert_is_the_plant(fit(np.r_[40, u], np.r_[y[0], y], time=np.r_[0, np.arange(150)]))
    assert "--input-before" in fit(u, y)["error"]
    assert_is_the_plant(fit(u, y, "--input-before", "40"))
    model = dpc.identify(u, y, u_before=40, families=["process"]).best
    assert model.gain_ == pytest.approx(GAIN, rel=0.03)


def test_backlash_is_named_with_its_size_and_is_not_fitted_as_a_lag(fit):
    u = 40 + np.repeat([0, 4, 8, 4, 0, -4, 0, 4, 0, 5], 70).astype(float)
    position = u.copy()
    for k in range(1, len(u)):
        position[k] = np.clip(position[k - 1], u[k] - 0.75, u[k] + 0.75)
    assert_is_the_plant(result := fit(u, plant(position)))
    assert "by about 1.5 of input" in result["said"]


def test_a_sticking_valve_gets_no_settings(fit):
    loop = simulated(0, "sticking", setpoints=["cascade"])
    result = fit(loop.op, loop.pv, "--setpoint", "SP", setpoint=loop.setpoint)
    assert "stick" in result["said"]
    assert result["pid"] is None


def as_logged(loop, how):
    rows, rng = np.arange(2, len(loop.op) - 2, 3), np.random.default_rng(0)
    op, pv = loop.op[rows], loop.pv[rows]
    if how == "apart":
        return loop.op[rows + rng.integers(-1, 2, len(rows))], pv
    if how == "rounded":
        return tuple(x.std() / 4 * np.round(4 * x / x.std()) for x in (op, pv))
    kept = [k for k in range(len(op)) if k % 2 == 0 or abs(op[k] - op[k - 1]) > op.std() / 3]
    return np.interp(np.arange(len(op)), kept, op[kept]), pv


@pytest.mark.parametrize("how", ["apart", "rounded", "compressed"])
@pytest.mark.parametrize("seed", [3, 7, 11, 15])
def test_a_loop_at_a_fixed_set_point_gets_no_settings_however_it_is_logged(fit, how, seed):
    result = fit(*as_logged(simulated(seed, n=3000, setpoints=["fixed"]), how))
    assert not result.get("pid")
    assert "unstable" not in result["said"]


def test_a_loop_whose_set_point_moves_gets_them(fit):
    loop = simulated(7, setpoints=["cascade"])
    assert fit(loop.op, loop.pv, "--setpoint", "SP", setpoint=loop.setpoint)["pid"]


@pytest.mark.parametrize(
    "y",
    [
        plant(STEPS),
        plant(STEPS).round(),
        2 * np.r_[STEPS[:2], STEPS[:-2]],
        lfilter([0, 0.1], [1, -1.7, 0.8], STEPS - STEPS[0]),
        plant(STEPS) + 0.002 * (plant(STEPS) - 200) ** 3,
    ],
    ids=["plain", "coarse", "quick and clean", "ringing", "curved"],
)
def test_a_sound_log_is_left_as_it_is(y):
    found = screened([dpc.Record(STEPS, y)], None, None, None)
    assert (found.notes, found.why_not_to_tune) == ([], None)
    np.testing.assert_array_equal(found.records[0].y[:, 0], y)


def test_a_quick_plants_answer_to_short_pulses_is_not_wild():
    u = 1.0 * (np.arange(600) % 97 == 50)
    y = np.roll(u, 4) + np.random.default_rng(0).normal(0, 0.01, 600)
    assert screened([dpc.Record(u, y)], None, None, None).notes == []


@pytest.mark.parametrize(
    ("options", "words"),
    [({"setpoint": np.ones(5)}, "setpoint"), ({"u_before": [1, 2]}, "u_before")],
)
def test_odd_options_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        dpc.identify(STEPS, plant(STEPS), **options)


@pytest.mark.study
def test_real_loops_get_no_settings_at_a_fixed_set_point_and_a_real_step_does(fit, data_folder):
    for path in sorted((data_folder / "loops").glob("[cip]*.csv")):
        result, setpoint = fit.file(path), dpc.read_table(path).get("SP")
        assert "unstable" not in result["said"], path.name
        assert not result.get("pid") or (setpoint is not None and np.ptp(setpoint)), path.name
    step = data_folder / "loops" / "test_refinery_reflux_step.csv"
    assert fit.file(step, names=("Reflux", "Tray47"))["pid"]
