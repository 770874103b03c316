"""Model predictive control with a Kalman filter, tuned from the model."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats, Indices
from dpcfast._locking import exclusive
from dpcfast.control._model_controller import HasStepper
from dpcfast.control._settings import Tunable
from dpcfast.control._status import WARNINGS, Status
from dpcfast.control.predictive import _diagnosis, _kalman, _planning
from dpcfast.control.predictive._aims import planning_fields
from dpcfast.control.predictive._defaults import Dynamics
from dpcfast.control.predictive._general_solvers import checked_solver
from dpcfast.control.predictive._host import Host
from dpcfast.control.predictive._input_range import domain, everywhere, tested_range
from dpcfast.control.predictive._predictor import Predictor
from dpcfast.control.predictive._receding import LONGEST_HORIZON, RecedingHorizon
from dpcfast.control.predictive._start import as_it_rests, held_still
from dpcfast.control.predictive._tuning import MpcTuning, Tuning
from dpcfast.models import Model
from dpcfast.stepping import State, Stepper, checked_entry, nested, part

_DEFAULT_MOVES, _LEAST_TIMEOUT = 8, 60
_UNTESTED = 0.02  # spans
_MONITOR = (
    "aim",
    "mean_error",
    "mean_size",
    "lowest",
    "highest",
    "stalled",
    "surprised",
    "silence",
)
# In the order of the kernel's flags.
_TROUBLES = (Status.SENSOR_LOST, Status.MODEL_MISMATCH, Status.STUCK, Status.UNTESTED_INPUT)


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
        "osqp" or "daqp", for the rare step whose answer the compiled solver cannot verify.
    max_iterations
        Bounds a step's work: the limits that its solver may take up or let go. At the bound, the
        step makes its best move so far within the hard limits, with the status `iteration_limit`.
    """

    _tuning: MpcTuning
    _tuned_fields = (
        *_planning.TUNED_FIELDS,
        *_kalman.TUNED_FIELDS,
        *("given_inputs", "given_outputs", "trusted", "tested", "watched", "priority", "levels"),
        *("u_target", "u_cost", "pull", "in_service", "sensor_timeout", "monitor_patience"),
    )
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
        max_iterations: int | None = None,
    ) -> None:
        super().__init__(model, disturbances)
        solver, m, p = checked_solver(solver), len(self._moved), len(self._output_span)
        max_iterations = _planning.checked_iterations(max_iterations)
        self._own_range = {
            name: np.asarray(getattr(model, f"input_{name[2:]}"))[self._moved]
            for name in ("u_min", "u_max")
            if getattr(model, "_is_simulated", False)
        }
        limits = {"u_min": u_min, "u_max": u_max, "du_max": du_max, "y_min": y_min, "y_max": y_max}
        limits |= {name: own for name, own in self._own_range.items() if limits[name] is None}
        inputs = self._start(u0, d0, Tuning.checked(m, p, move_weight=0, **limits))

        stepper = self._first_stepper(inputs)
        is_bold = _checks.flag("extrapolate", extrapolate)
        self._trusted = everywhere(len(inputs)) if is_bold else tested_range(model, stepper)
        allowed = domain(model, stepper, self._trusted)
        predictor = self._study(stepper, inputs.clip(*allowed))
        if home := held_still(model, stepper, inputs, self._moved, self._dynamics, allowed):
            predictor = self._study(*home)
        elif self._dynamics.runs_away.any():
            home = stepper._twin(), inputs.copy()
        dynamics = self._dynamics
        self._input_span, self._output_span = dynamics.input_scale, dynamics.output_scale
        self._choose_moves(horizon, moves, stepper.output_names)
        _planning.require_size(self._horizon, self._moves, m, p)
        steps = dynamics.steps * self._output_span[:, None]
        screens = self._screens(stepper, steps, y_valid, d_valid, frozen_after)
        host = Host(
            model, home[0]._twin() if home else stepper, self._moved, solver, home and home[0]
        )
        extras = self._blocks, predictor.linearised, stepper.input_span
        self._compile("Mpc", host, screens, inputs, *extras)
        self._engine.write(
            max_iterations=max_iterations,
            home=home[1] if home else np.nan,
            domain=allowed.ravel(),
            trusted=self._trusted[:, self._moved].ravel(),
            tested=(self._trusted + np.outer([-_UNTESTED, _UNTESTED], stepper.input_span)).ravel(),
            watched=dynamics.watched(self._horizon).T.ravel(),
            scales=np.r_[self._input_span, self._output_span],
            on_the_way=stepper._inputs_on_the_way()[:, self._moved].ravel(),
        )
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
        self._engine.kernel.start()

    def _first_stepper(self, inputs: Floats) -> Stepper:
        stepper = as_it_rests(self._model, inputs) or self._model.stepper(inputs.copy())
        if not isinstance(stepper, Stepper):
            raise ValueError(f"model.stepper must give a Stepper, got {type(stepper).__name__}")
        _kalman.require_fixed_state(stepper, inputs)
        return stepper

    def _study(self, stepper: Stepper, u: Floats) -> Predictor:
        predictor = Predictor(Host(self._model, stepper, self._moved), u)
        self._dynamics = Dynamics.of(self._model, stepper, u, predictor, self._input_scale)
        return predictor

    def _choose_moves(
        self, horizon: int | None, moves: int | Sequence[int] | None, names: Sequence[str]
    ) -> None:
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
                f"{names[int(dead_time.argmax())]!r}, {dead_time.max()} samples",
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
        self._engine.write(**planning_fields(dynamics, tuning, len(self._measured)))
        _kalman.tune(self._engine, tuning)
        self._tuning = tuning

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
        with self._lock:
            self._step(y, setpoint, disturbance)
            return self._u.copy()

    def _troubles(self) -> Iterator[tuple[Status, int]]:
        """Each with its signal's position, the gravest first."""
        p = len(self._output_span)
        flags = np.split(self._live["troubles"], len(self._measured) + p * np.arange(1, 4))
        for status, is_so in zip(_TROUBLES, flags, strict=True):
            yield from ((status, i) for i in is_so.nonzero()[0].tolist())

    def _explanation(self) -> str:
        own = [] if self._status in _TROUBLES else [super()._explanation()]
        troubles = self._troubles() if self._status in WARNINGS else ()
        return " ".join([*own, *(self._sentence(*trouble) for trouble in troubles)])

    def _sentence(self, status: Status, i: int) -> str:
        live, outputs = self._live, self.output_names
        if status is Status.STUCK:
            is_swinging = abs(live["mean_error"][i]) < live["mean_size"][i] / 2
            return self._loop().why_stuck(i, live["aim"][i], is_swinging, live["is_tracked"])
        if status is Status.MODEL_MISMATCH:
            return _diagnosis.mismatch(outputs[i], live["recent_surprise"][i])
        if status is Status.UNTESTED_INPUT:
            return _diagnosis.untested(
                self.input_names[i], live["model_inputs"][i], self._trusted[:, i]
            )
        if (j := i - len(outputs)) < 0:
            return _diagnosis.lost(outputs[i], self._screen.verdict(i), live["silence"][i], True)
        name, verdict = self.input_names[self._measured[j]], self._engine.screens[1].verdict(j)
        return _diagnosis.lost(name, verdict, live["silence"][i], False)

    def _loop(self) -> _diagnosis.Loop:
        return _diagnosis.Loop(
            [self.input_names[i] for i in self._moved],
            self.output_names,
            self._dynamics,
            self._tuning,
            self._trusted[:, self._moved],
            self._u,
            self.loads,
            self.estimate,
        )

    def _filter_state(self) -> State:
        return _kalman.get_state(self._engine)

    def _restore_filter(self, state: State) -> None:
        _kalman.set_state(self._engine, state)

    def _get_state(self) -> State:
        engine = self._engine
        own = {"anchor": self._live["anchor"].copy(), "wanted": self._live["is_wanted"] * 1.0}
        own |= nested("monitor", engine.read(*_MONITOR))
        return super()._get_state() | own | _planning.solver_state(engine)

    def _set_state(self, state: State) -> None:
        super()._set_state(state)
        self._engine.restore(state, "anchor")
        self._engine.write(is_wanted=checked_entry(state, "wanted", self._live["is_wanted"]))
        self._engine.restore(part(state, "monitor"), *_MONITOR)
        _planning.restore_solver(self._engine, state)

    @property
    def blocks(self) -> Indices:
        """The samples over which each planned move is spread."""
        return self._blocks.copy()

    @property
    @exclusive
    def loads(self) -> Floats:
        """The unmeasured load on each manipulated input: the plant acts as if it got u + load."""
        return self._live["loads"].copy()

    @property
    @exclusive
    def estimate(self) -> Floats:
        """The filter's outputs at the last step, also of those that had no reading."""
        return self._live["modelled"] + self._live["offset"]

    @property
    @exclusive
    def prediction(self) -> Floats:
        """The outputs that the last step expects from the next sample on; NaN if it failed."""
        return self._forecast()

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
