"""A small working object of every kind, and a way to use each."""

import copy
import functools

import numpy as np

import dpcfast as dpc

GAIN = np.array([[1.0, 0.25], [-0.5, 1.0]])
U0, Y0 = np.array([0.25, 0.5]), np.array([0.5, 0.125])
LIMITS = {"u0": U0, "u_min": np.full(2, -2.0), "u_max": np.full(2, 2.0), "du_max": np.ones(2)}


def linear_plant():
    return dpc.plants.LinearPlant.from_lags(GAIN, 2.0, input_range=(-2, 2))


U = dpc.random_steps(120, 2, hold=(1, 6))
Y = linear_plant().simulate(U) + np.random.default_rng(0).normal(0, 0.01, U.shape)
LABELS = (U[:30, 0] > 0).astype(float)
FEATURES = np.hstack([U, Y])[:30]

PATH = dpc.TransferFunction(0.5, lags=[3, (2, 0.5)], leads=[-1], dead_time=1.5)
PATHS = {("y1", "u1"): PATH, ("y1", "u2"): -PATH, ("y2", "u2"): dpc.TransferFunction(1, [2])}

MODEL_OPTIONS = {
    "ARX": {"lags": 3, "signs": np.full((2, 2), np.nan), "settling_time": 50.0},
    "ESN": {"n_units": 9, "leak": 0.5, "ridge": 1e-3, "feedback": True},
    "NARMAX": {"output_lags": 1, "input_lags": 1, "degree": 2, "n_terms": 3, "refine": False},
    "Subspace": {"order": 2, "horizon": 4},
    "NeuralStateSpace": {"order": 2, "n_units": 2, "ridge": 1, "n_starts": 1, "dead_time": [1, 0]},
    "ProcessModel": {"lags": 1, "zero": False, "integrator": False, "dead_time": np.zeros((2, 2))},
}
FITTED = [*MODEL_OPTIONS, "Delayed"]
MODELS = [*FITTED, "ModelMatrix"]
CONTROLLERS = ["MPC", "PNMPC", "DRTO", "IMC", "InverseController", "PID"]
CASE_STUDIES = ["GasLiftNetwork", "GasLiftWell", "Riser", "VanDeVusse", "WellsAndRiser"]
PLANTS = [*CASE_STUDIES, "LinearPlant", "ODEPlant", "selected plant"]
STEPPERS = [f"{name} stepper" for name in (*MODELS, "LinearPlant", "VanDeVusse")]
TESTS = ["AdaptiveTest", "OrderTest"]


def cost(y, u):
    return ((y - 0.5) ** 2).sum(axis=1)


def rates(x, u, p):
    return u[0] - p[0] * x[0], u[1] - x[1]


def arguments_of(kind):
    """Of its constructor."""
    if kind in ("MPC", "PNMPC", "DRTO", "IMC"):
        return {
            "MPC": {"model": made("NARMAX"), "y_max": np.ones(2), "u_target": U0, **LIMITS},
            "PNMPC": {"model": made("ESN"), "horizon": 6, "y_max": np.ones(2), **LIMITS},
            "DRTO": {"model": made("Subspace"), "cost": cost, "horizon": 3, "moves": 1, **LIMITS},
            "IMC": {"model": made("Subspace"), "u0": U0, "u_max": LIMITS["u_max"]},
        }[kind]
    variances = {"u0": U0, "input_variance": np.full(2, 0.25), "output_variance": np.ones(2)}
    ranges = np.array([[-2.0, 2.0]] * 2)
    return {
        **{name: options | {"input_range": ranges} for name, options in MODEL_OPTIONS.items()},
        **{name: {} for name in CASE_STUDIES},
        "Delayed": {"model": dpc.ESN(**MODEL_OPTIONS["ESN"]), "dead_time": [2, 0]},
        "ModelMatrix": {"paths": PATHS, "u0": U0, "y0": Y0, "noise": Y0, "input_range": ranges},
        "PID": {"settings": dpc.PIDSettings(0.5, 2, 0.5)} | {k: v[:1] for k, v in LIMITS.items()},
        "RLS": {"n_features": 2, "n_outputs": 2, "initial_coef": GAIN},
        "Reservoir": {"n_inputs": 2, "n_units": 9, "input_scale": U0},
        "PLSDA": {"n_components": 2, "folds": 2},
        "InverseController": {"output_range": ranges, "n_units": 9, "exploration": 5, **LIMITS},
        "AdaptiveTest": variances | {"initial_samples": 8},
        "OrderTest": variances | {"horizon": 2, "block": 40},
        "LinearPlant": {"A": GAIN / 2, "B": GAIN, "C": GAIN, "D": GAIN, "u0": U0, "y0": Y0},
        "ODEPlant": {"rates": rates, "x0": Y0, "u0": U0, "dt": 1, "parameters": {"k": 1}},
    }[kind]


def class_of(kind):
    return getattr(dpc.plants if kind in PLANTS else dpc, kind)


@functools.cache
def _original(kind):
    if kind in STEPPERS:
        return made(kind.split()[0]).stepper()
    if kind == "selected plant":
        return made("VanDeVusse").select(outputs=[1, 0])
    subject = class_of(kind)(**arguments_of(kind))
    if kind == "PLSDA":
        return subject.fit(FEATURES, LABELS)
    return subject.fit(U, Y) if kind in FITTED else subject


def made(kind):
    """A fresh one, fitted if it is a model."""
    return copy.deepcopy(_original(kind))


def input_of(kind):
    """One that a plant or a stepper takes."""
    owner = kind.removesuffix(" stepper")
    return _original(owner).inputs if owner in PLANTS else U0


def sized_for(kind, samples):
    """A PID runs the first loop alone, where the other controllers run both."""
    return samples[..., :1] if kind == "PID" else samples


def plant_for(kind):
    plant = made("LinearPlant")
    return plant.select(inputs=[0], outputs=[0]) if kind == "PID" else plant


def _control(controller):
    """Whatever it holds, it gives a finite input and does not so much as warn."""
    known = {"disturbance": 0} if getattr(controller, "_measured", None) else {}
    measured = np.resize(Y, (2, len(controller.output_names)))
    setpoint = None if isinstance(controller, dpc.DRTO) else 0 * measured[0]
    try:
        with np.errstate(all="warn", under="ignore"):
            given = [controller.step(y, setpoint, **known) for y in measured]
    except Exception as error:
        raise AssertionError(f"a control step raised {error!r}") from error
    assert np.isfinite(given).all(), "a control step is not finite"
    return given


def use(subject):
    """A little of its ordinary work."""
    if hasattr(subject, "to_manual"):
        return _control(subject)
    if isinstance(subject, dpc.Model):
        model = subject if hasattr(subject, "dt_") else subject.fit(U, Y)
        u, y = U[:6, : len(model.input_names_)], Y[:6, : len(model.output_names_)]
        return str(model), model.simulate(u, y[:2]), model.predict(u, y, 2)
    if isinstance(subject, dpc.TransferFunction):
        return str(subject), subject.step_response(4)
    if isinstance(subject, dpc.PIDSettings):
        return str(subject), _control(dpc.PID(subject, u0=0))
    if isinstance(subject, dpc.PLSDA):
        fitted = subject if hasattr(subject, "classes_") else subject.fit(FEATURES, LABELS)
        return fitted.predict_proba(FEATURES[:3]), fitted.classify(FEATURES[:3])
    if isinstance(subject, dpc.plants.Plant):
        return subject.measure(), subject.step(subject.inputs)
    if isinstance(subject, dpc.Stepper):
        u = np.full(len(subject.input_span), 0.5)
        return subject.rollout([u, u], moves=1), subject.step(u)
    if isinstance(subject, dpc.RLS):
        return subject.update_many(U[:3], Y[:3])
    if isinstance(subject, dpc.Reservoir):
        return subject.step(U0)
    if isinstance(subject, dpc.AdaptiveTest | dpc.OrderTest):
        return subject.tell(subject.ask()[:2]), subject.record
    return repr(subject)
