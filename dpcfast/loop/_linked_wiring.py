"""How a loop talks to a plant over a link that can fail, and that others write to as well."""

import math
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats, Mask
from dpcfast._locking import lock_of
from dpcfast.control import WARNINGS, Controller, Status
from dpcfast.loop._heartbeat import Heartbeat, Mode
from dpcfast.loop._plant_io import PlantIO, sentence_case
from dpcfast.loop._schedule import Source
from dpcfast.loop._wiring import Wiring, is_same_period

_SAME_INPUT = 0.005  # spans; a control system may round a command, or keep it in counts
_HORIZONS_TO_SETTLE = 3
_MOVING = (Status.OK, *WARNINGS)


class Outcome(NamedTuple):
    """How a sample went. `in_force` are the inputs as it found them."""

    status: str
    message: str
    y: Floats
    setpoint: Floats
    in_force: Floats
    wanted: Floats
    disturbances: Floats


class LinkedWiring(Wiring):
    """Each move starts from the input that was just read, and never passes a limit.

    An input is blocked if it cannot be read, is out of reach of its limits, or was last refused.
    An MPC goes on with the others. Any other controller, and an MPC with none left, only follows
    the plant in manual, so that it later takes over with no bump.
    """

    logs_wanted = True

    def __init__(
        self, plant: Any, io: PlantIO, controller: Any, has_disturbances: bool, period: float | None
    ) -> None:
        self._io, self._tags = io, io.tags
        super().__init__(plant, controller, has_disturbances or bool(self._tags.disturbances))
        self._own = controller if isinstance(controller, Controller) else None
        self._heartbeat, self.period = Heartbeat(io), self._checked_period(period, plant.dt)
        self.dt = self.period * io.link.clock_speed  # by the plant's clock
        if self._own is not None:
            self._require_fit(self._own)
            self.u = np.array(getattr(controller, "model_inputs", self._own._u))
        nothing = np.full(len(self._tags.inputs), np.nan)
        self._written, self._asked, self._refused = nothing, nothing, np.zeros(len(nothing), bool)
        self._unread_samples = math.inf  # samples since all the inputs were last read
        self._stopped_samples = 0  # samples for which the loop was not running

    @staticmethod
    def _is_simulation(plant: Any) -> bool:
        return False

    def _checked_period(self, period: float | None, plant_dt: float | None) -> float:
        faster, model_dt = self._io.link.clock_speed, getattr(self._controller, "dt", None)
        if period is None:
            if plant_dt is None:
                raise ValueError("an OpcUaPlant needs period, the seconds between two samples")
            period = plant_dt / faster
        if model_dt and not is_same_period(period * faster, model_dt):
            warnings.warn(
                f"the period is {period * faster:g} s, but the controller is made for samples "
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
        for tag, largest in zip(tags.inputs, self._limits()[2], strict=True):
            kind_of_tag = self._io.link.types.get(tag)
            if kind_of_tag is not None and kind_of_tag.is_whole and 0 < largest < 1:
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

    def resume(self, u: Floats | None, age: float) -> None:
        super().resume(u, age)
        self._unread_samples, self._stopped_samples = 0, max(1, round(age / self.period))

    def _limits(self) -> tuple[Floats, Floats, Floats]:
        """A controller of the user's own has none."""
        boundless = np.full(len(self._tags.inputs), np.inf)
        if self._own is None:
            return -boundless, boundless, boundless
        return *self._own._input_limits(), getattr(self._own, "du_max", boundless)

    def _window(self, u: Floats, is_one_move: bool = True) -> tuple[Floats, Floats]:
        """Where a write may take the inputs from `u`."""
        low, high, largest = self._limits()
        reach = largest if is_one_move else np.inf
        return np.maximum(low, u - reach), np.minimum(high, u + reach)

    def _differs(self, u: Floats, other: Floats) -> Mask:
        if self._own is None:
            return np.abs(u - other) > _SAME_INPUT * np.abs(other)
        low, high, _ = self._limits()
        return np.abs(u - other) > _SAME_INPUT * np.fmin(self._own._input_span, high - low)

    def read_back(self) -> None:
        io, own = self._io, self._own
        self._scan = io.read(self.dt)
        self._in_force = u = self._scan.inputs.copy()
        self._overridden = self._differs(u, self._written)
        expected = u if own is None else own._u.copy()
        self._take_applied(io.in_force)
        if own is not None:
            u[(own._u != u) & (own._u != self._asked)] = np.nan  # it was not believed
        self._has_moved = bool(self._differs(u, expected).any()) or self._has_new_disturbances()

    def _has_new_disturbances(self) -> bool:
        if not self._tags.disturbances or self._own is None:
            return False
        measured, controller = list(self.disturbances), self._controller
        change = self._scan.disturbances - controller.model_inputs[measured]
        return bool((np.abs(change) > _SAME_INPUT * controller._stepper.input_span[measured]).any())

    def _report(self, u: Floats) -> None:
        """Not of our own rounding, or moves of under half a count would never add up."""
        is_rounded = (u == self._written) & (np.abs(u - self._asked) < 1)
        super()._report(np.where(is_rounded, self._asked, u))

    def measure(self, n_outputs: int) -> Floats:
        if n_outputs != len(self._scan.outputs):
            raise ValueError(f"setpoints must have the plant's {len(self._scan.outputs)} output(s)")
        return self._scan.outputs

    def step(self, y: Floats, setpoint: Floats, known: dict[str, Floats]) -> Any:
        self._setpoint, own = setpoint, self._own
        # With the lock held, no other thread sees the changes that last for one step.
        with nullcontext() if own is None else lock_of(own):
            low, high = self._window(self._in_force)
            self._unusable = ~(low <= high)
            blocked, self._hold = self._unusable | self._refused, self._reason_to_hold()
            self._is_manual = own is not None and own.is_manual
            can_go_on = not blocked.all() and hasattr(own, "in_service")
            self._only_tracks = self._hold is not None or (blocked.any() and not can_go_on)
            self._catch_up(y, setpoint, known)
            with self._in_manual() if self._only_tracks else self._without(blocked):
                wanted = super().step(y, setpoint, known)
                self._explanation = "" if own is None else own.message
            return wanted

    def _reason_to_hold(self) -> Status | None:
        scan = self._scan
        if not scan.is_answered:
            return Status.LINK_DOWN
        if not (scan.is_on or self._io.is_read_only):
            return Status.BAD_MEASUREMENT if math.isnan(scan.switch) else Status.MANUAL
        return Status.BAD_SETPOINT if scan.lacks_setpoint else None

    def _catch_up(self, y: Floats, setpoint: Floats, known: dict[str, Floats]) -> None:
        """Bring the model to the present, or it would expect a response that is long over.

        If an input was moved unseen, the plant is taken to have been as it is now all along.
        """
        if np.isnan(self._in_force).any():
            self._unread_samples += 1
            return
        owed = self._stopped_samples + (self._unread_samples if self._has_moved else 0)
        self._unread_samples = self._stopped_samples = 0
        if owed and self._own is not None:
            seen = y if self._has_moved else np.full(len(y), np.nan)
            for _ in range(int(min(owed, _HORIZONS_TO_SETTLE * getattr(self._own, "horizon", 1)))):
                with self._in_manual():
                    super().step(seen, setpoint, known)

    @contextmanager
    def _in_manual(self) -> Iterator[None]:
        if (own := self._own) is None:
            yield
            return
        was_manual, u = own.is_manual, own._u.copy()
        if not was_manual:
            own.to_manual()
        try:
            yield
        finally:
            if not was_manual:
                own.to_automatic()
            own._u[:] = u  # the step took an input that is outside its limits to the nearest one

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

    def send(self, u: Floats, status: str) -> tuple[Floats, str]:
        io, wanted = self._io, np.delete(u, self._unsent)
        if len(wanted) != len(self._in_force):
            raise ValueError(f"the controller gave {len(wanted)} inputs for {len(self._in_force)}")
        start = self._in_force
        if time.monotonic() - self._scan.time > max(self.period, io.link.timeout):
            self._scan = io.read(self.dt)  # after a stall anything may have changed
            start, self._hold = self._scan.inputs, self._hold or self._reason_to_hold()
        # A refused input is offered its present value, to find out when it is taken again.
        asked = np.where(self._only_tracks, self._in_force, wanted)
        self._asked = np.where(self._unusable | (self._hold is not None), np.nan, asked)
        low, high = self._window(start, is_one_move=not self._is_manual)
        self._written = io.write_inputs(np.where(low <= high, self._asked, np.nan), low, high)
        self._was_refused = self._refused
        self._refused = np.array([tag in io.refused for tag in self._tags.inputs])

        logged = u.copy()
        sent = np.delete(np.arange(len(u)), self._unsent)
        logged[sent] = np.where(np.isnan(self._written), io.in_force, self._written)
        if np.isfinite(logged).all():
            self.u = logged
        status = self._announced(Status.OK if self._only_tracks else status)
        if io.watcher is not None:
            scan, setpoint = self._scan, np.atleast_2d(self._setpoint)[0]
            values = scan.outputs, setpoint, scan.inputs, wanted, scan.disturbances
            io.watcher(Outcome(status, self._message(status), *values))
        return logged, status

    def _announced(self, own: str) -> str:
        """The sample's status, from the controller's `own`, once the plant has been told it."""
        io = self._io
        troubles = {
            self._hold or own: self._hold is not None or own not in _MOVING,
            Status.WRITE_REFUSED: (self._refused | self._was_refused).any(),
            Status.INPUT_UNUSABLE: self._unusable.any(),
            Status.OVERRIDDEN: self._overridden.any(),
            Status.READING_MISSING: own == Status.OK and self._scan.lacks_reading,
            # Advice that nobody takes leaves an output stuck, which is no fault.
            Status.ADVISING: io.is_read_only and own in (Status.OK, Status.STUCK),
        }
        status = next((trouble for trouble, is_so in troubles.items() if is_so), own)
        if status == Status.MANUAL:
            mode = Mode.MANUAL
        elif self._only_tracks or own not in _MOVING or np.isnan(self._written).all():
            mode = Mode.HOLDING
        else:
            mode = Mode.CONTROLLING if status == Status.OK else Mode.CONTROLLING_WITH_TROUBLE
        io.refused |= (refused := self._heartbeat.beat(mode, str(status)))
        if io.link.problem:  # that last write may have found out
            return str(Status.LINK_DOWN)
        return str(Status.WRITE_REFUSED if refused and status == Status.OK else status)

    def _message(self, status: str) -> str:
        parts, (low, high, _) = [self._io.message], self._limits()
        for i in np.flatnonzero(self._unusable | self._overridden).tolist():
            name, read = sentence_case(self._tags.inputs[i].role), self._scan.inputs[i]
            if not self._unusable[i]:
                parts.append(f"{name} does not have the value that was written.")
            elif not math.isnan(read):
                parts.append(
                    f"{name} is left at {read:g}, too far outside its limits of {low[i]:g} to "
                    f"{high[i]:g}."
                )
        for i in np.flatnonzero(self._was_refused & ~self._refused).tolist():
            parts.append(f"The last move of {self._tags.inputs[i].role} was refused.")
        if self._hold is Status.MANUAL:
            parts.append("The operator's switch is off.")
        elif status != Status.ADVISING and not self._only_tracks:
            parts.append(self._explanation)
        return " ".join(filter(None, parts))

    def finish(self) -> None:
        self._heartbeat.stop()
