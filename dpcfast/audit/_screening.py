"""The one stage before every fit, which names and leaves out what in a log is not the plant."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dpcfast import _checks
from dpcfast._checks import Floats
from dpcfast._parallel import on_one_thread
from dpcfast.audit._automatic import Law, holds_of, law_of
from dpcfast.audit._cycle import cycle_of
from dpcfast.audit._readings import runs_of, without_bad_readings, without_range_ends
from dpcfast.audit._stretch import longest_stretch
from dpcfast.audit._valve import LEAST_SAMPLES, Valve, ValveTest, stuck_positions
from dpcfast.data import Feedback, Record, find_feedback, has_test_moves, stretches
from dpcfast.models import ARX, Channels, fit_quietly

_AT_ONCE, _ROWS_AT_REST = 3, 20  # a first move within so many rows gets so many before it
_MOVING_SETPOINT = 0.3  # of the output's deviation
_MOST_LEFT_IN_A_TEST = 0.7  # by a valve, since in an open loop a curved plant can mimic one
_MOST_LEFT_IF_USED = 0.4  # outside a manual test, for its positions to be fitted
_LEAST_JUMP = 0.2  # of its band: a valve that slips less only has backlash
_MISSED_RETURN = 0.7  # of how far the model went beyond a limit
_A_TEST = "Log a test with set-point steps, or with the loop in manual"


@dataclass(frozen=True, eq=False)
class Screening:
    """The `records` to fit, and the `notes` to warn with. `why_not_to_tune` is set if a model of
    them must not be used for PID settings, however well it fits. `is_a_test` says that the input
    plainly moved for reasons of its own: it was held in steps, or its set-point moved."""

    records: list[Record]
    notes: list[str]
    has_feedback: bool
    why_not_to_tune: str | None
    is_a_test: bool


def screened(
    records: list[Record], setpoint: Any, u_before: Any, feedthrough: bool | None
) -> Screening:
    """It refuses a log that shows only a controller, unless `feedthrough` says it is the plant."""
    return on_one_thread(lambda _: _screened(records, setpoint, u_before, feedthrough), None)


def _screened(
    records: list[Record], setpoint: Any, u_before: Any, feedthrough: bool | None
) -> Screening:
    first = records[0]
    is_one_loop = first.u.shape[1] == first.y.shape[1] == 1
    if setpoint is not None:
        if not is_one_loop:
            raise ValueError("setpoint (--setpoint) is for a log of one input and one output")
        setpoint = _checks.signal("setpoint", setpoint, 1, gaps=True)
        _checks.require_same_rows("setpoint", setpoint, "y", np.vstack([r.y for r in records]))
    if u_before is not None:
        u_before = _checks.sample("u_before (--input-before)", u_before, first.u.shape[1])
    Channels.of([_from_rest(first, u_before), *records[1:]], None, None)  # names a constant input

    feedback, loop = find_feedback(records), _Loop.of(records, setpoint) if is_one_loop else None
    why = None if feedthrough or not loop or loop.is_excited else loop.lack_of_excitation
    idle = list(feedback.unexcited if feedback and not (loop and loop.setpoint_moves) else ())
    if why and loop and loop.shows_only_its_controller(bool(feedback)):
        idle = [*first.input_names]
    has_feedback = bool(feedback or (idle and not feedthrough) or (loop and loop.setpoint_moves))
    follows = feedback or Feedback(((first.input_names[0], first.output_names[0]),), ())
    valve = loop and loop.valve(has_feedback or bool(why))
    valves = [_in_words(valve, first.input_names[0])] if valve else []
    if idle and not feedthrough:
        for note in [str(follows), *valves]:
            warnings.warn(note, UserWarning, stacklevel=2)
        raise ValueError(
            f"the log shows only the controller, not the plant: under feedback "
            f"{', '.join(map(repr, idle))} just follows the output. {_A_TEST}. If no loop was "
            "closed, and the plant answers within a sample, give feedthrough=True (--feedthrough)"
        )

    records, notes = without_bad_readings(records)
    if valve:
        if is_sure := valve.left < _MOST_LEFT_IF_USED or bool(loop and loop.is_held):
            records = [_as_the_valve_moved(record, valve) for record in records]
        notes.append(valves[0] + ". The model is of the valve's estimated position" * is_sure)
        if valve.jump > _LEAST_JUMP or not (loop and loop.is_held):
            why = why or "the valve sticks, which tuning will not cure. Repair it, and test again"
    records, ends = _within_range(records)
    if has_feedback:
        ends.append(
            f"{follows}; the search allows for that where it can, but the model is only as good "
            "as the set-point changes or test moves in the log"
        )
    records = [_from_rest(records[0], u_before), *records[1:]]
    return Screening(records, notes + ends, has_feedback, why, bool(loop and loop.is_a_test))


@dataclass(frozen=True, eq=False)
class _Loop:
    """The longest unbroken stretch of a log of one input and one output."""

    op: Floats
    pv: Floats
    setpoint: Floats | None
    period: float | None
    is_held: bool
    law: Law

    @classmethod
    def of(cls, records: list[Record], setpoint: Floats | None) -> "_Loop | None":
        u, y = (np.vstack([getattr(r, name) for r in records])[:, 0] for name in "uy")
        is_usable = np.ones(len(u), bool)
        is_usable[np.cumsum([*map(len, records)])[:-1]] = False
        _, op, pv, aim = longest_stretch(
            u, y, None if setpoint is None else setpoint[:, 0], is_usable
        )
        if len(op) < LEAST_SAMPLES or not (np.ptp(op) and np.ptp(pv)):
            return None
        error, is_held = -pv if aim is None else aim - pv, bool(holds_of(op).mean() > 0.5)
        period = cycle_of(error, op)
        return cls(op, pv, aim, period, is_held, law_of(op, error, period, is_held))

    @property
    def setpoint_moves(self) -> bool:
        moves = self.setpoint is not None and self.setpoint.std() > _MOVING_SETPOINT * self.pv.std()
        return bool(moves) and not self.is_held

    @property
    def is_a_test(self) -> bool:
        return self.is_held or self.setpoint_moves

    @property
    def is_excited(self) -> bool:
        """Whether the input moves for reasons of its own."""
        follows = self.law.is_clear if self.is_held else self.law.explains
        return self.setpoint_moves or not follows or has_test_moves(self.op, self.pv)

    @property
    def lack_of_excitation(self) -> str:
        told = "" if self.setpoint is not None else ". If the set-point moved, give --setpoint"
        return f"the input does little but follow the output. {_A_TEST}{told}"

    def shows_only_its_controller(self, has_feedback: bool) -> bool:
        """With no integral action, it might also be a plant with no dynamics."""
        is_controller = self.law.integrates or has_feedback or self.setpoint is not None
        return self.law.is_clear and is_controller and not self.is_held

    def valve(self, has_feedback: bool) -> Valve | None:
        sign = self.law.sign * (has_feedback and not self.is_held)
        found = ValveTest(self.op, self.pv, self.setpoint, self.period, sign).verdict()[1]
        return found if found and (has_feedback or found.left < _MOST_LEFT_IN_A_TEST) else None


def _in_words(valve: Valve, name: str) -> str:
    if valve.jump > _LEAST_JUMP:
        return (
            f"the valve of {name!r} seems to stick, with a band of about {valve.reversal:.2g}, "
            "which tuning will not cure"
        )
    return (
        f"the valve of {name!r} has backlash, or sticks: a reversal moves the output less, by "
        f"about {valve.reversal:.2g} of input"
    )


def _as_the_valve_moved(record: Record, valve: Valve) -> Record:
    u = record.u.copy()
    for rows in stretches(u):
        u[rows, 0] = stuck_positions(u[rows, 0], np.array([valve.band]), np.array([valve.jump]))[0]
    return replace(record, u=u)


def _within_range(records: list[Record]) -> tuple[list[Record], list[str]]:
    within, found = without_range_ends(records)
    if not found or _goes_beyond(records, within):
        return within, [f"{each}, so those readings are left out" for each in found]
    return records, [
        f"{each}. It leaves that at once, like a tank that overflows, so those readings are kept. "
        "If the limit is the sensor's, mark that value as missing (--missing)"
        for each in found
    ]


def _goes_beyond(records: list[Record], within: list[Record]) -> bool:
    """Beyond a sensor's range the plant goes on, and comes back when a model of the rest does."""
    try:
        model = fit_quietly(ARX(), within)
    except (ValueError, np.linalg.LinAlgError):
        return True
    beyond = missed = 0.0
    for record, rest in zip(records, within, strict=True):
        for rows in stretches(record.u):
            errors = np.abs(record.y[rows] - model.predict(rest.u[rows], rest.y[rows]))
            for error, is_out in zip(errors.T, np.isnan(rest.y[rows]).T, strict=True):
                for start, stop in runs_of(is_out & ~np.isnan(error)):
                    if stop - start > _AT_ONCE and not np.isnan(error[stop : stop + 1]).all():
                        beyond, missed = beyond + error[start:stop].max(), missed + error[stop]
    return missed <= _MISSED_RETURN * beyond


def _from_rest(record: Record, u_before: Floats | None) -> Record:
    """With rows of rest before a step that comes at once, which a fit would otherwise take for a
    state that the log began in."""
    if u_before is None:
        moves = np.nonzero(np.abs(np.diff(record.u, axis=0)) > 0)[0]
        if not len(moves) or moves[-1] >= _AT_ONCE:
            return record
    y0 = record.y[np.isnan(record.y).argmin(axis=0), np.arange(record.y.shape[1])]
    u0 = record.u[0] if u_before is None else u_before
    u, y = (
        np.vstack([*[u0] * _ROWS_AT_REST, record.u]),
        np.vstack([*[y0] * _ROWS_AT_REST, record.y]),
    )
    time = record.time
    if time is not None:
        time = np.r_[time[0] - (time[1] - time[0]) * np.arange(_ROWS_AT_REST, 0, -1), time]
    return replace(record, u=u, y=y, time=time)
