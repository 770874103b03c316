"""Control by an inverse model that is learned online."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks, _core
from dpcfast._checks import Floats
from dpcfast._locking import exclusive
from dpcfast.control._controller import Controller
from dpcfast.control._model_use import HasStepper, probe_model
from dpcfast.control._samples import preview, reading
from dpcfast.control._screen import Screen
from dpcfast.control._settings import Setting, Settings, per_input
from dpcfast.control._signals import Signals
from dpcfast.control._status import Status
from dpcfast.control.inverse._pretraining import rehearsal
from dpcfast.data import Arrays, Saveable, as_records
from dpcfast.experiment import random_steps
from dpcfast.models import RLS, Reservoir
from dpcfast.stepping import State, checked_entry, nested, part

_LONGEST_DELAY = 10_000
_FADING_DELAYS = 4  # the time constant of a hand-over
_WASHOUT_LEAKS = 4  # the reservoir's time constants that a stretch of a log spends on its start
# In the order of InverseLoop::Status.
_STATUSES = (
    Status.OK,
    Status.BAD_MEASUREMENT,
    Status.BAD_SETPOINT,
    Status.MODEL_FAILED,
    Status.MANUAL,
)
_WEIGHTS_IN_SIGNATURE = 4
_FLAGS = ("learning", "returning")
# These decide the moves of running plants, so they stay as they are.
_CALM: dict[str, Any] = {"spectral_radius": 0.5, "input_scale": 0.1, "observer_gain": 0.1}


class InverseController(Controller, Saveable):
    """Learns, while it controls, which input takes the outputs to a set-point in `delay` samples.

    Untrained, it learns by shaking the plant across its whole input range. `pretrain` avoids that.
    Start from `InverseController.calm`, whose defaults track better than the constructor's.

    Parameters
    ----------
    u0
        The inputs now in force.
    u_min, u_max, du_max
        Hard limits, which can be changed between steps. The first two must be finite, and their
        values now scale the inputs.
    output_range
        A (low, high) pair for each output, which should hold its set-points.
    delay
        δ: somewhat more than the plant's dead time, in samples. A longer one is gentler.
    n_units, leak, spectral_radius, density, input_scale, bias_scale, seed
        The reservoir's, as in `Reservoir`. The seed also draws the exploration.
    forgetting, initial_covariance
        As in `RLS`. A larger covariance learns sooner, and moves the inputs more.
    exploration
        For this many samples an untrained controller adds random steps of up to half the input
        range. With 0 it starts from a random read-out, and may stick at a limit.
    explore_together
        All inputs take the same steps, and so learn to move as one. Use it where several act alike
        on one output: that inverse is not unique, and they would drift to opposite limits.
    observer_gain
        From 0 to 1: how fast a disturbance observer follows what the learned inverse misses. It
        removes offsets, even with learning off. With 0 there is none, which suits a plant that
        oscillates by itself: there an observer can drive the input to a limit.
    logarithmic
        Learn the inputs' logarithms, which suits a valve whose effect fades as it opens. `u_min`
        must then be positive.
    input_names, output_names, dt
        If given, `run_loop` and `pretrain` refuse a plant or a log that contradicts them.
    y_valid, frozen_after
        As for `MPC`.
    """

    _kind = "InverseController"
    _other_signature = "a controller with another reservoir or other scales"

    u_min, u_max = Setting(per_input()), Setting(per_input())
    du_max = Setting(per_input(least=0, finite=False), np.inf)

    def __init__(
        self,
        *,
        u0: ArrayLike,
        u_min: ArrayLike,
        u_max: ArrayLike,
        output_range: ArrayLike,
        du_max: ArrayLike | None = None,
        delay: int = 5,
        n_units: int = 300,
        leak: float = 0.2,
        spectral_radius: float = 1.0,
        density: float = 1.0,
        input_scale: float = 0.3,
        bias_scale: float = 0.1,
        forgetting: float = 1 - 1e-6,
        initial_covariance: float = 100.0,
        exploration: int = 100,
        explore_together: bool = False,
        observer_gain: float = 0.0,
        logarithmic: bool = False,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        dt: float | None = None,
        y_valid: ArrayLike | None = None,
        frozen_after: ArrayLike | None = None,
        seed: int | None = 0,
    ) -> None:
        exploration = _checks.integer("exploration", exploration, least=0)
        start, outputs = _checks.sample("u0", u0), _checks.ranges("output_range", output_range)
        limits = [
            _checks.per_channel(name, value, len(start))
            for name, value in (("u_min", u_min), ("u_max", u_max))
        ]
        reservoir = Reservoir(
            2 * len(outputs),
            n_units,
            leak=leak,
            spectral_radius=spectral_radius,
            density=density,
            input_scale=_checks.number("input_scale", input_scale, above=0),
            bias_scale=bias_scale,
            seed=seed,
        )
        readout = np.random.default_rng(reservoir._options.seed).normal(size=(len(start), n_units))
        rls = RLS(
            n_units,
            n_outputs=len(start),
            forgetting=forgetting,
            initial_covariance=initial_covariance,
            # With no exploration a read-out of zero would never move the plant, and never learn.
            initial_coef=None if exploration else readout,
        )
        self._assemble(
            reservoir,
            rls,
            input_range=_checks.ranges("(u_min, u_max)", np.column_stack(limits)),
            output_range=outputs,
            delay=delay,
            exploration=exploration,
            observer_gain=observer_gain,
            logarithmic=logarithmic,
            input_names=input_names,
            output_names=output_names,
            dt=dt,
        )
        self._screen = Screen(self._design.output_span, "y_valid", y_valid, frozen_after)
        self._u[:] = start
        self._take_limits({"u_min": u_min, "u_max": u_max, "du_max": du_max})
        _checks.require_within("u0", start, *limits)
        ones = np.ones(1 if _checks.flag("explore_together", explore_together) else len(start))
        if exploration:
            self._live["dither"][:] = random_steps(
                exploration, low=-ones, high=ones, hold=(1, 2 * delay), seed=reservoir._options.seed
            )
            self._loop.exploring = exploration

    @classmethod
    def calm(cls, **options: Any) -> Self:
        """A controller with a nearly linear reservoir and a disturbance observer.

        It takes the constructor's options, with other defaults: `spectral_radius=0.5`,
        `input_scale=0.1` and `observer_gain=0.1`.
        """
        return cls(**_CALM | options)

    def _assemble(self, reservoir: Reservoir, rls: RLS, **given: Any) -> None:
        inputs, outputs = (
            _checks.ranges(name, given[name]) for name in ("input_range", "output_range")
        )
        delay = _checks.integer("delay", given["delay"], most=_LONGEST_DELAY)
        exploration = _checks.integer("exploration", given["exploration"], least=0, most=10**6)
        # Files of the first release have neither.
        gain = _checks.number("observer_gain", given.get("observer_gain", 0), least=0, most=1)
        is_logarithmic = _checks.flag("logarithmic", given.get("logarithmic", False))
        if is_logarithmic and inputs.min() < 1 / _checks.LARGEST:
            raise ValueError(f"logarithmic needs a positive u_min, got {inputs[:, 0].tolist()}")
        log_ratios = np.log(inputs[:, 1] / inputs[:, 0]) if is_logarithmic else 0 * inputs[:, 0]
        self._options: dict[str, Any] = {
            "input_range": inputs.tolist(),
            "output_range": outputs.tolist(),
            "delay": delay,
            "exploration": exploration,
            "observer_gain": gain,
            "logarithmic": is_logarithmic,
            "input_names": _checks.names("input_names", given["input_names"], len(inputs), "u"),
            "output_names": _checks.names("output_names", given["output_names"], len(outputs), "y"),
            "dt": _checks.sample_time(given["dt"]),
        }
        self._design = Signals(
            **{name: self._options[name] for name in ("input_names", "output_names", "dt")},
            inputs=inputs.mean(axis=1),
            input_span=np.ptp(inputs, axis=1),
            output_span=np.ptp(outputs, axis=1),
        )
        self._reservoir, self._rls = reservoir, rls
        fade = math.exp(-1 / (_FADING_DELAYS * delay))
        self._loop = _core.InverseLoop(
            reservoir._kernel,
            rls._state,
            delay,
            inputs,
            outputs,
            fade,
            exploration,
            gain,
            log_ratios,
        )
        self._live = self._loop.arrays()
        self._try_step: Callable[[Any, Any], int] = self._loop.try_step
        if not gain:
            del self._live["miss"]
        self._u, self._middle = self._live["u"], outputs.mean(axis=1)

    def _take_limits(self, given: dict[str, Any]) -> None:
        self._built = self._resolved(self._design, given, {})
        self._apply(self._built)

    def _apply(self, settings: Settings) -> None:
        self._settings = settings
        for name, values in settings.values.items():
            self._live[name][:] = values

    def _forget(self, d0: Floats | None) -> None:
        self._try_step = self._step_from_rest

    def _step_from_rest(self, y: Floats, setpoint: Any) -> int:
        """The reservoir first settles at the reading, and learns nothing from that."""
        if np.isfinite(y).all():
            n = math.ceil(4 * _WASHOUT_LEAKS / self._reservoir.leak)
            self._loop.replay(np.tile(self._u, (n, 1)), np.tile(y, (n, 1)), n)
            self._loop.returning, self._try_step = True, self._loop.try_step
        return self._loop.try_step(y, setpoint)

    def step(self, y: ArrayLike | None, setpoint: ArrayLike) -> Floats:
        """Learn from the outputs `y` just measured, and give the inputs to apply.

        A `setpoint` of several rows is a preview, from the next sample on. One contiguous float64
        sample of each takes the fast path.

        Numerical trouble never raises: it holds the last input, and `status` says why.
        """
        with self._lock:
            screen = self._screen
            if screen.try_check(y, self._middle, setpoint) < 0:
                y, setpoint = self._converted(y, setpoint)
                screen.try_check(y, self._middle, setpoint)
            code = self._try_step(screen.believed, setpoint)
            self.__dict__["_status"] = _STATUSES[code]
            if self._manual is not None:
                self._u[:] = self._held()
            return self._u.copy()

    def _converted(self, y: ArrayLike | None, setpoint: ArrayLike) -> tuple[Floats, Floats]:
        names = self.output_names
        _checks.require_labels_in_order("setpoint", setpoint, names)
        targets = preview("setpoint", setpoint, len(names))
        return reading("y", y, len(names), names), targets[: self.delay][-1].copy()

    @exclusive
    def pretrain(self, u: Any, y: Any = None) -> Self:
        """Learn from logs, given as for a model's `fit`. The next step takes over with no bump.

        A log should move every input often, and over the range that the controller will use.
        """
        records = as_records(u, y)
        self._design.require_fit("the log", records[0])
        washout, before = math.ceil(_WASHOUT_LEAKS / self._reservoir.leak), self.get_state()
        if not sum(self._loop.replay(record.u, record.y, washout) for record in records):
            self._set_state(before)
            raise ValueError(
                "too little data: a stretch with no gap must have over "
                f"{washout + self.delay} samples"
            )
        self._loop.returning, self._loop.exploring = True, 0
        return self

    def pretrain_on(
        self, model: HasStepper, n_samples: int = 10_000, *, seed: int | None = 0
    ) -> Self:
        """Learn against a fitted model or a simulated plant, in place of the real one."""
        n_samples, seed = _checks.integer("n_samples", n_samples), _checks.seed(seed)
        self._design.require_fit("the model", probe_model(model))
        stepper = model.stepper(self._u.copy())
        return self.pretrain(rehearsal(stepper, self.u_min, self.u_max, n_samples, seed))

    @exclusive
    def to_manual(self, u: ArrayLike | None = None) -> None:
        super().to_manual(u)
        self._loop.manual = self._loop.returning = True

    @exclusive
    def to_automatic(self) -> None:
        super().to_automatic()
        self._loop.manual = False

    @property
    def learning(self) -> bool:
        """Set it to False to freeze the read-out."""
        return self._loop.learning

    @learning.setter
    @exclusive
    def learning(self, value: bool) -> None:
        self._loop.learning = _checks.flag("learning", value)

    @property
    def reservoir(self) -> Reservoir:
        """Its inputs are the scaled outputs now, and then those `delay` samples later."""
        return self._reservoir

    @property
    @exclusive
    def readout_(self) -> Floats:
        """(inputs, units), in scaled variables."""
        return self._rls.coef_

    @property
    def delay(self) -> int:
        return self._options["delay"]

    def __repr__(self) -> str:
        return f"InverseController(n_units={self._reservoir.n_units}, delay={self.delay})"

    def _signature(self) -> tuple[Floats, Floats]:
        """A read-out means something only with its own reservoir and scaling.

        The leak's sign tells the inputs' scale, since checkpoints fix the length.
        """
        reservoir, settings = self._reservoir, self._options
        weights = (
            reservoir._gain * reservoir._draws[0].sum(),
            reservoir.input_weights.sum(),
            reservoir.bias.sum(),
        )
        signature = np.r_[
            weights,
            -reservoir.leak if settings["logarithmic"] else reservoir.leak,
            np.ravel(settings["input_range"]),
            np.ravel(settings["output_range"]),
        ]
        return signature, 1e-9 * np.abs(signature)

    def _estimates(self) -> list[str]:
        return [name for name in self._live if name != "u" and name not in self._declared]

    def _get_state(self) -> State:
        flags = {
            name: np.array(float(getattr(self._loop, name))) for name in (*_FLAGS, "exploring")
        }
        live = {name: self._live[name].copy() for name in self._estimates()}
        return live | flags | nested("rls", self._rls._export()[1])

    def _set_state(self, state: State) -> None:
        own = self._signature()[0]
        saved = checked_entry(state, "signature", own)
        inputs = slice(_WEIGHTS_IN_SIGNATURE, _WEIGHTS_IN_SIGNATURE + 2 * len(self._u))
        if (saved[inputs] != own[inputs]).any():
            # Other limits in the constructor must not rescale the read-out that was learned.
            scaling = {"input_range": saved[inputs].reshape(-1, 2)}
            self._assemble(self._reservoir, self._rls, **self._options | scaling)
            self._apply(self._settings)
        for name in self._estimates():
            values = checked_entry(state, name, self._live[name], finite=False)
            _checks.require_finite(name, values, gaps=name == "past_y")
            self._live[name][:] = values
        self._rls._take(part(state, "rls"))
        for name in _FLAGS:
            setattr(self._loop, name, bool(checked_entry(state, name, 0.0)))
        self._loop.exploring = _checks.integer(
            "exploring",
            int(checked_entry(state, "exploring", 0.0)),
            least=0,
            most=len(self._live["dither"]),
        )

    def _resume(self, settings: Settings, state: State) -> None:
        super()._resume(settings, state)
        self._loop.manual = self.is_manual

    @exclusive
    def _export(self) -> tuple[dict[str, Any], Arrays]:
        settings = {
            "controller": self._options,
            "reservoir": asdict(self._reservoir._options),
            "rls": self._rls._settings,
        }
        arrays = nested("reservoir", self._reservoir._export()[1])
        return settings, arrays | nested("sensors", self._screen.settings()) | nested(
            "state", self.get_state()
        )

    @classmethod
    def _restore(cls, settings: dict[str, Any], arrays: Arrays) -> Self:
        controller = cls.__new__(cls)
        reservoir = Reservoir._restore(settings["reservoir"], part(arrays, "reservoir"))
        controller._assemble(reservoir, RLS(**settings["rls"]), **settings["controller"])
        sensors, state = part(arrays, "sensors"), part(arrays, "state")
        valid, frozen_after = sensors.get("valid"), sensors.get("frozen_after")
        controller._screen = Screen(controller._design.output_span, "y_valid", valid, frozen_after)
        built, u = part(state, "built") or state, controller._u
        controller._take_limits(
            {n: checked_entry(built, n, u, finite=False) for n in cls._declared}
        )
        controller.set_state(state)
        return controller
