"""A call that works for every public entry. The tests spoil one argument at a time."""

import functools
import inspect
import threading
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

import dpcfast as dpc
from tests.robustness import subjects
from tests.robustness.subjects import FEATURES, GAIN, LABELS, LIMITS, U0, Y0, U, Y, made

# Every other public name, and every method that takes an argument, must have a case.
EXEMPT = {
    "results, which only the library makes": [
        *("ClassificationReport", "CoordinateSearch", "Design", "DivergenceError", "LoopLog"),
        *("LoopTotals", "ResidualTests", "Rollout", "Selection", "Status", "Certificate"),
        *("ConservatismStudy", "GainEstimate", "ViolationRate", "Candidate", "Identification"),
        *("ModelChange", "ModelUpdate", "LoopAudit"),
        "Linearisation",
        "Export",
    ],
    "abstract, and tried through its subclasses": ["Plant"],
    "they take files, which tests/data spoils": ["read_record", "read_table"],
    "test_saved_state.py spoils what they take": ["load", "set_state"],
    "they draw finished results, too slowly to repeat": [
        "plot",
        "plot_singular_values",
        "write_report",
    ],
    "they need a server, and tests/loop spoils them": ["OpcUaPlant.apply", "OpcUaPlant.step"],
    "it always raises": ["ModelMatrix.fit"],
    "scikit-learn generates it": ["set_score_request"],
}
_TEST = {"u0": U0, "step_size": 0.1, "settling_time": 9.0, "y_min": Y0 - 1, "y_max": Y0 + 1}


@dataclass
class Case:
    """`owner` makes the object whose method `name` ends in; a function has none."""

    name: str
    arguments: Callable[[], dict]
    owner: Callable[[], object] | None = None
    is_slow: bool = False
    left_alone: tuple[str, ...] = ()

    def prepared(self):
        """The function to call, and the object that it acts on."""
        if self.name == "Stepper":
            return _OwnStepper, None
        if self.owner is None:
            first, *rest = self.name.split(".")
            module = next(each for each in (dpc, dpc.ic, dpc.plants) if first in each.__all__)
            return functools.reduce(getattr, rest, getattr(module, first)), None
        owner = self.owner()
        return getattr(owner, self.name.split(".")[-1]), owner

    def working_arguments(self):
        """Its arrays are rounded so that single precision holds them."""
        return {
            name: value.astype(np.float32).astype(float) if isinstance(value, np.ndarray) else value
            for name, value in self.arguments().items()
        }

    def argument_names(self):
        parameters = inspect.signature(self.prepared()[0]).parameters.values()
        named = {each.name for each in parameters if each.kind != each.VAR_KEYWORD}
        return sorted((named | self.arguments().keys()) - set(self.left_alone))


def function(name, /, is_slow=False, **arguments):
    return Case(name, lambda: arguments, is_slow=is_slow)


def method(name, owner=None, /, is_slow=False, **arguments):
    owner = owner or functools.partial(made, name.split(".")[0])
    return Case(name, lambda: arguments, owner, is_slow)


def _constructors():
    kinds = [*subjects.MODELS, *subjects.CONTROLLERS, *subjects.TESTS, *subjects.PLANTS[:-1]]
    for kind in [*kinds, "RLS", "Reservoir", "PLSDA"]:
        yield Case(kind, functools.partial(subjects.arguments_of, kind), is_slow=kind == "ODEPlant")


def _models():
    for kind in subjects.FITTED:
        yield method(f"{kind}.fit", u=U, y=Y)
    for kind in subjects.MODELS:
        yield method(f"{kind}.simulate", u=U[:9], y_start=Y[:3], u0=U0)
        yield method(f"{kind}.predict", u=U[:9], y=Y[:9], horizon=2)
        yield method(f"{kind}.residual_tests", u=U, y=Y, max_lag=3)
        yield method(f"{kind}.stepper", u0=U0)
        yield method(f"{kind}.linearise", u0=U0)
    for kind in [
        *subjects.MODELS,
        "RLS",
        "Reservoir",
        "PLSDA",
        "InverseController",
        *subjects.TESTS,
    ]:
        yield method(f"{kind}.save", path="saved.npz")
    yield function("NARMAX.arx", output_lags=1, input_lags=1, refine=False)
    yield function("NARMAX.fir", input_lags=2, refine=False)
    yield method("NARMAX.equation")
    yield method("ARX.gain_interval", confidence=0.9)
    yield method("ARX.step_interval", n_samples=9, confidence=0.9)
    yield method("Subspace.initial_state", u=U[:9], y=Y[:9])
    yield method("RLS.update", x=U0, y=Y0)
    yield method("RLS.update_many", x=U, y=Y)
    yield method("RLS.predict", x=U)
    yield method("Reservoir.reset", state=np.ones(9))
    yield method("Reservoir.step", u=U0)
    yield method("Reservoir.run", u=U, state=np.ones(9))
    yield method("PLSDA.fit", X=FEATURES, y=LABELS.tolist())
    for name in ("classify", "predict", "predict_proba", "reliability", "transform"):
        yield method(f"PLSDA.{name}", X=FEATURES)
    classes = {"model": dpc.PLSDA(1, folds=2), "X": FEATURES, "y": LABELS.tolist()}
    yield function("cross_classify", is_slow=True, folds=2, **classes)
    yield function("forward_regression", x=FEATURES, y=Y[1:31, 0], n_terms=2)
    fixed = {"input_scale": 0.2, "spectral_radius": 0.9, "bias_scale": 0.1, "feedback_scale": 0.2}
    yield function("tune_esn", u=U, y=Y, **subjects.MODEL_OPTIONS["ESN"], **fixed)
    once = {"families": ["subspace"], "feedthrough": False, "dead_time": 0, "time_budget": 1e-9}
    yield Case(
        "identify",
        lambda: {"u": U, "y": Y, "jobs": 1, **once},
        is_slow=True,
        left_alone=("jobs", "time_budget"),
    )
    yield Case("run_many", lambda: {"function": repr, "cases": [1, 2]}, left_alone=("jobs",))
    structure = subjects.MODEL_OPTIONS["NARMAX"]
    yield function(
        "search_coordinates",
        is_slow=True,
        u=U,
        y=Y,
        built_in=False,
        candidates=[["u1", "u2^2"]],
        **structure,
    )


def _matrices():
    for kind in ("Subspace", "ProcessModel", "ModelMatrix"):
        yield method(f"{kind}.to_matrix", u0=U0)
    pair = {"output": "y1", "input": "u2"}
    yield method("ModelMatrix.replace", path=subjects.PATH, **pair)
    yield method("ModelMatrix.scale", factor=2.0, **pair)
    yield method("ModelMatrix.remove", **pair)
    yield method("ModelMatrix.select", inputs=[1, 0], outputs=["y2"])
    yield method("ModelMatrix.rename", names={"u1": "valve"})
    yield Case(
        "ModelMatrix.merge", lambda: {"other": made("ProcessModel")}, lambda: made("ModelMatrix")
    )
    yield method("ModelMatrix.with_options", u0=Y0, dt=0.5, output_range=np.array([0.0, 1.0]))
    yield method("ModelMatrix.collinear_outputs", most_condition=2.0)
    yield method("ModelMatrix.write_table", path="paths.csv")
    yield function("TransferFunction", gain=2.0, lags=U0, leads=Y0[:1], dead_time=0.5)
    yield method("TransferFunction.step_response", lambda: subjects.PATH, n_samples=5, dt=0.5)
    for library in ("control", "scipy"):
        export = getattr(subjects.PATH, f"to_{library}")
        yield method(f"TransferFunction.to_{library}", lambda: subjects.PATH, dt=0.5)
        yield Case(f"TransferFunction.from_{library}", lambda e=export: {"system": e(pade=1)})


def _plants_and_steppers():
    def with_input(name, arguments):
        kind = name.split(".")[0]
        return Case(name, lambda: arguments(subjects.input_of(kind)), lambda: made(kind))

    for kind in subjects.PLANTS:
        yield with_input(f"{kind}.step", lambda u: {"u": u})
        yield with_input(f"{kind}.simulate", lambda u: {"u": np.array([u, u, u])})
        yield Case(f"{kind}.reset", lambda k=kind: {"state": made(k).state}, lambda k=kind: made(k))
        if kind != "LinearPlant":
            yield Case(
                f"{kind}.set_parameters", lambda k=kind: made(k).parameters, lambda k=kind: made(k)
            )
    for kind in ("LinearPlant", "VanDeVusse", "selected plant"):
        yield with_input(f"{kind}.settle", lambda u: {"u": u})
        yield with_input(f"{kind}.stepper", lambda u: {"u0": u})
        yield method(f"{kind}.select", inputs=[0], outputs=[1])
    for kind in subjects.STEPPERS:
        yield with_input(f"{kind}.step", lambda u: {"u": u})
        yield with_input(f"{kind}.rollout", lambda u: {"u": np.array([u] * 4), "moves": 2})
    yield function("LinearPlant.from_lags", gain=GAIN, time_constant=GAIN**2, dead_time=GAIN**2)
    yield method("LinearPlant.impulse_response", lags=4)
    yield function("published", name="wood_berry_column", dt=60)
    yield function("Stepper", input_span=U0, output_span=Y0)


class _OwnStepper(dpc.Stepper):
    def output(self):
        return np.zeros(len(self.output_span))

    def step(self, u):
        return self.output()


def _control():
    for kind in subjects.CONTROLLERS:
        sized = functools.partial(subjects.sized_for, kind)
        yield method(f"{kind}.step", y=sized(Y0), setpoint=None if kind == "DRTO" else sized(U0))
        yield method(f"{kind}.to_manual", u=sized(Y0))
        yield method(f"{kind}.report_applied", u=sized(Y0))
        yield method(f"{kind}.restart", u0=sized(Y0))
        names = ["u_min", "u_max"] + ["du_max"] * (kind != "IMC")
        limits = {name: sized(LIMITS[name]) for name in names}
        yield method(f"{kind}.configure", **limits)
    for kind in ("MPC", "PNMPC", "DRTO"):
        owner = functools.partial(made, kind)
        yield Case(f"{kind}.set_model", lambda: {"model": made("Subspace")}, owner)
    yield Case("update_model", lambda: {"model": made("ProcessModel"), "record": U, "y": Y})
    yield Case("AdaptiveMPC", lambda: {"model": made("ProcessModel"), "u0": U0, "adapt": "apply"})
    yield method("AdaptiveMPC.step", _adaptive, y=Y0, setpoint=U0)
    yield Case("AdaptiveMPC.set_model", lambda: {"model": made("ModelMatrix")}, _adaptive)
    yield function("GuardedTest", **_TEST, accuracy=0.2, max_samples=50, du_max=0.1, dt=2.0, seed=0)
    yield method("GuardedTest.step", lambda: dpc.GuardedTest(**_TEST), y=Y0)
    yield function("audit_loop", op=U[:, 0], pv=Y[:, 0], setpoint=U[:, 1], dt=2.0)
    yield method("PNMPC with a disturbance.restart", _disturbed, u0=Y0[:1], d0=Y0[:1])
    yield function("PIDSettings", gain=2.0, integral_time=5.0, derivative_time=1.0, dt=0.5)
    yield Case(
        "pid_settings", lambda: {"model": made("Subspace"), "input": 0, "output": "y1", "u0": U0}
    )
    yield method(
        "PNMPC with a disturbance.step", _disturbed, y=Y0, setpoint=Y[:3], disturbance=U[:3, 1:]
    )
    yield function("InverseController.calm", **subjects.arguments_of("InverseController"))
    yield method("InverseController.pretrain", u=U, y=Y)
    yield Case(
        "InverseController.pretrain_on",
        lambda: {"model": made("ESN"), "n_samples": 60},
        lambda: made("InverseController"),
    )
    yield Case(
        "export_c", lambda: {"controller": made("PID"), "folder": "exported", "overwrite": True}
    )
    yield Case("run_loop", _loop, left_alone=("period",))  # it would rightly wait that long
    yield function("OpcUaPlant", url="opc.tcp://127.0.0.1", inputs=["i=1"], outputs=["i=2"])
    log = functools.cache(lambda: dpc.run_loop(made("LinearPlant"), made("IMC"), Y[:3]))
    yield method("LoopLog.between", log, start=1, stop=2)
    yield method("LoopLog.latency_percentiles", log, percents=np.array([50.0]))


def _adaptive():
    return dpc.AdaptiveMPC(made("ProcessModel"), **LIMITS)


def _disturbed():
    return dpc.PNMPC(made("NARMAX"), u0=0, horizon=4, disturbances=[1], d0=0)


def _loop():
    stop = threading.Event()  # for when n_samples is made endless
    pair = {"plant": made("LinearPlant"), "controller": made("IMC")}
    return pair | {"setpoints": Y[:3], "stop": stop, "before_sample": lambda k: k and stop.set()}


def _experiments():
    for name in ("binary_noise", "multisine", "prbs", "random_steps"):
        yield function(name, n_samples=40, low=-U0, high=U0)
    limits = {"gain": GAIN, "input_variance": U0, "output_variance": Y0}
    yield function("design_experiment", noise=Y0, **limits)
    yield function(
        "design_experiment",
        gain=GAIN,
        input_peak=U0,
        output_peak=Y0,
        noise=Y0,
        criterion="d-ic",
        n_samples=90,
    )
    design = functools.cache(lambda: dpc.design_experiment(**limits))
    yield method("Design.signals", design, n_samples=20, u0=U0)
    yield method("Design.samples_needed", design, noise=Y0)
    for kind, block in zip(subjects.TESTS, (8, 40), strict=True):
        yield method(f"{kind}.tell", y=Y[1 : block + 1], u=U[:block])
        yield Case(
            f"{kind}.run",
            lambda: {"plant": made("LinearPlant"), "noise": Y0, "max_samples": 3},
            functools.partial(made, kind),
        )


def _integral_controllability():
    uncertain = {"gain": GAIN, "information": 100 * np.eye(2), "radius": U0}
    yield function("certify", **uncertain)
    yield function("sample_plants", n_samples=20, **uncertain)
    yield function("violation_rate", n_samples=200, **uncertain)
    yield function("conservatism", gain=GAIN, information=np.eye(2), indices=U0, n_samples=50)
    yield function("eigenvalues", plant=GAIN, model=GAIN.T)
    yield function("holds", plant=GAIN, model=GAIN.T)
    yield function("estimate_gain", u=U, y=Y, lags=3)
    yield function("KnownGains", coefficients=GAIN[None], values=np.ones(1))
    yield function("KnownGains.fixed", gain=np.array([[np.nan, 0.5], [np.nan, np.nan]]))
    yield function("KnownGains.zeros", mask=[[False, True], [False, False]])


def _data():
    for name in ("mse", "r_squared", "rmse"):
        yield function(name, measured=Y, predicted=U)
    yield function("Record", u=U, y=Y)
    yield method("Record.split", lambda: dpc.Record(U, Y), fraction=0.5)
    yield function("Scaling", low=U0, span=Y0)
    yield method("Scaling.scale", lambda: dpc.Scaling(U0, Y0), values=U)
    yield method("Scaling.unscale", lambda: dpc.Scaling(U0, Y0), scaled=U)
    dimensions = {"a": "L", "b": "L"}
    yield function("DimensionlessGroups", dimensions=dimensions)
    groups = functools.partial(dpc.DimensionlessGroups, dimensions)
    yield method("DimensionlessGroups.evaluate", groups, table={"a": U0, "b": Y0})


CASES = [
    *_constructors(),
    *_models(),
    *_matrices(),
    *_plants_and_steppers(),
    *_control(),
    *_experiments(),
    *_integral_controllability(),
    *_data(),
]
