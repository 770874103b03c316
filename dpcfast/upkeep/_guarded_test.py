"""A plant test that runs itself, inside its limits."""

from __future__ import annotations

import math
import threading
import warnings
from collections.abc import Sequence
from dataclasses import astuple, dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dpcfast import _checks
from dpcfast._checks import Floats, Mask
from dpcfast._locking import exclusive
from dpcfast._parallel import on_one_thread, without_user_warnings
from dpcfast.control import Controller, Screen, Setting, Status, per_input, per_output, reading
from dpcfast.data import Record
from dpcfast.grading import GOOD
from dpcfast.models import Model
from dpcfast.stepping import State, checked_entry, nested, part
from dpcfast.upkeep._guard import Guard
from dpcfast.upkeep._learning import GRADES, Forecast, Knowledge
from dpcfast.upkeep._test_plan import TestPlan, final_model

_QUIET = 12  # samples before the first move, which show the outputs' levels and noise
_FIRST_REACH, _FIRST_REACH_WITH_A_MODEL, _MOST_REACH = 0.125, 0.5, 2.0  # step sizes
_CAUTIOUS_REACH, _LONG_HOLD = 0.25, 6  # step sizes; response times
_FIRST_FIT, _FIT_GROWTH, _LEAST_NEW_ROWS = 24, 1.15, 6
_ALARM = 0.05  # of an output's room, beyond what the last step allowed for
_GOOD_FITS, _LEAST_STEPS, _STEPS_FOR_AN_INPUT = 4, 12, 3
_LEAST_GUESSES, _LEAST_SETTLINGS = 3, 12  # times the given settling time, and that which it finds
_LEAST_SILENCE, _CLEAR_OF_A_LIMIT = 10, 3.0  # samples; deviations of the noise


@dataclass
class _Course:
    """Where the test stands. Times are rows of its record."""

    reach: float
    due: float = _QUIET  # the next step
    stepped: float = 0
    grown: float = _QUIET
    longest_hold: float = 0
    fitted: float = 0
    steps: float = 0
    good_fits: float = 0
    is_undoing: float = False
    is_ending: float = False
    is_done: float = False
    is_paused: float = False


class GuardedTest(Controller):
    """A controller that tests its plant: it makes steps, learns, and keeps the outputs in limits.

    It starts small, and its steps grow as it learns. They go where the model's error bands are
    widest, and each is as large as the predicted outputs allow. It ends once every path is graded
    good and the `controlled` outputs are sure to be controllable. Times are in samples.

    Parameters
    ----------
    u0, u_min, u_max
        The manipulated inputs now, with the plant near rest, and their hard limits.
    step_size
        The largest step of each input. The test stays within two of them of `u0`, unless a limit
        needs more. An input with 0 is left alone.
    y_min, y_max
        The outputs' limits, with infinity for none. They also tell the number of outputs.
    settling_time
        A rough guess of how long the plant takes to answer a step.
    model
        One to start from. It guards the first steps, and gives the paths that are not tested.
    controlled
        The names or positions of the outputs that will have set-points. The default is all, if
        there are as many inputs.
    accuracy
        How near to each step response all of its error band must be. 0.2 is a good grade.
    max_samples
        The test ends after so many, whatever its grades.
    du_max
        The largest change in one sample, if a step must be a ramp.
    disturbances, d0, y_valid
        As for `MPC`.
    input_names, output_names, dt
        For the record and the model. The inputs include the disturbances.
    seed
        For the lengths and directions of the steps.
    """

    _design: TestPlan
    _needs_setpoints = False
    _other_signature = "a test of another plant"
    _changed_in_place = ("_screen", "_inputs", "_u", "_course", "_rows")
    _guard: Guard | None
    _job: threading.Thread | None = None

    du_max = Setting(per_input(least=0, finite=False), np.inf)
    y_min = Setting(per_output(finite=False), -np.inf)
    y_max = Setting(per_output(finite=False), np.inf)
    step_size = Setting(per_input(least=0))

    def __init__(
        self,
        *,
        u0: ArrayLike,
        step_size: ArrayLike,
        settling_time: float,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        y_min: ArrayLike | None = None,
        y_max: ArrayLike | None = None,
        model: Model | None = None,
        controlled: Sequence[int | str] | None = None,
        accuracy: float = GOOD,
        max_samples: int | None = None,
        du_max: ArrayLike | None = None,
        disturbances: Sequence[int | str] | None = None,
        d0: ArrayLike | None = None,
        y_valid: ArrayLike | None = None,
        input_names: Sequence[str] | None = None,
        output_names: Sequence[str] | None = None,
        dt: float | None = None,
        seed: int | None = 0,
    ) -> None:
        given = dict(locals())
        self._set_up(plan := TestPlan.checked(given), given)
        self._screen = Screen(plan.output_span, "y_valid", y_valid, None)
        self._inputs, self._u = plan.inputs.copy(), plan.inputs[plan.moved]
        self._target, self._allowed = self._u.copy(), np.zeros(len(plan.output_names))
        self._course = _Course(_FIRST_REACH_WITH_A_MODEL if model else _FIRST_REACH)
        self._rows, self._n = np.zeros((256, len(plan.inputs) + len(plan.output_names))), 0
        length = math.ceil(2 * plan.settling_time) + 4
        self._take(Knowledge.at_first(model, plan.inputs, len(plan.output_names), length))

    def _require_sound(self, design: Any, settings: Any) -> None:
        if not (settings.step_size * (settings.u_max > settings.u_min) > 0).any():
            raise ValueError("step_size must be above 0 for some input that has room to move")

    def _apply(self, settings: Any) -> None:
        self._settings, self._guard = settings, None

    def _take(self, knowledge: Knowledge) -> None:
        self._knowledge, self._guard = knowledge, None
        self._final: Any = None
        self._fresh: Knowledge | None = None

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_job": None, "_is_paced": None, "_guard": None}

    def step(
        self, y: ArrayLike | None, setpoint: object = None, *, disturbance: ArrayLike | None = None
    ) -> Floats:
        """The manipulated inputs to apply, given the outputs `y` just measured.

        It has no set-points. Trouble never raises: `status` and `message` tell of it.
        """
        plan, m = self._design, len(self._design.inputs)
        measured = reading("y", y, len(plan.output_names), plan.output_names)
        if (disturbance is None) == bool(plan.measured):
            raise ValueError("disturbance must be given exactly when the test has disturbances")
        known: Any = (
            reading("disturbance", disturbance, len(plan.measured)) if plan.measured else []
        )
        with self._lock:
            if self._n:  # the input may have been reported since
                self._rows[self._n - 1, plan.moved] = self._u + 0 * self._rows[self._n - 1, 0]
            self._inputs[plan.measured] = np.where(
                np.isfinite(known), known, self._inputs[plan.measured]
            )
            expected = self._rows[self._n - 1, m:] if self._n else np.full(len(measured), np.nan)
            self._add_row(self.model_inputs, self._screen.check(measured, expected))
            self._status, self._cause = self._watch()
            if self._status in (Status.OK, Status.STUCK) and self._guard:
                self._decide(self._guard)
                self._u[:] = self._target.clip(self._u - self.du_max, self._u + self.du_max)
            self._u[:] = self._held()
            self._rows[self._n - 1, plan.moved] = self._u
            return self._u.copy()

    def _add_row(self, u: Floats, y: Floats) -> None:
        if self._n == len(self._rows):
            self._rows = np.vstack([self._rows, np.zeros_like(self._rows)])
        self._rows[self._n], self._n = np.r_[u, y], self._n + 1

    def _watch(self) -> tuple[Status, str]:
        """Brings the model and the forecast up to date, and says why it must hold, if it must."""
        plan, y = self._design, self._rows[: self._n, len(self._design.inputs) :]
        self._learn()
        if guard := self._n >= _QUIET and (self._guard or self._new_guard()):
            self._catch_up(self._forecast)
        if self.is_manual:
            self._target, self._course.due = self._held(), self._n
            return Status.MANUAL, ""
        silence = int(max(_LEAST_SILENCE, plan.settling_time / 4))
        is_lost = np.isnan(y[-silence:]).all(axis=0)
        if (is_lost & (self._settings.is_limited | is_lost.all())).any() and self._n >= silence:
            names = self._listed(is_lost)
            return Status.BAD_MEASUREMENT, f"{names} has had no good reading for {silence} samples."
        if not guard:
            return Status.OK, ""
        is_near = (guard.room < _CLEAR_OF_A_LIMIT * guard.noise).any(axis=0)
        if (is_near & ~self._knowledge.is_seen).any():
            return Status.MODEL_FAILED, (
                f"{self._listed(is_near)} began at a limit, and no model says which way is safe. "
                "Move it away or widen the limit, and start again."
            )
        latest = self._forecast.at(np.array([1]))[0]
        if (is_out := (latest < self.y_min) | (latest > self.y_max)).any():
            return (
                Status.STUCK,
                f"{self._listed(is_out)} is outside its limits, so the test waits.",
            )
        return Status.OK, ""

    def _listed(self, outputs: Any) -> str:
        return " and ".join(repr(self.output_names[i]) for i in np.flatnonzero(outputs))

    def _explanation(self) -> str:
        return self._cause + " The inputs are held." * (self._status is not Status.STUCK)

    def _new_guard(self) -> Guard | None:
        """None until each output with a limit has been read."""
        y = self._rows[: self._n, len(self._design.inputs) :]
        firsts = [each[~np.isnan(each)][:_QUIET] for each in y.T]
        if any(
            len(each) < 2 and limited
            for each, limited in zip(firsts, self._settings.is_limited, strict=True)
        ):
            return None
        start, noise = np.transpose([(x.mean(), x.std()) if len(x) else (0, 0) for x in firsts])
        limits, plan = (self.y_min, self.y_max), self._design
        self._guard = Guard(
            self._knowledge, plan.moved, self.step_size, limits, start, noise, plan.settling_time
        )
        self._forecast: Forecast = self._guard.new_forecast()
        return self._guard

    def _catch_up(self, forecast: Forecast) -> None:
        u, y = np.hsplit(self._rows[: self._n], [len(self._design.inputs)])
        if not forecast.rows:
            forecast.read(y[0])
        for k in range(forecast.rows, self._n - 1):
            forecast.apply(u[k])
            forecast.read(y[k + 1])

    def _learn(self, is_urgent: bool = False) -> None:
        """In a paced loop the fit runs on another thread, and a later step takes it."""
        course, new = self._course, self._n - self._course.fitted
        is_due = is_urgent or self._n >= _FIT_GROWTH * course.fitted
        is_idle = not (self._job and self._job.is_alive()) and not self._fresh
        if (
            is_due
            and is_idle
            and new >= _LEAST_NEW_ROWS
            and self._n >= _FIRST_FIT
            and not course.is_ending
        ):
            course.fitted, arguments = self._n, (self._knowledge, self.record[:-1])
            if self._is_paced:
                self._job = threading.Thread(target=self._fit, args=arguments, daemon=True)
                self._job.start()
            else:
                self._fit(*arguments)
        if fresh := self._fresh:
            self._take(fresh)
            is_good = self._shortfall <= 1 and self._knowledge.is_seen.any()
            course.good_fits = is_good * (course.good_fits + 1)

    def _fit(self, knowledge: Knowledge, record: Record) -> None:
        plan = self._design
        arguments = record, self._is_tested, plan.is_controlled, plan.model is not None
        try:
            with np.errstate(all="ignore"), without_user_warnings:
                fresh = on_one_thread(lambda _: knowledge.after(*arguments), None)
        except (ValueError, ArithmeticError):  # too few readings or moves so far
            return
        if np.isfinite([fresh.steps, fresh.widths]).all() and knowledge is self._knowledge:
            self._fresh = fresh

    @property
    def _is_tested(self) -> Mask:
        """For all the inputs."""
        is_tested = np.zeros(len(self._design.inputs), bool)
        is_tested[self._design.moved] = (self.step_size > 0) & (self.u_max > self.u_min)
        return is_tested

    def _decide(self, guard: Guard) -> None:
        """It steps when a hold has ended, or sooner if an output is heading for a limit."""
        course, now = self._course, self._n
        excess = guard.excess(self._forecast, max(0, int(course.due) - now))
        is_alarming, gap = excess > self._allowed + _ALARM, max(2, (guard.response_time or 0) / 8)
        is_over = now >= self._design.max_samples and not course.is_ending
        if (
            now < course.due
            and not is_over
            and not (is_alarming.any() and now >= course.stepped + gap)
        ):
            return
        if (is_alarming & ~self._knowledge.is_seen).any():
            self._learn(is_urgent=True)
            guard = self._guard or self._new_guard() or guard
            self._catch_up(self._forecast)
            course.grown = now
        self._update_course(guard)

        rng, sizes = np.random.default_rng([self._design.seed, now]), self.step_size
        hold, unit = guard.hold(rng, now), np.where(sizes > 0, sizes, np.inf)
        levels = self.u_min, self.u_max, self._design.inputs[self._design.moved]
        low, high, home = (np.nan_to_num((level - self._u) / unit) for level in levels)
        problem = guard.problem(self._forecast, hold, low.clip(-1, 1), high.clip(-1, 1), home)
        move = problem.safest()
        is_testing = not (course.is_ending or course.is_paused or self._status is Status.STUCK)
        is_safe = problem.excess(move).max(initial=0) < 2 * _ALARM
        if (is_alarming & ~self._knowledge.is_seen).any() and home.any() and not course.is_undoing:
            # Going back would only stop a level, so the last move is made the other way as long.
            move, hold = (2 * home).clip(problem.low, problem.high), int(now - course.stepped)
            course.is_undoing = True
        elif is_testing and (is_safe or np.abs(move).max() < _ALARM * course.reach):
            moves = np.nan_to_num(np.diff(self._rows[:now, self._design.moved], axis=0)) / unit
            weights = (self._knowledge.doubt[:, self._design.moved] ** 2).max(axis=0)
            move = problem.most_telling(move, course.reach, weights * (sizes > 0), moves, rng)
            course.steps, course.is_undoing = course.steps + 1, False
            hold = max(hold, self._hold_owed(guard) * (course.reach >= _CAUTIOUS_REACH))
        elif np.abs(move).max() > 0.99 or not is_safe:  # it may have further to go
            hold = int(min(hold, 4 * gap))
        if course.is_ending and not course.is_done and np.abs(move).max() <= 0.99:
            course.is_done = bool((np.abs(move * sizes) <= self.du_max).all())
            hold = hold if course.is_done else 1
        self._target = (self._u + move * sizes).clip(self.u_min, self.u_max)
        self._allowed = np.zeros(len(self._allowed))
        np.maximum.at(self._allowed, problem.outputs, problem.effects @ move - problem.free)
        course.stepped, course.due = now, now + hold

    def _update_course(self, guard: Guard) -> None:
        course, plan = self._course, self._design
        course.longest_hold = max(
            course.longest_hold, (self._n - course.stepped) * (course.steps > 0)
        )
        if self._n - course.grown >= min(plan.settling_time, 2 * (guard.response_time or math.inf)):
            most = max(course.reach, _CAUTIOUS_REACH) if self._hold_owed(guard) else _MOST_REACH
            course.reach, course.grown = min(2 * course.reach, most), self._n
        has_enough = course.steps >= self._least_steps and course.reach >= 1
        has_enough &= self._n >= self._least_samples
        if (has_enough and course.good_fits >= _GOOD_FITS) or self._n >= plan.max_samples:
            course.is_ending = True

    def _hold_owed(self, guard: Guard) -> int:
        """A quick answer may be an inverse response, so the steps stay small until one has been
        held for much longer."""
        guess = self._design.settling_time
        hold = int(min(guess, _LONG_HOLD * (guard.response_time or guess / _LONG_HOLD / 2)))
        is_owed = self._course.longest_hold < 0.7 * hold and self._n < _LEAST_GUESSES * guess
        return hold * (is_owed and self._design.model is None)

    @property
    def _shortfall(self) -> float:
        return self._knowledge.shortfall(self._is_tested, self._design.accuracy)

    @property
    def _least_samples(self) -> float:
        """A short record's bands know nothing of a slow tail."""
        found = self._guard.settles_in if self._guard else 0
        return max(_LEAST_GUESSES * self._design.settling_time, _LEAST_SETTLINGS * found)

    @property
    def _least_steps(self) -> int:
        return _LEAST_STEPS + _STEPS_FOR_AN_INPUT * int(self._is_tested.sum())

    @property
    def done(self) -> bool:
        """Whether it has ended, and taken the inputs back as near to `u0` as the limits allow.

        `run_loop` ends then. If you go on stepping, it only guards the limits.
        """
        return bool(self._course.is_done)

    @property
    def paused(self) -> bool:
        """Set it to take the inputs back, and only guard the limits. `to_manual` freezes them."""
        return bool(self._course.is_paused)

    @paused.setter
    def paused(self, value: bool) -> None:
        with self._lock:
            self._course.is_paused = _checks.flag("paused", value)
            self._course.due = min(self._course.due, max(self._n, _QUIET))

    @property
    def grades(self) -> Any:
        """Of the last fit, as (outputs, inputs): "good", "fair", "poor" or "none"."""
        return GRADES[self._knowledge.grades.astype(int)]

    @property
    def is_certified(self) -> bool:
        """Whether the `controlled` outputs are integral controllable all over the error bands."""
        return bool(self._knowledge.index < 1)

    @property
    def samples_to_go(self) -> int | None:
        """An estimate, as bands narrow with the root of the time. None before it has a model."""
        course, left = self._course, max(0, self._design.max_samples - self._n)
        if course.is_ending or not course.fitted or not self._knowledge.is_seen.any():
            return 0 if course.is_ending else None
        for_bands = course.fitted * _FIT_GROWTH * self._shortfall**2
        for_steps = max(self._n * self._least_steps / max(course.steps, 1), self._least_samples)
        return int(min(left, max(for_bands, for_steps, course.fitted * _FIT_GROWTH) - self._n, 1e9))

    @property
    @exclusive
    def record(self) -> Record:
        """All of the test so far."""
        plan = self._design
        u, y = np.hsplit(self._rows[: self._n], [len(plan.inputs)])
        names = {"input_names": plan.input_names, "output_names": plan.output_names}
        return Record(u, y, dt=plan.dt, **names)

    @property
    def model(self) -> Model | None:
        """The best that `identify` finds in the record so far, which takes some seconds.

        Before the plant has answered, it is the model that it was given, or None.
        """
        with self._lock:
            record, final = self.record, self._final
        if final is None or (final[0] != len(record) and not self.done):
            try:
                with warnings.catch_warnings(action="ignore", category=UserWarning):
                    final = self._final = len(record), final_model(self._design, record)[0]
            except ValueError:  # the record shows nothing yet
                return self._design.model
        return final[1]

    @property
    def model_inputs(self) -> Floats:
        """The manipulated inputs and the disturbances now in force, in the record's order."""
        inputs = self._inputs.copy()
        inputs[self._design.moved] = self._u
        return inputs

    _measured = property(lambda self: self._design.measured)

    def _known_so_far(self) -> str:
        grades = self.grades[:, self._is_tested]
        return f"{np.isin(grades, ('good', 'none')).sum()} of {grades.size} paths are well known"

    def __repr__(self) -> str:
        known, left = self._known_so_far(), self.samples_to_go
        ahead = "finding the plant's answer" if left is None else f"about {left} samples to go"
        state = "done" if self.done else "paused" if self.paused else ahead
        return f"GuardedTest({self._n} samples, {known}, {state})"

    def _forget(self, d0: Floats | None) -> None:
        """What was learned stays, and the record gets a gap."""
        if d0 is not None:
            self._inputs[self._design.measured] = d0
        if self._n:
            self._add_row(self._inputs * np.nan, self._allowed * np.nan)
        self._target, self._course.due = self._u.copy(), self._n + _QUIET

    def _signature(self) -> tuple[Floats, float]:
        return np.array([len(self._design.inputs), *self._design.measured], float), 0.0

    def _get_state(self) -> State:
        own = {"inputs": self._inputs, "target": self._target, "allowed": self._allowed}
        own |= {"rows": self._rows[: self._n], "course": np.array(astuple(self._course))}
        return {name: np.array(x, float) for name, x in own.items()} | nested(
            "knowledge", self._knowledge.saved()
        )

    def _set_state(self, state: State) -> None:
        shape = len(np.atleast_1d(state.get("rows", 0))), self._rows.shape[1]
        rows = checked_entry(state, "rows", np.empty(shape), finite=False)
        course = checked_entry(state, "course", np.empty(len(fields(_Course)))).clip(0, 1e15)
        for name in ("inputs", "target", "allowed"):
            setattr(self, f"_{name}", checked_entry(state, name, getattr(self, f"_{name}")))
        self._take(self._knowledge.restored(part(state, "knowledge")))
        self._rows, self._n = np.vstack([rows, np.zeros((256, shape[1]))]), len(rows)
        self._course = _Course(*course.tolist())
