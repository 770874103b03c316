"""What MPC and PNMPC share around their QP: its size, its options and its part of a checkpoint."""

import zlib
from typing import Any

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast.control.predictive._engine import Engine
from dpcfast.stepping import State

# Keeps the minimum unique when moves are free of cost, as a share of the largest weight.
LEAST_MOVE_WEIGHT = 1e-9
TUNED_FIELDS = ("u_min", "u_max", "penalty", "max_iterations", "patience")
_MOST_NUMBERS = 2**28
_FACTORS = ("factors", "held", "factors_key")


def require_size(horizon: int, moves: int, n_inputs: int, n_outputs: int) -> None:
    n = moves * n_inputs
    if (numbers := n * (2 * horizon * n_outputs + 6 * n)) > _MOST_NUMBERS:
        raise ValueError(
            f"the problem is too large: horizon={horizon} and moves={moves}, with {n_inputs} "
            f"input(s) and {n_outputs} output(s), need {numbers / 2**27:.3g} GiB, and the limit is "
            f"{_MOST_NUMBERS / 2**27:g} GiB; use fewer moves or a shorter horizon"
        )


def checked_iterations(most: int | None) -> int:
    return 0 if most is None else _checks.integer("max_iterations", most, most=10**12)


def _checksum(state: State) -> Floats:
    joined = np.concatenate([np.ravel(state[name]) for name in ("binding", *_FACTORS)])
    return np.array(float(zlib.crc32(joined.astype("<f8").tobytes())))


def solver_state(engine: Engine) -> State:
    """Where each limit stood, and a linear model's factors, so that a resume rounds alike."""
    state = {"binding": engine.read("sides")["sides"]}
    if getattr(engine.host.stepper, "_is_linear", False):
        state |= engine.read(*_FACTORS)
        state["factors_checksum"] = _checksum(state)
    return state


def restore_solver(engine: Engine, state: Any) -> None:
    """All of it is only a first guess, so what does not fit is passed over."""
    engine.write(sides=0, factors_key=0)
    if np.shape(state.get("binding")) != engine.live["sides"].shape:
        return
    engine.write(sides=np.nan_to_num(_checks.floats("binding", state["binding"])).clip(-2, 2))
    if all(np.shape(state.get(name, "")) == engine.live[name].shape for name in _FACTORS[:2]):
        names = ("binding", *_FACTORS, "factors_checksum")
        saved = {name: _checks.floats(name, state.get(name, 0)) for name in names}
        if np.array_equal(saved["factors_checksum"], _checksum(saved)):
            engine.restore(saved, *_FACTORS)
