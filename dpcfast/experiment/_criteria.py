"""The design criteria. Each finds a mixing matrix T, whose inputs T z have the covariance T Tᵀ."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dpcfast._checks import Floats
from dpcfast.experiment._limits import CovarianceLimits
from dpcfast.experiment._peaks import within_peaks
from dpcfast.experiment._solver import Problem, Solution
from dpcfast.ic import KnownGains, UncertaintySet, bound, published_directions

_MOST_INPUTS, _MOST_INPUTS_FOR_IC = 32, 14
_MOST_TIED_GAINS = 100
_CORNERS_IN_ROUND, _MOST_ROUNDS, _CORNER_TOLERANCE = 64, 40, 1e-5
_WIDEST_LOG_VOLUME_WEIGHT, _WEIGHT_TOLERANCE = 9.0, 1e-5
_PEAK_ROUNDS = 30


@dataclass(frozen=True, eq=False)
class Task:
    """`output_share` is None unless the plant is static and has a total limit alone.

    `peak_rows` are any hard limits, and `points` the only input values that may then be played.
    """

    gain: Floats
    inverted: tuple[Floats, float]
    radius: Floats
    known: KnownGains | None
    limits: CovarianceLimits
    output_share: float | None
    peak_rows: Floats | None = None
    points: Floats | None = None
    largest_index: float = math.inf
    volume_weight: float = 0.0

    def plants(self, mixing: Floats) -> UncertaintySet:
        return UncertaintySet(self.gain, mixing.T, self.radius, self.known, self.inverted)

    def problem(self, *, use_known: bool = True, diagonal: bool = False) -> Problem:
        n, known = len(self.gain), self.known if use_known else None
        if n > _MOST_INPUTS:
            raise ValueError(f"the solver takes at most {_MOST_INPUTS} inputs, got {n}")
        if known is not None and known.across_rows and known.n_free > _MOST_TIED_GAINS:
            raise ValueError(
                f"with equalities across rows the solver takes at most {_MOST_TIED_GAINS} free "
                f"gains, got {known.n_free}"
            )
        if self.points is None:
            mixing = self.limits.even_mixing(diagonal=diagonal)
        else:
            mixing = np.transpose(np.linalg.qr(self.points / math.sqrt(len(self.points)), "r"))
            mixing /= math.sqrt(max(self.limits.usage(mixing).max(), 1))
        start = UncertaintySet(self.gain, mixing.T, self.radius, known, self.inverted)
        return Problem(
            start,
            self.limits,
            diagonal=diagonal,
            points=self.points,
            volume_weight=self.volume_weight,
        )

    def rotated(self, variances: Callable[[Floats, Floats, Floats], Floats]) -> Solution:
        """Inputs V ξ along the gain's singular directions, with var(ξ) ∝ variances(‖u‖₁, σ, cost).

        The cost is what a unit of a direction's variance adds to the total.
        """
        self.limits.even_mixing()  # refuses limits that leave a direction free
        u, sigma, vt = np.linalg.svd(self.gain)
        share = self.output_share or 0.0
        cost = share * sigma**2 + 1 - share
        shape = variances(np.abs(u).sum(axis=0), sigma / sigma[0], cost / cost[0])
        return Solution(self.limits.filled(vt.T * np.sqrt(shape)), np.ones(len(u)), True)

    @property
    def has_closed_form(self) -> bool:
        return self.output_share is not None and bool(np.ptp(self.radius) == 0)


@functools.lru_cache(maxsize=16)
def _corners(n: int) -> Floats:
    """One of each opposite pair."""
    return 1.0 - 2 * (np.arange(2 ** (n - 1))[:, None] >> np.arange(n) & 1)


def _on_worst_corners(
    task: Task, start: UncertaintySet, solve: Callable[[list[Floats]], Solution]
) -> Solution:
    """Solves on some corners for each row, and adds those that the answer leaves worse."""
    n = len(task.gain)
    corners, rows = _corners(n), 1 if task.known is None else n
    if len(corners) <= _CORNERS_IN_ROUND:
        return solve([corners] * rows)

    def reach(plants: UncertaintySet, weights: Floats) -> Floats:
        moved = plants.effects[:rows] @ (corners * weights).T
        return np.linalg.norm(moved, axis=1) / weights[:rows, None]

    chosen, values = np.zeros((rows, len(corners)), bool), reach(start, np.ones(n))
    for _ in range(_MOST_ROUNDS):
        worst = np.argsort(np.where(chosen, np.inf, -values))[:, : 4 * _CORNERS_IN_ROUND // rows]
        np.put_along_axis(chosen, worst, True, axis=1)
        solution = solve([corners[row] for row in chosen])
        values = reach(task.plants(solution.mixing), solution.weights)
        if values.max() <= values[chosen].max() * (1 + _CORNER_TOLERANCE):
            return solution
    return solution._replace(converged=False)


def _least_index(task: Task) -> Solution:
    if len(task.gain) > _MOST_INPUTS_FOR_IC:
        raise ValueError(
            f"criterion 'ic' takes at most {_MOST_INPUTS_FOR_IC} inputs, got {len(task.gain)}; "
            "use criterion 'svd'"
        )
    problem = task.problem()
    start = problem.start
    if task.known is None:
        return _on_worst_corners(
            task,
            start,
            lambda corners: problem.least_power_mean([corners[0] @ problem.effects(0).T], math.inf),
        )
    by_rows = _on_worst_corners(task, start, problem.least_weighted_maximum)
    if not start.ellipsoids.joint:
        return by_rows
    by_norm = problem.least_eigenvalue([np.hstack(list(start.effects)).T])
    return min(by_rows, by_norm, key=lambda found: bound(task.plants(found.mixing)).index)


def _least_published_index(task: Task) -> Solution:
    """The published rule for known gains is unsound, so they play no part."""
    if task.has_closed_form:
        return task.rotated(lambda norm, sigma, cost: (norm / (sigma * cost)) ** (2 / 3))
    problem = task.problem(use_known=False)
    axes = problem.axes(0) / task.radius[0]
    return problem.least_power_mean([published_directions(problem.start).T @ axes], 0.5)


def _least_joint_index(task: Task) -> Solution:
    if task.output_share is None:
        raise ValueError(
            "criterion 'joint' is a closed form for a static gain under total_variance alone"
        )
    return task.rotated(lambda _, sigma, cost: (sigma**4 * cost) ** (-1 / 3))


def _gain_directions(problem: Problem) -> list[Floats]:
    """For each block, the directions whose variances are those of the gains."""
    return [np.vstack([problem.axes(i) for i in rows]) for rows in problem.block_rows]


def _least_trace(task: Task) -> Solution:
    problem = task.problem()
    return problem.least_power_mean(_gain_directions(problem), 1)


def _least_eigenvalue(task: Task) -> Solution:
    problem = task.problem()
    return problem.least_eigenvalue(_gain_directions(problem))


def _least_volume(task: Task) -> Solution:
    return task.problem().least_volume()


def _least_volume_within_index(task: Task) -> Solution:
    """By Lagrange's method: the index falls as the volume's weight in a mixed criterion does.

    If no design has the index, the nearest is returned.
    """
    from scipy.optimize import brentq

    def excess(solution: Solution) -> float:
        return bound(task.plants(solution.mixing)).index / task.largest_index - 1

    shortest = _least_index(task)
    if task.largest_index == 0 or excess(shortest) >= 0:
        return shortest
    free = _least_volume(task)
    if excess(free) < 0:
        return free
    widest, tried = _WIDEST_LOG_VOLUME_WEIGHT, {}

    def excess_at(log_weight: float) -> float:
        if abs(log_weight) == widest:
            solution = shortest if log_weight < 0 else free
        else:
            solution = _least_index(replace(task, volume_weight=math.exp(log_weight)))
        tried[log_weight] = excess(solution), solution
        return tried[log_weight][0]

    brentq(excess_at, -widest, widest, xtol=_WEIGHT_TOLERANCE, disp=False)
    return tried[max(at for at, (over, _) in tried.items() if over < 0)][1]


def _independent(task: Task) -> Solution:
    solution = task.problem(use_known=False, diagonal=True).least_volume()
    if task.peak_rows is None:
        return solution
    # By Cauchy and Schwarz, (Σ a t)² ≤ (Σ a s)(Σ a t² / s) with equality at t = s. So a limit on
    # the variances t² keeps a peak, and loses nothing once the amplitudes s have settled.
    reaches = np.abs(task.peak_rows).sum(axis=1)
    for _ in range(_PEAK_ROUNDS):
        sizes = np.abs(np.diag(solution.mixing))
        weights = np.sqrt((reaches @ sizes)[:, None] * reaches / sizes)
        limits = task.limits.joined([np.diag(each) for each in weights])
        solution = (
            replace(task, limits=limits).problem(use_known=False, diagonal=True).least_volume()
        )
    return solution


def _rotated(task: Task) -> Solution:
    solution = task.rotated(lambda _, sigma, __: sigma**-2)
    if task.peak_rows is None:
        return solution
    return solution._replace(mixing=within_peaks(task.peak_rows, solution.mixing))


# These fix the form of the signals, which hard limits can then only scale.
BASELINES = ("independent", "rotated")
CRITERIA: dict[str, Callable[[Task], Solution]] = {
    "ic": _least_index,
    "svd": _least_published_index,
    "joint": _least_joint_index,
    "d": _least_volume,
    "d-ic": _least_volume_within_index,
    "a": _least_trace,
    "e": _least_eigenvalue,
    "independent": _independent,
    "rotated": _rotated,
}


def checked_criterion(name: object) -> str:
    if not isinstance(name, str) or name not in CRITERIA:
        raise ValueError(f"criterion must be one of {list(CRITERIA)}, got {name!r}")
    return name
