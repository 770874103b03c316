"""The search for the plant in an uncertainty set that suits the model least."""

import numpy as np

from dpcfast._checks import Floats
from dpcfast.ic._bounds import Bound
from dpcfast.ic._uncertainty import UncertaintySet

_RANDOM_STARTS = 24
_MOST_STEPS = 60
_REACHED = 1e-9
_LEAST_STEP = 1e-3


def worst_plant(plants: UncertaintySet, bound: Bound) -> tuple[Floats, float]:
    """A plant on the set's boundary, and the -Re λ(G Ĝ⁻¹ - I) that it reaches.

    Each start makes a corner of the cube nearly an eigenvector, which attains an exact bound at
    once. Otherwise it climbs the eigenvalue's gradient, to a local maximum.
    """
    joint, weights = plants.ellipsoids.joint, bound.weights
    effects = plants.effects * weights / weights[:, None, None]

    def normalised(points: Floats) -> Floats:
        lengths = np.linalg.norm(points, axis=2, keepdims=True)
        return points / np.where(lengths > 0, lengths, 1)

    def lowering(left: np.ndarray, right: np.ndarray) -> Floats:
        """The points at which Re(leftᵀ (G Ĝ⁻¹ - I) right) is least."""
        slopes = (np.einsum("ipj,sj->sip", effects, right) * left[:, :, None]).real
        return normalised(-slopes.sum(axis=1, keepdims=True) if joint else -slopes)

    def assess(points: Floats) -> tuple[Floats, Floats]:
        """How far each plant's leftmost eigenvalue reaches, and the points that would extend it."""
        values, vectors = np.linalg.eig((points[:, :, None] @ effects)[:, :, 0])
        starts, leftmost = np.arange(len(points)), values.real.argmin(axis=1)
        left, right = np.linalg.pinv(vectors)[starts, leftmost], vectors[starts, :, leftmost]
        return -values.real[starts, leftmost], lowering(left, right)

    corners = bound.corners
    if not bound.exact:
        random = np.random.default_rng(0).choice([-1.0, 1.0], (_RANDOM_STARTS, len(weights)))
        corners = np.vstack([corners, random])
    points = lowering(corners, corners)
    reach, targets = assess(points)
    steps = np.ones(len(points))
    for _ in range(_MOST_STEPS):
        (live,) = np.nonzero(steps > _LEAST_STEP)
        if reach.max() >= bound.index * (1 - _REACHED) or len(live) == 0:
            break
        trial = normalised(points[live] + steps[live, None, None] * (targets - points)[live])
        trial_reach, trial_targets = assess(trial)
        better = trial_reach > reach[live] * (1 + _REACHED)
        moved = live[better]
        points[moved], reach[moved] = trial[better], trial_reach[better]
        targets[moved] = trial_targets[better]
        steps[live] = np.where(better, np.minimum(1, 2 * steps[live]), steps[live] / 4)
    best = reach.argmax()
    return plants.gain + plants.ellipsoids.errors(points[best]), max(0.0, float(reach[best]))
