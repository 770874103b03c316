"""Keeping a controller in step with a plant that it does not always see or move."""

import math
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from dpcfast._checks import Floats, Mask
from dpcfast._locking import lock_of
from dpcfast.control import Controller, Status

_SAME_INPUT = 0.005  # spans; a control system may round a command, or keep it in counts
_LEAST_LONG_GAP = 10  # samples; after this, or its horizon, what a controller knew is out of date


class Sample(NamedTuple):
    """The arguments of a controller's step."""

    y: Floats
    setpoint: Floats
    known: dict[str, Floats]


class Step(NamedTuple):
    """`has_moved` is false if the controller only followed the plant."""

    wanted: Any
    has_moved: bool
    status: str = Status.OK
    explanation: str = ""


class Tracker:
    """For a controller of the user's own, which has no limits, modes or model that we know of."""

    def __init__(self, controller: Any, n_inputs: int) -> None:
        self._controller, self._boundless = controller, np.full(n_inputs, np.inf)
        self.is_manual = False

    def locked(self) -> AbstractContextManager[Any]:
        """So that no other thread sees the changes that last for one step."""
        return nullcontext()

    def limits(self) -> tuple[Floats, Floats]:
        """The lowest and highest inputs."""
        return -self._boundless, self._boundless

    def largest_moves(self) -> tuple[Floats, Floats]:
        """Down and up."""
        return self._boundless, self._boundless

    def window(self, u: Floats, is_one_move: bool = True) -> tuple[Floats, Floats]:
        """Where a write may take the inputs from `u`."""
        low, high = self.limits()
        down, up = self.largest_moves() if is_one_move else (np.inf, np.inf)
        return np.maximum(low, u - down), np.minimum(high, u + up)

    def differs(self, u: Floats, other: Floats) -> Mask:
        return np.abs(u - other) > _SAME_INPUT * np.abs(other)

    def note_stop(self, samples: int) -> None:
        """The loop was not running for so many samples."""

    def skip(self, samples: int, u: Floats | None = None) -> None:
        """The loop had no time for so many samples, during which `u` was still in force."""

    def note_inputs(self, u: Floats, disturbances: Floats) -> None:
        """As they were just read, before the controller is told."""

    def believes(self, u: Floats) -> Mask:
        """Whether it took the inputs that were reported to it."""
        return np.ones(len(u), bool)

    def step(self, sample: Sample, must_hold: bool, blocked: Mask) -> Step:
        return Step(self._step(sample), not (must_hold or blocked.any()))

    def _step(self, sample: Sample) -> Any:
        return self._controller.step(sample.y, sample.setpoint, **sample.known)


class LibraryTracker(Tracker):
    """An MPC goes on without the inputs that are blocked. Any other controller, and an MPC with
    none left, only follows the plant in manual, so that it later takes over with no bump.
    """

    def __init__(self, controller: Controller, n_inputs: int) -> None:
        super().__init__(controller, n_inputs)
        self._measured = list(getattr(controller, "_measured", ()))
        self._is_mpc = hasattr(controller, "in_service")
        self._silence = np.full(len(controller.output_names), np.inf)  # since a believed reading
        self._unread = math.inf  # samples since all the inputs were last read
        self._owed = 0  # samples that the model has yet to run
        self._last: Sample | None = None
        self._has_lost_track = self._has_resumed = False

    @property
    def _long_gap(self) -> int:
        return max(getattr(self._controller, "horizon", 0), _LEAST_LONG_GAP)

    def locked(self) -> AbstractContextManager[Any]:
        return lock_of(self._controller)

    def limits(self) -> tuple[Floats, Floats]:
        return self._controller._input_limits()

    def largest_moves(self) -> tuple[Floats, Floats]:
        return self._controller._largest_moves()

    def differs(self, u: Floats, other: Floats) -> Mask:
        low, high = self.limits()
        return np.abs(u - other) > _SAME_INPUT * np.fmin(self._controller._input_span, high - low)

    def note_stop(self, samples: int) -> None:
        self._unread, self._owed, self._has_resumed = 0, samples, True
        self._has_lost_track = samples >= self._long_gap

    def skip(self, samples: int, u: Floats | None = None) -> None:
        controller, last = self._controller, self._last
        if not samples or last is None:
            return
        self._silence += samples
        if samples >= self._long_gap:
            self._has_lost_track = True
            return
        with self.locked(), self._keeping_input():
            # A PID would take an input that is still on its way for a stuck valve.
            if u is not None and hasattr(controller, "_stepper"):
                controller._u[:] = np.where(np.isnan(u), controller._u, u)
            # With no reading the others hold by themselves, and manual would reset a PID.
            with self._in_manual() if self._is_mpc else nullcontext():
                for _ in range(samples):
                    self._step(last._replace(y=np.full(len(last.y), np.nan)))

    def note_inputs(self, u: Floats, disturbances: Floats) -> None:
        """An input that was moved unseen is taken to have been as it is now all along."""
        if np.isnan(u).any():
            self._unread += 1
            return
        unread, self._unread = self._unread, 0
        if self._long_gap <= unread < math.inf and self._silence.min() >= self._long_gap:
            self._has_lost_track = True
        if unread and (self.differs(u, self._controller._u).any() or self._are_new(disturbances)):
            if unread >= self._long_gap:
                self._has_lost_track = True
            else:
                self._owed += int(unread)

    def _are_new(self, disturbances: Floats) -> bool:
        if not len(disturbances):
            return False
        controller = self._controller
        change = disturbances - controller.model_inputs[self._measured]
        stepper = getattr(controller, "_stepper", None)
        spans = stepper.input_span[self._measured] if stepper else np.abs(disturbances)
        return bool((np.abs(change) > _SAME_INPUT * spans).any())

    def believes(self, u: Floats) -> Mask:
        return self._controller._u == u

    def step(self, sample: Sample, must_hold: bool, blocked: Mask) -> Step:
        controller, self._last = self._controller, sample
        self.is_manual = controller.is_manual
        can_move = not must_hold and not (blocked.all() if self._is_mpc else blocked.any())
        if self._has_lost_track and not self.is_manual:
            wanted = self._follow(sample)  # to screen the readings, and take the disturbances
            if not self._note_readings(sample):
                return self._without_readings(wanted)
            controller.restart()
            self._has_lost_track, self._owed = False, 0
        elif self._owed and not self._unread:
            for _ in range(min(self._owed, self._long_gap)):
                self._follow(sample._replace(y=np.full(len(sample.y), np.nan)))
            self._owed = 0
        if can_move:
            with self._without(blocked):
                step = Step(self._step(sample), True, controller.status, controller.message)
        else:
            step = Step(self._follow(sample), False)
        self._note_readings(sample)
        if self._is_blind(sample):
            self._has_lost_track = True
            return self._without_readings(step.wanted)
        return step

    def _controlled(self, sample: Sample) -> Mask:
        """The outputs that have a set-point or a limit."""
        mpc = self._controller
        is_tracked = ~np.isnan(np.atleast_2d(sample.setpoint)[0]) & (mpc.output_weight > 0)
        controlled = is_tracked | np.isfinite(mpc.y_min) | np.isfinite(mpc.y_max)
        return controlled | ~controlled.any()

    def _note_readings(self, sample: Sample) -> bool:
        """Whether the last step had the readings to control by."""
        is_believed = ~np.isnan(sample.y) & ~self._controller.rejected
        self._silence = np.where(is_believed, 0, self._silence + 1)
        if is_believed.all():
            return True
        return self._is_mpc and bool((is_believed & self._controlled(sample)).any())

    def _is_blind(self, sample: Sample) -> bool:
        """An MPC goes on from its prediction until it has lost every output that it controls."""
        if not self._is_mpc or self.is_manual or not self._silence.any():
            return False
        is_lost = self._silence > self._controller.sensor_timeout
        if self._has_resumed and self._controller.status != Status.SENSOR_LOST:
            is_lost &= np.isfinite(self._silence)  # it had readings before the stop
        return bool(is_lost[self._controlled(sample)].all())

    def _without_readings(self, wanted: Any) -> Step:
        status = Status.SENSOR_LOST if self._is_mpc else Status.BAD_MEASUREMENT
        return Step(wanted, False, status, "No output is left to control. The inputs are held.")

    def _follow(self, sample: Sample) -> Any:
        with self._keeping_input(), self._in_manual():
            return self._step(sample)

    @contextmanager
    def _keeping_input(self) -> Iterator[None]:
        """Even a step that makes no move takes an input from outside its limits to the nearest."""
        u = self._controller._u.copy()
        try:
            yield
        finally:
            self._controller._u[:] = u

    @contextmanager
    def _in_manual(self) -> Iterator[None]:
        if self._controller.is_manual:
            yield
            return
        self._controller.to_manual()
        try:
            yield
        finally:
            self._controller.to_automatic()

    @contextmanager
    def _without(self, blocked: Mask) -> Iterator[None]:
        """The MPC plans with those inputs left where they are, even outside their limits."""
        if not blocked.any():
            yield
            return
        mpc, u = self._controller, np.where(blocked, self._controller._u, np.nan)
        before = {name: getattr(mpc, name) for name in ("in_service", "u_min", "u_max")}
        mpc.configure(
            in_service=mpc.in_service & ~blocked,
            u_min=np.fmin(mpc.u_min, u),
            u_max=np.fmax(mpc.u_max, u),
        )
        try:
            yield
        finally:
            mpc.configure(**before)
