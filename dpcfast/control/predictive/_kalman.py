"""Tuning and saving the Kalman filter of csrc/kernels/predictive/kalman.hpp."""

import contextlib

import numpy as np

from dpcfast._checks import Floats
from dpcfast.control._model_controller import MODEL_ERRORS
from dpcfast.control.predictive._engine import Engine
from dpcfast.control.predictive._tuning import MpcTuning
from dpcfast.stepping import State, Stepper, checked_entry

TUNED_FIELDS = (
    *("noise", "drifts", "scales", "bounds", "domain", "home", "on_the_way"),
    *("steady_root", "steady_rank", "steady_gains", "steady_deviations", "settling"),
)
_FINITE = ("loads", "offset", "started", "confirmed", "recent_surprise", "outliers", "was_read")


def require_fixed_state(stepper: Stepper, u: Floats) -> None:
    twin, sizes = stepper._twin(), {len(stepper._state_vector())}
    with contextlib.suppress(*MODEL_ERRORS), np.errstate(all="ignore"):
        for _ in range(2):
            twin.step(u.copy())
            sizes.add(len(twin._state_vector()))
    if len(sizes) > 1:
        raise ValueError(
            f"the numbers that a {type(stepper).__name__} holds grow or shrink as it steps; "
            "give it get_state() and set_state(state), with arrays of fixed sizes"
        )


def tune(engine: Engine, tuning: MpcTuning) -> None:
    """A linear model's gains take a while to find, so only if something has changed."""
    drifts = tuning.speed * np.r_[tuning.load_drift, tuning.bias_drift]
    if (drifts != engine.live["drifts"]).any() or (tuning.noise != engine.live["noise"]).any():
        engine.write(drifts=drifts, noise=tuning.noise)
        engine.kernel.tune_filter()


def _root(engine: Engine) -> Floats:
    live = engine.live
    return live["root"].reshape(len(live["steady_gains"]) // len(live["noise"]), -1)


def get_state(engine: Engine) -> State:
    root = _root(engine)[:, : max(1, int(engine.live["rank"]))].copy()
    return engine.read(*_FINITE, "last_seen", "unsettled") | {"root": root}


def set_state(engine: Engine, state: State) -> None:
    """Without a count of the samples until its covariance has settled, that starts now."""
    own, settling = _root(engine), int(engine.live["settling"])
    rank = max(1, *np.shape(state.get("root", own))[1:2] or (1,))
    root = checked_entry(state, "root", own[:, :rank])
    unsettled = (
        checked_entry(state, "unsettled", 0.0).clip(0, settling)
        if "unsettled" in state
        else settling
    )
    engine.restore(state, *_FINITE)
    engine.restore(state, "last_seen", finite=False)
    engine.write(root=0, rank=rank, unsettled=unsettled)
    rank = int(engine.live["rank"])
    own[:, :rank] = root[:, :rank]
