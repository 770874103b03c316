"""Model predictive control with a Kalman filter, tuned from the model."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks, _core
from dpcfast._checks import Floats, Indices, Mask
from dpcfast._locking import exclusive
from dpcfast._state import State, nested, part, taken
from dpcfast._stepper import Stepper
from dpcfast.control._controller import MOST_SPANS_AWAY
from dpcfast.control._model_controller import MODEL_ERRORS, HasStepper, measurement
from dpcfast.control._samples import preview
from dpcfast.control._settings import Tunable
from dpcfast.control._status import WARNINGS, Status
from dpcfast.control.predictive import _diagnosis
from dpcfast.control.predictive._blocked_planner import BlockedPlanner
from dpcfast.control.predictive._defaults import Dynamics
from dpcfast.control.predictive._input_range import domain, everywhere, tested_range
from dpcfast.control.predictive._kalman import KalmanFilter
from dpcfast.control.predictive._monitor import Monitor
from dpcfast.control.predictive._planner import checked_solver
from dpcfast.control.predictive._predictor import Predictor
from dpcfast.control.predictive._receding import LONGEST_HORIZON, RecedingHorizon
from dpcfast.control.predictive._start import as_it_rests, held_still
from dpcfast.control.predictive._tuning import MpcTuning, Tuning
from dpcfast.models._model import Model

_DEFAULT_MOVES, _LEAST_TIMEOUT = 8, 60
# In spans: an error that counts, and an input that is untested.
_TOLERANCE, _UNTESTED = 0.01, 0.02


class MPC(RecedingHorizon):
    """Constrained predictive control that tunes itself from its model.

    A Kalman filter estimates the model's state, a load on each input and a bias on each output, so
    stable, integrating and unstable plants are held without offset. `print(mpc)` shows what was
    chosen. A setting is one number or one for each channel, in engineering units and samples.

    Parameters
    ----------
    model
        A fitted model, a simulated plant, or anything else whose `stepper(u0)` gives a `Stepper`.
    u0
        The manipulated inputs now in force; the plant should be near rest.
    u_min, u_max, du_max
        Hard limits on the manipulated inputs and on their change in one step. A simulated plant's
        own range is the default of the first two.
    y_min, y_max, limit_priority
        Limits on the outputs, which come before the set-points. Where they cannot all be held,
        those of a higher priority are.
    speed
        2 makes the loop about twice as fast, and 0.5 gentler and more tolerant of a wrong model.
    output_weight
        On each squared error, in spans.
    u_target, u_cost
        What to do with the freedom that the limits and set-points leave: keep inputs near a target
        (NaN for none), or lower the sum of `u_cost` × u. With neither, and more inputs than
        set-points, they stay near where an operator left them.
    in_service
        False for an input that the controller must leave where it is.
    disturbances, d0
        The names or positions of the model's inputs that are measured but not manipulated, and
        their values now.
    y_valid, d_valid
        A (low, high) pair for each output or disturbance. A reading outside it counts as missing,
        and if both ends are finite any jump inside it is believed.
    frozen_after
        A reading counts as missing once it has been exactly the same this many times.
    sensor_timeout
        After this many samples with no reading, an output's set-point is no longer chased.
    extrapolate
        Lets a fitted nonlinear model take the inputs beyond the range that it was tested on.
    horizon, moves
        The samples predicted, and the moves planned: their number, or a list of the samples over
        which each is spread, starting with 1.
    move_weight, limit_weight
        On each squared move in spans, and on an output beyond its limit, as for `PNMPC`.
    noise, load_drift, bias_drift
        The filter's standard deviations: of each reading, and of the change in one sample of each
        input's load and each output's bias.
    solver
        "osqp" or "daqp", for the steps in which many limits change. The moves are the same.
    """

    _tuning: MpcTuning
    _filter: KalmanFilter
    _plan: tuple[Floats, Floats] | None  # the free response and its sensitivities
    _changed_in_place = (*RecedingHorizon._changed_in_place, "_planner", "_monitor")
    speed, output_weight, limit_weight, limit_priority = Tunable(), Tunable(), Tunable(), Tunable()
    u_target, u_cost, in_service = Tunable(), Tunable(), Tunable()
    noise, load_drift, bias_drift, sensor_timeout = Tunable(), Tunable(), Tunable(), Tunable()

    def __init__(
        self,
        model: HasStepper,
        *,
        u0: ArrayLike,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        du_max: ArrayLike | None = None,
        y_min: ArrayLike | None = None,
        y_max: ArrayLike | None = None,
        speed: float = 1.0,
        output_weight: ArrayLike = 1.0,
        limit_priority: ArrayLike = 0,
        u_target: ArrayLike | None = None,
        u_cost: ArrayLike | None = None,
        in_service: ArrayLike = True,
        disturbances: Sequence[int | str] | None = None,
        d0: ArrayLike | None = None,
        y_valid: ArrayLike | None = None,
        d_valid: ArrayLike | None = None,
        frozen_after: ArrayLike | None = None,
        sensor_timeout: ArrayLike | None = None,
        extrapolate: bool = False,
        horizon: int | None = None,
        moves: int | Sequence[int] | None = None,
        move_weight: ArrayLike | None = None,
        limit_weight: float = 100.0,
        noise: ArrayLike | None = None,
        load_drift: ArrayLike | None = None,
        bias_drift: ArrayLike | None = None,
        solver: str = "osqp",
    ) -> None:
        super().__init__(model, disturbances)
        self._solver, m, p = checked_solver(solver), len(self._moved), len(self._output_span)
        self._own_range = {
            name: np.asarray(getattr(model, f"input_{name[2:]}"))[self._moved]
            for name in ("u_min", "u_max")
            if getattr(model, "_is_simulated", False)
        }
        limits = {"u_min": u_min, "u_max": u_max, "du_max": du_max, "y_min": y_min, "y_max": y_max}
        limits |= {name: own for name, own in self._own_range.items() if limits[name] is None}
        self._start(u0, d0, Tuning.checked(m, p, move_weight=0, **limits))

        stepper, inputs = self._stepper, self._model_inputs
        is_bold = _checks.flag("extrapolate", extrapolate)
        self._trusted = everywhere(len(inputs)) if is_bold else tested_range(model, stepper)
        allowed = domain(model, stepper, self._trusted)
        self._study(stepper, inputs.clip(*allowed))
        if home := held_still(model, stepper, inputs, self._moved, self._dynamics, allowed):
            self._study(*home)
        elif self._dynamics.runs_away.any():
            home = stepper._twin(), inputs.copy()
        dynamics = self._dynamics
        self._input_span, self._output_span = dynamics.input_scale, dynamics.output_scale
        self._choose_moves(horizon, moves)
        self._set_screens(
            dynamics.steps * self._output_span[:, None], y_valid, d_valid, frozen_after
        )
        self._filter = KalmanFilter(
            stepper, self._moved, allowed, (self._input_span, self._output_span), home
        )
        self._monitor = Monitor(p, len(self._measured), dynamics.patience())
        self._retune(
            speed=speed,
            output_weight=output_weight,
            limit_priority=limit_priority,
            u_target=u_target,
            u_cost=u_cost,
            in_service=in_service,
            sensor_timeout=sensor_timeout,
            move_weight=move_weight,
            limit_weight=limit_weight,
            noise=noise,
            load_drift=load_drift,
            bias_drift=bias_drift,
            **limits,
        )
        self._built = {name: np.array(value, float) for name, value in vars(self._tuning).items()}
        self._stepper, self._modelled = self._filter.start(stepper, inputs)
        self._anchor = self._u.copy()  # where the inputs stood when an operator last had a say
        self._is_wanted = self._is_tracked = np.zeros(p, bool)
        self._forget_plan()

    def _first_stepper(self) -> Stepper:
        stepper = as_it_rests(self._model, self._model_inputs) or super()._first_stepper()
        if not isinstance(stepper, Stepper):
            raise ValueError(f"model.stepper must give a Stepper, got {type(stepper).__name__}")
        return stepper

    def _study(self, stepper: Stepper, u: Floats) -> None:
        self._predict = Predictor(stepper, u, self._moved)
        self._dynamics = Dynamics.of(self._model, stepper, u, self._predict, self._input_scale)

    def _choose_moves(self, horizon: int | None, moves: int | Sequence[int] | None) -> None:
        self._is_horizon_given, dynamics = horizon is not None, self._dynamics
        horizon = dynamics.horizon() if horizon is None else horizon
        given: Any = moves
        if _checks.is_list(given):
            blocks = [_checks.integer("moves", n, most=LONGEST_HORIZON) for n in given]
            self._set_horizon(horizon, len(blocks), _DEFAULT_MOVES)
            if blocks[0] != 1 or sum(blocks) > horizon:
                raise ValueError(
                    f"moves must start with 1 and add up to at most the horizon of {horizon}, "
                    f"got {blocks}"
                )
            self._blocks = np.array(blocks, np.int64)
        else:
            self._set_horizon(horizon, given, _DEFAULT_MOVES)
            self._blocks = dynamics.blocks(self._horizon, self._moves)
        if (dead_time := dynamics.dead_time).max() >= self._horizon:
            warnings.warn(
                f"the horizon of {horizon} samples ends inside the dead time of "
                f"{self.output_names[dead_time.argmax()]!r}, {dead_time.max()} samples",
                stacklevel=3,
            )

    def _retune(self, **values: Any) -> None:
        dynamics, model, p = self._dynamics, self._model, len(self._output_span)
        fitted = model._fitted_channels().noise if isinstance(model, Model) else np.zeros(p)
        noise = dynamics.noise(fitted) if values["noise"] is None else values["noise"]
        noise = _checks.positive("noise", noise, p)
        defaults = self._own_range | {
            "u_target": np.nan,
            "u_cost": 0.0,
            "move_weight": dynamics.move_weight(),
            "noise": noise,
            "load_drift": dynamics.load_drift(noise),
            "bias_drift": dynamics.bias_drift(noise),
            "sensor_timeout": max(dynamics.patience(), _LEAST_TIMEOUT),
        }
        values |= {name: value for name, value in defaults.items() if values[name] is None}
        tuning = MpcTuning.checked(len(self._input_span), p, **values)
        trusted = self._trusted[:, self._moved]
        cheapest = np.where(
            tuning.u_cost > 0, np.fmax(tuning.u_min, trusted[0]), np.fmin(tuning.u_max, trusted[1])
        )
        if np.isinf(cheapest[tuning.u_cost != 0]).any():
            raise ValueError("an input with a u_cost needs a limit on its cheaper side")
        self._planner = BlockedPlanner(
            dynamics, self._horizon, self._blocks, trusted, tuning, self._solver
        )
        self._filter.tune(
            tuning.noise, tuning.speed * tuning.load_drift, tuning.speed * tuning.bias_drift
        )
        self._monitor.patience = dynamics.patience() / min(tuning.speed, 1)
        self._tuning = tuning

    @exclusive
    def step(
        self, y: ArrayLike | None, setpoint: ArrayLike, *, disturbance: ArrayLike | None = None
    ) -> Floats:
        """The manipulated inputs to apply, given the outputs `y` just measured.

        NaN in `y` is a sensor with no reading now, and NaN in `setpoint` an output that has only
        its limits. With several rows `setpoint` is a preview, from the next sample on.
        `disturbance` holds the measured disturbances, or a preview of them from this sample on. A
        preview's last row stays in force.

        Trouble in the loop never raises: `status` and `message` tell of it.
        """
        measured = measurement(y, self._stepper)
        _checks.require_labels_in_order("setpoint", setpoint, self.output_names)
        targets = preview("setpoint", setpoint, len(measured))[: self._horizon]
        u = self._step(
            measured, targets[0], disturbance, lambda plan: self._optimise(plan, targets)
        )
        if self._status is Status.OK:
            self._status, _ = next(self._troubles(), (Status.OK, 0))
        elif self._status is Status.MANUAL:
            self._monitor.forget_errors()
        if self.is_manual or not self._tuning.in_service.all():
            self._anchor = self._u.copy()
        return u

    def _observe(self, measured: Floats, has_disturbances: bool) -> Status:
        self._stepper, self._modelled = self._filter.correct(
            self._model, self._stepper, self.model_inputs, measured, self._modelled
        )
        is_read = np.concatenate([~np.isnan(measured), self._disturbance_screen.is_good])
        self._monitor.note_readings(is_read, self._filter.surprise, self._filter.recent_surprise)
        return Status.OK if np.isfinite(self._modelled).all() else Status.MODEL_FAILED

    @property
    def _is_lost(self) -> Mask:
        """The outputs, and then the disturbances, that have been silent for too long."""
        timeout, silence = self._tuning.sensor_timeout, self._monitor.silence
        p = len(timeout)
        return np.concatenate([silence[:p] > timeout, silence[p:] > timeout.min()])

    def _optimise(self, plan: Floats, targets: Floats) -> Status:
        tuning, kalman, estimate = self._tuning, self._filter, self.estimate
        is_live = kalman.is_started & ~self._is_lost[: len(estimate)]
        is_wanted = (tuning.output_weight > 0) & ~np.isnan(targets).all(axis=0)
        if (is_wanted != self._is_wanted).any():
            self._is_wanted, self._anchor = is_wanted, self._u.copy()
        anchor = self._anchor if (is_live | ~(is_wanted | tuning.is_limited)).all() else None
        targets = np.where(is_live & self._is_wanted, targets, np.nan)
        if (np.abs(targets - estimate) > MOST_SPANS_AWAY * self._output_span).any():
            return Status.BAD_SETPOINT
        try:
            free = self._predict(self._stepper, kalman.felt(plan))
        except MODEL_ERRORS:
            return Status.MODEL_FAILED
        if not all(_core.is_within(each, _checks.LARGEST) for each in (free.y, free.sensitivity)):
            return Status.MODEL_FAILED
        self._plan = free.y + kalman.offset, self._planner.sensitivity(free.sensitivity[:, :, 0])

        self._is_tracked = ~np.isnan(targets[0])
        allowed = np.minimum(np.maximum(estimate, tuning.y_min), tuning.y_max)
        beyond = np.where(is_live & (allowed != estimate), allowed, np.nan)
        tolerance = np.maximum(_TOLERANCE * self._output_span, tuning.noise)
        self._monitor.note_errors(
            estimate, np.where(self._is_tracked, targets[0], beyond), tolerance
        )
        return self._planner.solve(
            *self._plan, targets, kalman.is_started, self._u, anchor, self._x
        )

    def _first_input(self) -> Floats:
        return self._planner.moves.first_input(self._x, self._u)

    def _forget_plan(self) -> None:
        self._plan = None

    def _troubles(self) -> Iterator[tuple[Status, int]]:
        """Each with its signal's position, the gravest first."""
        monitor, inputs = self._monitor, self._model_inputs
        matters = self._is_wanted | self._tuning.is_limited
        margin = _UNTESTED * self._stepper.input_span
        found = {
            Status.SENSOR_LOST: self._is_lost & np.r_[matters, np.ones(len(self._measured), bool)],
            Status.MODEL_MISMATCH: monitor.is_mismatched & matters,
            Status.STUCK: monitor.is_stuck,
            Status.UNTESTED_INPUT: (inputs < self._trusted[0] - margin)
            | (inputs > self._trusted[1] + margin),
        }
        for status, is_so in found.items():
            yield from ((status, i) for i in is_so.nonzero()[0].tolist())

    def _explanation(self) -> str:
        if self._status not in WARNINGS:
            return super()._explanation()
        return " ".join(self._sentence(*trouble) for trouble in self._troubles())

    def _sentence(self, status: Status, i: int) -> str:
        monitor, outputs = self._monitor, self.output_names
        if status is Status.STUCK:
            return self._loop().why_stuck(
                i, monitor.aim[i], monitor.is_swinging[i], self._is_tracked
            )
        if status is Status.MODEL_MISMATCH:
            return _diagnosis.mismatch(outputs[i], self._filter.recent_surprise[i])
        if status is Status.UNTESTED_INPUT:
            return _diagnosis.untested(
                self.input_names[i], self._model_inputs[i], self._trusted[:, i]
            )
        if (j := i - len(outputs)) < 0:
            return _diagnosis.lost(outputs[i], self._screen.verdict(i), monitor.silence[i], True)
        name, verdict = self.input_names[self._measured[j]], self._disturbance_screen.verdict(j)
        return _diagnosis.lost(name, verdict, monitor.silence[i], False)

    def _loop(self) -> _diagnosis.Loop:
        return _diagnosis.Loop(
            [self.input_names[i] for i in self._moved],
            self.output_names,
            self._dynamics,
            self._tuning,
            self._trusted[:, self._moved],
            self._u,
            self._filter.loads,
            self.estimate,
        )

    def _get_state(self) -> State:
        own = nested("monitor", self._monitor.get_state())
        return (
            super()._get_state()
            | own
            | {
                "anchor": self._anchor.copy(),
                "wanted": self._is_wanted * 1.0,
                "binding": self._planner.moves.binding,
            }
        )

    def _set_state(self, state: State) -> None:
        super()._set_state(state)
        self._anchor = taken(state, "anchor", self._anchor)
        self._is_wanted = taken(state, "wanted", self._is_wanted) != 0
        self._monitor.set_state(part(state, "monitor"))
        self._planner.moves.guess_binding(state.get("binding", 0))

    @property
    def blocks(self) -> Indices:
        """The samples over which each planned move is spread."""
        return self._blocks.copy()

    @property
    @exclusive
    def loads(self) -> Floats:
        """The unmeasured load on each manipulated input: the plant acts as if it got u + load."""
        return self._filter.loads.copy()

    @property
    @exclusive
    def estimate(self) -> Floats:
        """The filter's outputs at the last step, also of those that had no reading."""
        return self._modelled + self._filter.offset

    @property
    @exclusive
    def prediction(self) -> Floats:
        """The outputs that the last step expects from the next sample on; NaN if it failed."""
        if self._plan is None:
            return np.full((self._horizon, len(self._output_span)), np.nan)
        return self._plan[0] + np.tensordot(self._plan[1], self.planned_moves)

    @exclusive
    def __str__(self) -> str:
        reason = "as given" if self._is_horizon_given else self._dynamics.why_horizon(self._horizon)
        time = "" if self.dt is None else f" of {self.dt:g}"
        return "\n".join(
            [
                f"MPC on {self._model!r}",
                f"horizon: {self._horizon} samples{time}, {reason}",
                f"moves:   {self._moves}, spread over {', '.join(map(str, self._blocks))} samples",
                f"speed:   {self.speed:g}",
                "filter:  Kalman, with a load on each input and a bias on each output",
                "",
                *self._loop().tables(),
            ]
        )
