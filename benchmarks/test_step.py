"""One step of PNMPC, MPC and DRTO, from a small loop to a whole unit."""

import copy
import gc
import importlib.util
import shutil
import time
import warnings
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dpcfast as dpc
from benchmarks import step_cases as cases
from benchmarks.conftest import REPEATS_AFTER_A_MISS, readable
from benchmarks.memory import resident_bytes
from benchmarks.step_rivals import DoMpc, PrecomputedQp

ROUNDS = 7


def controller(kind, case):
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        made = kind(case.model, **case.options)
    return lambda: copy.deepcopy(made)


@pytest.fixture
def compare(benchmark, report, timed):
    """Runs each contender's closed loop in turn. A step's time is its median over the rounds.

    `checks` gives rows of a label, a ratio and the least that it may be, from those times.
    """

    def run(title, case, makers, checks, rounds=ROUNDS):
        case = case if timed else replace(case, setpoints=case.setpoints[:3])

        def measured():
            runs = [
                [case.run(make()) for make in makers.values()]
                for _ in range(rounds if timed else 1)
            ]
            seconds = np.median([[each[0] for each in one] for one in runs], axis=0)
            return dict(zip(makers, seconds, strict=True)), [each[1] for each in runs[0]]

        times, inputs = benchmark.pedantic(measured, rounds=1)
        for left in range(REPEATS_AFTER_A_MISS * timed, -timed, -1):
            report(title)
            for name, each in times.items():
                report(
                    f"    {name:<24} median {readable(np.median(each)):>8}, "
                    f"worst {readable(each.max()):>8}"
                )
            rows = checks(times)
            for label, ratio, least in rows:
                report(
                    f"    {label:<48} {ratio:7.3g}×  must reach {least:.3g}×"
                    + "  MISSED" * (ratio < least)
                )
            if all(ratio >= least for _, ratio, least in rows):
                break
            assert left, rows
            times = measured()[0]
        return dict(zip(makers, inputs, strict=True))

    return run


def over(times, ours, theirs, figure=np.median):
    return float(figure(times[theirs]) / figure(times[ours]))


def mpc_beside_pnmpc(times):
    return "PNMPC's median over MPC's", over(times, "MPC", "PNMPC"), 0.5


LINEAR = {
    "2 × 2, fitted": (cases.small, 2),
    "2 × 2, the plant": (lambda: cases.small(fitted=False), 2),
    "4 × 8": (lambda: cases.unit(4, 8, horizon=60), 1),
    "10 × 20, limits bind": (cases.unit, 1),
    "10 × 20, none binds": (lambda: cases.unit(reach=0.005), 2),
    "10 × 20, none binds, the plant": (lambda: cases.unit(reach=0.005, fitted=False), 2),
}


@pytest.mark.parametrize("name", LINEAR)
def test_a_linear_model(compare, name):
    make, least = LINEAR[name]
    case = make()
    pnmpc = controller(dpc.PNMPC, case)
    makers = {
        "PNMPC": pnmpc,
        "precomputed QP + DAQP": lambda: PrecomputedQp(case.model, pnmpc()),
        "MPC": controller(dpc.MPC, case),
    }

    def checks(times):
        pair = times, "PNMPC", "precomputed QP + DAQP"
        return [
            ("the baseline's median over PNMPC's", over(*pair), least),
            ("the baseline's worst over PNMPC's", over(*pair, np.max), 0.5),
            mpc_beside_pnmpc(times),
        ]

    inputs = compare(f"Control step, {name}", case, makers, checks)
    assert_allclose(inputs["PNMPC"], inputs["precomputed QP + DAQP"], atol=1e-4)


@pytest.mark.skipif(not importlib.util.find_spec("do_mpc"), reason="do-mpc is not installed")
@pytest.mark.parametrize("fitted", [True, False])
def test_beside_do_mpc(compare, fitted):
    case = cases.small(fitted)
    case, pnmpc = replace(case, setpoints=case.setpoints[:100]), controller(dpc.PNMPC, case)
    makers = {"PNMPC": pnmpc, "do-mpc": lambda: DoMpc(case.model, pnmpc())}

    def checks(times):
        return [("do-mpc's median over PNMPC's", over(times, "PNMPC", "do-mpc"), 100)]

    inputs = compare(
        f"Control step, 2 × 2, {'fitted' if fitted else 'the plant'}",
        case,
        makers,
        checks,
        rounds=1,
    )
    assert_allclose(inputs["PNMPC"], inputs["do-mpc"], atol=1e-2)


def test_limits_that_cannot_be_held(compare, timed):
    feasible, case = cases.unit(), cases.impossible()
    makers = {"MPC": controller(dpc.MPC, case), "PNMPC": controller(dpc.PNMPC, case)}

    def checks(times):
        baseline = feasible.run(PrecomputedQp(feasible.model, controller(dpc.PNMPC, feasible)()))[0]
        ratio = float(np.median(baseline) / times["MPC"].max())
        return [("the baseline's feasible median over MPC's worst", ratio, 1 / 50)]

    inputs = compare("Control step, 10 × 20, impossible limits", case, makers, checks, rounds=3)
    assert np.abs(inputs["MPC"]).max() <= 1


@pytest.mark.parametrize("solver", ["osqp", "daqp"])
@pytest.mark.parametrize("make", [cases.unit, cases.impossible])
def test_a_step_left_to_the_general_solver(benchmark, report, timed, make, solver):
    case = make() if timed else cases.small()
    made = dpc.PNMPC(case.model, solver=solver, **case.options)
    twin, start = copy.deepcopy(made), time.perf_counter()
    made._kernel.write(cycling_iterations=0)  # as if the compiled solver had failed
    u = benchmark.pedantic(made.step, (case.plant.measure(), case.setpoints[0]), rounds=1)
    seconds = time.perf_counter() - start
    if made.status == "ok":
        assert_allclose(u, twin.step(case.plant.measure(), case.setpoints[0]), atol=1e-5)
    if timed:
        report(f"By {solver}, 10 × 20, {make.__name__}: {readable(seconds)}, {made.status}")
        assert seconds < 1


class Rollout:
    """A yardstick that follows the machine's speed: the model's own free run over a long log."""

    def __init__(self, case, samples):
        self.model, self.u = case.model, np.tile(np.array(case.options["u0"], float), (samples, 1))
        self.stepper = case.model.stepper(self.u[0])

    def step(self, y, setpoint):
        self.stepper.rollout(self.u)
        return self.u[0]


# With the time that a step may take, in free runs of 400 samples. Each is the time of the step in
# Python, at commit 2c549cc, divided by the speed-up that was asked for.
NONLINEAR = {
    "NARMAX": (
        lambda: cases.well(dpc.NARMAX(output_lags=2, input_lags=2, degree=2, n_terms=12)),
        1.4,
    ),
    "100 ESN units": (lambda: cases.well(dpc.ESN(100, leak=0.1)), 0.54),
    "the reactor's equations": (cases.reactor, 1.63),
}


@pytest.mark.parametrize("name", NONLINEAR)
def test_a_nonlinear_model(compare, name):
    make, most = NONLINEAR[name]
    case = make()
    makers = {kind.__name__: controller(kind, case) for kind in (dpc.PNMPC, dpc.MPC)}
    makers["free run"] = lambda: Rollout(case, 400)

    def checks(times):
        ratio = over(times, "PNMPC", "free run")
        return [
            ("a free run of 400 samples over PNMPC's median", ratio, 1 / most),
            mpc_beside_pnmpc(times),
        ]

    inputs = compare(f"Control step, {name}", case, makers, checks)
    assert 0 < np.abs(np.diff(inputs["PNMPC"], axis=0)).max() <= case.options["du_max"]


@pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")
def test_beside_a_compiled_real_time_iteration(compare, tmp_path):
    """The aim of being level is not met: we call the equations, and the rival inlines them."""
    pytest.importorskip("casadi")
    from benchmarks.reactor_rival import RealTimeIteration

    case, rival = cases.reactor(), "CasADi's C + DAQP"
    makers = {kind.__name__: controller(kind, case) for kind in (dpc.PNMPC, dpc.MPC)}
    makers[rival] = RealTimeIteration(case.plant, makers["PNMPC"](), tmp_path).started

    def checks(times):
        return [
            (f"the rival's median over {ours}'s", over(times, ours, rival), 0.5)
            for ours in ("PNMPC", "MPC")
        ]

    inputs = compare("Control step, the reactor's equations, with a rival", case, makers, checks)
    assert_allclose(inputs["PNMPC"], inputs[rival], atol=2e-3)


def test_the_default_mpc_on_the_demos_network(compare):
    case = cases.demo()
    mpc = controller(dpc.MPC, case)
    like = replace(case, options=case.options | {"horizon": mpc().horizon, "moves": mpc().moves})

    def checks(times):
        return [("PNMPC's median over MPC's", over(times, "MPC", "PNMPC"), 1 / 1.5)]

    makers = {"MPC": mpc, "PNMPC": controller(dpc.PNMPC, like)}
    title = f"Control step, 300 ESN units, horizon {mpc().horizon}"
    inputs = compare(title, case, makers, checks, rounds=3)
    assert 0 < np.abs(np.diff(inputs["MPC"], axis=0)).max() <= 0.2


def test_drto(compare):
    """At 24c19c6 it took 14 free runs, and the aim is a quarter of that."""
    case = replace(cases.reactor(), setpoints=np.full((40, 3), np.nan))

    def make():
        def cost(y, u):
            return (1.657e-4 * u[:, 1]) ** 2 - 2.009 * y[:, 1]

        return dpc.DRTO(case.plant, cost, u0=[72, 128], y_max=[np.inf, np.inf, 140])

    def checks(times):
        return [
            (
                "a free run of 400 samples over DRTO's median",
                over(times, "DRTO", "free run"),
                4 / 14,
            )
        ]

    inputs = compare(
        "DRTO step, the reactor",
        case,
        {"DRTO": make, "free run": lambda: Rollout(case, 400)},
        checks,
    )
    assert np.ptp(inputs["DRTO"], axis=0).max() > 0


@pytest.mark.parametrize("kind", [dpc.PNMPC, dpc.MPC])
@pytest.mark.parametrize("size", [(10, 20, 100), (10, 20, 1000), (30, 60, 100)])
def test_time_and_memory_at_larger_sizes(benchmark, report, timed, size, kind):
    case = cases.unit(*(size if timed else (2, 3, 60)), fitted=False)
    gc.collect()
    before, start = resident_bytes(), time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        made = kind(case.model, **case.options)
    setting_up, grown = time.perf_counter() - start, resident_bytes() - before
    held = sum(each.nbytes for each in made._kernel._live.values())
    seconds, inputs = benchmark.pedantic(lambda: case.run(made), rounds=1)
    assert np.abs(np.diff(inputs, axis=0)).max() == pytest.approx(0.1)
    if timed:
        report(
            f"{kind.__name__}, {size[0]} × {size[1]}, horizon {size[2]}: "
            f"median {readable(np.median(seconds))}, "
            f"worst {readable(seconds.max())}, set up in {readable(setting_up)}; "
            f"holds {held / 1e6:.3g} MB, and the process grew by {grown / 1e6:.3g} MB"
        )
