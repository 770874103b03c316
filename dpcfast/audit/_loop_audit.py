"""What the routine log of one control loop shows."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, signal

from dpcfast import _checks
from dpcfast._checks import Floats, Mask
from dpcfast._parallel import on_one_thread
from dpcfast.audit._automatic import ends_of_range, holds_of, law_of
from dpcfast.audit._cycle import cycle_of
from dpcfast.audit._readings import runs_of
from dpcfast.audit._stretch import longest_stretch
from dpcfast.audit._valve import LEAST_SAMPLES, ValveTest
from dpcfast.data import Record

_LONG_HOLD = 30  # samples: a shorter one may be a historian's compression
_OFTEN = 0.3  # of the time
_POOR = 3.0  # times the least variance
_LAGS, _ROWS_FOR_A_LAG = 30, 10
_OFFSET = 2.0  # standard deviations of the error


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LoopAudit:
    """What `audit_loop` found. `print` shows it in words.

    Attributes
    ----------
    is_automatic
        Whether the loop was in automatic for most of the log.
    in_manual, at_limit
        The shares of the time in manual, and in automatic with the output at a limit.
    period
        Of a regular cycle, in seconds, or in samples without `dt`. None for no cycle.
    valve, band
        "sticks", "sound" or "cannot tell". If it sticks, `band` is how far `op` must turn back
        before the valve moves, in the units of `op`. It is None otherwise.
    variance_ratio
        The mean squared error over the least that the dead time allows (Harris's index). None for
        a loop that was never in automatic for long.
    advice
        What to do next, in a sentence.
    """

    is_automatic: bool
    in_manual: float
    at_limit: float
    period: float | None = None
    valve: str = "cannot tell"
    band: float | None = None
    variance_ratio: float | None = None
    advice: str = ""
    _rows: slice = field(default_factory=lambda: slice(0, 0))  # those that were tested
    _unit: str = "samples"
    _gravity: int = 0
    _unexplained: float = 1.0  # by a valve that sticks

    def __repr__(self) -> str:
        cycle = f"every {self.period:.3g} {self._unit}" if self.period else "none"
        ratio = f"{self.variance_ratio:.3g} times the least" if self.variance_ratio else "unknown"
        return (
            f"in manual: {self.in_manual:.0%}\nat a limit: {self.at_limit:.0%}\ncycle: {cycle}\n"
            f"valve: {self.valve}{f', with a band of {self.band:.2g}' if self.band else ''}\n"
            f"variance: {ratio}\n{self.advice}"
        )


def audit_loop(
    op: ArrayLike,
    pv: ArrayLike,
    setpoint: ArrayLike | None = None,
    dt: float | None = None,
    *,
    is_automatic: ArrayLike | None = None,
    dead_time: float = 0.0,
) -> LoopAudit:
    """Judge one loop from its routine log: cycles, a sticking valve, and how well it controls.

    The tests use the longest stretch in automatic, which needs 100 samples. NaN is a gap.

    Parameters
    ----------
    op, pv
        The controller's output and the measurement, as arrays or Series.
    setpoint
        One number, or one for each row. Without it the set-point is taken to be fixed.
    dt
        The sample time in seconds. A Series with a time index has its own.
    is_automatic
        True or False for each row. Without it, a loop is in manual while `op` stands still.
    dead_time
        The plant's, in the units of `period`. Without it `variance_ratio` is an upper bound.
    """
    columns = {"op": op, "pv": pv, "setpoint": setpoint, "is_automatic": is_automatic}
    found, n = dict[str, Any](), len(_checks.signal("op", op, 1, gaps=True))
    for name, values in columns.items():
        if values is not None:
            values = values if _checks.floats(name, values).ndim else np.full(n, values)
            found[name] = _checks.signal(name, values, 1, gaps=True)
            _checks.require_same_rows("op", found["op"], name, found[name])
    # A Record fills in the samples that a time index skips.
    numbered = Record(op, _like(op, np.hstack([*found.values()])), dt=dt)
    signals: dict[str, Any] = dict.fromkeys(columns) | dict(zip(found, numbered.y.T, strict=True))
    delay = _checks.number("dead_time", dead_time, least=0) / (numbered.dt or 1)
    if not (~np.isnan(signals["op"] + signals["pv"])).any():
        raise ValueError("too little data: no row has both op and pv")
    return on_one_thread(lambda _: _audited(**signals, dt=numbered.dt, delay=delay), None)


def _like(series: Any, table: Floats) -> Any:
    if not hasattr(series, "to_frame"):
        return table
    return type(series.to_frame())(table, index=series.index)


def _modes(op: Floats, pv: Floats, is_automatic: Floats | None) -> tuple[Mask, Mask]:
    """Where the loop is in manual, and where it is in automatic at a limit."""
    is_held, is_at_end = holds_of(op), np.logical_or(*ends_of_range(op))
    is_by_hand = np.mean(is_held[~is_at_end & ~np.isnan(op)]) > 0.5 if (~is_at_end).any() else True
    is_at_limit = is_at_end & (is_held | (op == 0) | (op == 100))
    if is_automatic is not None:
        is_manual = is_automatic == 0
        return is_manual, is_at_limit & ~is_manual & ((op % 100 == 0) | (np.nanstd(op) > 0))
    _, u, y, _ = longest_stretch(op, pv, None, np.ones(len(op), bool))
    if is_by_hand and not (len(u) >= LEAST_SAMPLES and law_of(u, -y, None, True).is_clear):
        return ~np.isnan(op), np.zeros(len(op), bool)
    is_manual = np.zeros(len(op), bool)
    for start, stop in runs_of(np.diff(op, prepend=np.nan) == 0):
        is_manual[start:stop] = stop - start >= _LONG_HOLD and not is_by_hand
    return is_manual & is_held & ~is_at_limit, is_at_limit


def _audited(
    op: Floats,
    pv: Floats,
    setpoint: Floats | None,
    is_automatic: Floats | None,
    dt: float | None,
    delay: float,
) -> LoopAudit:
    is_manual, is_at_limit = _modes(op, pv, is_automatic)
    in_manual, at_limit = (float(each[~np.isnan(op)].mean()) for each in (is_manual, is_at_limit))
    is_free = ~is_manual
    for start, stop in runs_of(is_at_limit):
        is_free[start:stop] = stop - start < _LONG_HOLD
    rows, u, y, aim = longest_stretch(op, pv, setpoint, is_free)
    if not (is_closed := len(u) >= LEAST_SAMPLES):  # an operator's steps can show backlash
        rows, u, y, aim = longest_stretch(op, pv, None, np.ones(len(op), bool))
    found = LoopAudit(
        is_automatic=in_manual < 0.5,
        in_manual=in_manual,
        at_limit=at_limit,
        _rows=rows,
        _unit="s" if dt else "samples",
    )
    if len(u) < LEAST_SAMPLES:
        return _advised(found, f"The log is too short: give {LEAST_SAMPLES} unbroken samples.")
    if not np.ptp(y):
        return _advised(found, "The measurement never changes: check the sensor and the valve.")
    error = y.mean() - y if aim is None else aim - y
    period = cycle_of(error, u) if is_closed else cycle_of(error)
    found = replace(
        found,
        period=period and period * (dt or 1),
        variance_ratio=_variance_ratio(error, delay) if is_closed else None,
    )
    if np.ptp(u):
        sign = law_of(u, error, period).sign if is_closed else 0
        verdict, valve = ValveTest(u, y, aim, period, sign).verdict()
        sticking = {"band": valve.reversal, "_unexplained": valve.left} if valve else {}
        found = replace(found, valve=verdict, **cast(Any, sticking))
    is_off = is_closed and abs(error.mean()) > _OFFSET * error.std()
    offset = "It stays away from its set-point: check that the valve moves, and the integral time."
    return _advised(found, offset if is_off else None)


def _variance_ratio(error: Floats, delay: float) -> float | None:
    """No controller can undo what a disturbance does within the dead time and one sample."""
    lags, centred = min(_LAGS, len(error) // _ROWS_FOR_A_LAG), error - error.mean()
    table = linalg.toeplitz(centred[lags:], centred[lags::-1])
    weights = np.linalg.lstsq(table[:, 1:], table[:, 0])[0]
    surprise = np.mean((table[:, 0] - table[:, 1:] @ weights) ** 2)
    pulse = signal.unit_impulse(1 + min(round(delay), len(error)))
    least = surprise * np.sum(signal.lfilter([1], np.r_[1, -weights], pulse) ** 2)
    return max(1.0, float(np.mean(error**2) / least)) if least > 0 else None


def _advised(found: LoopAudit, fault: str | None) -> LoopAudit:
    """The gravest finding has the word."""
    if found.valve == "sticks":
        cure = "Repair the valve, which sticks; tuning will not cure that."
    elif found.valve == "sound":
        cure = "The valve seems sound, so halve the gain; if the cycle stays, it is from outside."
    else:
        cure = "Put it in manual; if the cycle stops, make small steps to test the valve."
    findings = [
        (found.valve == "sticks", cure),
        (found.at_limit > _OFTEN, "Its output is often at a limit: check the valve's size."),
        (fault, fault),
        (found.period and found.is_automatic, f"It cycles. {cure}"),
        (found.period, "It cycles in manual, so look for the cause upstream."),
        (found.in_manual > _OFTEN, "It is often in manual: ask the operators why."),
        (
            (found.variance_ratio or 0) > _POOR,
            "It may do better: make a step test, and tune it with dpcfast fit.",
        ),
        (True, "Nothing to do."),
    ]
    place = next(i for i, (is_so, _) in enumerate(findings) if is_so)
    return replace(found, advice=str(findings[place][1]), _gravity=len(findings) - 1 - place)
