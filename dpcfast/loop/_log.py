"""The record of a closed-loop run, and its scores."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from dpcfast import _checks
from dpcfast._checks import FilePath, Floats, Indices, Mask
from dpcfast.control import WARNINGS, Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_STILL_CONTROLLING = (*WARNINGS, Status.READING_MISSING, Status.LATE, Status.CANNOT_LOG)
_COLUMNS = (
    "y",
    "u",
    "setpoint",
    "status",
    "latency",
    "lateness",
    "missed",
    "timestamp",
    "rejected",
    "wanted",
)


@dataclass(frozen=True, kw_only=True)
class LoopTotals:
    """Sums over a whole run, with the rows that its log has dropped and those before a resume."""

    n_samples: int = 0
    n_scored: int = 0
    n_faults: int = 0
    missed_deadlines: int = 0
    iae: float = 0.0
    delta_u: float = 0.0
    worst_latency: float = 0.0

    @property
    def e_t(self) -> float:
        return self.iae / self.n_scored if self.n_scored else math.nan

    def _after(self, log: LoopLog) -> Self:
        errors = log._errors()
        return type(self)(
            n_samples=self.n_samples + len(log),
            n_scored=self.n_scored + len(errors),
            n_faults=self.n_faults + int(log.faults.sum()),
            missed_deadlines=self.missed_deadlines + log.missed_deadlines,
            iae=self.iae + float(errors.sum()),
            delta_u=self.delta_u + log.delta_u,
            worst_latency=float(log.latency.max(initial=self.worst_latency)),
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LoopLog:
    """One row for each sample from `first_sample` on: `y[k]` was measured, then `u[k]` applied.

    `u` holds all the plant's inputs, measured disturbances included. `latency` is the time that the
    controller's step took, in seconds, and `status` is how it went. `lateness` is how long after
    its time a sample began, `missed` counts the deadlines that passed before its input was applied,
    and `timestamp` is its Unix time. `rejected` marks the readings in `y` that the controller did
    not believe; the scores and the plot leave them out. `wanted` is `u` as the controller gave it,
    which differs where the plant did not take it.

    The scores cover these rows; `totals` covers the whole run. `ended_by` is "end", "stop",
    "SIGINT", "SIGTERM" or "error". `write_errors` has the first failure to write each file.
    """

    y: Floats
    u: Floats
    setpoint: Floats
    status: NDArray[np.str_]
    latency: Floats
    dt: float | None
    input_names: tuple[str, ...]
    output_names: tuple[str, ...]
    lateness: Floats = field(default_factory=lambda: np.empty(0))
    missed: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    timestamp: Floats = field(default_factory=lambda: np.empty(0))
    rejected: Mask = field(default_factory=lambda: np.empty((0, 0), bool))
    wanted: Floats = field(default_factory=lambda: np.empty((0, 0)))
    first_sample: int = 0
    totals: LoopTotals = LoopTotals()
    ended_by: str = "end"
    write_errors: tuple[str, ...] = ()
    _output_limits: tuple[Floats, ...] = field(default=())
    _u_before: Floats | None = None
    _disturbances: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.y)

    @property
    def time(self) -> Floats:
        """The plant's time at each sample; the sample's number if the plant has no `dt`."""
        return (self.first_sample + np.arange(len(self), dtype=np.float64)) * (self.dt or 1.0)

    @property
    def faults(self) -> Mask:
        """The rows whose status is not ok, manual or advising."""
        return ~np.isin(self.status, (Status.OK, Status.MANUAL, Status.ADVISING))

    def _believed(self) -> Floats:
        return np.where(self.rejected, np.nan, self.y) if self.rejected.size else self.y

    def _errors(self) -> Floats:
        """The error's 1-norm in each row that has a set-point and a good measurement."""
        has_target = np.isfinite(self.setpoint)
        errors = np.abs(
            np.where(has_target, self._believed() - np.where(has_target, self.setpoint, 0), 0)
        )
        is_scored = has_target.any(axis=1) & (self.status != Status.BAD_MEASUREMENT)
        return errors[is_scored & np.isfinite(errors).all(axis=1)].sum(axis=1)

    @property
    def iae(self) -> float:
        """Σ |y - setpoint| over the samples and the outputs that have a set-point."""
        return float(self._errors().sum())

    @property
    def e_t(self) -> float:
        """The mean of that error over the samples. Neither counts a bad measurement."""
        errors = self._errors()
        return float(errors.mean()) if len(errors) else math.nan

    @property
    def delta_u(self) -> float:
        """Σ |Δu| over the manipulated inputs, with the move into the first row if it is known."""
        u = self.u if self._u_before is None else np.vstack([self._u_before, self.u])
        return float(np.nansum(np.abs(np.diff(np.delete(u, self._disturbances, axis=1), axis=0))))

    @property
    def missed_deadlines(self) -> int:
        return int(self.missed.sum())

    def latency_percentiles(self, percents: Any = (50, 99, 100)) -> Floats:
        """In seconds; by default the median, the 99th percentile and the worst."""
        wanted = _checks.floats("percents", percents)
        if wanted.ndim > 1 or not ((wanted >= 0) & (wanted <= 100)).all():
            raise ValueError(f"percents must be numbers from 0 to 100, got {percents!r}")
        return np.percentile(self.latency if len(self) else [np.nan], wanted)

    def between(self, start: int, stop: int | None = None) -> Self:
        """The samples from number `start` to before `stop`, for the scores or plot of one phase."""
        end = self.first_sample + len(self)
        start = _checks.integer("start", start, least=self.first_sample, most=end)
        stop = end if stop is None else _checks.integer("stop", stop, least=start, most=end)
        rows = slice(start - self.first_sample, stop - self.first_sample)
        return replace(
            self,
            **{name: getattr(self, name)[rows] for name in _COLUMNS},
            first_sample=start,
            _u_before=self.u[rows.start - 1] if rows.start else self._u_before,
        )

    def plot(self, path: FilePath | None = None) -> Figure:
        """Outputs with set-points and limits, inputs, and failed steps; saved if given a `path`."""
        from dpcfast.loop._log_plot import plot_log

        warned = np.isin(self.status, _STILL_CONTROLLING)
        return plot_log(
            path,
            time=self.time,
            time_label="sample" if self.dt is None else "time (s)",
            y=self._believed(),
            setpoint=self.setpoint,
            output_limits=self._output_limits,
            u=self.u,
            failed=self.faults & ~warned,
            warned=warned,
            manual=self.status == Status.MANUAL,
            names=(*self.output_names, *self.input_names),
        )

    def __repr__(self) -> str:
        median, high, worst = 1e3 * self.latency_percentiles()
        return (
            f"LoopLog({len(self)} samples, {np.sum(self.status != Status.OK)} not ok, "
            f"median latency {median:.3g} ms, 99 % {high:.3g} ms, worst {worst:.3g} ms, "
            f"{self.missed_deadlines} missed deadlines, ended by {self.ended_by})"
        )
