"""What a predictive controller works out from its model, once: scales, horizon and responses."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats, Indices, Mask
from dpcfast.control._controller import GUESSED_INPUT_SPAN
from dpcfast.control._model_use import lacks_span, reading_span
from dpcfast.control._screen import Screen
from dpcfast.control._signals import Signals
from dpcfast.control.predictive._defaults import LONGEST_HORIZON, Dynamics
from dpcfast.control.predictive._general_solvers import checked_solver
from dpcfast.control.predictive._host import Host
from dpcfast.control.predictive._input_range import domain, everywhere, tested_range
from dpcfast.control.predictive._predictor import Predictor
from dpcfast.control.predictive._start import first_stepper, held_still
from dpcfast.control.predictive._step_response import step_responses
from dpcfast.stepping import CompiledStepper, State, Stepper

# The constructor's arguments that are not settings, with None for "choose it".
Options = Mapping[str, Any]
_MPC_MOVES, _PNMPC_MOVES, _DRTO_MOVES = 8, 6, 2
_HORIZONS_PROBED = 12
_MOST_NUMBERS = 2**28
_MOST_FILTER_WORK = 6e10  # multiply-adds to find a linear model's gains: ten seconds or so


@dataclass(frozen=True, eq=False, kw_only=True)
class Design(Signals):
    """`screens` are of the outputs and of the disturbances. `steps` is the responses to a whole
    scale of each input. `first_state` is the model's at rest, if its stepper is compiled."""

    model: Any
    horizon: int
    moves: int
    steps: Floats
    screens: tuple[Screen, Screen]
    max_iterations: int
    is_linear: bool
    first_state: State | None


@dataclass(frozen=True, eq=False, kw_only=True)
class DrtoDesign(Design):
    block: int
    is_priced: Mask  # the outputs on which the cost depends


@dataclass(frozen=True, eq=False, kw_only=True)
class MpcDesign(Design):
    """Moves stay in the `trusted` range, and the model's own inputs in its `domain`. `home` is the
    inputs that hold still a model which has no rest of its own, or NaN."""

    dynamics: Dynamics
    blocks: Indices
    linearised: Indices
    trusted: Floats
    domain: Floats
    home: Floats


def pnmpc_design(
    model: Any, signals: Signals, scale: Floats, given: Options
) -> tuple[Design, Host]:
    horizon, moves = _checked_sizes(given["horizon"], given["moves"], _PNMPC_MOVES)
    _require_size(signals, horizon, moves)
    solver = checked_solver(given["solver"])
    host = Host(model, model.stepper(signals.inputs.copy()), signals.moved, solver)
    steps = _steps(host, signals, int(np.clip(_HORIZONS_PROBED * horizon, 512, 4096))) * scale
    return Design(moves=moves, **_shared(host, signals, steps, horizon, given)), host


def drto_design(model: Any, signals: Signals, scale: Floats, given: Options) -> tuple[Design, Host]:
    horizon, moves = _checked_sizes(given["horizon"], given["moves"], _DRTO_MOVES)
    gaps = max(1, moves - 1)
    block = max(1, horizon // (4 * gaps)) if given["block"] is None else given["block"]
    block = _checks.integer("block", block, most=max(1, (horizon - 1) // gaps))
    host = Host(model, model.stepper(signals.inputs.copy()), signals.moved)
    shared = _shared(host, signals, _steps(host, signals, horizon) * scale, horizon, given)
    # A cost of the wrong form is refused now, and not in the loop.
    y, u = (np.tile(now, (horizon, 1)) for now in (host.stepper.output(), signals.inputs))
    with np.errstate(all="ignore"):
        given["cost"].total(y, u, raising=True)
        is_priced = given["cost"].depends_on(y, u, signals.output_span)
    return DrtoDesign(moves=moves, block=block, is_priced=is_priced, **shared), host


def mpc_design(model: Any, signals: Signals, scale: Floats, given: Options) -> tuple[Design, Host]:
    inputs, moved, solver = signals.inputs, signals.moved, checked_solver(given["solver"])

    def study(stepper: Stepper, u: Floats) -> tuple[Dynamics, Indices]:
        predictor = Predictor(Host(model, stepper, moved), u)
        return Dynamics.of(model, stepper, u, predictor, scale), predictor.linearised

    stepper, is_bold = (
        first_stepper(model, inputs),
        _checks.flag("extrapolate", given["extrapolate"]),
    )
    _require_quick_filter(stepper, len(moved))
    trusted = everywhere(len(inputs)) if is_bold else tested_range(model, stepper)
    allowed = domain(model, stepper, trusted)
    dynamics, linearised = study(stepper, inputs.clip(*allowed))
    if home := held_still(model, stepper, inputs, moved, dynamics, allowed):
        dynamics, linearised = study(*home)
    elif dynamics.runs_away.any():
        home = stepper._twin(), inputs.copy()
    horizon, blocks = _horizon_and_blocks(dynamics, given["horizon"], given["moves"])
    _require_size(signals, horizon, len(blocks))
    host = Host(model, home[0]._twin() if home else stepper, moved, solver, home and home[0])
    steps = dynamics.steps * dynamics.output_scale[:, None]
    scales = {"input_span": dynamics.input_scale, "output_span": dynamics.output_scale}
    design = MpcDesign(
        **_shared(host, signals, steps, horizon, given) | scales,
        moves=len(blocks),
        dynamics=dynamics,
        blocks=blocks,
        linearised=linearised,
        trusted=trusted,
        domain=allowed,
        home=home[1] if home else np.full(len(inputs), np.nan),
    )
    return design, host


def _checked_sizes(horizon: Any, moves: Any, default_moves: int) -> tuple[int, int]:
    horizon = _checks.integer("horizon", horizon, most=LONGEST_HORIZON)
    moves = min(default_moves, horizon) if moves is None else moves
    return horizon, _checks.integer("moves", moves, most=horizon)


def _horizon_and_blocks(dynamics: Dynamics, horizon: Any, moves: Any) -> tuple[int, Indices]:
    horizon = dynamics.horizon() if horizon is None else horizon
    if not _checks.is_list(moves):
        horizon, moves = _checked_sizes(horizon, moves, _MPC_MOVES)
        return horizon, dynamics.blocks(horizon, moves)
    blocks = [_checks.integer("moves", n, most=LONGEST_HORIZON) for n in moves]
    horizon, _ = _checked_sizes(horizon, len(blocks), _MPC_MOVES)
    if blocks[0] != 1 or sum(blocks) > horizon:
        raise ValueError(
            f"moves must start with 1 and add up to at most the horizon of {horizon}, got {blocks}"
        )
    return horizon, np.array(blocks, np.int64)


def _require_size(signals: Signals, horizon: int, moves: int) -> None:
    m, p = len(signals.moved), len(signals.output_names)
    if (numbers := moves * m * (2 * horizon * p + 6 * moves * m)) > _MOST_NUMBERS:
        raise ValueError(
            f"the problem is too large: horizon={horizon} and moves={moves}, with {m} input(s) "
            f"and {p} output(s), need {numbers / 2**27:.3g} GiB, and the limit is "
            f"{_MOST_NUMBERS / 2**27:g} GiB; use fewer moves or a shorter horizon"
        )


def _require_quick_filter(stepper: Stepper, n_moved: int) -> None:
    """The work is that of Kalman::find_steady_gains."""
    order, p = len(stepper._state_vector()), len(stepper.output_span)
    depth = order // len(stepper.input_span)
    work = order * max(8, 2 * (n_moved + p)) * (p + 2) * max(2048, 4 * depth)
    if stepper._is_linear and work > _MOST_FILTER_WORK:
        longer = 2 * np.ceil(max((work / _MOST_FILTER_WORK) ** 0.5, depth / LONGEST_HORIZON))
        raise ValueError(
            f"the model is too large for MPC's filter: dead times of about {depth} samples give it "
            f"{order} states; fit it again with a sample time {longer:.0f} times as long, or with "
            "fewer signals. If they are an ARX model's lags, use model.to_matrix()"
        )


def _steps(host: Host, signals: Signals, length: int) -> Floats:
    predict = functools.partial(host.stepper.rollout, moves=1, inputs=signals.moved)
    steps = step_responses(predict, signals.inputs, length)
    return np.zeros((1, len(signals.output_names), 1)) if steps is None else steps


def _shared(host: Host, signals: Signals, steps: Floats, horizon: int, given: Options) -> Any:
    """The fields of any design, but for `moves`."""
    model, stepper, most = host.model, host.stepper, given.get("max_iterations")
    span = reading_span(model, stepper.output_span, np.abs(steps[:horizon]).max(axis=0).sum(axis=1))
    of_outputs = Screen(span, "y_valid", given["y_valid"], given["frozen_after"])
    if given["d_valid"] is not None and not signals.measured:
        raise ValueError("d_valid needs disturbances")
    span = stepper.input_span[signals.measured]
    span = np.where(lacks_span(model, span), GUESSED_INPUT_SPAN, span)
    return vars(signals) | {
        "model": model,
        "horizon": horizon,
        "steps": steps,
        "screens": (of_outputs, Screen(span, "d_valid", given["d_valid"], None)),
        "max_iterations": 0
        if most is None
        else _checks.integer("max_iterations", most, most=10**12),
        "is_linear": getattr(stepper, "_is_linear", False),
        "first_state": stepper.get_state() if isinstance(stepper, CompiledStepper) else None,
    }
