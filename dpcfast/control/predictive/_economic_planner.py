"""One step of economic optimisation: a small nonlinear program, solved by SLSQP."""

import functools
import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import Bounds, minimize

from dpcfast import _checks, _core
from dpcfast._checks import Floats
from dpcfast.control._controller import MOST_SPANS_AWAY
from dpcfast.control._model_use import MODEL_ERRORS, roll_out
from dpcfast.control._settings import Settings
from dpcfast.control._status import Status
from dpcfast.control.predictive._economic_cost import Cost
from dpcfast.control.predictive._kernel import Kernel

_MOST_ITERATIONS, _TOLERANCE = 50, 1e-8
_MARGIN = 1e-6  # of a span, by which a plan may pass an output limit and count as within it
_FAILED = 1e6  # for the cost of a plan that has none, so that the line search backs off


@dataclass(eq=False)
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

    def __init__(self, kernel: Kernel, cost: Cost, settings: Settings) -> None:
        stepper, held, previous = kernel.host.stepper, kernel.held_inputs, kernel.u
        moved, moves, block = kernel.design.moved, kernel.design.moves, kernel.design.block
        self._stepper, self._cost, self._settings = stepper, cost, settings
        self._held, self._previous, self._offset, self._moved = held, previous, kernel.offset, moved
        self._moves, self._block, self._span = moves, block, stepper.input_span[moved]
        (horizon, width), m, n = held.shape, len(moved), moves * len(moved)
        self._differences = np.eye(n) - np.eye(n, k=-m)
        limits = settings.u_min, settings.u_max, settings.du_max
        each = previous, self._span, *limits, settings.move_weight
        *self._of_levels, self._largest, self._weights = np.array(each)[:, np.arange(n) % m]
        # Each manipulated input's place in a plan, and the level that it takes there.
        rows = np.arange(horizon)[:, None]
        self._places = (rows * width + moved).ravel()
        self._sources = (np.minimum(rows // block, moves - 1) * m + np.arange(m)).ravel()
        slopes = np.zeros((n, held.size))
        slopes[self._sources, self._places] = self._of_levels[1][self._sources]
        self._input_slopes = slopes.reshape(n, *held.shape)
        self._to_levels = self._differences.T * self._of_levels[1]
        # From the outputs to the limits that they have, upper and then lower, in spans.
        per_span = np.diag(1 / stepper.output_span)
        bounds = np.concatenate([settings.y_max, -settings.y_min]) * np.tile(per_span.diagonal(), 2)
        self._signs = np.hstack([per_span, -per_span])[:, np.isfinite(bounds)]
        self._scaled_limits = bounds[np.isfinite(bounds)]
        self._now = stepper.output() + kernel.offset
        self._points: dict[bytes, Point | None] = {}
        self._linearised: tuple[Point, Floats] | None = None
        self.converged = True

    def inputs(self, levels: Floats) -> Floats:
        """The nearest (moves, inputs) that keep the hard limits."""
        settings, last, rows = self._settings, self._previous, []
        for level in levels.reshape(self._moves, -1):
            wanted = np.clip(
                self._previous + level * self._span, last - settings.du_max, last + settings.du_max
            )
            # The sum may have rounded outwards.
            wanted = np.where(
                np.abs(wanted - last) > settings.du_max, np.nextafter(wanted, last), wanted
            )
            rows.append(last := np.clip(wanted, settings.u_min, settings.u_max))
        return np.array(rows)

    def _feasible(self, levels: Floats) -> Floats:
        return ((self.inputs(levels) - self._previous) / self._span).ravel()

    def _point(self, levels: Floats) -> Point | None:
        """None where the model fails."""
        key = levels.tobytes()
        if key not in self._points:
            is_finite = _core.is_within(levels, _checks.LARGEST)
            self._points[key] = self._evaluated(levels.copy()) if is_finite else None
        return self._points[key]

    def _evaluated(self, levels: Floats) -> Point | None:
        u, (now, span, low, high) = self._held.copy(), self._of_levels
        u.put(self._places, np.minimum(np.maximum(now + levels * span, low), high)[self._sources])
        try:
            y = roll_out(self._stepper, u, 0, self._moved, True).y + self._offset
        except MODEL_ERRORS:
            return None
        if not _core.is_within((y - self._now) / self._stepper.output_span, MOST_SPANS_AWAY):
            return None
        excess = y @ self._signs - self._scaled_limits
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
            by_levels = self._to_levels @ by_moves.reshape(point.y.size, -1).T
            if not _core.is_within(by_levels, _checks.LARGEST):
                raise _NoSlopeError
            self._linearised = point, by_levels.reshape(-1, *point.y.shape)
        return self._linearised[1]

    def _excess_slopes(self, point: Point) -> Floats:
        return (self._sensitivity(point) @ self._signs).reshape(len(point.levels), -1).T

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

        now, span, low, high = self._of_levels
        # Getting inside new input limits may take more than du_max.
        forced = np.abs(self._differences @ ((now.clip(low, high) - now) / span))
        largest = np.maximum(self._largest / span, forced)
        is_limited = np.isfinite(largest)
        rows = np.concatenate([self._differences[is_limited], -self._differences[is_limited]])
        most = np.concatenate([largest[is_limited]] * 2)
        constraints = [{"type": "ineq", "fun": lambda x: most - rows @ x, "jac": lambda x: -rows}]
        if allowed is not None and len(allowed):
            room = at(lambda point: allowed - point.excess, np.full(len(allowed), -_FAILED))
            constraints.append(
                {"type": "ineq", "fun": room, "jac": at(lambda point: -self._excess_slopes(point))}
            )
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Values in x were outside bounds")
                result = minimize(
                    at(value, _FAILED),
                    start.levels,
                    jac=at(slopes),
                    bounds=Bounds((low - now) / span, (high - now) / span),
                    constraints=constraints[len(rows) == 0 :],
                    method="SLSQP",
                    options={"maxiter": _MOST_ITERATIONS, "ftol": _TOLERANCE},
                )
            self.converged &= bool(result.success)
        except _NoSlopeError:
            self.converged = False
        most_excess = None if allowed is None else allowed + _MARGIN
        met = [point for point in self._points.values() if point and value(point) < value(start)]
        for point in sorted(met, key=value):
            is_allowed = most_excess is None or (point.excess <= most_excess).all()
            if is_allowed and (rows @ point.levels <= most + 1e-9).all():
                return point
        return start

    def _plain_plans(self, guess: Floats) -> Iterator[Floats]:
        yield guess
        limits = self._settings.u_min, self._settings.u_max
        low, high = ((limit - self._previous) / self._span for limit in limits)
        held = [guess[-len(low) :], 0 * low, (low + high) / 2, low, high]
        held += [one * end for end in (low, high) for one in np.eye(len(low))]
        yield from (np.tile(level, self._moves) for level in held)

    def _start(self, guess: Floats) -> Point | None:
        """The first of some plain plans that has a cost, or else the first with a prediction."""
        first = None
        for levels in self._plain_plans(guess):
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
