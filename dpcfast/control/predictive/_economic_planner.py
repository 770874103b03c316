"""One step of economic optimisation: a small nonlinear program, solved by SLSQP."""

import functools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import minimize

from dpcfast._checks import Floats
from dpcfast._stepper import Stepper
from dpcfast.control._model_controller import MODEL_ERRORS, is_plausible, roll_out
from dpcfast.control._status import Status
from dpcfast.control.predictive._economic_cost import Cost
from dpcfast.control.predictive._tuning import Tuning

_MOST_ITERATIONS, _TOLERANCE = 50, 1e-8
_MARGIN = 1e-6  # of a span, by which a plan may pass an output limit and count as within it
_FAILED = 1e6  # for the cost of a plan that has none, so that the line search backs off


@dataclass(frozen=True, eq=False)
class Point:
    """`excess` is how far each limited sample is beyond each limit, in spans."""

    levels: Floats
    u: Floats
    y: Floats
    cost: float
    excess: Floats


class EconomicProblem:
    """In the levels of the manipulated inputs after each move, in spans from their present values.

    Output limits come first: where they cannot be held, each sample's is eased to what a plan of
    the least squared excess reaches.
    """

    def __init__(
        self,
        stepper: Stepper,
        cost: Cost,
        tuning: Tuning,
        *,
        held: Floats,
        previous: Floats,
        offset: Floats,
        moved: list[int],
        moves: int,
        block: int,
    ) -> None:
        self._stepper, self._cost, self._tuning, self._offset = stepper, cost, tuning, offset
        self._held, self._previous, self._moved = held, previous, moved
        self._moves, self._block, self._span = moves, block, stepper.input_span[moved]
        self._level_of_row = np.minimum(np.arange(len(held)) // block, moves - 1)
        n = moves * len(moved)
        self._differences = np.eye(n) - np.eye(n, k=-len(moved))
        self._weights = np.tile(tuning.move_weight, moves)
        self._limits = np.r_[tuning.y_max, -tuning.y_min]
        self._is_limited = np.isfinite(self._limits)
        self._scaled_limits = (self._limits / np.tile(stepper.output_span, 2))[self._is_limited]
        # A matrix from the outputs to the limits that they have, upper and then lower.
        self._signs = np.hstack([np.eye(len(offset)), -np.eye(len(offset))])[:, self._is_limited]
        slopes = np.zeros((moves, len(moved), *held.shape))
        rows, columns = np.arange(len(held))[:, None], np.arange(len(moved))
        slopes[self._level_of_row[:, None], columns, rows, moved] = self._span
        self._input_slopes = slopes.reshape(n, *held.shape)
        self._now = stepper.output() + offset
        self._points: dict[bytes, Point | None] = {}
        self._linearised: tuple[Point, Floats] | None = None
        self.converged = True

    def inputs(self, levels: Floats) -> Floats:
        """The nearest (moves, inputs) that keep the hard limits."""
        tuning, last, rows = self._tuning, self._previous, []
        for level in levels.reshape(self._moves, -1):
            wanted = np.clip(
                self._previous + level * self._span, last - tuning.du_max, last + tuning.du_max
            )
            # The sum may have rounded outwards.
            wanted = np.where(
                np.abs(wanted - last) > tuning.du_max, np.nextafter(wanted, last), wanted
            )
            rows.append(last := np.clip(wanted, tuning.u_min, tuning.u_max))
        return np.array(rows)

    def _feasible(self, levels: Floats) -> Floats:
        return ((self.inputs(levels) - self._previous) / self._span).ravel()

    def _beyond(self, y: Floats) -> Floats:
        """The last axis goes from outputs to limits, in spans."""
        return (y / self._stepper.output_span) @ self._signs

    def _point(self, levels: Floats) -> Point | None:
        """None where the model fails."""
        key = levels.tobytes()
        if key not in self._points:
            self._points[key] = (
                self._evaluated(levels.copy()) if np.isfinite(levels).all() else None
            )
        return self._points[key]

    def _evaluated(self, levels: Floats) -> Point | None:
        u, tuning, span = self._held.copy(), self._tuning, self._stepper.output_span
        values = self._previous + levels.reshape(self._moves, -1) * self._span
        u[:, self._moved] = np.minimum(np.maximum(values, tuning.u_min), tuning.u_max)[
            self._level_of_row
        ]
        try:
            y = roll_out(self._stepper, u, 0, self._moved, True).y + self._offset
        except MODEL_ERRORS:
            return None
        if not is_plausible(y - self._now, span):
            return None
        excess = self._beyond(y) - self._scaled_limits
        return Point(levels, u, y, self._cost.total(y, u), excess.ravel())

    def _sensitivity(self, point: Point) -> Floats:
        """(levels, horizon, outputs). A level is a move that the next one takes back."""
        if self._linearised is None or self._linearised[0] is not point:
            try:
                by_moves = roll_out(
                    self._stepper, point.u, self._moves, self._moved, True, self._block
                ).sensitivity
            except MODEL_ERRORS as error:
                raise _NoSlopeError from error
            if not np.isfinite(by_moves).all():
                raise _NoSlopeError
            by_levels = (by_moves * self._span).reshape(*point.y.shape, -1) @ self._differences
            self._linearised = point, by_levels.transpose(2, 0, 1)
        return self._linearised[1]

    def _excess_slopes(self, point: Point) -> Floats:
        return self._beyond(self._sensitivity(point)).reshape(len(point.levels), -1).T

    def _cost_slopes(self, point: Point) -> Floats:
        return self._cost.slopes(point.y, point.u, self._sensitivity(point), self._input_slopes)

    def _minimise(
        self,
        start: Point,
        value: Callable[[Point], float],
        slopes: Callable[[Point], Floats],
        allowed: Floats | None,
    ) -> Point:
        """The best plan met that keeps the hard limits, and no more excess than is `allowed`."""

        value = functools.cache(value)

        def at(function: Callable[[Point], Any], failed: Any = None) -> Callable[[Floats], Any]:
            def evaluate(levels: Floats) -> Any:
                point = self._point(levels)
                if point is not None and not math.isnan(value(point)):
                    return function(point)
                if failed is None:
                    raise _NoSlopeError
                return failed

            return evaluate

        tuning, held = self._tuning, self._feasible(0 * start.levels)
        largest = np.tile(tuning.du_max / self._span, self._moves)
        # Getting inside new input limits may take more than du_max.
        largest = np.maximum(largest, np.abs(self._differences @ held))
        rows = np.vstack([self._differences, -self._differences])[np.isfinite(np.tile(largest, 2))]
        most = np.tile(largest, 2)[np.isfinite(np.tile(largest, 2))]
        constraints = [{"type": "ineq", "fun": lambda x: most - rows @ x, "jac": lambda x: -rows}]
        if allowed is not None and len(allowed):
            room = at(lambda point: allowed - point.excess, np.full(len(allowed), -_FAILED))
            constraints.append(
                {"type": "ineq", "fun": room, "jac": at(lambda point: -self._excess_slopes(point))}
            )
        bounds = [
            np.tile((limit - self._previous) / self._span, self._moves)
            for limit in (tuning.u_min, tuning.u_max)
        ]
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Values in x were outside bounds")
                result = minimize(
                    at(value, _FAILED),
                    start.levels,
                    jac=at(slopes),
                    bounds=list(zip(*bounds, strict=True)),
                    constraints=constraints[len(rows) == 0 :],
                    method="SLSQP",
                    options={"maxiter": _MOST_ITERATIONS, "ftol": _TOLERANCE},
                )
            self.converged &= bool(result.success)
        except _NoSlopeError:
            self.converged = False
        usable = [
            point
            for point in self._points.values()
            if point is not None
            and (rows @ point.levels <= most + 1e-9).all()
            and (allowed is None or (point.excess <= allowed + _MARGIN).all())
            and not math.isnan(value(point))
        ]
        return min([start, *usable], key=value)

    def _start(self, guess: Floats) -> Point | None:
        """The first of some plain plans that has a cost, or else the first with a prediction."""
        tuning, first = self._tuning, None
        low, high = (
            (limit - self._previous) / self._span for limit in (tuning.u_min, tuning.u_max)
        )
        held = [guess[-len(low) :], 0 * low, (low + high) / 2, low, high]
        held += [one * end for end in (low, high) for one in np.eye(len(low))]
        for levels in [guess, *(np.tile(level, self._moves) for level in held)]:
            point = self._point(self._feasible(levels))
            if point is not None and not math.isnan(point.cost):
                return point
            first = first or point
        return first

    def _least_excess(self, start: Point) -> Point:
        scale = float((np.maximum(start.excess, 0) ** 2).sum())  # makes the tolerance relative

        def value(point: Point) -> float:
            if math.isnan(point.cost) and not math.isnan(start.cost):
                return np.nan
            return float((np.maximum(point.excess, 0) ** 2).sum()) / scale

        def slopes(point: Point) -> Floats:
            return 2 * np.maximum(point.excess, 0) @ self._excess_slopes(point) / scale

        return self._minimise(start, value, slopes, None)

    def solve(self, guess: Floats) -> Point | Status:
        """From the levels `guess`."""
        first = self._start(guess)
        if first is None:
            return Status.MODEL_FAILED
        start = self._least_excess(first) if (first.excess > _MARGIN).any() else first
        if math.isnan(start.cost):
            self.converged = False
            return (
                start
                if (start.excess > _MARGIN).any() or start is not first
                else Status.COST_FAILED
            )
        size = self._cost.size(
            start.y, start.u, self._stepper.output_span, self._stepper.input_span
        )

        def value(point: Point) -> float:
            moves = self._differences @ point.levels
            return (point.cost - start.cost) / size + float(self._weights @ moves**2)

        def slopes(point: Point) -> Floats:
            of_moves = 2 * (self._weights * (self._differences @ point.levels)) @ self._differences
            return self._cost_slopes(point) / size + of_moves

        best = self._minimise(start, value, slopes, np.maximum(start.excess, 0))
        is_holding = not best.levels.any()
        return Status.SOLVER_FAILED if is_holding and not self.converged else best


class _NoSlopeError(Exception):
    """The search has reached a plan that cannot be linearised."""
