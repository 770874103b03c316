"""Control by an inverse model that is learned online."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks, _core
from dpcfast._checks import Floats
from dpcfast._locking import exclusive
from dpcfast.control._controller import Controller
from dpcfast.control._model_controller import HasStepper, probe_model
from dpcfast.control._samples import preview, reading
from dpcfast.control._screen import Screen
from dpcfast.control._settings import Tunable, checked_limit, refuse_unknown_setting
from dpcfast.control._status import Status
from dpcfast.control.inverse._pretraining import rehearsal
from dpcfast.data import Arrays, Saveable, Settings, as_records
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


class _Limits(NamedTuple):
    u_min: Floats
    u_max: Floats
    du_max: Floats


_LIMITS = _Limits._fields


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
    u_min, u_max, du_max = Tunable(), Tunable(), Tunable()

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
        self._screen = Screen(np.ptp(outputs, axis=1), "y_valid", y_valid, frozen_after)
        _checks.require_within("u0", start, *limits)
        self._u[:] = start
        ones = np.ones(1 if _checks.flag("explore_together", explore_together) else len(start))
        if exploration:
            self._live["dither"][:] = random_steps(
                exploration, low=-ones, high=ones, hold=(1, 2 * delay), seed=reservoir._options.seed
            )
            self._loop.exploring = exploration
        self.configure(u_min=u_min, u_max=u_max, du_max=du_max)
        self._built = self._tuning._asdict()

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
        self._settings: dict[str, Any] = {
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
        self._reservoir, self._rls, self._input_span = reservoir, rls, np.ptp(inputs, axis=1)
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
        self._live, self._try_step = self._loop.arrays(), self._loop.try_step
        if not gain:
            del self._live["miss"]
        self._u, self._middle = self._live["u"], outputs.mean(axis=1)
        self._keep_limits()

    @exclusive
    def configure(self, **changes: Any) -> None:
        """Change several of `u_min`, `u_max` and `du_max` at once; None lifts the last."""
        if unknown := sorted(changes.keys() - set(_LIMITS)):
            raise ValueError(f"cannot change {unknown}; configure takes {list(_LIMITS)}")
        given, m = self._tuning._asdict() | changes, len(self._u)
        low, high = (_checks.per_channel(name, given[name], m) for name in _LIMITS[:2])
        largest = checked_limit("du_max", given["du_max"], m, np.inf, least=0)
        _checks.require_ordered("u_min", low, "u_max", high)
        for name, value in zip(_LIMITS, (low, high, largest), strict=True):
            self._live[name][:] = value
        self._keep_limits()

    def _keep_limits(self) -> None:
        self._tuning = _Limits(*(_checks.read_only(self._live[name].copy()) for name in _LIMITS))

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
        first = records[0]
        self._require_channels("the log", first.input_names, first.output_names, first.dt)
        washout, before = math.ceil(_WASHOUT_LEAKS / self._reservoir.leak), self._get_state()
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
        probe = probe_model(model)
        self._require_channels("the model", probe.input_names, probe.output_names, probe.dt)
        stepper = model.stepper(self._u.copy())
        return self.pretrain(rehearsal(stepper, self.u_min, self.u_max, n_samples, seed))

    def _require_channels(
        self, source: str, inputs: Sequence[str], outputs: Sequence[str], dt: float | None
    ) -> None:
        for found, own in ((inputs, self.input_names), (outputs, self.output_names)):
            if len(found) != len(own):
                raise ValueError(
                    f"{source} has the channels {list(found)}, but the controller {list(own)}"
                )
            _checks.require_order(source, found, own)
        if dt and self.dt and not math.isclose(dt, self.dt, rel_tol=0.01):
            raise ValueError(f"the dt of {source} is {dt:g}, but the controller's is {self.dt:g}")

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
        return self._settings["delay"]

    @property
    def dt(self) -> float | None:
        return self._settings["dt"]

    @property
    def input_names(self) -> tuple[str, ...]:
        return self._settings["input_names"]

    @property
    def output_names(self) -> tuple[str, ...]:
        return self._settings["output_names"]

    def __setattr__(self, name: str, value: Any) -> None:
        refuse_unknown_setting(self, InverseController, name, [*_LIMITS, "learning"])
        object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"InverseController(n_units={self._reservoir.n_units}, delay={self.delay})"

    def _input_limits(self) -> tuple[Floats, Floats]:
        return self._tuning.u_min, self._tuning.u_max

    def _signature(self) -> Floats:
        """A read-out means something only with its own reservoir and scaling.

        The leak's sign tells the inputs' scale, since checkpoints fix the length.
        """
        reservoir, settings = self._reservoir, self._settings
        weights = (
            reservoir._gain * reservoir._draws[0].sum(),
            reservoir.input_weights.sum(),
            reservoir.bias.sum(),
        )
        return np.r_[
            weights,
            -reservoir.leak if settings["logarithmic"] else reservoir.leak,
            np.ravel(settings["input_range"]),
            np.ravel(settings["output_range"]),
        ]

    def _get_state(self) -> State:
        flags = {
            name: np.array(float(getattr(self._loop, name))) for name in (*_FLAGS, "exploring")
        }
        live = {name: values.copy() for name, values in self._live.items() if name != "u"}
        return (
            live | flags | nested("rls", self._rls._export()[1]) | {"signature": self._signature()}
        )

    def _set_state(self, state: State) -> None:
        own = self._signature()
        saved = checked_entry(state, "signature", own)
        inputs = slice(_WEIGHTS_IN_SIGNATURE, _WEIGHTS_IN_SIGNATURE + 2 * len(self._u))
        if not np.allclose(np.delete(saved, inputs), np.delete(own, inputs), rtol=1e-9, atol=0):
            raise ValueError("the state is of a controller with another reservoir or other scales")
        if (saved[inputs] != own[inputs]).any():
            # Other limits in the constructor must not rescale the read-out that was learned.
            u, scaling = self._u.copy(), {"input_range": saved[inputs].reshape(-1, 2)}
            self._assemble(self._reservoir, self._rls, **self._settings | scaling)
            self._u[:], self._loop.manual = u, self.is_manual
        self.configure(
            **{name: checked_entry(state, name, self._u, finite=False) for name in _LIMITS}
        )
        for name in self._live.keys() - {"u", *_LIMITS}:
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

    @exclusive
    def set_state(self, state: State) -> None:
        super().set_state(state)
        self._loop.manual = self.is_manual

    @exclusive
    def _export(self) -> tuple[Settings, Arrays]:
        settings = {
            "controller": self._settings,
            "reservoir": asdict(self._reservoir._options),
            "rls": self._rls._settings,
        }
        arrays = nested("reservoir", self._reservoir._export()[1])
        return settings, arrays | nested("sensors", self._screen.settings()) | nested(
            "state", self.get_state()
        )

    @classmethod
    def _restore(cls, settings: Settings, arrays: Arrays) -> Self:
        controller = cls.__new__(cls)
        reservoir = Reservoir._restore(settings["reservoir"], part(arrays, "reservoir"))
        controller._assemble(reservoir, RLS(**settings["rls"]), **settings["controller"])
        span, sensors = (
            np.ptp(controller._settings["output_range"], axis=1),
            part(arrays, "sensors"),
        )
        controller._screen = Screen(
            span, "y_valid", sensors.get("valid"), sensors.get("frozen_after")
        )
        controller._built, state = {}, part(arrays, "state")
        controller.set_state(state)
        built = part(state, "built") or state
        controller._built = {
            name: checked_entry(built, name, controller._u, finite=False) for name in _LIMITS
        }
        return controller
