"""Sequential quadratic programming for a few variables, with a curvature that can be kept."""

import math
from collections.abc import Callable
from typing import NamedTuple

import daqp
import numpy as np

from dpcfast._checks import Floats

MARGIN = 1e-6  # by which a constraint may be passed and count as kept
FAR = 1e30  # DAQP's infinity
_MOST_ITERATIONS = 50
_SMALL_STEP, _SMALL_SLOPE, _LEAST_STEP = 5e-5, 2e-3, 1e-7


class Trial(NamedTuple):
    """`slopes()` gives the value's gradient, the Jacobian of `excess`, which must not pass 0, and
    the part of the value's curvature that is known."""

    x: Floats
    value: float
    excess: Floats
    slopes: Callable[[], tuple[Floats, Floats, Floats]]


class Outcome(NamedTuple):
    """`best` is None if no trial kept the constraints."""

    best: Trial | None
    curvature: Floats | None
    converged: bool


def minimise(
    at: Callable[[Floats], Trial | None],
    now: Trial,
    rows: Floats,
    ends: Floats,
    curvature: Floats | None = None,
    learns: bool = True,
) -> Outcome:
    """`at` gives None where there is no value. The linear constraints hold x and then `rows` @ x
    between the two rows of `ends`, and the first trial keeps them. It `learns` the curvature from
    the slopes, starting from the one given or else from the known part."""
    n_linear, price = ends.shape[1], 0.0
    lower, upper = np.full((2, n_linear + len(now.excess)), -FAR)
    (gradient, jacobian, known), worst = now.slopes(), now.excess.max(initial=0)
    best = now if worst <= MARGIN else None
    for _ in range(_MOST_ITERATIONS):
        curvature = known if curvature is None else curvature
        lower[:n_linear], upper[:n_linear] = ends - np.concatenate([now.x, rows @ now.x])
        upper[n_linear:] = -now.excess
        step, _, code, details = daqp.solve(
            curvature, gradient, np.concatenate([rows, jacobian]), upper, lower, primal_tol=1e-10
        )
        if code < 0 or not math.isfinite(size := abs(step).max()):
            break
        # The slope too, or a curvature that is out of date could end the search early.
        bent, forces = curvature @ step, details["lam"][n_linear:]
        if worst <= MARGIN and size < _SMALL_STEP and abs(bent).max() < _SMALL_SLOPE:
            return Outcome(now, curvature, True)
        price = max(2 * forces.sum(), price / 2)
        fall = gradient @ step - price * worst
        found = _along(at, now, step, price, fall, size)
        if found is None:  # at a kink of the value, or as near as the slopes' errors allow
            if curvature is known:
                return Outcome(best, None, worst <= MARGIN)
            curvature = None
            continue
        moved, before = found.x - now.x, gradient + forces @ jacobian
        now, (gradient, jacobian, known) = found, found.slopes()
        change, worst = gradient + forces @ jacobian - before, found.excess.max(initial=0)
        curvature = _updated(curvature, moved, change) if learns else None
        if worst <= MARGIN and (best is None or now.value <= best.value):
            best = now
    return Outcome(best, None, False)


def _along(
    at: Callable[[Floats], Trial | None],
    start: Trial,
    step: Floats,
    price: float,
    fall: float,
    size: float,
) -> Trial | None:
    """The first trial that lowers the value, with the worst excess at that price."""
    merit, share = start.value + price * start.excess.max(initial=0), 1.0
    while share == 1 or share * size > _LEAST_STEP:
        found = at(start.x + share * step)
        change = found.value + price * found.excess.max(initial=0) - merit if found else math.inf
        if change < 1e-4 * share * min(fall, 0):
            return found
        share *= min(0.5, max(0.1, -fall * share / (2 * (change - fall * share) + 1e-300)))
    return None


def _updated(curvature: Floats, moved: Floats, change: Floats) -> Floats:
    """By BFGS, with Powell's damping, which keeps it positive definite."""
    bent = curvature @ moved
    expected, found = moved @ bent, moved @ change
    if not (expected > 0 and math.isfinite(found)):
        return curvature
    if found < 0.2 * expected:
        change = bent + 0.8 * expected / (expected - found) * (change - bent)
        found = 0.2 * expected
    return curvature + change[:, None] * (change / found) - bent[:, None] * (bent / expected)
