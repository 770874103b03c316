"""Finding a network's state from the first few measured outputs."""

import numpy as np

from dpcfast._checks import Floats
from dpcfast.models.esn._network import Network

# Later outputs say next to nothing about the initial state.
_MOST_ROWS = 200
# Errors of the model below this share of an output's range are not worth explaining by the state.
_MODEL_ERROR = 0.01


def estimate_state(network: Network, rest: Floats, anchors: Floats, u: Floats, y: Floats) -> Floats:
    """The state at row 0 whose run best matches `y`, among those like the training data's.

    The candidates are `rest`, the anchors, and the blend of anchors that an ensemble Kalman update
    gives. Staying near states seen in training keeps a few outputs from being overfitted.
    """
    u, y = u[:_MOST_ROWS], y[:_MOST_ROWS]

    def misfit(state: Floats) -> Floats:
        return (y - network.forced_run(state.copy(), u, y)).ravel()

    candidates = np.vstack([rest, anchors])
    misfits = np.array([misfit(state) for state in candidates])
    best = int(np.linalg.norm(misfits, axis=1).argmin())

    effects = misfits.mean(axis=0) - misfits
    # A model's errors last, so more rows are not more independent evidence.
    prior = len(candidates) * len(y) * _MODEL_ERROR**2 * np.eye(len(candidates))
    try:
        shares = np.linalg.solve(effects @ effects.T + prior, effects @ misfits[best])
    except np.linalg.LinAlgError:  # outputs so far off that the prior is lost in rounding
        return candidates[best].copy()
    blend = candidates[best] + shares @ (candidates - candidates.mean(axis=0))
    improves = np.linalg.norm(misfit(blend)) < np.linalg.norm(misfits[best])
    return blend if improves else candidates[best].copy()
