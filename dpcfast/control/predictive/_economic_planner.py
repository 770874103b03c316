"""One step of economic optimisation: a small nonlinear program in the inputs' levels."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpcfast import _checks, _core
from dpcfast._checks import Floats
from dpcfast.control._controller import MOST_SPANS_AWAY
from dpcfast.control._model_use import MODEL_ERRORS, roll_out
from dpcfast.control._settings import Settings
from dpcfast.control._status import Status
from dpcfast.control.predictive._design import DrtoDesign
from dpcfast.control.predictive._economic_cost import Cost
from dpcfast.control.predictive._kernel import Kernel
from dpcfast.control.predictive._sqp import FAR, MARGIN, Outcome, Trial, minimise


@dataclass(eq=False)
class Point:
    """`excess` is how far each limited sample is beyond each limit, in spans. `sensitivity` is
    (levels, horizon, outputs)."""

    levels: Floats
    u: Floats
    y: Floats
    cost: float
    excess: Floats
    sensitivity: Floats


class Layout:
    """All of the problem that only a new design or new settings change."""

    def __init__(self, design: DrtoDesign, settings: Settings, kernel: Kernel) -> None:
        (horizon, width), m = kernel.held_inputs.shape, len(design.moved)
        self.settings, n, stepper = settings, design.moves * m, kernel.host.stepper
        self.inputs, self.differences = np.arange(n) % m, np.eye(n) - np.eye(n, k=-m)
        each = stepper.input_span[design.moved], settings.u_min, settings.u_max, settings.du_max
        self.span, self.low, self.high, self.largest = np.array(each)[:, self.inputs]
        self.of_moves = self.differences.T * settings.move_weight[self.inputs] @ self.differences
        self.curvature = 2 * self.of_moves + np.eye(n)  # with a guess at the cost's
        self.to_levels = self.differences.T * self.span
        # Each manipulated input's place in a plan, and the level that it takes there.
        rows = np.arange(horizon)[:, None]
        self.places = (rows * width + design.moved).ravel()
        self.sources = (np.minimum(rows // design.block, design.moves - 1) * m + range(m)).ravel()
        self.input_slopes = np.zeros((n, horizon, width))
        self.input_slopes.reshape(n, -1)[self.sources, self.places] = self.span[self.sources]
        # From the outputs to the limits that they have, upper and then lower, in spans.
        per_span = np.diag(1 / stepper.output_span)
        bounds = np.concatenate([settings.y_max, -settings.y_min]) * np.tile(per_span.diagonal(), 2)
        self.signs = np.hstack([per_span, -per_span])[:, np.isfinite(bounds)]
        self.scaled_limits = bounds[np.isfinite(bounds)]


class EconomicProblem:
    """In the levels of the manipulated inputs after each move, in spans from their present values.

    Output limits come first: where they cannot be held, each sample's is eased to what a plan of
    the least squared excess reaches. `curvature` is the last step's, or None, and then this one's.
    """

    def __init__(
        self, kernel: Kernel, cost: Cost, layout: Layout, curvature: Floats | None
    ) -> None:
        self._kernel, self._stepper, self._cost, self._of = (
            kernel,
            kernel.host.stepper,
            cost,
            layout,
        )
        self._y_now, self._u_now = kernel.estimate(), kernel.u[layout.inputs]
        self._points: dict[bytes, Point | None] = {}
        self.curvature, self.converged = curvature, True
        low, high = (
            (layout.low - self._u_now) / layout.span,
            (layout.high - self._u_now) / layout.span,
        )
        # Getting inside new input limits may take more than du_max.
        forced = abs(layout.differences @ np.minimum(np.maximum(low, 0), high))
        largest = np.minimum(np.maximum(layout.largest / layout.span, forced), FAR)
        self._ends = np.concatenate([low, -largest, high, largest]).reshape(2, -1)

    def inputs(self, levels: Floats) -> Floats:
        """The nearest (moves, inputs) that keep the hard limits."""
        wanted, limits = self._u_now + levels * self._of.span, self._of.settings.values
        given = limits["u_min"], limits["u_max"], limits["du_max"]
        return _core.limited_moves(self._kernel.u, wanted.reshape(-1, len(given[0])), *given)

    def _point(self, levels: Floats) -> Point | None:
        """None where the model fails."""
        if (key := levels.tobytes()) not in self._points:
            self._points[key] = self._evaluated(levels)
        return self._points[key]

    def _evaluated(self, levels: Floats) -> Point | None:
        of, kernel, u = self._of, self._kernel, self._kernel.held_inputs.copy()
        within = np.minimum(np.maximum(self._u_now + levels * of.span, of.low), of.high)
        u.put(of.places, within[of.sources])
        design = kernel.design
        try:
            run = roll_out(self._stepper, u, design.moves, design.moved, True, design.block)
        except MODEL_ERRORS:
            return None
        # A level is a move that the next one takes back.
        y = run.y + kernel.offset
        by_levels = of.to_levels @ run.sensitivity.reshape(y.size, -1).T
        is_near = _core.is_within((y - self._y_now) / self._stepper.output_span, MOST_SPANS_AWAY)
        if not (is_near and _core.is_within(by_levels, _checks.LARGEST)):
            return None
        excess, cost = (y @ of.signs - of.scaled_limits).ravel(), self._cost.total(y, u)
        return Point(levels, u, y, cost, excess, by_levels.reshape(-1, *y.shape))

    def _excess_slopes(self, point: Point) -> Floats:
        return (point.sensitivity @ self._of.signs).reshape(len(point.levels), -1).T

    def _minimise(
        self, trial: Callable[[Point], Trial | None], start: Point, **options: Any
    ) -> tuple[Point | None, Outcome]:
        def at(levels: Floats) -> Trial | None:
            return trial(point) if (point := self._point(levels)) else None

        first = trial(start)
        assert first is not None
        outcome = minimise(at, first, self._of.differences, self._ends, **options)
        return self._point(outcome.best.x) if outcome.best else None, outcome

    def _plain_plans(self, guess: Floats) -> Iterator[Floats]:
        yield guess
        low, high = self._ends[:, : len(self._kernel.u)]
        held = [guess[-len(low) :], 0 * low, (low + high) / 2, low, high]
        held += [one * end for end in (low, high) for one in np.eye(len(low))]
        yield from (level[self._of.inputs] for level in held)

    def _start(self, guess: Floats) -> Point | None:
        """The first of some plain plans that has a cost, or else the first with a prediction."""
        first = None
        for levels in self._plain_plans(guess):
            point = self._point((self.inputs(levels).ravel() - self._u_now) / self._of.span)
            if point is not None and not math.isnan(point.cost):
                return point
            first = first or point
        return first

    def _least_excess(self, start: Point) -> Point:
        scale = (np.maximum(start.excess, 0) ** 2).sum() / 100  # makes the tolerance relative

        def trial(point: Point) -> Trial | None:
            if math.isnan(point.cost) and not math.isnan(start.cost):
                return None
            over, slopes = (
                point.excess[point.excess > 0],
                self._excess_slopes(point)[point.excess > 0],
            )
            curvature = 2 * slopes.T @ slopes / scale  # Gauss and Newton's
            curvature += 1e-9 * (1 + curvature.trace()) * np.eye(len(curvature))
            found = 2 * over @ slopes / scale, slopes[:0], curvature
            return Trial(point.levels, over @ over / scale, over[:0], lambda: found)

        best, outcome = self._minimise(trial, start, learns=False)
        self.converged = outcome.converged
        return best or start

    def _cheapest(self, start: Point, allowed: Floats | float) -> tuple[Point | None, bool]:
        """None if it finds no plan within the excess that is `allowed`."""
        cost, of, spans = (
            self._cost,
            self._of,
            (self._stepper.output_span, self._stepper.input_span),
        )
        size = cost.size(start.y, start.u, start.cost, *spans)

        def trial(point: Point) -> Trial | None:
            pull = of.of_moves @ point.levels

            def slopes() -> tuple[Floats, Floats, Floats]:
                found = cost.slopes(
                    point.y, point.u, point.cost, point.sensitivity, of.input_slopes
                )
                return found / size + 2 * pull, self._excess_slopes(point), of.curvature

            value = (point.cost - start.cost) / size + pull @ point.levels
            return (
                None
                if math.isnan(value)
                else Trial(point.levels, value, point.excess - allowed, slopes)
            )

        best, outcome = self._minimise(trial, start, curvature=self.curvature)
        self.curvature = outcome.curvature
        return best, outcome.converged

    def solve(self, guess: Floats) -> Point | Status:
        """From the levels `guess`."""
        if (first := self._start(guess)) is None:
            return Status.MODEL_FAILED
        best, converged = (None, False) if math.isnan(first.cost) else self._cheapest(first, 0)
        if best is None or not converged:
            is_beyond = best is None and (first.excess > MARGIN).any()
            start = self._least_excess(first) if is_beyond else best or first
            if math.isnan(start.cost):
                self.converged = False
                return start if is_beyond else Status.COST_FAILED
            best, converged = self._cheapest(start, np.maximum(start.excess, 0))
            best = best or start
        self.converged &= converged
        return best if self.converged or best.levels.any() else Status.SOLVER_FAILED
