"""How a loop talks to a plant over a link that can fail, and that others write to as well."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats, Mask
from dpcfast.control import WARNINGS, Controller, Status
from dpcfast.loop._heartbeat import Heartbeat
from dpcfast.loop._outlook import Outlook
from dpcfast.loop._pacing import Pacer
from dpcfast.loop._plant_io import PlantIO, sentence
from dpcfast.loop._schedule import Source
from dpcfast.loop._tags import Tag, Tags
from dpcfast.loop._tracking import LibraryTracker, Sample, Tracker
from dpcfast.loop._verdict import STOPPED, Finding, Outcome, Verdict
from dpcfast.loop._wiring import Wiring, is_same_period

_MOVING = (Status.OK, *WARNINGS)
_SECONDS_A_SCAN_HOLDS = 0.1  # after a longer step, the switch is read again before a write
_PERIODS_A_MOVE_HOLDS = 3  # and the time-out; by then the plant's own system has taken over
_SAMPLES_UNTIL_IGNORED = 10


class LinkedWiring(Wiring):
    """Each move starts from the input that was just read, and never passes a limit.

    An input is blocked if it cannot be read, is out of reach of its limits, or was last refused.
    """

    logs_wanted = True

    def __init__(
        self, plant: Any, io: PlantIO, controller: Any, has_disturbances: bool, period: float | None
    ) -> None:
        self._io, count = io, len(io.tags.inputs)
        super().__init__(plant, controller, has_disturbances or bool(io.tags.disturbances))
        self._heartbeat, self.period = Heartbeat(io), self._checked_period(period, plant.dt)
        self.dt = self.period * io.link.clock_speed  # by the plant's clock
        self._tracker = Tracker(controller, count)
        if isinstance(controller, Controller):
            self._tracker = LibraryTracker(controller, count)
            self._require_fit(controller)
            self.u = np.array(getattr(controller, "model_inputs", controller._u))
            io.scanner.y_valid = controller._screen.settings()["valid"]
        self._written = self._asked = self._in_force = np.full(count, np.nan)
        self._refused, self._samples_ignored = np.zeros(count, bool), np.zeros(count)
        self._refused_beats: dict[Tag, str] = {}
        self._is_off, self._is_ignored = np.zeros(count, bool), np.zeros(len(io.tags.outputs), bool)
        self._outlook: Outlook | None = None
        self._read_slot = self._write_slot = -1  # the periods of the last read and write

    @property
    def _tags(self) -> Tags:
        return self._io.tags

    @staticmethod
    def _is_simulation(plant: Any) -> bool:
        return False

    def _checked_period(self, period: float | None, plant_dt: float | None) -> float:
        speed, model_dt = self._io.link.clock_speed, getattr(self._controller, "dt", None)
        if period is None:
            if plant_dt is None:
                raise ValueError("this plant needs period, the seconds between two samples")
            period = plant_dt / speed
        if model_dt and not is_same_period(period * speed, model_dt):
            warnings.warn(
                f"the period is {period * speed:g} s, but the controller is made for samples "
                f"{model_dt:g} apart",
                stacklevel=4,
            )
        return period

    def _require_fit(self, controller: Controller) -> None:
        tags, measured = self._tags, getattr(controller, "_measured", ())
        counts = {
            "input": (len(tags.inputs), len(controller._u)),
            "output": (len(tags.outputs), len(controller.output_names)),
            "disturbance": (len(tags.disturbances) or len(measured), len(measured)),
        }
        for kind, (found, own) in counts.items():
            if found != own:
                raise ValueError(f"the plant has {found} {kind}(s), but the controller {own}")
        names = [self._controller.input_names[i] for i in measured]
        _checks.require_order("the plant", tags.disturbance_names, names)
        for tag, largest in zip(
            tags.inputs, np.minimum(*self._tracker.largest_moves()), strict=True
        ):
            tag_type = self._io.link.types.get(tag)
            if tag_type is not None and tag_type.is_whole and 0 < largest < 1:
                raise ValueError(f"{tag} takes whole numbers, so du_max must be at least 1")

    def sources(
        self, setpoints: Source | None, disturbances: Source | None
    ) -> tuple[Source | None, Source | None]:
        """The loop's own, or else the plant's tags."""
        io, tags = self._io, self._tags
        if (tags.setpoints and setpoints is not None) or (
            tags.disturbances and disturbances is not None
        ):
            raise ValueError("give setpoints and disturbances to the plant or the loop, not both")
        return (
            (lambda k: io.scan.setpoints) if tags.setpoints else setpoints,
            (lambda k: io.scan.disturbances) if tags.disturbances else disturbances,
        )

    @contextmanager
    def in_charge(self, pacer: Pacer) -> Iterator[None]:
        self._pacer = pacer
        self._io.claim_inputs()
        try:
            self._heartbeat.require_still(self.period, self.dt, pacer.clock)
            self._io.first_scan(self.dt, pacer.clock)
            yield
        finally:
            self._io.release_inputs()

    def resume(self, u: Floats | None, age: float) -> None:
        super().resume(u, age)
        self._tracker.note_stop(max(1, round(age / self.period)))

    def _read(self) -> None:
        self._scan = self._io.read(self.dt)
        self._read_at = self._pacer.clock.perf_counter()
        self._heartbeat.note_reading(self._scan.heartbeat)
        if self._io.steering:
            self._is_off, self._is_ignored = self._io.steering.switched_off()

    def read_back(self) -> None:
        tracker, before = self._tracker, self._in_force
        self._read()
        self._in_force = u = self._scan.inputs.copy()
        self._overridden = tracker.differs(u, self._written)
        is_ignored = self._overridden & (u == before)
        self._samples_ignored = np.where(is_ignored, self._samples_ignored + 1, 0)

        # The model keeps real time: it runs through the periods that had no sample.
        slot = max(self._pacer.slot_now(), self._read_slot + 1)
        skipped = slot - self._read_slot - 1
        before_write = min(max(self._write_slot - self._read_slot, 0), skipped)
        self._read_slot = slot
        tracker.skip(before_write, before)
        tracker.note_inputs(u, self._scan.disturbances)
        self._take_applied(self._io.in_force)
        u[~tracker.believes(u) & ~self._is_rounded(u)] = np.nan
        tracker.skip(skipped - before_write)

    def _is_rounded(self, u: Floats) -> Mask:
        return (u == self._written) & (np.abs(u - self._asked) < 1)

    def _report(self, u: Floats) -> None:
        """Not of our own rounding, or moves of under half a count would never add up."""
        super()._report(np.where(self._is_rounded(u), self._asked, u))

    def measure(self, n_outputs: int) -> Floats:
        if n_outputs != len(self._scan.outputs):
            raise ValueError(f"setpoints must have the plant's {len(self._scan.outputs)} output(s)")
        return self._scan.logged_outputs

    def rejected(self) -> Mask:
        scan = self._stepped_scan
        return super().rejected() | (np.isnan(scan.outputs) & ~np.isnan(scan.logged_outputs))

    def step(self, y: Floats, setpoint: Floats, known: dict[str, Floats]) -> Any:
        self._sample, self._stepped_scan = Sample(self._scan.outputs, setpoint, known), self._scan
        with self._tracker.locked():
            if steering := self._io.steering:
                steering.apply(self._controller, self._in_force)
            low, high = self._tracker.window(self._in_force)
            self._hold = self._reason_to_hold()
            self._unusable = ~(low <= high) & ~self._is_off
            blocked = self._unusable | self._refused | self._is_off
            self._step = self._tracker.step(self._sample, self._hold is not None, blocked)
            self._doubted = self._doubted_sensors()
            if steering:
                switches, has_moved = (self._is_off, self._is_ignored), self._step.has_moved
                self._outlook = Outlook.of(
                    self._controller, self._scan.outputs, *switches, has_moved, self._outlook
                )
        return self._step.wanted

    def _reason_to_hold(self) -> Finding | None:
        scan = self._scan
        if not scan.is_live:
            return Finding(Status.SERVER_FAULT if scan.is_answered else Status.LINK_DOWN)
        if self._heartbeat.has_other_writer:
            return Finding(Status.OTHER_WRITER, f"Another loop writes to {self._tags.heartbeat}.")
        if not (scan.is_on or self._io.is_read_only):
            if math.isnan(scan.switch):
                return Finding(Status.BAD_MEASUREMENT)
            return Finding(Status.MANUAL, "The operator's switch is off.")
        if self._is_off.all() or self._is_ignored.all():
            kind = "input" if self._is_off.all() else "output"
            return Finding(Status.MANUAL, f"Every {kind} is switched off.")
        return Finding(Status.BAD_SETPOINT) if scan.lacks_setpoint.any() else None

    def _doubted_sensors(self) -> list[tuple[Tag, float]]:
        """Those whose reading passed the scan, but which the controller did not believe."""
        controller, scan, tags = self._controller, self._scan, self._tags
        if not isinstance(controller, Controller):
            return []
        is_doubted = controller.rejected.tolist()
        if tags.disturbances:
            taken = self._controller.model_inputs[list(self.disturbances)]
            is_doubted += (np.abs(scan.disturbances - taken) > 0).tolist()
        values = [*scan.outputs, *scan.disturbances]
        return [(tags.sensors[i], values[i]) for i in np.flatnonzero(is_doubted).tolist()]

    def send(self, u: Floats, status: str) -> tuple[Floats, str]:
        io, wanted = self._io, np.delete(u, self._unsent)
        if len(wanted) != len(self._in_force):
            raise ValueError(f"the controller gave {len(wanted)} inputs for {len(self._in_force)}")
        self._write(wanted)
        logged = u.copy()
        sent = np.delete(np.arange(len(u)), self._unsent)
        logged[sent] = np.where(np.isnan(self._written), io.in_force, self._written)
        if np.isfinite(logged).all():
            self.u = logged

        own = status if self._step.has_moved else self._step.status
        verdict = self._verdict(own)
        self._refused_beats = self._heartbeat.announce(verdict, self._results())
        io.refused |= self._refused_beats
        if self._refused_beats or io.link.problem:  # the plant was not told, but the log can be
            verdict = self._verdict(own)
        if io.watcher is not None:
            scan, setpoint = self._stepped_scan, np.atleast_2d(self._sample.setpoint)[0]
            values = scan.logged_outputs, setpoint, scan.inputs, wanted, scan.disturbances
            io.watcher(Outcome(verdict, *values, self._outlook))
        return logged, verdict.status

    def _results(self) -> dict[Tag, float]:
        steering, outlook = self._io.steering, self._outlook
        return steering.results(outlook) if steering and outlook else {}

    def more_columns(self) -> list[str]:
        return self._io.steering.log_columns() if self._io.steering else []

    def more_cells(self) -> str:
        steering, outlook = self._io.steering, self._outlook
        return steering.log_cells(outlook) if steering and outlook else ""

    def _write(self, wanted: Floats) -> None:
        start, age = self._in_force, self._pacer.clock.perf_counter() - self._read_at
        if age > _SECONDS_A_SCAN_HOLDS and self._hold is None and not self._io.is_read_only:
            self._read()
            start, self._hold = self._scan.inputs, self._reason_to_hold()
            if not self._hold and age > _PERIODS_A_MOVE_HOLDS * self.period + self._io.link.timeout:
                self._hold = Finding(Status.LATE, f"A move that took {age:.3g} s was dropped.")
        # A refused input is offered its present value, to find out when it is taken again.
        asked = wanted if self._step.has_moved else np.where(self._refused, start, np.nan)
        self._asked = np.where(
            self._unusable | self._is_off | (self._hold is not None), np.nan, asked
        )
        low, high = self._tracker.window(start, is_one_move=not self._tracker.is_manual)
        self._written = self._io.write_inputs(np.where(low <= high, self._asked, np.nan), low, high)
        self._write_slot = self._pacer.slot_now()
        self._is_late = self._pacer.is_late()
        self._was_refused = self._refused
        self._refused = np.array([tag in self._io.refused for tag in self._tags.inputs])

    def _verdict(self, own: str) -> Verdict:
        is_taken = ~np.isnan(self._written) & (self._samples_ignored < _SAMPLES_UNTIL_IGNORED)
        can_move = self._step.has_moved and own in _MOVING and not self._io.link.problem
        return Verdict.of(list(self._findings(own)), can_move and is_taken.any(), self._io.message)

    def _findings(self, own: str) -> Iterator[Finding]:
        """The gravest first. `own` is the controller's status."""
        io, step = self._io, self._step
        if io.link.problem:
            yield Finding(Status.LINK_DOWN)
        elif self._hold is not None:
            yield self._hold
        elif own not in _MOVING or (own != Status.OK and not step.has_moved):
            yield Finding(own, step.explanation)
        if self._scan.is_live:
            yield from self._findings_on_inputs()
        if self._refused_beats:
            yield Finding(Status.WRITE_REFUSED)
        # Advice that nobody takes leaves an output stuck, which is no fault.
        if step.has_moved and own in WARNINGS and not (io.is_read_only and own == Status.STUCK):
            yield Finding(own, step.explanation)
        scan = self._stepped_scan
        if np.isnan(scan.outputs[~self._is_ignored]).any() or np.isnan(scan.disturbances).any():
            yield Finding(Status.READING_MISSING)
        for tag, value in self._doubted:
            why = f"{tag} is {value:g}, which is frozen or cannot be true"
            yield Finding(Status.READING_MISSING, sentence(why))
        for problem in io.steering.problems if io.steering else ():
            yield Finding(Status.BAD_SETTING, sentence(problem))
        if self._is_late:
            yield Finding(Status.LATE, f"Samples take longer than the period of {self.period:g} s.")
        if self.file_problem:
            yield Finding(Status.CANNOT_LOG, sentence(self.file_problem))
        if io.is_read_only:
            yield Finding(Status.ADVISING)

    def _findings_on_inputs(self) -> Iterator[Finding]:
        tags, read = self._tags.inputs, self._stepped_scan.inputs
        for i in np.flatnonzero(self._refused | self._was_refused).tolist():
            why = "" if self._refused[i] else f"The last move of {tags[i].role} was refused."
            yield Finding(Status.WRITE_REFUSED, why)
        for i in np.flatnonzero(self._unusable).tolist():
            low, high = self._tracker.limits()
            why = (
                f"{tags[i].role} is left at {read[i]:g}, too far outside its limits of "
                f"{low[i]:g} to {high[i]:g}"
            )
            yield Finding(Status.INPUT_UNUSABLE, "" if math.isnan(read[i]) else sentence(why))
        for i in np.flatnonzero(self._overridden & ~self._unusable).tolist():
            why = f"{tags[i].role} does not have the value that was written"
            yield Finding(Status.OVERRIDDEN, sentence(why))

    def finish(self) -> None:
        self._heartbeat.announce(STOPPED, {})
